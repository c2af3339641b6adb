"""What the user asked for: which columns, which rows, and in what transform."""

import operator
import re
from itertools import product

import numpy as np
import pandas as pd

from tvar_filter._data.dates import part_number
from tvar_filter._data.names import COUNTER, says
from tvar_filter._data.times import shown

from .cells import NUMERIC, Kind, kind_of, tidy
from .numbers import parse_numbers, sampled_numbers, typed_numbers
from .options import Bound, Options, ReadError, RowSpan, Wanted, listing, quoted
from .table import WRAPPED, Cells, Table, is_text

Condition = tuple[int, str, str]  # a column, a relation and a value

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def named_columns(table: Table, columns: Wanted, every: bool) -> list[int]:
    texts = [str(column).strip() for column in columns]
    if not (every or (texts and all(map(table.called, texts)))) and (times := _across(table)):
        advice = "transpose the table, to have one row for each time"
        raise ReadError(f"times run across the columns ({times}): the series are rows; {advice}")
    for text, row in product(filter(str.isdecimal, texts), (table.names, *table.aliases)):
        if text in row and (j := row.index(text)) != table.find(text):
            table.notes.append(f"{text} is taken as a position; column {j + 1} has that name")
    return list(dict.fromkeys(map(table.find, texts)))


def _across(table: Table) -> str | None:
    """The span of a header of years, dates or months."""
    for names in (table.names, *table.aliases) if Kind.TIME not in table.kinds else ():
        times = [n for n in names if re.match(r"[XY]?(19|20)\d\d\b", n) or kind_of(n) is Kind.TIME]
        times = times or [name for name in names if name.isalpha() and part_number(name) > 0]
        if len(times) >= max(5, len(names) / 2):
            return f"{quoted(times[0])} to {quoted(times[-1])}"
    annual = all(re.fullmatch(r"(1[789]|20)\d\d", str(cell)) for cell in table.sample[0][:9])
    return "twelve months" if annual and table.names in ([""] * 13, [""] * 14) else None


def value_columns(table: Table, spent: list[int], options: Options, every: bool) -> list[int]:
    """The only column, or `every` one, of numbers that are neither the time nor a row count."""
    free = [j for j in table.columns if j not in spent]
    found = [j for j in free if table.kinds[j] in NUMERIC]
    # A column that is mostly empty or mostly faulty is read all the same, to say what is wrong.
    found = found or [j for j in free if table.kinds[j] is Kind.MISSING and table.names[j]]
    if not found and (len(free) != 1 or table.kinds[free[0]] is Kind.TIME):
        raise ReadError(f"no column holds numbers; the columns are: {table.menu(table.columns)}")
    found = [j for j in found if not _counts_rows(table, j, options)] or found or free
    if every or len(found) == 1:
        return found
    if table.column_noun == "channel":
        first, *others = table.fetch(found).values()
        if not all(np.array_equal(first, other) for other in others):
            raise ReadError(f"there are {len(found)} channels; give --channel: {table.menu(found)}")
        table.notes.append("all channels are the same")
        return found[:1]
    if len(varying := [j for j in found if len(set(table.sample[j])) > 1]) == 1:
        rest = table.fetch([j for j in found if j not in varying])
        if all(len(pd.unique(cells)) == 1 for cells in rest.values()):
            return varying
    message = f"several columns hold numbers; choose one with --column: {table.menu(found)}"
    if table.place_noun == "line" and table.names == [""] * len(found):
        message = f"if each line continues one series, give --column {WRAPPED}; if {message}"
    raise ReadError(message)


def _counts_rows(table: Table, column: int, options: Options) -> bool:
    counter = says(name, COUNTER) if (name := table.names[column]) else column == 0
    if not counter or table.column_noun == "channel":
        return False
    steps = np.diff(sampled_numbers(table, column, options))
    return len(steps) > 1 and bool((steps > 0).all() or ((steps < 0) & (steps % 1 == 0)).all())


