"""The Gaussian law of the signal given noisy readings, and the sums that a refit needs.

An equation is Σ_i weights[t // hop, i]·x[t − lags[i]] − weights[t // hop, −1] = innovation[t], with
lags[0] = 0 and the lags rising. A band holds the entry (t, t + d) of a matrix at [t, d].
"""

import numpy as np

from stabletable._native.jit import jit

_LEAST_PIVOT = 1e-14  # of the diagonal entry; below it a pivot is rounding error


@jit
def add_equations(
    weights: np.ndarray,
    lags: np.ndarray,
    hop: int,
    precision: np.ndarray,
    band: np.ndarray,
    shift: np.ndarray,
) -> None:
    """Add the equations to the precision matrix `band`, and to `shift`: it times the mean."""
    for t in range(lags[-1], len(band)):
        block = t // hop
        for i in range(len(lags)):
            row, weight = np.uintp(t - lags[i]), precision[t] * weights[block, i]
            shift[row] += weight * weights[block, len(lags)]
            for j in range(i + 1):
                band[row, np.uintp(lags[i] - lags[j])] += weight * weights[block, j]


@jit
def invert(band: np.ndarray, shift: np.ndarray, room: np.ndarray) -> None:
    """Turn `band` into the covariance's band and `shift` into the mean, in place.

    `room` is as long as a row of the band.
    """
    count, width = band.shape
    for t in range(count):  # L·D·Lᵀ, and the forward substitution
        pivot = band[t, 0]
        for d in range(1, min(width, count - t)):
            factor, later = band[t, d] / pivot, np.uintp(t + d)
            least = _LEAST_PIVOT * band[later, 0]
            for e in range(width - d):
                band[later, e] -= factor * band[t, np.uintp(d + e)]
            band[later, 0] = max(band[later, 0], least)
            shift[later] -= factor * shift[t]
    for t in range(count - 1, -1, -1):  # the back substitution, and Takahashi's recursion
        reach, pivot = min(width, count - t), band[t, 0]
        shift[t] /= pivot
        for d in range(1, reach):
            room[d] = band[t, d] / pivot
            shift[t] -= room[d] * shift[t + d]
            band[t, d] = 0.0
        for d in range(1, reach):
            later = np.uintp(t + d)
            total = room[d] * band[later, 0]
            for e in range(1, reach - d):
                total += room[np.uintp(d + e)] * band[later, e]
                band[t, np.uintp(d + e)] -= room[d] * band[later, e]
            band[t, d] -= total
        band[t, 0] = 1.0 / pivot
        for d in range(1, reach):
            band[t, 0] -= room[d] * band[t, d]


@jit
def innovation_variances(
    weights: np.ndarray, lags: np.ndarray, hop: int, band: np.ndarray, out: np.ndarray
) -> None:
    """Add to `out` the variance of each innovation, given the covariance's band."""
    for t in range(lags[-1], len(band)):
        block = t // hop
        for i in range(len(lags)):
            row = np.uintp(t - lags[i])
            if band[row, 0] > 0:
                total = 0.5 * weights[block, i] * band[row, 0]
                for j in range(i):
                    total += weights[block, j] * band[row, np.uintp(lags[i] - lags[j])]
                out[t] += 2 * weights[block, i] * total


@jit
def add_covariances(
    lags: np.ndarray, hop: int, weight: np.ndarray, band: np.ndarray, sums: np.ndarray
) -> None:
    """Add to each block's `sums` the weighted covariances of the equations' lagged values."""
    for t in range(lags[-1], len(band)):
        block = t // hop
        for i in range(len(lags)):
            row = np.uintp(t - lags[i])
            if band[row, 0] > 0:
                sums[block, i, i] += weight[t] * band[row, 0]
                for j in range(i):
                    term = weight[t] * band[row, np.uintp(lags[i] - lags[j])]
                    sums[block, i, j] += term
                    sums[block, j, i] += term
