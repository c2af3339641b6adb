"""Which columns and which rows."""

import operator
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .cells import NUMERIC, Kind, tidy
from .names import is_counter_name
from .numbers import parse_numbers, read_number
from .options import Options, ReadError, listing, quoted
from .table import Cells, Table, is_text
from .time_columns import sampled_numbers

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Condition(NamedTuple):
    column: int
    relation: str
    value: str


def value_columns(table: Table, times: list[int], options: Options) -> list[int]:
    """The columns that could be a series: numbers that are neither the time nor a row count."""
    free = [j for j in range(len(table.names)) if j not in times]
    numeric = [j for j in free if table.kinds[j] in NUMERIC]
    # A column that is mostly empty or mostly faulty is read all the same, to say what is wrong.
    found = numeric or [j for j in free if table.kinds[j] is Kind.MISSING and table.names[j]]
    if not found and len(free) == 1 and table.kinds[free[0]] is not Kind.TIME:
        return free
    if not found:
        raise ReadError(
            f"no column holds numbers; the columns are: {table.menu(range(len(table.names)))}"
        )
    return [j for j in found if not _counts_rows(table, j, options)] or found


def only_value_column(table: Table, times: list[int], options: Options) -> int:
    found = value_columns(table, times, options)
    if len(found) > 1 and table.column_noun == "channel":
        first, *others = table.fetch(found).values()
        if all(np.array_equal(first, other) for other in others):
            table.notes.append("all channels are the same")
            return found[0]
        raise ReadError(f"the sound has {len(found)} channels; choose one with --channel")
    varying = [j for j in found if len(set(table.sample[j])) > 1]
    if len(varying) == 1 < len(found):
        rest = table.fetch([j for j in found if j not in varying])
        if all(len(set(cells)) == 1 for cells in rest.values()):
            return varying[0]
    if len(found) > 1:
        raise ReadError(
            f"several columns hold numbers; choose one with --column: {table.menu(found)}"
        )
    return found[0]


def _counts_rows(table: Table, column: int, options: Options) -> bool:
    name = table.names[column]
    if not is_counter_name(name) or (column and not name) or table.column_noun == "channel":
        return False
    values = sampled_numbers(table, column, options)
    steps = np.diff(values)
    return len(values) > 2 and bool((steps > 0).all() or ((steps < 0) & (steps % 1 == 0)).all())


def parse_condition(table: Table, text: str) -> Condition:
    found = re.fullmatch(r"\s*(.+?)\s*(==|!=|<=|>=|=|<|>)\s*(.*?)\s*", text)
    if found is None:
        raise ReadError(f"--where takes a condition such as type=eq or depth<10, not {text!r}")
    return Condition(table.find(found[1]), found[2], found[3])


def meets(table: Table, condition: Condition, cells: Cells, options: Options) -> np.ndarray:
    """Which rows meet a condition: numbers by value, text in any letter case."""
    column, relation, value = condition
    choices = [value, *value.split("|")]
    numbers = [number for text in choices if (number := read_number(text)) is not None]
    if relation in _ORDERINGS or (numbers and table.kinds[column] in NUMERIC):
        if not numbers:
            raise ReadError(f"--where compares {quoted(value)} by size, but it is not a number")
        values, _ = parse_numbers(table, column, cells, Options(decimal=options.decimal))
        if cells.dtype == np.float32:
            numbers = [float(np.float32(number)) for number in numbers]
        if relation in _ORDERINGS:
            return _ORDERINGS[relation](values, numbers[0])
        equal = np.isin(values, numbers)
    else:
        codes, distinct = pd.factorize(cells if is_text(cells) else cells.astype(str))
        wanted = {tidy(text).casefold() for text in choices}
        equal = np.array([tidy(cell).casefold() in wanted for cell in distinct])[codes]
        if not equal.any():
            message = (
                f"no row has {quoted(value)} in {table.label(column)}, which holds "
                + listing(list(distinct))
            )
            if relation != "!=":
                raise ReadError(message)
            table.notes.append(message)
    return ~equal if relation == "!=" else equal


def row_span(rows: str | tuple[int | None, int | None], count: int) -> slice:
    """`FIRST:LAST`, counted from 1 with both ends included, as a slice."""
    text = rows if isinstance(rows, str) else ":".join("" if n is None else str(n) for n in rows)
    found = re.fullmatch(r"\s*(\d*)\s*[:-]\s*(\d*)\s*", text)
    first, last = (int(found[1] or 1), int(found[2] or count)) if found else (0, 0)
    if first > count:
        raise ReadError(f"--rows begins at {first:,}, but the file has {count:,} rows")
    if not 1 <= first <= last:
        raise ReadError(f"--rows takes FIRST:LAST, counted from 1, such as 1:5000, not {text!r}")
    return slice(first - 1, last)


def within_times(index: pd.Index | None, start: Any, end: Any) -> np.ndarray:
    """Which times lie from `start` to `end`. An end such as 2020-03 includes the whole month."""
    if index is None:
        raise ReadError("--start and --end need times, and the file has none; use --rows")
    inside = np.ones(len(index), dtype=bool)
    if start is not None:
        inside &= index >= _bound(index, start, "start")
    if end is not None:
        inside &= index <= _bound(index, end, "end")
    return inside


def _bound(index: pd.Index, value: Any, side: str) -> Any:
    dated = isinstance(index, pd.DatetimeIndex)
    try:
        if not dated:
            return float(value)
        text = str(value).strip()
        if not re.match(r"\d{4}(?!\d)|\d{8}", text):
            raise ValueError  # any other spelling could have day and month either way
        moment = pd.Timestamp(text)
        if side == "end" and ":" not in text:
            moment = pd.Period(text).end_time.floor("us")
    except (ValueError, TypeError):
        expected = "a date such as 2020-03-31 or '2020-03-31 14:00'" if dated else "a number"
        raise ReadError(f"--{side} must be {expected} for this file, not {quoted(value)}") from None
    if moment.tz is None:
        return moment.tz_localize(index.tz, ambiguous=True, nonexistent="shift_forward")
    return moment.tz_convert(index.tz)
