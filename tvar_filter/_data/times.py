"""Whether an index holds times, and the rows in the order of their times, each once."""

import datetime
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tvar_filter._base.arrays import Array, Whole
from tvar_filter._base.errors import DataError
from tvar_filter._data.dates import parse_moment
from tvar_filter._data.names import is_time_name
from tvar_filter._data.stamps import Stamps, lacks_year

_FEW = 0.05  # the share of times that may have differing values, and be mere accidents
_STACKED = (
    "{}, as if several series were stacked; take one of them, or part them with "
    "filter_many(by=...) or --by. If the rows are one series as they stand, pass its bare values"
)


def times_of(index: pd.Index) -> pd.Index | None:
    """The index as dates, periods, durations or numbers, if it tells the time.

    Numbers do so only under a name such as "year" or "seconds". Without one they may be the row
    numbers that sorting a table leaves behind, in any order.
    """
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return index
    if isinstance(index, pd.MultiIndex | pd.CategoricalIndex):
        levels = [index.get_level_values(k) for k in range(index.nlevels)]
        plain = [level.astype(getattr(level, "categories", level).dtype) for level in levels]
        found = [times for times in map(times_of, plain) if times is not None]
        return found[0] if len(found) == 1 else None  # several may be a year and its months
    if index.dtype.kind in "Mm":  # backed by Arrow
        convert = pd.to_datetime if index.dtype.kind == "M" else pd.to_timedelta
        return convert(index.astype(object).where(index.notna(), None)).rename(index.name)
    if hasattr(index, "calendar"):  # xarray's dates in other calendars
        return pd.to_timedelta(index.asi8 // 10**6, "s").as_unit("s")
    if index.dtype.kind in "iuf":
        named = isinstance(index.name, str) and is_time_name(index.name)
        return _numbers(index) if named else None
    first = next(iter(index.dropna()[:1]), None)
    return _written_dates(index, first) if isinstance(first, datetime.date | str) else None


def _numbers(index: pd.Index) -> pd.Index:
    if index.hasnans or not isinstance(index.dtype, np.dtype):
        index = index.astype(float if index.hasnans else index.dtype.numpy_dtype)
    if len(index) and index.dtype.kind != "f" and 1500_01_01 <= index[0] <= 2200_12_31:
        with suppress(ValueError):
            return pd.to_datetime(index.astype(str), format="%Y%m%d")
    return index.astype(np.int64) if index.dtype.kind == "u" else index


def _written_dates(index: pd.Index, first: datetime.date | str) -> pd.Index | None:
    """Of the spellings that fit all the dates, the one that leaves the shortest gaps."""
    if not isinstance(first, str) or first[4:5] == "-":
        with suppress(ValueError, TypeError):
            times = pd.to_datetime(index.astype(object), format="ISO8601", utc=True)
            return times.tz_convert(pd.to_datetime(index.dropna()[-1], format="ISO8601").tz)
    if not (isinstance(first, str) and parse_moment(first) and is_text(index.dropna())):
        return None
    stamps = Stamps(cells := index.fillna("").to_numpy(object))
    if lacks_year(cells) or not (stamps.dated | (stamps.texts == "")).all():
        return None
    orders = sorted(stamps.orders(), key=lambda k: k != 1)  # of equals, the month comes first
    return min(
        (stamps.times(k, []).rename(index.name) for k in orders), key=_unevenness, default=None
    )


def _unevenness(times: pd.DatetimeIndex) -> tuple[float, float]:
    apart = np.diff(np.sort(times.asi8), prepend=times.asi8.min())
    return apart.max(), apart.sum()


def is_text(index: pd.Index) -> bool:
    return bool(index.inferred_type == "string")


def ticks(times: pd.Index) -> NDArray[np.int64 | np.float64]:
    """Numbers that are in the times' order."""
    return times.to_numpy() if times.dtype.kind in "if" else times.asi8


def shown(label: object) -> str:
    return f"{label:.10g}" if isinstance(label, float) else str(label).removesuffix(" 00:00:00")


def in_order(index: pd.Index, times: pd.Index, values: Array) -> Whole | slice:
    """The rows to take, oldest first.

    A row given twice is taken once. Differing values at one time keep their order.
    """
    if times.hasnans:
        position = int(times.isna().argmax())
        raise DataError(f"the time at position {position:,} is missing; give it, or drop that row")
    stamps = ticks(times)
    if (stamps[1:] > stamps[:-1]).all():
        return slice(None)
    if (stamps[1:] < stamps[:-1]).all():
        return slice(None, None, -1)
    rows, values = np.arange(len(stamps)), values.reshape(len(stamps), -1)
    if np.sign(np.diff(stamps)).sum() < 0:
        rows, stamps, values = rows[::-1], stamps[::-1], values[::-1]
    stamps = _unfolded(times, stamps, values)
    kept, crowded = _once(stamps, values)
    back = np.flatnonzero(np.diff(stamps[kept]) < 0)
    order = kept[np.argsort(stamps[kept], kind="stable")]
    # Sorting shuffles series with times of their own into each other, which makes them rough.
    mixed = 0 < len(back) < _FEW * len(kept) and _rough(values[order]) > 2 * _rough(values[kept])
    if mixed or (crowded and len(back)):
        place = shown(index[rows[kept[back[0] + 1]]])
        raise DataError(_STACKED.format(f"the times go back to {place}, with other values"))
    if crowded and (_has_ids(index) or _interleaved(stamps[order], values[order])):
        raise DataError(_STACKED.format("each time has several values that lie apart"))
    return rows[order]


def _unfolded(times: pd.Index, stamps: NDArray[np.int64 | np.float64], values: Array) -> NDArray:
    """Stamps that rise, if they go back only as clocks without a zone do in autumn."""
    if not isinstance(times, pd.DatetimeIndex) or times.tz is not None:
        return stamps
    apart, hour = np.diff(stamps), np.timedelta64(1, "h") // np.timedelta64(1, times.unit)
    back = np.flatnonzero(apart < 0) + 1
    if not len(back) or (apart[back - 1] < -hour).any() or (np.diff(stamps[back]) < hour).any():
        return stamps
    unfolded = stamps + hour * np.cumsum(np.r_[False, apart < 0])
    twins = np.searchsorted(unfolded, unfolded[back] - hour)
    is_new = (stamps[twins] == stamps[back]) & (values[twins] != values[back]).any(axis=1)
    return unfolded if is_new.all() else stamps


def _once(stamps: NDArray[np.int64 | np.float64], values: Array) -> tuple[Whole, bool]:
    """The rows that are no copies, and whether many times have differing values."""
    time, distinct = pd.factorize(stamps)
    if len(distinct) == len(stamps):
        return np.arange(len(stamps)), False
    reading, _ = pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(values + 0.0, time)))
    copies, (_, first) = np.bincount(reading), np.unique(reading, return_index=True)
    present = np.count_nonzero(~np.isnan(values), axis=1) > 0
    differing = np.bincount(time[first], present[first])
    crowded = bool((differing > 1).sum() > max(3, _FEW * len(distinct)) or len(distinct) < 4)
    # Among differing values, equal ones are copies only if the others come as often.
    repeats = np.zeros(len(distinct), np.int64)
    np.gcd.at(repeats, time[first], copies * (present[first] | (differing[time[first]] == 0)))
    if crowded:
        repeats[:] = np.gcd.reduce(copies)
    turn = pd.Series(reading).groupby(reading).cumcount().to_numpy()
    kept = turn < copies[reading] // repeats[time]
    return np.flatnonzero(kept & (crowded | present | (differing[time] == 0))), crowded


def _rough(values: Array, differences: int = 1) -> float:
    """The usual size of the differences from row to row."""
    sizes = abs(np.diff(values, differences, axis=0))
    return float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 0.0


def _has_ids(index: pd.Index) -> bool:
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    names = [level for level in levels if level.dtype.kind == "O" and times_of(level) is None]
    return any(level.nunique() > 1 for level in names)


def _interleaved(stamps: NDArray[np.int64 | np.float64], values: Array) -> bool:
    """Whether the values at one time are far apart, though their mean hardly moves.

    Stamps that are coarser than the sampling give a mean that moves more, or else a smooth cycle.
    """
    _, first, counts = np.unique(stamps, return_index=True, return_counts=True)
    usual = int(np.bincount(counts).argmax())
    groups = values[first[counts == usual, None] + np.arange(usual), 0]
    within, smooth = _rough(groups.T), usual > 3 and _rough(groups.T, 2) < _rough(groups.T)
    return len(groups) > 8 and not smooth and _rough(groups.mean(axis=1)) * usual**0.5 < within / 2
