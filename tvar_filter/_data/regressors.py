"""Regressors out of any container, matched by name to those that a run has had."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tvar_filter._base.errors import DataError
from tvar_filter._data.containers import Table, as_table
from tvar_filter._data.inputs import as_exog, as_floats

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[np.float64]
Labels = tuple[str, ...]  # the regressors' own names, as text; empty if they have none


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
