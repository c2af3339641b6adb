"""Sums of each row's neighbours on both sides, which fade with their distance."""

import math

import numpy as np
from numpy.typing import NDArray

from stabletable._native.jit import jit

_NEGLIGIBLE = 1e-200  # added at each row: across a long gap, a sum would fade into slow denormals


def around(values: NDArray[np.float64], length: float) -> NDArray[np.float64]:
    """For each row, the sum of the others, weighted by exp(−distance / length)."""
    rows = np.require(values, float, ["C", "W"]).reshape(len(values), -1)
    out = np.empty_like(rows)
    _sum_around(rows, math.exp(-1 / length), np.zeros((2, rows.shape[1])), out)
    return out.reshape(values.shape)


@jit
def _sum_around(values: np.ndarray, decay: float, running: np.ndarray, out: np.ndarray) -> None:
    count, width = values.shape
    for t in range(count):
        for j in range(width):
            out[t, j] = running[0, j]
            running[0, j] = decay * running[0, j] + (decay * values[t, j] + _NEGLIGIBLE)
    for t in range(count - 1, -1, -1):
        for j in range(width):
            out[t, j] += running[1, j]
            running[1, j] = decay * running[1, j] + (decay * values[t, j] + _NEGLIGIBLE)
