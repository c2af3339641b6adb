"""The spellings of a date or a time: in words and digits, or as plain numbers."""

import re
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from tvar_filter._data.names import CALENDAR, is_time_name, says, seconds_in_unit

SECOND = 10**6  # times are whole microseconds
DAY = 86_400 * SECOND
_EPOCH = date(1970, 1, 1)

# English, German, French, Spanish, Italian, Portuguese, Dutch and the Scandinavian languages. Any
# unique beginning counts.
_YEAR = """january jänner janvier enero gennaio janeiro januari, february février fevrier febrero
    febbraio fevereiro februari, march märz maerz mrz mars marzo março maart mrt, avril abril
    aprile, may mai mayo maggio maio mei maj, june juni juin junio giugno junho, july juli juillet
    julio luglio julho, août aout agosto augustus, september septembre septiembre settembre
    setembro, october oktober octobre octubre ottobre outubro, november novembre noviembre
    novembro, december dezember décembre decembre diciembre dicembre dezembro desember"""
_NAMES = {name: k for k, names in enumerate(_YEAR.split(","), 1) for name in names.split()}
_MONTHS = {name[:n]: k for name, k in _NAMES.items() for n in range(3, 11) if name[:n] != "jui"}
# The months in a half, a semester, a quarter, a trimester, a "kvartal" and a month.
_PERIODS = {"h": 6, "s": 6, "q": 3, "t": 3, "k": 3, "m": 1}
_WEEKDAY = r"^((mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son)[a-z]*|mo|di|mi|do|fr|sa|so)\b"
_FILLERS = frozenset(
    {"st", "nd", "rd", "th", "of", "de", "at", "um", "t", "à", "kl", "г", *"@年月日"}
)
_CLOCK = re.compile(
    r"(?<!\d)(\d{1,3}):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)?(?!\d)(?:\s*([ap])\.?m\b\.?)?"
    r"(?:\s*(z\b|utc|gmt))?(?:\s*([+-])(\d\d?):?(\d\d)?(?!\d))?"
    r"(?:\s*(?:uhr|\[?[a-z]+/[\w/]+\]?|(?!oct|sept)[a-z]{1,3}[tz]\b|\([a-z /]+\)))?"
)
_WITHOUT_COLONS = re.compile(  # a date, and then hours, minutes and seconds
    r"(\d{8})(?:[t _:-]|(?=\d\d:))(\d\d):?(\d\d):?(\d\d)?(?!\d)|(\d{4}-\d\d-\d\d|\d\d\.\d\d\.\d{4})"
    r"[t _](\d\d)(?:(\d\d)(\d\d)?|[.h-](\d\d)[.m-](\d\d))?(?=z?$)"
)
# Rarer spellings, and the usual ones that they stand for. They are tried on what has failed.
_RESPELLINGS = [
    (re.compile(rare), usual)
    for rare, usual in {
        r"^\[(.*)\]$|(.*\d) utc$": r"\1\2",  # web servers' logs, and Go's
        r"^(lun|mar|mer|mié|jeu|jue|gio|ven|vie|s[aá]b|dim|dom)\w*\.?,? (?=\d+[-/.]\d+[-/.])": "",
        r"^(\d{4})[:년] ?(\d\d?)[:월] ?(\d\d?)(일|(?= ))": r"\1-\2-\3",
        r"(?<=\d\d\d\d )(\d\d?)\.(\d\d)$|(?<= )(\d\d?)h(\d\d)$": r"\1\3:\2\4",
        r"(\d\d?)[時时시] ?(\d\d)[分분]": r" \1:\2",
        r"(?<=\d )(\d\d?)(?:h$| ?(?=[ap]m$))": r"\1:00",
        r"([ap])\. m\.": r"\1m",
        r"(上午|午前|오전) ?([\d:]+)": r"\2am",
        r"(下午|午後|오후) ?([\d:]+)": r"\2pm",
        r"^([1-4])(?:q|\. quartal) ?((?:19|20)?\d\d)$": r"\2q\1",
        r"^q([1-4])(?:(19|20)| )(\d\d)$": r"\2\3q\1",
        r"^(\d{4}) ([1-4])q$|^(\d{4})[:./]q([1-4])$": r"\1\3q\2\4",
        r"^kw ?(\d\d?)[/ ](\d{4})$": r"\2w\1",
        r"^([a-z]{3})(?: ?')?(\d\d)$": r"\1-\2",
    }.items()
]
_RANGE = re.compile(r"\s(?:-|to|bis)\s|(?<=[\dz])/(?=\d{4}-)")
_PERIOD = r"(\d{4}|\d\d(?=q))[- ]?([hsqtkmw])(?:tr ?)?(\d\d?)|q([1-4])[-/ ](\d{4})"
_IN_THREE = re.compile(r"\D*\d+(?: *([-/.]) *\d+ *\1|年)|\d{4}([,_ ]) *\d+\2")
MONTH_AND_YEAR = re.compile(r"([^\W\d]+)[- ][0-9]{2}")  # Jan-24, unless it is a month and a day

