"""Formats that store typed arrays: Parquet, NPY, NPZ and HDF5."""

import io
import posixpath
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from tvar_filter._extras import require

from .options import Options, ReadError, listing, quoted
from .table import MAX_BYTES, Table, table_of_arrays

_RATE_NAMES = ("rate", "sample_rate", "sampling_rate", "samplerate", "fs")


@contextmanager
def _damage_reported(what: str) -> Iterator[None]:
    try:
        yield
    except ReadError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise ReadError(f"the {what} file cannot be read ({error})") from None


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ReadError(f"the arrays hold more than {MAX_BYTES / 2**30:g} GiB, the limit")


def read_parquet(data: bytes) -> Table:
    parquet = require("pyarrow.parquet", "Reading Parquet")
    with _damage_reported("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(data))
        _check_size(8 * file.metadata.num_rows * file.metadata.num_columns)
        frame = file.read().to_pandas(ignore_metadata=True, date_as_object=False)
    names = ["" if name.startswith("__index_level") else name for name in frame.columns]
    return table_of_arrays(names, [_array(column) for _, column in frame.items()])


def _array(column: pd.Series) -> Any:
    return pd.DatetimeIndex(column) if column.dtype.kind == "M" else column.to_numpy()


def read_npy(data: bytes) -> Table:
    with _damage_reported("NPY"):
        array = np.load(io.BytesIO(data), allow_pickle=False)
    return _table({"": array})


def read_npz(data: bytes, options: Options, columns: Sequence[str | int]) -> Table:
    with _damage_reported("NPZ"), np.load(io.BytesIO(data), allow_pickle=False) as file:
        arrays = dict(file)
    chosen = _choose(arrays, options.sheet, columns)
    return _table({name: arrays[name] for name in chosen}, _rate(arrays))


def read_hdf5(data: bytes, options: Options, columns: Sequence[str | int]) -> Table:
    import h5py

    with _damage_reported("HDF5"), h5py.File(io.BytesIO(data)) as file:
        datasets: dict[str, Any] = {}

        def collect(name: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset):
                datasets[name] = item

        file.visititems(collect)
        chosen = _choose(datasets, options.sheet, columns)
        _check_size(sum(datasets[name].nbytes for name in chosen))
        first = datasets[chosen[0]]
        group = first.parent
        if group.attrs.get("pandas_type") in (b"frame", b"series", "frame", "series"):
            return _pandas_table(group)
        rate = _rate({**file.attrs, **group.attrs, **first.attrs})
        return _table({name: _unpacked(datasets[name]) for name in chosen}, rate)


def _length(array: Any) -> int:
    sizes = [size for size in array.shape or () if size > 1]
    return (sizes[0] if len(sizes) == 1 else max(sizes)) if 1 <= len(sizes) <= 2 else 0


def _choose(
    arrays: dict[str, Any], sheet: str | int | None, columns: Sequence[str | int]
) -> list[str]:
    """The arrays that make one table: the one that is asked for, with its like beside it."""
    lengths = {name: _length(array) for name, array in arrays.items() if _length(array)}
    if not lengths:
        raise ReadError("the file holds no array of one or two dimensions")

    def called(text: str | int) -> list[str]:
        ending = "/" + str(text).strip("/").casefold()
        return [name for name in lengths if f"/{name.casefold()}".endswith(ending)]

    names = list(lengths)
    if sheet is not None:
        if len(called(sheet)) == 1:
            return called(sheet)
        names = [name for name in names if name.startswith(str(sheet).strip("/") + "/")]
        if not names:
            raise ReadError(f"there is no dataset {quoted(sheet)}; there are {listing([*lengths])}")
    asked = [name for column in columns for name in called(column) if name in names]
    longest = max(lengths[name] for name in names)
    wanted = asked or [name for name in names if lengths[name] >= min(20, longest)]
    tables = {(posixpath.dirname(name), lengths[name]) for name in wanted}
    if len(tables) > 1:
        raise ReadError(f"there are several datasets ({listing(wanted)}); choose with --column")
    return [name for name in names if (posixpath.dirname(name), lengths[name]) in tables]


def _unpacked(dataset: Any) -> np.ndarray:
    """A dataset's values, with the fill value and the packing that netCDF declares."""
    array, attributes = dataset[()], dataset.attrs
    if array.dtype.kind in "iuf":
        for name in {"_FillValue", "missing_value"} & attributes.keys():
            array = np.where(np.isin(array, attributes[name]), np.nan, array)
        if {"scale_factor", "add_offset"} & attributes.keys():
            array = array.astype(float) * attributes.get("scale_factor", 1)
            array += attributes.get("add_offset", 0)
    return array


def _pandas_table(group: Any) -> Table:
    """The layout of `to_hdf`, without PyTables."""
    index = group["axis1" if "axis1" in group else "index"]
    kind = np.bytes_(index.attrs.get("kind", "")).decode()
    if kind.startswith("datetime64"):
        labels = index[()].view(kind if "[" in kind else "datetime64[ns]")
    else:
        labels = index[()]
    found = {"values": group["values"][()]} if "values" in group else {}
    for key in group:
        if key.endswith("_items") and group[key[:-5] + "values"].ndim == 2:
            block = group[key[:-5] + "values"][()]
            found |= dict(zip(group[key][()].astype(str).tolist(), block.T, strict=True))
    order = group["axis0"][()].astype(str).tolist() if "axis0" in group else list(found)
    names = [name for name in order if name in found]
    return table_of_arrays(["", *names], [labels, *(found[name] for name in names)])


def _rate(entries: dict[str, Any]) -> float | None:
    for name, entry in entries.items():
        value = np.asarray(entry)
        is_number = value.size == 1 and value.dtype.kind in "iuf"
        if name.lower() in _RATE_NAMES and is_number and 0 < value.item() < np.inf:
            return float(value.item())
    return None


def _table(arrays: dict[str, np.ndarray], rate: float | None = None) -> Table:
    names, paths, notes = [], [], []
    columns: list[np.ndarray] = []
    for path, stored in arrays.items():
        array = np.atleast_1d(np.squeeze(stored))
        if array.ndim > 2 or (array.ndim == 2 and array.dtype.names):
            raise ReadError(f"the array has shape {stored.shape}; expected one or two dimensions")
        if array.dtype.names:
            parts = {name: array[name] for name in array.dtype.names if array[name].ndim == 1}
        elif array.ndim == 2:
            if array.shape[0] < array.shape[1]:
                notes.append(f"the array has shape {array.shape}, so its rows count as columns")
                array = array.T
            parts = {f"{path}[{j + 1}]": column for j, column in enumerate(array.T)}
        else:
            parts = {path: array}
        names += [posixpath.basename(name) if path or array.ndim == 1 else "" for name in parts]
        paths += [name if name.startswith(path) else f"{path}/{name}" for name in parts]
        columns += parts.values()
    return table_of_arrays(names, columns, aliases=[paths], rate=rate, notes=notes)
