"""Which columns hold the time, and the index that they make."""

import datetime
import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from . import names
from .cells import Kind, is_missing, tidy
from .dates import DAY, SECOND, Day, Moment, parse_moment
from .numbers import parse_numbers
from .options import CHOICES, Options, ReadError, counted, quoted
from .table import Cells, Table, is_text, plain_name

_NO_TIME = np.iinfo(np.int64).min
_SPREADSHEET_EPOCH = 25_569  # the serial number of 1970-01-01
_WITHOUT = "mend it, or give --time none to do without times"


@dataclass
class Times:
    index: pd.Index
    seconds_per_unit: float | None = None  # of an index of numbers, where it is known
    notes: list[str] = field(default_factory=list)


def find_time_columns(table: Table, options: Options, taken: list[int]) -> list[int]:
    """No column, one, a date and a time of day, or a year, a month, a day and so on."""
    if options.time == "none":
        return []
    dated = [j for j, kind in enumerate(table.kinds) if kind is Kind.TIME]
    clocks = [j for j in dated if _is_clock(table.sample[j])]
    if options.time is not None:
        column = table.find(options.time)
    elif days := [j for j in dated if j not in clocks]:
        column = min(days, key=lambda j: _unfitness(table, j))
    elif parts := _date_parts(table, taken):
        return parts
    else:
        numeric = [j for j in _numeric_times(table, options) if j not in taken]
        if not numeric + clocks:
            return []
        column = (numeric + clocks)[0]
    if column not in clocks and _is_whole_days(table.sample[column]):
        clocks += [j for j in range(len(table.names)) if _is_compact_clock(table, j)]
        if others := [j for j in clocks if j != column and j not in taken]:
            return [column, min(others, key=lambda j: (abs(j - column), -j))]
    return [column]


def sampled_numbers(table: Table, column: int, options: Options) -> np.ndarray:
    """The numbers in a column's sample; none if they cannot be read."""
    try:
        values, _ = parse_numbers(table, column, table.sample[column], options)
    except ReadError:
        return np.empty(0)
    return values[~np.isnan(values)]


def direction(steps: np.ndarray) -> int:
    """1 if times mostly rise, -1 if they mostly fall, and 0 if they do neither."""
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return 1 if up > 5 * down else -1 if down > 5 * up else 0


