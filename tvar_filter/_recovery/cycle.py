"""A series' cycles, from the periods on both sides of each row."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from .windows import around

Array = NDArray[np.float64]

_WINDOWS = (0.7, 2.0, 6.0, 1e6)  # in periods
_SHRINKINGS = (1e-9, 0.3, 1.0, 3.0)  # periods of no cycle at all, imagined beside those seen
_CLIP = 5.0  # in median distances: a value farther from the profile counts for less
_PASSES = 3


def cycle(y: Array, seasons: tuple[int, ...]) -> Array:
    """The sum of a profile for each season.

    No row's profile holds the row itself, so what is left at a present value is as uncertain as
    what is left at a missing one.
    """
    total = np.zeros(len(y))
    weight = ~np.isnan(y) * 1.0
    y = np.nan_to_num(y - np.nanmedian(y))
    for _ in range(_PASSES):
        left, total = y - _level(y - total, weight, seasons[-1]), np.zeros(len(y))
        for period in seasons:
            total += _profile(left - total, weight, period)
        distance = np.abs(left - total)
        limit = _CLIP * np.median(distance[weight > 0]) or np.inf
        weight = (weight > 0) / np.maximum(distance / limit, 1) ** 2
    return total


def _level(y: Array, weight: Array, period: int) -> Array:
    mass = uniform_filter1d(weight, period)
    known = np.flatnonzero(mass > 0.25 * mass.max())
    level = uniform_filter1d(weight * y, period)[known] / mass[known]
    return np.interp(np.arange(len(y)), known, level)


def _profile(y: Array, weight: Array, period: int) -> Array:
    """The mean of the same phase in other periods, over the window that predicts it best."""
    values, weights = (np.pad(a, (0, -len(y) % period)).reshape(-1, period) for a in (y, weight))
    best, least = np.zeros_like(values), np.sum(weights * np.abs(values))
    for length in _WINDOWS:
        total, mass = around(weights * values, length), around(weights, length)
        for shrinking in _SHRINKINGS:
            profile = total / (mass + shrinking)
            if (error := np.sum(weights * np.abs(values - profile))) < least:
                best, least = profile, error
    return best.ravel()[: len(y)]
