"""An autoregression's errors and sums by block, and many small regressions at once.

A symmetric matrix of sums is a row that holds its lower triangle, row by row. The regression's
target comes last in it.
"""

import numpy as np

from stabletable._native.jit import jit

TILE = 32  # regressions that are solved side by side, in vectors
LEAST_SQUARES = 1e-15
_RIDGE = 1e-12


@jit
def innovations(
    x: np.ndarray, weights: np.ndarray, lags: np.ndarray, hop: int, out: np.ndarray
) -> None:
    """Add to `out` the error of each equation that has all its lags."""
    for block in range(len(weights)):
        start, stop = max(block * hop, lags[-1]), min(block * hop + hop, len(x))
        for i in range(len(lags)):
            weight, lag = weights[block, i], lags[i]
            intercept = weights[block, len(lags)] * (i == 0)
            for t in range(start, stop):
                out[np.uintp(t)] += weight * x[np.uintp(t - lag)] - intercept


@jit
def pulls(
    errors: np.ndarray, weights: np.ndarray, lags: np.ndarray, hop: int, out: np.ndarray
) -> None:
    """Add to `out` the slope of half the sum of the errors², by each sample."""
    for block in range(len(weights)):
        start, stop = max(block * hop, lags[-1]), min(block * hop + hop, len(errors))
        for i in range(len(lags)):
            weight, lag = weights[block, i], lags[i]
            for t in range(start, stop):
                out[np.uintp(t - lag)] += weight * errors[np.uintp(t)]


@jit(fastmath={"contract", "reassoc"})
def sum_products(
    x: np.ndarray, weight: np.ndarray, lags: np.ndarray, terms: np.ndarray, sums: np.ndarray
) -> None:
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
def solve(
    sums: np.ndarray, matrix: np.ndarray, w: np.ndarray, out: np.ndarray, errors: np.ndarray
) -> None:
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