def _moments(cells: Cells) -> list[Moment]:
    return [moment for cell in cells[:: len(cells) // 60 + 1] if (moment := parse_moment(cell))]


def _is_clock(cells: Cells) -> bool:
    return is_text(cells) and all(moment.day is None for moment in _moments(cells))


def _is_whole_days(cells: Cells) -> bool:
    if not is_text(cells):
        return False
    moments = _moments(cells)
    return bool(moments) and not any(moment.clock for moment in moments)


def _is_compact_clock(table: Table, column: int) -> bool:
    cells = table.sample[column]
    return (
        is_text(cells)
        and plain_name(table.names[column]) in ("time", "uhrzeit", "zeit")
        and all(re.fullmatch(r"[012]\d[0-5]\d([0-5]\d)?", cell.strip()) for cell in cells)
    )


def _unfitness(table: Table, column: int) -> tuple[bool, bool, bool]:
    """Orders the columns of dates: one that changes, keeps an order and is the event's own."""
    cells = table.sample[column]
    if is_text(cells):
        dated = [moment for moment in _moments(cells) if moment.day]
        readings = [
            np.array([(m.day[k] or 0) * DAY + (m.clock or 0) for m in dated if m.day])
            for k in range(len(Day._fields))
        ]
    else:
        readings = [cells.asi8]
    return (
        len(set(cells)) == 1,
        not any(direction(np.diff(reading)) for reading in readings),
        names.is_secondary_time(table.names[column]),
    )


def _date_parts(table: Table, taken: list[int]) -> list[int]:
    plain = [plain_name(name) for name in table.names]
    parts: list[int] = []
    for spellings in names.DATE_PARTS.values():
        found = [j for j, name in enumerate(plain) if name in spellings and j not in parts + taken]
        if not found or table.kinds[found[0]] is not Kind.NUMBER:
            break
        # Past the day, only neighbours count: `min` elsewhere is a minimum.
        if len(parts) >= 3 and found[0] != parts[-1] + 1:
            break
        parts.append(found[0])
    return parts if len(parts) >= 2 else []


def _numeric_times(table: Table, options: Options) -> list[int]:
    """Columns of numbers that keep an order, and are called a time or look like one."""
    if len(table.names) < 2 or table.column_noun == "channel":
        return []
    found = []
    for j, name in enumerate(table.names):
        named = names.is_time_name(name)
        if table.kinds[j] is not Kind.NUMBER or not (named or (j == 0 and not name)):
            continue
        values = sampled_numbers(table, j, options)
        steps = np.diff(values)
        if len(values) < 3 or not direction(steps):
            continue
        counts_rows = (values[-1] - values[0] == len(table.places) - 1) and values[0] in (0, 1)
        if named or ((steps >= 0).all() and not counts_rows) or _calendar(values, "") is not None:
            found.append(j)
    return sorted(found, key=lambda j: names.is_secondary_time(table.names[j]))


def read_times(
    table: Table, columns: list[int], cells: dict[int, Cells], options: Options
) -> Times:
    first = columns[0]
    options = replace(options, missing=())  # the user's marks are for the values
    if len(columns) > 1 and table.kinds[first] is Kind.NUMBER and len(_date_parts(table, [])) > 1:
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
    if calendar := _calendar(values, name):
        index, meaning = calendar
        return Times(index, notes=[f"the times in {table.label(column)} are read as {meaning}"])
    whole = (values == np.round(values)).all() and np.abs(values).max() < 2**53
    unit = next(
        filter(None, (names.seconds_in_unit(row[column]) for row in (table.names, *table.aliases))),
        None,
    )
    return Times(pd.Index(values.astype(np.int64) if whole else values), unit)


def _calendar(values: np.ndarray, name: str) -> tuple[pd.Index, str] | None:
    """The dates that numbers stand for, where their size and their name leave no doubt."""
    present = values[~np.isnan(values)]
    if not len(present):
        return None
    low, high = present.min(), present.max()
    for form in ("%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m"):
        shift = 10 ** (len(form) - 2)
        if form == "%Y%m" and not names.is_time_name(name):
            continue
        if low >= 1800 * shift and high < 2100 * shift and (present % 1 == 0).all():
            texts = np.nan_to_num(values).astype(np.int64).astype(str)
            index = pd.to_datetime(texts, format=form, errors="coerce")
            if index.notna().sum() == len(present):
                return index, "dates without separators"
    for per_second, unit in ((1, "s"), (1e3, "ms"), (1e6, "µs"), (1e9, "ns")):
        # From 2001 on. A column called a date may reach further back.
        earliest = -4e9 if names.is_calendar_name(name) else 1e9
        if low >= earliest * per_second and 3e8 * per_second <= high < 4e9 * per_second:
            return _microseconds(values * (SECOND / per_second)), f"{unit} since 1970, in UTC"
    if names.is_calendar_name(name) and not names.seconds_in_unit(name) and 1e4 < low < high < 55e3:
        milliseconds = np.round((values - _SPREADSHEET_EPOCH) * DAY / 1000)
        if np.nanmax(np.abs((milliseconds + 500) % 1000 - 500)) < 50:
            milliseconds = np.round(milliseconds, -3)  # whole seconds, to the digits written
        return _microseconds(milliseconds * 1000), "a spreadsheet's day numbers"
    return None


def _microseconds(values: np.ndarray) -> pd.DatetimeIndex:
    ticks = np.where(np.isnan(values), _NO_TIME, np.round(np.nan_to_num(values)).astype(np.int64))
    return pd.DatetimeIndex(ticks.view("datetime64[us]"))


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
    index = _microseconds(ticks[codes])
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
    zones = {moment.offset for moment in _moments(cells)}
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
