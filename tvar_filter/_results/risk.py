"""Quantiles and expected shortfalls: of each value, and of the sum of the next ones."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tvar_filter._base import checks
from tvar_filter._base.errors import SettingError
from tvar_filter._running.passes import Run, predictive_quantile
from tvar_filter._spec.shortfall import integrated_cdf, quantile

Array = NDArray[np.float64]
PATHS = 100_000
_FARTHEST, _FEWEST = 100, 10  # paths: those that the law stands in for; the least below a quantile
_ADVICE = "The quantile still holds."


def of_each_value(run: Run, probability: float, floors: Array) -> Array:
    """Each value's predicted mean below its quantile; NaN in the start-up.

    What the law puts below a row's floor lies at the floor.
    """
    components = run.engine().predictive_components(run.trace)
    if not components:
        raise SettingError("the published methods keep no predictive law; use TVAR, or result.risk")

    def integral(ends: Array) -> Array:
        """Of the distribution function, up to each row's end."""
        found, rows = np.zeros(len(ends)), np.flatnonzero(np.isfinite(ends + quantiles))
        away = ends[rows] - run.trace["predicted"][rows]
        for weight, *arrays in components if len(rows) else ():
            scale, median, first, second = (array[rows] for array in arrays)
            below = integrated_cdf(run.spec.law, median + away / scale, first, second)
            found[rows] += weight * scale * below
        return found

    quantiles = predictive_quantile(run, probability).clip(floors)
    between = integral(quantiles) - np.nan_to_num(integral(floors), posinf=0.0)
    shortfall = (quantiles - np.where(quantiles > floors, between, 0.0) / probability).clip(floors)
    if (lacking := np.isinf(shortfall)).any():
        warnings.warn(
            f"The lower tail of the predicted law has no mean in {lacking.sum():,} of "
            f"{len(floors) - run.startup:,} rows, so the expected shortfall is -inf there. "
            f"{_ADVICE}",
            stacklevel=3,
        )
    return shortfall


def checked_probability(probability: object, paths: object) -> float:
    probability = checks.probability(probability, "the shortfall's probability")
    if min(probability, 1 - probability) * checks.whole(paths, "paths", 1) < _FEWEST:
        raise SettingError(f"too few of {paths:,} paths lie beyond that quantile; ask for more")
    return probability


def of_sums(run: Run, paths: pd.DataFrame, probability: float) -> pd.DataFrame:
    """The quantile of the paths' running sums, and their mean below it.

    A heavy tail's mean hangs on its few farthest paths. So those are replaced by the noise law's
    own tail, stretched to begin where they do.
    """
    sums = paths.to_numpy().cumsum(axis=0)
    far = min(probability, _FARTHEST / sums.shape[1], 0.1)
    edge, level, median = np.quantile(sums, [far, probability, 0.5], axis=1)
    near = (level[:, None] - np.clip(sums, edge[:, None], level[:, None])).mean(axis=1)
    excess = _tail_over_distance(run, far)
    if np.isinf(excess):
        shapes = "".join(f", {name} {value:.3g}" for name, value in _last_shapes(run).items())
        warnings.warn(
            f"The lower tail of the noise ({run.spec.law.name}{shapes}) has no mean, so the "
            f"expected shortfall is -inf. {_ADVICE}",
            stacklevel=3,
        )
    shortfall = level - (near + excess * (median - edge)) / probability
    return pd.DataFrame({"quantile": level, "expected_shortfall": shortfall}, paths.index)


def _last_shapes(run: Run) -> dict[str, float]:
    last = dict(zip(run.trace.parameters, run.trace["mean"][:, -1], strict=True))
    return {name: last[name] for name in run.spec.named_shapes}


def _tail_over_distance(run: Run, probability: float) -> float:
    """E[max(q - Z, 0)] / (median - q), at the noise's quantile q."""
    law, shapes = run.spec.law, [*_last_shapes(run).values(), 0.0, 0.0][:2]
    edge, median = (quantile(law, p, *shapes) for p in (probability, 0.5))
    return float(integrated_cdf(law, *np.array([[edge, *shapes]]).T)[0]) / (median - edge)
