"""A finished run, taken further through new values."""

import dataclasses

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tvar_filter._base.errors import DataError
from tvar_filter._data.containers import as_table
from tvar_filter._data.observations import observations, warn
from tvar_filter._data.time_order import overlap, times_of
from tvar_filter._engine.interface import HINDSIGHT, Progress
from tvar_filter._running.passes import Run, run_series


def extend(
    run: Run, y: pd.Series, more: object, exog: ArrayLike | None, progress: Progress
) -> tuple[Run, pd.Series]:
    """The run over all the values, and those values with their labels. `run` stays as it is."""
    options = run.options
    if more is None or np.isscalar(more):  # one value, as a stream takes it
        more, exog = [more], exog if exog is None or as_table(exog) else [np.ravel(exog)]
    seen = observations(more, exog, len(options.exog_names), options.exog_labels, "more")
    index = _joined(y.index, seen.rows, len(seen.values))
    values, regressors = np.r_[run.values, seen.values], np.r_[run.exog, seen.exog]
    whole = pd.Series(values, index, name=y.name, copy=False)
    whole.attrs = y.attrs | seen.attrs
    # Smoothed estimates all change. And hindsight must not reach into the start-up, whose rows the
    # trace may hold in other places than the engine took them in.
    if run.smoothed or len(y) < run.startup + max(HINDSIGHT, run.spec.order):
        return run_series(run.spec, options, values, regressors, run.smoothed, progress), whole
    engine = run.engine()
    trace = engine.new_trace(len(values))
    trace.data[:, : len(y)] = run.trace.data
    engine.advance(values, regressors, trace, progress, start=len(y))
    engine.finish(trace)
    longer = {"values": values, "exog": regressors, "trace": trace, "state": engine.state()}
    return dataclasses.replace(run, **longer), whole


def _counts_rows(index: pd.Index) -> bool:
    return index.dtype.kind in "iu" and times_of(index) is None


def _joined(old: pd.Index, new: pd.Index | None, count: int) -> pd.Index:
    if count == 0:
        return old
    if new is None or (_counts_rows(old) and _counts_rows(new) and new[0] in (0, 1)):
        new = _following(old, count)
    if getattr(old, "tz", None) is not None and getattr(new, "tz", None) is not None:
        new = new.tz_convert(old.tz)
    index = old.append(new).set_names(old.names) if old.nlevels == new.nlevels else None
    if index is None or (index.dtype == object and (old.dtype, new.dtype) != (object, object)):
        raise DataError(
            f"the new values' index ({new.dtype}) is of another kind than the result's "
            f"({old.dtype}); convert it"
        )
    if complaint := overlap(old, new):
        warn(complaint)
    return index


def _following(old: pd.Index, count: int) -> pd.Index:
    """Labels for values that came without any."""
    if isinstance(old, pd.RangeIndex):
        return pd.RangeIndex(old[-1] + old.step, old[-1] + old.step * (count + 1), old.step)
    if _counts_rows(old):
        return pd.Index(old.max() + np.arange(1, count + 1))
    if isinstance(old, pd.PeriodIndex):
        return pd.period_range(old[-1] + 1, periods=count)
    if isinstance(old, pd.DatetimeIndex) and (step := old.freq or old.inferred_freq):
        return pd.date_range(old[-1], periods=count + 1, freq=step, unit=old.unit)[1:]
    if old.dtype.kind in "iufm":
        steps = np.diff(old.to_numpy())
        if np.ptp(steps) <= abs(steps[-1]) / 1000:
            return pd.Index(old.to_numpy()[-1] + steps[-1] * np.arange(1, count + 1))
    raise DataError("the result's index has no even step to go on by; pass a Series with its own")
