"""The start-up: the first values, from which the filter learns the data's units."""

import collections
import copy
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tvar_filter._base.errors import DataError
from tvar_filter._engine.interface import STARTUP
from tvar_filter._spec.spec import Spec

Array = NDArray[np.float64]
FEWEST = 15  # present values in a whole series
_PERIODS_OF_GAP = 8  # by then a season has forgotten the rows before it


class Startup:
    """Keeps the last 50 present values, and the gaps between them, until they are not all equal.

    A gap is kept only as far as the lags and the seasons' phases need it, so the memory is bounded
    however long the wait.
    """

    def __init__(self, spec: Spec) -> None:
        self.longest_gap = max([spec.order, *(_PERIODS_OF_GAP * rows for rows in spec.season)])
        self.rows: collections.deque[tuple[int, float, Array]] = collections.deque()
        self.present = 0
        self._gap = 0

    def add(self, position: int, value: float, exog: Array) -> bool:
        """Take a row. Returns whether it ends the start-up."""
        if math.isnan(value):
            self._gap += 1
            if self.rows and self._gap <= self.longest_gap:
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


class Rows(NamedTuple):
    """The rows that an engine takes: those that the start-up kept, then all the rest."""

    values: Array
    exog: Array
    kept: NDArray[np.int64]  # where the start-up's rows are in the series

    @property
    def startup(self) -> int:
        """The number of the series' rows up to the end of the start-up."""
        return int(self.kept[-1]) + 1

    def first(self) -> tuple[Array, Array]:
        """The start-up's values and regressors."""
        return self.values[: len(self.kept)], self.exog[: len(self.kept)]


def engine_rows(values: Array, exog: Array, spec: Spec) -> Rows:
    """What a `Startup` would make of a whole series. A short one is all start-up."""
    head, order = values[:STARTUP], spec.order
    if len(values) >= max(STARTUP, order + 1) and head.min() < head.max():  # false with a NaN
        return Rows(values, exog, np.arange(STARTUP))
    if values.size == 0:
        raise DataError("y is empty")
    present = np.flatnonzero(~np.isnan(values))
    if present.size == 0:
        raise DataError("every value of y is missing")
    differs = values[present] != values[present[0]]
    if present.size < FEWEST:
        raise DataError(
            f"y is too short: it has {present.size} present values, and needs at least {FEWEST}"
        )
    if not differs.any():
        raise DataError(f"y is constant: every value is {values[present[0]]:g}")
    if len(values) - present[0] <= order:
        raise DataError(f"y is too short for order {order}: it has {len(values)} values")
    last = min(max(STARTUP - 1, int(differs.argmax())), present.size - 1)
    startup, end = Startup(spec), present[last] + 1
    for position in present[max(last + 1 - STARTUP, 0) : last + 1]:
        startup.add(position, values[position], exog[position])
        for missing in range(position + 1, min(position + 1 + startup.longest_gap, end)):
            if not np.isnan(values[missing]):
                break
            startup.add(missing, values[missing], exog[missing])
    kept, first_values, first_exog = startup.arrays()
    if len(kept) == end:
        return Rows(values, exog, kept)
    return Rows(np.r_[first_values, values[end:]], np.r_[first_exog, exog[end:]], kept)
