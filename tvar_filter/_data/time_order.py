"""Whether an index holds times, which way they run, and what is amiss with their order."""

import datetime
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.api import guess_datetime_format

_CLOCK_CHANGE = pd.Timedelta(hours=1)
_AS_THEY_STAND = "The rows are taken as they stand"


def times_of(index: pd.Index) -> pd.Index | None:
    """The index as dates or numbers, if it tells the time.

    Numbers do so only under a name such as "year" or "seconds". Without one they may be the row
    numbers that sorting a table leaves behind, in any order.
    """
    if isinstance(index, pd.MultiIndex):
        levels = [times_of(index.get_level_values(k)) for k in range(index.nlevels)]
        found = [times for times in levels if times is not None]
        return found[0] if len(found) == 1 else None  # several may be a year and its months
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return index
    if index.dtype.kind in "Mm":  # backed by Arrow
        return pd.Index(index.to_list())
    if hasattr(index, "calendar"):  # xarray's dates in other calendars
        return pd.Index(index.asi8)
    if index.dtype.kind in "iuf":
        if not isinstance(index.name, str):
            return None
        from tvar_filter._data.names import is_time_name

        return index.astype(float) if is_time_name(index.name) else None
    first = index[0] if len(index) else None
    if isinstance(first, datetime.date | str):
        for spelling in _spellings(first):
            with suppress(ValueError, TypeError):
                return pd.to_datetime(index.astype(object), format=spelling, utc=True)
    return None


def _spellings(date: datetime.date | str) -> list[str]:
    """The formats that a date may be in. Only the right one fits all of a series' dates."""
    if not isinstance(date, str) or date[4:5] == "-":
        return ["ISO8601"]
    with warnings.catch_warnings(action="ignore"):
        guesses = [guess_datetime_format(date, dayfirst=first) for first in (False, True)]
    return [guess for guess in guesses if guess and "%d" in guess]


def _steps(times: pd.Index) -> NDArray[np.float64]:
    """From each time to the next, in any unit; NaN beside a missing time."""
    ticks = times.to_numpy() if times.dtype.kind == "f" else times.asi8
    known = ~times.isna()
    return np.where(known[1:] & known[:-1], np.diff(ticks), np.nan)


def _direction(times: pd.Index) -> int:
    from tvar_filter._reading.time_columns import direction  # the file reader's own rule

    return direction(_steps(times))


def is_newest_first(index: pd.Index) -> bool:
    if index.is_monotonic_increasing and not isinstance(index, pd.MultiIndex):
        return False
    times = times_of(index)
    return times is not None and _direction(times) < 0


def disorder(index: pd.Index) -> str | None:
    """In words, why the times do not rise from row to row; None if they do, or are no times."""
    if index.is_monotonic_increasing and index.is_unique and not isinstance(index, pd.MultiIndex):
        return None
    times = times_of(index)
    if times is None:
        return None
    steps = _steps(times)
    back, repeated = np.flatnonzero(steps < 0) + 1, times.duplicated() & ~times.isna()
    if not len(back) and not repeated.any():
        return None

    def place(position: int) -> str:
        return f"position {position:,} ({_shown(index[position])})"

    several = "if these are several series, part them with filter_many(by=...)"
    if len(back) and not _direction(times):
        return (
            f"The times are shuffled: {len(back):,} of {len(steps):,} steps go back, the first at "
            f"{place(back[0])}. {_AS_THEY_STAND}; sort them by time."
        )
    if len(back) and _only_clock_changes(times, back):
        return (
            f"The times are repeated from {place(back[0])}, as when the clocks go back. "
            f"{_AS_THEY_STAND}, which is right if that is the cause."
        )
    if len(back):
        return (
            f"The times go back at {place(back[0])}, as if series were stacked or rows out of "
            f"order. {_AS_THEY_STAND}; sort them by time, or {several}."
        )
    return (
        f"The times are repeated in {repeated.sum():,} of {len(times):,} rows, first at "
        f"{place(int(repeated.argmax()))}. {_AS_THEY_STAND}, a step each; drop any duplicates, "
        f"or {several}."
    )


def overlap(before: pd.Index, after: pd.Index) -> str | None:
    """In words, that new rows do not begin after the old ones end; None if they do."""
    old, new = times_of(before[-1:]), times_of(after[:1])
    with suppress(TypeError):  # times of different kinds
        if old is not None and new is not None and len(old) and len(new) and new[0] <= old[0]:
            return (
                f"The new values begin at {_shown(after[0])}, but those so far go up to "
                f"{_shown(before[-1])}, so times are repeated or go back. {_AS_THEY_STAND}."
            )
    return None


def _shown(label: object) -> str:
    return str(label).removesuffix(" 00:00:00")


def _only_clock_changes(times: pd.Index, back: NDArray[np.intp]) -> bool:
    if not isinstance(times, pd.DatetimeIndex) or times.tz is not None:
        return False
    usual = (times[1:] - times[:-1]).median()
    return bool((times[back - 1] + usual - times[back] == _CLOCK_CHANGE).all())
