"""The reader's face in Python."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from .options import Options, ReadError, in_python_terms
from .series import Reader
from .sources import Source
from .transforms import note


def read_series(
    source: Source,
    column: str | int | None = None,
    *,
    channel: int | None = None,
    time: str | int | None = None,
    sheet: str | int | None = None,
    rows: str | tuple[int | None, int | None] | None = None,
    start: Any = None,
    end: Any = None,
    where: str | Sequence[str] = (),
    missing: str | float | Sequence[str | float] = (),
    missing_rows: str = "gap",
    transform: str | None = None,
    rate: float | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    separator: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Read one series from a text, xlsx, Parquet, NPY, NPZ, HDF5 or sound file.

    The result has NaN where a value is missing, and is indexed by the file's times, or by rows
    counted from 1. `attrs["description"]` says what was understood, and `attrs["rate"]` is the
    sampling rate in hertz where it is known. What is ambiguous or faulty raises a ValueError
    that names the place and the argument that settles it.

    source: a path, an open file, or "-" for standard input.
    column, channel: a name in any letter case, or a position counted from 1.
    time: the column of times, or "none".
    sheet: a workbook's sheet, or an HDF5 dataset or group.
    rows: (first, last), counted from 1, both included.
    start, end: a span of times, both included; seconds for sound.
    where: conditions on other columns, such as "type=eq" or "depth<10".
    missing: further marks for a missing value, such as -999.
    missing_rows: "gap" keeps a row without a value as NaN; "skip" drops it.
    transform: "diff", "log" or "log-return", from the previous value that is present.
    rate: the sampling rate in hertz.
    decimal, dates, separator, header, encoding: for what the file leaves open: "." or ",";
        "day-first", "month-first" or "year-first"; a character, "tab", "space" or "none"; the
        line of the names, or 0; a codec's name.
    """
    if column is not None and channel is not None:
        raise ValueError("give column or channel, not both")
    marks = [missing] if isinstance(missing, str | int | float) else missing
    try:
        options = Options(
            time=time,
            sheet=sheet,
            rows=rows,
            start=start,
            end=end,
            where=[where] if isinstance(where, str) else list(where),
            missing=[str(mark) for mark in marks],
            missing_rows=missing_rows,
            transform=transform,
            rate=rate,
            decimal=decimal,
            dates=dates,
            separator=separator,
            header=header,
            encoding=encoding,
        )
        reader = Reader(source, options, [c for c in (column, channel) if c is not None])
        reading = reader.read(reader.columns[0])
    except ReadError as error:
        raise ReadError(in_python_terms(str(error))) from None
    reading.series.attrs["description"] = in_python_terms(reading.describe())
    if transform and reading.original is not None:
        reading.series.attrs["transform"] = note(transform, reading.series, reading.original)
    return reading.series
