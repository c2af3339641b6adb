"""Text as rows of fields: which lines are rows, what separates their fields, and where the data
stand among titles, headers, units, totals, notes and further tables.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile

import numpy as np

from .cells import NUMERIC, Kind, is_missing, kind_of, kind_of_column, tidy
from .options import Options, ReadError, Wanted, quoted
from .table import FEW_ROWS, spread

Row = list[str]

SPACES = " "  # runs of spaces and tabs
WHOLE_LINE = ""
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACES, "none": WHOLE_LINE}
_TOKEN = re.compile(r'"([^"]*)"(?![^ \t])|([^ \t]+)')
# A spreadsheet's errors begin with # too, and are cells.
_COMMENT = re.compile(r"\s*(#(?!N/?[AV]\b|[A-Z/0]+[!?])#*|%+|//)")
_RULE = re.compile(r"[-=_*+|: ]*([-=_*]{4}|-\|)[-=_*+|: ]*|\s*```\w*\s*")
_OVERFLOW = re.compile(r"\s*(#{4,16}([,;\t\x1f].*)?|\*{4,16})\s*")  # a number too wide to print
_QUOTED = re.compile(r'"(?:[^"]|"")*"')
_BLANK = " \t,;|\x1f\x0c\xa0"

Spans = list[tuple[int, int]]  # where each field stands in a line, if they keep fixed places

_SUMMARY = re.compile(
    r"(?i)\W*((grand |sub)?totals?|totale?|summ?e?|gesamt\w*|insgesamt|mean|average|avg|mittelwert"
    r"|median|min(imum)?|max(imum)?|std|count|合计|合計|итого)\b"
)
_NOTE = re.compile(r"(?i).*[:=©]|\W*(source|note|end|eof|quelle)|[*(\[]|(\S+\s+){2}")
_LOOSE_NUMBER = re.compile(r"^\W*\d|(^|\s)[-+]?\d[\d.,]*$")
# Six digits, and two letters at most.
_DAMAGED_TIME = re.compile(r"(?!([\W\d_]*[^\W\d_]){3})(\D*\d){6}")
_HEADER_REACH = 60  # rows


@dataclass
class Lines:
    """The lines that hold something, with their numbers in the file, and the comments apart."""

    texts: list[str]
    places: list[int]
    comments: dict[int, str]
    noun: str
    separator: str = ""

    def __len__(self) -> int:
        return len(self.texts)

    def row(self, i: int) -> Row:
        return split(self.texts[i], self.separator)

    def follows_gap(self, i: int) -> bool:
        return 0 < i < len(self) and self.places[i] > self.places[i - 1] + 1

    def shown(self, i: int) -> str:
        return f"{self.noun} {self.places[i]}: {quoted(self.texts[i].replace(chr(31), ' '))}"

    def with_rows(self, places: list[int], texts: list[str]) -> "Lines":
        """These lines, with the comments at `places` taken as rows."""
        rows = sorted([*self.places, *places])
        comments = {at: self.comments[at] for at in sorted(self.comments.keys() - places)}
        return replace(self, texts=[texts[at - 1] for at in rows], places=rows, comments=comments)

    def only(self, kept: list[int]) -> "Lines":
        texts, places = [self.texts[i] for i in kept], [self.places[i] for i in kept]
        return replace(self, texts=texts, places=places)


def without_outer_quotes(texts: list[str]) -> list[str]:
    """A spreadsheet that took a whole row for one cell saves it in quotes."""
    sample = [texts[i] for i in spread(len(texts), 20) if texts[i]]
    if not all(_QUOTED.fullmatch(x) and kind_of(x) is Kind.WORD for x in sample):
        return texts
    return [x[1:-1].replace('""', '"') if _QUOTED.fullmatch(x) else x for x in texts]


def sort_lines(texts: list[str], noun: str) -> Lines:
    lines = Lines([], [], {}, noun)
    for i, text in enumerate(texts):
        plain = text[:1].isalnum() or (text[:1] in '"-+ ' and text[1:2].isalnum())
        near = texts[i - 1 : i + 2 : 2] if not plain and _OVERFLOW.fullmatch(text) else ()
        if not plain and sum(bool(re.match(r'[\s"+-]*\d', x)) for x in near) < 2:
            # A lone "" is how a single column spells a missing value.
            blank = text.strip(_BLANK) != '""' and not text.strip(_BLANK + '"')
            if blank or _RULE.fullmatch(text):
                continue
            if mark := _COMMENT.match(text):
                lines.comments[i + 1] = " " * mark.end() + text[mark.end() :]
                continue
        lines.texts.append(text)
        lines.places.append(i + 1)
    return lines


def join_quoted_lines(lines: Lines) -> Lines:
    """Put together the rows that have a line end inside a quoted field."""
    opened = [i for i, text in enumerate(lines.texts) if '"' in text and text.count('"') % 2]
    width = Counter(len(lines.row(i)) for i in spread(len(lines), 100)).most_common(1)[0][0]
    absorbed: set[int] = set()
    for first, last in pairwise(opened):
        if first not in absorbed and last - first <= 100:
            pieces = lines.texts[first : last + 1]
            whole_rows = sum(piece.count(lines.separator) >= width - 1 for piece in pieces)
            if whole_rows < 2 and len(split(" ".join(pieces), lines.separator)) == width:
                lines.texts[first] = " ".join(pieces)
                absorbed.update(range(first + 1, last + 1))
    return lines.only(sorted({*range(len(lines))} - absorbed)) if absorbed else lines


def split_all(lines: Sequence[str], separator: str) -> Iterable[list[str]]:
    """The fields of each line."""
    joined = "".join(lines)
    if separator == SPACES and ('"' in joined or not joined.isascii()):
        return ([a or b for a, b in _TOKEN.findall(line)] for line in lines)
    if separator == SPACES:
        return map(str.split, lines)
    if separator == WHOLE_LINE or '"' not in joined:
        return (line.split(separator or "\n") for line in lines)
    with suppress(csv.Error):
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        if len(rows) == len(lines) and all(rows):
            return rows
    # Each line on its own, so that a stray quote cannot swallow the rows after it.
    return (split(line, separator) if lines[1:] else line.split(separator) for line in lines)


def split(line: str, separator: str) -> list[str]:
    return next(iter(split_all([line], separator)))


def find_separator(lines: list[str], options: Options, columns: Wanted) -> str:
    """The separator that leaves the most digits in numbers and times, in rows of one width."""
    if options.separator is not None:
        separator = _NAMED.get(options.separator, options.separator)
        if len(separator) > 1 or separator in ('"', "\n", "\r"):
            raise ReadError(f"--separator takes a character, tab, space or none: {separator!r}")
        return separator
    sample = [lines[i][:2000] for i in spread(len(lines), 60)]
    sample = [line for line in sample if re.search(r"\d", line)]
    candidates = [mark for mark in "\t;|," if mark in "".join(sample)] + [SPACES, WHOLE_LINE]
    if any(_outranks_spaces(mark, lines, sample) for mark in candidates[:-2] if mark != "\t"):
        candidates.remove(SPACES)
    scores = {mark: _score(sample, mark) for mark in candidates}
    best = max(candidates, key=scores.__getitem__)
    if not scores[best] or not any(kind_of(c) in NUMERIC for x in sample for c in split(x, best)):
        return candidates[0]
    if best in (",", SPACES) and scores[WHOLE_LINE] >= 0.94 * scores[best]:
        two = "2" in map(str, columns) or _is_separator(best, lines, options)
        return best if two else WHOLE_LINE
    return best


def _outranks_spaces(mark: str, lines: list[str], sample: list[str]) -> bool:
    """Whether a mark sets off a number from text, such as an odd date, that spaces would tear up.

    It then stands in the header as in the rows, or else inside what spaces would leave as a word.
    """
    rows = [row for row in split_all(sample, mark) if row[1:] and Kind.NUMBER in map(kind_of, row)]
    if len(rows) <= 0.8 * len(sample):
        return False
    header = split(next((x for x in lines[:50][::-1] if not re.search(r"\d", x[:2000])), ""), mark)
    if len(header) == len(rows[-1]) and all(name[:1].strip() for name in header[1:]):
        return True
    words = ([word for word in split(line, SPACES) if mark in word.strip(mark)] for line in sample)
    return sum(Kind.WORD in map(kind_of, own) for own in words) > 0.8 * len(sample)


def _score(sample: list[str], separator: str) -> float:
    rows = list(split_all(sample, separator))
    width = max(widths := Counter(map(len, rows)), key=widths.__getitem__, default=1)
    if width == 1 and separator != WHOLE_LINE:
        return 0
    read = [(c, len(row) == width) for row in rows for c in row if kind_of(c) is not Kind.WORD]
    score = sum(sum(map(str.isdigit, cell)) * (1 if whole else 0.9) for cell, whole in read)
    numbers = any(kind_of(cell) in NUMERIC for cell, _ in read)
    # Spaces also split titles and details neatly, so they must win by a margin.
    return score * (1 if numbers else 0.25) * (0.97 if separator in (SPACES, WHOLE_LINE) else 1)


def _is_separator(mark: str, lines: list[str], options: Options) -> bool:
    """Lines such as `12,5` or `1 234` are one number each, or two."""
    numbers = [lines[i] for i in spread(len(lines), 2000) if kind_of(lines[i]) in NUMERIC]
    rows = list(split_all(numbers, mark))
    decimals = any(re.match(r"0\d", row[-1]) or kind_of(row[-1]) is Kind.WORD for row in rows)
    if decimals or len({len(row) for row in rows}) > 1:
        return False
    first = next((i for i, line in enumerate(lines) if kind_of(line) in NUMERIC), 0)
    leading = [tidy(split(line, mark)[0]) for line in lines[first : first + 20]]
    counts = [int(cell) for cell in leading] if all(map(str.isdecimal, leading)) else []
    if len(steps := {b - a for a, b in pairwise(counts)}) == 1 and steps != {0}:
        return True  # a counter
    if first:
        return len(split(lines[first - 1], mark)) == len(rows[0])
    if mark == SPACES or options.decimal or any(row[0].strip() == "-0" for row in rows):
        return mark == SPACES
    advice = "give --separator ',' for two columns, or else --decimal ',' or --decimal '.'"
    raise ReadError(f"{quoted(numbers[0])} could be one number or two; {advice}")


class Shape:
    """What a row of data looks like, judged from the lines from `first` on."""

    def __init__(self, lines: Lines, first: int) -> None:
        count = len(lines) - first
        size = max(12, min(200, 20_000 // len(lines.row(first + count // 2))))
        sample = [lines.row(first + i) for i in spread(count, size)]
        rows = [row for row in sample if any(kind_of(c) in (*NUMERIC, Kind.TIME) for c in row)]
        if not (rows := rows or [row for row in sample if all(map(is_missing, row))]):
            raise ReadError("the file has no rows of numbers")
        # Rows of data outweigh the `name, value` rows above them, even where they are fewer.
        weights: Counter[int] = Counter()
        for row in rows:
            weights[len(row)] += 1 if kind_of(row[0]) is Kind.WORD else 4
        self.width = weights.most_common(1)[0][0]
        columns = list(zip(*(row for row in rows if len(row) == self.width), strict=True))
        later = [cells[len(cells) // 2 :] for cells in columns]
        if kind_of_column(columns[0]) is Kind.WORD and kind_of_column(later[0]) is not Kind.WORD:
            columns = later
        self.spans: Spans = []
        self.kinds = [kind_of_column(cells) for cells in columns]
        self.numeric = [j for j, kind in enumerate(self.kinds) if kind in NUMERIC]
        self.times = [j for j, kind in enumerate(self.kinds) if kind is Kind.TIME]

    def padded(self, row: Row) -> Row:
        return (row + [""] * self.width)[: self.width]

    def kinds_in(self, row: Row, columns: list[int]) -> list[Kind]:
        kinds = {j: kind_of(row[j]) if j < len(row) else Kind.MISSING for j in columns}
        named = (Kind.QUANTITY, Kind.NUMBER)  # over plain numbers, `10Y` is a name
        return [Kind.WORD if (kind, self.kinds[j]) == named else kind for j, kind in kinds.items()]

    def fits(self, row: Row) -> bool:
        """Whether a row is data, be it with a faulty cell."""
        kinds = self.kinds_in(row, self.numeric)
        numbers = sum(kind in NUMERIC for kind in kinds)
        words = sum(kind in (Kind.WORD, Kind.TIME) for kind in kinds)
        if self.times:
            cells = [row[j] for j in self.times[:2] if j < len(row)]
            dated = any(kind_of(cell) is Kind.TIME or _DAMAGED_TIME.match(cell) for cell in cells)
            return dated and (numbers > 0 or 2 * len(row) >= self.width)
        if 2 * len(row) <= self.width and self.width > 1:
            return False
        if numbers or words:
            return numbers > words or (numbers == words and kind_of(row[0]) in NUMERIC)
        return not any(" " in cell.strip() for cell in row if kind_of(cell) is Kind.WORD)

    def is_all_names(self, row: Row) -> bool:
        kinds = self.kinds_in(row, self.numeric + self.times)
        return len(kinds) > 1 and set(kinds) == {Kind.WORD}

    def is_damaged_data(self, row: Row) -> bool:
        """Whether a row beside the data, with no time to tell by, is a faulty row of it."""
        loose = (_LOOSE_NUMBER.search(tidy(row[j])) or row[j][:1] == "#" for j in self.numeric)
        return not self.times and len(row) == self.width and any(loose)


def labelled(lines: Lines, marked: list[int], texts: list[str]) -> list[int]:
    """Of the lines that begin like comments, those that are rows with a label such as `#3`."""
    shape = Shape(lines, 0)
    firsts = [lines.row(i)[0].strip() for i in spread(len(lines), 2000)]
    repeats = shape.times[:1] > [0] and len({*firsts}) < len(firsts) / 4
    if shape.width == 1 or not (shape.kinds[0] is Kind.WORD or repeats):
        return []
    top, known = lines.places[0] * (not shape.fits(lines.row(0))), {*firsts}
    rows = {at: split(texts[at - 1], lines.separator) for at in marked if at > top}
    counts = Counter(row[0] for row in rows.values())

    def is_row(row: Row) -> bool:
        bare = row[0].lstrip("#%/ ").strip()  # if this is a label or a time, the row is set aside
        aside = bare in known or kind_of(bare) is Kind.TIME or re.fullmatch(r"-?\d*\.\d+", bare)
        # A space after the sign makes a comment, but for a label that has many rows: % idle.
        spaced = re.match(r"\s*[#%/]+(\s|$)", row[0])
        remark = spaced and (counts[row[0]] < FEW_ROWS or lines.separator == SPACES)
        return len(row) == shape.width and shape.fits(row) and not (aside or remark)

    return [at for at, row in rows.items() if is_row(row)]


def first_row_of_data(lines: Lines, shape: Shape) -> int:
    count, row = len(lines), lines.row

    def next_fitting(at: int, otherwise: int) -> int:
        return next((i for i in range(at, count) if shape.fits(row(i))), otherwise)

    if (start := next_fitting(0, count)) == count:
        raise ReadError("the file has no rows of numbers")
    # Empty cells below a title are not yet data.
    near = range(start, min(start + 4, count))
    filled = next((i for i in near if not all(map(is_missing, row(i)))), start)
    if not (shape.fits(row(filled)) or shape.is_damaged_data(row(filled))):
        start = next_fitting(filled, start)
    # A row or two of details may look like data, and have the real header below them.
    named = start > 0 and shape.is_all_names(row(start - 1))
    fitting, header = 0, None
    for i in range(start, min(start + _HEADER_REACH, count - 1)):
        # A row that begins with a label, in a column that has none, does not count.
        labelled = kind_of(row(i)[0]) is Kind.WORD and shape.kinds[0] is not Kind.WORD
        fits = shape.fits(row(i))
        if (fitting := fitting + (fits and not labelled)) > 3:
            break
        new = not named or not fitting or (lines.follows_gap(i) and row(i) != row(start - 1))
        if new and (shape.is_all_names(row(i)) or (labelled and not fitting and not fits)):
            header, named = i, True
    if header is not None:
        return next_fitting(header, start)
    lone = start > 0 and shape.width == 1 and "-" not in lines.texts[start + 1 :]
    if (named or lone) and start + 1 < count and {cell.strip() for cell in row(start)} == {"-"}:
        return start + 1  # units, where there are none
    if _is_numbered_header(shape, [row(i) for i in range(start, min(start + 20, count))]):
        return start if named else start + 1
    # The topmost of the rows that touch the data is a header, whatever it holds.
    headers = (i for i in range(start) if {*shape.kinds_in(row(i), shape.numeric)} == {Kind.WORD})
    for i in range(start - 1, top := next(headers, start), -1):
        apart = lines.follows_gap(i + 1) or lines.follows_gap(i) or len(row(i - 1)) != shape.width
        if apart or shape.is_all_names(row(i)) or not shape.is_damaged_data(row(i)):
            return i + 1
    return min(start, top + 1)


def _is_numbered_header(shape: Shape, rows: list[Row]) -> bool:
    """Columns called 0, 1, 2, as pandas calls them, or by years."""
    cells = [tidy(cell) for cell in rows[0]]
    indexed = cells[0] == "" and all(row[0].strip() for row in rows[1:])
    names = cells[indexed:]
    if re.search(r"(,(19|20)\d\d){5}", ",".join(cells)) and len({*cells}) >= len(cells) - 1:
        names = [cell for cell in cells if cell.isdecimal()]  # years, after the labels' names
        return {*np.diff([*map(int, names)])} == {1}
    numbered = all(map(str.isdecimal, names)) and {*np.diff([*map(int, names)])} <= {1}
    if shape.times or len(rows) < 3 or not names or not numbered:
        return False
    if indexed:
        return names[0] == "0" or len(names) > 1
    return len(names) > 1 and not any(tidy(c).isdecimal() for row in rows[1:] for c in row)


def end_of_data(lines: Lines, shape: Shape, start: int) -> int:
    def is_summary(i: int) -> bool:
        return any(_SUMMARY.match(cell) for cell in lines.row(i)[:2])

    # Where every row carries a label such as `mean`, the label says nothing.
    heeded = not shape.times and not is_summary(start)
    ends = (i for i in range(len(lines) - 1, start, -1) if shape.fits(lines.row(i)))
    stop = next((i for i in ends if not (heeded and is_summary(i))), start) + 1
    # What touches the data and does not read as a note is a faulty row, to be named as such.
    while stop < len(lines) and not shape.times and not lines.follows_gap(stop):
        filled = [cell.strip() for cell in lines.row(stop) if cell.strip()]
        if len(filled) < shape.width or is_summary(stop) or _NOTE.match(filled[0]):
            break
        stop += 1
    return stop


def second_table(lines: Lines, shape: Shape, start: int, marks: Row) -> tuple[int, int] | None:
    """Where the heading of a further table begins, and where its rows do."""
    texts, first = lines.texts, lines.row(start)[0].strip()
    heading, worded = set(texts[:start]), first[:1].isalpha()
    for i in range(start + 1, len(lines)):
        gap = lines.places[i] > lines.places[i - 1] + 1
        if not (gap or (not worded and texts[i].lstrip(' \t,;"\x1f')[:1].isalpha())):
            continue
        reach = range(i, min(i + _HEADER_REACH, len(lines)))
        between = list(takewhile(lambda k: not shape.fits(lines.row(k)), reach))
        if len(between) == len(reach) or not shape.fits(lines.row(i - 1)):
            continue
        below = i + len(between)
        rows = [row for k in between if Kind.NUMBER not in map(kind_of, row := lines.row(k))]
        words = [{cell for cell in row if kind_of(cell) is Kind.WORD} - {*marks} for row in rows]
        least = min(2, shape.width) if gap and start else max(2, shape.width - 1)
        named = any(len(found) >= least for found in words) and not heading >= {*texts[i:below]}
        # Files joined end to end repeat their heading, but their times run on in one form.
        last, then = (lines.row(k)[0].strip() for k in (i - 1, below))
        coarser = gap and then.isdecimal() and len(then) + 2 <= len(first) == len(last) > 5
        timed = 0 in shape.times or "." in first
        again = between and timed and then == first != last and Kind.WORD not in shape.kinds
        if named or (shape.width > 1 and (again or (coarser and first < last))):
            return i, below
    return None
