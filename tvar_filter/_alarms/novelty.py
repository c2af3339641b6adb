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
_TRUE_CYCLE = 0.8  # of the shorter lags' mean mismatch

LARGEST = 1e18  # of a value, so that squares do not overflow
_TINY = np.float32(1e-30)  # keeps the sums clear of subnormal numbers, which are slow
_ROOT_UNIT = 2.0**96 / 1.75


@helper
def compare(
    value: float,
    earlier: NDArray[np.float64],
    cap: float,
    short: Distances,
    long: Distances,
    cycle: Distances,
) -> tuple[float, float]:
    """Take the value into each lag's three sums. Returns the least short and long distances."""
    per_cap = np.float32(min(max(1 / (cap * cap), 1e-7), 1e20))  # a match must stay far below 1
    # Positive floats sort as their bits do, and a minimum of integers is vectorized.
    least_short = least_long = np.float32(np.inf).view(np.int32)
    for lag in range(len(earlier)):
        difference = np.float32(value - earlier[lag])
        square = difference * difference + _TINY
        # Quartering the bits gives the fourth root to 6%, in units of 1 / _ROOT_UNIT.
        root = np.int32(np.float32(square).view(np.int32) >> 2).view(np.float32)
        new_short = np.float32(1 - SHORT_WEIGHT) * short[lag] + square
        new_long = np.float32(1 - LONG_WEIGHT) * long[lag] + root
        cycle[lag] = np.float32(1 - CYCLE_WEIGHT) * cycle[lag] + min(
            square * per_cap, np.float32(1)
        )
        short[lag], long[lag] = new_short, new_long
        least_short = np.int32(min(least_short, np.float32(new_short).view(np.int32)))
        least_long = np.int32(min(least_long, np.float32(new_long).view(np.int32)))
    return (
        np.sqrt(SHORT_WEIGHT * np.int32(least_short).view(np.float32)),
        (LONG_WEIGHT * _ROOT_UNIT * float(np.int32(least_long).view(np.float32))) ** 2,
    )


@helper
def best_cycle(cycle: Distances, rows: int) -> tuple[int, bool]:
    """The lag at which the series has repeated itself best, of those that it has had twice.

    Also whether that is a true cycle: one that does clearly better than the shorter lags.
    """
    best, least, total, is_true = LEAST_LAG, np.inf, 0.0, False
    unfilled = (1 - CYCLE_WEIGHT) ** max(rows - LEAST_LAG, 1)
    for lag in range(LEAST_LAG, min(rows // 2, LAGS - 1)):
        mismatch = cycle[lag] / (1 - unfilled)
        unfilled *= 1 / (1 - CYCLE_WEIGHT)
        # The last lag may only be on the way down to a cycle that is still too long.
        if mismatch < least and mismatch <= cycle[lag + 1] / (1 - unfilled):
            best, least = lag, mismatch
            is_true = mismatch * (lag - LEAST_LAG) < _TRUE_CYCLE * total
        total += mismatch
    return best, is_true
