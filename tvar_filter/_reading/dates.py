"""The spellings of one date or time."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

SECOND = 10**6  # times are whole microseconds
DAY = 86_400 * SECOND
_EPOCH = date(1970, 1, 1).toordinal()

# English, German, French, Spanish, Italian, Portuguese and Dutch. Any unique beginning counts.
_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz maerz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_WEEKDAY = re.compile(
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son)[a-z]*|mo|di|mi|do|fr|sa|so)\b"
)
_FILLERS = frozenset({"st", "nd", "rd", "th", "of", "de", "at", "um", "t", "年", "月", "日"})
_CLOCK = re.compile(
    r"(?<!\d)(\d{1,3}):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)?(?!\d)"
    r"(?:\s*([ap])\.?m\b\.?)?"
    r"(?:\s*(z\b|utc|gmt))?(?:\s*([+-])(\d\d?):?(\d\d)?(?!\d))?"
    r"(?:\s*(?:uhr|[a-z]{1,3}[tz]\b|\([a-z ]+\)))?"
)
_COMPACT = re.compile(r"(\d{8})[t _-](\d\d)(\d\d)(\d\d)?(?!\d)")
_PERIOD = re.compile(r"(\d{4})[- ]?([qmw])(\d\d?)|(q)([1-4])[-/ ](\d{4})")
_DATE_TEXT = re.compile(r"[\w\s,./:-]+")
MONTH_AND_YEAR = re.compile(r"([^\W\d]+)[- ][0-9]{2}")  # Jan-24, unless it is a month and a day


class Day(NamedTuple):
    """A date as days since 1970 under each order of its parts; None where that is no date."""

    day_first: int | None
    month_first: int | None
    year_first: int | None


class Moment(NamedTuple):
    day: Day | None
    clock: int | None
    offset: int | None  # from UTC


def parse_moment(cell: str) -> Moment | None:
    """A date, a time of day or both, or None if the cell is neither."""
    text = cell.strip().lower()
    if len(text) > 70:
        return None
    if ":" not in text and (compact := _COMPACT.match(text)):
        stamp, hour, minute, second = compact.groups("00")
        text = f"{stamp} {hour}:{minute}:{second}{text[compact.end() :]}"
    found = _CLOCK.search(text)
    if found is None:
        day = _parse_day(text)
        return day and Moment(day, None, None)
    hour, minute, second, fraction, half, utc, sign, zone_hour, zone_minute = found.groups("")
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    # Catalogues round seconds up to 60, and meters end a day at 24:00.
    if int(minute) > 59 or int(second or 0) > 60:
        return None
    clock = ((hours * 60 + int(minute)) * 60 + int(second or 0)) * SECOND
    clock += int(fraction[:6].ljust(6, "0"))
    offset = 0 if utc else None
    if sign:
        offset = int(sign + "1") * (int(zone_hour) * 60 + int(zone_minute or 0)) * 60 * SECOND
    rest = f"{text[: found.start()]} {text[found.end() :]}".strip()
    if not rest:
        return Moment(None, clock, offset)
    day = _parse_day(rest) if hours <= 24 else None
    return day and Moment(day, clock, offset)


@lru_cache(maxsize=4096)
def _parse_day(text: str) -> Day | None:
    if not _DATE_TEXT.fullmatch(text):
        return None
    if period := _PERIOD.fullmatch(text):
        return _start_of_period(period)
    tokens = re.findall(r"[0-9]+|[^\W\d_]+", _WEEKDAY.sub("", text))
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    words = [token for token in tokens if token not in numbers and token not in _FILLERS]
    if len(words) == 1 and words[0] in _MONTHS:
        if MONTH_AND_YEAR.fullmatch(text):
            return _certain(_days(numbers[0], _MONTHS[words[0]], 1))
        return _with_month_name(_MONTHS[words[0]], numbers)
    if words:
        return None
    sizes = [len(number) for number in numbers]
    if sizes == [8] and text.rstrip("t ") == numbers[0]:
        return _certain(_days(text[:4], text[4:6], text[6:8]))
    if len(numbers) == 2 and re.fullmatch(r"\d{4}[-/年]\d\d?月?|\d\d?[-/]\d{4}", text):
        year, month = numbers if sizes[0] == 4 else numbers[::-1]
        return _certain(_days(year, month, 1))
    if len(numbers) != 3 or not re.match(r"\D*\d+(?:([-/.]) ?\d+\1|年)", text):
        return None
    first, middle, last = numbers
    if sizes[0] == 4 and max(sizes[1:]) <= 2:
        return _certain(_days(first, middle, last))
    if max(sizes[:2]) > 2 or sizes[2] not in (2, 4):
        return None
    day = Day(
        _days(last, middle, first),
        _days(last, first, middle),
        _days(first, middle, last) if sizes == [2, 2, 2] else None,
    )
    return day if day != (None, None, None) else None


def _with_month_name(month: int, numbers: list[str]) -> Day | None:
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return _certain(_days(numbers[0], month, 1))
    if len(numbers) != 2:
        return None
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return _certain(_days(year, month, day)) if len(year) in (2, 4) and len(day) <= 2 else None


def _start_of_period(period: re.Match[str]) -> Day | None:
    year, unit, number = period[1] or period[6], period[2] or "q", int(period[3] or period[5])
    if unit != "w":
        return _certain(_days(year, 3 * number - 2 if unit == "q" else number, 1))
    try:
        return _certain(date.fromisocalendar(int(year), number, 1).toordinal() - _EPOCH)
    except ValueError:
        return None


def _days(year: str, month: str | int, day: str | int) -> int | None:
    number = int(year)
    if len(year) == 2:
        number += 1900 if number >= 40 else 2000
    try:
        return date(number, int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return None


def _certain(days: int | None) -> Day | None:
    return None if days is None else Day(days, days, days)
