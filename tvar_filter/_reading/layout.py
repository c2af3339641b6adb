"""Where the data stand among titles, headers, units, totals, notes and further tables."""

import re
from collections import Counter
from itertools import takewhile

import numpy as np

from .cells import NUMERIC, Kind, is_missing, kind_of, kind_of_column, tidy
from .options import ReadError
from .splitting import SPACES, Lines, Row, split
from .table import FEW_ROWS, spread

Spans = list[tuple[int, int]]  # where each field stands in a line, if they keep fixed places

_SUMMARY = re.compile(
    r"(?i)\W*((grand |sub)?totals?|totale?|summ?e?|gesamt\w*|insgesamt|mean|average|avg|mittelwert"
    r"|median|min(imum)?|max(imum)?|std|count|合计|合計|итого)\b"
)
_NOTE = re.compile(r"(?i).*[:=©]|\W*(source|note|end|eof|quelle)|[*(\[]|(\S+\s+){2}")
_LOOSE_NUMBER = re.compile(r"^\W*\d|(^|\s)[-+]?\d[\d.,]*$")
_DAMAGED_TIME = re.compile(
    r"(?!([\W\d_]*[^\W\d_]){3})(\D*\d){6}"
)  # six digits, and two letters at most
_HEADER_REACH = 60  # rows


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
