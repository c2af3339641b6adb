"""Forecasts from many origins in one pass, scored beside the seasonal naive forecast."""

import dataclasses
import html
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from tvar_filter._base import checks
from tvar_filter._base.arrays import Array
from tvar_filter._base.errors import DataError, SettingError
from tvar_filter._data.prepared import prepare
from tvar_filter._engine.interface import STARTUP
from tvar_filter._models.tvar import TVAR
from tvar_filter._running import forecast

if TYPE_CHECKING:
    from tvar_filter._plotting.canvas import Target


LEVELS = np.arange(1, 20) / 20  # the CRPS is twice the mean pinball loss over these
ORIGINS = 50  # about this many, unless told
PATHS = 1000
NAIVE_ERRORS = 2000  # the last ones give the naive forecast's bands


@dataclasses.dataclass(frozen=True, repr=False)
class Backtest:
    """What `backtest` returns.

    Attributes:
        scores: A row for each step: the model's `crps` and the `coverage` of its 90% band, the
            same as `naive_crps` and `naive_coverage`, the `ratio` of the two CRPS, and the number
            of `origins` at which the value was present.
        forecasts: A row for each origin (the last row seen) and step: `y`, and 19 quantiles.
        model: What was tested.
        naive_season: The naive forecast repeats the value this many rows back.
    """

    scores: pd.DataFrame
    forecasts: pd.DataFrame
    model: TVAR
    naive_season: int

    def means(self) -> pd.Series:
        """The scores over all steps."""
        means = self.scores.drop(columns="origins").mean()
        means["ratio"] = means["crps"] / means["naive_crps"] if means["naive_crps"] else np.inf
        return means

    @property
    def verdict(self) -> str:
        means = self.means()
        naive = "value" if self.naive_season == 1 else f"{self.naive_season:,} values"
        return (
            f"{self.model!r}, from {len(self.forecasts) // len(self.scores):,} origins: the CRPS "
            f"is {means['ratio']:.2f} times that of repeating the last {naive}, and "
            f"90% bands hold {means['coverage']:.0%} of the values."
        )

    def plot(self, path: "Target" = None, *, title: str | None = None) -> Any:
        """Draw the CRPS and the coverage by step. Returns the matplotlib figure."""
        from tvar_filter._plotting.forecast import plot_backtest

        title = title or f"{self.model!r}, backtest"
        return plot_backtest(self.scores, self.naive_season, path, title)

    def __repr__(self) -> str:
        return f"{self.verdict}\n\n{self.scores}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self.verdict)}</p>{self.scores._repr_html_()}"


