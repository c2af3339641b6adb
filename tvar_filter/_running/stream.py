"""The filter on values as they come."""

import math
import os
import threading
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tvar_filter._alarms.rate import RATE, checked_rate
from tvar_filter._base.arrays import Array
from tvar_filter._base.errors import DataError
from tvar_filter._data.inputs import Labels, as_number, one_row
from tvar_filter._data.units import Units
from tvar_filter._engine.interface import BREAKDOWN, STARTUP, Engine
from tvar_filter._engine.trace import PREDICTED, Trace
from tvar_filter._running import checkpoint
from tvar_filter._running.floor import Floor
from tvar_filter._running.forecaster import Forecaster
from tvar_filter._running.passes import Startup, engine_class, new_engine
from tvar_filter._running.step import Step
from tvar_filter._spec.arguments import Model, to_settings
from tvar_filter._spec.spec import Options, stored_options

if TYPE_CHECKING:
    import pandas as pd

    from tvar_filter._alarms.watch import Watch
    from tvar_filter._data.later import Recent
    from tvar_filter._data.prepared import Prepared
    from tvar_filter._running.forecast import Latest


class Stream(Forecaster):
    """A filter that takes values as they come. `TVAR.stream` and `load_stream` make one.

    After the start-up it gives exactly what `filter` gives, in constant memory. Threads may
    share one: their calls take turns.

    Attributes:
        seed (int): The seed that repeats the run.
        particles (int): How many a published method uses; None for the default.
        coverage (float): The intervals' probability.
        false_alarm_rate (float): That of `step.alarm`.
    """

    def __init__(self, model: Model, options: Options, false_alarm_rate: float = RATE) -> None:
        self.false_alarm_rate = checked_rate(false_alarm_rate)
        self._watch: Watch | None = None  # made at the first value, since it has to be compiled
        self._model, self._spec, self._options = model, model._spec, options
        self.seed, self.coverage = options.seed, options.coverage
        self.particles = options.particles or None
        self._lock = threading.RLock()  # compiled code runs without Python's own
        self._startup = Startup(self._spec)
        self._floor = Floor(bool(options.exog_names))
        self._engine: Engine | None = None
        # Once it runs, the count is the engine's own plus this, so Ctrl-C cannot split them.
        self._skipped = 0
        parameters = tuple(self._spec.parameters(options.exog_names))
        extras = engine_class(self._spec).extras
        self._blank = np.full(Trace.width(len(parameters), len(extras)), np.nan)
        # What `update` hands to the engine: one row.
        self._row = np.zeros(len(self._blank))
        self._trace = Trace(self._row.reshape(-1, 1), parameters, extras)
        self._estimates = self._trace.estimates[:, 0]
        self._value, self._exog = np.zeros(1), np.zeros((1, len(options.exog_names)))
        self._recent: Recent | None = None  # of the values that came with times

    @property
    def model(self) -> Any:
        """The `TVAR` that is run."""
        return self._model._as_of(self._spec)

    @property
    def count(self) -> int:
        """The number of values taken so far, missing ones included."""
        with self._lock:
            return self._skipped + (0 if self._engine is None else self._engine.time)

    @property
    def ready(self) -> bool:
        """Whether the start-up is over, so that the next value gets a prediction."""
        return self._engine is not None

    def update(
        self, value: float | None, exog: ArrayLike | Mapping[str, float] | None = None
    ) -> Step:
        """Take one value, NaN or None if it is missing, with its regressors if there are any.

        Regressors in a mapping or a table's row are matched by name. A value that is refused
        leaves the stream as it was.
        """
        if not (isinstance(value, float) and -math.inf < value < math.inf):
            if value is not None and np.ndim(value) > 0:
                raise DataError("update takes one value; update_many takes a sequence")
            value = as_number(value, "the value")
        with self._lock:
            engine, trace = self._engine, self._trace
            if exog is not None or self._options.exog_names:
                count, labels = self._exog.shape[1], self._options.exog_labels
                self._exog[:], labels = one_row(exog, value, count, labels)
                self._remember(labels)
            watch = self._watch or self._new_watch()
            if engine is None:
                self._start_up(value, self._exog[0])
                self._floor.take(value)
                return Step(False, value, self._blank, trace, watch.take(value, math.nan))
            self._value[0] = value
            engine.take(self._value, self._exog, trace, 0, 1)
            if math.isnan(self._estimates.item(self._estimates.argmax())):  # it stops at a NaN
                raise DataError(BREAKDOWN)
            numbers = self._row.copy()
            alarm = watch.take(value, value - numbers.item(PREDICTED))
            if (floor := self._floor.take(value)) > numbers.item(PREDICTED):
                numbers[PREDICTED] = floor
        return Step(True, value, numbers, trace, alarm)

    def update_many(
        self, values: ArrayLike, exog: ArrayLike | None = None, *, alarms: bool = False
    ) -> "pd.DataFrame":
        """Take a piece of the series, at the speed of `filter`.

        If the values have times, those already seen are left out, and skipped times are missing.

        Returns:
            The columns of `Result.to_frame`, NaN during the start-up. The index is that of
            `values` if it has one, and otherwise counts the stream's values from 0. With
            `alarms`, the last column is `alarm`.
        """
        from tvar_filter._running.frames import as_frame

        series, trace, raised, _ = self._take_piece(values, exog)
        frame = as_frame(trace, series)
        return frame.assign(alarm=series.timeline.on_rows(raised)) if alarms else frame

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, atomically. `load_stream` goes on from it exactly."""
        self._save(path)

    def __repr__(self) -> str:
        return f"<stream of {self.model!r} after {self.count:,} values>"

    def __reduce__(self) -> tuple[Any, ...]:
        with self._lock:
            return revive, (self.model, self._content())

    def _take_piece(self, values: object, exog: object) -> tuple["Prepared", Trace, Any, int]:
        """The new steps, their trace and their alarms, and the count before them."""
        from tvar_filter._data.later import next_piece
        from tvar_filter._data.prepared import given

        with self._lock:
            known, count = (self._exog.shape[1], self._options.exog_labels), self.count
            after = self._recent and self._recent.timeline
            rows = given(values, exog, *known, "values", after=after)
            watch = self._watch or self._new_watch()
            series, self._recent = next_piece(self._recent, rows, count)
            self._remember(self._options.exog_labels or series.exog_labels)
            trace = self._take(series)
            raised = watch.alarms(series.values, trace["predicted"])
            trace["predicted"][:] = trace["predicted"].clip(self._floor.advance(series.values))
            return series, trace, raised, count

    def _steps(self, values: object, exog: object) -> Iterator[tuple[int, Any, Step]]:
        """`update_many`, as the count after each new row, its label and its `Step`."""
        series, trace, raised, count = self._take_piece(values, exog)
        line, rows = series.timeline, trace.data.T.copy()
        for at, label in zip(line.places.steps.tolist(), line.index, strict=True):
            ready = not math.isnan(rows[at, PREDICTED])
            step = Step(ready, series.values.item(at), rows[at], trace, raised.item(at))
            yield count + at + 1, label, step

    def _take(self, series: "Prepared") -> Trace:
        values, exog = series.values, series.exog
        trace, done = self._trace.with_data(np.zeros((len(self._row), len(values)))), 0
        while self._engine is None and done < len(values):
            self._start_up(float(values[done]), exog[done])
            done += 1
        if self._engine is not None:
            self._engine.follow_clock(series.timeline.shifts, done)
            self._engine.advance(values, exog, trace, start=done)
        trace.data[:, :done] = np.nan
        return trace

    def _latest(self, undo: bool | str) -> "Latest":
        from tvar_filter._running.forecast import Latest

        recent, values = self._recent, self._floor.recent()
        if recent is None:
            return Latest(values)
        return Latest(values, recent.timeline, self.count - recent.count)

    def _running(self) -> Engine:
        if self._engine is None:
            raise DataError(f"the stream is starting up: it needs {STARTUP} values, not all equal")
        return self._engine

    def _save(self, path: str | os.PathLike[str], **more: object) -> None:
        with self._lock:  # or an older state could replace a newer one
            checkpoint.write(path, {"model": to_settings(self._spec), **self._content(), **more})

    def _new_watch(self) -> "Watch":
        from tvar_filter._alarms.watch import Watch

        self._watch = Watch(self.false_alarm_rate)
        return self._watch

    def _remember(self, labels: Labels) -> None:
        """Regressors that were only counted go by the first names that they come with."""
        if labels != self._options.exog_labels:
            self._options = self._options._replace(exog_labels=labels)
            if self._engine is not None:
                self._engine.options = self._options

    def _start_up(self, value: float, exog: Array) -> None:
        startup = self._startup.copy()  # the stream stays whole if compiling is interrupted
        if startup.add(self._skipped, value, exog.copy()):
            _, values, regressors = startup.arrays()
            engine = new_engine(self._spec, self._options, values, regressors)
            engine.start(values, regressors)
            engine.advance(values, regressors, engine.new_trace(len(values)))
            self._engine, self._skipped = engine, self._skipped + 1 - len(values)
        else:
            self._startup, self._skipped = startup, self._skipped + 1

    def _content(self) -> dict[str, Any]:
        content = {"options": self._options._asdict(), "count": self.count}
        content |= {"false_alarm_rate": self.false_alarm_rate, "floor": self._floor.state()}
        if self._recent is not None:
            content["recent"] = self._recent.plain()
        if self._watch is not None:
            content["alarms"] = self._watch.state()
        if self._engine is not None:
            return content | {"units": self._engine.units._asdict(), "state": self._engine.state()}
        rows = [[value, *exog] for _, value, exog in self._startup.rows]
        return content | {"startup": np.array(rows).reshape(-1, 1 + self._exog.shape[1])}


def revive(model: Model, content: Mapping[str, Any], version: int = checkpoint.VERSION) -> Stream:
    """The stream whose `_content` is given."""
    spec = model._spec
    options = stored_options(spec, content["options"])
    stream = Stream(model, options, content.get("false_alarm_rate", RATE))
    if "alarms" in content:  # without them, the alarms learn from here on
        stream._new_watch().restore(content["alarms"])
    if "recent" in content:
        from tvar_filter._data.later import Recent

        stream._recent = Recent.from_plain(content["recent"])
    if "floor" in content:
        stream._floor.restore(content["floor"])
    if "state" in content:
        units = Units(**content["units"])
        if not len(units.exog_unit) == len(units.exog_centre) == len(options.exog_names):
            raise ValueError("the units do not fit the regressors")
        engine = stream._engine = engine_class(spec)(spec, options, units)
        (engine.restore_version_1 if version == 1 else engine.restore)(content["state"])
    else:
        for value, *exog in content["startup"]:
            stream._startup.add(0, float(value), np.array(exog))
    stream._skipped = content["count"] - stream.count
    return stream
