"""Rows that come after a series: which of them are new, and at which steps they stand.

They may extend a result, go into a stream, or be a forecast's regressors.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tvar_filter._base.arrays import Array
from tvar_filter._base.errors import DataError, warn
from tvar_filter._data.inputs import Labels, as_exog, regressors
from tvar_filter._data.prepared import Given, Prepared
from tvar_filter._data.rhythms import HOUR, from_plain
from tvar_filter._data.stored_labels import index_from, plain_index
from tvar_filter._data.timeline import SPELT_BY, Clock, Places, Timeline
from tvar_filter._data.times import in_order, is_text, shown, times_of

REMEMBERED = 2048  # of a stream's rows: enough to find its rhythm in, and to know them again
_SAME = 1e-6  # relative: a value may have been through a file that rounds


def labelled_after(before: Timeline, more: Given) -> Given:
    """With labels that go on from a result's, in place of none or of new row numbers."""
    index, old = more.index, before.index
    are_numbers = index is not None and index.dtype.kind in "iu" and old.dtype.kind in "iuf"
    restarts = are_numbers and index[0] in (0, 1) and more.times is None
    if index is None or restarts:
        index = before.labels_for(len(more.values))
        return more.but(index=index, times=None if before.times is None else index)
    both = old[:1].append(index[:1]) if old.nlevels == index.nlevels else None
    mixed = both is None or (both.dtype == object and (old.dtype, index.dtype) != (object, object))
    if mixed or (before.times is not None and more.times is None):
        raise DataError(
            f"the new values' index ({index.dtype}) is of another kind than the result's "
            f"({old.dtype}); convert it"
        )
    return more if before.times is not None else more.but(times=None)


def next_steps(before: Timeline, more: Given) -> Prepared | None:
    """The rows as a series of their own, if they are simply the next steps."""
    if before.times is None or more.times is None:
        return more.on(Timeline(more.index))
    if more.times[0] <= before.times[-1]:
        return None
    steps, shifts = before.clock.places_after(before.times, more.times)
    if steps[-1] >= len(steps) or (shifts and before.clock.zone != "UTC"):
        return None
    return more.on(Timeline(more.index, more.times, Places(steps, shifts), before.clock))


def merged(old: Prepared, more: Given) -> Prepared:
    """A series with more rows, which may repeat stored ones, or stand in for missing ones."""
    line = old.timeline
    if line.times is None:
        return Prepared.joined([old, more.on(Timeline(more.index))])
    values, exog = line.on_rows(old.values).copy(), line.on_rows(old.exog).copy()
    stored = more.but(values=values, exog=exog, index=line.index, times=line.times)
    rows = same_rows(stored.times, more.times)
    if _continues_a_stamp(stored.times, more.times):
        rows[:] = -1
    known = rows >= 0
    for name in ("values", "exog"):
        ours, theirs = getattr(stored, name), getattr(more, name)[known]
        if (differs := _differs(ours[rows[known]], theirs)).any():
            row = int(differs.argmax())
            raise DataError(
                f"the new {name} at {shown(more.index[known][row])} contradict the stored: "
                f"{theirs[row]} for {ours[rows[known][row]]}; leave those rows out, or filter the "
                "corrected series anew"
            )
        ours[rows[known]] = np.where(np.isnan(ours[rows[known]]), theirs, ours[rows[known]])
    new = more.take(~known)
    index = stored.index.append(new.index)
    whole = stored.but(
        values=np.concatenate([stored.values, new.values]),
        exog=np.concatenate([stored.exog, new.exog]),
        index=index,
        times=times_of(index) if is_text(index) else stored.times.append(new.times),
    )
    series = whole.in_order().prepared()
    return series._replace(name=old.name, exog_labels=old.exog_labels, exog_names=old.exog_names)


class Recent(NamedTuple):
    """What a stream remembers of its labels."""

    timeline: Timeline
    values: Array
    count: int  # type: ignore[assignment]  # the stream's steps up to the last of these rows
    is_all: bool  # whether no earlier row has been forgotten

    def plain(self) -> dict[str, Any]:
        clock = self.timeline.clock
        return self._asdict() | {
            "timeline": plain_index(self.timeline.index, as_text=True),
            "clock": vars(clock) | {"rhythm": clock.rhythm.plain()},
        }

    @staticmethod
    def from_plain(plain: dict[str, Any]) -> "Recent":
        index = index_from(plain["timeline"])
        clock = Clock(**plain["clock"] | {"rhythm": from_plain(plain["clock"]["rhythm"])})
        timeline = Timeline(index, times_of(index), clock=clock)
        return Recent(timeline, plain["values"], plain["count"], plain["is_all"])


def next_piece(recent: Recent | None, more: Given, count: int) -> tuple[Prepared, Recent | None]:
    """For a stream that has taken `count` steps: those to take now, and what to remember then.

    Rows that it has seen are left out, and the steps begin with any that were skipped.
    """
    if more.index is None:
        return more.on(Timeline(pd.RangeIndex(count, count + len(more.values)))), recent
    if recent is not None and more.times is not None and len(more.times):
        if is_text(more.index):  # later dates may have shown how all are spelt
            recent = _read_again(recent, more.index)
        try:
            more = more.take(slice(_seen(recent, more), None))
        except TypeError:
            raise DataError(
                f"these times ({more.times.dtype}) are of another kind than the stream's "
                f"({recent.timeline.index.dtype}); convert them"
            ) from None
    if more.times is None or not len(more.times):
        return more.on(Timeline(more.index)), recent
    if recent is None:
        piece, line, values = more.prepared(), None, more.values
    else:
        before, values = recent.timeline, np.concatenate([recent.values, more.values])
        times = before.times.append(more.times)
        clock = before.clock
        if len(before.index) < 64 or next_steps(before, more) is None:
            clock = Clock.of(times, clock)
            clock.refuse_strays(times)
        # Values that came without labels have taken their steps already.
        places = clock.places_after(before.times, more.times).without(count - recent.count)
        piece = more.on(Timeline(more.index, more.times, places, clock))
        line = Timeline(before.index.append(more.index), times, clock=clock)
    is_all = (recent is None or recent.is_all) and len(values) <= REMEMBERED
    kept = (line or piece.timeline).last(REMEMBERED), values[-REMEMBERED:].copy()
    return piece, Recent(*kept, count + len(piece.values), is_all)


