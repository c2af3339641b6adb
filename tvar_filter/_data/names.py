"""What a column's name says about it."""

import re
from unicodedata import combining, normalize

_TIME = (
    r"\b(t|ts|times?|(time)?stamp|date(s|time)?|epoch|unix(time)?|elapsed|sec(ond)?s?|year|day"
    r"|month|period|m?jd|datum|zeit(stempel|punkt)?|uhrzeit|jahr|fecha|temps|created at|yyyy\w+)\b"
)
CALENDAR = r"date|datum|fecha|stamp|day"
SECONDARY = r"\b(end|to|until|bis|updated|modified|close|realtime)\b"  # not when it happened
COUNTER = r"^(|index|idx|[inkx]|x value|no|nr|id|row|sample|step|(unnamed|index level) 0)$"
_SECONDS = {"s": 1, "sec": 1, "secs": 1, "second": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6}
_SECONDS |= {"μs": 1e-6, "ns": 1e-9, "millis": 1e-3, "milliseconds": 1e-3, "min": 60, "h": 3600}
_SECONDS |= {"msec": 1e-3, "usec": 1e-6, "microseconds": 1e-6, "nanoseconds": 1e-9}
DATE_PARTS = {
    "year": "year|yr|yyyy|yy|jahr|annee|ano|anno|jaar|rok|год|年",
    "quarter": "quarter|qtr|quartal",
    "month": "month|mo|mon|mm|mnth|monat|mois|mes|mese|maand|miesiac|месяц|月",
    "day": "day|dy|dd|da|tag|jour|dia|giorno|dag|dzien|день|日",
    "day of year": "doy|day of year|dayofyear|yday|jday|julian day|ddd|day",
    "hour": "hour|hr|hh|stunde|heure|hora",
    "minute": "minute|min|mi|mn|mm",
    "second": "second|sec|ss|sekunde",
}


def plain_name(name: str) -> str:
    """A name without case, accents or punctuation."""
    letters = "".join(c for c in normalize("NFKD", name.casefold()) if not combining(c))
    return " ".join(re.findall(r"[^\W_]+", letters))


def without_unit(name: str) -> str:
    return plain_name(re.split(r"(?<=.)[(\[/]", name)[0])


def _words(name: str) -> str:
    return plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def says(name: str, pattern: str) -> bool:
    return bool(re.search(pattern, _words(name)))


def is_time_name(name: str) -> bool:
    return says(name, _TIME)


def seconds_in_unit(name: str) -> float | None:
    """The length of the unit in a name such as `Time (ms)`."""
    return next((_SECONDS[word] for word in _words(name).split()[::-1] if word in _SECONDS), None)
