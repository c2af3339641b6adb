"""The Gaussian law of the signal given noisy readings, and the sums that a refit needs.

An equation is Σ_i weights[t // hop, i]·x[t − lags[i]] − weights[t // hop, −1] = innovation[t], with
lags[0] = 0 and the lags rising. Only the samples in doubt are unknowns: `place` numbers them, and
is −1 for the others. `rows` are the equations that hold one. A band holds the entry (k, k + d) of a
matrix at [k, d].
"""

import numpy as np

from stabletable._native.jit import jit

_LEAST_PIVOT = 1e-14  # of the diagonal entry; below it a pivot is rounding error


@jit
def add_equations(
    equations: tuple, precision: np.ndarray, errors: np.ndarray, band: np.ndarray, shift: np.ndarray
) -> None:
    """Add equations, which miss by `errors`, to the precision matrix `band` of the corrections.

    `shift` is that matrix times their mean.
    """
    rows, place, weights, lags, hop = equations
    for t in rows:
        block = t // hop
        for i in range(len(lags)):
            k, weight = place[t - lags[i]], precision[t] * weights[block, i]
            if k >= 0:
                shift[k] -= weight * errors[t]
                for j in range(i + 1):
                    later = place[np.uintp(t - lags[j])]
                    if later >= 0:
                        band[np.uintp(k), np.uintp(later - k)] += weight * weights[block, j]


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
def add_covariances(
    equations: tuple, weight: np.ndarray, band: np.ndarray, sums: np.ndarray, doubt: np.ndarray
) -> None:
    """Add the weighted covariances of each equation's terms to its block's `sums`.

    The variance of its innovation is added to `doubt`.
    """
    rows, place, weights, lags, hop = equations
    for t in rows:
        block, variance = t // hop, 0.0
        for i in range(len(lags)):
            k = place[t - lags[i]]
            if k >= 0:
                for j in range(i + 1):
                    later = place[np.uintp(t - lags[j])]
                    if later >= 0:
                        covariance = band[np.uintp(k), np.uintp(later - k)]
                        sums[block, i, j] += weight[t] * covariance
                        sums[block, j, i] = sums[block, i, j]
                        variance += (
                            (1 + (i > j)) * weights[block, i] * weights[block, j] * covariance
                        )
        doubt[t] += variance