def first_origin(rows: int, start: int | None) -> int:
    """The number of rows that the first forecast has seen."""
    return max(rows // 2, STARTUP) if start is None else checks.whole(start, "start", STARTUP)


def backtest(
    model: TVAR,
    y: ArrayLike,
    steps: int | None = None,
    *,
    every: int | None = None,
    start: int | None = None,
    naive_season: int | None = None,
    exog: ArrayLike | None = None,
    seed: int | None = 0,
    progress: Callable[[int], object] | None = None,
) -> Backtest:
    """Forecast from every few rows, each time from the values up to there, and score by step.

    Args:
        model: To be fair, choose it on the first `start` rows alone.
        y: As for `TVAR.filter`.
        steps: Of each forecast. By default the model's shortest season, or 10.
        every: The rows between origins. By default there are about 50, at all phases of a cycle.
        start: The rows before the first forecast. By default half.
        naive_season: The naive forecast's. By default the model's longest season, or 1.
        exog: As for `TVAR.filter`. Each forecast is given the regressors' true next values.
        seed: As for `TVAR.filter`.
        progress: As for `TVAR.filter`.
    """
    if not isinstance(model, TVAR):
        raise SettingError(
            f"backtest takes a model and then the series, not {type(model).__name__}"
        )
    seen, seasons = prepare(y, exog), model.season
    values, count = seen.values, len(seen.values)
    steps = checks.whole((*seasons, 10)[0] if steps is None else steps, "steps", 1)
    naive_season = (1, *seasons)[-1] if naive_season is None else naive_season
    period = checks.whole(naive_season, "naive_season", 1)
    origins = _origins(first_origin(count, start), count, steps, every, (*seasons, period))
    naive = _naive(values, origins, steps, period)
    coming = pd.DataFrame(seen.exog).ffill().fillna(0.0).to_numpy()  # missing where y is

    stream, done, ours = model.stream(seed, exog=coming.shape[1]), 0, []
    for origin in origins:
        part = seen.part(slice(done, origin))
        stream._take(part)
        asked = forecast.Request(steps, PATHS, coming[origin : origin + steps])
        latest = forecast.Latest(values[:origin], part.timeline)
        ours.append(forecast.quantiles(stream._running(), list(LEVELS), asked, latest).to_numpy())
        if progress is not None:
            progress(int(origin - done if origin < origins[-1] else count - done))
        done = origin

    truth = values[origins[:, None] + np.arange(steps)]
    index = pd.RangeIndex(1, steps + 1, name="step")
    scores = _scores(truth, np.array(ours), index)
    scores[["naive_crps", "naive_coverage"]] = _scores(truth, naive, index)
    scores["ratio"] = scores["crps"] / scores["naive_crps"]
    scores["origins"] = (~np.isnan(truth)).sum(axis=0)
    labels = seen.timeline.without_gaps.index[origins - 1].to_flat_index()
    rows = pd.MultiIndex.from_product([labels, index], names=["origin", "step"])
    numbers = np.c_[truth.ravel(), np.concatenate(ours)]
    return Backtest(scores, pd.DataFrame(numbers, rows, ["y", *LEVELS.tolist()]), model, period)


def _origins(
    first: int, rows: int, steps: int, every: int | None, periods: tuple[int, ...]
) -> NDArray[np.int64]:
    if first + steps > rows:
        raise DataError(
            f"y is too short for this backtest: it has {rows:,} values, and the first forecast "
            f"needs {first:,} before it and {steps:,} to be scored on"
        )
    if every is None:
        every = max((rows - steps - first) // ORIGINS, 1)
        while np.gcd(every, periods).max() > 1:
            every += 1
    return np.arange(first, rows - steps + 1, checks.whole(every, "every", 1))


def _naive(values: Array, origins: NDArray[np.int64], steps: int, period: int) -> Array:
    """The last value at the same phase, with its own past errors on either side as quantiles."""
    filled = pd.Series(values).groupby(np.arange(len(values)) % period).ffill().ffill().to_numpy()
    table = np.empty((len(origins), steps, len(LEVELS)))
    for k, origin in enumerate(origins):
        for first in range(0, steps, period):
            lag = first + period
            rows = np.arange(max(lag, origin - NAIVE_ERRORS), origin)
            errors = values[rows] - filled[rows - lag]
            errors = errors[~np.isnan(errors)]
            if len(errors) < len(LEVELS):
                raise DataError(
                    f"the naive forecast needs over {lag + len(LEVELS):,} values before the first "
                    f"origin, which has {origins[0]:,}; give a later start, or fewer steps"
                )
            centres = filled[origin - period : origin][: steps - first, None]
            table[k, first:lag] = centres + np.quantile(np.r_[errors, -errors], LEVELS)
    return table


def _scores(truth: Array, quantiles: Array, index: pd.Index) -> pd.DataFrame:
    errors = truth[..., None] - quantiles
    crps = 2 * np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean(axis=-1)
    covered = np.where(np.isnan(truth), np.nan, (errors[..., 0] >= 0) & (errors[..., -1] <= 0))
    means = (pd.DataFrame(score, columns=index).mean() for score in (crps, covered))
    return pd.DataFrame(dict(zip(("crps", "coverage"), means, strict=True)))
