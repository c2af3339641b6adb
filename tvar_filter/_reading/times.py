"""The index that the columns of times make."""

import datetime
import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from . import names
from .cells import Kind, is_missing, tidy
from .dates import DAY, SECOND, parse_moment
from .numbers import parse_numbers
from .options import CHOICES, Options, ReadError, counted, quoted
from .serials import as_calendar, from_microseconds
from .table import Cells, Table
from .time_columns import date_parts, sampled_moments

_WITHOUT = "mend it, or give --time none to do without times"


@dataclass
class Times:
    index: pd.Index
    seconds_per_unit: float | None = None  # of an index of numbers, where it is known
    notes: list[str] = field(default_factory=list)


def read_times(
    table: Table, columns: list[int], cells: dict[int, Cells], options: Options
) -> Times:
    first = columns[0]
    options = replace(options, missing=())  # the user's marks are for the values
    if len(columns) > 1 and table.kinds[first] is Kind.NUMBER and len(date_parts(table, [])) > 1:
        parts = [parse_numbers(table, j, cells[j], options)[0] for j in columns]
        times = Times(_from_parts(table, parts))
    elif len(columns) > 1:
        clocks = [c if ":" in c else _with_colons(c.strip()) for c in cells[columns[1]]]
        joined = [f"{day.strip()} {clock}" for day, clock in zip(cells[first], clocks, strict=True)]
        times = _from_text(table, first, np.array(joined, dtype=object), options)
    elif cells[first].dtype.kind == "M":
        times = Times(cells[first])
    elif table.kinds[first] is Kind.NUMBER:
        times = _from_numbers(table, first, cells[first], options)
    else:
        times = _from_text(table, first, cells[first], options)
    absent = np.flatnonzero(times.index.isna())
    if len(absent):
        times.notes.append(
            f"{counted(len(absent), 'row')} without a time, the first at {table.place(absent[0])}"
        )
    return times


def _with_colons(clock: str) -> str:
    return f"{clock[:2]}:{clock[2:4]}:{clock[4:] or '00'}" if clock.isdigit() else clock


def _from_parts(table: Table, parts: list[np.ndarray]) -> pd.Index:
    year = np.where(parts[0] < 100, parts[0] + np.where(parts[0] < 40, 2000, 1900), parts[0])
    frame = pd.DataFrame({"year": year, "month": parts[1], "day": [*parts, 1][2]})
    days = pd.DatetimeIndex(pd.to_datetime(frame, errors="coerce"))
    wrong = days.isna() & frame.notna().all(axis=1).to_numpy()
    if wrong.any():
        raise ReadError(f"{table.place(int(np.argmax(wrong)))} has no valid date; {_WITHOUT}")
    seconds = np.zeros(len(days))
    for part, length in zip(parts[3:], (3600, 60, 1), strict=False):
        seconds += np.nan_to_num(part) * length
    return days + pd.to_timedelta(np.round(seconds * SECOND), unit="us")


def _from_numbers(table: Table, column: int, cells: Cells, options: Options) -> Times:
    values, _ = parse_numbers(table, column, cells, options)
    name = table.names[column]
    if calendar := as_calendar(values, name):
        index, meaning = calendar
        return Times(index, notes=[f"the times in {table.label(column)} are read as {meaning}"])
    whole = (values == np.round(values)).all() and np.abs(values).max() < 2**53
    unit = next(
        filter(None, (names.seconds_in_unit(row[column]) for row in (table.names, *table.aliases))),
        None,
    )
    return Times(pd.Index(values.astype(np.int64) if whole else values), unit)


