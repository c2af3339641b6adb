"""Lines to fields: find the separator, and split by it."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import pairwise

from .cells import NUMERIC, Kind, kind_of, tidy
from .options import Options, ReadError, quoted
from .table import spread

SPACES = " "  # runs of spaces and tabs
WHOLE_LINE = ""
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACES, "none": WHOLE_LINE}
_TOKEN = re.compile(r'"([^"]*)"(?![^ \t])|([^ \t]+)')


def split_all(lines: Sequence[str], separator: str) -> Iterable[list[str]]:
    """The fields of each line."""
    if separator == WHOLE_LINE:
        return ([line] for line in lines)
    joined = "".join(lines)
    if separator == SPACES:
        if joined.isascii() and '"' not in joined:
            return map(str.split, lines)
        return ([a or b for a, b in _TOKEN.findall(line)] for line in lines)
    if '"' not in joined:
        return (line.split(separator) for line in lines)
    with suppress(csv.Error):
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        if len(rows) == len(lines) and all(rows):
            return rows
    return (_split_quoted(line, separator) for line in lines)


def split(line: str, separator: str) -> list[str]:
    return next(iter(split_all([line], separator)))


def _split_quoted(line: str, separator: str) -> list[str]:
    # Each line gets its own reader, so that a stray quote cannot swallow the rows after it.
    try:
        return next(csv.reader((line,), delimiter=separator, skipinitialspace=True)) or [""]
    except csv.Error:
        return line.split(separator)


def find_separator(lines: list[str], options: Options, columns: Sequence[str | int]) -> str:
    """The separator that leaves the most digits in numbers and times, in rows of one width."""
    if options.separator is not None:
        separator = _NAMED.get(options.separator, options.separator)
        if len(separator) > 1 or separator in ('"', "\n", "\r"):
            raise ReadError(
                f"--separator takes one character, or tab, space or none, not {quoted(separator)}"
            )
        return separator
    sample = [lines[i][:2000] for i in spread(len(lines), 60)]
    sample = [line for line in sample if re.search(r"\d", line)]
    joined = "".join(sample)
    candidates = [mark for mark in "\t;|," if mark in joined] + [SPACES, WHOLE_LINE]
    scores = {mark: _score(sample, mark) for mark in candidates}
    best = max(candidates, key=scores.__getitem__)
    if not scores[best] or not any(kind_of(c) in NUMERIC for x in sample for c in split(x, best)):
        return candidates[0]
    if best in (",", SPACES) and scores[WHOLE_LINE] >= 0.94 * scores[best]:
        return best if _is_separator(best, lines, options, columns) else WHOLE_LINE
    return best


def _score(sample: list[str], separator: str) -> float:
    rows = list(split_all(sample, separator))
    if not rows:
        return 0
    width = Counter(map(len, rows)).most_common(1)[0][0]
    if width == 1 and separator != WHOLE_LINE:
        return 0
    score, numbers = 0.0, False
    for row in rows:
        for cell in row:
            kind = kind_of(cell)
            numbers |= kind in NUMERIC
            if kind is not Kind.WORD:
                score += sum(map(str.isdigit, cell)) * (1 if len(row) == width else 0.9)
    # Spaces also split titles and details neatly, so they must win by a margin.
    return score * (1 if numbers else 0.25) * (0.97 if separator in (SPACES, WHOLE_LINE) else 1)


def _is_separator(
    mark: str, lines: list[str], options: Options, columns: Sequence[str | int]
) -> bool:
    """Lines such as `12,5` or `1 234` are one number each, or two."""
    if any(str(column) == "2" for column in columns):
        return True
    sample = [lines[i] for i in spread(len(lines), 2000)]
    numbers = [line for line in sample if kind_of(line) in NUMERIC]
    rows = list(split_all(numbers, mark))
    if len({len(row) for row in rows}) > 1 or any(
        re.match(r"0\d", row[-1]) or kind_of(row[-1]) is Kind.WORD for row in rows
    ):
        return False
    first = next((i for i, line in enumerate(lines) if kind_of(line) in NUMERIC), 0)
    leading = [tidy(split(line, mark)[0]) for line in lines[first : first + 20]]
    if all(cell.isdecimal() for cell in leading):
        steps = {int(b) - int(a) for a, b in pairwise(leading)}
        if len(steps) == 1 and steps != {0}:
            return True  # a counter
    if first:
        return len(split(lines[first - 1], mark)) == len(rows[0])
    if mark == SPACES:
        return True
    if options.decimal or any(row[0].strip() == "-0" for row in rows):
        return False
    raise ReadError(
        f"{quoted(numbers[0])} could be one number or two; give --separator ',' for two columns, "
        "or else the decimal mark, with --decimal ',' or --decimal '.'"
    )
