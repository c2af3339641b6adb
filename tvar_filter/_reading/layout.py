"""Where the data stand among titles, headers, units, totals and notes."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from .cells import NUMERIC, Kind, kind_of, kind_of_column, tidy
from .names import is_time_name
from .options import ReadError
from .table import spread

Row = list[str]

_SUMMARY = re.compile(
    r"(?i)\W*((grand |sub)?totals?|totale?|summ?e?|gesamt\w*|insgesamt|mean|average|avg|mittelwert"
    r"|median|min(imum)?|max(imum)?|std|count|合计|合計|итого)\b"
)
_NOTE = re.compile(r"(?i).*[:=©]|\W*(source|note|end|eof|quelle)|[*(\[]|(\S+\s+){2}")
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|units?|in \w+|[%$€£]|°\w|[kmµμn]?(s|m|v|a|w|wh|hz|pa|g|b)(/\w+)?"
    r"|sec(ond)?s?|volts?|bytes|counts|deg\w*|db|usd|eur|utc|ts|rn|smp|avg|\d+[sdn]|y+-m+-d+.*"
)
_LOOSE_NUMBER = re.compile(r"^\W*\d|(^|\s)[-+]?\d[\d.,]*$")
_HEADER_REACH = 60  # rows


@dataclass
class Shape:
    """What a row of data looks like."""

    kinds: list[Kind]

    def __post_init__(self) -> None:
        self.width = len(self.kinds)
        self.numeric = [j for j, kind in enumerate(self.kinds) if kind in NUMERIC]
        self.times = [j for j, kind in enumerate(self.kinds) if kind is Kind.TIME]

    def kinds_in(self, row: Row, columns: list[int]) -> list[Kind]:
        kinds = [kind_of(row[j]) if j < len(row) else Kind.MISSING for j in columns]
        # Over plain numbers, `10Y` is a name.
        return [
            Kind.WORD if kind is Kind.QUANTITY and self.kinds[j] is Kind.NUMBER else kind
            for j, kind in zip(columns, kinds, strict=True)
        ]

    def fits(self, row: Row) -> bool:
        """Whether a row is data, be it with a faulty cell."""
        kinds = self.kinds_in(row, self.numeric)
        numbers = sum(kind in NUMERIC for kind in kinds)
        words = sum(kind in (Kind.WORD, Kind.TIME) for kind in kinds)
        if self.times:
            dated = any(_is_timelike(row[j]) for j in self.times[:2] if j < len(row))
            return dated and (numbers > 0 or 2 * len(row) >= self.width)
        if 2 * len(row) <= self.width and self.width > 1:
            return False
        if numbers or words:
            return numbers > words or (numbers == words and kind_of(row[0]) in NUMERIC)
        return not any(" " in cell.strip() for cell in row if kind_of(cell) is Kind.WORD)

    def is_vacant(self, row: Row) -> bool:
        return all(kind_of(cell) is Kind.MISSING for cell in row)

    def is_all_names(self, row: Row) -> bool:
        kinds = self.kinds_in(row, self.numeric + self.times)
        return len(kinds) > 1 and set(kinds) == {Kind.WORD}

    def is_damaged_data(self, row: Row) -> bool:
        """Whether a row beside the data, with no time to tell by, is a faulty row of it."""
        return (
            not self.times
            and len(row) == self.width
            and any(_LOOSE_NUMBER.search(tidy(row[j])) or row[j][:1] == "#" for j in self.numeric)
        )


def _is_timelike(cell: str) -> bool:
    digits, letters = sum(map(str.isdigit, cell)), sum(map(str.isalpha, cell))
    return kind_of(cell) is Kind.TIME or (digits >= 6 and letters <= 2)


def find_shape(count: int, row_at: Callable[[int], Row]) -> Shape:
    size = max(12, min(200, 20_000 // len(row_at(count // 2))))
    rows = [row_at(i) for i in spread(count, size)]
    rows = [row for row in rows if any(kind_of(c) in (*NUMERIC, Kind.TIME) for c in row)] or [
        row for row in rows if all(kind_of(cell) is Kind.MISSING for cell in row)
    ]
    if not rows:
        raise ReadError("the file has no rows of numbers")
    # Rows of data outweigh the `name, value` rows above them, even where they are fewer.
    weights: Counter[int] = Counter()
    for row in rows:
        weights[len(row)] += 1 if kind_of(row[0]) is Kind.WORD else 4
    width = weights.most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    later = rows[len(rows) // 2 :]
    kinds = [kind_of_column(cells) for cells in zip(*rows, strict=True)]
    if kinds[0] is Kind.WORD and kind_of_column(row[0] for row in later) is not Kind.WORD:
        kinds = [kind_of_column(cells) for cells in zip(*later, strict=True)]
    return Shape(kinds)


def first_row_of_data(
    shape: Shape, count: int, row_at: Callable[[int], Row], follows_blank: Callable[[int], bool]
) -> int:
    start = next((i for i in range(count) if shape.fits(row_at(i))), None)
    if start is None:
        raise ReadError("the file has no rows of numbers")
    # Empty cells below a title are not yet data.
    filled = next((i for i in range(start, count) if not shape.is_vacant(row_at(i))), None)
    if filled is not None and not shape.fits(row_at(filled)) and filled - start <= 3:
        damaged = shape.is_damaged_data(row_at(filled))
        later = next((i for i in range(filled, count) if shape.fits(row_at(i))), start)
        start = start if damaged else later
    # A row or two of details may look like data, and have the real header below them.
    named = start > 0 and shape.is_all_names(row_at(start - 1))
    fitting = 0
    for i in range(start, min(start + _HEADER_REACH, count - 1)):
        row = row_at(i)
        fitting += shape.fits(row)
        if fitting > 3:
            break
        repeated = named and row == row_at(start - 1)
        if shape.is_all_names(row) and not repeated and (not named or follows_blank(i)):
            return next((k for k in range(i, count) if shape.fits(row_at(k))), start)
    if named and start + 1 < count and {cell.strip() for cell in row_at(start)} == {"-"}:
        return start + 1  # units, where there are none
    if _is_numbered_header(shape, [row_at(i) for i in range(start, min(start + 20, count))]):
        return start if named else start + 1
    # The topmost of the rows that touch the data is a header, whatever it holds.
    headers = (
        i for i in range(start) if {*shape.kinds_in(row_at(i), shape.numeric)} == {Kind.WORD}
    )
    top = next(headers, start)
    while (
        start - 1 > top
        and shape.is_damaged_data(row_at(start - 1))
        and not (follows_blank(start) or follows_blank(start - 1))
        and len(row_at(start - 2)) == shape.width
        and not shape.is_all_names(row_at(start - 1))
    ):
        start -= 1
    return start


def _is_numbered_header(shape: Shape, rows: list[Row]) -> bool:
    """Columns called 0, 1, 2, as pandas calls them, or by years."""
    cells = [tidy(cell) for cell in rows[0]]
    indexed = cells[0] == "" and all(row[0].strip() for row in rows[1:])
    names = cells[indexed:]
    if shape.times or len(rows) < 3 or not names or not all(map(str.isdecimal, names)):
        return False
    if any(int(b) - int(a) != 1 for a, b in pairwise(names)):
        return False
    if indexed:
        return names[0] == "0" or len(names) > 1
    return len(names) > 1 and not any(tidy(c).isdecimal() for row in rows[1:] for c in row)


def end_of_data(
    shape: Shape,
    start: int,
    count: int,
    row_at: Callable[[int], Row],
    follows_blank: Callable[[int], bool],
) -> int:
    def is_summary(row: Row) -> bool:
        return any(_SUMMARY.match(cell) for cell in row[:2])

    # Where every row carries a label such as `mean`, the label says nothing.
    labelled = is_summary(row_at(start))
    stop = count
    while stop > start + 1:
        row = row_at(stop - 1)
        if shape.fits(row) and (shape.times or labelled or not is_summary(row)):
            break
        stop -= 1
    # What touches the data and does not read as a note is a faulty row, to be named as such.
    while stop < count and not shape.times and not follows_blank(stop):
        row = row_at(stop)
        filled = sum(bool(cell.strip()) for cell in row)
        if filled < shape.width or is_summary(row) or _NOTE.match(row[0].strip()):
            break
        stop += 1
    return stop


def choose_header(shape: Shape, rows: list[Row]) -> int | None:
    """Of the rows above the data, the one that best names the columns; the lowest of equals."""
    best, best_score = None, 0.0
    others = [j for j in range(shape.width) if j not in shape.times]
    for i, row in enumerate(rows):
        if len(row) != shape.width:
            continue
        cells = [tidy(cell) for cell in row]
        names = {cells[j] for j in others if cells[j] and kind_of(cells[j]) is not Kind.TIME}
        worth = sum(
            0.3 if _UNIT.fullmatch(name) or kind_of(name) is Kind.NUMBER else 1 for name in names
        )
        if not any(cells[j] for j in shape.numeric or others):
            continue
        score = worth / len(others) + 0.1 * any(is_time_name(cells[j]) for j in shape.times)
        # Nearness counts, so that one-letter names beat a wordy title.
        score += 0.75 * (i == len(rows) - 1 and not _follows_names(rows, i))
        if score > 0 and score >= best_score:
            best, best_score = i, score
    return best


def _follows_names(rows: list[Row], i: int) -> bool:
    return i > 0 and len(rows[i - 1]) == len(rows[i])
