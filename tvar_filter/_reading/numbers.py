"""A column of cells as numbers, under one convention for the whole column."""

import re
from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from .cells import DIGITS, MISSING_MARKS, NUMERIC, Kind, Spelled, is_missing, spell_number, tidy
from .options import Options, ReadError, quoted
from .table import Cells, Table, is_text, spread

_MAGNITUDES = {"": 0, "K": 3, "k": 3, "M": 6, "B": 9, "T": 12, "Mil": 6, "Bil": 9}
_PREFIXES = {"n": -9, "μ": -6, "u": -6, "m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
_FACTORS = {prefix: (power, 1) for prefix, power in _PREFIXES.items()} | {
    f"{letter}i": (0, 1024**power) for power, letter in enumerate("KMGT", 1)
}
_BASE_UNIT = re.compile(r"(.*?)((?:B|b|bit|p|req|ops)(?:/s|ps)?|s|V|A|Wh?|Hz|Pa|g|m)")

Refusal = Callable[[str, str], ReadError]


def parse_numbers(
    table: Table, column: int, cells: Cells, options: Options, rows: np.ndarray | None = None
) -> tuple[np.ndarray, list[str]]:
    """The values of `cells[rows]`, NaN where missing, and notes on how they were read."""
    chosen = cells if rows is None else cells[rows]

    def refuse(cell: object, cause: str) -> ReadError:
        row = int(np.argmax(chosen == cell))
        row = row if rows is None else rows[row]
        if row < 2 and table.separator in ("", " "):
            cause += f"; if it is a name, give --header {table.places[row]}"
        return ReadError(f"{table.place(row)}: {quoted(cell)} in {table.label(column)} {cause}")

    notes: list[str] = []
    decimal = "."
    if is_text(cells):
        decimal = options.decimal or _decimal_mark(table, column, cells)
        marks = MISSING_MARKS | {tidy(mark).lower() for mark in options.missing}
        values = _parse_text(chosen, decimal, marks, refuse, notes)
    elif cells.dtype.kind in "iuf":
        values = chosen.astype(float)
    else:
        holds = "complex numbers" if cells.dtype.kind == "c" else "times"
        raise ReadError(f"{table.label(column)} holds {holds}, and a series is real numbers")
    for mark in options.missing:
        number = read_number(mark, decimal)
        if number is not None:
            narrow = cells.dtype == np.float32
            values[values == (float(np.float32(number)) if narrow else number)] = np.nan
    if np.isinf(values).any():
        cell = chosen[np.argmax(np.isinf(values))]
        raise refuse(cell, f"is infinite; to take it as missing, give --missing {quoted(cell)}")
    return values, notes


def read_number(text: str, decimal: str = ".") -> float | None:
    """One number that a user typed, with a decimal point or as the file would spell it."""
    text = tidy(text)
    try:
        return float(text)
    except ValueError:
        number = spell_number(text)
    if number and not number.unit and DIGITS[decimal].fullmatch(number.digits):
        return _value(number, decimal)
    return None


def _parse_text(
    cells: Cells, decimal: str, marks: frozenset[str], refuse: Refusal, notes: list[str]
) -> np.ndarray:
    if decimal == ",":
        notes.append("numbers have a decimal comma")
    values = _parse_plain(cells, decimal, marks)
    if values is not None:
        return values
    codes, distinct = pd.factorize(cells)
    numbers: dict[str, Spelled] = {}
    for cell in distinct:
        text = tidy(cell)
        if text.lower() in marks:
            continue
        number = spell_number(text)
        if number is None:
            cause = "is infinite" if re.fullmatch(r"(?i)[+-]?(inf(inity)?|∞)", text) else None
            raise refuse(cell, _not_a_number(cell, cause))
        if not DIGITS[decimal].fullmatch(number.digits):
            mark = "comma" if decimal == "," else "point"
            raise refuse(cell, _not_a_number(cell, f"is not a number with a decimal {mark}"))
        numbers[cell] = number
    scales = _unit_scales(numbers, refuse, notes)
    value_of = {c: _value(n, decimal, *scales.get(n.unit, (0, 1))) for c, n in numbers.items()}
    return np.array([value_of.get(cell, np.nan) for cell in distinct], dtype=float)[codes]


def _not_a_number(cell: str, cause: str | None = None) -> str:
    cause = cause or "is not a number"
    return f"{cause}; mend it, or to take it as missing give --missing {quoted(cell)}"


def _parse_plain(cells: Cells, decimal: str, marks: frozenset[str]) -> np.ndarray | None:
    """The quick way, for cells with no currency or unit."""
    joined = "\n".join(cells).lower()
    thousands = "," if decimal == "." else "."
    if "_" in joined or any(thousands in mark and re.search(r"\d", mark) for mark in marks):
        return None
    if thousands in joined:
        grouped = rf"(?m)^-?[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+(?=[{decimal}]\d*$|$)"
        joined = re.sub(grouped, lambda found: found[0].replace(thousands, ""), joined)
        if re.search(rf"[{thousands}](?:\d|(?<=\d.))", joined):
            return None
    texts = joined.replace(decimal, ".").split("\n")
    if decimal == ",":
        marks = frozenset(mark.replace(",", ".") for mark in marks)
    try:
        values = np.array([np.nan if text.strip() in marks else float(text) for text in texts])
    except ValueError:
        return None
    return values if len(values) == len(cells) else None


def _value(number: Spelled, decimal: str, power: int = 0, factor: int = 1) -> float:
    digits = number.digits.replace("," if decimal == "." else ".", "").replace(decimal, ".")
    digits = digits.replace(" ", "").replace("'", "")
    size = float(f"{digits}e{int(number.exponent[:9] or 0) + power}") * factor
    return -size if number.negative else size


def _unit_scales(
    numbers: dict[str, Spelled], refuse: Refusal, notes: list[str]
) -> dict[str, tuple[int, int]]:
    """For each unit in a column, the power of ten and the factor that bring all to one unit."""
    currencies = Counter(number.currency for number in numbers.values() if number.currency)
    if len(currencies) > 1:
        rare = currencies.most_common()[-1][0]
        cell = next(cell for cell, number in numbers.items() if number.currency == rare)
        raise refuse(cell, "is in another currency than the rest")
    # A zero is often written without the unit.
    counts = Counter(n.unit for n in numbers.values() if n.unit or n.digits.strip("0.,"))
    names = {unit.strip() for unit in counts}
    if names <= {""}:
        return {}
    common = counts.total() - counts[""] >= min(3, counts.total())
    if common and names <= _MAGNITUDES.keys() and (len(names) > 1 or names & counts.keys()):
        notes.append("K, M, B and T after a number are read as thousand, million and so on")
        return {unit: (_MAGNITUDES[unit.strip()], 1) for unit in counts}
    if len(names) == 1:
        notes.append(f"numbers are in {quoted(names.pop())}, as written")
        return {}
    usual = counts.most_common(1)[0][0]
    base = _BASE_UNIT.fullmatch(usual.strip())
    scales = {}
    for unit in counts:
        prefix = unit.strip().removesuffix(base[2]) if base else None
        if base and unit.endswith(base[2]) and prefix in _FACTORS:
            scales[unit] = _FACTORS[prefix]
        elif unit.strip() != usual.strip():
            cell = next(cell for cell, number in numbers.items() if number.unit == unit)
            cause = f"is not in {quoted(usual)} like the rest" if usual else None
            raise refuse(cell, _not_a_number(cell, cause))
    assert base is not None
    notes.append(f"numbers in {', '.join(sorted(names))} are all brought to {base[2]}")
    return scales


def _digits(cells: Iterable[str]) -> Iterable[str]:
    return (number.digits for cell in cells if (number := spell_number(tidy(cell))))


def _votes(cells: Iterable[str]) -> Counter[str]:
    """For each decimal mark, how many cells can be read with it alone."""
    votes: Counter[str] = Counter()
    for digits in _digits(cells):
        marks = [mark for mark, form in DIGITS.items() if form.fullmatch(digits)]
        if len(marks) == 1:
            votes[marks[0]] += 1
    return votes


def _decimal_mark(table: Table, column: int, cells: Cells) -> str:
    """Find the decimal mark from the column, then its neighbours, then the file's habits."""
    votes = _votes(cells[spread(len(cells), 100)])
    if not votes:
        marked = [cell for cell in cells if ("." in cell or "," in cell) and not is_missing(cell)]
        votes = _votes(dict.fromkeys(marked))
    if votes:
        return votes.most_common(1)[0][0]
    example = next(iter(_digits(marked)), "")
    if not re.search("[.,]", example) or not DIGITS["."].fullmatch(example):
        return "."
    # Every marked cell is like 1.234, or like 1,234.
    mark, other = (".", ",") if "." in example else (",", ".")
    whole = {digits for digits in _digits(set(cells)) if digits.isdigit() and digits.strip("0")}
    if any(len(digits) > 3 for digits in whole):
        return mark  # no marks for thousands, then
    around = _votes(
        cell
        for kind, sample in zip(table.kinds[:50], table.sample, strict=False)
        if kind in NUMERIC and is_text(sample)
        for cell in sample[:100]
    )
    if len(around) == 1:
        return next(iter(around))
    dotted_dates = any(
        kind is Kind.TIME and re.match(r"\s*\d\d?\.\d\d?\.", str(sample[0]))
        for kind, sample in zip(table.kinds, table.sample, strict=True)
    )
    if table.separator == "," and not dotted_dates and (mark == "." or whole):
        return "."
    continental = table.separator == ";" or dotted_dates
    # Three decimals everywhere would be on the whole numbers too.
    if not whole and continental == (mark == ","):
        return mark
    row = next(row for row, cell in enumerate(cells) if example in tidy(cell))
    raise ReadError(
        f"{table.place(row)}: {quoted(example)} in {table.label(column)} is ambiguous; give "
        f"--decimal '{mark}' if {mark!r} is the decimal mark, or --decimal '{other}' if it marks "
        "thousands"
    )
