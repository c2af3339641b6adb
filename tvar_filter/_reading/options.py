"""What a user may say about a file, and the error that asks for it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import date

from tvar_filter._base.errors import ReadError as ReadError

Wanted = Sequence[str | int]  # columns, by name or by position counted from 1
RowSpan = str | tuple[int | None, int | None]
Bound = str | float | date  # of a span of times

CHOICES = {
    "transform": ("diff", "log", "log-return"),
    "missing_rows": ("gap", "skip"),
    "empty_lines": ("gap", "skip"),
    "dates": ("day-first", "month-first", "year-first"),
    "decimal": (".", ","),
}


@dataclass(frozen=True)
class Options:
    """The arguments of `read_series` but the column, under the names of the command line."""

    time: str | int | None = None
    sheet: str | int | None = None
    rows: RowSpan | None = None
    start: Bound | None = None
    end: Bound | None = None
    where: Sequence[str] = ()
    missing: Sequence[str] = ()
    missing_rows: str = "gap"
    empty_lines: str | None = None
    transform: str | None = None
    rate: float | None = None
    decimal: str | None = None
    dates: str | None = None
    separator: str | None = None
    header: int | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) is not None and value not in choices:
                raise ReadError(f"{name} must be one of {listing(choices)}, not {value!r}")
        if self.rate is not None and not 0 < self.rate < float("inf"):
            raise ReadError(f"the rate must be a positive number of hertz, not {self.rate}")
        if self.header is not None and self.header < 0:
            raise ReadError(f"the header's line counts from 1 (0 for none), not {self.header}")

    @property
    def keeps_marks(self) -> bool:
        """Whether a number such as -999 is a value unless `missing` names it."""
        return "none" in self.missing


def in_python_terms(message: str) -> str:
    """Respell the flags in a message as the keywords of `read_series`."""
    flag = "--({})".format("|".join(["column", "channel", *(f.name for f in fields(Options))]))
    message = message.replace("--empty-lines", "--empty_lines")
    message = re.sub(
        rf"{flag} (\w+-first|log-return|diff|gap|skip|none|wrapped)\b", r"\1='\2'", message
    )
    return re.sub(rf"{flag}\b( (?=['\d]))?", r"\1=", message)


def quoted(text: object, width: int = 50) -> str:
    """A user's text for a one-line message."""
    shown = str(text).strip()
    return repr(shown if len(shown) <= width else shown[: width - 3] + "...")


def listing(items: Sequence[object], most: int = 14) -> str:
    shown = ", ".join(quoted(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
