"""A series and its regressors as arrays in time order, with no label ignored."""

import sys
import warnings
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tvar_filter._base.errors import DataError, LabelWarning
from tvar_filter._data.containers import Table, as_table, is_a
from tvar_filter._data.inputs import as_exog, as_floats, as_values

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[np.float64]
Labels = tuple[str, ...]  # the regressors' own names, as text; empty if they have none


class Observations(NamedTuple):
    """Checked copies, oldest row first."""

    values: Array
    exog: Array  # (rows, regressors)
    rows: "pd.Index | None"  # their labels
    name: Hashable
    attrs: dict[Hashable, Any]
    exog_labels: Labels
    exog_names: tuple[str, ...]  # the result's columns

    def series(self) -> "pd.Series":
        """y in the form that a result takes its labels from."""
        import pandas as pd

        y = pd.Series(self.values, self.rows, name=self.name, copy=False)
        y.attrs = self.attrs
        return y


def warn(message: str, category: type[Warning] = LabelWarning) -> None:
    """Warn at the user's own line, however deep the call."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("tvar_filter."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def exog_names(names: Sequence[Hashable], count: int) -> tuple[str, ...]:
    """The result's column for each regressor: `exog_<its name>`, or `exog1`, `exog2`, ..."""
    if len(set(names)) == count and all(isinstance(name, str) for name in names):
        return tuple(f"exog_{name}" for name in names)
    return tuple(f"exog{k + 1}" for k in range(count))


def observations(
    y: object, exog: object = None, count: int | None = None, labels: Labels = (), what: str = "y"
) -> Observations:
    """Check y and its regressors, pair their rows, and put the oldest first.

    A run that goes on gives the `count` and the `labels` of the regressors that it has had.
    """
    table = as_table(y)
    if table is not None and len(table.columns) == 1 and not is_a(y, "pandas", "DataFrame"):
        values, index, name = as_values(table.columns[0], what), table.rows, table.names[0]
    else:
        values, index, name = as_values(y, what), None, None
    given = _regressors(exog, len(values), labels, getattr(y, "dims", [None])[0])
    if given.rows is not None:
        strict = is_a(y, "pandas", "Series") and is_a(exog, "pandas", "Series", "DataFrame")
        given = _on_rows(given, index, strict)
    regressors = as_exog(given.numbers, values, count)
    if index is not None:
        from tvar_filter._data.time_order import disorder, is_newest_first

        if is_newest_first(index):
            values, regressors, index = values[::-1].copy(), regressors[::-1].copy(), index[::-1]
        if complaint := disorder(index):
            warn(complaint)
    attrs, names = dict(getattr(y, "attrs", {})), exog_names(given.names, regressors.shape[1])
    return Observations(values, regressors, index, name, attrs, labels or given.labels(), names)


def one_row(exog: Any, value: float, count: int, labels: Labels) -> tuple[Array, Labels]:
    """The regressors of one value, as (1, count), and their labels."""
    given = _regressors(exog, 1, labels)
    row = None if exog is None else [np.ravel(given.numbers)]
    return as_exog(row, np.array([value]), count), labels or given.labels()


def future_exog(exog: object, steps: int, count: int, labels: Labels) -> Array:
    """The regressors of a forecast, as (steps, count)."""
    if exog is None and count:
        raise DataError(f"the forecast needs exog: the regressors' next {steps} values")
    given = _regressors(exog, steps, labels)
    regressors = as_exog(given.numbers, np.zeros(steps), count)
    if given.rows is not None:
        from tvar_filter._data.time_order import disorder, is_newest_first

        order = slice(None, None, -1 if is_newest_first(given.rows) else 1)
        regressors = regressors[order].copy()
        if complaint := disorder(given.rows[order]):
            warn(f"In exog: {complaint}")
    return regressors


class _Regressors(NamedTuple):
    numbers: Any  # for `as_exog`
    names: Sequence[Hashable] = ()
    rows: "pd.Index | None" = None

    def labels(self) -> Labels:
        labels = tuple(str(name) for name in self.names if name is not None)
        return labels if len(set(labels)) == len(self.names) else ()


def _regressors(exog: object, rows: int, labels: Labels, along: Hashable = None) -> _Regressors:
    """The regressors, in the order of `labels` if there are any."""
    table = as_table(exog, along)
    if table is None:
        return _Regressors(exog)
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
    return _Regressors(np.stack(columns, axis=1) if columns else None, names, table.rows)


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
    if any(name in labels and name != label for name, label in zip(given, labels, strict=True)):
        raise DataError(f"{had}; rename them, or pass an array")
    warn(f"{had}. They are matched by position; rename them if that is right.")
    return positions


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:8])) + ", ..." * (len(names) > 8)


def _on_rows(given: _Regressors, index: "pd.Index | None", strict: bool) -> _Regressors:
    """The regressors on y's rows. With `strict`, labels that are no times must agree too."""
    from tvar_filter._data.time_order import disorder, times_of

    theirs = given.rows
    if theirs is None or given.numbers is None or (index is not None and index.equals(theirs)):
        return given
    if index is not None and times_of(index) is not None and times_of(theirs) is not None:
        if index.equals(theirs[::-1]):
            return given._replace(numbers=given.numbers[::-1])
        if theirs.is_unique and (found := theirs.get_indexer(index)).min(initial=0) >= 0:
            return given._replace(numbers=given.numbers[found])
    elif not strict:
        if disorder(theirs):
            warn("The times of exog do not rise, and y has none; the rows are taken as they stand.")
        return given
    raise DataError("exog and y have different indexes; align them, or pass arrays")
