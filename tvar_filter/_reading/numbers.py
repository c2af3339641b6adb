"""A column of cells as numbers, under one convention for the whole column.

Loggers and agencies write marks such as -999 where they have no value. One is taken as missing if
it is customary and stands far from all other values. Heavy tails put true values far out too, so
where either sign is weak there is only a hint.
"""

import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Set
from contextlib import suppress

import numpy as np
import pandas as pd

from .cells import (
    DIGITS,
    FORMULA,
    MISSING_MARKS,
    NUMERIC,
    UNCOMPUTED,
    Kind,
    Spelled,
    spell_number,
    tidy,
)
from .options import Options, ReadError, counted, listing, quoted
from .table import Cells, Rows, Table, is_text, spread, take

_MAGNITUDES = {"": 0, "K": 3, "k": 3, "M": 6, "B": 9, "T": 12, "Mil": 6, "Bil": 9}
_PREFIXES = {"n": -9, "μ": -6, "u": -6, "m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
_FACTORS = {prefix: (power, 1) for prefix, power in _PREFIXES.items()}
_FACTORS |= {f"{letter}i": (0, 1024**power) for power, letter in enumerate("KMGT", 1)}
_BASE_UNIT = re.compile(r".*?((?:B|b|bit|p|req|ops)(?:/s|ps)?|s|V|A|Wh?|Hz|Pa|g|m)")
_OTHER = {".": ",", ",": "."}  # the mark for thousands, by the decimal mark

_NINES = [float("9" * a + "." + "9" * b) for a in range(1, 10) for b in range(4) if a + b > 1]
_EITHER_SIGN = [*_NINES, 8888, 88888, 999.25, 32767, 1e20, 1e30, 1e35, 1e36, 9.9e37, 9.96921e36]
_CUSTOMARY = [*_EITHER_SIGN, *np.negative(_EITHER_SIGN), -1, -9, -6999, -7999, -32768, 65535]
_CUSTOMARY += [-(2**31), 2**31 - 1, 2**32 - 1, 9.91e37, 15 * 2.0**119, -3.4028235e38, 3.4028235e38]
_MARKS = np.union1d(np.array(_CUSTOMARY, float), np.array(_CUSTOMARY, np.float32))


class _FaultyCell(Exception):
    """Holds a cell, and what is wrong with it."""


def parse_numbers(
    table: Table, column: int, cells: Cells, options: Options, rows: Rows | None = None
) -> tuple[np.ndarray, list[str]]:
    """The values of `cells[rows]`, NaN where missing, and notes on how they were read."""
    chosen = take(cells, rows := range(len(cells)) if rows is None else rows)
    if cells.dtype.kind not in "iufO":
        holds = "complex numbers" if cells.dtype.kind == "c" else "times"
        raise ReadError(f"{table.label(column)} holds {holds}, and a series is real numbers")
    decimal = (options.decimal or decimal_mark(table, column, cells)) if is_text(cells) else "."
    notes = ["numbers have a decimal comma"] if decimal == "," else []
    marks = MISSING_MARKS | {tidy(mark).lower() for mark in options.missing}
    try:
        values = _parse(chosen, decimal, marks, notes) if is_text(cells) else chosen.astype(float)
        values[np.isin(values, typed_numbers(options.missing, cells, decimal))] = np.nan
        if np.isinf(values).any():
            raise _FaultyCell(chosen[np.argmax(np.isinf(values))], "is infinite")
    except _FaultyCell as faulty:
        cell, cause = faulty.args
        cause = UNCOMPUTED if cell == FORMULA else cause + "; mend it"
        cause += f", or to take it as missing give --missing {quoted(cell)}"
        if (row := rows[int(np.argmax(chosen == cell))]) < 2 and table.separator in ("", " "):
            cause += f"; if it is a name, give --header {table.places[row]}"
        raise table.fault(row, column, cell, cause) from None
    return values, notes


def sampled_numbers(table: Table, column: int, options: Options) -> np.ndarray:
    """The numbers in a column's sample; none if they cannot be read."""
    with suppress(ReadError):
        values, _ = parse_numbers(table, column, table.sample[column], options)
        return values[~np.isnan(values)]
    return np.empty(0)


def read_number(text: str, decimal: str = ".") -> float | None:
    """One number that a user typed, with a decimal point or as the file would spell it."""
    with suppress(ValueError):
        return float(tidy(text))
    number = spell_number(tidy(text))
    plain = number and not (number.unit or number.flag) and DIGITS[decimal].fullmatch(number.digits)
    return _value(number, decimal) if number and plain else None


def typed_numbers(texts: Iterable[str], cells: Cells, decimal: str = ".") -> np.ndarray:
    """Those of a user's texts that are numbers, rounded as the cells are."""
    numbers = [number for text in texts if (number := read_number(text, decimal)) is not None]
    return np.array(numbers, np.float32 if cells.dtype == np.float32 else float)


def _parse(cells: Cells, decimal: str, marks: Set[str], notes: list[str]) -> np.ndarray:
    with suppress(ValueError):
        return _parse_plain(cells, decimal, marks)
    codes, distinct = pd.factorize(cells)
    numbers: dict[str, Spelled] = {}
    for cell in (cell for cell in distinct if tidy(cell).lower() not in marks):
        if (number := spell_number(tidy(cell))) is None:
            raise _FaultyCell(cell, "is not a finite number")
        if not DIGITS[decimal].fullmatch(number.digits):
            mark = "comma" if decimal == "," else "point"
            raise _FaultyCell(cell, f"is not a number with a decimal {mark}")
        numbers[cell] = number
    if flags := sorted({number.flag for number in numbers.values()} - {""}):
        notes.append(f"the flags after numbers are ignored: {listing(flags)}")
    scales = _unit_scales(numbers, notes)
    value_of = {c: _value(n, decimal, *scales.get(n.unit, (0, 1))) for c, n in numbers.items()}
    return np.array([value_of.get(cell, np.nan) for cell in distinct], dtype=float)[codes]


def _parse_plain(cells: Cells, decimal: str, marks: Set[str]) -> np.ndarray:
    """The quick way, for cells with no currency or unit. Any others raise a ValueError."""
    joined, thousands = "\n".join(cells).lower().replace("_", "?_"), _OTHER[decimal]
    grouped = rf"(?m)^-?[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+(?=[{decimal}]\d*$|$)"
    if thousands in joined and not re.search(grouped, "\n".join(marks)):
        joined = re.sub(grouped, lambda found: found[0].replace(thousands, ""), joined)
    swap = str.maketrans(decimal + thousands, ".,")  # so a stray mark for thousands is an error
    texts, marks = joined.translate(swap).split("\n"), {mark.translate(swap) for mark in marks}
    return np.array([np.nan if x.strip() in marks else float(x) for x in texts]).reshape(len(cells))


def _value(number: Spelled, decimal: str, power: int = 0, factor: int = 1) -> float:
    digits = re.sub(f"[{_OTHER[decimal]} ']", "", number.digits).replace(decimal, ".")
    size = float(f"{digits}e{int(number.exponent[:9] or 0) + power}") * factor
    return -size if number.negative else size


def _unit_scales(numbers: dict[str, Spelled], notes: list[str]) -> dict[str, tuple[int, int]]:
    """For each unit in a column, the power of ten and the factor that bring all to one unit."""
    currencies = Counter(n.currency for n in numbers.values() if n.currency).most_common()
    if odd := [c for c, n in numbers.items() if currencies[1:] and n.currency == currencies[-1][0]]:
        raise _FaultyCell(odd[0], "is in another currency than the rest")
    # A zero is often written without the unit.
    counts = Counter(n.unit for n in numbers.values() if n.unit or n.digits.strip("0.,"))
    if (names := {unit.strip() for unit in counts}) <= {""}:
        return {}
    common = counts.total() - counts[""] >= min(3, counts.total())
    if common and names <= _MAGNITUDES.keys() and (len(names) > 1 or names & counts.keys()):
        notes.append("K, M, B and T after a number are read as thousand, million and so on")
        return {unit: (_MAGNITUDES[unit.strip()], 1) for unit in counts}
    if len(names) == 1:
        notes.append(f"numbers are in {quoted(names.pop())}, as written")
        return {}
    usual = counts.most_common(1)[0][0].strip()
    if not usual and names <= {"", *"cfnszA"}:  # among bare numbers, these are no units
        notes.append(f"the flags after numbers are ignored: {listing(sorted(names)[1:])}")
        return {}
    base = found[1] if (found := _BASE_UNIT.fullmatch(usual)) else ""
    scales = {prefix + base: factor for prefix, factor in _FACTORS.items() if base}
    if odd := [c for c, n in numbers.items() if n.unit.strip() in names - {usual, *scales}]:
        raise _FaultyCell(odd[0], f"is not in {usual} like the rest" if usual else "is no number")
    notes.append(f"numbers in {', '.join(sorted(names))} are all brought to {base}")
    return {unit: scales.get(unit.strip(), (0, 1)) for unit in counts}


def _digits(cells: Iterable[str]) -> list[str]:
    return [number.digits for cell in cells if (number := spell_number(tidy(cell)))]


def _votes(cells: Iterable[str]) -> Counter[str]:
    """For each decimal mark, how many cells can be read with it alone."""
    fitting = ([mark for mark in DIGITS if DIGITS[mark].fullmatch(x)] for x in _digits(cells))
    return Counter(marks[0] for marks in fitting if len(marks) == 1)


def decimal_mark(table: Table, column: int, cells: Cells) -> str:
    """Find the decimal mark from the column, then its neighbours, then the file's habits."""
    votes = _votes(cells[spread(len(cells), 100)])
    marked = {} if votes else dict.fromkeys(cell for cell in cells if "." in cell or "," in cell)
    if votes := votes or _votes(marked):
        return votes.most_common(1)[0][0]
    if not DIGITS["."].fullmatch(example := next(iter(_digits(marked)), "none")):
        return "."
    # Every marked cell is like 1.234, or like 1,234.
    mark = "." if "." in example else ","
    whole = {digits for digits in _digits(set(cells)) if digits.isdigit() and digits.strip("0")}
    if any(len(digits) > 3 for digits in whole):
        return mark  # no marks for thousands, then
    near = [table.sample[j][:100] for j in table.of_kind(*NUMERIC)[:50] if is_text(table.sample[j])]
    if len(around := _votes(cell for sample in near for cell in sample)) == 1:
        return next(iter(around))
    dates = [str(table.sample[j][0]) for j in table.of_kind(Kind.TIME)]
    dotted_dates = any(re.match(r"\s*\d\d?\.\d\d?\.", date) for date in dates)
    if table.separator == "," and not dotted_dates and (mark == "." or whole):
        return "."
    # Three decimals everywhere would be on the whole numbers too.
    if not whole and (table.separator == ";" or dotted_dates) == (mark == ","):
        return mark
    row = next(row for row, cell in enumerate(cells) if example in tidy(cell))
    advice = f"give --decimal '{mark}' if that is the decimal mark, or --decimal '{_OTHER[mark]}'"
    raise table.fault(row, column, example, f"is ambiguous; {advice} if it marks thousands")


def take_out_marks(values: np.ndarray) -> list[str]:
    """Put NaN in place of the marks, and say so."""
    present = values[~np.isnan(values)]
    sample = present[spread(len(present), 2000)]
    if not len(levels := np.setdiff1d(sample, _MARKS)):
        return []
    low, middle, high = np.quantile(levels, [0.05, 0.5, 0.95])
    customary, notes = (present < low) | (present > high), []
    customary[customary] = pd.Index(present[customary]).isin(_MARKS)
    rest = present[~customary] if customary.any() else present
    for mark, count in zip(*np.unique(present[customary], return_counts=True), strict=True):
        # A single value could be the tail's own, the more so among small whole numbers.
        span = high - low if count > 1 else np.ptp(rest)
        by_chance = count == 1 and -100 < mark < 1000 and mark % 1 == 0 and not (levels % 1).any()
        far = np.abs(rest - mark).min() > span and (mark < 0 or mark > middle)
        impossible = mark <= -99 and rest.min() >= 0 and len(rest) > 20
        if (far or impossible) and (len(levels) > 4 or abs(mark) >= 999) and not by_chance:
            values[values == mark] = np.nan
            where = f"{_spelled(mark)} is taken as missing, in {counted(int(count), 'row')}"
            notes.append(f"{where}; to keep it, give --missing none")
    return notes


class Watchful:
    """Finds the marks among values as they come, by the last ones."""

    def __init__(self, say: Callable[[str], object]) -> None:
        self._say, self._customary = say, set(_MARKS.tolist())
        self._found: set[float] = set()
        self._last: deque[float] = deque(maxlen=2000)

    def __call__(self, value: float) -> float:
        """The value, or NaN for a mark."""
        if value in self._customary and value not in self._found and len(self._last) > 20:
            values = np.array([*self._last, value])
            if (notes := take_out_marks(values)) and np.isnan(values[-1]):
                self._found.add(value)
                self._say(notes[-1])
        if value in self._found:
            return np.nan
        self._last.append(value)
        return value


def suspects(present: np.ndarray) -> list[str]:
    """Hints at a least or greatest value that stands apart, and is customary or comes again."""
    hints = []
    for extreme in sorted({float(present.min()), float(present.max())}):
        count, usual = np.count_nonzero(present == extreme), extreme in _MARKS
        if not (usual or count > 2) or len(set((rest := present[present != extreme])[:1000])) <= 4:
            continue
        spans = 0 if extreme <= -1 and rest.min() >= 0 else 0.1 if count > 1 and usual else 1
        if np.abs(rest - extreme).min() > spans * np.ptp(rest):
            mark, rows = _spelled(extreme), counted(int(count), "row")
            advice = f"if it marks no value, give --missing '{mark}'"
            hints.append(f"{mark} stands apart from all else, in {rows}; {advice}")
    return hints


def _spelled(value: float) -> str:
    narrow = abs(value) < 1e38 and float(np.float32(value)) == value and abs(value) % 1 != 0
    return str(np.float32(value) if narrow else float(value)).removesuffix(".0")
