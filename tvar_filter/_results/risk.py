"""Quantiles and expected shortfalls: of each value, and of the sum of the next ones."""

import numpy as np
import pandas as pd

from tvar_filter._base import checks
from tvar_filter._base.arrays import Array
from tvar_filter._base.errors import SettingError, warn
from tvar_filter._running.passes import Run, predictive_quantile
from tvar_filter._spec.noise import Law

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
        warn(
            f"The lower tail of the predicted law has no mean in {lacking.sum():,} of "
            f"{len(floors) - run.startup:,} rows, so the expected shortfall is -inf there. "
            f"{_ADVICE}",
            UserWarning,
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
        warn(
            f"The lower tail of the noise ({run.spec.law.name}{shapes}) has no mean, so the "
            f"expected shortfall is -inf. {_ADVICE}",
            UserWarning,
        )
    shortfall = level - (near + excess * (median - edge)) / probability
    return pd.DataFrame({"quantile": level, "expected_shortfall": shortfall}, paths.index)


def _last_shapes(run: Run) -> dict[str, float]:
    last = dict(zip(run.trace.parameters, run.trace["mean"][:, -1], strict=True))
    return {name: last[name] for name in run.spec.named_shapes}


def _tail_over_distance(run: Run, probability: float) -> float:
    """E[max(q - Z, 0)] / (median - q), at the noise's quantile q."""
    law, (first, second, *_) = run.spec.law, [*_last_shapes(run).values(), 0.0, 0.0]
    edge, median = law.quantiles(np.array([probability, 0.5]), first, second, reach=256, rounds=40)
    return float(integrated_cdf(law, *np.array([[edge, first, second]]).T)[0]) / (median - edge)


# The mean of a noise law's lower tail, for any law, from its distribution function F.
#
# Below the p-quantile q, the mean is q - G(q) / p, where G(z) = E[max(z - Z, 0)] is the integral
# of F up to z. G is infinite where the tail has no mean.

# The trapezoid rule in the log of the distance. A power tail's terms then fall geometrically.
_STEP = 0.4
_DISTANCES = np.exp(_STEP * np.arange(-20, 46))
_LEAST_FALL = 1e-5  # from one term to the next; with less, the sum is taken to diverge
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_BLOCK = 2048  # rows at a time, to bound the memory


def integrated_cdf(law: Law, z: Array, first: Array, second: Array) -> Array:
    """G(z) of the standard law, for one-dimensional arrays."""
    out = np.empty(len(z))
    for start in range(0, len(z), _BLOCK):
        rows = slice(start, start + _BLOCK)
        out[rows] = _integral(law, z[rows, None], first[rows, None], second[rows, None])
    return out


def _integral(law: Law, z: Array, first: Array, second: Array) -> Array:
    end = np.minimum(z, 0.0)
    distances = _DISTANCES * np.maximum(-end, 1.0)
    terms = _STEP * distances * np.exp(law.logcdf(end - distances, first, second))
    # Both ends go on as geometric series.
    ratio = terms[:, -1] / np.maximum(terms[:, -2], 1e-300)
    beyond = terms[:, -1] * ratio / np.maximum(1 - ratio, _LEAST_FALL)
    total = terms[:, 0] / np.expm1(_STEP) + terms.sum(axis=1) + beyond
    if (z > 0).any():  # the rest, from 0 to z, by Gauss's rule in asinh
        half = np.arcsinh(z - end) / 2
        places = half * (_NODES + 1)
        below = np.exp(law.logcdf(np.sinh(places), first, second))
        total += half * np.cosh(places) * below @ _WEIGHTS
    return np.where(ratio > 1 - _LEAST_FALL, np.inf, total)
