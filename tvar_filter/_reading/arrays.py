"""Formats that store named arrays: Parquet, JSON records, NPY, NPZ, MATLAB, netCDF and HDF5."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from posixpath import basename, dirname

import h5py
import numpy as np
import pandas as pd
import scipy

from tvar_filter._base.extras import require

from . import cf
from .options import ReadError, Wanted, listing, quoted
from .table import FEW_ROWS, Cells, Table, check_size, table_of_arrays

Arrays = Mapping[str, np.ndarray | h5py.Dataset]  # by path
About = Mapping[str, cf.Attributes]  # by path, of arrays and of groups


def read_arrays(kind: str, data: bytes, sheet: str | int | None, columns: Wanted) -> Table:
    file, about = io.BytesIO(data), defaultdict[str, cf.Attributes](dict)
    if kind in ("Parquet", "JSON"):
        frame = _parquet(file) if kind == "Parquet" else _json(data.strip())
        names = ["" if name.startswith("__index_level") else name for name in frame.columns]
        cells = [pd.Index(x) if x.dtype.kind == "M" else x.to_numpy() for _, x in frame.items()]
        return table_of_arrays(names, cells)
    if kind == "NPY":
        return _table({"": np.load(file, allow_pickle=False)}, about, 0)
    if kind == "NPZ":
        arrays = dict(np.load(file, allow_pickle=False))
    elif kind == "MATLAB":
        arrays = dict(_leaves("", scipy.io.loadmat(file, simplify_cells=True)))
    elif kind == "netCDF":
        found = scipy.io.netcdf_file(file).variables
        arrays = {name: v.data for name, v in found.items() if v.data.dtype.kind != "S"}
        about |= {name: {"DIMENSION_LIST": (), **found[name]._attributes} for name in arrays}
    else:
        items = {"": (root := h5py.File(file))}
        root.visititems(items.__setitem__)
        arrays = {path: item for path, item in items.items() if isinstance(item, h5py.Dataset)}
        about |= {path: item.attrs for path, item in items.items()}
    chosen, steps = _choose(arrays, about, sheet, columns)
    if cf.text_of(about[group := dirname(chosen[-1])], "pandas_type") in ("frame", "series"):
        return _pandas_table(arrays[chosen[0]].parent)
    table = _table({path: arrays[path] for path in chosen}, about, steps)
    beside = {basename(path): array for path, array in arrays.items() if dirname(path) == group}
    table.rate = next(_rates(about[chosen[0]], about[group], about[""], beside, arrays), None)
    return table


def _parquet(file: io.BytesIO) -> pd.DataFrame:
    stored = require("pyarrow.parquet", "Reading Parquet").ParquetFile(file)
    check_size(8 * stored.metadata.num_rows * stored.metadata.num_columns)
    return stored.read().to_pandas(ignore_metadata=True, date_as_object=False)


def _json(text: bytes) -> pd.DataFrame:
    """One record to a line, or a list of records. A nested field is called `outer.inner`."""
    if not re.match(rb"\[|.*\}\s*\n", text):
        raise ReadError("the file is JSON, but not one record to a line or a list of records")
    frame = pd.read_json(io.BytesIO(text), lines=text[:1] == b"{", dtype=False, precise_float=True)
    nested = any(isinstance(cell, dict) for cell in frame.head(100).to_numpy().flat)
    return pd.json_normalize(frame.to_dict("records")) if nested else frame


def _leaves(path: str, item: object) -> Iterator[tuple[str, np.ndarray]]:
    """The arrays in MATLAB's structures and cells."""
    if isinstance(item, dict | list):
        for key, part in item.items() if isinstance(item, dict) else enumerate(item, 1):
            yield from () if str(key).startswith("__") else _leaves(f"{path}/{key}", part)
    elif (array := np.asarray(item)).dtype.kind in "iufcU":
        yield path[1:], array


