"""Formats that state their types: NPY, NPZ, MATLAB, netCDF, HDF5, Parquet and JSON.

Arrays that run along one axis make a table. netCDF names its axes; elsewhere only the length tells.
"""

import io
import json
import pickletools
import re
from collections.abc import Iterator, Mapping
from datetime import timedelta, timezone
from itertools import takewhile
from posixpath import basename, dirname
from types import MappingProxyType
from typing import Any, NamedTuple

import cftime
import h5py
import numpy as np
import pandas as pd
import scipy

from tvar_filter._base.extras import require
from tvar_filter._data.dates import SECOND, from_microseconds
from tvar_filter._data.names import is_time_name, seconds_in_unit

from .options import ReadError, Wanted, listing, quoted
from .table import FEW_ROWS, Cells, Table, as_text, check_size, table_of_arrays

Axis = tuple[int, str]  # its length, and its name if it has one

Attributes = Mapping[str, object]

_NUMBERS = ["_FillValue", "missing_value", "scale_factor", "add_offset"]
_NUMBERS += ["valid_min", "valid_max", "valid_range"]
_DEFAULT_FILL = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_DEFAULT_FILL |= {"i8": 2 - 2**63, "u8": 2**64 - 2, "f4": 15 * 2**119, "f8": 15 * 2**119}

Block = tuple[list[str], np.ndarray, str, list[str]]  # names, columns, their type, and more on it


class Array(NamedTuple):
    data: np.ndarray | h5py.Dataset
    about: Attributes = MappingProxyType({})
    dimensions: tuple[str, ...] = ()

    @property
    def axes(self) -> list[Axis]:
        shape = self.data.shape or ()
        pairs = zip(shape, self.dimensions or [""] * len(shape), strict=True)
        return [(length, name) for length, name in pairs if length > 1]


Arrays = dict[str, Array]  # by path


def read_arrays(kind: str, data: bytes, sheet: str | int | None, columns: Wanted) -> Table:
    file, root = io.BytesIO(data), None
    if kind == "NPY":
        return _table({"": Array(np.load(file, allow_pickle=False))}, None)
    if kind == "NPZ":
        arrays = {name: Array(x) for name, x in np.load(file, allow_pickle=False).items()}
    elif kind == "MATLAB":
        arrays = dict(_matlab("", scipy.io.loadmat(file, simplify_cells=True)))
    elif kind == "netCDF":
        arrays = {
            name: Array(v.data, {"DIMENSION_LIST": (), **v._attributes}, v.dimensions)
            for name, v in scipy.io.netcdf_file(file).variables.items()
            if v.data.dtype.kind != "S"
        }
    else:
        items: dict[str, h5py.HLObject] = {}
        (root := h5py.File(file)).visititems(items.__setitem__)
        arrays = dict(pair for path, item in items.items() for pair in _hdf5(path, item))
    chosen, axis = _choose(arrays, sheet, columns)
    group = dirname([*chosen][-1])
    above = [root[path].attrs for path in (f"/{group}", "/") if path in root] if root else []
    if root and "pandas_type" in above[0]:
        check_size(sum(a.data.nbytes for path, a in arrays.items() if dirname(path) == group))
        return _read_stored_frame(root[f"/{group}"])
    table = _table(chosen, axis)
    near = [{basename(p): arrays[p].data for p in arrays if dirname(p) == g} for g in (group, "")]
    table.rate = next(_rates(*(array.about for array in chosen.values()), *above, *near), None)
    return table


def _matlab(path: str, item: object) -> Iterator[tuple[str, Array]]:
    """The arrays in MATLAB's structures and cells."""
    if isinstance(item, np.ndarray) and item.dtype == object:
        item = list(item.ravel("F"))
    if isinstance(item, dict | list):
        for key, part in item.items() if isinstance(item, dict) else enumerate(item, 1):
            yield from () if str(key).startswith("__") else _matlab(f"{path}/{key}", part)
    elif (array := np.asarray(item)).dtype.kind in "iufcU":
        yield path[1:], Array(array)


