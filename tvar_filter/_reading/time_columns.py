"""Which columns hold the time."""

import re

import numpy as np

from . import names
from .cells import Kind
from .dates import DAY, MONTH_AND_YEAR, Day, Moment, parse_moment
from .numbers import parse_numbers
from .options import Options, ReadError
from .serials import as_calendar
from .table import Cells, Table, is_text, plain_name


def find_time_columns(table: Table, options: Options, taken: list[int]) -> list[int]:
    """No column, one, a date and a time of day, or a year, a month, a day and so on."""
    if options.time == "none":
        return []
    dated = [j for j, kind in enumerate(table.kinds) if kind is Kind.TIME]
    dated = [j for j in dated if not _lacks_year(table.sample[j])]
    clocks = [j for j in dated if _is_clock(table.sample[j])]
    if options.time is not None:
        column = table.find(options.time)
    elif days := [j for j in dated if j not in clocks]:
        column = min(days, key=lambda j: _unfitness(table, j))
    elif parts := date_parts(table, taken):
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


def sampled_moments(cells: Cells) -> list[Moment]:
    return [moment for cell in cells[:: len(cells) // 60 + 1] if (moment := parse_moment(cell))]


def _lacks_year(cells: Cells) -> bool:
    """In `Jan 24, Jan 25`, the numbers are days; in `Jan 24, Feb 24`, years."""
    found = [MONTH_AND_YEAR.fullmatch(str(cell).strip()) for cell in cells[:2]]
    return all(found) and len({match[1] for match in found if match}) == 1


def _is_clock(cells: Cells) -> bool:
    return is_text(cells) and all(moment.day is None for moment in sampled_moments(cells))


def _is_whole_days(cells: Cells) -> bool:
    if not is_text(cells):
        return False
    moments = sampled_moments(cells)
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
        dated = [moment for moment in sampled_moments(cells) if moment.day]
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


def date_parts(table: Table, taken: list[int]) -> list[int]:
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
        years = values.min() >= 1700 and values.max() <= 2100 and (steps <= 0).all()
        if (
            named
            or years
            or ((steps >= 0).all() and not counts_rows)
            or as_calendar(values, "") is not None
        ):
            found.append(j)
    return sorted(found, key=lambda j: names.is_secondary_time(table.names[j]))
