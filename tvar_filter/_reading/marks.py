"""Numbers such as -999, which loggers and agencies write where they have no value.

One is taken as missing if it is customary and stands far from all other values. Heavy tails put
true values far out too, so where either sign is weak there is only a hint.
"""

from collections import deque
from collections.abc import Callable

import numpy as np
import pandas as pd

from .options import counted
from .table import spread

_NINES = [float("9" * a + "." + "9" * b) for a in range(1, 10) for b in range(4) if a + b > 1]
_EITHER_SIGN = [*_NINES, 8888, 88888, 999.25, 32767, 1e20, 1e30, 1e35, 1e36, 9.9e37, 9.96921e36]
_CUSTOMARY = [*_EITHER_SIGN, *np.negative(_EITHER_SIGN), -1, -9, -6999, -7999, -32768, 65535]
_CUSTOMARY += [-(2**31), 2**31 - 1, 2**32 - 1, 9.91e37, 15 * 2.0**119, -3.4028235e38, 3.4028235e38]
_MARKS = np.union1d(np.array(_CUSTOMARY, float), np.array(_CUSTOMARY, np.float32))


def take_out_marks(values: np.ndarray) -> list[str]:
    """Put NaN in place of the marks, and say so."""
    present = values[~np.isnan(values)]
    sample = present[spread(len(present), 2000)]
    if not len(levels := np.setdiff1d(sample, _MARKS)):
        return []
    low, middle, high = np.quantile(levels, [0.05, 0.5, 0.95])
    customary, notes = (present < low) | (present > high), []
    customary[customary] = pd.Index(present[customary]).isin(_MARKS)
    rest = present[~customary] if customary.any() else present
    for mark, count in zip(*np.unique(present[customary], return_counts=True), strict=True):
        # A single value could be the tail's own, the more so among small whole numbers.
        span = high - low if count > 1 else np.ptp(rest)
        by_chance = count == 1 and -100 < mark < 1000 and mark % 1 == 0 and not (levels % 1).any()
        far = np.abs(rest - mark).min() > span and (mark < 0 or mark > middle)
        impossible = mark <= -99 and rest.min() >= 0 and len(rest) > 20
        if (far or impossible) and (len(levels) > 4 or abs(mark) >= 999) and not by_chance:
            values[values == mark] = np.nan
            where = f"{_spelled(mark)} is taken as missing, in {counted(int(count), 'row')}"
            notes.append(f"{where}; to keep it, give --missing none")
    return notes


class Watchful:
    """Finds the marks among values as they come, by the last ones."""

    def __init__(self, say: Callable[[str], object]) -> None:
        self._say, self._customary = say, set(_MARKS.tolist())
        self._found: set[float] = set()
        self._last: deque[float] = deque(maxlen=2000)

    def __call__(self, value: float) -> float:
        """The value, or NaN for a mark."""
        if value in self._customary and value not in self._found and len(self._last) > 20:
            values = np.array([*self._last, value])
            if (notes := take_out_marks(values)) and np.isnan(values[-1]):
                self._found.add(value)
                self._say(notes[-1])
        if value in self._found:
            return np.nan
        self._last.append(value)
        return value


def suspects(present: np.ndarray) -> list[str]:
    """Hints at a least or greatest value that stands apart, and is customary or comes again."""
    hints = []
    for extreme in sorted({float(present.min()), float(present.max())}):
        count, usual = np.count_nonzero(present == extreme), extreme in _MARKS
        if not (usual or count > 2) or len(set((rest := present[present != extreme])[:1000])) <= 4:
            continue
        spans = 0 if extreme <= -1 and rest.min() >= 0 else 0.1 if count > 1 and usual else 1
        if np.abs(rest - extreme).min() > spans * np.ptp(rest):
            where = (
                f"{_spelled(extreme)} stands apart from all else, in {counted(int(count), 'row')}"
            )
            hints.append(f"{where}; if it marks no value, give --missing '{_spelled(extreme)}'")
    return hints


def _spelled(value: float) -> str:
    narrow = abs(value) < 1e38 and float(np.float32(value)) == value and abs(value) % 1 != 0
    return str(np.float32(value) if narrow else float(value)).removesuffix(".0")
