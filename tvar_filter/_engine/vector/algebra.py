"""Small dense linear algebra, in loops along rows, which the compiler turns into vector code."""

import math

from stabletable._native.jit import helper
from stabletable._native.structs import Matrix, Vector

ROUNDING = 1e-13  # of a channel's variance


@helper
def multiply(
    first: Matrix[float], second: Matrix[float], out: Matrix[float], rows: int, columns: int
) -> None:
    """out = first · second, over that many of its rows and columns."""
    for i in range(rows):
        for j in range(columns):
            out[i, j] = 0.0
        for k in range(len(second)):
            factor = first[i, k]
            for j in range(columns):
                out[i, j] += factor * second[k, j]


@helper
def project(cov: Matrix[float], x: Vector[float], gain: Vector[float]) -> float:
    """gain = cov · x. Returns xᵀ cov x."""
    size, square = len(cov), 0.0
    for j in range(size):
        gain[j] = 0.0
    for k in range(size):
        factor = x[k]
        for j in range(size):
            gain[j] += factor * cov[k, j]
    for j in range(size):
        square += gain[j] * x[j]
    return max(square, 0.0)


@helper
def deflate(cov: Matrix[float], gain: Vector[float], factor: float, growth: float) -> None:
    """cov = growth · (cov − factor · gain gainᵀ), which stays symmetric to the last bit."""
    for i in range(len(cov)):
        own = gain[i]
        for j in range(len(cov)):
            cov[i, j] = growth * (cov[i, j] - factor * (own * gain[j]))


@helper
def invert(
    cov: Matrix[float],
    seen: Vector[int],
    inverse: Matrix[float],
    pivots: Vector[float],
    least: float,
) -> float:
    """Invert the block of the seen channels, with zeros elsewhere. Returns its log determinant.

    A channel is struck from `seen` if those before it leave under the `least` of its variance.
    """
    size, log_determinant = len(seen), 0.0
    for i in range(size):
        for j in range(size):
            inverse[i, j] = -cov[i, j] if seen[i] & seen[j] else 0.0
    for k in range(size):
        pivot = -inverse[k, k]
        for j in range(size):
            pivots[j] = inverse[k, j]
        if seen[k] and pivot > least * cov[k, k]:
            log_determinant += math.log(pivot)
            deflate(inverse, pivots, -1.0 / pivot, 1.0)
            pivots[k] = 1.0
        else:
            seen[k], pivot = 0, math.inf
        for j in range(size):
            inverse[k, j] = inverse[j, k] = pivots[j] / pivot
    return log_determinant
