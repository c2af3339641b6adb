"""Which columns hold the time, and the index that they make.

A zone that is written by name counts too, since it alone tells the autumn's repeated hour apart.
"""

import datetime
import re
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import pandas as pd

from tvar_filter._data import names

from . import dates
from .cells import Kind, is_missing, tidy
from .dates import DAY, IN_FULL, LIMITS, SECOND, parse_moment, sampled_moments, within_limits
from .numbers import parse_numbers, sampled_numbers
from .options import CHOICES, Options, ReadError, listing
from .table import Cells, Fetched, Table, is_text, spread

# The column for each part: a whole `stamp`, a `clock` such as 14:30, a `period` such as M03, a
# `zone`, or one of calendar.LIMITS.
TimeColumns = dict[str, int]

YEARLY_MEANS = ["M13", "Q05", "S03"]  # as statistical offices code them
_CLOCK_NAME = "time|uhrzeit|zeit|heure|h?ora|hhmm(ss)?|hour( ending)?|hr|hh|he|"
_PARTS_IN_ORDER = (IN_FULL, ("year", "day of year", *IN_FULL[3:]), ("year", "day of year", "hhmm"))

# The index, the seconds in its unit if it is of numbers and that is known, and notes.
Times: TypeAlias = tuple[pd.Index, float | None, list[str]]

WITHOUT_TIMES = "mend it, or give --time none to do without times"
_ORDERS = CHOICES["dates"]

# By the names of winter and summer time: a place that has them, and winter's hours from UTC.
_ZONES = {
    ("EST", "EDT"): ("America/New_York", -5),
    ("CST", "CDT"): ("America/Chicago", -6),
    ("MST", "MDT"): ("America/Denver", -7),
    ("PST", "PDT"): ("America/Los_Angeles", -8),
    ("AKST", "AKDT"): ("America/Anchorage", -9),
    ("AST", "ADT"): ("America/Halifax", -4),
    ("NST", "NDT"): ("America/St_Johns", -3.5),
    ("GMT", "BST"): ("Europe/London", 0),
    ("GMT", "IST"): ("Europe/Dublin", 0),
    ("WET", "WEST"): ("Europe/Lisbon", 0),
    ("CET", "CEST"): ("Europe/Berlin", 1),
    ("MEZ", "MESZ"): ("Europe/Berlin", 1),
    ("EET", "EEST"): ("Europe/Helsinki", 2),
    ("IST", "IDT"): ("Asia/Jerusalem", 2),
    ("ACST", "ACDT"): ("Australia/Adelaide", 9.5),
    ("AEST", "AEDT"): ("Australia/Sydney", 10),
    ("NZST", "NZDT"): ("Pacific/Auckland", 12),
}
_ZONE_NAMES = {name for pair in _ZONES for name in pair}
_AFTER_CLOCK = re.compile(
    r":\d\d(?:[.,]\d+)?(?: ?[AaPp][Mm])?(?:[-+][\d:]+(?=\[))?"
    r" ?[(\[]?((?!OCT|SAT|SEPT)[A-Z]{1,4}[TZ]\b(?![-+])|[A-Z][a-z]+/[\w/]+)"
)


def find_time_columns(table: Table, options: Options, taken: list[int]) -> TimeColumns:
    if options.time == "none":
        return {}
    found = _date_and_clock(table, options, taken)
    for j in table.of_kind(Kind.WORD) if found else ():
        if j - 1 in found.values() and {cell.strip() for cell in table.sample[j]} <= _ZONE_NAMES:
            return found | {"zone": j}
    return found


