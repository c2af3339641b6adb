"""The one shape that every format is brought into."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from tvar_filter._base.checks import refuse_if_too_large
from tvar_filter._data.names import plain_name, without_unit

from .cells import Kind, kind_of_column
from .options import ReadError, quoted

Cells: TypeAlias = np.ndarray | pd.Index  # text is an array of str objects
Fetched = dict[int, Cells]  # by column
Rows = range | np.ndarray  # a range takes no memory, and selects without copying

MAX_BYTES = 2**31  # of a file, once it is unpacked
_SMALLER = "split the file, or pipe its values to `tvar-filter stream`"
SAMPLE_ROWS = 400
FEW_ROWS = 20  # notes or totals, beside a longer table
WRAPPED = "wrapped"  # the name of a series that is written several values to a line


@dataclass
class Table:
    """Named columns, of which only a sample is read until `fetch` asks for some in full."""

    names: list[str]  # "" where the file gives none
    sample: list[Cells]
    fetch: Callable[[Sequence[int]], Fetched]
    places: Sequence[int] | np.ndarray  # where each row stands in the file, for messages
    place_noun: str = "row"
    column_noun: str = "column"
    aliases: list[list[str]] = field(default_factory=list)  # the other rows of a tall header
    left_out: list[tuple[int, list[str]]] = field(default_factory=list)  # rows that are not data
    separator: str | None = None
    rate: float | None = None
    declared: tuple[float, str] | None = None  # a rate in the heading, and its words
    notes: list[str] = field(default_factory=list)
    doubt: str = ""  # a question about empty lines

    def __post_init__(self) -> None:
        typed = [Kind.TIME if cells.dtype.kind == "M" else Kind.NUMBER for cells in self.sample]
        pairs = zip(self.sample, typed, strict=True)
        self.kinds = [kind_of_column(cells) if is_text(cells) else kind for cells, kind in pairs]
        self.columns = range(len(self.names))

    def of_kind(self, *kinds: Kind) -> list[int]:
        return [j for j in self.columns if self.kinds[j] in kinds]

    def fault(self, row: int, column: int, cell: object, cause: str) -> ReadError:
        return ReadError(f"{self.place(row)}: {quoted(cell)} in {self.label(column)} {cause}")

    def place(self, row: int) -> str:
        return f"{self.place_noun} {self.places[row]}"

    def label(self, column: int) -> str:
        name = self.names[column]
        return f"{self.column_noun} {column + 1}" + (f" ({quoted(name, 70)})" if name else "")

    def menu(self, columns: Sequence[int], most: int = 16) -> str:
        shown = [f"{j + 1} {quoted(self.names[j])}".removesuffix(" ''") for j in columns[:most]]
        return ", ".join(shown) + (f" and {len(columns) - most:,} more" if columns[most:] else "")

    def find(self, wanted: str | int) -> int:
        """The column with this name, or at this position counted from 1."""
        if len(found := self.called(text := str(wanted).strip())) == 1:
            return found[0]
        if found:
            raise ReadError(f"{quoted(text)} names several; give a number: {self.menu(found)}")
        menu, noun = self.menu(self.columns), self.column_noun
        raise ReadError(f"there is no {noun} {quoted(text)}; counted from 1, the file has {menu}")

    def called(self, text: str) -> list[int]:
        if text.isdecimal() and int(text) - 1 in self.columns:
            return [int(text) - 1]
        for spelling in (str, str.casefold, plain_name, without_unit):
            for names in (self.names, *self.aliases) if (key := spelling(text)) else ():
                if found := [j for j, name in enumerate(names) if spelling(name) == key]:
                    return found
        return []


def is_text(cells: Cells) -> bool:
    return bool(cells.dtype == object)


def take(cells: Cells, rows: Rows) -> Cells:
    if isinstance(rows, range):
        return cells[rows.start : rows.stop if rows.stop >= 0 else None : rows.step]
    return cells[rows]


def check_size(size: float) -> None:
    if size > MAX_BYTES:
        raise ReadError(f"the file holds over {MAX_BYTES / 2**30:g} GiB, the limit; {_SMALLER}")


def check_memory(lines: int, bytes_each: int, more: int = 0, noun: str = "lines") -> None:
    refuse_if_too_large(lines * bytes_each + more, f"reading {lines:,} {noun}", _SMALLER)


def spread(length: int, count: int) -> list[int]:
    """About `count` positions in order, over the whole of `length`, ends included."""
    if length <= count:
        return list(range(length))
    # Irregular steps, so that the sample cannot fall in step with weekends or interleaved series.
    golden = np.arange(count) * 0.6180339887498949 % 1
    return sorted({0, 1, length - 1, *(golden * length).astype(int).tolist()})


def table_of_arrays(names: list[str], arrays: Sequence[Cells], noun: str = "row") -> Table:
    """A table of typed one-dimensional arrays of one length."""
    if not arrays or not (length := len(arrays[0])):
        raise ReadError("the file holds no values")
    sample = [_as_cells(array[spread(length, SAMPLE_ROWS)]) for array in arrays]
    places, units = range(1, length + 1), ["s" * (array.dtype.kind == "m") for array in arrays]
    table = Table(names, sample, lambda js: {j: _as_cells(arrays[j]) for j in js}, places, noun)
    return replace(table, aliases=[units])


def _as_cells(array: Cells) -> Cells:
    if array.dtype.kind == "M":
        return pd.DatetimeIndex(array)
    if array.dtype.kind in "iufcm":
        return np.asarray(array / np.timedelta64(1, "s") if array.dtype.kind == "m" else array)
    return np.array([*map(as_text, array)], dtype=object)


def as_text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
