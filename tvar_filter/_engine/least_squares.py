"""Recursive least squares by Givens rotations, which never square an impulsive value."""

import math

from numpy.typing import NDArray

from stabletable._native.jit import jit


@jit
def track(y: NDArray, forgetting: float, triangle: NDArray, row: NDArray, out: NDArray) -> None:
    """`triangle` is the root of the prior's precision, beside a column for the targets."""
    order, shrink = out.shape[1], math.sqrt(forgetting)
    for t in range(order, y.size):
        complete = True
        for k in range(order + 1):
            row[k] = y[t - 1 - k] if k < order else y[t]
            complete &= not math.isnan(row[k])
        for i in range(order if complete else 0):
            # The floor keeps a long run of zeros from erasing the diagonal.
            pivot = max(shrink * triangle[i, i], 1e-150)
            length = math.hypot(pivot, row[i])
            cosine, sine = pivot / length, row[i] / length
            triangle[i, i] = length
            for k in range(i + 1, order + 1):
                kept = shrink * triangle[i, k]
                triangle[i, k], row[k] = (
                    cosine * kept + sine * row[k],
                    cosine * row[k] - sine * kept,
                )
        for i in range(order - 1, -1, -1):
            total = triangle[i, order]
            for k in range(i + 1, order):
                total -= triangle[i, k] * out[t, k]
            out[t, i] = total / triangle[i, i]
