"""The index that the columns of times make."""

import datetime
import re
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import pandas as pd

from tvar_filter._data.names import seconds_in_unit

from .calendar import LIMITS, as_calendar, days_of, from_microseconds, time_since
from .cells import Kind, is_missing, tidy
from .dates import DAY, SECOND, as_clock, centuries_back, parse_moment, part_number, sampled_moments
from .numbers import parse_numbers
from .options import CHOICES, Options, ReadError
from .table import Cells, Fetched, Table, is_text
from .time_columns import YEARLY_MEANS, TimeColumns
from .zones import in_zone, zone_names

# The index, the seconds in its unit if it is of numbers and that is known, and notes.
Times: TypeAlias = tuple[pd.Index, float | None, list[str]]

WITHOUT_TIMES = "mend it, or give --time none to do without times"
_ORDERS = CHOICES["dates"]


def read_times(table: Table, columns: TimeColumns, cells: Fetched, options: Options) -> Times:
    first, notes = next(iter(columns.values())), list[str]()
    parts = {part: _part(table, j, cells[j]) for part, j in columns.items() if part in LIMITS}
    stamps, unit = days_of(parts) if "year" in parts else cells[first], None
    if "year" in parts and (wrong := pd.isna(stamps) & ~np.isnan(sum(parts.values()))).any():
        raise ReadError(f"{table.place(int(np.argmax(wrong)))} has no valid date; {WITHOUT_TIMES}")
    if "period" in columns:
        years, codes = _part(table, first, stamps), cells[columns["period"]]
        pairs = zip(years, codes, strict=True)
        stamps = np.array([f"{y:.0f} {c.strip()}" * (c not in YEARLY_MEANS) for y, c in pairs], "O")
    if stamps.dtype.kind != "M":
        numeric = table.kinds[first] is Kind.NUMBER and "period" not in columns
        read = _from_numbers if numeric else _from_text
        stamps, unit, notes = read(table, first, stamps, options)
    index = pd.Index(stamps)
    if index.dtype.kind == "M":
        index = index + time_since(parts) if parts else index
        if "clock" in columns:
            index = _with_clock(table, columns["clock"], index, cells[columns["clock"]], notes)
        names = zone_names(cells[columns.get("clock", first)])
        if "zone" in columns and index.tz is None:
            names = np.array([cell.strip() or None for cell in cells[columns["zone"]]], object)
        index = index if names is None else in_zone(index, names)
    labels = [table.label(j) + f" as the {part}" * (part in LIMITS) for part, j in columns.items()]
    return index, unit, [*notes, "times from " + ", ".join(labels)]


def _with_clock(
    table: Table, column: int, days: pd.DatetimeIndex, cells: Cells, notes: list[str]
) -> pd.DatetimeIndex:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    clocks, offsets = _parse_each([*map(as_clock, distinct)])[codes, 3:].T
    for row in np.flatnonzero(np.isnan(clocks)).tolist():
        if not is_missing(str(cells[row])):
            raise table.fault(row, column, cells[row], f"is not a time of day; {WITHOUT_TIMES}")
    dated, days = days.notna(), pd.DatetimeIndex(pd.Series(days).ffill())  # from a day's first row
    return _with_offsets(
        days + np.where(dated, np.nan_to_num(clocks), clocks).astype("m8[us]"),
        clocks,
        offsets,
        notes,
    )


def _with_offsets(
    local: pd.DatetimeIndex, clocks: np.ndarray, offsets: np.ndarray, notes: list[str]
) -> pd.DatetimeIndex:
    zones, ends = np.unique(offsets[~np.isnan(offsets)]), (clocks + offsets) % DAY
    # 10:00-11:00 is a range, and has no offset.
    if not len(zones) or (len(zones) > 2 and np.mean(ends == ends[0]) > 0.9):
        return local
    notes += ["times have several offsets, and are brought to UTC"] * (len(zones) > 1)
    shift = datetime.timedelta(microseconds=np.fmod(zones[0], DAY) if len(zones) == 1 else 0)
    universal = local.tz_localize(None) - np.nan_to_num(offsets).astype("m8[us]")
    return universal.tz_localize("UTC").tz_convert(datetime.timezone(shift))


def _part(table: Table, column: int, cells: Cells) -> np.ndarray:
    if table.kinds[column] is Kind.NUMBER:
        return parse_numbers(table, column, cells, Options())[0]
    return np.array([part_number(cell) for cell in cells])


def _from_numbers(table: Table, column: int, cells: Cells, options: Options) -> Times:
    values, _ = parse_numbers(table, column, cells, Options(decimal=options.decimal))
    if found := as_calendar(values, table.names[column]):
        return found[0], None, [f"the times in {table.label(column)} are read as {found[1]}"]
    whole = (values == np.round(values)).all() and np.abs(values).max() < 2**53
    if whole and re.search("(?i)dat[eu]", table.names[column]) and 1e4 < values.min() < 1e8:
        digits = pd.Series(values).map(("{:06.0f}" if values.max() < 1e6 else "{:08.0f}").format)
        with suppress(ReadError):  # 310120 or 31012020, if only one order fits
            spelled = digits.str.replace(r"(..)(..)(.+)", r"\1/\2/\3", regex=True)
            return _from_text(table, column, spelled.to_numpy(object), options)
    units = [seconds_in_unit(row[column]) for row in (table.names, *table.aliases)]
    if column and not table.names[column] and table.declared:
        units.append(int(np.isclose(np.ptp(values) * table.declared[0], len(values) - 1)))
    return pd.Index(values, np.int64 if whole else float), next(filter(None, units), None), []


