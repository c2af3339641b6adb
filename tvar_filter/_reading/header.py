"""What the lines above the data say: the columns' names, and the rate."""

import re
from collections.abc import Iterable
from itertools import accumulate

import numpy as np

from tvar_filter._data.names import is_time_name, seconds_in_unit

from .cells import NUMERIC, Kind, kind_of, tidy
from .layout import SPACES, WHOLE_LINE, Lines, Row, Shape, Spans, split
from .options import ReadError, quoted

Header = tuple[Row, list[Row], int | None]  # the names, other rows that name columns, their line

_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|(\w+[ _])?units?(_\w+)?|in \w+|[%$€£]|°\w|.*/(s|h|m|kg)\^?\d?|m?bar|rpm|kn"
    r"|[kmµμnh]?(s|m|v|a|w|wh|hz|pa|g|b)(/\w+)?|(sec(ond)?|volt|amp(ere)?|met(er|re)|knot)s?|deg\w*"
    r"|bytes|counts|pp[mb]|min|celsius|percent|psi|dbm?|usd|eur|utc|ts|rn|smp|avg|\d+[sdn]|y+-m+-.*"
)
_PROSE = re.compile(  # words that are spaced as in a sentence, and read like one
    r'(?i)(?!.*(\s\s|\t|"|\S[,;|]\S)|[^,]{1,12},)(\S+( \S+)?: |.*([a-z]{5}[.!]$|\b(of|for|and|in)'
    r" \w\w.* \w|\b(the|this|these|is|are|was|were|you|it|please|when|which|by|from|with|see) ))"
)
_TIMING = re.compile(  # the name of a step or of a rate, its unit, the number, its unit
    r"(?i)\b(?:(dt|delta.?[xt]|x?increment|spaced at|(?:sampl\w+|time).?(?:interval|period|step))"
    r"|fs|sampl\w+[ _]?(?:rate|freq\w*))[ _]?([(\[]?[a-zµ/]{0,9}[)\]]?)[\s\x1f\",;:=]+"
    r"((?:\d*\.)?\d+(?:e[-+]?\d+)?)(?![.,' ]?\d)[ \t,]*([a-zµ/]*)"
)
_READ = 1000  # characters of a line, for what it says in words
_HERTZ = re.compile(r"(?i)\W*([kmg]?)(hz|sps|sa?/s|samples?(/s\w*)?)\W*")


def find_names(lines: Lines, shape: Shape, start: int, given: int | None) -> Header:
    above = dict(zip(lines.places[:start], lines.texts[:start], strict=True))
    remarks = {at: x for at, x in lines.comments.items() if at < lines.places[start] and x.strip()}
    if given is not None:
        return shape.padded(_names(lines, shape, (above | remarks).get(given, ""))), [], given
    for texts in (above, remarks):
        loose = texts is remarks or lines.separator == SPACES  # a sentence splits into any width
        prose = {at for at in texts if loose and _PROSE.match(texts[at].strip()[:_READ])}
        places = [at for at in texts if at not in prose][-200:]
        far = [*remarks][:-3]  # and so does a title, of plain words far above the data
        titles = {at for at in far if re.fullmatch(r"\s*[^\W_]+( [^\W_]+)*\s*", remarks[at])}
        places = [at for at in places if at not in titles or is_time_name(texts[at].split()[0])]
        rows = [_names(lines, shape, texts[at]) for at in places]
        if (best := _best_names(shape, rows)) is not None:
            others = [row for row in rows if len(row) == shape.width and row is not rows[best]]
            return rows[best], others[::-1] + _joined_names(others, rows[best]), places[best]
    near = sorted((above | remarks).items())[-2:]
    if placed := {at: row for at, text in near if (row := _names_by_position(text, shape.spans))}:
        *upper, names = placed.values()
        return names, upper + _joined_names(upper, names), max(placed)
    if above and lines.separator not in (SPACES, WHOLE_LINE) and not lines.follows_gap(start):
        place, row = lines.places[start - 1], _names(lines, shape, lines.texts[start - 1])
        if 1 < len(row) < shape.width and all(row):
            fault = f"names {len(row)} columns, but the rows have {shape.width} fields"
            advice = f"put numbers that hold the separator in quotes, or give --header {place}"
            raise ReadError(f"{lines.noun} {place} {fault}; {advice}")
    return [""] * shape.width, [], None


