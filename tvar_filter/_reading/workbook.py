"""An xlsx workbook: each sheet is read as lines of text, so that one set of rules serves both."""

import datetime
import io
import warnings
from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise
from typing import Any

from tvar_filter._base.extras import require
from tvar_filter._data.names import is_time_name

from .cells import FORMULA, NUMERIC, UNCOMPUTED
from .options import Options, ReadError, Wanted, listing, quoted
from .table import FEW_ROWS, Table, check_size
from .text import read_lines

_SEPARATOR = "\x1f"
_FAR = 100  # empty columns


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
    for j in table.columns if options.time is None else ():
        if FORMULA in table.sample[j] and is_time_name(table.names[j]):
            raise ReadError(f"a time in {table.label(j)} {UNCOMPUTED}")
    table.notes[:0] = [f"read sheet {quoted(name)}"] * (len(sheets) > 1)
    return table


def _load(data: bytes, wanted: str | int | None) -> Iterator[tuple[str, list[str]]]:
    openpyxl = require("openpyxl", "Reading a workbook")

    def sheets(values: bool) -> list[Any]:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some exporters declare a wrong size
        return book.worksheets

    with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
        every, text = sheets(values=False), str(wanted).strip().casefold()
        chosen = [sheet for sheet in every if sheet.title.strip().casefold() == text]
        chosen = chosen or [sheet for k, sheet in enumerate(every, 1) if str(k) == text]
        chosen = [s for s in every if s.sheet_state == "visible"] if wanted is None else chosen
        if not chosen:
            titles = listing([sheet.title for sheet in every])
            raise ReadError(f"there is no sheet {quoted(wanted)}; the workbook has {titles}")
        for sheet in chosen:
            rows = [{j: _as_text(cell) for j, cell in row} for row in _filled(sheet)]
            if any(FORMULA in row.values() for row in rows):
                computed = _filled(sheets(values=True)[every.index(sheet)])
                for row, stored in zip(rows, computed, strict=True):
                    row.update((j, _as_text(cell)) for j, cell in stored)
            yield sheet.title, _lines(rows)


def _filled(sheet: Any) -> Iterator[list[tuple[int, Any]]]:
    """Each row's cells that hold something, be it a formula's empty text."""
    for row in sheet.rows:
        yield [(j, c) for j, c in enumerate(row) if c.value is not None or c.data_type == "str"]


def _lines(rows: list[dict[int, str]]) -> list[str]:
    """Rows of one width, without stray cells far to the right of the rest."""
    used = sorted({j for row in rows for j in row} or [0])
    last = next((j for j, then in pairwise(used) if then - j > _FAR), used[-1])
    check_size(8 * last * sum(map(bool, rows)))
    return [_SEPARATOR.join(row.get(j, "") for j in range(last + 1)) if row else "" for row in rows]


def _as_text(cell: Any) -> str:
    value = FORMULA if cell.data_type == "f" else cell.value
    value = value.total_seconds() if isinstance(value, datetime.timedelta) else value
    value = int(value) if isinstance(value, float) and value.is_integer() else value
    if isinstance(value, float):
        # With no decimal mark, a true number cannot be taken for 1.234 in a text's sense.
        negative, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' * negative}{''.join(map(str, digits))}e{exponent}"
    return "" if value is None else " ".join(str(value).replace('"', "'").splitlines())
