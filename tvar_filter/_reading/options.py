"""What a user may say about a file, and the error that asks for it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from tvar_filter._errors import TVARError

CHOICES = {
    "transform": ("diff", "log", "log-return"),
    "missing_rows": ("gap", "skip"),
    "dates": ("day-first", "month-first", "year-first"),
    "decimal": (".", ","),
}


class ReadError(TVARError):
    """A file cannot be read as a series. The message names the cause and what settles it."""


@dataclass(frozen=True)
class Options:
    """The arguments of `read_series` but the column, under the names of the command line."""

    time: str | int | None = None
    sheet: str | int | None = None
    rows: str | tuple[int | None, int | None] | None = None
    start: Any = None
    end: Any = None
    where: Sequence[str] = ()
    missing: Sequence[str] = ()
    missing_rows: str = "gap"
    transform: str | None = None
    rate: float | None = None
    decimal: str | None = None
    dates: str | None = None
    separator: str | None = None
    header: int | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in choices:
                raise ReadError(f"{name} must be one of {listing(choices)}, not {value!r}")
        if self.rate is not None and not (0 < self.rate < math.inf):
            raise ReadError(f"the rate must be a positive number of hertz, not {self.rate}")
        if self.header is not None and self.header < 0:
            raise ReadError(f"the header's line counts from 1 (0 for none), not {self.header}")


def in_python_terms(message: str) -> str:
    """Respell the flags in a message as the keywords of `read_series`."""
    flags = ["column", "channel", *(f.name.replace("_", "-") for f in fields(Options))]

    def keyword(match: re.Match[str]) -> str:
        value = match[2] or ""
        if value[:1].islower():
            value = repr(value)
        return f"{match[1].replace('-', '_')}={value}"

    names = "|".join(sorted(flags, key=len, reverse=True))
    values = "|".join([*CHOICES["dates"], "log-return", "diff", "none", "skip", "'[^']*'", r"\d+"])
    return re.sub(rf"--({names})(?: ({values}))?", keyword, message)


def quoted(text: object, width: int = 50) -> str:
    """A user's text for a one-line message."""
    shown = str(text).strip()
    return repr(shown if len(shown) <= width else shown[: width - 3] + "...")


def listing(items: Sequence[object], most: int = 14) -> str:
    shown = ", ".join(quoted(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