def _date_and_clock(table: Table, options: Options, taken: list[int]) -> TimeColumns:
    dated = [j for j in table.of_kind(Kind.TIME) if not _lacks_year(table.sample[j])]
    clocks = [j for j in dated if not any(m.day for m in sampled_moments(table.sample[j]))]
    free = [j for j in table.columns if j not in taken]
    if options.time is not None:
        found = {"stamp": table.find(options.time)}
    elif days := [j for j in dated if j not in clocks]:
        found = {"stamp": min(days, key=lambda j: _unfitness(table, j))}
    elif not (found := _named_parts(table, free) or _unnamed_parts(table, free, options)):
        numeric = [j for j in table.of_kind(Kind.NUMBER) if j in free and _ticks(table, j, options)]
        numeric.sort(key=lambda j: names.says(table.names[j], names.SECONDARY))
        found = {"stamp": (numeric + clocks)[0]} if numeric + clocks else {}
    last = found.get("day", found.get("day of year", found.get("stamp")))
    if last is None or {"hour", "hhmm", "period"} & found.keys():
        return found
    if "stamp" not in found or _holds_days(table, last, options):
        for j in sorted({*free} - {*found.values()}, key=lambda j: (abs(j - last), -j)):
            if part := "clock" if j in clocks else _numeric_clock(table, j, last):
                minutes = part == "hour" and j + 1 in free and _is_part(table, j + 1, "minute")
                return found | {part: j} | ({"minute": j + 1} if minutes else {})
    return found


def _holds_days(table: Table, column: int, options: Options) -> bool:
    """Whether a column has dates without times of day, be they text, typed or numbers."""
    cells, numeric = table.sample[column], table.kinds[column] is Kind.NUMBER
    if numeric and len(values := sampled_numbers(table, column, options)):
        cells = found[0] if (found := dates.as_calendar(values, table.names[column])) else cells
    moments = sampled_moments(cells)
    return bool(moments) and all(m.day and not m.clock for m in moments)


def direction(steps: np.ndarray) -> int:
    """1 if times mostly rise, -1 if they mostly fall, and 0 if they do neither."""
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return 1 if up > 5 * down else -1 if down > 5 * up else 0


def _lacks_year(cells: Cells) -> bool:
    """In `Jan 24, Jan 25`, the numbers are days; in `Jan 24, Feb 24`, years."""
    found = [dates.MONTH_AND_YEAR.fullmatch(str(cell).strip()) for cell in cells[:2]]
    return all(found) and len({match[1] for match in found if match}) == 1


