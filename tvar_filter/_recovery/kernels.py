"""The loops over samples: the signal's Gaussian law, and the sums that a refit needs.

An equation is Σ_i weights[t // hop, i]·x[t − lags[i]] − weights[t // hop, −1] = innovation[t], with
lags[0] = 0 and the lags rising. Only the samples in doubt are unknowns: `place` numbers them, and
is −1 for the others. `rows` are the equations that hold one. A band holds the entry (k, k + d) of a
matrix at [k, d]. docs/recovery.md has the equations.
"""

import numpy as np

from stabletable._native.jit import jit
from tvar_filter._base.arrays import Array, Rows

_LEAST_PIVOT = 1e-14  # of the diagonal entry; below it a pivot is rounding error


@jit
def add_equations(
    equations: tuple, precision: Array, errors: Array, band: Array, shift: Array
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
def invert(band: Array, shift: Array, room: Array) -> None:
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
    equations: tuple, weight: Array, band: Array, sums: Array, doubt: Array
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
                        both = weights[block, i] * weights[block, j]
                        variance += (1 + (i > j)) * both * covariance
        doubt[t] += variance


# An autoregression's errors and sums by block, and many small regressions at once.
#
# A symmetric matrix of sums is a row that holds its lower triangle, row by row. The regression's
# target comes last in it.

TILE = 32  # regressions that are solved side by side, in vectors
LEAST_SQUARES = 1e-15
_RIDGE = 1e-12


@jit
def innovations(x: Array, weights: Array, lags: Rows, hop: int, out: Array) -> None:
    """Add to `out` the error of each equation that has all its lags."""
    for block in range(len(weights)):
        start, stop = max(block * hop, lags[-1]), min(block * hop + hop, len(x))
        for i in range(len(lags)):
            weight, lag = weights[block, i], lags[i]
            intercept = weights[block, len(lags)] * (i == 0)
            for t in range(start, stop):
                out[np.uintp(t)] += weight * x[np.uintp(t - lag)] - intercept


@jit
def pulls(errors: Array, weights: Array, lags: Rows, hop: int, out: Array) -> None:
    """Add to `out` the slope of half the sum of the errors², by each sample."""
    for block in range(len(weights)):
        start, stop = max(block * hop, lags[-1]), min(block * hop + hop, len(errors))
        for i in range(len(lags)):
            weight, lag = weights[block, i], lags[i]
            for t in range(start, stop):
                out[np.uintp(t - lag)] += weight * errors[np.uintp(t)]


@jit(fastmath={"contract", "reassoc"})
def sum_products(x: Array, weight: Array, lags: Rows, terms: Array, sums: Array) -> None:
    """Fill each block's `sums` with the weighted products of its equations' terms.

    `terms` (lags + 1, hop) is room.
    """
    size, hop = terms.shape
    for block in range(len(sums)):
        start = max(block * hop, lags[-1])
        count = min(block * hop + hop, len(x)) - start
        for i in range(size):
            first = start - lags[min(i, size - 2)]
            for s in range(count):
                terms[i, s] = x[np.uintp(first + s)] if i < size - 1 else -1.0
            for j in range(i + 1):
                total = 0.0
                for s in range(count):
                    total += weight[np.uintp(start + s)] * terms[i, s] * terms[j, s]
                sums[block, i, j] = sums[block, j, i] = total


@jit
def solve(sums: Array, matrix: Array, w: Array, out: Array, errors: Array) -> None:
    """For each matrix, fill `out` with the w that ends in 1 and makes wᵀ·sums·w least.

    That least goes to `errors`. `matrix` (size, size, TILE) and `w` (size, TILE) are room.
    """
    size, _, tile = matrix.shape
    last = size - 1
    for first in range(0, len(sums), tile):
        for b in range(tile):
            row, entry = np.uintp(min(first + b, len(sums) - 1)), 0
            for i in range(size):
                for j in range(i + 1):
                    matrix[i, j, b] = sums[row, np.uintp(entry + j)]
                entry += i + 1
                matrix[i, i, b] += _RIDGE * matrix[i, i, b] + LEAST_SQUARES
        for k in range(last):  # L·D·Lᵀ, with the transpose of L above the diagonal
            for i in range(k + 1, size):
                for b in range(tile):
                    matrix[k, i, b] = matrix[i, k, b] / matrix[k, k, b]
                for j in range(k + 1, i + 1):
                    for b in range(tile):
                        matrix[i, j, b] -= matrix[k, i, b] * matrix[j, k, b]
        for k in range(last, -1, -1):
            for b in range(tile):
                w[k, b] = k == last
            for i in range(k + 1, size):
                for b in range(tile):
                    w[k, b] -= matrix[k, i, b] * w[i, b]
        for b in range(min(tile, len(sums) - first)):
            errors[first + b] = abs(matrix[last, last, b])
            for k in range(size):
                out[first + b, k] = w[k, b]
