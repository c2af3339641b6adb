"""What a column's name says about it."""

import re

from .table import plain_name

_TIME = re.compile(
    r"\b(t|ts|times?|timestamp|stamp|dates?|datetime|epoch|unix(time)?|elapsed|seconds?|secs?|year"
    r"|day|month|period|m?jd|datum|zeit(stempel|punkt)?|uhrzeit|jahr|fecha|temps|created at)\b"
)
_CALENDAR = re.compile(r"date|datum|fecha|stamp|day")
_SECONDARY = re.compile(r"\b(end|to|until|bis|updated|modified|close|realtime)\b")
_COUNTER = re.compile(
    r"|index|idx|i|n|k|x|x value|no|nr|id|row|sample|step|unnamed 0|index level 0"
)
_SECONDS = {"s": 1, "sec": 1, "secs": 1, "second": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6}
_SECONDS |= {"μs": 1e-6, "ns": 1e-9, "millis": 1e-3, "milliseconds": 1e-3, "min": 60, "h": 3600}
DATE_PARTS = {
    "year": ("year", "yr", "yyyy", "yy", "jahr"),
    "month": ("month", "mo", "mon", "mm", "monat"),
    "day": ("day", "dy", "dd", "tag"),
    "hour": ("hour", "hr", "hh", "stunde"),
    "minute": ("minute", "min", "mi", "mn", "mm"),
    "second": ("second", "sec", "ss", "sekunde"),
}


def _words(name: str) -> str:
    return plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def is_time_name(name: str) -> bool:
    return bool(_TIME.search(_words(name)))


def is_calendar_name(name: str) -> bool:
    return bool(_CALENDAR.search(_words(name)))


def is_secondary_time(name: str) -> bool:
    """An interval's end or a record's last change, rather than when it happened."""
    return bool(_SECONDARY.search(_words(name)))


def is_counter_name(name: str) -> bool:
    return bool(_COUNTER.fullmatch(_words(name)))


def seconds_in_unit(name: str) -> float | None:
    """The length of the unit in a name such as `Time (ms)`."""
    return next((_SECONDS[word] for word in _words(name).split()[::-1] if word in _SECONDS), None)
