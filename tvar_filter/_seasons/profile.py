"""A series' cycles, from the periods on both sides of each row.

This is for the methods that see the whole series: filling, cleaning and change points.
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import binary_opening, gaussian_filter1d, uniform_filter1d

from tvar_filter._base.arrays import Array
from tvar_filter._data.neighbours import around
from tvar_filter._data.robust import robust_spread

_WINDOWS = (0.7, 2.0, 6.0, 1e6)  # in periods
_SHRINKINGS = (1e-9, 0.3, 1.0, 3.0)  # periods of no cycle at all, imagined beside those seen
_BLURS = (0.1, 0.7, 1.5, 3.0, 8.0)  # in rows
_CLIP = 5.0  # in median distances: a value farther from the profile counts for less
_LONG_GAP = 6  # rows
_PASSES = 3
_LARGEST = 1e12  # spreads


def profiles(y: Array, seasons: tuple[int, ...]) -> Array:
    """The sum of a profile for each season.

    No row's profile holds the row itself, so what is left at a present value is as uncertain as
    what is left at a missing one.
    """
    total = np.zeros(len(y))
    if not seasons:
        return total
    rows, present = np.arange(len(y)), np.flatnonzero(~np.isnan(y))
    # Short gaps are bridged, or each would leave a step in the other periods' profiles.
    weight = 1.0 - binary_opening(np.isnan(y), np.ones(_LONG_GAP))
    y = y / 2 - np.nanmedian(y / 2)
    unit = robust_spread(y[present]) or 1.0
    y = np.clip(y, -_LARGEST * unit, _LARGEST * unit) / unit
    for _ in range(_PASSES):
        y = total + np.interp(rows, present, (y - total)[present])
        left, total = y - _level(y - total, weight, seasons[-1]), np.zeros(len(y))
        for period in seasons:
            total += _profile(left - total, weight, period)
        distance = np.abs(left - total)
        limit = _CLIP * np.median(distance[weight > 0]) or np.inf
        weight = (weight > 0) / np.maximum(distance / limit, 1) ** 2
    return 2 * unit * total


def _level(y: Array, weight: Array, period: int) -> Array:
    mass = uniform_filter1d(weight, period)
    known = np.flatnonzero(mass > 0.25 * mass.max())
    level = uniform_filter1d(weight * y, period)[known] / mass[known]
    return np.interp(np.arange(len(y)), known, level)


def _profile(y: Array, weight: Array, period: int) -> Array:
    """The mean of nearby phases in other periods, over the windows that predict it best."""

    def by_period(values: Array) -> Array:
        return np.pad(values, (0, -len(y) % period)).reshape(-1, period)

    def error(profile: Array) -> float:
        """A long gap needs the right heights, and a short one the right steps."""
        left = y - profile
        return float((weight @ np.abs(left)) * ((weight[1:] * weight[:-1]) @ np.abs(np.diff(left))))

    def candidates() -> Iterator[Array]:
        yield np.zeros(len(y))
        for length in _WINDOWS:
            sums = [around(by_period(a), length).ravel()[: len(y)] for a in (weight * y, weight)]
            for blur in (blur for blur in _BLURS if blur < period / 8 or blur == _BLURS[0]):
                total, mass = (gaussian_filter1d(a, blur) for a in sums)
                yield from (total / (mass + shrinking) for shrinking in _SHRINKINGS)

    return min(candidates(), key=error)
