"""Many series at once, on any executor: each out of a user's table or collection, by name."""

import functools
import os
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from tvar_filter._base import checks
from tvar_filter._base.errors import DataError, SettingError
from tvar_filter._base.parallel import Brake, outcomes
from tvar_filter._data.inputs import as_table, is_a
from tvar_filter._data.times import times_of
from tvar_filter._models.tvar import TVAR
from tvar_filter._results.result import Result
from tvar_filter._spec.spec import checked_options

_ONLY_ONE = "this is one series, not many; use model.filter"
_MANY_REPEATS = 0.25  # of the times; two series over one span repeat half
Tasks = Iterator[tuple[Hashable, Any]]


class Results(dict[Hashable, Any]):
    """What `filter_many` returns: each series' result under its name, in the order given.

    Attributes:
        errors (dict): The exception of each series that has no result.
    """

    def __init__(self) -> None:
        super().__init__()
        self.errors: dict[Hashable, BaseException] = {}

    def summary(self) -> pd.DataFrame:
        """A row for each series: its last estimates and its scores, or its error."""
        rows = [
            summary_row(kept.to_dict()) if isinstance(kept, Result) else {"kept": kept}
            for kept in self.values()
        ]
        rows += [{"error": str(error)} for error in self.errors.values()]
        names = pd.Index([*self, *self.errors], name="series", tupleize_cols=False)
        return pd.DataFrame(rows, names)

    def __repr__(self) -> str:
        return f"<results of {len(self):,} series; {len(self.errors):,} failed>"

    def _repr_html_(self) -> str | None:
        return self.summary()._repr_html_()


def summary_row(facts: dict[str, Any]) -> dict[str, Any]:
    row = {"values": facts["values"]}
    row |= {name: estimate["last"] for name, estimate in facts["parameters"].items()}
    row |= {name: facts[name] for name in ("mean_log_score", "anomalies", "change_points")}
    return row | {"warnings": len(facts["warnings"])}


def filter_many(
    model: TVAR,
    series: Any,
    seed: int | None = 0,
    *,
    exog: object = None,
    by: Hashable | list[Hashable] = None,
    time: Hashable = None,
    column: Hashable = None,
    smooth: bool = False,
    particles: int | None = None,
    coverage: float = 0.9,
    keep: Callable[[Any], Any] | None = None,
    executor: Any = None,
    workers: int | None = None,
    progress: Callable[[int], Any] | None = None,
) -> Results:
    """Filter many series, on all cores or on an executor of your own.

    Each result is exactly that of `model.filter(y, seed)`, wherever and whenever it ran. A series
    that fails is put in the result's `errors`, with a warning, and the others go on.

    Args:
        model: The model for every series.
        series: A table or a two-dimensional array (its columns), a long table with `by` or with
            an index of ids and times, a pandas `groupby`, a mapping of names to series, or any
            other iterable of series (numbered from 0). In place of a series, a path is
            read with `read_series`, by the worker, and is its own name.
        seed: As for `TVAR.filter`.
        exog: Regressors for every series; or a mapping from each series' name to its own; or the
            names of the columns that hold them.
        by: The column of a long table that names each row's series, or a list of such columns.
        time: The column of times, if it is not the only one that looks so.
        column: The column of values in a long table or in files, if there are other numbers.
        smooth: Whether to run `model.smooth` instead.
        particles: As for `TVAR.filter`.
        coverage: As for `TVAR.filter`.
        keep: A function of a result. The worker applies it and returns only that, to save memory.
        executor: Any `concurrent.futures.Executor`, or a Dask `Client`. It is left open.
        workers: Without an executor, the number of threads. By default one for each core.
        progress: Called with 1 as each series ends.
    """
    if not isinstance(model, TVAR):
        raise SettingError(f"the first argument must be a TVAR, not a {type(model).__name__}")
    if executor is not None and workers is not None:
        raise SettingError("give executor or workers, not both")
    seed = checks.settled_seed(seed)
    # A wrong setting is no one series' failure.
    checked_options(model._spec, seed, particles, coverage)
    settings: dict[str, Any] = {"seed": seed, "particles": particles, "coverage": coverage}
    results, brake = Results(), Brake()
    workers = None if workers is None else checks.whole(workers, "workers", 1)
    settings["progress"] = brake if executor is None else None
    work = functools.partial(_run, model, smooth, settings, keep)
    tasks = _split(series, exog, by, time, column)
    with outcomes(work, tasks, executor, workers) as found, closing(brake):
        for name, outcome in found:
            (results.errors if isinstance(outcome, BaseException) else results)[name] = outcome
            if progress is not None:
                progress(1)
    if results.errors:
        name, error = next(iter(results.errors.items()))
        total = len(results) + len(results.errors)
        warnings.warn(
            f"{len(results.errors):,} of {total:,} series failed (see .errors); {name!r}: {error}",
            stacklevel=2,
        )
    return results