def _hdf5(path: str, item: h5py.HLObject) -> Iterator[tuple[str, Array]]:
    """The arrays of values in one item. MATLAB 7.3 stores text and objects as numbers too."""
    if not isinstance(item, h5py.Dataset) or re.search("#refs#|#subsystem#|/_i_table/", path):
        return
    kind = _text_of(item.attrs, "MATLAB_class")
    if kind == "cell" and item.dtype == object and path.count("/") < 8:  # it could hold itself
        for k, cell in enumerate(item[()].flat, 1):
            yield from _hdf5(f"{path}/{k}", item.file[cell])
    elif (
        re.fullmatch(r"|double|single|logical|u?int\d+", kind) and "MATLAB_empty" not in item.attrs
    ):
        own = item.name if "REFERENCE_LIST" in item.attrs else ""  # it is others' axis
        yield path, Array(item, item.attrs, tuple(d[0].name if d else own for d in item.dims))


def _choose(arrays: Arrays, sheet: str | int | None, columns: Wanted) -> tuple[Arrays, Axis]:
    """The arrays that make one table, with those that are asked for, and their axis."""
    axes = {path: array.axes for path, array in arrays.items() if array.axes}
    clocks = {p: axes[p][0] for p in axes if len(axes[p]) == 1 and _time_units(arrays[p].about)}
    # netCDF stores a bare dimension, and the ends of each step, as arrays too.
    idle = {p for p in axes if "not a netCDF variable" in _text_of(arrays[p].about, "NAME")}
    idle |= {_text_of(arrays[path].about, "bounds") for path in axes}
    along = {
        path: max(own, key=lambda a: (a in clocks.values(), is_time_name(a[1]), a[0]))
        for path, own in axes.items()
    }

    def called(text: str | int) -> list[str]:
        ending = "/" + str(text).strip("/").casefold()
        return [path for path in axes if f"/{path.casefold()}".endswith(ending)]

    paths = [path for path in axes if len(axes[path]) <= 2 and path not in idle]
    if sheet is not None and len(called(sheet)) == 1:
        columns, paths = [sheet], [*clocks, *called(sheet)]
    elif sheet is not None:
        paths = [path for path in paths if path.startswith(str(sheet).strip("/") + "/")]
    named = [path for column in columns for path in called(re.sub(r"\[\d+\]$", "", str(column)))]
    if grids := [p for p in named or ([] if paths[1:] else axes) if len(axes[p]) > 2]:
        size = [length for length, _ in axes[grids[0]]]
        raise ReadError(f"{quoted(grids[0])} is a grid of {size}; cut out a series")
    if not paths:
        raise ReadError(f"there is no such series; the arrays are: {listing([*arrays]) or 'none'}")
    least = min(FEW_ROWS, max(along[path][0] for path in paths))
    dated = [path for path in paths if along[path] in clocks.values() and path not in clocks]
    wanted = [p for p in named if p in paths] or dated or [p for p in paths if along[p][0] >= least]
    if len(tables := {(dirname(path), along[path]) for path in wanted}) > 1:
        raise ReadError(f"there are several datasets ({listing(wanted)}); choose with --column")
    group, axis = tables.pop()
    near = [p for p in paths if dirname(p) == group or (p in clocks and (axis[1] or "/" not in p))]
    near.sort(key=lambda path: dirname(path) == group)
    return {path: arrays[path] for path in near if along[path] == axis}, axis


def _table(arrays: Arrays, axis: Axis | None) -> Table:
    check_size(sum(array.data.nbytes for array in arrays.values()))
    notes: list[str] = []
    parts: dict[str, Cells] = {}
    for path, stored in arrays.items():
        array = _decoded(path, np.atleast_1d(np.squeeze(stored.data[()])), stored.about, notes)
        if array.ndim > 2 or (array.ndim == 2 and array.dtype.names):
            raise ReadError(f"the array has shape {array.shape}; expected one or two dimensions")
        if array.dtype.names:
            parts |= {f"{path}/{n}": array[n] for n in array.dtype.names if array[n].ndim == 1}
        elif array.ndim == 2:
            if stored.axes[0] != (axis or max(stored.axes)):
                notes.append(f"the array has shape {array.shape}, so its rows count as columns")
                array = array.T
            parts |= {f"{path}[{j + 1}]": column for j, column in enumerate(array.T)}
        else:
            parts[path] = array
    names = ["" if path.startswith("[") else basename(path) for path in parts]
    table = table_of_arrays(names, list(parts.values()))
    units = {p: _text_of(a.about, "units") for p, a in arrays.items() if is_time_name(basename(p))}
    table.aliases += [list(parts), [units.get(path, "") for path in parts]]
    table.notes = notes
    return table


