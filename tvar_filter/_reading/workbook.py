"""An xlsx workbook: each sheet is read as lines of text, so that one set of rules serves both."""

import datetime
import io
import warnings
from collections.abc import Iterator
from decimal import Decimal

from tvar_filter._base.extras import require

from .cells import NUMERIC
from .options import Options, ReadError, Wanted, listing, quoted
from .table import FEW_ROWS, Table
from .text import read_lines

_SEPARATOR = "\x1f"


def read_workbook(data: bytes, options: Options, columns: Wanted) -> Table:
    sheets, tables, failures = dict(_load(data, options.sheet)), {}, []
    for name, lines in sheets.items():
        # Text pasted into the first column still has its own separators.
        separator = _SEPARATOR if any(_SEPARATOR in line for line in lines) else None
        texts = lines if separator else [line.strip('"') for line in lines]
        try:
            tables[name] = read_lines(texts, options, columns, separator, "row")
        except ReadError as error:
            failures.append(f"sheet {quoted(name)}: {error}".replace("the file", "it"))
    if not tables:
        raise ReadError("; ".join(failures[:3]))
    longest = max(len(table.places) for table in tables.values())
    for keep in (
        lambda table: table.of_kind(*NUMERIC),
        lambda table: len(table.places) >= min(FEW_ROWS, longest),
        lambda table: all(table.called(str(column).strip()) for column in columns),
    ):
        tables = {name: table for name, table in tables.items() if keep(table)} or tables
    if len(tables) > 1:
        raise ReadError(f"several sheets hold data ({listing([*tables])}); choose one with --sheet")
    name, table = tables.popitem()
    table.notes[:0] = [f"read sheet {quoted(name)}"] * (len(sheets) > 1)
    return table


def _load(data: bytes, wanted: str | int | None) -> Iterator[tuple[str, list[str]]]:
    openpyxl = require("openpyxl", "Reading a workbook")
    with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
        sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        text = str(wanted).strip().casefold()
        chosen = [sheet for sheet in sheets if sheet.title.strip().casefold() == text]
        chosen = chosen or [sheet for k, sheet in enumerate(sheets, 1) if str(k) == text]
        chosen = [s for s in sheets if s.sheet_state == "visible"] if wanted is None else chosen
        if not chosen:
            titles = listing([sheet.title for sheet in sheets])
            raise ReadError(f"there is no sheet {quoted(wanted)}; the workbook has {titles}")
        for sheet in chosen:
            sheet.reset_dimensions()  # some exporters declare a wrong size
            lines = [_SEPARATOR.join(map(_as_text, row)).rstrip(_SEPARATOR) for row in sheet.values]
            most = max((line.count(_SEPARATOR) for line in lines), default=0)
            yield sheet.title, [x + _SEPARATOR * (most - x.count(_SEPARATOR)) for x in lines]


def _as_text(value: object) -> str:
    value = value.total_seconds() if isinstance(value, datetime.timedelta) else value
    value = int(value) if isinstance(value, float) and value.is_integer() else value
    if isinstance(value, float):
        # With no decimal mark, a true number cannot be taken for 1.234 in a text's sense.
        negative, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' * negative}{''.join(map(str, digits))}e{exponent}"
    return "" if value is None else " ".join(str(value).replace('"', "'").splitlines())
