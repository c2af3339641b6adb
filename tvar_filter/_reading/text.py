"""Lines of text to a table."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from tvar_filter._checks import refuse_if_too_large

from . import layout
from .cells import NUMERIC, Kind, is_missing, kind_of, tidy
from .layout import Row
from .lines import join_quoted_lines, sort_lines, without_outer_quotes
from .names import is_time_name
from .options import Options, ReadError, counted, quoted
from .splitting import SPACES, WHOLE_LINE, find_separator, split, split_all
from .table import SAMPLE_ROWS, Cells, Table, spread, table_of_arrays

_CHUNK = 2000  # cells; more would keep the garbage collector busy


def read_text(text: str, options: Options, columns: Sequence[str | int]) -> Table:
    _check_memory(max(text.count("\n"), text.count("\r")), 500, 3 * len(text))
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n")
    # Some catalogues come as plain rows inside <pre>.
    if re.match(r"(?i)\s*<(!doctype|html|\?xml|table)", text) and "<pre>" not in text.lower():
        raise ReadError("the file is a web page or XML, as a failed download leaves; expected CSV")
    if re.match(r'\s*(\[\s*)?\{\s*"', text):
        raise ReadError("the file is JSON; convert it to CSV, or to one number on each line")
    if re.match(r"\s*\[[-+\d\s.,eE]", text) and text.count("[") == 1:  # a Python or JSON list
        text = re.sub(r"\s*,\s*", "\n", text.strip().strip("[]"))
    lines = without_outer_quotes(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"))
    separator = None
    if declared := re.fullmatch(r'(?i)"?sep=(.)"?[,;\s]*', lines[0]):
        separator, lines[0] = declared[1], ""
    return read_lines(lines, options, columns, None if options.separator else separator)


def _check_memory(lines: int, bytes_each: int, more: int = 0) -> None:
    advice = "split the file, save it as Parquet, or pipe it to tvar-filter stream"
    refuse_if_too_large(lines * bytes_each + more, f"reading {lines:,} lines", advice)


def read_lines(
    lines: list[str],
    options: Options,
    columns: Sequence[str | int],
    separator: str | None = None,
    noun: str = "line",
) -> Table:
    records, places, comments = sort_lines(lines)
    if not records:
        raise ReadError("the file has no rows of numbers" if comments else "the file is empty")
    if separator is None:
        separator = find_separator(records, options, columns)
        if separator not in (SPACES, WHOLE_LINE):
            records, places = join_quoted_lines(records, places, separator)
    return _Text(records, places, comments, separator, noun).table(options.header)


class _Text:
    def __init__(
        self,
        records: list[str],
        places: list[int],
        comments: dict[int, str],
        separator: str,
        noun: str,
    ) -> None:
        self.records, self.places, self.comments = records, places, comments
        self.separator, self.noun = separator, noun
        self.notes: list[str] = []
        self.spans: list[tuple[int, int]] = []

    def table(self, header_line: int | None) -> Table:
        records, places = self.records, self.places
        row_at = lru_cache(256)(lambda i: split(records[i], self.separator))

        def follows_blank(i: int) -> bool:
            return 0 < i < len(places) and places[i] > places[i - 1] + 1

        first = bisect_left(places, (header_line or 0) + 1)
        if first == len(records):
            raise ReadError(f"there is nothing below {self.noun} {header_line}, the --header")
        self.shape = shape = layout.find_shape(len(records) - first, lambda i: row_at(first + i))
        if header_line is None:
            start = layout.first_row_of_data(shape, len(records), row_at, follows_blank)
        else:
            start = first
        stop = layout.end_of_data(shape, start, len(records), row_at, follows_blank)
        if stop - start == 1 and len(shape.numeric) >= 20:
            cells = np.array(row_at(start)[shape.numeric[0] :], dtype=object)
            return table_of_arrays([""], [cells], place_noun="field", separator=self.separator)

        names, aliases, header_place = self._header(start, header_line)
        outside = [*range(start), *range(stop, len(records))]
        left_out = [(places[i], row_at(i)) for i in outside if places[i] != header_place]
        self._note_what_is_left_out(start, stop, header_place)
        self.records, self.places = records[start:stop], places[start:stop]
        self._drop_repeats(set(records[:start]))
        size = max(12, min(SAMPLE_ROWS, 50_000 // shape.width))
        lines = [self.records[i] for i in spread(len(self.records), size)]
        rows = list(split_all(lines, self.separator))
        if self.separator == SPACES:
            whole = [x for x, row in zip(lines, rows, strict=True) if len(row) == shape.width]
            self.spans = _aligned_spans(whole, shape.width)
        rows = [row for row in rows if len(row) == shape.width] or [_padded(rows[0], shape.width)]
        return Table(
            names,
            [np.array(cells, dtype=object) for cells in zip(*rows, strict=True)],
            self._fetch,
            np.array(self.places),
            self.noun,
            aliases=aliases,
            left_out=left_out,
            separator=self.separator,
            notes=self.notes,
        )

    def _header(self, start: int, header_line: int | None) -> tuple[Row, list[Row], int | None]:
        """The names, the other rows that may name columns, and the names' line."""
        shape = self.shape
        above = dict(zip(self.places[:start], self.records[:start], strict=True))
        remarks = {place: x for place, x in self.comments.items() if place < self.places[start]}
        if header_line is not None:
            line = (above | remarks).get(header_line, "")
            return _padded(self._names(line), shape.width), [], header_line
        for lines in (above, remarks):
            places = sorted(lines)[-200:]
            rows = [self._names(lines[place]) for place in places]
            best = layout.choose_header(shape, rows)
            if best is not None:
                others = [row for row in rows if len(row) == shape.width and row is not rows[best]]
                return rows[best], others[::-1] + _joined_names(others, rows[best]), places[best]
        if above and self.separator not in (SPACES, WHOLE_LINE):
            place = self.places[start - 1]
            row = self._names(above[place])
            if place + 1 == self.places[start] and 1 < len(row) < shape.width and all(row):
                raise ReadError(
                    f"{self.noun} {place} names {len(row)} columns, but the rows have "
                    f"{shape.width} fields; if numbers hold the separator, put them in quotes, "
                    f"and if not, give --header {place}"
                )
        return [""] * shape.width, [], None

    def _names(self, line: str) -> Row:
        """Split a header so that it has the data's width, if there is a sound way to."""
        shape = self.shape
        ways = [split(line, self.separator)]
        if self.separator == SPACES:
            ways.append(re.split(r"\s{2,}|\t", line.strip()))
            ways.append(re.split(r"\s+(?![\s(\[])", line.strip()))
        elif self.separator == "\t":
            ways.append(re.split(r"\t+", line.strip()))
        if line in self.comments.values():
            ways += [split(line, mark) for mark in (",", SPACES) if mark != self.separator]
        for way in ways:
            row = [" ".join(cell.strip(" \"'").split()) for cell in way]
            while len(row) > shape.width and not row[-1]:
                row.pop()
            if len(row) == shape.width:
                return row
        row = [" ".join(cell.strip(" \"'").split()) for cell in ways[0]]
        if len(row) > shape.width:
            # Rows may leave out their last fields, when these are empty.
            return row if self.separator == SPACES else row[: shape.width]
        if all(kind is Kind.MISSING for kind in shape.kinds[len(row) :]):
            return _padded(row, shape.width)
        if len(row) == shape.width - 1 and all(row):
            if self.separator == SPACES and len(shape.times) > 1 and len(row) > 1:
                return [*row[: shape.times[1]], "", *row[shape.times[1] :]]  # date and time
            middle = len(self.records) // 2
            labels = [split(x, self.separator)[0] for x in self.records[middle : middle + 5]]
            counts = all(map(str.isdecimal, labels)) and set(np.diff([*map(int, labels)])) == {1}
            in_place = is_time_name(row[0]) and shape.times[:1] != [1]
            if (counts or shape.kinds[0] not in NUMERIC) and not in_place:
                names_only = all(kind_of(name) is Kind.WORD for name in row)
                if names_only and (len(row) > 1 or counts or line.startswith('"')):
                    return ["", *row]  # R gives row labels no name
        return row

    def _note_what_is_left_out(self, start: int, stop: int, header_place: int | None) -> None:
        places, noun = self.places, self.noun

        def shown(i: int) -> str:
            return f"{noun} {places[i]}: {quoted(self.records[i].replace(chr(31), ' '))}"

        above = [i for i in range(start) if places[i] != header_place]
        if above:
            self.notes.append(
                f"left out {counted(len(above), noun)} above the data, down to {shown(above[-1])}"
                + (f"; the names are from {noun} {header_place}" if header_place else "")
            )
        if stop < len(places):
            self.notes.append(
                f"left out {counted(len(places) - stop, noun)} below the data, from {shown(stop)}"
            )
        within = places[stop - 1] - places[start] + 1 - (stop - start)
        if within:
            first = next(a + 1 for a, b in pairwise(places[start:stop]) if b > a + 1)
            skipped = counted(within, f"empty or comment {noun}")
            self.notes.append(f"skipped {skipped} in the data, the first at {noun} {first}")

    def _drop_repeats(self, heading: set[str]) -> None:
        """Files that were joined end to end have their header again and again."""
        heading = {line for line in heading if not self.shape.fits(split(line, self.separator))}
        if not heading.isdisjoint(self.records):
            kept = [i for i, line in enumerate(self.records) if line not in heading]
            repeats = counted(len(self.records) - len(kept), self.noun)
            self.notes.append(f"skipped {repeats} where the header comes again")
            self.records = [self.records[i] for i in kept]
            self.places = [self.places[i] for i in kept]

    def _fetch(self, columns: Sequence[int]) -> dict[int, Cells]:
        width, count = self.shape.width, len(self.records)
        _check_memory(count, 80 * len(columns))
        cells = np.empty((count, len(columns)), dtype=object)
        short: list[int] = []

        def mended(row: Row, i: int) -> Row:
            if len(row) < width:
                short.append(i)
            return self._to_width(row, i, max(columns))

        step = max(1, _CHUNK // width)
        for at in range(0, count, step):
            rows = enumerate(split_all(self.records[at : at + step], self.separator), at)
            flat: Row = []
            for i, row in rows:
                flat += row if len(row) == width else mended(row, i)
            cells[at : at + step] = np.array(flat, dtype=object).reshape(-1, width)[:, columns]
        if short:
            self.notes.append(
                f"{counted(len(short), self.noun)} with fewer than {width} fields, the first at "
                f"{self.noun} {self.places[short[0]]}; what is absent counts as missing"
            )
        return {column: cells[:, k] for k, column in enumerate(columns)}

    def _to_width(self, row: Row, i: int, last_wanted: int) -> Row:
        """A row of another width, provided that no wanted field can have slipped sideways."""
        shape, line = self.shape, self.records[i]
        if self.spans and (aligned := _by_position(line, self.spans, last_wanted)):
            return aligned
        if len(row) < shape.width:
            in_place = all(
                kind_of(cell) in (kind, Kind.MISSING) or kind in (Kind.WORD, Kind.MISSING)
                for cell, kind in zip(row, shape.kinds, strict=False)
            )
            # Between spaces an empty field leaves no trace, so it could be any of them.
            rest = shape.kinds[max(len(row) - 1, 0) :]
            certain = self.separator != SPACES or sum(kind in NUMERIC for kind in rest) <= 1
            if certain and (in_place or (self.separator != SPACES and len(row) > last_wanted)):
                return _padded(row, shape.width)
        else:
            after = row[last_wanted + 1 :]
            spilled_text = any(kind_of(cell) is Kind.WORD for cell in after[:1]) or all(
                kind_of(cell) is kind or is_missing(cell)
                for cell, kind in zip(row, shape.kinds, strict=False)
            )
            has_text = Kind.WORD in shape.kinds[last_wanted + 1 :] or kind_of(row[shape.width]) in (
                Kind.WORD,
                Kind.MISSING,
            )
            if not "".join(row[shape.width :]).strip() or (spilled_text and has_text):
                return row[: shape.width]
        raise ReadError(
            f"{self.noun} {self.places[i]} has {counted(len(row), 'field')} where the others have "
            f"{shape.width}: {quoted(line, 70)}; mend it, or put # before it"
        )


def _padded(row: Row, width: int) -> Row:
    return (row + [""] * width)[:width]


def _joined_names(others: list[Row], names: Row) -> list[Row]:
    """`group name`, for a header of two rows whose upper cells span several columns."""
    joined = []
    for row in others[-2:]:
        group, both = "", []
        for cell, name in zip(row, names, strict=True):
            group = cell or group
            both.append((group, name))
        joined += [[f"{a} {b}" for a, b in both], [f"{b} {a}" for a, b in both]]
    return joined


def _aligned_spans(lines: list[str], width: int) -> list[tuple[int, int]]:
    """Where each field stands, if all these lines keep their fields in fixed places."""
    filled = bytearray(max(map(len, lines), default=0))
    for line in lines:
        for token in re.finditer(r"\S+", line):
            filled[token.start() : token.end()] = b"x" * len(token[0])
    spans = [found.span() for found in re.finditer(b"x+", filled)]
    return spans if len(spans) == width else []


def _by_position(line: str, spans: list[tuple[int, int]], last_wanted: int) -> Row | None:
    row = [""] * len(spans)
    for token in re.finditer(r"\S+", line):
        under = [j for j, (a, b) in enumerate(spans) if a < token.end() and token.start() < b]
        if token.start() > spans[last_wanted][1] and not (under and under[0] <= last_wanted):
            break
        if len(under) != 1 or row[under[0]]:
            return None
        row[under[0]] = tidy(token[0])
    return row
