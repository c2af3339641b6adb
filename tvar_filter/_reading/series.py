"""From a table to series: choose the columns and rows, read the values, say what was done."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from . import facts, selection
from .cells import NUMERIC, Kind, kind_of
from .names import is_time_name
from .numbers import parse_numbers
from .options import Options, ReadError, counted, quoted
from .sources import Source, open_table, source_name
from .time_columns import direction, find_time_columns
from .times import read_times
from .transforms import TRANSFORMED, transform


@dataclass
class Reading:
    """A series, and what was understood of it."""

    series: pd.Series  # indexed by `time`, by `seconds`, or by `row` counted from 1
    original: np.ndarray | None  # the values before a transform
    file: str
    column: int  # counted from 1
    label: str
    missing: int
    rate: float | None
    notes: list[str]
    beside: pd.DataFrame | None = None  # further columns on the same rows, not transformed

    def span(self) -> tuple[str, str] | None:
        index = self.series.index
        if index.name == "row":
            return None
        return facts.show_time(index.min()), facts.show_time(index.max())

    def describe(self) -> str:
        span = self.span()
        head = (
            f"{self.file}: {self.label}, {counted(len(self.series), 'row')}, "
            f"{self.missing:,} missing" + (f", from {span[0]} to {span[1]}" if span else "")
        )
        return "\n  ".join([head, *self.notes])

    def to_dict(self) -> dict[str, Any]:
        start, end = self.span() or (None, None)
        return {
            "file": self.file,
            "column": self.column,
            "name": self.series.name,
            "rows": len(self.series),
            "missing": self.missing,
            "start": start,
            "end": end,
            "rate": self.rate,
            "notes": self.notes,
        }


class Reader:
    """One file, opened for some of its columns: those named, the only one, or `every` one."""

    def __init__(
        self,
        source: Source,
        options: Options,
        columns: Sequence[str | int] = (),
        every: bool = False,
        beside: Sequence[str | int] = (),
        by: str | int | None = None,
    ) -> None:
        self.file, self.options = source_name(source), options
        with self._named_errors():
            self.table = table = open_table(source, options, columns)
            self.columns = list(dict.fromkeys(table.find(column) for column in columns))
            self.beside = [table.find(column) for column in beside]
            self.by = [] if by is None else [table.find(by)]
            others = self.beside + self.by
            self.time_columns = find_time_columns(table, options, self.columns + others)
            times = self.time_columns + others
            if every:
                self.columns = selection.value_columns(table, times, options)
            elif not columns:
                self.columns = [selection.only_value_column(table, times, options)]
            conditions = [selection.parse_condition(table, text) for text in options.where]
            self.cells = table.fetch(sorted({*self.columns, *times, *(c[0] for c in conditions)}))
            self.notes: list[str] = []
            self._read_times()
            self._select_rows(conditions)
            self._describe_times()

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except ReadError as error:
            raise ReadError(f"{self.file}: {' '.join(str(error).splitlines())}") from None

    def _read_times(self) -> None:
        """Set `times`, for all rows, and `rows`, the order in which they are taken."""
        table = self.table
        self.rate = self.options.rate or table.rate
        self.rows = np.arange(len(table.places))
        self.times: pd.Index | None = None
        self.seconds_per_unit: float | None = None
        if self.time_columns:
            times = read_times(table, self.time_columns, self.cells, self.options)
            self.times, self.seconds_per_unit = times.index, times.seconds_per_unit
            self.notes += times.notes
            if direction(np.diff(facts.ticks(times.index))) < 0:
                self.rows = self.rows[::-1]
                self.notes.append("the newest row is first, so the order is reversed")
            return
        if self.rate:
            self.times = pd.Index(self.rows / self.rate)
        self.notes += [
            f"{table.label(j)} is not understood as times, so the rows keep the file's order"
            for j, name in enumerate(table.names)
            if is_time_name(name) and j not in self.columns and self.options.time is None
        ][:1]

    def _select_rows(self, conditions: list[selection.Condition]) -> None:
        options, count = self.options, len(self.rows)
        self.row_numbers = np.empty(count, dtype=np.int64)
        self.row_numbers[self.rows] = np.arange(1, count + 1)
        if options.rows is not None:
            self.rows = self.rows[selection.row_span(options.rows, count)]
        if options.start is not None or options.end is not None:
            inside = selection.within_times(self.times, options.start, options.end)
            assert self.times is not None
            if not inside.any():
                first, last = map(facts.show_time, (self.times.min(), self.times.max()))
                raise ReadError(f"no row lies in that span; the times run from {first} to {last}")
            self.rows = self.rows[inside[self.rows]]
        for condition in conditions:
            met = selection.meets(self.table, condition, self.cells[condition.column], options)
            self.rows = self.rows[met[self.rows]]
        if not len(self.rows):
            raise ReadError("no row meets all of --rows, --start, --end and --where")
        if len(self.rows) < count:
            self.notes.append(f"chose {len(self.rows):,} of {counted(count, 'row')}")

    def _describe_times(self) -> None:
        table = self.table
        if self.times is None:
            self.index = pd.Index(self.row_numbers[self.rows], name="row")
            return
        in_seconds = self.seconds_per_unit == 1 or not self.time_columns
        self.index = self.times[self.rows].rename("seconds" if in_seconds else "time")
        if not self.time_columns:
            self.notes.append(f"{self.rate:g} samples a second; times are in seconds")
            return
        rate, notes = facts.describe_steps(
            self.index, self.seconds_per_unit, lambda i: table.place(self.rows[i])
        )
        self.rate = self.rate or rate
        self.notes.append("times from " + " and ".join(map(table.label, self.time_columns)))
        self.notes += notes
        if self.index[:50_000].duplicated().mean() > 0.4:
            for j, cells in enumerate(table.sample):
                if table.kinds[j] is Kind.WORD and 1 < len(set(cells)) <= len(cells) / 4:
                    example = f"{table.names[j] or j + 1}={cells[0].strip()}"
                    self.notes.append(
                        "if the file holds several series, choose one with, say, "
                        f"--where {quoted(example)}"
                    )
                    break

    def groups(self) -> Iterator[tuple[str, "Reader"]]:
        """Each label in the column `by`, as they first come, with a reader of its rows alone."""
        rows = np.sort(self.rows)
        labels = pd.Series(self.cells[self.by[0]][rows]).astype(str).str.strip()
        for label, chosen in labels.groupby(labels, sort=False).indices.items():
            part = copy.copy(self)
            part.rows, part.notes = rows[chosen], []
            if (
                self.times is not None
                and direction(np.diff(facts.ticks(self.times[part.rows]))) < 0
            ):
                part.rows = part.rows[::-1]
            part.rate = self.options.rate or self.table.rate
            part._describe_times()
            yield label, part

    def read(self, column: int) -> Reading:
        with self._named_errors():
            return self._read(column)

    def _read(self, column: int) -> Reading:
        table, options, rows, index = self.table, self.options, self.rows, self.index
        values, notes = parse_numbers(table, column, self.cells[column], options, rows)
        if self.times is None and table.separator is not None and facts.ends_in_total(values):
            notes.append(f"left out {table.place(rows[-1])}, which is the sum of the rest")
            values, rows, index = values[:-1], rows[:-1], index[:-1]
        present = ~np.isnan(values)
        if not present.any():
            raise ReadError(f"{table.label(column)} has no values: all {len(rows):,} are missing")
        notes += [
            f"{table.place_noun} {place} is not taken as data, though it has a number: "
            + quoted(" ".join(row))
            for place, row in table.left_out
            if column < len(row) and kind_of(row[column]) in NUMERIC
        ][:3]
        missing = len(values) - int(present.sum())
        if table.column_noun != "channel":
            notes += facts.sentinel_hint(values[present])
            notes += [] if options.transform else facts.price_hint(values[present])
        if options.missing_rows == "skip" and missing:
            notes.append(f"skipped {counted(missing, 'row')} with no value")
            values, rows, index, missing = values[present], rows[present], index[present], 0
        original = None
        name = table.names[column] or ("amplitude" if table.column_noun == "channel" else "value")
        if options.transform:

            def place(i: int) -> str:
                when = f" ({facts.show_time(index[i])})" if self.time_columns else ""
                return table.place(rows[i]) + when

            original, values = values, transform(values, options.transform, place)
            notes.append(f"transform: {options.transform}")
            name = f"{TRANSFORMED[options.transform]} {name}"
        series = pd.Series(values, index=index, name=name)
        if self.rate:
            series.attrs["rate"] = self.rate
        notes = table.notes + self.notes + notes
        label = table.label(column)
        reading = Reading(series, original, self.file, column + 1, label, missing, self.rate, notes)
        if self.beside:
            numbers = {
                j: parse_numbers(table, j, self.cells[j], options, rows) for j in self.beside
            }
            named = {table.names[j] or str(j + 1): found[0] for j, found in numbers.items()}
            reading.beside = pd.DataFrame(named, index)
        return reading
