"""Dates that are written as plain numbers, in one column or in several."""

import numpy as np
import pandas as pd

from tvar_filter._data.names import CALENDAR, is_time_name, says, seconds_in_unit

from .dates import DAY, SECOND, centuries_back, full_year

# The parts of a time, with their least and greatest values.
LIMITS = {"year": (1700, 2099), "quarter": (1, 4), "month": (1, 12), "day": (1, 31)}
LIMITS |= {"day of year": (1, 366), "hour": (0, 24), "minute": (0, 59), "second": (0, 60)}
LIMITS |= {"hhmm": (0, 2400), "hhmmss": (0, 240_000)}
IN_FULL = ("year", "month", "day", "hour", "minute", "second")
_SPREADSHEET_EPOCH = 25_569  # the serial number of 1970-01-01

Parts = dict[str, np.ndarray]


def within_limits(part: str, values: np.ndarray) -> np.ndarray:
    whole = (values % 1 == 0) | (part == "second")
    return whole & (LIMITS[part][0] <= values) & (values <= LIMITS[part][1])


def from_microseconds(values: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.round(values).astype("datetime64[us]"))


def days_of(parts: Parts) -> pd.DatetimeIndex:
    month = parts.get("month", 3 * parts.get("quarter", 1) - 2)
    year = np.asarray(full_year(parts["year"]))
    year = year - 100 * centuries_back(year) if (parts["year"] < 100).any() else year
    frame = {"year": year, "month": month, "day": parts.get("day", 1)}
    return pd.DatetimeIndex(pd.to_datetime(frame, errors="coerce"))


def time_since(parts: Parts) -> np.ndarray:
    """What the finer parts add to a date."""
    clock = parts.get("hhmmss", 0) + 100 * parts.get("hhmm", 0)
    seconds = np.nan_to_num(clock // 10_000 * 3600 + clock // 100 % 100 * 60 + clock % 100)
    for part, length in (("hour", 3600), ("minute", 60), ("second", 1)):
        seconds = seconds + np.nan_to_num(parts.get(part, 0)) * length
    return np.round(seconds * SECOND + (parts.get("day of year", 1) - 1) * DAY).astype("m8[us]")


def from_digits(values: np.ndarray, name: str) -> pd.DatetimeIndex | None:
    """201101, 2011.01, 2011031, 20110131 and so on to the second, if all are valid."""
    known, dotted = ~np.isnan(values), np.nanmax(values) < 10_000
    values = np.round(values * 100, 6) if dotted else values
    if (digits := len(f"{np.nanmax(values):.0f}")) not in (6, 7, 8, 10, 12, 14):
        return None
    parts = {"year": values}
    for part in ["day of year"] if digits == 7 else IN_FULL[1 : digits // 2 - 1][::-1]:
        parts["year"], parts[part] = np.divmod(parts["year"], 1000 if digits == 7 else 100)
        if not within_limits(part, parts[part][known]).all():
            return None
    years = parts["year"][known]
    # Few digits could be a count, until they leap at a new year.
    likely = digits >= 8 or np.ptp(years) > 0 or (is_time_name(name) and not dotted)
    if not likely or years.min() < (1700 if digits < 10 else 1800) or years.max() > 2099:
        return None
    return days + time_since(parts) if (days := days_of(parts))[known].notna().all() else None


def as_calendar(values: np.ndarray, name: str) -> tuple[pd.Index, str] | None:
    """The dates that numbers stand for, where their size and their name leave no doubt."""
    if (index := from_digits(values, name)) is not None:
        return index, "dates without separators"
    low, high = np.nanmin(values), np.nanmax(values)
    for per_second, unit in ((1, "s"), (1e3, "ms"), (1e6, "µs"), (1e9, "ns")):
        # From 2001 on. A column called a date may reach further back.
        earliest = -4e9 if says(name, CALENDAR) else 1e9
        if low >= earliest * per_second and 3e8 * per_second <= high < 4e9 * per_second:
            return from_microseconds(values * (SECOND / per_second)), f"{unit} since 1970, in UTC"
    if says(name, CALENDAR) and not seconds_in_unit(name) and 1e4 < low < high < 55e3:
        milliseconds = np.round((values - _SPREADSHEET_EPOCH) * DAY / 1000)
        if np.nanmax(np.abs((milliseconds + 500) % 1000 - 500)) < 50:
            milliseconds = np.round(milliseconds, -3)  # whole seconds, to the digits written
        return from_microseconds(milliseconds * 1000), "a spreadsheet's day numbers"
    return None
