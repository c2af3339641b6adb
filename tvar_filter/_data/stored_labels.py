"""A pandas index, and single labels, as plain data and arrays that need no pickle."""

import contextlib
import datetime
import json
from typing import Any

import numpy as np
import pandas as pd

from tvar_filter._base.errors import DataError

Plain = dict[str, Any]
_TIMES = {"timestamp": pd.Timestamp, "date": datetime.date, "time": datetime.time}


def plain_label(label: object) -> object:
    """The label as JSON's data. Raises TypeError for a kind that cannot be stored."""
    if isinstance(label, datetime.datetime | np.datetime64):
        return {"timestamp": pd.Timestamp(label).isoformat()}
    if isinstance(label, datetime.date | datetime.time):
        return {"date" if isinstance(label, datetime.date) else "time": label.isoformat()}
    if isinstance(label, tuple):
        return {"tuple": [plain_label(part) for part in label]}
    if isinstance(label, list):
        return [plain_label(part) for part in label]
    if isinstance(label, dict):
        return {"dict": [[plain_label(key), plain_label(value)] for key, value in label.items()]}
    label = label.item() if isinstance(label, np.generic) else None if label is pd.NA else label
    if not isinstance(label, str | int | float | None):
        raise TypeError(type(label).__name__)
    return label


def label_from(plain: Any) -> Any:
    if isinstance(plain, list):
        return [label_from(part) for part in plain]
    if not isinstance(plain, dict):
        return plain
    ((kind, content),) = plain.items()
    if kind in _TIMES:
        return pd.Timestamp(content) if kind == "timestamp" else _TIMES[kind].fromisoformat(content)
    return {"tuple": tuple, "dict": dict}[kind](label_from(content))


def plain_index(index: pd.Index, as_text: bool = False) -> Plain:
    """The index as JSON's data and, unless `as_text`, arrays. It must come back the same."""
    try:
        plain = _plain(index)
        plain = json.loads(json.dumps(plain, default=np.ndarray.tolist)) if as_text else plain
        if index_from(plain).equals(index):
            return plain
    except (TypeError, ValueError, KeyError):
        pass
    raise DataError(
        f"an index of {index[0]!r:.60} cannot be saved; use dates, numbers or text as y's index"
    )


def _plain(index: pd.Index) -> Plain:
    if isinstance(index, pd.MultiIndex):
        levels = [_plain(index.get_level_values(k)) for k in range(index.nlevels)]
        return {"kind": "levels", "levels": dict(enumerate(levels))}
    plain: Plain = {"name": plain_label(index.name), "dtype": str(index.dtype)}
    if isinstance(index, pd.RangeIndex):
        return plain | {"kind": "range", "range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.PeriodIndex):
        return plain | {"kind": "periods", "values": index.asi8}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = getattr(index, "tz", None)
        plain |= {"dtype": f"{index.dtype.kind}8[{index.unit}]", "zone": zone and _zone_name(zone)}
        if isinstance(offset := index.freq, pd.offsets.CustomBusinessDay):
            plain |= {"days": [offset.n, offset.weekmask, list(map(str, offset.holidays))]}
        return plain | {"kind": "times", "values": index.asi8, "step": index.freqstr}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufb":
        return plain | {"kind": "numbers", "values": index.to_numpy()}
    return plain | {"kind": "labels", "labels": [plain_label(label) for label in index]}


def _zone_name(zone: datetime.tzinfo) -> str:
    if name := getattr(zone, "key", None):
        return name
    if (offset := zone.utcoffset(None)) is not None:
        return str(datetime.timezone(offset))
    if file := getattr(zone, "_filename", None):  # dateutil's have no other name
        return f"dateutil/{file.rpartition('zoneinfo/')[2]}"
    return str(zone)


def index_from(plain: Plain) -> pd.Index:
    kind = plain["kind"]
    if kind == "levels":
        return pd.MultiIndex.from_arrays([index_from(level) for level in plain["levels"].values()])
    if kind == "range":
        index = pd.RangeIndex(*plain["range"])
    elif kind == "periods":
        index = pd.PeriodIndex.from_ordinals(plain["values"], freq=plain["dtype"][7:-1])
    elif kind == "times":
        index = pd.Index(np.asarray(plain["values"], np.int64).view(plain["dtype"]))
        if plain["zone"]:
            index = index.tz_localize("UTC").tz_convert(plain["zone"])
        step = plain["step"]
        if "days" in plain:
            stride, weekmask, holidays = plain["days"]
            step = pd.offsets.CustomBusinessDay(stride, weekmask=weekmask, holidays=holidays)
        with contextlib.suppress(ValueError):  # other calendars may be more than their names
            index = type(index)(index, freq=step)
    elif kind == "numbers":
        index = pd.Index(plain["values"], plain["dtype"])
    else:
        index = pd.Index(label_from(plain["labels"]), dtype=plain["dtype"], tupleize_cols=False)
    return index.rename(label_from(plain["name"]))
