"""From each row's probability of a change to a list of change points."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
_REACH = 25  # rows on either side of a point, over which its probability is added
_SHARP = 3  # the least reach, and all that a point has within another's reach
_SURE = 0.99  # what lies beyond this much probability belongs to another change
_PEAK = (1, 2, 6, 2, 1)  # weights of a row and its neighbours, in choosing the likeliest


class Point(NamedTuple):
    position: int
    probability: float
    earliest: int
    latest: int


def points(changes: Array, min_probability: float) -> list[Point]:
    """The likeliest rows come first, and each takes the probability around it."""
    left, claimed = changes.copy(), np.zeros(len(changes), bool)
    reach = min(_REACH, max(_SHARP, len(left) // 8))
    nearby = np.convolve(left, np.ones(2 * reach + 1))[reach:-reach]
    # Rounded, so that the last digits of the values cannot choose between equals.
    peak = np.convolve(left, _PEAK, "same").astype(np.float32)
    candidates = np.flatnonzero((nearby >= min_probability) & (left > 0))
    found = []
    for row in candidates[np.argsort(-peak[candidates], kind="stable")].tolist():
        widest = _SHARP if claimed[row] else reach
        around = slice(max(row - widest, 0), row + widest + 1)
        if left[row] == 0 or left[around].sum() < min_probability:
            continue
        if peak[around][left[around] > 0].max() > peak[row]:  # it only lies between likelier rows
            continue
        for width in range(_SHARP, widest + 1):
            start = max(row - width, 0)
            mass = np.cumsum(left[start : row + width + 1])
            if mass[-1] >= max(_SURE, min_probability):
                break
        earliest, latest = start + np.searchsorted(mass, mass[-1] * np.array([0.05, 0.95]))
        found.append(Point(row, min(mass[-1], 1.0), min(earliest, row), max(latest, row)))
        left[start : row + width + 1] = 0
        claimed[max(row - reach, 0) : row + reach + 1] = True
    return sorted(found)
