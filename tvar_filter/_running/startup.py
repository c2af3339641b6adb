"""The start-up: the first values, from which the filter learns the data's units."""

import collections
import copy
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tvar_filter._engine.old.layout import STARTUP

Array = NDArray[np.float64]


class Units(NamedTuple):
    """What the engine divides the values by, and what it centres the regressors on."""

    unit: float
    exog_unit: Array
    exog_centre: Array  # in `exog_unit`s


def robust_spread(values: Array) -> float:
    """The median distance from the median; where that is zero, the least distance that is not."""
    distances = np.abs(values / 2 - np.median(values / 2))
    positive = distances[distances > 0]
    if positive.size == 0:
        return 0.0
    return 2 * float(max(np.median(distances), positive.min()))


def noise_spread(values: Array) -> float:
    """A first guess at the noise's scale, from the values or their steps."""
    spreads = robust_spread(values), math.sqrt(2) * robust_spread(np.diff(values / 2))
    # The steps of a straight line differ by rounding alone.
    return max(min(spreads) if spreads[1] > 1e-9 * spreads[0] else spreads[0], 1e-300)


def learn_units(values: Array, exog: Array, centre_exog: bool) -> Units:
    present = ~np.isnan(values)
    columns = exog[present].T
    exog_unit = np.array([robust_spread(x) or abs(x[0]) or 1.0 for x in columns])
    centre = np.median(columns, axis=1) / exog_unit if len(columns) else np.zeros(0)
    return Units(noise_spread(values[present]), exog_unit, centre * centre_exog)


class Startup:
    """Keeps the last 50 present values, and the gaps between them, until they are not all equal.

    A gap is kept no longer than the order, so the memory is bounded however long the wait.
    """

    def __init__(self, order: int) -> None:
        self.order = order
        self.rows: collections.deque[tuple[int, float, Any]] = collections.deque()
        self.present = 0
        self._gap = 0

    def add(self, position: int, value: float, exog: Any) -> bool:
        """Take a row. Returns whether it ends the start-up."""
        if math.isnan(value):
            self._gap += 1
            if self.rows and self._gap <= self.order:
                self.rows.append((position, value, exog))
            return False
        self.rows.append((position, value, exog))
        self._gap, self.present = 0, self.present + 1
        if self.present > STARTUP:
            self.rows.popleft()
            self.present -= 1
            while math.isnan(self.rows[0][1]):
                self.rows.popleft()
        return self.present == STARTUP and any(abs(row[1] - value) > 0 for row in self.rows)

    def copy(self) -> "Startup":
        other = copy.copy(self)
        other.rows = self.rows.copy()
        return other

    def arrays(self) -> tuple[NDArray[np.int64], Array, Array]:
        """The kept rows' positions, values and regressors."""
        positions, values, exog = zip(*self.rows, strict=True)
        return np.array(positions), np.array(values), np.array(exog, dtype=float)
