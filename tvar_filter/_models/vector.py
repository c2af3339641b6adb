"""`VectorTVAR`, the model of several channels at once, and its stream."""

import os
import threading
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from tvar_filter._base import checks
from tvar_filter._base.arrays import Array
from tvar_filter._base.errors import CheckpointError, DataError, SettingError
from tvar_filter._data.later import Recent, next_piece
from tvar_filter._data.prepared import Prepared
from tvar_filter._data.stored_labels import label_from, plain_label
from tvar_filter._data.timeline import Timeline
from tvar_filter._engine.vector.engine import Progress, Track, VectorEngine, check_size
from tvar_filter._results.vector import outlook
from tvar_filter._results.vector.filling import VectorRecovered
from tvar_filter._results.vector.result import VectorResult
from tvar_filter._results.vector.run import VERSION, VectorRun, columns_of, later_rows
from tvar_filter._running import checkpoint

_NO_TIMES = Timeline(pd.Index([]))
_LACKING = {"season": "seasons (season=)", "exog": "regressors (exog=)"}


def _refuse(settings: dict[str, object]) -> None:
    for name in (name for name, value in settings.items() if value is not None):
        what = _LACKING.get(name, f"{name}=")
        raise SettingError(
            f"VectorTVAR takes no {what}; leave that out, or use TVAR on each channel"
        )


class VectorTVAR:
    """A time-varying vector autoregression with stable noise, for 2 to 64 channels.

        y[t] = A1[t]·y[t-1] + … + AK[t]·y[t-K] + location[t] + noise[t]

    The noise's scales, correlations and tails drift too. There is nothing to tune, and no random
    number is drawn but for forecasts. Any value may be missing.

    Args:
        order: The number of lags. At 0 the model is a moving mean and covariance.
    """

    def __init__(self, order: int = 1, **lacking: object) -> None:
        _refuse(lacking)
        self._order = checks.whole(order, "order", 0, checks.MAX_ORDER)

    @property
    def order(self) -> int:
        return self._order

    def filter(self, y: Any, *, progress: Progress = None, **lacking: object) -> VectorResult:
        """Estimates in which each row depends on the rows up to it alone.

        Args:
            y: A table or a 2-D array, with a column for each channel and NaN for missing values.
            progress: Called now and then with the number of rows done since its last call.
        """
        _refuse(lacking)
        return VectorResult(self, VectorRun.of(y, self.order, progress))

    def smooth(self, y: Any, *, progress: Progress = None, **lacking: object) -> VectorResult:
        """As `filter`, with the coefficients, scales, correlations and α from all of y."""
        _refuse(lacking)
        return VectorResult(self, VectorRun.of(y, self.order, progress).smoothed())

    def fill(
        self, y: Any, *, coverage: float = 0.9, progress: Progress = None, **lacking: object
    ) -> VectorRecovered:
        """y with its gaps filled from the other channels and from both sides, with intervals."""
        _refuse(lacking)
        coverage = checks.probability(coverage, "coverage")
        return VectorRecovered(VectorRun.of(y, self.order, progress).smoothed(True), coverage)

    def stream(self, **lacking: object) -> "VectorStream":
        """A filter that takes rows as they come. The first of them set its channels."""
        _refuse(lacking)
        return VectorStream(self)

    def clean(self, *_: object, **__: object) -> NoReturn:
        """Refused: only `TVAR` removes added noise."""
        raise SettingError("VectorTVAR has no clean; use TVAR.clean on each channel")

    @staticmethod
    def _follow(errors: Array) -> Any:
        from tvar_filter._models.tvar import TVAR

        return TVAR(0).filter(errors)

    def __repr__(self) -> str:
        return f"VectorTVAR(order={self.order})"


class VectorStep(NamedTuple):
    """One row of a result. The arrays have the channels in the stream's order."""

    y: Array
    predicted: Array
    residual: Array
    scale: Array
    alpha: float
    log_score: float
    tail_probability: float


