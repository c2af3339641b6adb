"""Lines of text to a table, with no field slipping sideways unnoticed.

In long text the layout comes from an excerpt, and pandas parses the rows. One series may also be
wrapped, several values to a line, as strong-motion records are.
"""

import io
import re
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress, pairwise

import numpy as np
import pandas as pd

from . import layout
from .cells import NUMERIC, Kind, is_missing, kind_of, tidy
from .header import declared_rate, find_names
from .layout import SPACES, Lines, Row, Shape, Spans, split, split_all
from .numbers import decimal_mark, read_number
from .options import Options, ReadError, Wanted, counted, quoted
from .table import (
    FEW_ROWS,
    SAMPLE_ROWS,
    WRAPPED,
    Fetched,
    Table,
    check_memory,
    spread,
    table_of_arrays,
)
from .times import is_iso

_CHUNK = 2000  # cells; more would keep the garbage collector busy
_LONGEST_LINE = 2**20  # but for a file that is one line of numbers
_PERIOD = re.compile(
    r'(?i)"?(?:1[7-9]|20)\d\d(?:[- ]?(?P<quarters>Q[1-4])|[- ]?(?P<months>M\d\d|[a-z]{3}|-\d\d)'
    r'|(?P<years>))"?[,;\t\x1f]'
)

_LONG, _PIECE = 2**20, 2**18  # bytes; counting is quickest in pieces that fit the cache
_EXCERPT = 120  # lines from the top, and as many from all over
_BARE = re.compile(r"\s*[-+]?(0|[1-9]\d*)?(\.\d*)?([eE][-+]?\d+)?\s*")
_MARKS = ["", ".", "-", "NA", "N/A", "NaN", "nan", "null"]
# Before version 3.1, pandas rounds the last digit unless it is asked not to.
_EXACT = {"float_precision": "round_trip"} if re.match(r"2\.|3\.0", pd.__version__) else {}

_GLUED = re.compile(r"(?<=\d)(?=-\d*\.)")  # Fortran leaves no space before a wide minus


