"""Zones that are written by name, which alone tell the autumn's repeated hour apart."""

import re

import numpy as np
import pandas as pd

from .options import ReadError, listing
from .table import Cells, is_text, spread

# By the names of winter and summer time: a place that has them, and winter's hours from UTC.
_ZONES = {
    ("EST", "EDT"): ("America/New_York", -5),
    ("CST", "CDT"): ("America/Chicago", -6),
    ("MST", "MDT"): ("America/Denver", -7),
    ("PST", "PDT"): ("America/Los_Angeles", -8),
    ("AKST", "AKDT"): ("America/Anchorage", -9),
    ("AST", "ADT"): ("America/Halifax", -4),
    ("NST", "NDT"): ("America/St_Johns", -3.5),
    ("GMT", "BST"): ("Europe/London", 0),
    ("GMT", "IST"): ("Europe/Dublin", 0),
    ("WET", "WEST"): ("Europe/Lisbon", 0),
    ("CET", "CEST"): ("Europe/Berlin", 1),
    ("MEZ", "MESZ"): ("Europe/Berlin", 1),
    ("EET", "EEST"): ("Europe/Helsinki", 2),
    ("IST", "IDT"): ("Asia/Jerusalem", 2),
    ("ACST", "ACDT"): ("Australia/Adelaide", 9.5),
    ("AEST", "AEDT"): ("Australia/Sydney", 10),
    ("NZST", "NZDT"): ("Pacific/Auckland", 12),
}
NAMES = {name for pair in _ZONES for name in pair}
_AFTER_CLOCK = re.compile(
    r":\d\d(?:[.,]\d+)?(?: ?[AaPp][Mm])?(?:[-+][\d:]+(?=\[))?"
    r" ?[(\[]?((?!OCT|SAT|SEPT)[A-Z]{1,4}[TZ]\b(?![-+])|[A-Z][a-z]+/[\w/]+)"
)


def zone_names(cells: Cells) -> np.ndarray | None:
    """The name after each cell's time of day, if the cells have such."""
    if not (is_text(cells) and any(map(_AFTER_CLOCK.search, cells[spread(len(cells), 20)]))):
        return None
    return pd.Series(cells, dtype=object).str.extract(_AFTER_CLOCK)[0].to_numpy()


def in_zone(times: pd.DatetimeIndex, names: np.ndarray) -> pd.DatetimeIndex:
    """Under one short name the clock never changes, so such times stay as they are written."""
    found = sorted(pd.Series(names).dropna().unique())
    if len(found) == 1 and "/" in found[0]:
        try:
            return times.tz_convert(found[0]) if times.tz else times.tz_localize(found[0], "infer")
        except Exception as error:  # each version of pandas has its own
            raise ReadError(
                f"the times do not fit {found[0]} ({error}); give --time none"
            ) from None
    if len(found) < 2:
        return times
    if not (pair := next((pair for pair in _ZONES if sorted(pair) == found), None)):
        raise ReadError(f"the times are in several zones, {listing(found)}; write their offsets")
    place, hours = _ZONES[pair]
    universal = times.tz_localize(None) - (60 * (hours + (names == pair[1]))).astype("m8[m]")
    return universal.tz_localize("UTC").tz_convert(place)