class VectorStream(outlook.Outlook):
    """It gives exactly what `filter` gives, in constant memory. Threads' calls take turns.

    Attributes:
        model (VectorTVAR): What is run.
        count (int): The number of rows taken so far, skipped times included.
    """

    def __init__(self, model: VectorTVAR) -> None:
        self.model, self.count, self._lock = model, 0, threading.RLock()
        self._columns = None
        self._recent: Recent | None = None
        self._engine: VectorEngine | None = None

    def update(self, row: Any) -> VectorStep:
        """Take one row: numbers in the channels' order, or by name. NaN or None is missing."""
        with self._lock:
            engine, is_plain = self._engine, isinstance(row, np.ndarray) and row.dtype == float
            if is_plain and engine and row.shape == (engine.channels,) and not np.isinf(row).any():
                series = Prepared(row[None], row[None, :0], _NO_TIMES, None, {})
                track = engine.advance(series.values, engine.new_track(1))
                run, self.count = VectorRun(series, engine.order, track, {}), self.count + 1
            else:
                rows = later_rows(row, self._columns, self._recent and self._recent.timeline)
                if len(rows.values) != 1:
                    raise DataError("update takes one row; update_many takes several")
                run = self._take(rows.but(index=None, times=None))
        numbers = run.numbers()[0]
        return VectorStep._make([*np.split(numbers[:-3], 4), *numbers[-3:].tolist()])

    def update_many(self, rows: Any) -> pd.DataFrame:
        """Take rows, at the speed of `filter`. Returns their part of its `to_frame`.

        If the rows have times, those already seen are left out, and skipped times are missing.
        """
        with self._lock:
            rows = later_rows(rows, self._columns, self._recent and self._recent.timeline)
            return self._take(rows).table()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, atomically. `load_stream` goes on from it exactly."""
        with self._lock:
            checkpoint.write(path, self._content())

    def __reduce__(self) -> tuple[Any, ...]:
        with self._lock:
            return stored_stream, (self._content(),)

    def __repr__(self) -> str:
        return f"<stream of {self.model!r} after {self.count:,} rows>"

    def _take(self, rows: Any) -> VectorRun:
        """The stream changes only once all is done, so a refusal or Ctrl-C leaves it as it was."""
        columns, order = columns_of(rows.name, rows.values.shape[1]), self.model.order
        engine = VectorEngine(len(columns), order, self._engine.state() if self._engine else None)
        series, recent = next_piece(self._recent, rows, self.count)
        steps = len(series.values)
        check_size(len(columns), order, steps)
        track = engine.advance(series.values, engine.new_track(steps, max(steps, 1)))
        now = columns, engine, recent, self.count + steps
        self._columns, self._engine, self._recent, self.count = now
        return VectorRun(series, order, track, {})

    def _content(self) -> dict[str, Any]:
        content = {"vector": VERSION, "order": self.model.order, "count": self.count}
        names = plain_label([] if self._columns is None else list(self._columns))
        recent = self._recent and self._recent.plain()
        state = self._engine and self._engine.state()
        return content | {"channels": names, "state": state, "recent": recent}

    def _sample(self, steps: int, paths: int, rng: np.random.Generator) -> Array:
        with self._lock:
            if self._engine is None:
                raise DataError("the stream has had no rows")
            return outlook.sample(self._engine, steps, paths, rng)

    def _following(self, steps: int) -> pd.Index:
        recent = self._recent
        line = _NO_TIMES if recent is None else recent.timeline
        return line.following(steps, self.count - recent.count if recent else 0)


def _stored_model(content: dict[str, Any]) -> VectorTVAR:
    if content["vector"] > VERSION:
        raise CheckpointError("this file of several channels is from a later release; upgrade")
    return VectorTVAR(content["order"])


def stored_result(series: Prepared, content: dict[str, Any]) -> Any:
    """What `VectorResult.save` wrote."""
    model = _stored_model(content)
    found = Track(**content["track"]), content["state"], content["smoothed_alpha"]
    return VectorResult(model, VectorRun(series, model.order, *found))


def stored_stream(content: dict[str, Any]) -> Any:
    """What `VectorStream.save` wrote."""
    stream = VectorStream(_stored_model(content))
    if content["state"] is not None:
        stream.count, stream._columns = content["count"], pd.Index(label_from(content["channels"]))
        stream._engine = VectorEngine(len(stream._columns), content["order"], content["state"])
        stream._recent = content["recent"] and Recent.from_plain(content["recent"])
    return stream
