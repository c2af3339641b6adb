"""The steps that a forecast must take, and its regressors at each."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tvar_filter._base.errors import DataError
from tvar_filter._data.inputs import as_exog
from tvar_filter._data.regressors import Labels, regressors
from tvar_filter._data.timeline import Timeline
from tvar_filter._data.times import in_order, shown, times_of


def future(
    exog: object,
    steps: int,
    count: int,
    labels: Labels,
    timeline: Timeline | None,
    skipped: int,
    seasonal: bool,
) -> tuple[NDArray[np.float64], Any, pd.Index | None]:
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
