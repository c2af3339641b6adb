"""Which columns hold the time."""

import re

import numpy as np

from tvar_filter._data import names

from .calendar import IN_FULL, LIMITS, as_calendar, from_digits, within_limits
from .cells import Kind
from .dates import DAY, MONTH_AND_YEAR, part_number, sampled_moments
from .numbers import parse_numbers, sampled_numbers
from .options import Options
from .table import Cells, Table, is_text

# The column for each part: a whole `stamp`, a `clock` such as 14:30, or one of calendar.LIMITS.
TimeColumns = dict[str, int]

_CLOCK_NAME = "time|uhrzeit|zeit|hhmm(ss)?|hour( ending)?|hr|hh|he|"
_ORDERS = (IN_FULL, ("year", "day of year", *IN_FULL[3:]), ("year", "day of year", "hhmm"))


def find_time_columns(table: Table, options: Options, taken: list[int]) -> TimeColumns:
    if options.time == "none":
        return {}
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
    if last is None or {"hour", "hhmm"} & found.keys():
        return found
    moments = sampled_moments(table.sample[last]) if is_text(table.sample[last]) else []
    if "stamp" not in found or (moments and all(m.day and not m.clock for m in moments)):
        for j in sorted({*free} - {*found.values()}, key=lambda j: (abs(j - last), -j)):
            if part := "clock" if j in clocks else _numeric_clock(table, j, last):
                minutes = part == "hour" and j + 1 in free and _is_part(table, j + 1, "minute")
                return found | {part: j} | ({"minute": j + 1} if minutes else {})
    return found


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
    if not re.fullmatch(_CLOCK_NAME, name := names.without_unit(table.names[column])):
        return None
    padded = all(re.fullmatch(r"[012]\d[0-5]\d([0-5]\d)?", cell) for cell in cells)
    part = ("hour", "hhmm", "hhmmss")[min(2, (max(map(len, cells)) - 1) // 2)]
    valid = all(c.isdecimal() and int(c) <= LIMITS[part][1] and int(c) % 100 < 60 for c in cells)
    signs = padded + (len(set(first)) < len(first)) + bool(name)  # zeros, days repeat, a name
    return part if valid and signs >= 2 else None


def _unfitness(table: Table, column: int) -> tuple[bool, bool, bool]:
    """Orders the columns of dates: one that changes, keeps an order and is the event's own."""
    cells = table.sample[column]
    dated = [(m.day, m.clock or 0) for m in sampled_moments(cells) if m.day]
    readings = [[(day[k] or 0) * DAY + clock for day, clock in dated] for k in range(3)]
    ordered = any(direction(np.diff(reading)) for reading in readings)
    return len(set(cells)) == 1, not ordered, names.says(table.names[column], names.SECONDARY)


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
    if column == 0 and not name:
        counts_rows = values[-1] - values[0] == len(table.places) - 1 and values[0] in (0, 1)
        years = within_limits("year", np.floor(values)).all() and (steps <= 0).all()
        return bool(years or ((steps >= 0).all() and not counts_rows) or as_calendar(values, ""))
    if names.says(name, names.COUNTER) and (values % 1).any() and (steps > 0).all():
        steps = np.diff(parse_numbers(table, column, table.fetch([column])[column], options)[0])
        return bool(np.ptp(steps) < 0.05 * steps[0])  # even steps, and no count of rows
    return len(values) >= 20 and len({*steps}) > 1 and from_digits(values, "") is not None