def _rates(*places: Mapping[str, object]) -> Iterator[float]:
    for entries in places:
        for name in filter(re.compile(r"(?i)((sampl(e|ing)_?|s)?rate|fs)$").match, entries):
            value = np.asarray(entries[name])
            if value.size == 1 and value.dtype.kind in "iuf" and 0 < value.item() < np.inf:
                yield float(value.item())


def _text_of(attributes: Attributes, name: str) -> str:
    value = np.ravel(np.asarray(attributes.get(name, ""))).tolist()
    return "".join(map(as_text, value))


def _time_units(attributes: Attributes) -> re.Match[str] | None:
    return re.fullmatch(r"(?i)\s*(\w+) +since +(\d.*)", _text_of(attributes, "units"))


def _decoded(name: str, array: np.ndarray, attributes: Attributes, notes: list[str]) -> Cells:
    """The values or the dates that an array stands for, by netCDF's CF conventions."""
    if array.dtype.kind not in "iuf":
        return array
    array = array.astype(array.dtype.newbyteorder("="), copy=False)
    numbers = {key: np.ravel(np.asarray(attributes[key])) for key in _NUMBERS if key in attributes}
    numbers = {key: value for key, value in numbers.items() if value.dtype.kind in "iuf"}
    if "DIMENSION_LIST" in attributes and (fill := _DEFAULT_FILL.get(array.dtype.str[1:])):
        numbers.setdefault("_FillValue", np.array([fill], array.dtype))
    if array.dtype.kind == "i" and _text_of(attributes, "_Unsigned").lower() == "true":
        alike, array = array.dtype.name, array.astype(f"u{array.itemsize}")
        numbers |= {k: v.astype(array.dtype) for k, v in numbers.items() if v.dtype.name == alike}
    if array.dtype == "f4":  # marks and limits are often doubles, which no value would equal
        numbers |= {k: v.astype("f4") for k, v in numbers.items() if k not in _NUMBERS[2:4]}
    marks = [*numbers.get("_FillValue", ()), *numbers.get("missing_value", ())]
    absent, values = np.isin(array, marks), array
    if {"scale_factor", "add_offset"} & numbers.keys():
        values = array.astype(float) * numbers.get("scale_factor", 1) + numbers.get("add_offset", 0)
    bounds = numbers.get("valid_min", [-np.inf])[0], numbers.get("valid_max", [np.inf])[0]
    low, high = numbers.get("valid_range", bounds)
    # A valid range is of the packed numbers, unless it has floats where they have integers.
    unpacked = array.dtype.kind != "f" and any(isinstance(x, np.floating) for x in (low, high))
    judged = values if unpacked else array
    if count := np.sum(invalid := ((judged < low) | (judged > high)) & ~absent):
        notes.append(f"{name}: {count:,} outside the valid range are taken as missing")
    values = np.where(absent | invalid, np.nan, values) if (absent | invalid).any() else values
    if (units := _time_units(attributes)) and values.ndim == 1:
        try:
            return _dates(values, units, _text_of(attributes, "calendar").lower() or "standard")
        except (ValueError, OverflowError) as error:
            notes.append(f"{name} stays in {units[0]}, since these make no dates ({error})")
    return values


def _dates(values: np.ndarray, units: re.Match[str], calendar: str) -> pd.DatetimeIndex:
    unit = 86_400 if re.fullmatch("(?i)d(ays?)?", units[1]) else seconds_in_unit(units[1])
    if unit is None or calendar not in ("standard", "gregorian", "proleptic_gregorian"):
        dates = cftime.num2date(values, units[0], calendar)
        return pd.to_datetime([str(date) for date in dates], format="ISO8601")
    epoch = cftime.datetime(1970, 1, 1, calendar=calendar)
    shift = cftime.date2num(epoch, f"microseconds since {units[2]}", calendar)
    times = from_microseconds(values.astype(float) * (unit * SECOND) - float(shift))
    return times.round("ms") if unit >= 3600 else times  # fractions of a day are not exact


