"""A series and its regressors in the units that change points are judged in."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
_ROUNDING = 1e-11  # a smaller step, relative to the value, is a tie
_LARGEST = 1e30
_FINEST = 0.02  # of a small step: finer noise on a steep trend is not told from none


class Standard(NamedTuple):
    """The series is `origin + unit * values`, where the unit is its usual step."""

    values: Array
    exog: Array  # less their medians, and over `exog_units`
    lags: tuple[int, ...]
    origin: float
    unit: float
    exog_units: Array
    least_scale: float  # of the noise: below it, ties would pass for a change of scale

    def part(self, start: int, stop: int) -> "Standard":
        return self._replace(values=self.values[start:stop], exog=self.exog[start:stop])


def standard(values: Array, exog: Array, lags: Sequence[int]) -> Standard:
    """Lags beyond a quarter of the series are left out, since they would cost too many rows."""
    present = ~np.isnan(values)
    halves = values[present] / 2  # so that no difference overflows
    steps = np.abs(np.diff(halves))
    moves = steps[steps > _ROUNDING * np.abs(halves[1:])]
    if not moves.size:
        moves = np.r_[steps[steps > 0], 1.0][:1]
    origin, unit = float(np.median(halves)), float(np.median(moves))
    ties = 1 - len(moves) / len(steps)
    small = float(np.quantile(moves, 0.1)) / unit  # near 1 for counts, which lie on a grid
    # Rounding makes some ties. Nearly all ties is no rounding, but a series without noise.
    of_ties = (1 + small) / 2 * ties * min(1.0, 2 * (1 - ties)) ** 2
    least_scale = max(of_ties, _FINEST * small, 1e-9)
    exog = np.nan_to_num(exog - np.median(exog[present], axis=0))
    exog_units = np.abs(exog[present]).mean(axis=0)
    exog_units[exog_units == 0] = 1.0
    with np.errstate(over="ignore"):
        scaled = np.clip((values / 2 - origin) / unit, -_LARGEST, _LARGEST)
    usable = tuple(lag for lag in lags if lag <= len(halves) / 4)
    regressors = np.ascontiguousarray(exog / exog_units)
    return Standard(scaled, regressors, usable, 2 * origin, 2 * unit, exog_units, least_scale)
