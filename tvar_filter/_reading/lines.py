"""Which lines are rows: not blanks, rules or comments, and not pieces of a quoted field."""

import re
from collections import Counter
from itertools import pairwise

from .cells import Kind, kind_of
from .splitting import split
from .table import spread

# A spreadsheet's errors begin with # too, and are cells.
_COMMENT = re.compile(r"\s*(#(?!N/?[AV]\b|[A-Z/0]+[!?])#*|%+|//)")
_RULE = re.compile(r"[-=_*+|: ]*([-=_*]{4}|-\|)[-=_*+|: ]*|\s*```\w*\s*")
_OVERFLOW = re.compile(r"\s*(#{4,16}([,;\t\x1f].*)?|\*{4,16})\s*")  # a number too wide to print
_QUOTED = re.compile(r'"(?:[^"]|"")*"')
_BLANK = " \t,;|\x1f\x0c\xa0"


def without_outer_quotes(lines: list[str]) -> list[str]:
    """A spreadsheet that took a whole row for one cell saves it in quotes."""
    sample = [lines[i] for i in spread(len(lines), 20) if lines[i]]
    if not all(_QUOTED.fullmatch(x) and kind_of(x) is Kind.WORD for x in sample):
        return lines
    return [x[1:-1].replace('""', '"') if _QUOTED.fullmatch(x) else x for x in lines]


def sort_lines(lines: list[str]) -> tuple[list[str], list[int], dict[int, str]]:
    """The lines that hold something, their numbers, and the comments apart."""
    records, places, comments = [], [], {}
    for place, line in enumerate(lines, 1):
        if not line[:1].isalnum() and not (line[:1] in '"-+ ' and line[1:2].isalnum()):
            bare = line.strip(_BLANK)
            if _OVERFLOW.fullmatch(line) and _between_numbers(lines, place - 1):
                records.append(line)
                places.append(place)
                continue
            # A lone "" is how a single column spells a missing value.
            if not bare or (bare != '""' and not bare.strip(_BLANK + '"')) or _RULE.fullmatch(line):
                continue
            if mark := _COMMENT.match(line):
                comments[place] = line[mark.end() :]
                continue
        records.append(line)
        places.append(place)
    return records, places, comments


def _between_numbers(lines: list[str], i: int) -> bool:
    return 0 < i < len(lines) - 1 and all(re.match(r'[\s"+-]*\d', lines[k]) for k in (i - 1, i + 1))


def join_quoted_lines(
    records: list[str], places: list[int], separator: str
) -> tuple[list[str], list[int]]:
    """Put together the rows that have a line end inside a quoted field."""
    opened = [i for i, line in enumerate(records) if '"' in line and line.count('"') % 2]
    if not opened:
        return records, places
    widths = Counter(len(split(records[i], separator)) for i in spread(len(records), 100))
    width = widths.most_common(1)[0][0]
    absorbed: set[int] = set()
    for first, last in pairwise(opened):
        if first in absorbed or last - first > 100:
            continue
        pieces = records[first : last + 1]
        whole_rows = sum(piece.count(separator) >= width - 1 for piece in pieces)
        if whole_rows < 2 and len(split(" ".join(pieces), separator)) == width:
            records[first] = " ".join(pieces)
            absorbed.update(range(first + 1, last + 1))
    kept = [i for i in range(len(records)) if i not in absorbed]
    return [records[i] for i in kept], [places[i] for i in kept]
