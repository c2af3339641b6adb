"""The filter on values as they come."""

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tvar_filter._engine.old import layout as at
from tvar_filter._engine.old.passes import start_run
from tvar_filter._engine.old.run import BREAKDOWN, Options, Run
from tvar_filter._errors import CheckpointError, DataError, TVARError
from tvar_filter._model import TVAR, model_from_settings
from tvar_filter._running import checkpoint as _checkpoint
from tvar_filter._running.inputs import as_exog, as_number, as_values
from tvar_filter._running.startup import Startup, Units
from tvar_filter._spec.noise import NoiseLaw

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[np.float64]


def _column(column: int, meaning: str) -> Any:
    return property(lambda step: float(step._row[column]), doc=meaning)


def _estimate(k: int, meaning: str) -> Any:
    def read(step: "Step") -> dict[str, float]:
        row = step._row.tolist()
        start = at.ESTIMATES + k * (len(row) - at.ESTIMATES) // 4
        return dict(zip(step._columns, row[start:], strict=False))

    return property(read, doc=meaning)


class Step:
    """One row of a `Result`. During the start-up `ready` is false, and every number is NaN.

    Attributes:
        ready (bool): Whether the start-up is over.
        y (float): The value.
    """

    __slots__ = ("_columns", "_row", "ready", "y")

    def __init__(self, ready: bool, y: float, row: Array, columns: list[str]) -> None:
        self.ready, self.y, self._row, self._columns = ready, y, row, columns

    mean = _estimate(0, "Each parameter's posterior mean, by its name.")
    std = _estimate(1, "Each parameter's posterior standard deviation.")
    lower = _estimate(2, "The lower end of each parameter's interval.")
    upper = _estimate(3, "The upper end of each parameter's interval.")
    predicted = _column(at.PREDICTED, "The median of the value as predicted before it came.")
    log_score = _column(at.LOG_SCORE, "The value's log density under that prediction.")
    pit = _column(at.PIT, "The predicted probability of a value at or below it.")
    tail_probability = _column(at.TAIL, "The predicted probability of a value as far out.")
    ess = _column(at.ESS, "The effective number of particles.")
    recent_change = _column(at.RECENT_CHANGE, "The probability of a jump in the last 50 values.")

    @property
    def residual(self) -> float:
        """The value minus its prediction."""
        return self.y - self.predicted

    def to_dict(self) -> dict[str, float]:
        """The row, with the columns of `Result.to_frame` in their order."""
        row = {"y": self.y, **self.mean}
        for name in ("predicted", "residual", "log_score", "pit", "tail_probability"):
            row[name] = getattr(self, name)
        for kind in ("std", "lower", "upper"):
            row |= {f"{name}_{kind}": value for name, value in getattr(self, kind).items()}
        return row | {"ess": self.ess, "recent_change": self.recent_change}

    def __repr__(self) -> str:
        if not self.ready:
            return f"Step(ready=False, y={self.y:g})"
        means = ", ".join(f"{name}={value:.4g}" for name, value in self.mean.items())
        return f"Step(y={self.y:g}, predicted={self.predicted:.4g}, pit={self.pit:.3g}, {means})"


