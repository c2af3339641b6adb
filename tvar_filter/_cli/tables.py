"""Tables as CSV, Parquet or HDF5, written piece by piece. docs/commands.md specifies them."""

import gzip
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
import pandas as pd

from stabletable._native.files import writing_hdf5
from tvar_filter._base.errors import DataError

from .console import printable

FORMAT_VERSION = 1
SEPARATORS = {"csv": ",", "csv.gz": ",", "tsv": "\t"}
_CELLS_AT_ONCE = 100_000  # short enough for Ctrl-C


def text_cell(text: str) -> str:
    """A user's text, kept as text: a spreadsheet would run one that begins like a formula."""
    text = printable(text)
    if text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r"):
        text = "'" + text
    if any(mark in text for mark in ',;\t"\r\n'):
        return '"' + text.replace('"', '""') + '"'
    return text


def number_cells(values: list[float]) -> list[str]:
    """The shortest text that reads back as the same number; nothing for NaN."""
    return [repr(value) if value == value else "" for value in values]


def stored_times(index: pd.Index) -> pd.Index:
    """In the one type that each kind of time is stored in."""
    if isinstance(index, pd.DatetimeIndex):
        return index.as_unit("ns" if index.unit == "ns" and index.nanosecond.any() else "us")
    return index


def with_times(table: pd.DataFrame) -> pd.DataFrame:
    """The index as the first column."""
    index = stored_times(table.index)
    return table.set_axis(index.rename("row" if index.name == "row" else "time")).reset_index()


def forecast_table(quantiles: pd.DataFrame, following: Callable[[int], pd.Index]) -> pd.DataFrame:
    """A row for each step, with the time that it is for."""
    table = quantiles.rename(columns=lambda p: f"q{p:.12g}").rename_axis(columns=None).reset_index()
    with suppress(DataError):  # the file has no times
        table["time"] = stored_times(following(len(table)))
    return table


def stacked(tables: dict[str, pd.DataFrame], key: str) -> pd.DataFrame:
    """One long table, with each part's name in a first column."""
    return pd.concat(tables, names=[key]).reset_index(key).reset_index(drop=True)


def as_plain(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with its times as ISO text."""
    dated = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
    return frame.assign(**{k: frame[k].astype(str).where(frame[k].notna(), "") for k in dated})


def text_rows(frame: pd.DataFrame, separator: str) -> Iterator[bytes]:
    columns = [column.to_numpy() for _, column in as_plain(frame).items()]
    step = max(1, _CELLS_AT_ONCE // len(columns))
    for start in range(0, len(frame), step):
        cells = [_cells(column[start : start + step]) for column in columns]
        lines = map(separator.join, zip(*cells, strict=True))
        yield ("\n".join(lines) + "\n").encode(errors="backslashreplace")


def _cells(column: np.ndarray) -> list[str]:
    if column.dtype.kind in "fiu":
        return number_cells(column.tolist())
    guarded = {text: text_cell(str(text)) for text in set(column)}
    return [guarded[text] for text in column]


class TableWriter:
    """One table. Every piece has the columns of the first."""

    def __init__(self, stack: ExitStack, file: Any, kind: str, command: str) -> None:
        self.stack, self.file, self.kind = stack, file, kind
        self.marks = {"format": "tvar-filter", "format_version": FORMAT_VERSION, "command": command}
        self.layout: dict[str, str] | None = None
        self.store: Any = None

    def accepts(self, frame: pd.DataFrame) -> bool:
        return self.layout in (None, _layout(frame))

    def write(self, frame: pd.DataFrame, rows: bytes | None = None) -> None:
        """`rows`, if given, is the text of a table of which `frame` has only the columns."""
        if self.layout is None:
            self.layout = _layout(frame)
            self._begin(frame)
        if self.kind == "parquet":
            import pyarrow

            self.store.write_table(pyarrow.Table.from_pandas(frame, self.store.schema, False))
        elif self.kind == "hdf5":
            for name, column in as_plain(frame).items():
                start = len(dataset := self.store[_dataset_name(name)])
                dataset.resize((start + len(column),))
                dataset[start:] = column.to_numpy(dtype=dataset.dtype)
        else:
            for piece in text_rows(frame, SEPARATORS[self.kind]) if rows is None else [rows]:
                self.file.write(piece)

    def _begin(self, frame: pd.DataFrame) -> None:
        if self.kind == "parquet":
            import pyarrow.parquet

            schema = pyarrow.Schema.from_pandas(frame, preserve_index=False)
            for k, field in enumerate(schema):
                if pyarrow.types.is_null(field.type):  # text, in a table without rows
                    schema = schema.set(k, field.with_type(pyarrow.string()))
            schema = schema.with_metadata({key: str(value) for key, value in self.marks.items()})
            self.store = self.stack.enter_context(pyarrow.parquet.ParquetWriter(self.file, schema))
        elif self.kind == "hdf5":
            import h5py

            self.store = self.stack.enter_context(writing_hdf5(self.file, track_order=True))
            self.store.attrs.update(self.marks)
            rows = int(np.clip(len(frame), 1024, 65_536))
            for name, dtype in frame.dtypes.items():
                stored = {"M": "S40", "O": h5py.string_dtype()}.get(dtype.kind, dtype)
                growing = {"maxshape": (None,), "chunks": (rows,)}
                self.store.create_dataset(_dataset_name(name), (0,), stored, **growing)
        else:
            if self.kind == "csv.gz":
                self.file = self.stack.enter_context(gzip.GzipFile("", "wb", 4, self.file, 0))
            names = SEPARATORS[self.kind].join(text_cell(name) for name in frame.columns)
            self.file.write(names.encode() + b"\n")


def _dataset_name(name: str) -> str:
    """To HDF5 a slash and a lone point are paths, so their wide forms stand in for them."""
    return "．" if name == "." else printable(name).replace("/", "／")


def _layout(frame: pd.DataFrame) -> dict[str, str]:
    return {name: dtype.kind + "z" * hasattr(dtype, "tz") for name, dtype in frame.dtypes.items()}
