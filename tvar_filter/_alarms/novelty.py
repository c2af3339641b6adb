"""The distance from the latest values to every earlier stretch of the series."""

import numpy as np
from numpy.typing import NDArray

from stabletable._native.jit import helper

Distances = NDArray[np.float32]  # by lag; single precision halves the time

LAGS = 2048  # a week of five-minute values, or a day of one-minute values
LEAST_LAG = 16  # a nearer stretch overlaps the latest one
SHORT_WEIGHT = 1 / 2  # of the newest row, in each running mean
LONG_WEIGHT = 1 / 16
CYCLE_WEIGHT = 1 / 1024

LARGEST = 1e18  # of a value, so that squares do not overflow
_TINY = np.float32(1e-30)  # keeps the means clear of subnormal numbers, which are slow
_ONE_BITS = 127 << 23


@helper
def _fourth_root(x: np.float32) -> np.float32:
    """To within 6%, by quartering the exponent. Square roots would take most of the time."""
    return np.int32((np.float32(x).view(np.int32) >> 2) + _ONE_BITS // 4 * 3).view(np.float32)


@helper
def compare(
    value: float,
    earlier: NDArray[np.float64],
    cap: float,
    short: Distances,
    long: Distances,
    cycle: Distances,
) -> tuple[float, float]:
    """Take the value into each lag's three means. Returns the least short and long distances."""
    per_cap = np.float32(min(max(1 / (cap * cap), 1e-7), 1e30))
    # Positive floats sort as their bits do, and a minimum of integers is vectorized.
    least_short = least_long = np.float32(np.inf).view(np.int32)
    for lag in range(len(earlier)):
        difference = np.float32(value - earlier[lag])
        square = difference * difference + _TINY
        new_short = short[lag] + np.float32(SHORT_WEIGHT) * (square - short[lag])
        new_long = long[lag] + np.float32(LONG_WEIGHT) * (_fourth_root(square) - long[lag])
        cycle[lag] += np.float32(CYCLE_WEIGHT) * (min(square * per_cap, np.float32(1)) - cycle[lag])
        short[lag], long[lag] = new_short, new_long
        least_short = np.int32(min(least_short, np.float32(new_short).view(np.int32)))
        least_long = np.int32(min(least_long, np.float32(new_long).view(np.int32)))
    return (
        np.sqrt(np.float64(np.int32(least_short).view(np.float32))),
        np.float64(np.int32(least_long).view(np.float32)) ** 2,
    )


@helper
def best_cycle(cycle: Distances, rows: int) -> int:
    """The lag at which the series has repeated itself best, of those that it has had twice."""
    best, least = LEAST_LAG, np.inf
    unfilled = (1 - CYCLE_WEIGHT) ** max(rows - LEAST_LAG, 1)
    for lag in range(LEAST_LAG, min(rows // 2, LAGS)):
        if cycle[lag] < least * (1 - unfilled):
            best, least = lag, cycle[lag] / (1 - unfilled)
        unfilled *= 1 / (1 - CYCLE_WEIGHT)
    return best
