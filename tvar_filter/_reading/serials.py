"""Dates that are written as plain numbers."""

import numpy as np
import pandas as pd

from . import names
from .dates import DAY, SECOND

_NO_TIME = np.iinfo(np.int64).min
_SPREADSHEET_EPOCH = 25_569  # the serial number of 1970-01-01


def as_calendar(values: np.ndarray, name: str) -> tuple[pd.Index, str] | None:
    """The dates that numbers stand for, where their size and their name leave no doubt."""
    present = values[~np.isnan(values)]
    if not len(present):
        return None
    low, high = present.min(), present.max()
    for form in ("%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m"):
        shift = 10 ** (len(form) - 2)
        if form == "%Y%m" and not names.is_time_name(name):
            continue
        if low >= 1800 * shift and high < 2100 * shift and (present % 1 == 0).all():
            texts = np.nan_to_num(values).astype(np.int64).astype(str)
            index = pd.to_datetime(texts, format=form, errors="coerce")
            if index.notna().sum() == len(present):
                return index, "dates without separators"
    for per_second, unit in ((1, "s"), (1e3, "ms"), (1e6, "µs"), (1e9, "ns")):
        # From 2001 on. A column called a date may reach further back.
        earliest = -4e9 if names.is_calendar_name(name) else 1e9
        if low >= earliest * per_second and 3e8 * per_second <= high < 4e9 * per_second:
            return from_microseconds(values * (SECOND / per_second)), f"{unit} since 1970, in UTC"
    if names.is_calendar_name(name) and not names.seconds_in_unit(name) and 1e4 < low < high < 55e3:
        milliseconds = np.round((values - _SPREADSHEET_EPOCH) * DAY / 1000)
        if np.nanmax(np.abs((milliseconds + 500) % 1000 - 500)) < 50:
            milliseconds = np.round(milliseconds, -3)  # whole seconds, to the digits written
        return from_microseconds(milliseconds * 1000), "a spreadsheet's day numbers"
    return None


def from_microseconds(values: np.ndarray) -> pd.DatetimeIndex:
    ticks = np.where(np.isnan(values), _NO_TIME, np.round(np.nan_to_num(values)).astype(np.int64))
    return pd.DatetimeIndex(ticks.view("datetime64[us]"))
