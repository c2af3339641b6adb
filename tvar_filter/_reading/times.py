"""Which columns hold the time, and the index that they make.

A zone that is written by name counts too, since it alone tells the autumn's repeated hour apart.
"""

import re
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import pandas as pd

from tvar_filter._data import dates, names
from tvar_filter._data.dates import (
    DAY,
    IN_FULL,
    LIMITS,
    SECOND,
    parse_moment,
    sampled_moments,
    within_limits,
)
from tvar_filter._data.stamps import Stamps, lacks_year, parse_each, with_offsets

from .cells import NUMERIC, Kind, is_missing, tidy
from .numbers import parse_numbers, sampled_numbers
from .options import CHOICES, Options, ReadError, listing
from .table import Cells, Fetched, Table, is_text, spread

# The column for each part: a whole `stamp`, a `clock` such as 14:30, a `period` such as M03, a
# `half` of the day (AM or PM), a `zone`, or one of LIMITS.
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
        words = {cell.strip().upper() for cell in table.sample[j]}
        if j - 1 in found.values() and (words <= _ZONE_NAMES or words <= {"AM", "PM"}):
            found["zone" if words <= _ZONE_NAMES else "half"] = j
    return found


def _date_and_clock(table: Table, options: Options, taken: list[int]) -> TimeColumns:
    dated = [j for j in table.of_kind(Kind.TIME) if not lacks_year(table.sample[j])]
    clocks = [j for j in dated if not any(m.day for m in sampled_moments(table.sample[j]))]
    free = [j for j in table.columns if j not in taken]
    if options.time is not None:
        found = {"stamp": table.find(options.time)}
    elif days := [j for j in dated if j not in clocks]:
        found = {"stamp": _own_dates(table, days, taken)}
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


def _own_dates(table: Table, days: list[int], taken: list[int]) -> int:
    """The fittest column of dates. Where tables stand side by side, that of the chosen one."""
    best, numeric = min(days, key=lambda j: _unfitness(table, j)), table.of_kind(*NUMERIC)
    stems = {j: names.plain_name(table.names[j]).rstrip(" 0123456789") for j in days}
    heads = [j for j in days if stems[j] == stems[best] and j + 1 in numeric]
    if len({tuple(table.sample[j]) for j in heads}) < 2:
        return best
    own = {max((j for j in heads if j < column), default=best) for column in taken or numeric}
    if len(own) > 1:
        advice = f"choose one with --column: {table.menu(numeric)}"
        raise ReadError(f"tables with dates of their own stand side by side; {advice}")
    return own.pop()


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
    if "half" in columns and is_text(cells[clock := columns["half"] - 1]):
        cells = cells | {clock: cells[clock] + " " + cells[columns["half"]]}
    parts = {part: _part(table, j, cells[j]) for part, j in columns.items() if part in LIMITS}
    if "year" in parts:  # a spreadsheet may have it on each year's first row alone
        parts["year"] = pd.Series(parts["year"]).ffill().to_numpy()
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
    clocks, offsets = parse_each([*map(dates.as_clock, distinct)], tidy)[codes, 3:].T
    for row in np.flatnonzero(np.isnan(clocks)).tolist():
        if not is_missing(str(cells[row])):
            raise table.fault(row, column, cells[row], f"is not a time of day; {WITHOUT_TIMES}")
    dated, days = days.notna(), pd.DatetimeIndex(pd.Series(days).ffill())  # from a day's first row
    local = days + np.where(dated, np.nan_to_num(clocks), clocks).astype("m8[us]")
    return with_offsets(local, clocks, offsets, notes)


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
    stamps = Stamps(cells, tidy)
    days, dated = stamps.days, stamps.dated

    def fault(where: np.ndarray, cause: str) -> ReadError:
        return table.fault(row := int(np.argmax(where[stamps.codes])), column, cells[row], cause)

    faulty = ~dated & np.isnan(stamps.clocks)
    faulty[faulty] = [not all(map(is_missing, cell.split())) for cell in stamps.texts[faulty]]
    if faulty.any():
        raise fault(faulty, f"is not a date or a time; {WITHOUT_TIMES}")
    if not dated.any():
        return _without_dates(stamps.clocks[stamps.codes] / SECOND, table.names[column])
    given = _ORDERS.index(options.dates) if options.dates else None
    if not (orders := stamps.orders(given)):
        failures = np.isnan(days) & dated[:, None]
        k = failures.sum(0).argmin() if given is None else given
        raise fault(failures[:, k], f"is not a {_ORDERS[k]} date like the others; {WITHOUT_TIMES}")
    if len(orders) > 1:
        differ = dated & (days[:, orders[0]] != days[:, orders[1]])
        advice = " or ".join(f"--dates {_ORDERS[k]}" for k in orders[:2])
        raise fault(differ, f"could have the day or the month first; give {advice}")
    notes = [] if (days[dated] == days[dated, :1]).all() else [f"dates are {_ORDERS[orders[0]]}"]
    return _unswapped(stamps.times(orders[0], notes), cells, orders[0], notes), None, notes


def _unswapped(times: pd.Index, cells: Cells, order: int, notes: list[str]) -> pd.Index:
    """A spreadsheet set for another country swaps day and month, and leaves the rest as text."""
    if _is_ordered(times) or not any(cell[4:5] == "-" for cell in cells):
        return times
    turned = [re.sub(r"^(\d{4})-(\d\d)-(\d\d)", r"\1-\3-\2", cell) for cell in cells]
    other = Stamps(np.array(turned, object), tidy).times(order, [])
    if other.isna().sum() > times.isna().sum() or not _is_ordered(other):
        return times
    notes.append("the dates that a spreadsheet had converted get their day and month back")
    return other


def _is_ordered(times: pd.Index) -> bool:
    return times.dropna().is_monotonic_increasing or times.dropna().is_monotonic_decreasing


def _without_dates(seconds: np.ndarray, name: str) -> Times:
    """Times of day, which begin again at midnight; or else the time that has passed."""
    if names.says(name, r"(?<!h )\bm(m|in) s(s|ec)\b"):
        return pd.Index(seconds / 60), 1, []
    if np.nanmax(seconds) > 86_400:
        return pd.Index(seconds), 1, []
    steps = np.nan_to_num(np.diff(seconds, prepend=seconds[0]))
    midnights = np.cumsum((steps < -43_200).astype(int) - (steps > 43_200))
    index = pd.Index(seconds + 86_400 * (midnights - midnights.min()))
    return index, 1, ["times of day have no date, and are given in seconds from midnight"]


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
