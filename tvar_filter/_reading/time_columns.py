"""Which columns hold the time."""

import re

import numpy as np

from tvar_filter._data import names

from . import zones
from .calendar import IN_FULL, LIMITS, as_calendar, from_digits, within_limits
from .cells import Kind
from .dates import DAY, MONTH_AND_YEAR, as_clock, parse_moment, part_number, sampled_moments
from .numbers import parse_numbers, sampled_numbers
from .options import Options
from .table import Cells, Table, is_text

# The column for each part: a whole `stamp`, a `clock` such as 14:30, a `period` such as M03, a
# `zone`, or one of calendar.LIMITS.
TimeColumns = dict[str, int]

YEARLY_MEANS = ["M13", "Q05", "S03"]  # as statistical offices code them
_CLOCK_NAME = "time|uhrzeit|zeit|heure|h?ora|hhmm(ss)?|hour( ending)?|hr|hh|he|"
_ORDERS = (IN_FULL, ("year", "day of year", *IN_FULL[3:]), ("year", "day of year", "hhmm"))


def find_time_columns(table: Table, options: Options, taken: list[int]) -> TimeColumns:
    if options.time == "none":
        return {}
    found = _date_and_clock(table, options, taken)
    for j in table.of_kind(Kind.WORD) if found else ():
        if j - 1 in found.values() and {cell.strip() for cell in table.sample[j]} <= zones.NAMES:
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
    cells = table.sample[column]
    if table.kinds[column] is Kind.NUMBER and len(
        values := sampled_numbers(table, column, options)
    ):
        cells = found[0] if (found := as_calendar(values, table.names[column])) else cells
    moments = sampled_moments(cells)
    return bool(moments) and all(m.day and not m.clock for m in moments)


def direction(steps: np.ndarray) -> int:
    """1 if times mostly rise, -1 if they mostly fall, and 0 if they do neither."""
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return 1 if up > 5 * down else -1 if down > 5 * up else 0


def _lacks_year(cells: Cells) -> bool:
    """In `Jan 24, Jan 25`, the numbers are days; in `Jan 24, Feb 24`, years."""
    found = [MONTH_AND_YEAR.fullmatch(str(cell).strip()) for cell in cells[:2]]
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
        moments = [parse_moment(as_clock(cell)) for cell in cells]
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
    values = np.floor([part_number(str(cell)) for cell in table.sample[column]])
    valid = within_limits(part, values) if part != "year" else values >= 0
    return bool(valid.sum() > 0.9 * np.isfinite(values).sum())


def _named_parts(table: Table, free: list[int]) -> TimeColumns:
    monthly = any(_is_part(table, j, "month") for j in table.columns)
    found: TimeColumns = {}
    for part in IN_FULL if monthly else ("year", "quarter", *_ORDERS[1][1:]):
        # Past the day, only neighbours count: `min` elsewhere is a minimum.
        near = [j for j in free if part not in IN_FULL[3:] or j - 1 in found.values()]
        if columns := [j for j in near if j not in found.values() and _is_part(table, j, part)]:
            found[part] = columns[0]
        if bool(columns) == (part == "quarter"):  # a quarter ends it, as does any other's absence
            break
    if [*found] == ["year"]:
        for j in table.called("period"):
            last = max(part_number(str(cell)) for cell in table.sample[j])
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
    for order in _ORDERS if years else ():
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
        return bool(years or ((steps >= 0).all() and not counts_rows) or as_calendar(values, ""))
    if names.says(name, names.COUNTER) and (values % 1).any() and (steps > 0).all():
        steps = np.diff(parse_numbers(table, column, table.fetch([column])[column], options)[0])
        return bool(np.ptp(steps) < 0.05 * steps[0])  # even steps, and no count of rows
    return len(values) >= 20 and len({*steps}) > 1 and from_digits(values, "") is not None
