"""An xlsx workbook: each sheet is read as lines of text, so that one set of rules serves both."""

import datetime
import io
import warnings
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from tvar_filter._extras import require

from .cells import NUMERIC
from .options import Options, ReadError, listing, quoted
from .table import Table
from .text import read_lines

_SEPARATOR = "\x1f"
_FEW_ROWS = 20  # a sheet of notes or totals, beside a longer one


def read_workbook(data: bytes, options: Options, columns: Sequence[str | int]) -> Table:
    sheets = _load(data, options.sheet)
    tables, failures = {}, []
    for name, lines in sheets.items():
        # Text pasted into the first column still has its own separators.
        separator = _SEPARATOR if any(_SEPARATOR in line for line in lines) else None
        try:
            if separator is None:
                lines = [line.strip('"') for line in lines]
            tables[name] = read_lines(lines, options, columns, separator, "row")
        except ReadError as error:
            failures.append(f"sheet {quoted(name)}: {error}".replace("the file", "it"))
    if not tables:
        raise ReadError("; ".join(failures[:3]) or "the workbook has no sheets")
    longest = max(len(table.places) for table in tables.values())
    for keep in (
        lambda table: any(kind in NUMERIC for kind in table.kinds),
        lambda table: len(table.places) >= min(_FEW_ROWS, longest),
        lambda table: _has_columns(table, columns),
    ):
        tables = {name: table for name, table in tables.items() if keep(table)} or tables
    if len(tables) > 1:
        raise ReadError(
            f"several sheets hold data ({listing(list(tables))}); choose one with --sheet"
        )
    name, table = tables.popitem()
    if len(sheets) > 1:
        table.notes.insert(0, f"read sheet {quoted(name)}")
    return table


def _has_columns(table: Table, columns: Sequence[str | int]) -> bool:
    try:
        for column in columns:
            table.find(column)
    except ReadError:
        return False
    return True


def _load(data: bytes, wanted: str | int | None) -> dict[str, list[str]]:
    openpyxl = require("openpyxl", "Reading a workbook")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return {sheet.title: _lines(sheet) for sheet in _choose(book.worksheets, wanted)}
    except ReadError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML parser raises
        raise ReadError(f"the workbook is damaged ({error})") from None


def _choose(sheets: list[Any], wanted: str | int | None) -> list[Any]:
    if wanted is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    text = str(wanted).strip().casefold()
    named = [sheet for sheet in sheets if sheet.title.strip().casefold() == text]
    if named:
        return named
    if text.isdecimal() and 1 <= int(text) <= len(sheets):
        return [sheets[int(text) - 1]]
    titles = listing([sheet.title for sheet in sheets])
    raise ReadError(f"there is no sheet {quoted(wanted)}; the workbook has {titles}")


def _lines(sheet: Any) -> list[str]:
    sheet.reset_dimensions()  # some exporters declare a wrong size
    rows = [[_as_text(value) for value in row] for row in sheet.iter_rows(values_only=True)]
    for row in rows:
        while row and not row[-1]:
            row.pop()
    width = max(map(len, rows), default=0)
    return [_SEPARATOR.join(row + [""] * (width - len(row))) for row in rows]


def _as_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value))
        # With no decimal mark, a true number cannot be taken for 1.234 in a text's sense.
        negative, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' * negative}{''.join(map(str, digits))}e{exponent}"
    if isinstance(value, datetime.timedelta):
        return _as_text(value.total_seconds())
    return " ".join(str(value).replace('"', "'").splitlines())
