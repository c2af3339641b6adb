"""Lines from a pipe as values, and the record by which a `--state` knows those that it has seen.

Unlike a file, a pipe cannot be read ahead to settle its layout.
"""

import dataclasses
import itertools
import math
import re
import zlib
from argparse import Namespace
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tvar_filter._data.names import is_time_name
from tvar_filter._reading.cells import MISSING_MARKS, NUMERIC, Kind, kind_of, tidy
from tvar_filter._reading.layout import WHOLE_LINE, find_separator, split
from tvar_filter._reading.numbers import read_number
from tvar_filter._reading.options import Options, ReadError, quoted
from tvar_filter._reading.table import Table

from .console import say

_LONGEST_LINE = 2**20

_HEAD = 32  # rows at the start of an input, by which another input is told from it at once


class Row(NamedTuple):
    time: str  # as written
    value: float
    exog: dict[str, float]


def _arrivals(pipe: Any, growing: bool, kept: bool) -> Iterator[list[str]]:
    """The whole lines of each read, which takes whatever has come and waits for no more.

    In a `growing` log, a last line without its end may still be being written. Elsewhere it is
    taken, with a notice if a state is `kept`, where a wrong value would stay.
    """
    rest, after_return = b"", False
    while data := pipe.read1(2**14):
        text = rest + (data.removeprefix(b"\n") if after_return else data)
        after_return = data.endswith(b"\r")
        *lines, rest = re.split(rb"\r\n|\r|\n", text)
        if len(rest) > _LONGEST_LINE or b"\0" in text:
            raise ReadError("standard input is not lines of UTF-8 text")
        yield [line.decode("utf-8-sig", errors="replace") for line in lines]
    if last := rest.decode("utf-8-sig", errors="replace"):
        if last.strip() and (growing or kept):
            fate = "so it is left for the next run" if growing else "but is taken as whole"
            say(f"the last line, {quoted(last)}, has no line end, {fate}")
        if not growing:
            yield [last]


class LineReader:
    """Learns the layout from the header, if there is one, and the first row of data."""

    def __init__(self, options: Namespace) -> None:
        self.options = options
        self.decimal = options.decimal or "."
        self.marks = MISSING_MARKS | {tidy(mark).lower() for mark in options.missing}
        self.sentinels = {read_number(mark, self.decimal) for mark in options.missing}
        self.line_number = 0
        self.header: str | None = None
        self.remark = ""  # the last comment, which may name the columns
        self.separator: str | None = None
        self.width, self.column = 1, 0
        self.regressors: dict[str, int] = {}  # each one's field, by its name
        self.time_columns: list[int] = []
        self.label = ""  # of the first row, if rows begin with one

    def rows(self, pipe: Any) -> Iterator[Row | None]:
        """The input's rows, and None whenever all that has come is given."""
        for lines in _arrivals(pipe, self.options.replay, bool(self.options.state)):
            yield from filter(None, map(self._read, lines))
            yield None

    def _read(self, line: str) -> Row | None:
        """None if the line has no data."""
        self.line_number += 1
        if not line.strip() or line == self.header or self._is_comment(line.strip()):
            return None
        if self.separator is None and not self._learn_layout(line):
            return None
        cells = split(line, self.separator or WHOLE_LINE)
        try:
            if len(cells) != self.width:
                raise ReadError(f"has {len(cells)} fields where the first row has {self.width}")
            value = self._value(cells[self.column])
            exog = {name: self._value(cells[j]) for name, j in self.regressors.items()}
            for name in exog:
                if math.isnan(exog[name]) and not math.isnan(value):
                    raise ReadError(f"has no value for the regressor {name!r}")
        except ReadError as error:
            message = f"line {self.line_number}: {quoted(line)} {error}"
            if not self.options.keep_going:
                raise ReadError(f"{message}; --keep-going takes such a line as missing") from None
            say(f"tvar-filter: {message}; taken as missing")
            value, exog = math.nan, dict.fromkeys(self.regressors, math.nan)
        time = " ".join(cells[j].strip() for j in self.time_columns if j < len(cells))
        return Row(time, value, exog)

    def _is_comment(self, text: str) -> bool:
        """A line that begins with # is one, unless that is part of a label, as in `#3,12.5`."""
        if not re.match(r"#(?![A-Z/0]+[!?]|N/A)", text):
            return False
        label, *others = re.split(r"[,;|\s]+", text)
        if not label.strip("#") or not {*map(kind_of, others)} & {*NUMERIC, Kind.MISSING}:
            self.remark = text.lstrip("# ")
            return True
        # A row that was set aside has the sign before its value, its time or a known label.
        if self.separator is not None:
            is_row = self.label and len(split(text, self.separator)) == self.width
            return not is_row or label.lstrip("#") == self.label
        first_name = re.split(r"[,;|\s]", self.header or "")[0].casefold()
        is_value = str(self.options.column).casefold() in ("1", first_name)
        if is_value or is_time_name(first_name) or kind_of(label[1:]) is Kind.TIME or "." in label:
            return True
        if self.header or self.options.column or re.match(r"#\w*\d[,;|\t]|#\d+ +\S+$", text):
            return False
        if label != self.remark:
            say(f"line {self.line_number} is taken as a comment; if it is data, give --column")
        self.remark = label
        return True

    def _value(self, cell: str) -> float:
        text = tidy(cell)
        if text.lower() in self.marks:
            return math.nan
        if self.options.decimal is None and "," in text and "." not in text:
            raise ReadError("has a comma; give the decimal mark with --decimal")
        if self.decimal == ",":
            text = text.translate(str.maketrans(",.", ".,"))
        value = None if "_" in text else read_number(text)
        if value is None or math.isinf(value):
            raise ReadError("has no finite number")
        return math.nan if value in self.sentinels else value

    def _learn_layout(self, line: str) -> bool:
        options = self.options
        wanted = [] if options.column is None else [options.column]
        lines = [line] if self.header is None else [self.header, line]
        given = Options(separator=options.separator, decimal=options.decimal)
        separator = find_separator(lines, given, wanted + options.exog)
        cells = split(line, separator)
        kinds = [kind_of(cell) for cell in cells]
        if Kind.WORD in kinds and not {Kind.NUMBER, Kind.TIME} & {*kinds}:
            if tidy(line).lower() not in self.marks:
                say(f"line {self.line_number}, {quoted(line)}, is taken as a header")
                self.header = line
                return False
            cells = [line]
        names = [tidy(name) for name in split(self.header or self.remark, separator)]
        names = names if len(names) == len(cells) else [""] * len(cells)
        self.width = len(cells)
        dated = [j for j, kind in enumerate(kinds) if kind is Kind.TIME]
        named = [j for j, name in enumerate(names) if is_time_name(name)]
        named = named if self.header and self.width > 1 else []
        table = Table(names, [np.array([cell], dtype=object) for cell in cells], dict.fromkeys, [])
        fields = [table.find(column) for column in options.exog]
        self.regressors = {names[j] or str(j + 1): j for j in fields}
        self.time_columns = [j for j in dated[:2] or named[:1] if j not in fields]
        others = [j for j in range(self.width) if j not in self.time_columns + fields]
        found = [table.find(column) for column in wanted]
        found = found or [j for j in others if kinds[j] in (*NUMERIC, Kind.MISSING)] or others
        if len(found) != 1:
            raise ReadError(
                f"line {self.line_number}, {quoted(line)}, does not have exactly one number; "
                "choose the field with --column"
            )
        if len({*found, *fields}) <= len(fields):
            raise ReadError("a field is given twice among --column and --exog")
        self.column = found[0]
        self.label = cells[0].strip() if kinds[0] is Kind.WORD and self.column else ""
        self.separator = WHOLE_LINE if self.width == 1 else separator
        return True


