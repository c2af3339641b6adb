"""The floor below which nothing is predicted, as the values before each row alone show it.

It is judged from the latest values: now and then, and at once when a value falls through it. The
engines know nothing of it. What they predict below the floor is predicted at the floor.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tvar_filter._base.arrays import Array
from tvar_filter._data.floors import floor_of

KEPT = 2048  # values, and the most rows between two judgements
FIRST_JUDGED = 16  # rows; after that, whenever there are half as many again
NEAR_ZERO = 0.1  # of the highest value


class Floor:
    """Follows one series, in bounded memory. `level` holds for the next value."""

    def __init__(self, has_regressors: bool) -> None:
        self._has_regressors = has_regressors
        self.level, self._count, self._due = -math.inf, 0, FIRST_JUDGED
        self._ring = np.full(KEPT, np.nan)

    def take(self, value: float) -> float:
        """Take one value. Returns the floor that held for it."""
        level, self._ring[self._count % KEPT] = self.level, value
        self._count += 1
        if value < level or self._count >= self._due:
            self._judge()
        return level

    def advance(self, values: Array) -> Array:
        """`take` each of the values."""
        levels, done = np.empty(len(values)), 0
        while done < len(values):
            piece = values[done : done + max(self._due - self._count, 1)]
            last = min([len(piece) - 1, *np.flatnonzero(piece < self.level)[:1]])
            self._ring[np.arange(self._count, self._count + last) % KEPT] = piece[:last]
            self._count += int(last)
            levels[done : done + last + 1] = self.take(piece[last])
            done += last + 1
        return levels

    def recent(self) -> Array:
        """The kept values, oldest first."""
        return np.roll(self._ring, -self._count)

    def state(self) -> dict[str, Array]:
        return {"ring": self._ring.copy(), "marks": np.array([self.level, self._count, self._due])}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._ring[:], (level, count, due) = state["ring"], state["marks"]
        self.level, self._count, self._due = float(level), int(count), int(due)

    def _judge(self) -> None:
        self.level = floor_after(self.recent(), self._has_regressors)
        self._due = self._count + min(self._count // 2, KEPT)


def floor_after(values: Array, has_regressors: bool) -> float:
    """The floor of what follows these values.

    A noisy rest far from zero may be a regressor's doing, and another setting of it may go lower.
    """
    values = values[-KEPT:]
    floor = floor_of(values)
    if has_regressors and floor > -math.inf and np.count_nonzero(values == floor) == 1:
        return floor if abs(floor) <= NEAR_ZERO * np.nanmax(values) else -math.inf
    return floor
