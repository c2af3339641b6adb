"""Formats that store a table with typed columns: Parquet, JSON records and pandas' HDF5."""

import io
import json
import pickletools
import re
from collections.abc import Iterator
from datetime import timedelta, timezone
from itertools import takewhile

import h5py
import numpy as np
import pandas as pd

from tvar_filter._base.extras import require

from .cf import text_of
from .options import ReadError
from .table import Cells, Table, check_size, table_of_arrays

Block = tuple[list[str], np.ndarray, str, list[str]]  # names, columns, their type, and more on it


def read_parquet(data: bytes) -> Table:
    size = require("pyarrow.parquet", "Reading Parquet").read_metadata(io.BytesIO(data))
    check_size(8 * size.num_rows * size.num_columns)
    return _table(pd.read_parquet(io.BytesIO(data), engine="pyarrow"))


def read_json(data: bytes) -> Table:
    """One record to a line, or a list of records. A nested field is called `outer.inner`."""
    if not re.match(rb"\[|.*\}\s*\n", text := data.strip()):
        raise ReadError("the file is JSON, but not one record to a line or a list of records")
    lines = filter(bytes.strip, text.splitlines())
    records = json.loads(text if text[:1] == b"[" else b"[" + b",".join(lines) + b"]")
    nested = any(isinstance(cell, dict) for record in records[:100] for cell in record.values())
    return _table(pd.json_normalize(records) if nested else pd.DataFrame(records))


def _table(frame: pd.DataFrame) -> Table:
    """The columns and then the index, as Parquet orders them."""
    index, columns = frame.index, [pd.Index(column) for _, column in frame.items()]
    if index.name is not None or not isinstance(index, pd.RangeIndex):
        columns += map(index.get_level_values, range(index.nlevels))
    names = ["" if column.name is None else str(column.name) for column in columns]
    return table_of_arrays(names, [*map(_cells, columns)])


def _cells(column: pd.Index) -> Cells:
    if isinstance(column, pd.PeriodIndex):
        return column.to_timestamp()
    kind = pd.api.types.infer_dtype(column)
    if kind in ("date", "datetime64"):
        return pd.DatetimeIndex(column)
    if kind in ("decimal", "integer", "floating") and column.hasnans | (kind == "decimal"):
        return column.to_numpy("f4" if column.dtype == "f4" else float, na_value=np.nan)
    return column.to_numpy()


def read_stored_frame(group: h5py.Group) -> Table:
    """The layouts of `to_hdf`. PyTables, which owns them, would run the pickles in the file."""
    blocks = [*(_in_rows if "table" in group else _in_blocks)(group)]
    found = {
        name: _typed(column, kind, about)
        for names, block, kind, about in blocks
        for name, column in zip(names, block.reshape(len(block), -1).T, strict=True)
    }
    order = ["", *_labels(group, "axis0"), *_words(group.attrs, "non_index_axes"), *found]
    names = [name for name in dict.fromkeys(order) if name in found]
    return table_of_arrays(names, [found[name] for name in names])


def _in_rows(group: h5py.Group) -> Iterator[Block]:
    rows, about, details = group["table"][()], group["table"].attrs, _words(group.attrs, "info")
    for key in (keys := rows.dtype.names):
        after = details[details.index(key) + 1 :] if key in details else []
        own = [*takewhile(lambda word: word not in keys, after)]
        if key == "index":
            yield [""], rows[key], text_of(about, "index_kind"), own
        else:
            yield _words(about, f"{key}_kind"), rows[key], text_of(about, f"{key}_dtype"), own


def _in_blocks(group: h5py.Group) -> Iterator[Block]:
    index = "axis1" if "axis1" in group else "index"
    for key in (index, *(key for key in group if key.endswith("values"))):
        if (block := group[key]).dtype != object:  # text is pickled
            names = [""] if key == index else _labels(group, key[:-6] + "items") or [key]
            kind = text_of(block.attrs, "kind" if key == index else "value_type")
            about = ["tz", *_words(block.attrs, "tz"), "freq", *_words(block.attrs, "freq")]
            yield names, block[()], kind, about


def _labels(group: h5py.Group, key: str) -> list[str]:
    return [
        x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in group.get(key, ())
    ]


def _words(attributes: h5py.AttributeManager, name: str) -> list[str]:
    """The words and numbers in an attribute. A pickle is only scanned for them, never run."""
    if not (text := text_of(attributes, name)).endswith("."):
        return [text] if text else []
    steps = pickletools.genops(attributes[name])
    return [str(x) for step, x, _ in steps if x is not None and step.name not in ("PUT", "GET")]


def _typed(column: np.ndarray, kind: str, about: list[str]) -> Cells:
    """In `about`, `tz` comes before a zone's name, or before its class and its name or offset."""
    if kind == "integer" and any("offsets" in word for word in about):
        raise ReadError("its periods are stored as a pickle; save it as Parquet")
    if not (found := re.match(r"(datetime64|timedelta64)(?:\[(\w+))?", kind)):
        return column
    times = pd.Index(column.astype(f"{found[1]}[{found[2] or 'ns'}]"))
    after = about[about.index("tz") + 1 :] if "tz" in about else []
    if not (zone := [*takewhile(lambda word: word not in ("freq", "index_name"), after)]):
        return times
    if zone[0] == "datetime timezone":
        return times.tz_localize("UTC").tz_convert(timezone(timedelta(*map(int, zone[2:4]))))
    return times.tz_localize("UTC").tz_convert(next((x for x in zone if x[0].isupper()), "UTC"))