@dataclasses.dataclass
class _Input:
    """Enough of some rows to know them again."""

    count: int = 0
    checksum: int | None = 0  # None where some rows came by other ways than this command
    head: list[int] = dataclasses.field(default_factory=list)  # the checksum after each

    def add(self, row: Row) -> None:
        self.count += 1
        if self.checksum is not None:
            text = repr((row.time, row.value, *row.exog.values()))
            self.checksum = zlib.crc32(text.encode(), self.checksum)
            if self.count <= _HEAD:
                self.head.append(self.checksum)

    def may_begin_with(self, start: "_Input") -> bool:
        if self.checksum is None:
            return True
        if start.count == self.count:
            return start.checksum == self.checksum
        return start.count > len(self.head) or start.checksum == self.head[start.count - 1]


class Seen:
    """The rows that a state has taken: all of them, and those since it last ran without --replay.

    A replayed input may be either, for the second is what a rotated log holds.
    """

    def __init__(self, stored: dict[str, Any] | None, count: int) -> None:
        self.whole = _Input(**stored["whole"]) if stored else _Input(count, None if count else 0)
        self.latest = _Input(**stored["latest"]) if stored else _Input(count, self.whole.checksum)
        self._continues = False

    def to_dict(self) -> dict[str, Any]:
        return {"whole": dataclasses.asdict(self.whole), "latest": dataclasses.asdict(self.latest)}

    def add(self, row: Row) -> None:
        if not self._continues:
            self.latest, self._continues = _Input(), True
        self.whole.add(row)
        self.latest.add(row)

    def unseen(self, rows: Iterator[Row | None]) -> Iterator[Row | None]:
        """The rows that follow those seen, once they prove to be the same. None marks a pause."""
        self._continues = True
        expected, held = self._recognize(rows)
        if expected.checksum is None:
            say(f"the state has no record of its input; skipping {expected.count} values unchecked")
        rows, found = itertools.chain(held, rows), _Input()
        for row in itertools.islice(filter(None, rows), expected.count):
            found.add(row)
            if not expected.may_begin_with(found):
                break
        if found.count < expected.count or not expected.may_begin_with(found):
            raise ValueError(
                f"with --replay the input must hold the {expected.count} values already seen, and "
                "this is another; if the log was rotated, give the new one once without --replay"
            )
        if expected is self.whole:
            self.whole, self.latest = found, dataclasses.replace(found, head=[*found.head])
        return rows

    def _recognize(self, rows: Iterator[Row | None]) -> tuple[_Input, list[Row]]:
        """Which of the two the input starts as, and the rows that were read to tell."""
        # An input that cannot be checked is the last resort.
        first, other = self.whole, self.latest
        if first.checksum is None and other.checksum is not None:
            first, other = other, first
        start, held = _Input(), []
        for row in itertools.islice(filter(None, rows), min(first.count, _HEAD)):
            start.add(row)
            held.append(row)
            if not first.may_begin_with(start):
                break
        agrees = len(held) == min(first.count, _HEAD) and first.may_begin_with(start)
        return first if agrees else other, held