def _best_names(shape: Shape, rows: list[Row]) -> int | None:
    """Of the rows above the data, the one that best names the columns; the lowest of equals."""
    scores = {}
    others = [j for j in range(shape.width) if j not in shape.times]
    for i, row in enumerate(rows):
        cells = [tidy(cell) for cell in row]
        if len(row) == shape.width and any(cells[j] for j in shape.numeric or others):
            names = {cells[j] for j in others if cells[j] and kind_of(cells[j]) is not Kind.TIME}
            slight = sum(bool(_UNIT.fullmatch(x)) or kind_of(x) is Kind.NUMBER for x in names)
            score = (len(names) - 0.7 * slight) / len(others)
            score += 0.1 * any(is_time_name(cells[j]) for j in shape.times)
            # Nearness counts, so that one-letter names beat a wordy title.
            nearest = i == len(rows) - 1 and not (i and len(rows[i - 1]) == len(row))
            scores[i] = score + 0.75 * nearest
    return max((i for i in reversed(scores) if scores[i]), key=scores.__getitem__, default=None)


def _names(lines: Lines, shape: Shape, text: str) -> Row:
    """Split a header so that it has the data's width, if there is a sound way to."""
    separator, width = lines.separator, shape.width
    ways = [split(text, separator)]
    gaps = {SPACES: (r"\s{2,}|\t", r"\s+(?![\s(\[])"), "\t": (r"\t+",)}
    ways += [re.split(gap, text.strip()) for gap in gaps.get(separator, ())]
    if text in lines.comments.values():
        ways += [split(text, mark) for mark in (",", SPACES) if mark != separator]
    ways = [[" ".join(cell.strip(" \"'|,").split()) for cell in way] for way in ways]
    row = next((way[:width] for way in ways if len(way) >= width and not any(way[width:])), ways[0])
    if len(row) > width:  # rows may leave out their last fields, when these are empty
        return row if separator == SPACES else row[:width]
    if all(kind is Kind.MISSING for kind in shape.kinds[len(row) :]):
        return shape.padded(row)
    if len(row) == width - 1 and all(row):
        if separator == SPACES and len(shape.times) > 1 and len(row) > 1:
            return [*row[: shape.times[1]], "", *row[shape.times[1] :]]  # date and time
        labels = [lines.row(i)[0] for i in range(len(lines))[len(lines) // 2 :][:5]]
        counts = all(map(str.isdecimal, labels)) and set(np.diff([*map(int, labels)])) == {1}
        in_place = is_time_name(row[0]) and shape.times[:1] != [1]
        labelled = (counts or shape.kinds[0] not in NUMERIC) and not in_place
        names_only = all(kind_of(name) is Kind.WORD for name in row)
        if labelled and names_only and (len(row) > 1 or counts or text.startswith('"')):
            return ["", *row]  # R gives row labels no name
    return row


def _names_by_position(text: str, spans: Spans) -> Row | None:
    """Names that stand over some of the columns of a table in fixed places."""
    row = [""] * len(spans)
    for name in re.finditer(r"\S+( \S+)*", text) if spans else ():
        overlaps = [min(b, name.end()) - max(a, name.start()) for a, b in spans]
        if max(overlaps) <= 0 or row[np.argmax(overlaps)] or kind_of(name[0]) is not Kind.WORD:
            return None
        row[np.argmax(overlaps)] = name[0]
    return row if sum(map(bool, row)) >= max(2, len(row) / 2) else None


def _joined_names(others: list[Row], names: Row) -> list[Row]:
    """`group name`, for a header of two rows whose upper cells span several columns."""
    groups = [accumulate(row, _or_left) for row in others[-2:]]
    pairs = [list(zip(row, names, strict=True)) for row in groups]
    return [[" ".join(pair[::way]) for pair in row] for row in pairs for way in (1, -1)]


def _or_left(left: str, cell: str) -> str:
    return cell or left


def declared_rate(texts: Iterable[str]) -> tuple[float, str] | None:
    """The rate that an instrument wrote above its samples, and its words for it."""
    texts = (re.sub(r"\b0,(?=\d)", "0.", text[:_READ]) for text in texts)
    texts = (re.sub(r"(?<!\S)(\S+) +NPTS, DT", r"DT=\1", text) for text in texts)
    for found in filter(None, map(_TIMING.search, texts)):
        is_step, number, unit = found[1], float(found[3]) or np.nan, found[2] or found[4]
        # A whole step with no unit could be in any.
        rate = np.nan if unit or (is_step and number % 1 == 0) else number ** (-1 if is_step else 1)
        if hertz := _HERTZ.fullmatch(unit):
            rate = number * {"k": 1e3, "K": 1e3, "m": 1e-3, "M": 1e6, "G": 1e9}.get(hertz[1], 1)
        elif seconds := seconds_in_unit(unit):
            rate = 1 / (number * seconds)
        if 0 < rate < np.inf:
            return float(f"{rate:.12g}"), quoted(found[0].strip(", "))
    return None
