"""The labels in users' containers: pandas, polars, Arrow, xarray, mappings and record arrays.

None of those libraries is imported for this, but pandas once there are times to put in an index.
"""

import sys
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tvar_filter._base.errors import DataError

if TYPE_CHECKING:
    import pandas as pd


class Table(NamedTuple):
    """Named columns, and the labels of their rows if they have any."""

    names: list[Hashable]
    columns: list[Any]
    rows: "pd.Index | None" = None


def is_a(value: object, library: str, *kinds: str) -> bool:
    module = sys.modules.get(library)
    return any(isinstance(value, getattr(module, kind, ())) for kind in kinds)


def computed(data: Any) -> Any:
    """A Dask frame or series as one of pandas, with its labels. Anything else as it is."""
    return data.compute() if is_a(data, "dask.dataframe", "Series", "DataFrame") else data


def as_table(data: Any, along: Hashable = None) -> Table | None:
    """A container's columns, or None if it has no labels.

    `along` is the dimension of time, for a two-dimensional xarray. By default it is the one with
    dates, or the first.
    """
    if data is None or isinstance(data, list | float):  # a stream asks at every value
        return None
    data = computed(data)
    if isinstance(data, np.ndarray | np.void):
        fields = data.dtype.names
        return _from_mapping({name: data[name] for name in fields}) if fields else None
    if is_a(data, "pandas", "Series"):
        return Table([data.name], [data], data.index)
    if is_a(data, "pandas", "DataFrame"):
        return Table(list(data.columns), [column for _, column in data.items()], data.index)
    if is_a(data, "polars", "Series"):
        return Table([data.name or None], [data])
    if is_a(data, "polars", "DataFrame"):
        return _dated(data.columns, data.get_columns())
    if is_a(data, "pyarrow", "Table", "RecordBatch"):
        return _dated(data.column_names, data.columns)
    if is_a(data, "xarray", "DataArray"):
        return _from_xarray(data, along)
    if isinstance(data, Mapping):  # an xarray Dataset too
        return _from_mapping(data)
    if isinstance(data, tuple) and hasattr(data, "_fields"):
        return _from_mapping(dict(zip(data._fields, data, strict=True)))
    return None


def _dated(names: list[Hashable], columns: list[Any]) -> Table:
    """In a table without an index, the only column of dates labels the rows."""
    dated = [k for k, column in enumerate(columns) if np.asarray(column[:1]).dtype.kind == "M"]
    if len(dated) != 1 or len(columns) == 1:
        return Table(list(names), list(columns))
    import pandas as pd

    times = columns[dated[0]]
    rows = pd.DatetimeIndex(np.asarray(times), name=names[dated[0]])
    polars, arrow = getattr(times, "dtype", None), getattr(times, "type", None)
    if zone := getattr(polars, "time_zone", None) or getattr(arrow, "tz", None):
        rows = rows.tz_localize("UTC").tz_convert(zone)
    others = [k for k in range(len(columns)) if k != dated[0]]
    return Table([names[k] for k in others], [columns[k] for k in others], rows)


def _from_xarray(array: Any, along: Hashable) -> Table | None:
    if array.ndim not in (1, 2):
        return None
    dates = [c for c in array.coords.values() if c.ndim == 1 and c.dtype.kind == "M"]
    if along not in array.dims:
        along = dates[0].dims[0] if dates else array.dims[0]
    dates = [c for c in dates if c.dims == (along,)]
    rows = array.indexes.get(along)
    if len(dates) == 1 and dates[0].name != along:
        rows = dates[0].to_index()
    values = array.transpose(along, ...).to_numpy()
    if array.ndim == 1:
        return Table([array.name], [values], rows)
    (across,) = (dimension for dimension in array.dims if dimension != along)
    return Table(list(array.get_index(across)), list(values.T), rows)


def _from_mapping(data: Mapping[Any, Any]) -> Table:
    columns, rows = [], None
    for column in data.values():
        table = as_table(column)
        if table is not None and table.rows is not None:
            if rows is not None and not rows.equals(table.rows):
                raise DataError("the columns have different indexes; align them, or pass arrays")
            rows = table.rows
        columns.append([column] if np.ndim(column) == 0 else column)
    return Table(list(data), columns, rows) if rows is not None else _dated(list(data), columns)
