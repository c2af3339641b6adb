"""The two-filter smoother's estimates: the product of the two passes' Gaussians at each row.

The linear parameters form one Gaussian, and each of the noise's others its own. Arrays have a row
for each row of the series, and a column for each parameter.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from tvar_filter._base.arrays import Array, Mask

from . import state as s
from .reports import OVERHANG
from .state import Filter

_LEAST_VARIANCE, _ROUNDING = 1e-200, 1e-13
# Passes that agree differ by a χ² over the parameters. Half of it beyond this, and 2 more for each
# parameter, is far past chance: one pass has lost the series.
_CONTRADICTION = 11.0
# The product takes the noise's parameters for independent, but each one's error moves the others.
# Where a shape is unknown their deviations are this much larger, as simulations ask.
_ALLOWANCE = 1.2
# A steep side pins a sum of the location and the scale, so each pass is surer of either than it
# should be. Their deviations grow by this many times β⁴ and the side's steepness.
_LOCATION_TIE, _SCALE_TIE = 1.2, 0.72
_NEARLY_GAUSSIAN = 1.9  # from this α on, β loses its meaning
_CLOSE = 3.0  # an interval this far out in an unbounded shape (α = 1.94) includes the range's end


class Gaussians(NamedTuple):
    mean: Array
    cov: Array

    @property
    def variance(self) -> Array:
        return np.diagonal(self.cov, axis1=1, axis2=2)


def _whitened(total: Array, floor: Array, columns: Array) -> Array:
    """L⁻¹·columns, where L·Lᵀ = total, and a pivot is kept above its floor."""
    factor, white = np.zeros_like(total), np.empty_like(columns)
    for j in range(total.shape[1]):
        before = factor[:, j, None, :j]
        rest = total[:, j:, j] - (factor[:, j:, :j] * before).sum(axis=2)
        pivot = np.sqrt(np.fmax(rest[:, :1], _ROUNDING * total[:, j, j, None] + floor[j]))
        factor[:, j:, j] = rest / pivot
        white[:, j] = (columns[:, j] - (before @ white[:, :j])[:, 0]) / pivot
    return white


def multiply(ahead: Gaussians, behind: Gaussians, unknown: Mask) -> tuple[Array, Array, Mask]:
    """The product's means and variances, and at which rows the two contradict each other."""
    apart, both = behind.mean - ahead.mean, ahead.variance + behind.variance + _LEAST_VARIANCE
    gain = ahead.variance / both
    mean, variance = ahead.mean + gain * apart, gain * behind.variance
    misfits = apart**2 / both * unknown

    # A Kalman update of the linear parameters, with the backward pass as the observation.
    linear = np.r_[s.FIRST_SLOPE : len(unknown), s.LOCATION]
    cov, theirs = (g.cov[:, linear[:, None], linear] for g in (ahead, behind))
    floor = np.where(unknown[linear], _LEAST_VARIANCE, 1.0)
    white = _whitened(cov + theirs, floor, np.dstack([cov, apart[:, linear]]))
    shared, distance, before = white[..., :-1], white[..., -1], ahead.variance[:, linear]
    mean[:, linear] = ahead.mean[:, linear] + (shared * distance[..., None]).sum(axis=1)
    variance[:, linear] = np.fmax(before - (shared**2).sum(axis=1), _ROUNDING * before)
    misfits[:, linear] = distance**2
    return mean, variance, ~(0.5 * misfits.sum(axis=1) < _CONTRADICTION + 2 * len(unknown))


def _bounded(run: Filter, j: int, unbounded: Array) -> Array:
    share = (1 + 2 * OVERHANG) / (1 + np.exp(-unbounded)) - OVERHANG
    return np.clip(run.low[j] + (run.high[j] - run.low[j]) * share, run.low[j], run.high[j])


def _allowance(run: Filter, mean: Array, unknown: Mask) -> Array:
    """The factors by which the product's deviations are widened."""
    allowance = np.ones_like(mean)
    if unknown[s.FIRST_SHAPE : s.FIRST_SLOPE].any():
        allowance[:, : s.FIRST_SLOPE] = _ALLOWANCE
    if run.stable:
        alpha, beta = mean[:, s.FIRST_SHAPE], mean[:, s.SECOND_SHAPE]
        steepness = np.where(alpha > 1, 2 - alpha, np.minimum(alpha**-4, 3.0))
        tie = beta**4 * steepness * (unknown[s.LOCATION] and unknown[s.LOG_SCALE])
        allowance[:, s.LOCATION] += _LOCATION_TIE * tie
        allowance[:, s.LOG_SCALE] += _SCALE_TIE * tie
        allowance[:, s.SECOND_SHAPE] += np.maximum(alpha - _NEARLY_GAUSSIAN, 0) * 10
    return allowance


def estimates(run: Filter, centre: Array, variance: Array, unknown: Mask) -> Array:
    """The Gaussians as a trace's estimates, in its order: (4 · parameters, rows)."""
    deviation, shapes = np.sqrt(variance), (s.FIRST_SHAPE, s.SECOND_SHAPE)
    mean, std = centre.copy(), deviation.copy()
    for j in shapes:
        low, high = (_bounded(run, j, centre[:, j] + k * deviation[:, j]) for k in (-1, 1))
        mean[:, j], std[:, j] = (low + high) / 2, (high - low) / 2
    allowance = _allowance(run, mean, unknown) * unknown
    std *= allowance
    reach = -NormalDist().inv_cdf(0.5 * (1 - run.coverage)) * deviation * allowance
    lower, upper = centre - reach, centre + reach
    for j in shapes:
        lower[:, j] = _bounded(run, j, np.where(lower[:, j] > -_CLOSE, lower[:, j], -np.inf))
        upper[:, j] = _bounded(run, j, np.where(upper[:, j] < _CLOSE, upper[:, j], np.inf))
    for logs in (mean, lower, upper):
        logs[:, s.LOG_SCALE] = np.exp(logs[:, s.LOG_SCALE])
    std[:, s.LOG_SCALE] *= mean[:, s.LOG_SCALE]
    shown = np.argsort(np.asarray(run.column))[-run.columns :]
    parts = mean, std, np.minimum(lower, mean), np.maximum(upper, mean)
    return np.concatenate([part.T[shown] for part in parts])
