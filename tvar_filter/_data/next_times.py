"""The times that follow an index, in its own rhythm."""

import numpy as np
import pandas as pd

from tvar_filter._base.errors import DataError
from tvar_filter._data.time_order import times_of

RECENT = 2000  # times from which the rhythm is learned
_DAY, _HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
_MONTH_PLACES = (
    pd.offsets.MonthEnd,
    pd.offsets.MonthBegin,
    pd.offsets.BusinessMonthEnd,
    pd.offsets.BusinessMonthBegin,
)


def recent_labels(earlier: pd.Index | None, later: pd.Index) -> pd.Index:
    """As many of the last labels as `next_times` uses, in memory of their own."""
    if earlier is None or earlier.dtype != later.dtype or len(later) >= RECENT:
        return later[-RECENT:].copy(deep=True)
    return earlier.append(later)[-RECENT:]


def next_times(index: pd.Index | None, steps: int) -> pd.Index:
    """Raises DataError if the index holds no rising times."""
    times = None if index is None else times_of(index[-RECENT:])
    if index is None or times is None or hasattr(index, "calendar"):
        raise DataError("the series has no times to go on from; give dates= the dates themselves")
    if index.dtype.kind == "O" and isinstance(times, pd.DatetimeIndex):
        times = times.tz_convert(pd.Timestamp(index[-1]).tz) if times.tz else times
    times = times.dropna()
    rising = np.diff(times.asi8 if times.dtype.kind != "f" else times) > 0
    if len(times) < 3 or rising.mean() < 0.5:
        raise DataError("the series' times do not rise; give dates= the dates themselves")
    ahead = np.arange(1, steps + 1)
    if isinstance(times, pd.PeriodIndex):
        stride = int(np.median(np.diff(times.asi8)))
        following = pd.PeriodIndex.from_ordinals(times.asi8[-1] + stride * ahead, freq=times.freq)
    elif isinstance(times, pd.DatetimeIndex):
        following = _next_dates(times, steps)
    else:
        following = pd.Index(times[-1] + ahead * _usual_step(times))
        whole = index.dtype.kind in "iu" and (following % 1 == 0).all()
        following = following.astype(index.dtype) if whole else following
    return following.rename(times.name or "time")


def _usual_step(times: pd.Index) -> "pd.Timedelta | float":
    """The median step, or for events at uneven times the mean."""
    steps = pd.Series(times[1:] - times[:-1])
    median = steps.median()
    return median if (abs(steps - median) <= median / 10).mean() >= 0.5 else steps.mean()


def _next_dates(times: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex:
    if times.freq is not None and not isinstance(times.freq, pd.offsets.Tick):
        return pd.date_range(times[-1], periods=steps + 1, freq=times.freq)[1:]
    # Times may keep to the clock on the wall or to universal time; clock changes tell which.
    wall = times.tz_localize(None)
    universal = times.tz_convert(None) if times.tz else wall
    if len(_times_of_day(universal)) < len(_times_of_day(wall)):
        return _next_on_clock(universal, steps).tz_localize("UTC").tz_convert(times.tz)
    step = _usual_step(universal)
    round_the_clock = len(_times_of_day(wall)) * step >= _DAY and len(_weekdays(wall)) == 7
    if round_the_clock and step <= _HOUR:  # a clock change then skips no row, and repeats none
        return times[-1] + pd.TimedeltaIndex(np.arange(1, steps + 1) * step)
    following = _next_on_clock(wall, steps)
    first_of_two = np.ones(steps, dtype=bool)
    return following.tz_localize(times.tz, ambiguous=first_of_two, nonexistent="shift_forward")


def _times_of_day(times: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    return (times - times.normalize()).unique().sort_values()


def _weekdays(times: pd.DatetimeIndex) -> np.ndarray:
    """Those that have rows. A day is missed only if it had its turn."""
    days = times.normalize().unique()
    passed = pd.date_range(days.min(), days.max()).day_of_week
    turns, seen = (np.bincount(each, minlength=7) for each in (passed, days.day_of_week))
    regular = seen >= turns / 4
    return np.flatnonzero(regular if turns.min() >= 2 else regular | (np.arange(7) < 5))


def _next_on_clock(times: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex:
    step, last = _usual_step(times), times[-1]
    months = np.diff(times.year * 12 + times.month)
    if step >= 28 * _DAY and np.mean(months == np.median(months)) > 0.9:
        return _next_months(times, int(np.median(months)), steps)
    slots, days = _times_of_day(times), times.normalize().nunique()
    every_few_days = step > _DAY and step % _DAY == pd.Timedelta(0)
    if days < 3 or len(slots) > len(times) / 2 or every_few_days or not _keeps_to(slots, step):
        return last + pd.TimedeltaIndex(np.arange(1, steps + 1) * step)
    # A timetable: the same times of day, on the same days of the week.
    weekdays = _weekdays(times)
    dates = pd.date_range(last.normalize(), periods=7 * (2 + steps // len(slots)), unit=times.unit)
    grid = np.add.outer(dates[dates.day_of_week.isin(weekdays)].to_numpy(), slots.to_numpy())
    return pd.DatetimeIndex(grid[grid > last][:steps])


def _keeps_to(slots: pd.TimedeltaIndex, step: pd.Timedelta) -> bool:
    """Whether times of day are a timetable's, and not those that an odd step wanders through."""
    if len(slots) == 1:
        return bool(step < 7 * _DAY)
    return bool((slots[1:] - slots[:-1]).min() >= step / 2 and len(slots) * step <= _DAY)


def _next_months(times: pd.DatetimeIndex, stride: int, steps: int) -> pd.DatetimeIndex:
    last, recent = times[-1], times[-36:]
    shares = [np.mean([place().is_on_offset(time) for time in recent]) for place in _MONTH_PLACES]
    day = int(pd.Series(recent.day).mode().max())
    if max(shares) < 0.75:
        later = (last + pd.DateOffset(months=stride * k, day=day) for k in range(1, steps + 1))
        return pd.DatetimeIndex(list(later))
    place = _MONTH_PLACES[int(np.argmax(shares))]()
    firsts = (last + pd.DateOffset(months=stride * k, day=1) for k in range(1, steps + 1))
    return pd.DatetimeIndex([place.rollforward(first) for first in firsts])
