"""Formats that store named arrays: NPY, NPZ, MATLAB, netCDF and HDF5.

Arrays that run along one axis make a table. netCDF names its axes; elsewhere only the length tells.
"""

import io
import re
from collections.abc import Iterator, Mapping
from posixpath import basename, dirname
from types import MappingProxyType
from typing import NamedTuple

import h5py
import numpy as np
import scipy

from tvar_filter._data.names import is_time_name

from . import cf
from .frames import read_stored_frame
from .options import ReadError, Wanted, listing, quoted
from .table import FEW_ROWS, Cells, Table, check_size, table_of_arrays

Axis = tuple[int, str]  # its length, and its name if it has one


class Array(NamedTuple):
    data: np.ndarray | h5py.Dataset
    about: cf.Attributes = MappingProxyType({})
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
        return read_stored_frame(root[f"/{group}"])
    table = _table(chosen, axis)
    near = [
        {basename(p): a.data for p, a in arrays.items() if dirname(p) == g} for g in (group, "")
    ]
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
    kind = cf.text_of(item.attrs, "MATLAB_class")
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
    clocks = {p: axes[p][0] for p in axes if len(axes[p]) == 1 and cf.time_units(arrays[p].about)}
    # netCDF stores a bare dimension, and the ends of each step, as arrays too.
    idle = {p for p in axes if "not a netCDF variable" in cf.text_of(arrays[p].about, "NAME")}
    idle |= {cf.text_of(arrays[path].about, "bounds") for path in axes}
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
        array = cf.decode(path, np.atleast_1d(np.squeeze(stored.data[()])), stored.about, notes)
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
    units = {
        p: cf.text_of(a.about, "units") for p, a in arrays.items() if is_time_name(basename(p))
    }
    table.aliases += [list(parts), [units.get(path, "") for path in parts]]
    table.notes = notes
    return table


def _rates(*places: Mapping[str, object]) -> Iterator[float]:
    for entries in places:
        for name in filter(re.compile(r"(?i)((sampl(e|ing)_?|s)?rate|fs)$").match, entries):
            value = np.asarray(entries[name])
            if value.size == 1 and value.dtype.kind in "iuf" and 0 < value.item() < np.inf:
                yield float(value.item())