def parse_condition(table: Table, text: str) -> Condition:
    if not (found := re.fullmatch(r"\s*(.+?)\s*(==|!=|<=|>=|=|<|>)\s*(.*?)\s*", text)):
        raise ReadError(f"--where takes a condition such as type=eq or depth<10, not {text!r}")
    return table.find(found[1]), found[2], found[3]


def meets(table: Table, condition: Condition, cells: Cells, options: Options) -> np.ndarray:
    """Which rows meet a condition: numbers by value, text in any letter case."""
    column, relation, value = condition
    numbers = typed_numbers(choices := [value, *value.split("|")], cells)
    if relation in _ORDERINGS and not len(numbers):
        raise ReadError(f"--where compares {quoted(value)} by size, but it is not a number")
    labels = any(re.fullmatch(r"#\d+", str(cell)) for cell in table.sample[column])
    numeric = table.kinds[column] in NUMERIC and not labels
    if relation in _ORDERINGS or (len(numbers) and numeric):
        values, _ = parse_numbers(table, column, cells, Options(decimal=options.decimal))
        if relation in _ORDERINGS:
            return _ORDERINGS[relation](values, numbers[0])
        return np.isin(values, numbers, invert=relation == "!=")
    codes, distinct = pd.factorize(cells if is_text(cells) else cells.astype(str))
    wanted = {tidy(text).casefold() for text in choices}
    if not (equal := np.array([tidy(cell).casefold() in wanted for cell in distinct])).any():
        holds = f"{table.label(column)}, which holds {listing(list(distinct))}"
        table.notes.append(f"no row has {quoted(value)} in {holds}")
        if relation != "!=":
            raise ReadError(table.notes[-1])
    return equal[codes] != (relation == "!=")


def row_span(rows: RowSpan, count: int) -> slice:
    """`FIRST:LAST`, counted from 1 with both ends included, as a slice."""
    text = rows if isinstance(rows, str) else ":".join("" if n is None else str(n) for n in rows)
    found = re.fullmatch(r"\s*(\d*)\s*[:-]\s*(\d*)\s*", text)
    first, last = (int(found[1] or 1), int(found[2] or count)) if found else (0, 0)
    if first > count:
        raise ReadError(f"--rows begins at {first:,}, but the file has {count:,} rows")
    if not 1 <= first <= last:
        raise ReadError(f"--rows takes FIRST:LAST, counted from 1, such as 1:5000, not {text!r}")
    return slice(first - 1, last)


def within_times(index: pd.Index | None, start: Bound | None, end: Bound | None) -> np.ndarray:
    """Which times lie from `start` to `end`. An end such as 2020-03 includes the whole month."""
    if index is None:
        raise ReadError("--start and --end need times, and the file has none; use --rows")
    inside = index >= (index.min() if start is None else _bound(index, start, "start"))
    inside &= index <= (index.max() if end is None else _bound(index, end, "end"))
    if not inside.any():
        span = f"{shown(index.min())} to {shown(index.max())}"
        raise ReadError(f"no row is in that span; the times run from {span}")
    return inside


def _bound(index: pd.Index, value: Bound, side: str) -> float | pd.Timestamp:
    dated, text = isinstance(index, pd.DatetimeIndex), str(value).strip()
    try:
        if not dated:
            return float(text)
        if not re.match(r"\d{4}(?!\d)|\d{8}", text):
            raise ValueError  # any other spelling could have day and month either way
        period = side == "end" and ":" not in text
        moment = pd.Period(text).end_time.floor("us") if period else pd.Timestamp(text)
    except (ValueError, TypeError):
        expected = "a date such as 2020-03-31 or '2020-03-31 14:00'" if dated else "a number"
        raise ReadError(f"--{side} must be {expected} for this file, not {quoted(value)}") from None
    if moment.tz is None:
        return moment.tz_localize(index.tz, ambiguous=True, nonexistent="shift_forward")
    return moment.tz_convert(index.tz)