def _from_text(table: Table, column: int, cells: Cells, options: Options) -> Times:
    if re.match(r"\d{4}[-/]\d\d[-/]\d\d", cells[0]) and (index := _from_iso(cells)) is not None:
        return Times(index)
    codes, distinct = pd.factorize(cells)

    def at(position: int) -> str:
        place = table.place(int(np.argmax(codes == position)))
        return f"{place}: {quoted(distinct[position])} in {table.label(column)}"

    grid = _parse_by_halves(distinct)
    for position in np.flatnonzero(np.isnan(grid).all(axis=1)).tolist():
        if not all(map(is_missing, distinct[position].split())):
            raise ReadError(f"{at(position)} is not a date or a time; {_WITHOUT}")
    days, clocks, offsets = grid[:, :3], grid[:, 3], grid[:, 4]
    dated = ~np.isnan(days).all(axis=1)
    if not dated.any():
        return _from_clocks(clocks[codes] / SECOND)

    orders = _possible_orders(days[dated], options.dates, str(distinct[np.argmax(dated)]))
    if not orders:
        failures = np.isnan(days) & dated[:, None]
        order = CHOICES["dates"].index(options.dates) if options.dates else failures.sum(0).argmin()
        raise ReadError(
            f"{at(int(np.argmax(failures[:, order])))} is not a "
            f"{CHOICES['dates'][order]} date like the others; {_WITHOUT}"
        )
    if len(orders) > 1:
        a, b = orders[:2]
        raise ReadError(
            f"{at(int(np.argmax(dated & (days[:, a] != days[:, b]))))} could have the day or the "
            f"month first; give --dates {CHOICES['dates'][a]} or --dates {CHOICES['dates'][b]}"
        )
    notes = []
    if not all(np.array_equal(days[:, 0], days[:, k], equal_nan=True) for k in (1, 2)):
        notes.append(f"dates are {CHOICES['dates'][orders[0]]}")
    ticks = days[:, orders[0]] * DAY + np.nan_to_num(clocks) - np.nan_to_num(offsets)
    index = from_microseconds(ticks[codes])
    zones = np.unique(offsets[~np.isnan(offsets)])
    if len(zones):
        shift = datetime.timedelta(microseconds=zones[0] % DAY if zones[0] > 0 else zones[0] % -DAY)
        index = index.tz_localize("UTC")
        if len(zones) == 1:
            index = index.tz_convert(datetime.timezone(shift))
        else:
            notes.append("times have several offsets, and are brought to UTC")
    return Times(index, notes=notes)


def _parse_each(cells: Cells) -> np.ndarray:
    """Rows of the day under each order, the time of day and the offset; NaN for what is absent."""
    codes, distinct = pd.factorize(np.asarray(cells, dtype=object))
    moments = (parse_moment(tidy(cell)) or (None, None, None) for cell in distinct)
    rows = [(*(day or (None, None, None)), clock, offset) for day, clock, offset in moments]
    return np.array(rows, dtype=float).reshape(-1, 5)[codes]


def _parse_by_halves(cells: Cells) -> np.ndarray:
    """The same, but quick: a million stamps have few distinct days and times of day."""
    cut = [cell.find(" ") + 1 for cell in cells]
    days = _parse_each([cell[:at] for cell, at in zip(cells, cut, strict=True)])
    if np.isnan(days).all():
        return _parse_each(cells)
    clocks = _parse_each([cell[at:] for cell, at in zip(cells, cut, strict=True)])
    sound = ~np.isnan(days[:, :3]).all(axis=1) & np.isnan(days[:, 3])
    sound &= np.isnan(clocks[:, :3]).all(axis=1) & (clocks[:, 3] <= DAY)
    grid = np.hstack([days[:, :3], clocks[:, 3:]])
    grid[~sound] = _parse_each(cells[~sound])
    return grid


def _from_iso(cells: Cells) -> pd.Index | None:
    """The quick way, for ISO dates with at most one offset."""
    zones = {moment.offset for moment in sampled_moments(cells)}
    try:
        index = pd.to_datetime(cells, format="ISO8601") if len(zones) == 1 else None
    except (ValueError, TypeError):
        return None
    return index if isinstance(index, pd.DatetimeIndex) else None


def _possible_orders(days: np.ndarray, given: str | None, example: str) -> list[int]:
    """The orders of day, month and year that make dates of all cells, and differ in effect."""
    valid = [k for k in range(3) if not np.isnan(days[:, k]).any()]
    if given:
        return [k for k in valid if CHOICES["dates"][k] == given]
    orders = [k for k in valid if not any((days[:, k] == days[:, j]).all() for j in valid if j < k)]
    in_order = [k for k in orders if len(set(np.sign(np.diff(days[:, k]))) - {0}) <= 1]
    orders = in_order or orders
    if 0 in orders and re.match(r"\D*\d+\.", example):
        return [0]  # nobody writes the month first with dots
    if len(orders) > 1 and 2 in orders:
        spans = np.ptp(days, axis=0)
        shortest = min(orders, key=spans.__getitem__)
        if all(spans[k] > 100 * spans[shortest] for k in orders if k != shortest):
            return [shortest]  # under the other orders, the years would tick like days
    return orders


def _from_clocks(seconds: np.ndarray) -> Times:
    """Times of day with no date, as seconds from the first midnight."""
    steps = np.nan_to_num(np.diff(seconds, prepend=seconds[0]))
    midnights = np.cumsum((steps < -43_200).astype(int) - (steps > 43_200))
    index = pd.Index(seconds + 86_400 * (midnights - midnights.min()))
    return Times(index, 1.0, ["times of day have no date, and are given in seconds from midnight"])
