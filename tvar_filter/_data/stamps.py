"""A column of dates as text, from a file or an index. Only all together show how they are spelt."""

import datetime
import re
from collections.abc import Callable, Sequence
from itertools import compress, pairwise

import numpy as np
import pandas as pd

from tvar_filter._data import dates
from tvar_filter._data.dates import DAY

Tidy = Callable[[str], str]


class Stamps:
    """The cells taken apart. Row k of each array is for the cells whose code is k.

    Attributes:
        days: Since 1970, in three columns: with the day, the month or the year read first.
        clocks, offsets: The time of day, and its distance from UTC. NaN is for what is absent.
    """

    def __init__(self, cells: np.ndarray, tidy: Tidy = str.strip) -> None:
        self.codes, self.texts = pd.factorize(cells)
        grid = _parse_by_halves(self.texts, tidy)
        dated = ~np.isnan(grid[:, :3]).all(axis=1)
        self.example, days = self.texts[np.argmax(dated)], grid[np.argmax(dated), :3]
        if dated.any() and not any(str(day)[:4] in self.example for day in days.astype("M8[D]")):
            # A year of two digits takes its century from its neighbours, so each row counts.
            grid, dated, self.texts = grid[self.codes], dated[self.codes], cells
            grid[:, :3] = np.column_stack([*map(_in_their_century, grid.T[:3])])
            self.codes = np.arange(len(cells))
        self.dated, self.days, (self.clocks, self.offsets) = dated, grid[:, :3], grid.T[3:]

    def times(self, order: int, notes: list[str]) -> pd.DatetimeIndex:
        clocks, offsets = self.clocks[self.codes], self.offsets[self.codes]
        local = dates.from_microseconds(self.days[self.codes, order] * DAY + np.nan_to_num(clocks))
        return with_offsets(local, clocks, offsets, notes)

    def orders(self, given: int | None = None) -> list[int]:
        """The orders of day, month and year that make dates of all cells, and differ in effect."""
        days = self.days[self.dated]
        valid = [k for k in range(3) if not np.isnan(days[:, k]).any()]
        if given is not None:
            return [k for k in valid if k == given]
        orders = [
            k for k in valid if not any((days[:, k] == days[:, j]).all() for j in valid if j < k)
        ]
        orders = [k for k in orders if len(set(np.sign(np.diff(days[:, k]))) - {0}) <= 1] or orders
        if 0 in orders and re.match(r"\D*\d+\.", self.example):
            return [0]  # nobody writes the month first with dots
        # Under a wrong order the steps are far less even, or the years tick like days.
        steps = [np.diff(np.unique(days[:, k])) for k in range(3)]
        unevenness = [step.max(initial=1) / step.min(initial=np.inf) for step in steps]
        for size, margin in (
            (np.ptp(days, axis=0), 100 if 2 in orders else np.inf),
            (unevenness, 50),
        ):
            least = min(orders, key=size.__getitem__, default=0)
            if len(orders) > 1 and all(
                size[k] / margin > size[least] for k in orders if k != least
            ):
                return [least]
        return orders


def lacks_year(cells: np.ndarray) -> bool:
    """In `Jan 24, Jan 25`, the numbers are days; in `Jan 24, Feb 24`, years."""
    found = [dates.MONTH_AND_YEAR.fullmatch(str(cell).strip()) for cell in cells[:60]]
    months = [match[1] for match in found if match]
    same = [a == b for a, b in pairwise(months)]
    return all(found[:2]) and bool(all(same[:1]) or np.mean(same) > 0.5)


def with_offsets(
    local: pd.DatetimeIndex, clocks: np.ndarray, offsets: np.ndarray, notes: list[str]
) -> pd.DatetimeIndex:
    """One offset is kept, and several are brought to UTC."""
    zones, ends = np.unique(offsets[~np.isnan(offsets)]), (clocks + offsets) % DAY
    # 10:00-11:00 is a range, and has no offset.
    if not len(zones) or (len(zones) > 2 and np.mean(ends == ends[0]) > 0.9):
        return local
    notes += ["times have several offsets, and are brought to UTC"] * (len(zones) > 1)
    shift = datetime.timedelta(microseconds=np.fmod(zones[0], DAY) if len(zones) == 1 else 0)
    universal = local.tz_localize(None) - np.nan_to_num(offsets).astype("m8[us]")
    return universal.tz_localize("UTC").tz_convert(datetime.timezone(shift))


def _in_their_century(days: np.ndarray) -> np.ndarray:
    typed, known = days.astype("M8[D]"), ~np.isnan(days)
    months = typed.astype("M8[M]")
    back = dates.centuries_back(np.where(known, months.astype(int) // 12 + 1970, np.nan))
    return np.where(known, (months - 1200 * back + (typed - months)).astype(float), np.nan)


def parse_each(cells: np.ndarray | Sequence[str], tidy: Tidy) -> np.ndarray:
    """Rows of the day under each order, the time of day and the offset; NaN for what is absent."""
    codes, distinct = pd.factorize(np.asarray(cells, dtype=object))
    moments = (dates.parse_moment(tidy(cell)) or (None, None, None) for cell in distinct)
    rows = [(*(day or (None, None, None)), clock, offset) for day, clock, offset in moments]
    return np.array(rows, dtype=float).reshape(-1, 5)[codes]


def _parse_by_halves(cells: np.ndarray, tidy: Tidy) -> np.ndarray:
    """The same, but quick: a million stamps have few distinct days and times of day."""
    cut = [11 if cell[10:11] == "T" else cell.find(" ") + 1 for cell in cells]
    grid = parse_each([cell[:at] for cell, at in zip(cells, cut, strict=True)], tidy)
    sound = ~np.isnan(grid[:, :3]).all(axis=1) & np.isnan(grid[:, 3])
    rest = [cell[at:] for cell, at in compress(zip(cells, cut, strict=True), sound)]
    clocks = parse_each(rest, tidy)
    grid[sound, 3:] = clocks[:, 3:]
    sound[sound] = np.isnan(clocks[:, :3]).all(axis=1) & (clocks[:, 3] <= DAY)
    grid[~sound] = parse_each(cells[~sound], tidy)
    return grid