def _read_again(recent: Recent, later: pd.Index) -> Recent:
    line = recent.timeline
    times = times_of(line.index.append(later)) if len(line.index) < SPELT_BY else None
    if times is None or times[: len(line.index)].equals(line.times):
        return recent
    return recent._replace(timeline=Timeline(line.index, times[: len(line.index)]))


def same_rows(stored: pd.Index, times: pd.Index) -> NDArray[np.intp]:
    """The stored row at each time, or -1. Rows that share a time are paired in their order."""
    if stored.is_unique and times.is_unique:
        return stored.get_indexer(times)
    ours, theirs = (
        pd.MultiIndex.from_arrays([each, pd.Series(0, each).groupby(level=0).cumcount()])
        for each in (stored, times)
    )
    return ours.get_indexer(theirs)


def _continues_a_stamp(stored: pd.Index, times: pd.Index) -> bool:
    """Whether stamps are coarser than the sampling, and these rows begin within the last one."""
    return bool(times[0] == stored[-1] and stored[-REMEMBERED:].duplicated().mean() > 0.05)


def _differs(ours: Array, theirs: Array) -> NDArray[np.bool_]:
    apart = abs(ours - theirs) > _SAME * abs(ours)
    return np.any(apart, axis=tuple(range(1, apart.ndim)))


def _seen(recent: Recent, more: Given) -> int:
    """How many of the rows are not later than the stream's last. A stream cannot go back."""
    stored, times = recent.timeline.times, more.times
    if times[0] > stored[-1] or _continues_a_stamp(stored, times):
        return 0
    rows = same_rows(stored, times)
    old = int(np.argmax(np.r_[times > stored[-1], True]))
    if (rows == len(stored) - 1).any():
        old = int(np.argmax(rows == len(stored) - 1)) + 1
    other = (rows < 0) | _differs(recent.values[rows], more.values)
    # A clock without a zone shows an hour twice in autumn, and a value may share the last stamp.
    back = (stored[-1] - times[0]).total_seconds() if isinstance(times, pd.DatetimeIndex) else None
    fold = back == HOUR - recent.timeline.clock.rhythm.step and times.tz is None and rows[0] >= 0
    if other[0] and (fold or times[0] == stored[-1]):
        return 0
    checked = np.flatnonzero(recent.is_all | (times[:old] >= stored[0]))
    if len(odd := checked[other[checked]]):
        what = (
            f"the stream is at {shown(stored[-1])}, and cannot go back for {len(odd):,} new or "
            f"changed values from {shown(times[odd[0]])} on"
        )
        if len(odd) > max(3, len(checked) / 2) or len(odd) == len(times):
            raise DataError(f"{what}; start another stream, or pass bare values")
        warn(f"{what.capitalize()}. They are left out.")
    return old


def future(
    exog: object,
    steps: int,
    count: int,
    labels: Labels,
    timeline: Timeline | None,
    skipped: int,
    seasonal: bool,
) -> tuple[Array, Any, pd.Index | None]:
    """The regressors at each step, the steps that are asked for, and their times if exog has any.

    More steps are taken than asked for where exog skips times, or a season must follow the local
    clock ahead. `skipped` values have come since the timeline's last.
    """
    if exog is None and count:
        raise DataError(f"the forecast needs exog: the regressors' next {steps} values")
    given = regressors(exog, steps, labels)
    numbers, times = given.numbers, None
    if given.rows is not None and (times := times_of(given.rows)) is not None:
        rows = in_order(given.rows, times, numbers)
        numbers, times = numbers[rows], times[rows]
    if timeline is None or timeline.times is None:
        return as_exog(numbers, np.zeros(steps), count), slice(None), None
    if times is not None:
        times = timeline.alike(times)[0]
        later = np.flatnonzero(_is_later(times, timeline))[skipped * (len(times) > steps) :][:steps]
        if len(later) < steps:
            raise DataError(
                f"exog has {len(later):,} rows after {shown(timeline.times[-1])}, and the forecast "
                f"needs {steps:,}; give the regressors' next values, or an array"
            )
        numbers, times = numbers[later], times[later]
    numbers = as_exog(numbers, np.zeros(steps), count)
    if times is None and not (seasonal and getattr(timeline.times, "tz", None)):
        return numbers, slice(None), None
    rows, shifts = timeline.ahead(steps, times, skipped)
    for at, k in sorted(shifts.items() if seasonal else [], reverse=True):
        rows[rows >= at] += k
    rows = np.maximum(rows, 0)
    nearest = np.searchsorted(np.maximum.accumulate(rows), np.arange(rows.max() + 1))
    return numbers[nearest], rows, times


def _is_later(times: pd.Index, timeline: Timeline) -> NDArray[np.bool_]:
    try:
        return times > timeline.times[-1]
    except TypeError:
        raise DataError(
            f"the times of exog ({times.dtype}) are of another kind than the series'; convert them"
        ) from None
