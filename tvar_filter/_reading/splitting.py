"""Text to rows of fields: which lines are rows, and what separates their fields."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

from .cells import NUMERIC, Kind, kind_of, tidy
from .options import Options, ReadError, Wanted, quoted
from .table import spread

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
    scores = {mark: _score(sample, mark) for mark in candidates}
    best = max(candidates, key=scores.__getitem__)
    if not scores[best] or not any(kind_of(c) in NUMERIC for x in sample for c in split(x, best)):
        return candidates[0]
    if best in (",", SPACES) and scores[WHOLE_LINE] >= 0.94 * scores[best]:
        two = "2" in map(str, columns) or _is_separator(best, lines, options)
        return best if two else WHOLE_LINE
    return best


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
