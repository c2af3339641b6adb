"""Sums over exponential windows, and many small regressions at once.

A symmetric matrix of sums is a row that holds its lower triangle, row by row. The regression's
target comes last in it.
"""

import numpy as np

from stabletable._native.jit import jit

TILE = 32  # regressions that are solved side by side, in vectors
LEAST_SQUARES = 1e-15
_RIDGE = 1e-12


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
