"""The one way in: any container becomes a prepared series, whose values are a step apart.

Rows are put in the order of their times and taken once, and a slot that lacks its row becomes a
missing value. Nothing that takes a prepared series looks at labels again, but to label its result.
"""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tvar_filter._base.arrays import Array
from tvar_filter._base.errors import DataError
from tvar_filter._data import inputs
from tvar_filter._data.inputs import Labels, Regressors
from tvar_filter._data.timeline import Timeline
from tvar_filter._data.times import in_order, times_of


class Prepared(NamedTuple):
    """Checked copies, with a row of `values` and of `exog` for each step."""

    values: Array  # (steps,), or (steps, channels)
    exog: Array  # (steps, regressors)
    timeline: Timeline
    name: Any  # for channels, the list of their names
    attrs: dict[Hashable, Any]
    exog_labels: Labels = ()
    exog_names: tuple[str, ...] = ()  # the result's columns

    def labelled(self, steps: Array, name: Hashable = None) -> pd.Series:
        """Numbers for each step, as a Series with the caller's labels."""
        return pd.Series(self.timeline.on_rows(steps), self.timeline.index, name=name, copy=False)

    def series(self) -> pd.Series:
        """The values under their own name, and with their attributes."""
        y = self.labelled(self.values.copy(), self.name)
        y.attrs = self.attrs
        return y

    def refuse_doubt(self) -> None:
        """For seasons and filling: `read_series` may have met empty lines that could be gaps."""
        if doubt := self.attrs.get("doubt"):
            raise DataError(doubt)

    def part(self, steps: slice) -> "Prepared":
        """Some of the steps, each with a label."""
        first, stop, _ = steps.indices(len(self.values))
        line = self.timeline.part(first, stop)
        return self._replace(values=self.values[steps], exog=self.exog[steps], timeline=line)

    @staticmethod
    def joined(parts: Sequence["Prepared"]) -> "Prepared":
        """One after the other."""
        return parts[0]._replace(
            values=np.concatenate([part.values for part in parts]),
            exog=np.concatenate([part.exog for part in parts]),
            timeline=Timeline.joined([part.timeline for part in parts]),
            attrs=parts[-1].attrs,
        )


@dataclasses.dataclass(frozen=True)
class Given:
    """The caller's rows in the order of their times, each once."""

    values: Array
    exog: Array
    index: Any  # None without labels
    times: Any  # None if the labels tell no time
    name: Any
    attrs: dict[Hashable, Any]
    regressors: Regressors  # as they were given

    def but(self, **changes: Any) -> "Given":
        return dataclasses.replace(self, **changes)

    def take(self, rows: Any) -> "Given":
        index = None if self.index is None else self.index[rows]
        times = self.times if self.times is None else self.times[rows]
        times = index if self.times is self.index else times
        return self.but(values=self.values[rows], exog=self.exog[rows], index=index, times=times)

    def in_order(self) -> "Given":
        if self.times is None or (self.times.is_monotonic_increasing and self.times.is_unique):
            return self
        rows = self.take(in_order(self.index, self.times, self.values))
        return rows.but(values=rows.values.copy(), exog=rows.exog.copy())

    def on(self, timeline: Timeline) -> Prepared:
        exog, given = timeline.on_steps(self.exog), self.regressors
        theirs = None if timeline.steps is None or given.rows is None else times_of(given.rows)
        if theirs is not None and len(theirs) > len(self.values) and theirs.is_unique:
            found = theirs.get_indexer(timeline.without_gaps.times)  # they may have absent rows
            exog[found >= 0] = given.numbers[found[found >= 0]]
        names = given.labels(), inputs.exog_names(given.names, exog.shape[1])
        values = timeline.on_steps(self.values)
        return Prepared(values, exog, timeline, self.name, self.attrs, *names)

    def prepared(self) -> Prepared:
        index = pd.RangeIndex(len(self.values)) if self.index is None else self.index
        return self.on(Timeline.of(index, self.times))


def prepare(y: object, exog: object = None, *, channels: bool = False) -> Prepared:
    """A series, or with `channels` a table with a column for each. One that is prepared stays."""
    return y if isinstance(y, Prepared) else given(y, exog, channels=channels).prepared()


def given(
    y: Any,
    exog: object = None,
    count: int | None = None,
    labels: Labels = (),
    what: str = "y",
    channels: bool = False,
    after: Timeline | None = None,
) -> Given:
    """Check y and its regressors, pair their rows, and put them in order.

    A run that goes on gives the `count` and the `labels` of the regressors that it has had, and the
    timeline that these rows come `after`.
    """
    y = inputs.computed(y)
    values, index, name = _channels(y, what) if channels else _series(y, what)
    times = None
    if index is not None:
        index, times = after.alike(index) if after and len(index) else (index, times_of(index))
    theirs = inputs.regressors(exog, len(values), labels, getattr(y, "dims", [None])[0])
    strict = isinstance(y, pd.Series) and isinstance(exog, pd.Series | pd.DataFrame)
    paired = _paired(theirs, index, times, strict)
    present = values if values.ndim == 1 else np.fmax.reduce(values, axis=1)
    attrs = dict(getattr(y, "attrs", {}))
    exog = inputs.as_exog(paired, present, count)
    return Given(values, exog, index, times, name, attrs, theirs).in_order()


def _series(y: object, what: str) -> tuple[Array, pd.Index | None, Any]:
    table = inputs.as_table(y)
    if table is None or len(table.columns) != 1 or isinstance(y, pd.DataFrame):
        return inputs.as_values(y, what), None, None
    return inputs.as_values(table.columns[0], what), table.rows, table.names[0]


def _channels(y: object, what: str) -> tuple[Array, pd.Index | None, Any]:
    if isinstance(y, pd.DataFrame) and times_of(y.index) is None:
        dated = [name for name, kind in y.dtypes.items() if kind.kind == "M"]
        y = y.set_index(dated) if len(dated) == 1 else y
    table = inputs.as_table(y)
    if table is None or not table.columns:
        values = inputs.as_floats(y, what)
        if values.ndim != 2:
            raise DataError(
                f"{what} must have a column for each channel, not the shape {values.shape}"
            )
        return values, None, None
    columns = [
        inputs.as_values(c, f"channel {n!r}")
        for n, c in zip(table.names, table.columns, strict=True)
    ]
    if len({len(column) for column in columns}) > 1:
        raise DataError(f"the channels of {what} differ in length")
    return np.stack(columns, axis=1), table.rows, table.names


def _paired(given: Regressors, index: pd.Index | None, times: pd.Index | None, strict: bool) -> Any:
    """The regressors on y's rows. With `strict`, labels that are no times must agree too."""
    theirs = given.rows
    if theirs is None or given.numbers is None or (index is not None and index.equals(theirs)):
        return given.numbers
    their_times = times_of(theirs)
    if times is not None and their_times is not None:
        if times.equals(their_times[::-1]):
            return given.numbers[::-1]
        rows = np.arange(len(theirs))[in_order(theirs, their_times, given.numbers)]
        ordered = their_times[rows]
        if ordered.is_unique and (found := ordered.get_indexer(times)).min(initial=0) >= 0:
            return given.numbers[rows[found]]
    elif not strict:
        if their_times is not None and not their_times.is_monotonic_increasing:
            raise DataError(
                "the times of exog do not rise, and y has none; sort both, or pass arrays"
            )
        return given.numbers
    raise DataError("exog and y have different indexes; align them, or pass arrays")