class Columns(NamedTuple):
    """The parts that a table's columns play, as far as the user has said."""

    by: Hashable | list[Hashable] = None
    time: Any = None
    column: Any = None
    exog: Sequence[str] = ()


class Task(NamedTuple):
    """A series and its regressors; or a file or a table, and the columns to take from it."""

    y: Any
    exog: Any = None
    columns: Columns = Columns()

    def opened(self) -> "Task":
        """The series itself. Files are read by the worker."""
        y, columns = self.y, self.columns
        if isinstance(y, str | os.PathLike):
            from tvar_filter._reading.series import read_series

            own = {name: read_series(y, name, time=columns.time) for name in columns.exog}
            return Task(read_series(y, columns.column, time=columns.time), own or self.exog)
        if columns.time is None and columns.column is None and not columns.exog:
            return self
        if (table := _as_frame(y)) is None:
            raise DataError("time, column and names in exog are for tables and files")
        task = _one(table, columns)
        return task if columns.exog else task._replace(exog=self.exog)


def _split(series: object, exog: object, by: Any, time: Hashable, column: Hashable) -> Tasks:
    """Each series' name with its `Task`, or with an error. The arguments are `filter_many`'s."""
    names = [exog] if isinstance(exog, str) else exog
    if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        columns, exog = Columns(by, time, column, list(names)), None
    else:
        columns = Columns(by, time, column, [])
    for name, task in _parts(series, columns):
        if isinstance(task.y, int | float | np.number):
            raise DataError(_ONLY_ONE)
        if not isinstance(exog, Mapping) or is_a(exog, "xarray", "Dataset"):
            yield name, task if exog is None else task._replace(exog=exog)
        elif name in exog:
            yield name, task._replace(exog=exog[name])
        else:
            yield name, DataError("exog has no regressors under this series' name")


def _parts(series: Any, columns: Columns) -> Tasks:
    if isinstance(series, SeriesGroupBy | DataFrameGroupBy):
        return ((name, _one(group, columns, series.keys)) for name, group in series)
    table = _as_frame(series)
    if table is not None:
        if columns.by is None:
            levels = _id_levels(table.index) if isinstance(series, pd.Series) else []
            with suppress(DataError):  # then it is taken as wide, which names its own faults
                columns = columns._replace(by=levels or _ids(table, columns) or None)
        return _wide(table, columns) if columns.by is None else _long(table, columns)
    if columns.by is not None:
        raise SettingError("by is for one long table, such as a DataFrame")
    if isinstance(series, Mapping):
        items: Iterable[tuple[Hashable, Any]] = series.items()
    elif isinstance(series, np.ndarray) and series.ndim == 2:
        items = enumerate(series.T)
    elif isinstance(series, Iterable) and not isinstance(series, str):
        items = (
            (os.fspath(y) if isinstance(y, str | os.PathLike) else k, y)
            for k, y in enumerate(series)
        )
    else:
        raise DataError(f"expected many series, such as a DataFrame or a list, not {series!r:.40}")
    return ((name, Task(y, None, columns)) for name, y in items)


