"""What the attributes of netCDF's CF conventions say about an array."""

import re
from collections.abc import Mapping

import cftime
import numpy as np
import pandas as pd

from tvar_filter._data.names import seconds_in_unit

from .calendar import from_microseconds
from .dates import SECOND
from .table import Cells

Attributes = Mapping[str, object]

_NUMBERS = ["_FillValue", "missing_value", "scale_factor", "add_offset"]
_NUMBERS += ["valid_min", "valid_max", "valid_range"]
_DEFAULT_FILL = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_DEFAULT_FILL |= {"i8": 2 - 2**63, "u8": 2**64 - 2, "f4": 15 * 2**119, "f8": 15 * 2**119}


def text_of(attributes: Attributes, name: str) -> str:
    value = np.ravel(np.asarray(attributes.get(name, ""))).tolist()
    return "".join(v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in value)


def time_units(attributes: Attributes) -> re.Match[str] | None:
    return re.fullmatch(r"(?i)\s*(\w+) +since +(\d.*)", text_of(attributes, "units"))


def decode(name: str, array: np.ndarray, attributes: Attributes, notes: list[str]) -> Cells:
    """The values or the dates that a stored array stands for."""
    if array.dtype.kind not in "iuf":
        return array
    array = array.astype(array.dtype.newbyteorder("="), copy=False)
    numbers = {key: np.ravel(np.asarray(attributes[key])) for key in _NUMBERS if key in attributes}
    numbers = {key: value for key, value in numbers.items() if value.dtype.kind in "iuf"}
    if "DIMENSION_LIST" in attributes and (fill := _DEFAULT_FILL.get(array.dtype.str[1:])):
        numbers.setdefault("_FillValue", np.array([fill], array.dtype))
    if array.dtype.kind == "i" and text_of(attributes, "_Unsigned").lower() == "true":
        alike, array = array.dtype.name, array.astype(f"u{array.itemsize}")
        numbers |= {k: v.astype(array.dtype) for k, v in numbers.items() if v.dtype.name == alike}
    if array.dtype == "f4":  # marks and limits are often doubles, which no value would equal
        numbers |= {k: v.astype("f4") for k, v in numbers.items() if k not in _NUMBERS[2:4]}
    marks = [*numbers.get("_FillValue", ()), *numbers.get("missing_value", ())]
    absent, values = np.isin(array, marks), array
    if {"scale_factor", "add_offset"} & numbers.keys():
        values = array.astype(float) * numbers.get("scale_factor", 1) + numbers.get("add_offset", 0)
    bounds = numbers.get("valid_min", [-np.inf])[0], numbers.get("valid_max", [np.inf])[0]
    low, high = numbers.get("valid_range", bounds)
    # A valid range is of the packed numbers, unless it has floats where they have integers.
    unpacked = array.dtype.kind != "f" and any(isinstance(x, np.floating) for x in (low, high))
    judged = values if unpacked else array
    if count := np.sum(invalid := ((judged < low) | (judged > high)) & ~absent):
        notes.append(f"{name}: {count:,} outside the valid range are taken as missing")
    values = np.where(absent | invalid, np.nan, values) if (absent | invalid).any() else values
    if (units := time_units(attributes)) and values.ndim == 1:
        try:
            return _dates(values, units, text_of(attributes, "calendar").lower() or "standard")
        except (ValueError, OverflowError) as error:
            notes.append(f"{name} stays in {units[0]}, since these make no dates ({error})")
    return values


def _dates(values: np.ndarray, units: re.Match[str], calendar: str) -> pd.DatetimeIndex:
    unit = 86_400 if re.fullmatch("(?i)d(ays?)?", units[1]) else seconds_in_unit(units[1])
    if unit is None or calendar not in ("standard", "gregorian", "proleptic_gregorian"):
        dates = cftime.num2date(values, units[0], calendar)
        return pd.to_datetime([str(date) for date in dates], format="ISO8601")
    epoch = cftime.datetime(1970, 1, 1, calendar=calendar)
    shift = cftime.date2num(epoch, f"microseconds since {units[2]}", calendar)
    times = from_microseconds(values.astype(float) * (unit * SECOND) - float(shift))
    return times.round("ms") if unit >= 3600 else times  # fractions of a day are not exact