# The parts of a time, with their least and greatest values.
LIMITS = {"year": (1700, 2099), "quarter": (1, 4), "month": (1, 12), "day": (1, 31)}
LIMITS |= {"day of year": (1, 366), "hour": (0, 24), "minute": (0, 59), "second": (0, 60)}
LIMITS |= {"hhmm": (0, 2400), "hhmmss": (0, 240_000)}
IN_FULL = ("year", "month", "day", "hour", "minute", "second")
_SPREADSHEET_EPOCH = 25_569  # the serial number of 1970-01-01

Parts = dict[str, np.ndarray]


class Moment(NamedTuple):
    day: list[int | None] | None  # since 1970, with the day, the month or the year read first
    clock: int | None
    offset: int | None  # from UTC


@lru_cache(maxsize=4096)  # a stream reads its last dates again with each new one
def parse_moment(cell: str) -> Moment | None:
    """A date, a time of day or both, or None if the cell is neither. A range gives its start."""
    text = cell.strip().lower() if len(cell.strip()) <= 70 else ""
    if moment := _parse_moment(text):
        return moment
    if len(ends := _RANGE.split(text)) == 2:
        return _parse_moment(ends[1].strip()) and _parse_moment(ends[0].strip())
    if re.fullmatch(r"\d{1,5} days?,? \d\d?:\d\d:\d\d(\.\d+)?", text):  # Python's durations
        return Moment(None, pd.Timedelta(text) // pd.Timedelta(1, "us"), None)
    for rare, usual in _RESPELLINGS:
        text = rare.sub(usual, text)
    return _parse_moment(text)


def as_clock(cell: object) -> str:
    """With colons, a time of day that only its column shows to be one: 14h30, 2 PM, 0.75."""
    text = re.sub(r"^(1899-12-3[01]|1900-01-01)[ t]", "", str(cell).strip().lower())
    if re.fullmatch(r"0|0\.\d+|\d+e-\d+", text) and float(text) < 1:  # a spreadsheet's fraction
        return str(timedelta(seconds=round(86_400 * float(text))))
    text = re.sub(r"^(\d\d?)\.(\d\d)\.(?=\d\d$)", r"\1:\2:", text)
    return re.sub(r"^(\d\d?)(?:h(\d\d)?$| ?(?=[ap]m$))", lambda m: f"{m[1]}:{m[2] or '00'}", text)


def sampled_moments(cells: np.ndarray) -> list[Moment]:
    return [found for cell in cells[:: len(cells) // 60 + 1] if (found := parse_moment(str(cell)))]


def part_number(cell: str) -> float:
    """The number of a year, month or other part of a time, written as 3, Mar, M03 or Q3."""
    found = re.fullmatch(r"[mq]?(\d+\.?\d*)", text := cell.strip().lower().replace(",", "."))
    return float(found[1]) if found else _MONTHS.get(text.rstrip("."), np.nan)


def full_year(year: np.ndarray | int) -> np.ndarray | int:
    return year + (year < 100) * 1900 + (year < 40) * 100


def centuries_back(years: np.ndarray) -> np.ndarray:
    """How far to move each of two-digit years, first put in 1940 to 2039, so that they run on."""
    back, known = np.zeros(len(years), int), ~np.isnan(years)
    if not known.any():
        return back
    years = years[known]
    if np.abs(np.diff(onward := np.unwrap(years, period=100))).max(initial=0) > 10:
        # They are not in order, so they end where the longest run of unused years begins.
        used = np.unique(years)
        onward = years - 100 * (years > used[np.argmax(np.diff(used, append=used[0] + 100))])
    shift = (onward.max() - 1940) // 100
    first, last = onward.min() - 100 * shift, onward.max() - 100 * shift
    # A record neither begins in the future nor reaches years into it, so it is the last century's.
    now = date.today().year
    shift += first > now or (first >= 2000 and last > now + 2)
    back[known] = np.round((years - onward) / 100) + shift
    return back


def _parse_moment(text: str) -> Moment | None:
    if compact := _WITHOUT_COLONS.match(text):
        stamp, *parts = [*filter(None, compact.groups()), "00", "00"][:4]
        text = f"{stamp} {':'.join(parts)}{text[compact.end() :]}"
    if not (found := _CLOCK.search(text)):
        return Moment(day, None, None) if (day := _parse_day(text)) else None
    hour, minute, second, fraction, half, utc, sign, zone_hour, zone_minute = found.groups("")
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    clock = ((hours * 60 + int(minute)) * 60 + int(second or 0)) * SECOND
    zone = (int(zone_hour or 0) * 60 + int(zone_minute or 0)) * 60 * SECOND * int(sign + "1")
    rest = f"{text[: found.start()]} {text[found.end() :]}".strip()
    # Catalogues round seconds up to 60, and meters end a day at 24:00.
    day = _parse_day(rest) if hours <= 24 else None
    if int(minute) > 59 or int(second or 0) > 60 or (rest and not day):
        return None
    return Moment(day, clock + int(fraction[:6].ljust(6, "0")), zone if utc or sign else None)


@lru_cache(maxsize=4096)
def _parse_day(text: str) -> list[int | None] | None:
    days = [_days(*reading) for reading in _readings(text)]
    return None if set(days) <= {None} else (days * 3)[:3]


def _readings(text: str) -> list[tuple[str, int | str, int | str]]:
    """The year, month and day of a date, or three such if their order is open."""
    if period := re.fullmatch(_PERIOD, text):
        year, unit, n = period[1] or period[5], period[2] or "q", int(period[3] or period[4])
        return [(year, "week", n) if unit == "w" else (year, _PERIODS[unit] * (n - 1) + 1, 1)]
    tokens = re.findall(r"[0-9]+|[^\W\d_]+|[^\w\s,./:-]", re.sub(_WEEKDAY, "", text))
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    sizes = [len(number) for number in numbers]
    if words := [token for token in tokens if token not in numbers and token not in _FILLERS]:
        if len(words) > 1 or not (month := _MONTHS.get(words[0])) or len(sizes) not in (1, 2):
            return []
        if sizes == [4] or MONTH_AND_YEAR.fullmatch(text):
            return [(numbers[0], month, 1)]
        year, *day = numbers if sizes[0] == 4 else numbers[::-1]
        return [(year, month, day[0])] if day and len(year) in (2, 4) and len(day[0]) <= 2 else []
    if sizes == [8] and text.rstrip("t ") == numbers[0]:
        return [(text[:4], text[4:6], text[6:8])]
    if re.fullmatch(r"(19|20)\d\d-[0-3]\d\d ?t?", text):
        return [(numbers[0], "year", numbers[1])]
    if len(sizes) == 2 and re.fullmatch(r"\d{4} ?[-/年] ?\d\d?月?|\d\d? ?[-/] ?\d{4}", text):
        return [(max(numbers, key=len), min(numbers, key=len), 1)]
    if len(numbers) != 3 or not _IN_THREE.match(text):
        return []
    a, b, c = numbers
    if max(sizes[:2]) <= 2 and sizes[2] in (2, 4):
        return [(c, b, a), (c, a, b), (a, b if sizes == [2, 2, 2] else 0, c)]
    return [(a, b, c)] if sizes[0] == 4 and max(sizes[1:]) <= 2 else []


def _days(year: str, month: int | str, day: int | str) -> int | None:
    """In place of a month, "week" makes `day` a week, and "year" a day of the year."""
    number = int(full_year(int(year)) if len(year) == 2 else year)
    try:
        if month == "week":
            return (date.fromisocalendar(number, int(day), 1) - _EPOCH).days
        if month == "year":
            return (date(number, 1, 1) - _EPOCH).days + int(day) - 1
        return (date(number, int(month), int(day)) - _EPOCH).days
    except ValueError:
        return None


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
    """201101, 2011.01, 01.2011, 2011031, 20110131 and so on to the second, if all are valid."""
    if np.nanmin(values) + 1 < np.nanmax(values) < 13:
        values = np.round(values % 1 * 10_000, 6) + values // 1 / 100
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