def is_iso(cells: Cells) -> bool:
    """Whether pandas may be left to read the dates: the year is first, with at most one offset."""
    begins = is_text(cells) and re.match(r"\d{4}[-/]\d\d[-/]\d\d", cells[0])
    return bool(begins) and len({moment.offset for moment in sampled_moments(cells)}) == 1


def _from_text(table: Table, column: int, cells: Cells, options: Options) -> Times:
    with suppress(ValueError, TypeError):
        if is_iso(cells) and (index := pd.to_datetime(cells, format="ISO8601")).dtype.kind == "M":
            return index, None, []
    codes, distinct = pd.factorize(cells)

    def fault(where: np.ndarray, cause: str) -> ReadError:
        return table.fault(row := int(np.argmax(where[codes])), column, cells[row], cause)

    grid = _parse_by_halves(distinct)
    faulty = np.isnan(grid).all(axis=1)
    faulty[faulty] = [not all(map(is_missing, cell.split())) for cell in distinct[faulty]]
    if faulty.any():
        raise fault(faulty, f"is not a date or a time; {WITHOUT_TIMES}")
    days, clocks, offsets = grid[:, :3], grid[:, 3], grid[:, 4]
    if not (dated := ~np.isnan(days).all(axis=1)).any():
        steps = np.nan_to_num(np.diff(seconds := clocks[codes] / SECOND, prepend=seconds[0]))
        midnights = np.cumsum((steps < -43_200).astype(int) - (steps > 43_200))
        index = pd.Index(seconds + 86_400 * (midnights - midnights.min()))
        return index, 1, ["times of day have no date, and are given in seconds from midnight"]
    example = distinct[np.argmax(dated)]
    if not any(str(day)[:4] in example for day in days[np.argmax(dated)].astype("M8[D]")):
        # A year of two digits takes its century from its neighbours, so each row counts.
        days, clocks, offsets, dated = (x[codes] for x in (days, clocks, offsets, dated))
        days, codes = np.column_stack([*map(_in_their_century, days.T)]), np.arange(len(cells))
    if not (orders := _possible_orders(days[dated], options.dates, example)):
        failures = np.isnan(days) & dated[:, None]
        k = _ORDERS.index(options.dates) if options.dates else failures.sum(0).argmin()
        raise fault(failures[:, k], f"is not a {_ORDERS[k]} date like the others; {WITHOUT_TIMES}")
    if len(orders) > 1:
        differ = dated & (days[:, orders[0]] != days[:, orders[1]])
        advice = " or ".join(f"--dates {_ORDERS[k]}" for k in orders[:2])
        raise fault(differ, f"could have the day or the month first; give {advice}")
    notes = [] if (days[dated] == days[dated, :1]).all() else [f"dates are {_ORDERS[orders[0]]}"]
    local = from_microseconds((days[:, orders[0]] * DAY + np.nan_to_num(clocks))[codes])
    return _with_offsets(local, clocks[codes], offsets[codes], notes), None, notes


def _in_their_century(days: np.ndarray) -> np.ndarray:
    dates, known = days.astype("M8[D]"), ~np.isnan(days)
    months = dates.astype("M8[M]")
    back = centuries_back(np.where(known, months.astype(int) // 12 + 1970, np.nan))
    return np.where(known, (months - 1200 * back + (dates - months)).astype(float), np.nan)


def _parse_each(cells: Cells | list[str]) -> np.ndarray:
    """Rows of the day under each order, the time of day and the offset; NaN for what is absent."""
    codes, distinct = pd.factorize(np.asarray(cells, dtype=object))
    moments = (parse_moment(tidy(cell)) or (None, None, None) for cell in distinct)
    rows = [(*(day or (None, None, None)), clock, offset) for day, clock, offset in moments]
    return np.array(rows, dtype=float).reshape(-1, 5)[codes]


def _parse_by_halves(cells: Cells) -> np.ndarray:
    """The same, but quick: a million stamps have few distinct days and times of day."""
    cut = [11 if cell[10:11] == "T" else cell.find(" ") + 1 for cell in cells]
    days = _parse_each([cell[:at] for cell, at in zip(cells, cut, strict=True)])
    clocks = _parse_each([cell[at:] for cell, at in zip(cells, cut, strict=True)])
    sound = ~np.isnan(days[:, :3]).all(axis=1) & np.isnan(days[:, 3])
    sound &= np.isnan(clocks[:, :3]).all(axis=1) & (clocks[:, 3] <= DAY)
    grid = np.hstack([days[:, :3], clocks[:, 3:]])
    grid[~sound] = _parse_each(cells[~sound])
    return grid


def _possible_orders(days: np.ndarray, given: str | None, example: str) -> list[int]:
    """The orders of day, month and year that make dates of all cells, and differ in effect."""
    valid = [k for k in range(3) if not np.isnan(days[:, k]).any()]
    if given:
        return [k for k in valid if _ORDERS[k] == given]
    orders = [k for k in valid if not any((days[:, k] == days[:, j]).all() for j in valid if j < k)]
    orders = [k for k in orders if len(set(np.sign(np.diff(days[:, k]))) - {0}) <= 1] or orders
    if 0 in orders and re.match(r"\D*\d+\.", example):
        return [0]  # nobody writes the month first with dots
    # Under a wrong order the steps are far less even, or the years tick like days.
    steps = [np.diff(np.unique(days[:, k])) for k in range(3)]
    unevenness = [step.max(initial=1) / step.min(initial=np.inf) for step in steps]
    for size, margin in ((np.ptp(days, axis=0), 100 if 2 in orders else np.inf), (unevenness, 50)):
        least = min(orders, key=size.__getitem__, default=0)
        if len(orders) > 1 and all(size[k] / margin > size[least] for k in orders if k != least):
            return [least]
    return orders
