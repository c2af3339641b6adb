"""Centres, scales and regressions that a few wild values do not move."""

import math

import numpy as np

from tvar_filter._base.arrays import Array

NORMAL_MAD = 0.6745  # the median size of a standard normal number
_DF = 3.0  # of the Student t law that weighs a regression's rows


def median(values: Array) -> float:
    """NumPy's, in a tenth of the time on a start-up's few values."""
    ordered = np.sort(values)
    return ordered[(len(values) - 1) // 2] / 2 + ordered[len(values) // 2] / 2


def robust_spread(values: Array) -> float:
    """The median distance from the median; where that is zero, the least distance that is not."""
    distances = np.abs(values / 2 - median(values / 2))
    positive = distances[distances > 0]
    if positive.size == 0:
        return 0.0
    return 2 * float(max(median(distances), positive.min()))


def noise_spread(values: Array) -> float:
    """A first guess at the noise's scale, from the values or their steps."""
    spreads = robust_spread(values), math.sqrt(2) * robust_spread(np.diff(values / 2))
    # The steps of a straight line differ by rounding alone.
    return max(min(spreads) if spreads[1] > 1e-9 * spreads[0] else spreads[0], 1e-300)


def robust_regression(
    design: Array,
    target: Array,
    errors: Array,
    precision: Array,
    least_deviation: float,
    weights: Array | float = 1.0,
    rounds: int = 8,
) -> tuple[Array, Array]:
    """The coefficients and their covariance under Student t noise, by reweighted least squares.

    `errors` are those of a first guess. The prior is about zero, with each column's `precision`.
    """
    for _ in range(rounds):
        variance = deviation_of(errors, least_deviation) ** 2
        weighted = design.T * (weights * (_DF + 1) / (_DF * variance + errors**2))
        information = weighted @ design + np.diag(precision)
        size = np.sqrt(np.outer(information.diagonal(), information.diagonal()))
        cov = np.linalg.inv(information / size + 1e-12 * np.eye(len(size))) / size
        coefficients = cov @ (weighted @ target)
        errors = target - design @ coefficients
    return coefficients, cov


def deviation_of(errors: Array, least: float) -> float:
    """That of normal noise with the errors' median size."""
    return max(float(median(np.abs(errors))) / NORMAL_MAD, least)