class Stream:
    """A filter that takes values as they come. `TVAR.stream` and `load_stream` make one.

    After the start-up it gives exactly what `filter` gives, in constant memory. Use one stream
    from one thread at a time.

    Attributes:
        model (TVAR): What is run.
        seed (int): The seed that repeats the run.
        particles (int): How many are used.
        coverage (float): The intervals' probability.
    """

    def __init__(self, model: TVAR, options: Options) -> None:
        self.model, self._options = model, options
        self.seed, self.particles, self.coverage = options[:3]
        self._columns = list(model._columns(options.exog_names))
        self._startup = Startup(model.order)
        self._run: Run | None = None
        # Once it runs, the count is the engine's own plus this, so Ctrl-C cannot split them.
        self._skipped = 0
        width = at.ESTIMATES + 4 * (model.order + len(options.exog_names) + 4)
        self._blank, self._row = np.full(width, np.nan), np.full(width, np.nan)
        self._value, self._exog = np.zeros(1), np.zeros(len(options.exog_names))
        self._attached = False

    @property
    def count(self) -> int:
        """The number of values taken so far, missing ones included."""
        return self._skipped + (0 if self._run is None else self._run["time"])

    @property
    def ready(self) -> bool:
        """Whether the start-up is over, so that the next value gets a prediction."""
        return self._run is not None

    def update(self, value: float | None, exog: ArrayLike | None = None) -> Step:
        """Take one value, NaN or None if it is missing, with its regressors if there are any.

        A value that is refused leaves the stream as it was.
        """
        if not (isinstance(value, float) and -math.inf < value < math.inf):
            if value is not None and np.ndim(value) > 0:
                raise DataError("update takes one value; update_many takes a sequence")
            value = as_number(value, "the value")
        if exog is not None or self._options.exog_names:
            row = None if exog is None else [np.ravel(exog)]
            self._exog[:] = as_exog(row, np.array([value]), len(self._exog))[0]
        run = self._run
        if run is None:
            self._start_up(value, self._exog)
            return Step(False, value, self._blank, self._columns)
        if not self._attached:
            run.attach(values=self._value, exog=self._exog, output=self._row)
            self._attached = True
        self._value[0] = value
        run.step(run.address, 0, 1)
        if math.isnan(self._row[at.ESTIMATES]):
            raise DataError(BREAKDOWN)
        return Step(True, value, self._row.copy(), self._columns)

    def update_many(self, values: ArrayLike, exog: ArrayLike | None = None) -> "pd.DataFrame":
        """Take a piece of the series, at the speed of `filter`.

        Returns:
            The columns of `Result.to_frame`, NaN during the start-up. The index is that of
            `values` if it has one, and otherwise counts the stream's values from 0.
        """
        import pandas as pd

        from tvar_filter._results.result import index_of, output_as_table

        piece, index = as_values(values, "values"), index_of(values)
        regressors = as_exog(exog, piece, len(self._exog))
        if index is None:
            index = pd.RangeIndex(self.count, self.count + len(piece))
        output, done = np.full((len(piece), len(self._blank)), np.nan), 0
        while self._run is None and done < len(piece):
            self._start_up(float(piece[done]), regressors[done])
            done += 1
        if self._run is not None:
            self._attached = False
            self._run.advance(piece[done:], regressors[done:], output[done:])
        return output_as_table(output, piece, self._columns, index)

    def forecast(
        self,
        steps: int = 1,
        quantiles: Sequence[float] = (0.05, 0.25, 0.5, 0.75, 0.95),
        *,
        paths: int = 10_000,
        exog: ArrayLike | None = None,
        seed: int | None = None,
    ) -> "pd.DataFrame":
        """Predictive quantiles of the next values, as `Result.forecast` gives them."""
        from tvar_filter._results import forecast as _forecast

        if self._run is None:
            raise DataError(
                f"the stream is starting up: it needs {at.STARTUP} values, not all equal"
            )
        state, units = self._run.state(), self._run.units
        sample = _forecast.paths(self.model, self._options, units, state, steps, paths, exog, seed)
        return _forecast.quantiles(sample, quantiles)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, atomically. `load_stream` goes on from it exactly."""
        _checkpoint.write(path, {"model": self.model._settings(), **self._content()})

    def __repr__(self) -> str:
        return f"<stream of {self.model!r} after {self.count:,} values>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _revive, (self.model, self._content())

    def _start_up(self, value: float, exog: Array) -> None:
        startup = self._startup.copy()  # the stream stays whole if compiling is interrupted
        if startup.add(self._skipped, value, exog.copy()):
            _, values, regressors = startup.arrays()
            run = start_run(self.model, self._options, values, regressors)
            run.advance(values, regressors, run.new_output(len(values)))
            self._run, self._skipped = run, self._skipped + 1 - len(values)
        else:
            self._startup, self._skipped = startup, self._skipped + 1

    def _content(self) -> dict[str, Any]:
        content = {"options": self._options._asdict(), "count": self.count}
        if self._run is not None:
            return content | {"units": self._run.units._asdict(), "state": self._run.state()}
        rows = [[value, *exog] for _, value, exog in self._startup.rows]
        return content | {"startup": np.array(rows).reshape(-1, 1 + len(self._exog))}


def _revive(model: TVAR, content: dict[str, Any]) -> Stream:
    saved = content["options"]
    names = tuple(saved["exog_names"])
    stream = Stream(
        model, model._options(saved["seed"], saved["particles"], saved["coverage"], names)
    )
    if "state" in content:
        units = Units(**content["units"])
        if not len(units.exog_unit) == len(units.exog_centre) == len(names):
            raise ValueError("the units do not fit the regressors")
        stream._run = Run(model, stream._options, units)
        stream._run.restore(content["state"])
    else:
        for value, *exog in content["startup"]:
            stream._startup.add(0, float(value), np.array(exog))
    stream._skipped = content["count"] - stream.count
    return stream


def load_stream(
    path: str | os.PathLike[str], *, noise: NoiseLaw | None = None, table: Any = None
) -> Stream:
    """The stream that `Stream.save` wrote.

    Args:
        path: The checkpoint.
        noise: The stream's `NoiseLaw`, if it had one of your own: a checkpoint holds no code.
        table: The stream's table, if it is no longer where it was.

    Raises:
        CheckpointError: The file is no checkpoint, is damaged, or is from a later release.
    """
    content = _checkpoint.read(path)
    incomplete = CheckpointError(
        f"the checkpoint {path} is damaged: its fields do not fit together"
    )
    try:
        model = model_from_settings(content["model"], noise, table)
    except (KeyError, TypeError) as error:
        raise incomplete from error
    try:
        return _revive(model, content)
    except TVARError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise incomplete from error
