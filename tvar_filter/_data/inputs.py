"""Users' series and regressors as float arrays with their labels, or an error that names the cause.

They may come in pandas, polars, Arrow, xarray, a mapping or a record array. None of those libraries
is imported for this, but pandas once there are times to put in an index. Regressors are matched by
name to those that a run has had.
"""

import decimal
import math
import numbers
import sys
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tvar_filter._base.arrays import Array
from tvar_filter._base.checks import MAX_ORDER
from tvar_filter._base.errors import DataError

if TYPE_CHECKING:
    import pandas as pd


Labels = tuple[str, ...]  # the regressors' own names, as text; empty if they have none


def as_number(value: Any, name: str) -> float:
    """One value, with NaN for any mark of a missing one."""
    if isinstance(value, np.ndarray) and value.ndim == 0 and value is not np.ma.masked:
        value = value.item()
    if isinstance(value, numbers.Real | decimal.Decimal | np.bool_):
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
        if math.isinf(number):
            raise DataError(f"{name} is infinite; use NaN for a missing value")
        return number
    pandas_mark = getattr(sys.modules.get("pandas"), "NA", None)
    if value is None or value is np.ma.masked or value is pandas_mark:
        return math.nan
    if isinstance(value, numbers.Complex):
        raise DataError(f"{name} is complex; filter its real part or its magnitude")
    raise DataError(f"{name} is not numeric: {value!r:.40}")


def as_floats(values: Any, name: str) -> Array:
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, as_floats(values.filled(0), name))
    if hasattr(values, "__next__"):
        values = list(values)
    try:
        array = np.asarray(values)
    except ValueError:
        raise DataError(f"{name} must be one-dimensional, but holds sequences") from None
    if array.ndim == 0:
        raise DataError(f"{name} must be a sequence of numbers, not {values!r:.40}")
    if array.dtype.kind == "c":
        raise DataError(f"{name} is complex; filter its real part or its magnitude")
    if array.dtype.kind in "mM":
        raise DataError(f"{name} is not numeric: it holds dates or times")
    if array.dtype.kind not in "fiub":
        width = max(1, math.prod(array.shape[1:]))
        cells = enumerate(np.asarray(values, dtype=object).ravel())
        floats = [as_number(cell, f"{name} at position {k // width}") for k, cell in cells]
        return np.array(floats, dtype=float).reshape(array.shape)
    array = np.array(array, dtype=float, order="C")
    if np.isinf(array).any():
        position = np.argwhere(np.isinf(array))[0, 0]
        raise DataError(f"{name} at position {position} is infinite; use NaN for a missing value")
    return array


def as_values(y: Any, name: str = "y") -> Array:
    """A copy of the series."""
    values = as_floats(y, name)
    if values.ndim != 1:
        raise DataError(
            f"{name} must be one-dimensional, not of shape {values.shape}; "
            "pass one column, or use VectorTVAR"
        )
    return values


def as_exog(exog: Any, values: Array, expected: int | None = None) -> Array:
    """The regressors, with a row for each value. They may be missing where the value is."""
    array = np.zeros((len(values), 0)) if exog is None else as_floats(exog, "exog")
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or len(array) != len(values):
        raise DataError(f"exog must have {len(values):,} rows, not the shape {array.shape}")
    if expected is not None and array.shape[1] != expected:
        raise DataError(f"exog must have {expected} regressors, not {array.shape[1]}")
    if array.shape[1] > MAX_ORDER:
        raise DataError(f"exog can have at most {MAX_ORDER} regressors, not {array.shape[1]}")
    lacking = np.isnan(array).any(axis=1) & ~np.isnan(values)
    if lacking.any():
        raise DataError(
            f"exog is missing at position {lacking.argmax()}; fill it, or make y missing there too"
        )
    return array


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


def exog_names(names: Sequence[Hashable], count: int) -> tuple[str, ...]:
    """The result's column for each regressor: `exog_<its name>`, or `exog1`, `exog2`, ..."""
    if len(set(names)) == count and all(isinstance(name, str) for name in names):
        return tuple(f"exog_{name}" for name in names)
    return tuple(f"exog{k + 1}" for k in range(count))


def one_row(exog: Any, value: float, count: int, labels: Labels) -> tuple[Array, Labels]:
    """The regressors of one value, as (1, count), and their labels."""
    given = regressors(exog, 1, labels)
    row = None if exog is None else [np.ravel(given.numbers)]
    return as_exog(row, np.array([value]), count), labels or given.labels()


class Regressors(NamedTuple):
    numbers: Any  # for `as_exog`
    names: Sequence[Hashable] = ()
    rows: "pd.Index | None" = None

    def labels(self) -> Labels:
        labels = tuple(str(name) for name in self.names if name is not None)
        return labels if len(set(labels)) == len(self.names) else ()


def regressors(exog: object, rows: int, labels: Labels, along: Hashable = None) -> Regressors:
    """The regressors, in the order of `labels` if there are any."""
    table = as_table(exog, along)
    if table is None:
        return Regressors(exog)
    if rows == 1 and _is_one_row(table, labels):
        table = Table(list(table.rows), [[cell] for cell in np.asarray(table.columns[0])])  # type: ignore[arg-type]
    chosen = _matched(table.names, labels)
    names = [table.names[k] for k in chosen]
    columns = [
        as_floats(table.columns[k], "exog" if name is None else f"exog {name!r}")
        for k, name in zip(chosen, names, strict=True)
    ]
    if len({column.shape for column in columns}) > 1:
        raise DataError("the columns of exog differ in length")
    return Regressors(np.stack(columns, axis=1) if columns else None, names, table.rows)


def _is_one_row(table: Table, labels: Labels) -> bool:
    """Whether this is a table's row, such as `x.iloc[t]`, whose index names the regressors."""
    if table.rows is None or len(table.columns) != 1 or len(table.rows) == 0:
        return False
    if len(table.rows) > 1:
        return True
    return isinstance(table.rows[0], str) and str(table.names[0]) not in labels


def _matched(names: list[Hashable], labels: Labels) -> list[int]:
    """Which of the named columns stands for each label."""
    given, positions = [str(name) for name in names], list(range(len(names)))
    if labels and all(given.count(label) == 1 for label in labels):
        return [given.index(label) for label in labels]
    if not labels or names in ([None], positions):  # one side has no names
        return positions
    had = f"exog has {_listed(given)}, but the regressors so far were {_listed(labels)}"
    if len(given) != len(labels):
        raise DataError(f"exog must have {len(labels)} regressors: {had}")
    raise DataError(f"{had}; rename them, or pass an array")


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:8])) + ", ..." * (len(names) > 8)