def _as_frame(data: Any) -> pd.DataFrame | None:
    """A table of any library as a DataFrame. A Series counts if its index has several levels."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame(data.name or "y") if data.index.nlevels > 1 else None
    table = None if isinstance(data, Mapping | tuple) else as_table(data)
    if table is None:
        return None
    if len(np.shape(data)) == len(table.columns) == 1:
        raise DataError(_ONLY_ONE)
    frame = pd.DataFrame(dict(enumerate(map(np.asarray, table.columns))), table.rows)
    return frame.set_axis(table.names, axis=1)


def _ids(table: pd.DataFrame, columns: Columns) -> list[Any]:
    """What tells the series apart, if times are repeated: index levels, or one column of words."""
    words = list(table.select_dtypes(["object", "string", "category"]))
    if table.columns.has_duplicates or (not words and table.index.nlevels == 1):
        return []
    timed, index = _timed(table, columns, []), table.index
    if times_of(timed.index) is None or timed.index.duplicated().mean() < _MANY_REPEATS:
        return []
    if index.nlevels > 1:
        return _id_levels(index)
    words = [name for name in words if name in timed.columns]
    return words if len(words) == 1 else []


def _id_levels(index: pd.Index) -> list[Any]:
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    ids = [level.name or level for level in levels if times_of(level) is None]
    return ids if len(ids) < len(levels) else ids[:1]


def _require(table: pd.DataFrame, names: Iterable[Hashable], levels: bool = False) -> None:
    known = [*table.columns, *(table.index.names if levels else ())]
    for name in names:
        if isinstance(name, Hashable) and name is not None and name not in known:
            listed = ", ".join(map(repr, table.columns[:12]))
            raise DataError(f"the table has no column {name!r}; it has {listed}")


def _timed(table: pd.DataFrame, columns: Columns, ids: list[Any]) -> pd.DataFrame:
    """The table with its times as the index: those named, or else the only ones in it."""
    time, index = columns.time, table.index
    _require(table, [time], levels=True)
    _require(table, [columns.column, *columns.exog])
    places = {name or k: index.get_level_values(k) for k, name in enumerate(index.names)}
    if time is None and times_of(index) is None:
        taken = [columns.column, *columns.exog, *(i for i in ids if isinstance(i, Hashable))]
        others = (name for name in table.columns if name not in taken)
        found = [name for name in others if times_of(pd.Index(table[name])) is not None]
        if len(found) > 1:
            raise DataError(f"{found[0]!r} and {found[1]!r} both hold times; choose with time=")
        time = found[0] if found else None
    if time is None:
        dated = [level for level in places.values() if times_of(level) is not None]
        return table.set_axis(dated[0]) if len(dated) == 1 else table
    table = table.set_index(time) if time in table.columns else table.set_axis(places[time])
    return table if times_of(table.index) is not None else table.rename_axis("time")


def _wide(table: pd.DataFrame, columns: Columns) -> Tasks:
    if table.columns.has_duplicates:
        raise DataError(f"two series are called {table.columns[table.columns.duplicated()][0]!r}")
    if columns.column is not None:
        raise SettingError("column is for a long table; give by too, the column of its ids")
    dated = [name for name, kind in table.dtypes.items() if kind.kind == "M"]
    if columns.time is not None or (len(dated) == 1 and times_of(table.index) is None):
        table = _timed(table, columns._replace(time=columns.time or dated[0]), [])
    _require(table, columns.exog)
    exog = table[columns.exog] if columns.exog else None
    return ((name, Task(y, exog)) for name, y in table.items() if name not in columns.exog)


def _long(table: pd.DataFrame, columns: Columns) -> Tasks:
    ids = columns.by if isinstance(columns.by, list) else [columns.by]
    _require(table, ids, levels=True)
    groups = table.groupby(ids if len(ids) > 1 else ids[0], sort=False, observed=True, dropna=False)
    y, exog, _ = _one(table, columns, ids)
    numbers = groups.ngroup().to_numpy()
    rows = np.split(np.argsort(numbers, kind="stable"), np.bincount(numbers).cumsum()[:-1])
    for name, own in zip(groups.size().index, rows, strict=False):
        yield name, Task(y.iloc[own], None if exog is None else exog.iloc[own])


def _one(table: Any, columns: Columns, ids: Any = None) -> Task:
    """The series in a table, and its regressors."""
    if isinstance(table, pd.Series):
        table = table.to_frame(table.name or "y")
    ids = ids if isinstance(ids, list) else [ids]
    table, column = _timed(table, columns, ids), columns.column
    if column is None:
        taken = [*columns.exog, *(i for i in ids if isinstance(i, Hashable))]
        found = [name for name in table.select_dtypes("number") if name not in taken]
        if len(found) != 1:
            listed = ", ".join(map(repr, found[:12])) or "none"
            raise DataError(f"choose the values with column=; the columns of numbers are {listed}")
        column = found[0]
    return Task(table[column], table[columns.exog] if columns.exog else None)


def _run(model: TVAR, smooth: bool, settings: dict[str, Any], keep: Any, task: Task) -> Any:
    y, exog, _ = task.opened()
    result = (model.smooth if smooth else model.filter)(y, exog=exog, **settings)
    return result if keep is None else keep(result)