def read_parquet(data: bytes) -> Table:
    size = require("pyarrow.parquet", "Reading Parquet").read_metadata(io.BytesIO(data))
    check_size(8 * size.num_rows * size.num_columns)
    return _table_of_frame(pd.read_parquet(io.BytesIO(data), engine="pyarrow"))


def read_json(data: bytes) -> Table:
    """One record to a line, or the table within one document. A nested field is `outer.inner`."""
    lines = [*filter(bytes.strip, data.splitlines())]
    by_line = lines[1:] and re.fullmatch(rb"\s*\{.*\}\s*", lines[0])
    document = json.loads(b"[" + b",".join(lines) + b"]" if by_line else data)
    parts = {} if by_line else dict(_long_parts(document, ""))
    if not parts and isinstance(document, dict):
        raise ReadError(f"the file is JSON, but has no list of {FEW_ROWS} or more values")
    parts = parts or {"": document}
    frames = [_frame(path.rpartition(".")[2], part) for path, part in parts.items()]
    # Lists of single values are the columns of one table, but lists of records each have times.
    if frames[1:] and not all(f.shape[1] == 1 and f.index.equals(frames[0].index) for f in frames):
        raise ReadError(f"the JSON holds several tables ({listing([*parts])}); keep one")
    frame = pd.concat(frames, axis=1)
    keyed = not isinstance(frame.index, pd.RangeIndex)
    return _table_of_frame(frame.reset_index(drop=not keyed, allow_duplicates=True, names=""))


def _long_parts(item: object, path: str) -> Iterator[tuple[str, object]]:
    """The lists and mappings that are long enough to hold a series, each by its path."""
    if isinstance(item, dict) and {"columns", "data"} <= item.keys():  # pandas' "split"
        yield path, pd.DataFrame(item["data"], item.get("index"), item["columns"])
    elif isinstance(item, list | dict):
        is_rows = isinstance(item, list) or all(key[:1].isdigit() for key in item)
        if is_rows and len(item) >= FEW_ROWS:
            yield path, item
            return
        for key, part in item.items() if isinstance(item, dict) else enumerate(item, 1):
            yield from _long_parts(part, f"{path}.{key}".lstrip("."))


def _frame(name: str, part: Any) -> pd.DataFrame:
    """Of records, of lists or of single values. A mapping's keys label the rows."""
    if isinstance(part, pd.DataFrame):
        return part
    rows = [*part.values()] if isinstance(part, dict) else part
    records = [row for row in rows[:100] if isinstance(row, dict)]
    if any(isinstance(cell, dict) for record in records for cell in record.values()):
        frame = pd.json_normalize(rows)
    else:
        frame = pd.DataFrame(rows)
    if not records:
        frame.columns = [name if frame.shape[1] == 1 else ""] * frame.shape[1]
    return frame.set_axis([*part]) if isinstance(part, dict) else frame


def _table_of_frame(frame: pd.DataFrame) -> Table:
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


def _read_stored_frame(group: h5py.Group) -> Table:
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
            yield [""], rows[key], _text_of(about, "index_kind"), own
        else:
            yield _words(about, f"{key}_kind"), rows[key], _text_of(about, f"{key}_dtype"), own


def _in_blocks(group: h5py.Group) -> Iterator[Block]:
    index = "axis1" if "axis1" in group else "index"
    for key in (index, *(key for key in group if key.endswith("values"))):
        if (block := group[key]).dtype != object:  # text is pickled
            names = [""] if key == index else _labels(group, key[:-6] + "items") or [key]
            kind = _text_of(block.attrs, "kind" if key == index else "value_type")
            about = ["tz", *_words(block.attrs, "tz"), "freq", *_words(block.attrs, "freq")]
            yield names, block[()], kind, about


def _labels(group: h5py.Group, key: str) -> list[str]:
    return [*map(as_text, group.get(key, ()))]


def _words(attributes: h5py.AttributeManager, name: str) -> list[str]:
    """The words and numbers in an attribute. A pickle is only scanned for them, never run."""
    if not (text := _text_of(attributes, name)).endswith("."):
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
