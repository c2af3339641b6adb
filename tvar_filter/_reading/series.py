"""From a table to series: choose the columns and rows, read the values, say what was done."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tvar_filter._base.errors import DataError
from tvar_filter._data.names import is_time_name
from tvar_filter._data.times import in_order, ticks, times_of
from tvar_filter._data.transforms import TRANSFORMED, transform

from . import facts, selection
from .marks import take_out_marks
from .numbers import parse_numbers
from .options import Options, ReadError, Wanted, counted
from .sources import Source, open_table, source_name
from .table import Rows, take
from .time_columns import YEARLY_MEANS, direction, find_time_columns
from .times import WITHOUT_TIMES, Times, read_times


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
        start, end = facts.span(self.series.index)
        head = f"{self.label}, {counted(len(self.series), 'row')}, {self.missing:,} missing"
        head += f", from {start} to {end}" if start else ""
        return "\n  ".join([f"{self.file}: {head}", *self.notes])

    def to_dict(self) -> dict[str, object]:
        start, end = facts.span(self.series.index)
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
            ways = f"{facts.one_series(self.table)}, or give --by, or --time none"
            raise ReadError(f"{str(error).partition(';')[0]}; {ways}") from None
        if isinstance(order, slice) and not (order.step or index.hasnans):
            return values, rows
        taken = np.arange(len(index))[timed][order]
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
        with self._named_errors():
            values, notes = self._values(column, rows)
            if not self.time_columns and table.separator is not None and facts.is_total(values):
                notes.append(f"left out {table.place(rows[-1])}, which is the sum of the rest")
                values, rows = values[:-1], rows[:-1]
            if np.isnan(values).all():
                raise ReadError(
                    f"{table.label(column)} has no values: all {len(rows):,} are missing"
                )
            if self.time_columns:
                values, rows = self._in_order(values, rows, notes)
            missing = int(np.count_nonzero(absent := np.isnan(values)))
            if not (sampled := table.column_noun == "channel"):
                notes += facts.hints(table, column, values[~absent] if missing else values, options)
            if options.missing_rows == "skip" and missing:
                notes.append(f"skipped {counted(missing, 'row')} with no value")
                values, rows, missing = values[~absent], _listed(rows)[~absent], 0
            index = self._index(rows)
            if self.time_columns and len(index) > 1:
                own, steps = facts.describe_steps(index, self.unit)
                timed = self.unit or index.dtype.kind == "M"  # the times then outrank an attribute
                rate, notes = options.rate or (own if timed else rate), [steps, *notes]
            name = table.names[column] or ("amplitude" if sampled else "value")
            series = original = pd.Series(values, index, name=name, copy=False)
            if how := options.transform:

                def place(i: int) -> str:
                    when = f" ({facts.show_time(index[i])})" if self.time_columns else ""
                    return table.place(rows[i]) + when

                name = f"{TRANSFORMED[how]} {name}"
                series = pd.Series(transform(values, how, place), index, name=name, copy=False)
                notes.append(f"transform: {how}")
            others = {j: self._values(j, rows) for j in self.beside}
        notes += [f"{table.label(j)}: {note}" for j in others for note in others[j][1]]
        beside = {table.names[j] or str(j + 1): found[0] for j, found in others.items()}
        series.attrs |= {"rate": rate} if rate else {}
        notes = list(dict.fromkeys(table.notes + self.notes + notes))
        which = self.file, column + 1, table.names[column], table.label(column)
        reading = Reading(series, original, *which, missing, rate, notes)
        if not (self.time_columns or options.empty_lines or options.missing_rows == "skip"):
            reading.doubt = table.doubt and f"{self.file}: {table.doubt}"
        return replace(reading, beside=pd.DataFrame(beside, index)) if beside else reading


def _listed(rows: Rows) -> np.ndarray:
    return np.arange(rows.start, rows.stop, rows.step) if isinstance(rows, range) else rows