def read_text(text: str, options: Options, columns: Wanted) -> Table:
    check_memory(max(text.count("\n"), text.count("\r")), 500, 3 * len(text))
    if re.match(r"\s*\[[-+\d\s.,eE]", text) and text.count("[") == 1:  # a Python or JSON list
        check_memory(text.count(","), 500)
        text = "\n".join(map(str.strip, text.strip().strip("[]").split(",")))
    texts = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if len(longest := max(texts, key=len)) > _LONGEST_LINE:
        if len(longest) < len(text.strip()):
            raise ReadError(f"line {texts.index(longest) + 1} is over 1 MiB long, the limit")
        mark = layout.find_separator([longest[:999]], options, ["2"])
        check_memory(len(longest) // 2, 80, noun="fields")
        return _one_line(layout.split(longest.strip().rstrip(mark), mark), mark)
    texts, separator = layout.without_outer_quotes(texts), None
    if declared := re.fullmatch(r'(?i)"?sep=(.)"?[,;\s]*', texts[0]):
        separator, texts[0] = None if options.separator else declared[1], ""
    wrapped = options.header is None and _read_wrapped(texts, columns)
    return wrapped or read_lines(texts, options, columns, separator, "line")


def read_lines(
    texts: list[str], options: Options, columns: Wanted, separator: str | None, noun: str
) -> Table:
    texts, options = _one_kind_of_period(texts, options)
    lines = layout.sort_lines(texts, noun)
    # Where every label begins like a comment, only the comments can show the layout.
    marked = [at for at, text in lines.comments.items() if re.search(r"\d", text)]
    below = len(marked) - bisect_left(marked, lines.places[0] if lines else 0)
    all_marked = len(lines) < FEW_ROWS <= below
    if not (basis := lines.with_rows(marked, texts) if all_marked else lines):
        raise ReadError("the file " + ("has no rows of numbers" if lines.comments else "is empty"))
    lines.separator = separator or layout.find_separator(basis.texts, options, columns)
    basis.separator = lines.separator
    if marked and not (lines := lines.with_rows(layout.labelled(basis, marked, texts), texts)):
        raise ReadError("the file has no rows of numbers")
    if separator is None and lines.separator not in (SPACES, layout.WHOLE_LINE):
        lines = layout.join_quoted_lines(lines)
    if (first := bisect_left(lines.places, (options.header or 0) + 1)) == len(lines):
        raise ReadError(f"there is nothing below {noun} {options.header}, the --header")
    shape = Shape(lines, first)
    start = layout.first_row_of_data(lines, shape) if options.header is None else first
    if not (found := layout.second_table(lines, shape, start, [*options.missing])):
        table = _table(lines, shape, start, options.header)
        if options.header is None:
            _refuse_start_and_rate(table)
        if (empty := _empty_rows(table, texts)) and options.empty_lines == "gap":
            filler = lines.separator.join(["NA"] * shape.width)
            texts = [filler if at in empty else text for at, text in enumerate(texts, 1)]
            return read_lines(texts, options, columns, lines.separator or separator, noun)
        if empty:
            which = f"{counted(len(empty), f'empty {noun}')}, from {noun} {min(empty)} on"
            advice = "give --empty-lines gap if each is a missing value, or else --empty-lines skip"
            table.doubt = f"the values have no times, and {which}; {advice}"
        return table
    end, resumes = found
    other = f"a second table begins at {lines.shown(end)}"
    advice = f"--header {lines.places[resumes] - 1} reads that one"
    if options.header is None and end - start < min(FEW_ROWS, len(lines) - resumes):
        raise ReadError(f"{other}; {advice}, and --header {lines.places[start] - 1} the first")
    table = read_lines(texts[: lines.places[end] - 1], options, columns, separator, noun)
    table.notes.append(f"read only the first table, since {other}; {advice}")
    return table


def _one_kind_of_period(texts: list[str], options: Options) -> tuple[list[str], Options]:
    """Of years, quarters and months in one column, keep the kind that `--header` points at."""

    def kind(text: str) -> str | None:
        return found.lastgroup if (found := _PERIOD.match(text)) else None

    if not {kind(texts[i]) for i in spread(len(texts), 200)} & {"quarters", "months"}:
        return texts, options
    kinds = [*map(kind, texts)]
    if not any(a and b and a != b for a, b in pairwise(compress(kinds, texts))):
        return texts, options
    if options.header is None:
        ways = [f"--header {kinds.index(k)} for the {k}" for k in dict.fromkeys(kinds) if k]
        raise ReadError(f"periods of several lengths share a column; give {', or '.join(ways)}")
    wanted = next(filter(None, kinds[options.header :]), None)
    kept = [text if own in (None, wanted) else "" for text, own in zip(texts, kinds, strict=True)]
    return kept, replace(options, header=None)


def _refuse_start_and_rate(table: Table) -> None:
    """Some wearables write the start in seconds since 1970, the rate, and then the samples."""
    if any(table.names) or len(table.places) < 10:
        return
    start, rate, *rest = [read_number(cell) or 0 for cell in table.sample[0][:50]] + [0] * 2
    if 1e9 < start < 4e9 and rate > 0 and max(rate, *map(abs, rest)) < 1e6:
        advice = f"give --header {table.places[1]} --rate {rate:g}, or else --header 0"
        raise ReadError(f"the first two numbers look like a start and a rate; if so, {advice}")


def _empty_rows(table: Table, texts: list[str]) -> set[int]:
    """The lines among the data that are what a spreadsheet writes for a row of empty cells."""
    places, separator = np.asarray(table.places), table.separator or ""
    after = np.flatnonzero(np.diff(places) > 1)
    if len(after) > 0.9 * (len(places) - 1):
        return set()  # the lines are double-spaced
    fields = 1 if table.place_noun == "row" else len(table.names)
    between = (at for i in after for at in range(places[i] + 1, places[i + 1]))
    blank = (at for at in between if not texts[at - 1].strip(f'{separator} \t"'))
    return {at for at in blank if texts[at - 1].count(separator) >= fields - 1}


def _one_line(cells: Row, separator: str) -> Table:
    if len(cells) < FEW_ROWS:
        raise ReadError("the file has no rows of numbers")
    return replace(table_of_arrays([""], [np.array(cells, object)], "field"), separator=separator)


def _table(lines: Lines, shape: Shape, start: int, header_line: int | None) -> Table:
    stop, noun = layout.end_of_data(lines, shape, start), lines.noun
    if stop - start == 1 and len(shape.numeric) >= FEW_ROWS:  # one line of numbers
        return _one_line(lines.row(start)[shape.numeric[0] :], lines.separator)
    # Files that were joined end to end have their heading again and again.
    heading = {lines.texts[i] for i in range(start) if not shape.fits(lines.row(i))}
    body = lines.only([i for i in range(start, stop) if lines.texts[i] not in heading] or [start])
    size = max(12, min(SAMPLE_ROWS, 50_000 // shape.width))
    texts = [body.texts[i] for i in spread(len(body), size)]
    rows = list(split_all(texts, lines.separator))
    whole = [x for x, row in zip(texts, rows, strict=True) if len(row) == shape.width]
    shape.spans = _aligned_spans(whole, shape.width) if lines.separator == SPACES else []
    rows = [row for row in rows if len(row) == shape.width] or [shape.padded(rows[0])]
    names, aliases, named_at = find_names(lines, shape, start, header_line)

    above = [i for i in range(start) if lines.places[i] != named_at]
    below, places, notes = range(stop, len(lines)), np.array(body.places), []
    if above:
        extent = f"{counted(len(above), noun)} above the data, down to {lines.shown(above[-1])}"
        notes.append(f"left out {extent}" + f"; the names are from {noun} {named_at}" * any(names))
    if below:
        notes += [f"left out {counted(len(below), noun)} below the data, from {lines.shown(stop)}"]
    if within := places[-1] - places[0] + 1 - len(places):
        first = f"the first at {noun} {places[np.argmax(np.diff(places) > 1)] + 1}"
        notes.append(f"skipped {counted(within, noun)} of blanks, comments or header, {first}")
    sample = [np.array(cells, dtype=object) for cells in zip(*rows, strict=True)]
    table = Table(names, sample, partial(_fetch, body, shape, notes), places, noun)
    table.aliases, table.separator, table.notes = aliases, lines.separator, notes
    table.left_out = [(lines.places[i], lines.row(i)) for i in (*above, *below)]
    # Some oscilloscopes write their settings beside the first rows.
    table.declared = declared_rate([*lines.texts[: start + 5], *lines.comments.values()])
    return table


def _aligned_spans(texts: list[str], width: int) -> Spans:
    filled = {i for text in texts for i, letter in enumerate(text) if not letter.isspace()}
    edges = sorted(filled ^ {i + 1 for i in filled})
    return list(zip(edges[::2], edges[1::2], strict=True)) if len(edges) == 2 * width else []


def _fetch(lines: Lines, shape: Shape, notes: list[str], columns: Sequence[int]) -> Fetched:
    width, step, short = shape.width, max(1, _CHUNK // shape.width), []
    check_memory(len(lines), 80 * len(columns))
    cells = np.empty((len(lines), len(columns)), dtype=object)
    for at in range(0, len(lines), step):
        flat: Row = []
        for i, row in enumerate(split_all(lines.texts[at : at + step], lines.separator), at):
            if len(row) != width:
                short += [lines.places[i]] * (len(row) < width)
                aligned = _by_position(lines.texts[i], shape.spans, max(columns))
                row = aligned or _to_width(lines, shape, i, max(columns))
            flat += row
        cells[at : at + step] = np.array(flat, dtype=object).reshape(-1, width)[:, columns]
    if short:
        where = f"{counted(len(short), lines.noun)}, from {lines.noun} {short[0]} on"
        notes.append(f"fewer than {width} fields in {where}; what is absent counts as missing")
    return dict(zip(columns, cells.T, strict=True))


def _by_position(text: str, spans: Spans, last_wanted: int) -> Row | None:
    row = [""] * len(spans)
    for token in re.finditer(r"\S+", text) if spans else ():
        under = [j for j, (a, b) in enumerate(spans) if a < token.end() and token.start() < b]
        if token.start() > spans[last_wanted][1]:
            break
        if len(under) != 1 or row[under[0]]:
            return None
        row[under[0]] = tidy(token[0])
    return row


def _to_width(lines: Lines, shape: Shape, i: int, last_wanted: int) -> Row:
    """A row of another width, provided that no wanted field can have slipped sideways."""
    row, wordy = lines.row(i), (Kind.WORD, Kind.MISSING)
    pairs = zip(row, shape.kinds, strict=False)
    astray = [kind for cell, kind in pairs if kind_of(cell) is not kind and not is_missing(cell)]
    if len(row) > shape.width:
        spilled_text = kind_of(row[last_wanted + 1]) is Kind.WORD or not astray
        has_text = Kind.WORD in shape.kinds[last_wanted + 1 :] or kind_of(row[shape.width]) in wordy
        sound = not "".join(row[shape.width :]).strip() or (spilled_text and has_text)
    elif lines.separator == SPACES:  # an empty field leaves no trace, so it could be any of them
        candidates = sum(kind in NUMERIC for kind in shape.kinds[max(len(row) - 1, 0) :])
        sound = candidates <= 1 and set(astray) <= set(wordy)
    else:
        sound = len(row) > last_wanted or set(astray) <= set(wordy)
    if not sound:
        fault = f"has {counted(len(row), 'field')} where the others have {shape.width}"
        advice = f"{quoted(lines.texts[i], 70)}; mend it, or put # before it"
        raise ReadError(f"{lines.noun} {lines.places[i]} {fault}: {advice}")
    return shape.padded(row)


def read_bulk(data: bytes, options: Options, columns: Wanted) -> Table | None:
    """The table, provided that every line below the heading is a whole row of it."""
    try:
        long = len(data) > _LONG and re.match(rb"(?:[^\n]*+\n){%d}" % (4 * _EXCERPT), data)
        return _parsed_by_pandas(data, options, columns) if long else None
    except ValueError:  # reading line by line will cope, or name the place
        return None


def _parsed_by_pandas(data: bytes, options: Options, columns: Wanted) -> Table | None:
    end = len(data) - 99 + len(data[-99:].rstrip(b"\r\n"))
    head = data[:_LONG].split(b"\n", _EXCERPT)[:-1]
    starts = {data.rfind(b"\n", 0, at) + 1 for at in spread(end, _EXCERPT)}
    top = sum(map(len, head)) + len(head)
    rest = [data[at : data.find(b"\n", at) % (len(data) + 1)] for at in sorted(starts) if at >= top]
    texts = [line.decode() for line in head + rest]
    if not rest or texts[0].lstrip().startswith("[") or _wrapped_block(texts):
        return None
    table = read_text("\n".join(texts), options, columns)
    first, width, separator = int(table.places[0]), len(table.names), table.separator or "\x1f"
    if first > len(head) / 2 or list(table.places) != list(range(first, len(texts) + 1)):
        return None
    offset = sum(map(len, head[: first - 1])) + first - 1
    pieces = np.array_split(np.frombuffer(data, np.uint8)[offset:end], end // _PIECE + 1)
    ends, cuts = (sum(np.count_nonzero(p == ord(x)) for p in pieces) for x in "\n" + separator)
    check_memory(count := int(ends) + 1, 16 * width, len(data))

    def parse(**how: object) -> pd.DataFrame:
        (file := io.BytesIO(data)).seek(offset)
        how |= {"sep": r"\s+" if separator == SPACES else separator, "keep_default_na": False}
        padded = separator + " " in texts[-1]  # to allow for it costs a tenth of the time
        return pd.read_csv(file, header=None, skipinitialspace=padded, **how, **_EXACT)

    numbers = [j for j in table.of_kind(Kind.NUMBER) if _is_plain(table, j, options)]
    dates = [j for j in table.of_kind(Kind.TIME) if is_iso(table.sample[j])]
    types = {j: float if j in numbers else "S1" for j in range(width) if j not in dates}
    marks = {j: {*_MARKS, *filter(is_missing, table.sample[j])} for j in numbers}
    frame = parse(dtype=types, na_values=marks, parse_dates=dates, date_format="ISO8601")
    typed = {j: frame[j].to_numpy() for j in numbers if j in frame}
    typed |= {j: pd.DatetimeIndex(frame[j]) for j in dates if frame[j].dtype.kind == "M"}
    # pandas refuses a row that is too long, so a short one shows in the count of separators.
    whole = cuts == count * (width - 1)
    if separator == SPACES:
        whole = not frame.iloc[:, -1].isin([np.nan, pd.NaT, b"", ""]).any()
    odd = rb'\n(?![ \t"+-]*\w)|\n' + re.escape(head[first - 2] if first > 1 else b"#")
    suspect = (0 not in typed or frame[0].hasnans) and re.compile(odd).search(data, offset, end)
    if suspect or not whole or frame.shape != (count, width):
        return None

    def fetch(wanted: Sequence[int]) -> Fetched:
        others = [j for j in wanted if j not in typed]
        check_memory(count, 80 * len(others))
        text = parse(usecols=others, dtype=object) if others else {}
        return {j: typed[j] if j in typed else text[j].to_numpy() for j in wanted}

    table.fetch, table.places = fetch, range(first, first + count)
    return table


def _is_plain(table: Table, column: int, options: Options) -> bool:
    """Whether a column holds bare numbers, in which a point can only be the decimal mark."""
    cells = table.sample[column]
    bare = all(_BARE.fullmatch(cell) or is_missing(cell) for cell in cells)
    telling = table.separator == "," or "." in "".join(cells)
    return bare and telling and (options.decimal or decimal_mark(table, column, cells)) == "."


def _numbers(text: str) -> list[float]:
    cells = text.strip().rstrip(",").split(",") if "," in text else _GLUED.sub(" ", text).split()
    try:
        return [float(cell.lower().replace("d", "e")) for cell in cells]
    except ValueError:
        return []


def _wrapped_block(texts: list[str], forced: bool = False) -> tuple[int, list[list[float]]] | None:
    """The first line and the numbers of a block of unnamed columns that are all alike."""
    widths = sorted(len(_numbers(texts[len(texts) * k // 8])) for k in range(3, 8))
    if (width := widths[-2]) < (2 if forced else 3):
        return None
    rows = [_numbers(text) for text in texts]
    full = "".join("x" if len(row) == width else " " for row in rows)
    start, stop = max(re.finditer("x+", full), key=lambda run: len(run[0])).span()
    above = [split(texts[start - 1].lstrip("#% ") if start else "", mark) for mark in ", \t"]
    named = [Kind.WORD] * width in ([kind_of(cell) for cell in row] for row in above)
    low, high = np.percentile(grid := np.array(rows[start:stop]), [15, 85])
    ordered = len(grid) > 5 and (np.diff(grid[:, 0]) > 0).all()
    alike = np.ptp(np.median(grid, axis=0)) <= (high - low) * min(1, 8 / np.sqrt(len(grid)))
    if not forced and (named or ordered or not alike or len(grid) < max(3, len(texts) / 5)):
        return None
    return start, rows[start : stop + (stop < len(rows) and 0 < len(rows[stop]) < width)]


def _read_wrapped(texts: list[str], columns: Wanted) -> Table | None:
    """The series, if the file shows it to be wrapped or the user says that it is."""
    if not (found := _wrapped_block(texts, WRAPPED in columns)) or len(found[1]) < 2:
        return None
    start, rows = found
    values, width = np.concatenate(rows), len(rows[0])
    rate = declared_rate(texts[:start])
    stated = {float(n) for n in re.findall(r"(?<![\d.])\d+\.?\d*", "\n".join(texts[:start]))}
    # In a series that is wrapped, a step is alike wherever in the line it falls, and at its end.
    steps = np.diff(values)[: (len(values) - 1) // width * width].reshape(-1, width)
    sizes, signs = np.abs(steps).mean(0), np.sign(steps).mean(0)
    chance = 6 / np.sqrt(len(steps) + 1)
    alike = np.ptp(signs) <= chance and sizes.min() >= (0.5 - chance) * np.median(sizes)
    runs_on = sizes[-1] < 0.6 * np.abs(np.diff(values[::width])).mean()
    likely = alike and (len(rows[-1]) < width or (runs_on and width < FEW_ROWS <= len(rows)))
    certain = WRAPPED in columns or {len(values), len(values) / (rate[0] if rate else 1)} & stated
    if not certain and not (likely and {*map(str, columns)} <= {"1"}):
        return None
    table, stop = table_of_arrays([""], [values], "value"), start + len(rows)
    table.aliases, table.declared = [[WRAPPED]], rate
    below = ", and nothing below" if "".join(texts[stop:]).strip() else ""
    read = f"read lines {start + 1} to {stop} as one series, {width} values to a line{below}"
    table.notes.append(read if certain else f"{read}; if they are columns, give --header {start}")
    return table
