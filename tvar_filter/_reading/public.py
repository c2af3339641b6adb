"""The reader's face in Python."""

from collections.abc import Sequence

import pandas as pd

from tvar_filter._data.transforms import note

from .options import Bound, Options, ReadError, RowSpan, in_python_terms
from .series import Reader
from .sources import Source


def read_series(
    source: Source,
    column: str | int | None = None,
    *,
    channel: int | None = None,
    time: str | int | None = None,
    sheet: str | int | None = None,
    rows: RowSpan | None = None,
    start: Bound | None = None,
    end: Bound | None = None,
    where: str | Sequence[str] = (),
    missing: str | float | Sequence[str | float] = (),
    missing_rows: str = "gap",
    empty_lines: str | None = None,
    transform: str | None = None,
    rate: float | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    separator: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Read one series from a file of text, a workbook, a file of arrays, sound or a seismogram.

    The result has NaN where a value is missing, and is indexed by the file's times, or by rows
    counted from 1. `attrs["description"]` says what was understood, and `attrs["rate"]` is the
    sampling rate in hertz where it is known. What is ambiguous or faulty raises a ValueError
    that names the place and the argument that settles it.

    source: a path, an open file, or "-" for standard input.
    column, channel: a name in any letter case, or a position counted from 1.
    time: the column of times, or "none"; or give `rate`, in hertz.
    sheet: a workbook's sheet, or a dataset or group among arrays.
    rows, start, end: (first, last) counted from 1, or a span of times; both ends are included.
    where: conditions on other columns, such as "type=eq" or "depth<10".
    missing, missing_rows: further marks, or "none" to keep a number such as -999; "gap" keeps
        the rows without a value, and "skip" drops them.
    empty_lines: whether those among values without times are each a "gap", or to "skip".
    transform: "diff", "log" or "log-return", from the previous value that is present.
    decimal, dates, separator, header, encoding: for what the file leaves open: "." or ",";
        "day-first", "month-first" or "year-first"; a character, "tab", "space" or "none"; the
        line of the names, or 0; a codec's name.
    """
    given = {name: value for name, value in locals().items() if hasattr(Options, name)}
    if column is not None and channel is not None:
        raise ValueError("give column or channel, not both")
    marks = [missing] if isinstance(missing, str | int | float) else missing
    given |= {"where": [where] if isinstance(where, str) else where, "missing": [*map(str, marks)]}
    try:
        reader = Reader(source, Options(**given), [c for c in (column, channel) if c is not None])
        reading = reader.read(reader.columns[0])
    except ReadError as error:
        raise ReadError(in_python_terms(str(error))) from None
    reading.series.attrs["description"] = in_python_terms(reading.describe())
    reading.series.attrs |= {"doubt": in_python_terms(reading.doubt)} if reading.doubt else {}
    if transform:
        reading.series.attrs["transform"] = note(transform, reading.series, reading.original)
    return reading.series
