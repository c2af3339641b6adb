"""The level that a series rests at and never goes below, such as solar output at night.

Every series has a lowest value. That is a floor only if the values pile up against it, or if the
series keeps coming so near to zero that it would have crossed by now if it could.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tvar_filter._base.arrays import Array

_PILE = 3.0  # times as many values rest on a floor as lie just above it; a sine has 2.4
_NEIGHBOURS = 5  # the distinct values that the lowest is compared with
_WIDTHS = (0.03, 0.1)  # of the series' height, within which a noisy rest lies
_NEAR_ZERO = 0.25  # of the median
_OVERDUE = 8.0  # values that should have been below zero
_PARTS, _VISITED = 5, 3  # a series keeps coming back if it does in so many of its parts


def floor_of(values: Array) -> float:
    """The floor of a series in time order, or −inf if it has none. NaN is skipped."""
    values = values[np.isfinite(values)]
    levels, counts = np.unique(values, return_counts=True)
    if not len(levels):
        return -math.inf
    lowest = float(levels[0])
    # Among a few levels, a pile on the lowest is only coarse rounding.
    is_pile = counts[0] > _PILE * counts[1 : 1 + _NEIGHBOURS].max(initial=0)
    if is_pile and (lowest == 0 or len(levels) > _NEIGHBOURS):
        return lowest
    if lowest == 0 and _recurs(values == 0):
        return 0.0

    median, high = levels[counts.cumsum().searchsorted(np.multiply((0.5, 0.9), len(values)))]
    above = values / 2 - lowest / 2  # halved, so that nothing overflows
    for width in np.multiply(_WIDTHS, high / 2 - lowest / 2):
        resting, over = _two_bands(above, width)
        is_resolved = len(levels) > 1 and levels[1] / 2 - lowest / 2 <= width
        is_pile = resting > _PILE * (over + math.sqrt(resting))
        if is_resolved and is_pile and _recurs(above <= width):
            return lowest

    # The count in the band below zero, if the counts went on thinning out as they do above it.
    width = _NEAR_ZERO * float(median)
    near, over = _two_bands(values, width)
    is_overdue = near**2 > _OVERDUE * max(over, near)
    return 0.0 if lowest >= 0 and is_overdue and _recurs(values <= width) else -math.inf


def _two_bands(heights: Array, width: float) -> tuple[int, int]:
    """How many heights are within `width`, and how many in the next band of that width."""
    first = int(np.count_nonzero(heights <= width))
    return first, int(np.count_nonzero(heights <= 2 * width)) - first


def _recurs(visits: NDArray[np.bool_]) -> bool:
    return sum(bool(part.any()) for part in np.array_split(visits, _PARTS)) >= _VISITED
