"""The one shape that every format is brought into."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .cells import Kind, kind_of_column
from .options import ReadError, quoted

# Text is an array of str objects. Typed formats give arrays of numbers, or dates.
Cells = Any

MAX_BYTES = 2**31  # of a file, once it is unpacked
SAMPLE_ROWS = 400


@dataclass
class Table:
    """Named columns, of which only a sample is read until `fetch` asks for some in full."""

    names: list[str]  # "" where the file gives none
    sample: list[Cells]
    fetch: Callable[[Sequence[int]], dict[int, Cells]]
    places: Sequence[int] | np.ndarray  # where each row stands in the file, for messages
    place_noun: str = "row"
    column_noun: str = "column"
    aliases: list[list[str]] = field(default_factory=list)  # the other rows of a tall header
    left_out: list[tuple[int, list[str]]] = field(default_factory=list)  # rows that are not data
    separator: str | None = None
    rate: float | None = None
    notes: list[str] = field(default_factory=list)
    kinds: list[Kind] = field(init=False)

    def __post_init__(self) -> None:
        self.kinds = [_kind(cells) for cells in self.sample]

    def place(self, row: int) -> str:
        return f"{self.place_noun} {self.places[row]}"

    def label(self, column: int) -> str:
        name = self.names[column]
        return f"{self.column_noun} {column + 1}" + (f" ({quoted(name, 70)})" if name else "")

    def menu(self, columns: Sequence[int], most: int = 16) -> str:
        shown = [f"{j + 1} {quoted(self.names[j])}".removesuffix(" ''") for j in columns[:most]]
        more = f" and {len(columns) - most:,} more" if len(columns) > most else ""
        return ", ".join(shown) + more

    def find(self, wanted: str | int) -> int:
        """The column with this name, or at this position counted from 1."""
        text, width = str(wanted).strip(), len(self.names)
        if text.isdecimal() and 1 <= int(text) <= width:
            return int(text) - 1
        for spelling in (str, str.casefold, plain_name, _without_unit):
            for names in (self.names, *self.aliases):
                key = spelling(text)
                found = [j for j, name in enumerate(names) if key and spelling(name) == key]
                if len(found) == 1:
                    return found[0]
                if found:
                    raise ReadError(
                        f"{quoted(text)} names more than one column; give the number of one: "
                        + self.menu(found)
                    )
        raise ReadError(
            f"there is no {self.column_noun} {quoted(text)}; counted from 1, "
            f"the file has {self.menu(range(width))}"
        )


def plain_name(name: str) -> str:
    """A name without case, accents or punctuation."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    letters = "".join(c for c in letters if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", letters))


def _without_unit(name: str) -> str:
    return plain_name(re.split(r"(?<=.)[(\[/]", name)[0])


def is_text(cells: Cells) -> bool:
    return bool(cells.dtype == object)


def spread(length: int, count: int) -> list[int]:
    """About `count` positions in order, over the whole of `length`, ends included."""
    if length <= count:
        return list(range(length))
    # Irregular steps, so that the sample cannot fall in step with weekends or interleaved series.
    golden = np.arange(count) * 0.6180339887498949 % 1
    return sorted({0, 1, length - 1, *(golden * length).astype(int).tolist()})


def table_of_arrays(names: list[str], arrays: list[Any], **more: Any) -> Table:
    """A table of typed one-dimensional arrays of one length."""
    length = len(arrays[0]) if arrays else 0
    if not length:
        raise ReadError("the file holds no values")
    chosen = spread(length, SAMPLE_ROWS)
    return Table(
        names,
        [_as_cells(array[chosen]) for array in arrays],
        lambda columns: {j: _as_cells(arrays[j]) for j in columns},
        range(1, length + 1),
        **more,
    )


def _as_cells(array: Any) -> Cells:
    if array.dtype.kind == "M":
        return pd.DatetimeIndex(array)
    if array.dtype.kind == "m":
        return np.asarray(array / np.timedelta64(1, "s"))
    if array.dtype.kind in "iufc":
        return np.asarray(array)
    texts = [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in array]
    return np.array(texts, dtype=object)


def _kind(cells: Cells) -> Kind:
    if is_text(cells):
        return kind_of_column(cells)
    return Kind.TIME if cells.dtype.kind == "M" else Kind.NUMBER