def _choose(
    arrays: Arrays, about: About, sheet: str | int | None, columns: Wanted
) -> tuple[list[str], int]:
    """The arrays that make one table, with those that are asked for, and their length."""
    sizes = {path: [n for n in array.shape or () if n > 1] for path, array in arrays.items()}
    clocks = {p: sizes[p][0] for p in sizes if len(sizes[p]) == 1 and cf.time_units(about[p])}
    # netCDF stores a bare dimension, and the ends of each step, as arrays too.
    idle = {path for path in sizes if "not a netCDF variable" in cf.text_of(about[path], "NAME")}
    idle |= {cf.text_of(about[path], "bounds") for path in sizes}
    lengths = {p: max({*clocks.values()} & {*n} or n) for p, n in sizes.items() if n}

    def called(text: str | int) -> list[str]:
        ending = "/" + str(text).strip("/").casefold()
        return [path for path in lengths if f"/{path.casefold()}".endswith(ending)]

    paths = [path for path in lengths if len(sizes[path]) <= 2 and path not in idle]
    if sheet is not None and len(called(sheet)) == 1:
        columns, paths = [sheet], [*clocks, *called(sheet)]
    elif sheet is not None:
        paths = [path for path in paths if path.startswith(str(sheet).strip("/") + "/")]
    named = [path for column in columns for path in called(column)]
    if grids := [p for p in named or ([] if paths[1:] else lengths) if len(sizes[p]) > 2]:
        raise ReadError(f"{quoted(grids[0])} is a grid of {sizes[grids[0]]}; cut out a series")
    if not paths:
        raise ReadError(f"there is no such series; the arrays are: {listing([*arrays]) or 'none'}")
    least = min(FEW_ROWS, max(lengths[path] for path in paths))
    dated = [path for path in paths if lengths[path] in clocks.values()]
    wanted = [p for p in named if p in paths] or dated or [p for p in paths if lengths[p] >= least]
    if len(tables := {(dirname(path), lengths[path]) for path in wanted}) > 1:
        raise ReadError(f"there are several datasets ({listing(wanted)}); choose with --column")
    group, steps = tables.pop()
    near = [p for p in paths if dirname(p) == group or (p in clocks and "/" not in p)]
    return [path for path in dict.fromkeys(near) if lengths[path] == steps], steps


def _table(arrays: Arrays, about: About, steps: int) -> Table:
    check_size(sum(array.nbytes for array in arrays.values()))
    notes: list[str] = []
    parts: dict[str, Cells] = {}
    for path, stored in arrays.items():
        array = cf.decode(path, np.atleast_1d(np.squeeze(stored[()])), about[path], notes)
        if array.ndim > 2 or (array.ndim == 2 and array.dtype.names):
            raise ReadError(f"the array has shape {stored.shape}; expected one or two dimensions")
        if array.dtype.names:
            parts |= {f"{path}/{n}": array[n] for n in array.dtype.names if array[n].ndim == 1}
        elif array.ndim == 2:
            if len(array) != (steps or max(array.shape)):
                notes.append(f"the array has shape {array.shape}, so its rows count as columns")
                array = array.T
            parts |= {f"{path}[{j + 1}]": column for j, column in enumerate(array.T)}
        else:
            parts[path] = array
    names = ["" if path.startswith("[") else basename(path) for path in parts]
    table = table_of_arrays(names, list(parts.values()))
    table.aliases, table.notes = [list(parts)], notes
    return table


def _pandas_table(group: h5py.Group) -> Table:
    """The layout of `to_hdf`, without PyTables."""
    index = group["axis1" if "axis1" in group else "index"]
    kind, labels = cf.text_of(index.attrs, "kind"), index[()]
    if kind.startswith("datetime64"):
        labels = labels.view(kind if "[" in kind else "datetime64[ns]")
    found = {"values": group["values"][()]} if "values" in group else {}
    for key in group:
        if key.endswith("_items") and (block := group[key[:-5] + "values"]).ndim == 2:
            found |= dict(zip(group[key][()].astype(str).tolist(), block[()].T, strict=True))
    order = group["axis0"][()].astype(str).tolist() if "axis0" in group else list(found)
    names = [name for name in order if name in found]
    return table_of_arrays(["", *names], [labels, *(found[name] for name in names)])


def _rates(*places: Mapping[str, object]) -> Iterator[float]:
    for entries in places:
        for name in filter(re.compile(r"(?i)((sampl(e|ing)_?|s)?rate|fs)$").match, entries):
            value = np.asarray(entries[name])
            if value.size == 1 and value.dtype.kind in "iuf" and 0 < value.item() < np.inf:
                yield float(value.item())
