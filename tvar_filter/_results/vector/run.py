"""A finished run over several channels: how it is made, taken further, tabled and stored."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import stabletable
from tvar_filter._base.arrays import Array
from tvar_filter._base.errors import DataError
from tvar_filter._data.later import labelled_after, merged
from tvar_filter._data.prepared import Given, Prepared, given, prepare
from tvar_filter._data.timeline import Timeline
from tvar_filter._engine.vector import state as s
from tvar_filter._engine.vector.engine import Progress, Track, VectorEngine, check_size
from tvar_filter._engine.vector.hindsight import smooth

VERSION = 1  # of what a saved result and a checkpoint hold for several channels


def columns_of(names: Any, count: int) -> pd.Index:
    columns = pd.RangeIndex(count) if names is None else pd.Index(list(names))
    if not columns.is_unique:
        raise DataError(f"two channels are called {columns[columns.duplicated()][0]!r}; rename one")
    return columns


def later_rows(rows: Any, columns: pd.Index | None, after: Timeline | None) -> Given:
    """New rows, or one alone, with named channels in the order that the run knows."""
    if isinstance(rows, pd.Series):
        is_timed = isinstance(rows.name, pd.Timestamp | pd.Period | pd.Timedelta)
        new = given(rows.to_frame().T.infer_objects(), what="the row", channels=True, after=after)
        new = new if is_timed else new.but(index=None, times=None)
    elif isinstance(rows, Mapping) and not any(map(np.ndim, rows.values())):
        return later_rows(pd.Series(dict(rows)), columns, after)
    else:
        is_one = isinstance(rows, list | tuple | np.ndarray) and len(rows) and not np.ndim(rows[0])
        new = given([rows] if is_one else rows, what="the new rows", channels=True, after=after)
    theirs = columns_of(new.name, new.values.shape[1])
    if columns is None:
        return new
    if any(list(names) == list(range(len(names))) for names in (theirs, columns)) and not (
        columns.isin(theirs).all()
    ):  # one side has no names
        theirs = columns if len(theirs) == len(columns) else theirs[:0]
    if not columns.isin(theirs).all():
        lacking = f"lack the channel {columns[~columns.isin(theirs)][0]!r}"
        counted = f"have {new.values.shape[1]} channels, not {len(columns)}"
        what = lacking if len(theirs) else counted
        raise DataError(f"the new rows {what}; give NaN for a missing value")
    return new.but(values=new.values[:, theirs.get_indexer(columns)], name=list(columns))


@dataclasses.dataclass(frozen=True)
class VectorRun:
    """The series, what the filter wrote, and its state at the end."""

    series: Prepared
    order: int
    track: Track
    state: dict[str, Any]
    smoothed_alpha: Array | None = None

    @staticmethod
    def of(y: object, order: int, progress: Progress) -> "VectorRun":
        series = prepare(y, channels=True)
        steps, channels = series.values.shape
        check_size(channels, order, steps)
        columns_of(series.name, channels)
        engine = VectorEngine(channels, order)
        track = engine.advance(series.values, engine.new_track(steps), progress=progress)
        if steps <= order:
            raise DataError(f"y has {steps:,} rows, which is too short for order {order}")
        if not engine.filter.rows:
            raise DataError(f"y is too short: a channel needs over {s.WARM_UP} values that change")
        return VectorRun(series, order, track, engine.state())

    def smoothed(self, jointly: bool = False) -> "VectorRun":
        """It takes this run's track over."""
        alpha = smooth(self.series.values, self.track, jointly)
        return dataclasses.replace(self, smoothed_alpha=alpha)

    def extended(self, more: object, progress: Progress) -> "VectorRun":
        old, done = self.series, len(self.series.values)
        rows = later_rows(more, self.columns, old.timeline)
        if not len(rows.values):
            return self
        whole = merged(old, labelled_after(old.timeline, rows.but(attrs=old.attrs | rows.attrs)))
        if self.smoothed_alpha is not None:
            return VectorRun.of(whole, self.order, progress).smoothed()
        if not np.array_equal(whole.values[:done], old.values, equal_nan=True):
            return VectorRun.of(whole, self.order, progress)
        check_size(len(self.columns), self.order, len(whole.values))
        engine, track = self.engine(), self.track.longer(len(whole.values))
        engine.advance(whole.values[done:], track, progress=progress)
        return VectorRun(whole, self.order, track, engine.state())

    def engine(self) -> VectorEngine:
        return VectorEngine(len(self.columns), self.order, self.state)

    @functools.cached_property
    def columns(self) -> pd.Index:
        return columns_of(self.series.name, self.series.values.shape[1])

    @property
    def alpha(self) -> Array:
        return self.track.trace[:, s.ALPHA] if self.smoothed_alpha is None else self.smoothed_alpha

    @property
    def glitch_probability(self) -> Array:
        """Each row's, which the next row settles."""
        return np.r_[self.track.trace[1:, s.GLITCH], 0]

    def framed(self, steps: Array) -> pd.DataFrame:
        line = self.series.timeline
        return pd.DataFrame(line.on_rows(steps), line.index, self.columns, copy=True)

    @functools.cached_property
    def tail_probability(self) -> Array:
        """Bonferroni's bound, on each channel's error alone and given the others' errors."""
        track, surprises = self.track, abs(self.track.block(s.SURPRISE))
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = abs(self.series.values - track.block(s.PREDICTED)) / track.block(s.SCALE)
        worst = np.fmax.reduce(np.maximum(surprises, errors), axis=1)
        tail = _beyond(track.trace, surprises.shape[1], worst)
        return np.minimum(tail * np.sum(surprises >= 0, axis=1), 1.0)

    def numbers(self) -> Array:
        """Those of `table`, for each step."""
        values, track = self.series.values, self.track
        predicted, scale = track.block(s.PREDICTED), track.block(s.NOISE_SCALE)
        own = np.array([self.alpha, track.trace[:, s.SCORE], self.tail_probability]).T
        return np.hstack([values, predicted, values - predicted, scale, own])

    def table(self) -> pd.DataFrame:
        """The columns of `to_frame`."""
        line, kinds = self.series.timeline, ("y", "predicted", "residual", "scale")
        names = [f"{kind}_{name}" for kind in kinds for name in self.columns]
        names += ["alpha", "log_score", "tail_probability"]
        return pd.DataFrame(line.on_rows(self.numbers()), line.index, names)


# The law of one channel's error, in its own scale: a mixture of symmetric stable laws.


def _beyond(trace: Array, channels: int, size: Array) -> Array:
    """For each row of the trace, the probability of an error of this size or more, either way."""
    lone = trace[:, s.LONE_SHARE] / channels
    scales = np.c_[np.exp(np.outer(trace[:, s.SPACING] / 2, s.SPREAD)), trace[:, s.LONE_SCALE]]
    tails = stabletable.load().sf(size[:, None] / scales, trace[:, [s.ALPHA]])
    return 2 * (tails[:, :-1] @ s.SPREAD_SHARES * (1 - lone) + tails[:, -1] * lone)


def reach(numbers: Array, channels: int, coverage: float) -> float:
    """The size that an error stays within with that probability, under one row's law."""
    sizes = np.geomspace(1e-6, 1e12, 2000)
    tails = _beyond(np.tile(numbers, (len(sizes), 1)), channels, sizes)
    return float(np.interp(-np.log1p(-coverage), -np.log(tails), sizes))