def _numeric_clock(table: Table, column: int, days: int) -> str | None:
    """The part that a column such as 0930 or 9 is, beside a column of days."""
    cells, first = [str(cell).strip() for cell in table.sample[column]], table.sample[days][:3]
    cells = cells if is_text(table.sample[column]) else [cell.removesuffix(".0") for cell in cells]
    if not re.fullmatch(_CLOCK_NAME, name := names.without_unit(table.names[column])):
        return None
    padded = all(re.fullmatch(r"[012]\d[0-5]\d([0-5]\d)?", cell) for cell in cells)
    part = ("hour", "hhmm", "hhmmss")[min(2, (max(map(len, cells)) - 1) // 2)]
    repeat = len(set(first)) < len(first)
    if not all(map(str.isdecimal, cells)):
        moments = [parse_moment(dates.as_clock(cell)) for cell in cells]
        return "clock" if name and repeat and all(m and not m.day for m in moments) else None
    values = np.array(cells, float)
    valid = (values <= LIMITS[part][1]) & (values % 100 < 60) & (values % 10_000 < 6000)
    duration = any(row[column] == "s" for row in table.aliases) or not valid.all()
    if duration and repeat and 2400 < values.max() <= 86_400:
        return "second"
    return part if valid.all() and padded + repeat + bool(name) >= 2 else None


def _unfitness(table: Table, column: int) -> tuple[bool, ...]:
    """Orders the columns of dates: one that changes, in order, the event's own, and finest."""
    cells = table.sample[column]
    dated = [(m.day, m.clock or 0) for m in sampled_moments(cells) if m.day]
    readings = [[(day[k] or 0) * DAY + clock for day, clock in dated] for k in range(3)]
    ordered = any(direction(np.diff(reading)) for reading in readings)
    secondary, distinct = names.says(table.names[column], names.SECONDARY), len(set(cells))
    return distinct == 1, not ordered, secondary, distinct < len(cells)


def _is_part(table: Table, column: int, part: str) -> bool:
    if names.without_unit(table.names[column]) not in names.DATE_PARTS[part].split("|"):
        return False
    values = np.floor([dates.part_number(str(cell)) for cell in table.sample[column]])
    valid = within_limits(part, values) if part != "year" else values >= 0
    return bool(valid.sum() > 0.9 * np.isfinite(values).sum())


def _named_parts(table: Table, free: list[int]) -> TimeColumns:
    monthly = any(_is_part(table, j, "month") for j in table.columns)
    found: TimeColumns = {}
    for part in IN_FULL if monthly else ("year", "quarter", *_PARTS_IN_ORDER[1][1:]):
        # Past the day, only neighbours count: `min` elsewhere is a minimum.
        near = [j for j in free if part not in IN_FULL[3:] or j - 1 in found.values()]
        if columns := [j for j in near if j not in found.values() and _is_part(table, j, part)]:
            found[part] = columns[0]
        if bool(columns) == (part == "quarter"):  # a quarter ends it, as does any other's absence
            break
    if [*found] == ["year"]:
        for j in table.called("period"):
            last = max(dates.part_number(str(cell)) for cell in table.sample[j])
            if table.kinds[j] is Kind.NUMBER and last in (4, 12):
                return found | {"quarter" if last == 4 else "month": j}
        for j in (j for j in table.of_kind(Kind.WORD) if j in free):
            codes = {*table.sample[j]} - {*YEARLY_MEANS}
            if len(codes) > 1 and all(parse_moment(f"2004 {code.strip()}") for code in codes):
                return {"stamp": found["year"], "period": j}
    return found if len(found) > 1 else {}


def _unnamed_parts(table: Table, free: list[int], options: Options) -> TimeColumns:
    """A year, and as few of the columns after it as put the most rows in strict order."""
    bare = [j for j in table.of_kind(Kind.NUMBER)[:-1][:8] if j in free and not table.names[j]]
    samples = {j: values for j in bare if len(values := sampled_numbers(table, j, options)) > 2}
    years = [j for j in samples if j < 3 and within_limits("year", samples[j]).all()]
    best, most, cells = TimeColumns(), 0, table.fetch(list(samples)) if years else {}
    for order in _PARTS_IN_ORDER if years else ():
        found, key = {}, np.zeros(len(table.places))
        for j, part in enumerate(order, years[0]):
            if j not in samples or not within_limits(part, samples[j]).all():
                break
            found[part], values = j, parse_numbers(table, j, cells[j], options)[0]
            # Weeks and quarters would pass for days and months, but begin again too soon.
            early = len(found) == 2 and np.ptp(key) > 0 and values.max() < 0.8 * LIMITS[part][1]
            steps = np.diff(key := key * (LIMITS[part][1] + 1) + values)
            up, down = np.sum(steps > 0), np.sum(steps < 0)
            if early or min(up, down) > 0.01 * max(up, down):
                break
            best, most = (dict(found), up + down) if up + down > most else (best, most)
    return best if len(best) > 1 else {}


def _ticks(table: Table, column: int, options: Options) -> bool:
    """Whether a column of numbers keeps an order, and is called a time or looks like one."""
    name, values = table.names[column], sampled_numbers(table, column, options)
    alone = len(table.names) < 2 or table.column_noun == "channel"
    if alone or len(values) < 3 or not direction(steps := np.diff(values)):
        return False
    units = [row[column].strip("()[]").lower() for row in table.aliases]
    if names.is_time_name(name) or {"s", "sec", "second", "seconds", "ms"} & {*units}:
        return True
    if column == 0 and len(values) > 5 and {*abs(steps)} == {1} and 1700 < min(values) < 2030:
        return True  # years, under any name
    if column == 0 and not name:
        counts_rows = values[-1] - values[0] == len(table.places) - 1 and values[0] in (0, 1)
        years = within_limits("year", np.floor(values)).all() and (steps <= 0).all()
        return bool(
            years or ((steps >= 0).all() and not counts_rows) or dates.as_calendar(values, "")
        )
    if names.says(name, names.COUNTER) and (values % 1).any() and (steps > 0).all():
        steps = np.diff(parse_numbers(table, column, table.fetch([column])[column], options)[0])
        return bool(np.ptp(steps) < 0.05 * steps[0])  # even steps, and no count of rows
    return len(values) >= 20 and len({*steps}) > 1 and dates.from_digits(values, "") is not None


def read_times(table: Table, columns: TimeColumns, cells: Fetched, options: Options) -> Times:
    first, notes = next(iter(columns.values())), list[str]()
    parts = {part: _part(table, j, cells[j]) for part, j in columns.items() if part in LIMITS}
    stamps, unit = dates.days_of(parts) if "year" in parts else cells[first], None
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
        index = index + dates.time_since(parts) if parts else index
        if "clock" in columns:
            index = _with_clock(table, columns["clock"], index, cells[columns["clock"]], notes)
        zones = _zone_names(cells[columns.get("clock", first)])
        if "zone" in columns and index.tz is None:
            zones = np.array([cell.strip() or None for cell in cells[columns["zone"]]], object)
        index = index if zones is None else _in_zone(index, zones)
    labels = [table.label(j) + f" as the {part}" * (part in LIMITS) for part, j in columns.items()]
    return index, unit, [*notes, "times from " + ", ".join(labels)]


def _with_clock(
    table: Table, column: int, days: pd.DatetimeIndex, cells: Cells, notes: list[str]
) -> pd.DatetimeIndex:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    clocks, offsets = _parse_each([*map(dates.as_clock, distinct)])[codes, 3:].T
    for row in np.flatnonzero(np.isnan(clocks)).tolist():
        if not is_missing(str(cells[row])):
            raise table.fault(row, column, cells[row], f"is not a time of day; {WITHOUT_TIMES}")
    dated, days = days.notna(), pd.DatetimeIndex(pd.Series(days).ffill())  # from a day's first row
    local = days + np.where(dated, np.nan_to_num(clocks), clocks).astype("m8[us]")
    return _with_offsets(local, clocks, offsets, notes)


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
    return np.array([dates.part_number(cell) for cell in cells])


def _from_numbers(table: Table, column: int, cells: Cells, options: Options) -> Times:
    values, _ = parse_numbers(table, column, cells, Options(decimal=options.decimal))
    if found := dates.as_calendar(values, table.names[column]):
        return found[0], None, [f"the times in {table.label(column)} are read as {found[1]}"]
    whole = (values == np.round(values)).all() and np.abs(values).max() < 2**53
    if whole and re.search("(?i)dat[eu]", table.names[column]) and 1e4 < values.min() < 1e8:
        digits = pd.Series(values).map(("{:06.0f}" if values.max() < 1e6 else "{:08.0f}").format)
        with suppress(ReadError):  # 310120 or 31012020, if only one order fits
            spelled = digits.str.replace(r"(..)(..)(.+)", r"\1/\2/\3", regex=True)
            return _from_text(table, column, spelled.to_numpy(object), options)
    units = [names.seconds_in_unit(row[column]) for row in (table.names, *table.aliases)]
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
    local = dates.from_microseconds((days[:, orders[0]] * DAY + np.nan_to_num(clocks))[codes])
    return _with_offsets(local, clocks[codes], offsets[codes], notes), None, notes


def _in_their_century(days: np.ndarray) -> np.ndarray:
    typed, known = days.astype("M8[D]"), ~np.isnan(days)
    months = typed.astype("M8[M]")
    back = dates.centuries_back(np.where(known, months.astype(int) // 12 + 1970, np.nan))
    return np.where(known, (months - 1200 * back + (typed - months)).astype(float), np.nan)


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


def _zone_names(cells: Cells) -> np.ndarray | None:
    """The name after each cell's time of day, if the cells have such."""
    if not (is_text(cells) and any(map(_AFTER_CLOCK.search, cells[spread(len(cells), 20)]))):
        return None
    return pd.Series(cells, dtype=object).str.extract(_AFTER_CLOCK)[0].to_numpy()


def _in_zone(times: pd.DatetimeIndex, zones: np.ndarray) -> pd.DatetimeIndex:
    """Under one short name the clock never changes, so such times stay as they are written."""
    found = sorted(pd.Series(zones).dropna().unique())
    if len(found) == 1 and "/" in found[0]:
        try:
            return times.tz_convert(found[0]) if times.tz else times.tz_localize(found[0], "infer")
        except Exception as error:  # each version of pandas has its own
            fault = f"the times do not fit {found[0]} ({error})"
            raise ReadError(f"{fault}; give --time none") from None
    if len(found) < 2:
        return times
    if not (pair := next((pair for pair in _ZONES if sorted(pair) == found), None)):
        raise ReadError(f"the times are in several zones, {listing(found)}; write their offsets")
    place, hours = _ZONES[pair]
    universal = times.tz_localize(None) - (60 * (hours + (zones == pair[1]))).astype("m8[m]")
    return universal.tz_localize("UTC").tz_convert(place)
