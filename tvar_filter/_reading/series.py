"""From a table to series: choose the columns and rows, read the values, say what was done."""

import copy
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tvar_filter._base.errors import DataError
from tvar_filter._data.names import is_time_name
from tvar_filter._data.timeline import Timeline, is_even
from tvar_filter._data.times import in_order, shown, ticks, times_of
from tvar_filter._data.transforms import TRANSFORMED, note, transform

from . import selection
from .cells import NUMERIC, Kind, kind_of
from .numbers import parse_numbers, suspects, take_out_marks
from .options import Bound, Options, ReadError, RowSpan, Wanted, counted, in_python_terms, quoted
from .sources import Source, open_table, source_name
from .table import Rows, Table, take
from .times import WITHOUT_TIMES, YEARLY_MEANS, Times, direction, find_time_columns, read_times

_PHYSICAL = r"(?i)wind|spd|speed|\bws|gu?st|temp|pres|humid|flow|discharge|height|wvht|depth|m/s"
_ENOUGH = 50_000  # uneven times, to tell their rhythm by
_DURATIONS = (("d", 86_400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3), ("µs", 1e-6))


def read_series(
    source: Source,
    column: str | int | None = None,
    *,
    channel: int | None = None,
    time: str | int | None = None,
    sheet: str | int | None = None,
    rows: RowSpan | None = None,
    start: Bound | None = None,
    end: Bound | None = None,
    where: str | Sequence[str] = (),
    missing: str | float | Sequence[str | float] = (),
    missing_rows: str = "gap",
    empty_lines: str | None = None,
    transform: str | None = None,
    rate: float | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    separator: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Read one series from a file of text, a workbook, a file of arrays, sound or a seismogram.

    The result has NaN where a value is missing, and is indexed by the file's times, or by rows
    counted from 1. `attrs["description"]` says what was understood, and `attrs["rate"]` is the
    sampling rate in hertz where it is known. What is ambiguous or faulty raises a ValueError
    that names the place and the argument that settles it.

    source: a path, an open file, or "-" for standard input.
    column, channel: a name in any letter case, or a position counted from 1.
    time: the column of times, or "none"; or give `rate`, in hertz.
    sheet: a workbook's sheet, or a dataset or group among arrays.
    rows, start, end: (first, last) counted from 1, or a span of times; both ends are included.
    where: conditions on other columns, such as "type=eq" or "depth<10".
    missing, missing_rows: further marks, or "none" to keep a number such as -999; "gap" keeps
        the rows without a value, and "skip" drops them.
    empty_lines: whether those among values without times are each a "gap", or to "skip".
    transform: "diff", "log" or "log-return", from the previous value that is present.
    decimal, dates, separator, header, encoding: for what the file leaves open: "." or ",";
        "day-first", "month-first" or "year-first"; a character, "tab", "space" or "none"; the
        line of the names, or 0; a codec's name.
    """
    given = {name: value for name, value in locals().items() if hasattr(Options, name)}
    if column is not None and channel is not None:
        raise ValueError("give column or channel, not both")
    marks = [missing] if isinstance(missing, str | int | float) else missing
    given |= {"where": [where] if isinstance(where, str) else where, "missing": [*map(str, marks)]}
    try:
        reader = Reader(source, Options(**given), [c for c in (column, channel) if c is not None])
        reading = reader.read(reader.columns[0])
    except ReadError as error:
        raise ReadError(in_python_terms(str(error))) from None
    reading.series.attrs["description"] = in_python_terms(reading.describe())
    reading.series.attrs |= {"doubt": in_python_terms(reading.doubt)} if reading.doubt else {}
    if transform:
        reading.series.attrs["transform"] = note(transform, reading.series, reading.original)
    return reading.series


@dataclass
class Reading:
    """A series, and what was understood of it."""

    series: pd.Series  # indexed by `time`, by `seconds`, or by `row` counted from 1
    original: pd.Series  # before any transform
    file: str
    column: int  # counted from 1
    name: str  # the column's, or "" if the file gives none
    label: str
    missing: int
    rate: float | None
    notes: list[str]
    beside: pd.DataFrame | None = None  # further columns on the same rows, not transformed
    future: pd.DataFrame | None = None  # those columns on the rows that a forecast is for
    doubt: str = ""  # a question to be answered before the rows are taken as steps of a cycle

    def describe(self) -> str:
        start, end = _span(self.series.index)
        head = f"{self.label}, {counted(len(self.series), 'row')}, {self.missing:,} missing"
        head += f", from {start} to {end}" if start else ""
        return "\n  ".join([f"{self.file}: {head}", *self.notes])

    def to_dict(self) -> dict[str, object]:
        start, end = _span(self.series.index)
        which = {"file": self.file, "column": self.column, "name": self.series.name}
        size = {"rows": len(self.series), "missing": self.missing, "start": start, "end": end}
        return {**which, **size, "rate": self.rate, "notes": self.notes}


class Reader:
    """One file, opened for some of its columns: those named, the only one, or `every` one."""

    def __init__(
        self,
        source: Source,
        options: Options,
        columns: Wanted = (),
        every: bool = False,
        beside: Wanted = (),
        by: str | int | None = None,
    ) -> None:
        self.file, self.options = source_name(source), options
        with self._named_errors():
            self.table = table = open_table(source, options, columns)
            self.columns = selection.named_columns(table, columns, every)
            self.beside = [table.find(column) for column in beside]
            self.by = [] if by is None else [table.find(by)]
            others = self.beside + self.by
            self.time_columns = find_time_columns(table, options, self.columns + others)
            spent = [*self.time_columns.values(), *others]
            if every or not columns:
                self.columns = selection.value_columns(table, spent, options, every)
            conditions = [selection.parse_condition(table, text) for text in options.where]
            self.cells = table.fetch(sorted({*self.columns, *spent, *(c[0] for c in conditions)}))
            self.given_rate = options.rate or table.rate
            if table.declared and not (self.given_rate or self.time_columns or options.time):
                self.given_rate = table.declared[0]
                table.notes.append(f"the rate is from {table.declared[1]}")
            self.times, self.unit, self.notes = self._times()
            self.rows = self._selected(conditions)

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except (ReadError, DataError) as error:
            raise ReadError(f"{self.file}: {' '.join(str(error).splitlines())}") from None

    def _times(self) -> Times:
        """The times of all rows: from their columns, from a rate, or None."""
        table, options = self.table, self.options
        if self.time_columns:
            return read_times(table, self.time_columns, self.cells, options)
        if rate := self.given_rate:
            seconds = np.arange(len(table.places), dtype=float)
            note = f"{rate:g} samples a second; times are in seconds"
            return pd.Index(np.divide(seconds, rate, out=seconds), copy=False), 1, [note]
        odd = [table.label(j) for j in table.columns if is_time_name(table.names[j])]
        why = f" ({odd[0]} is not understood as such)" if odd else ""
        note = f"no times were found{why}; give --time or --rate, if the file has them"
        return None, None, [note] if options.time is None else []

    def _selected(self, conditions: list[selection.Condition]) -> Rows:
        options, count = self.options, len(self.table.places)
        rows: Rows = range(count)
        masks = [selection.meets(self.table, c, self.cells[c[0]], options) for c in conditions]
        if "period" in self.time_columns:
            codes = self.cells[self.time_columns["period"]]
            if (means := np.isin(codes, YEARLY_MEANS)).any():
                self.notes.append(f"left out the yearly means, {codes[means][0]}")
                masks.append(~means)
        if options.rows is not None:  # they count from the oldest
            newest_first = self.time_columns and direction(np.diff(ticks(self.times))) < 0
            rows = rows[:: -1 if newest_first else 1][selection.row_span(options.rows, count)]
        if options.start is not None or options.end is not None:
            masks.append(selection.within_times(self.times, options.start, options.end))
        if masks and not len(rows := _listed(rows)[take(np.all(masks, axis=0), rows)]):
            raise ReadError("no row meets all of --rows, --start, --end and --where")
        self.notes += [f"chose {len(rows):,} of {counted(count, 'row')}"] * (len(rows) < count)
        return rows

    def _index(self, rows: Rows) -> pd.Index:
        name = "row" if self.times is None else "seconds" if self.unit == 1 else "time"
        times = _listed(rows) + 1 if self.times is None else take(self.times, rows)
        return pd.Index(times, name=name, copy=False)

    def _in_order(
        self, values: np.ndarray, rows: Rows, notes: list[str]
    ) -> tuple[np.ndarray, Rows]:
        """The values and their rows in the order of their times, and each once."""
        index = self._index(rows)
        timed: np.ndarray | slice = slice(None)
        if index.hasnans:
            if (lost := index.isna() & ~np.isnan(values)).any():
                place = self.table.place(rows[int(lost.argmax())])
                raise ReadError(f"{place} has a value but no time; {WITHOUT_TIMES}")
            timed = np.flatnonzero(index.notna())
        try:
            order = in_order(index[timed], times_of(index[timed]), values[timed])
        except DataError as error:
            ways = f"{_one_series(self.table)}, or give --by, or --time none"
            raise ReadError(f"{str(error).partition(';')[0]}; {ways}") from None
        if isinstance(order, slice) and not (order.step or index.hasnans):
            return values, rows
        taken = np.arange(len(index))[timed][order]
        # Numbers were taken for times because they run in order, which sorting must not undo.
        torn = np.count_nonzero(abs(np.diff(np.argsort(taken))) > 1) > 0.7 * len(taken)
        if torn and index.dtype.kind != "M" and self.options.time is None:
            label = self.table.label(next(iter(self.time_columns.values())))
            advice = "give --time none for the rows as they stand, or that column to sort by it"
            raise ReadError(f"the numbers in {label} go back again and again; {advice}")
        notes += ["the rows are put in time order"] * bool((np.diff(taken) < 0).any())
        if left := len(index) - len(taken):
            notes.append(f"left out {counted(left, 'row')}, repeated or empty")
        return values[taken], _listed(rows)[taken]

    def groups(self) -> Iterator[tuple[str, "Reader"]]:
        """Each label in the column `by`, as they first come, with a reader of its rows alone."""
        rows = np.sort(_listed(self.rows))
        labels = pd.Series(self.cells[self.by[0]][rows]).astype(str).fillna("").str.strip()
        for label, chosen in labels.groupby(labels, sort=False).indices.items():
            part = copy.copy(self)
            part.notes, part.rows = [], rows[chosen]
            yield label, part

    def _values(self, column: int, rows: Rows) -> tuple[np.ndarray, list[str]]:
        values, notes = parse_numbers(self.table, column, self.cells[column], self.options, rows)
        if self.table.column_noun == "channel" or self.options.keeps_marks:
            return values, notes
        return values, notes + take_out_marks(values)

    def read(self, column: int) -> Reading:
        table, options, rows, rate = self.table, self.options, self.rows, self.given_rate
        label = table.label(column)
        with self._named_errors():
            values, notes = self._values(column, rows)
            if not self.time_columns and table.separator is not None and _is_total(values):
                notes.append(f"left out {table.place(rows[-1])}, which is the sum of the rest")
                values, rows = values[:-1], rows[:-1]
            if np.isnan(values).all():
                raise ReadError(f"{label} has no values: all {len(rows):,} are missing")
            if self.time_columns:
                values, rows = self._in_order(values, rows, notes)
            missing = int(np.count_nonzero(absent := np.isnan(values)))
            if not (sampled := table.column_noun == "channel"):
                notes += _hints(table, column, values[~absent] if missing else values, options)
            if options.missing_rows == "skip" and missing:
                notes.append(f"skipped {counted(missing, 'row')} with no value")
                values, rows, missing = values[~absent], _listed(rows)[~absent], 0
            index = self._index(rows)
            if self.time_columns and len(index) > 1:
                own, steps = _describe_steps(index, self.unit)
                timed = self.unit or index.dtype.kind == "M"  # the times then outrank an attribute
                rate, notes = options.rate or (own if timed else rate), [steps, *notes]
            name = table.names[column] or ("amplitude" if sampled else "value")
            series = original = pd.Series(values, index, name=name, copy=False)
            if how := options.transform:

                def place(i: int) -> str:
                    when = f" ({shown(index[i])})" if self.time_columns else ""
                    return table.place(rows[i]) + when

                name = f"{TRANSFORMED[how]} {name}"
                series = pd.Series(transform(values, how, place), index, name=name, copy=False)
                notes.append(f"transform: {how}")
            others = {j: self._values(j, rows) for j in self.beside}
        notes += [f"{table.label(j)}: {note}" for j in others for note in others[j][1]]
        beside = {table.names[j] or str(j + 1): found[0] for j, found in others.items()}
        series.attrs |= {"rate": rate} if rate else {}
        notes = list(dict.fromkeys(table.notes + self.notes + notes))
        which = self.file, column + 1, table.names[column], label
        reading = Reading(series, original, *which, missing, rate, notes)
        if not (self.time_columns or options.empty_lines or options.missing_rows == "skip"):
            reading.doubt = table.doubt and f"{self.file}: {table.doubt}"
        return replace(reading, beside=pd.DataFrame(beside, index)) if beside else reading


def _listed(rows: Rows) -> np.ndarray:
    return np.arange(rows.start, rows.stop, rows.step) if isinstance(rows, range) else rows


def _span(index: pd.Index) -> tuple[str | None, str | None]:
    return (None, None) if index.name == "row" else (shown(index.min()), shown(index.max()))


def _describe_steps(index: pd.Index, unit: float | None) -> tuple[float | None, str]:
    """The rate in hertz, if the times have one, and their clock in words. `unit` is in seconds."""
    unit = 1.0 if index.dtype.kind == "M" else unit
    judged = index if is_even(index) else index[:_ENOUGH]
    line, more = Timeline.of(judged, times_of(judged)), "at least " * (len(judged) < len(index))
    absent = f"; {more}{counted(len(line) - len(judged), 'absent row')} taken as missing"
    absent *= len(line) > len(judged)
    if not (step := line.fixed_step()):
        calendar = is_even(index) or line.clock.rhythm.regular
        return None, f"steps follow the calendar{absent}" if calendar else "each row is a step"
    if not unit:
        return None, f"steps of {step:.6g}{absent}"
    seconds = step * unit
    name, size = next((pair for pair in _DURATIONS if seconds >= 0.9999 * pair[1]), _DURATIONS[-1])
    return float(f"{1 / seconds:.10g}"), f"steps of {seconds / size:.4g} {name}{absent}"


def _is_total(values: np.ndarray) -> bool:
    """Whether the last value is a total without a label."""
    rest = values[:-1][~np.isnan(values[:-1])]
    if len(rest) < 20 or len(np.unique(rest)) < 10 or np.abs(rest).max() > 1e290:
        return False
    # Among small whole numbers, an ordinary value could equal the sum by chance.
    unmistakable = abs(values[-1]) > 2 * np.abs(rest).max() or len(f"{values[-1]:.12g}") > 6
    return bool(unmistakable and np.isclose(values[-1], rest.sum(), rtol=1e-9, atol=0))


def _hints(table: Table, column: int, present: np.ndarray, options: Options) -> Iterator[str]:
    near = [(at, row) for at, row in table.left_out if row[column:]]
    for at, row in [(at, row) for at, row in near if kind_of(row[column]) in NUMERIC][:3]:
        yield f"{table.place_noun} {at} is not taken as data: {quoted(' '.join(row))}"
    yield from [] if options.keeps_marks else suspects(present)
    if not (options.transform or re.search(_PHYSICAL, table.names[column])) and _is_price(present):
        remedy = "log-return" if present.min() > 0 else "diff"
        yield f"these look like prices; to filter their changes, give --transform {remedy}"


def _one_series(table: Table) -> str:
    """The way on where series are stacked: a column of a few labels may tell them apart."""
    for j in table.of_kind(Kind.WORD):
        if 1 < len(set(cells := table.sample[j])) <= len(cells) / 4:
            name = table.names[j] or j + 1
            return f"choose one, as in --where {quoted(f'{name}={cells[0].strip()}')}"
    return "choose one with --where"


def _is_price(present: np.ndarray) -> bool:
    """Prices are positive, move by a few per cent, and return to no usual level."""
    if len(levels := present[:20_000]) < 30 or np.mean(levels > 0) < 0.99:
        return False
    steps = np.diff(levels := np.log(levels[levels > 0]))
    wanders = np.sum(steps**2) < 60 * np.var(levels)  # Dickey and Fuller's statistic, above -30
    small = 0 < np.mean(np.abs(steps)) < min(0.4 * np.std(levels), 0.06)
    fresh = abs(np.mean(np.sign(steps[1:] * steps[:-1]))) <= 0.1 + 2 / np.sqrt(len(steps))
    return bool(wanders and small and fresh)
