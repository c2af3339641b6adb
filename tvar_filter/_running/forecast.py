"""Forecasts as tables: an engine's paths or quantiles, with dates and in original units."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tvar_filter._base import checks
from tvar_filter._base.arrays import Array
from tvar_filter._base.errors import DataError, SettingError, warn
from tvar_filter._data.later import future
from tvar_filter._data.timeline import Timeline
from tvar_filter._data.transforms import TRANSFORMED, end_of
from tvar_filter._engine.interface import Engine
from tvar_filter._running.floor import floor_after

_LARGEST_LOG = 700.0
EXPLOSIVE = (
    "The series is explosive: it has been growing by a factor at each step, and the forecast goes "
    "on so. If that cannot last, forecast its logarithms or its differences."
)


class Request(NamedTuple):
    """A user's arguments, which `Forecaster.forecast` describes."""

    steps: int
    paths: int
    exog: ArrayLike | None = None
    seed: int | None = None
    dates: bool | ArrayLike = False
    undo: bool | str = False
    last: float | None = None


class Latest(NamedTuple):
    """What is known of the series' end."""

    values: Array  # the last ones at least
    timeline: Timeline | None = None
    unlabelled: int = 0  # rows that came after those
    y: pd.Series | None = None


def paths(engine: Engine, asked: Request, latest: Latest) -> pd.DataFrame:
    """Sample paths onwards from the engine's state, which stays as it is."""
    regressors, rows, index = _begin(engine, asked, latest)
    sample = _sample(engine, regressors, asked, latest)
    return pd.DataFrame(sample[rows], index, pd.RangeIndex(asked.paths, name="path"))


def quantiles(
    engine: Engine, probabilities: Sequence[float], asked: Request, latest: Latest
) -> pd.DataFrame:
    levels = [checks.probability(q, "a quantile's probability") for q in np.ravel(probabilities)]
    regressors, rows, index = _begin(engine, asked, latest)
    transform, _ = _transform(asked, latest.y)
    table = None if transform else engine.forecast_quantiles(regressors, np.array(levels))
    if table is None:
        sample = _sample(engine, regressors, asked, latest)
        table = np.quantile(np.sort(sample), levels, axis=1).T  # sorting first is quicker
    else:
        table = np.maximum(table, floor_after(latest.values, regressors.size > 0))
    return pd.DataFrame(table[rows], index, pd.Index(levels, name="quantile"))


def _begin(engine: Engine, asked: Request, latest: Latest) -> tuple[Array, Any, pd.Index]:
    """Check the request. Returns the regressors, the steps that are asked for, and their labels."""
    options = engine.options
    steps, count = checks.whole(asked.steps, "steps", 1), checks.whole(asked.paths, "paths", 1)
    size = 24.0 * count * (steps + engine.spec.order + 3 * len(engine.spec.lags))
    checks.refuse_if_too_large(size, "this forecast", "ask for fewer steps or paths")
    known = len(options.exog_names), options.exog_labels
    regressors, rows, times = future(
        asked.exog, steps, *known, latest.timeline, latest.unlabelled, bool(engine.spec.season)
    )
    if engine.is_explosive():
        warn(EXPLOSIVE, RuntimeWarning)

    def following(steps: int) -> pd.Index:
        line = latest.timeline or Timeline(pd.Index([]))
        found = line.following(steps, latest.unlabelled) if times is None else times
        return found.rename(found.name or "time")

    return regressors, rows, labels(asked.dates, steps, following)


def labels(dates: bool | ArrayLike, steps: int, following: Callable[[int], pd.Index]) -> pd.Index:
    """Of a forecast's rows: the dates given, the times that are `following`, or the steps."""
    if isinstance(dates, bool | np.bool_):
        return following(steps) if dates else pd.RangeIndex(1, steps + 1, name="step")
    if np.ndim(dates) == 0:
        raise SettingError(f"dates must be True, False or {steps:,} dates, not {dates!r}")
    if len(index := pd.Index(dates)) != steps:
        raise SettingError(f"there are {len(index):,} dates for {steps:,} steps")
    return index


def _sample(engine: Engine, regressors: Array, asked: Request, latest: Latest) -> Array:
    transform, last = _transform(asked, latest.y)
    seed = engine.options.seed if asked.seed is None else checks.settled_seed(asked.seed)
    sample = engine.sample_paths(regressors, asked.paths, np.random.default_rng([seed, 2]))
    np.maximum(sample, floor_after(latest.values, regressors.size > 0), out=sample)
    return sample if transform is None else undone(sample, transform, last)


def undone(sample: Array, transform: str, last: float) -> Array:
    """Paths [step, path] in the units before the transform, from the last value in those."""
    if transform == "diff":
        return last + sample.cumsum(axis=0)
    logs = sample if transform == "log" else np.log(last) + sample.cumsum(axis=0)
    return np.exp(np.minimum(logs, _LARGEST_LOG))


def _transform(asked: Request, y: pd.Series | None) -> tuple[str | None, float]:
    """The transform to undo, and the last value before it was made."""
    name, last = asked.undo, asked.last
    if name is False:
        if last is not None:
            raise SettingError("last= is for undo=, which names the transform to undo")
        return None, np.nan
    # A slice or a multiple of a series keeps its attrs, so they must fit its end to be believed.
    noted = {} if y is None else y.attrs.get("transform", {})
    if not isinstance(noted, dict) or y is None or noted.get("end") != end_of(y):
        noted = {}
    if name is True:
        if not noted:
            raise DataError(
                "undo=True needs a series that ends as read_series(transform=) gave it; "
                "name the transform, as in undo='log-return', last=<the last price>"
            )
        name = noted["name"]
    if name not in TRANSFORMED:
        raise SettingError(f"undo must be True or one of {', '.join(TRANSFORMED)}, not {name!r}")
    if name == "log":
        return "log", np.nan
    if last is None and noted.get("name") != name:
        raise SettingError(f"undo={name!r} needs last=, the last value before the transform")
    low = 0 if name == "log-return" else -np.inf
    return str(name), checks.real(noted["last"] if last is None else last, "last", low, ends=False)
