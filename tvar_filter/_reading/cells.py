"""What one cell of text holds."""

import re
from collections import Counter
from collections.abc import Iterable
from enum import Enum
from functools import lru_cache
from typing import NamedTuple
from unicodedata import category, normalize

from tvar_filter._data.dates import parse_moment

MISSING_MARKS = frozenset(
    {"", ".", "..", "...", "-", "--", "---", "?", ":", "\\n", "<na>", "#n/a", "#na", "#nv"}
    | {"na", "n/a", "n.a.", "nan", "-nan", "+nan", "nat", "nd", "n/d", "k.a.", "#n/a n/a"}
    | {"null", "(null)", "none", "nil", "missing", "undefined", "no data"}
    | {": c", ": u", ": z", "n.d.", "n.a", "n. a.", "(na)", "n/e", "-.-", "///", "no value"}
    | {"undef", "nan%", "nan(ind)", "-nan(ind)", "1.#qnan", "-1.#ind"}
)
FORMULA = "=formula"  # stands for a workbook's cell that was never computed
UNCOMPUTED = "is a formula with no stored value; open the workbook in a spreadsheet and save it"

_DASHES = str.maketrans("\u2212\u2012\u2013\u2014\u2019\u2018", "----''")
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽₺]|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|Rs\.?|kr\.?)"
# What agencies put after a number for estimated, provisional, revised and the like.
_FLAG = r"(?:[*#†‡]+|[(\[][A-Za-z]{1,2}[)\]]|(?<= )[bdepru]{1,3}|[eEpPrR])(?!.)"
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[+-])? ?(?P<currency>{_CURRENCY})? ?(?P<late>[+-]|\()? ?"
    r"(?<![A-Z])"  # EUR1 is a code, not a sum
    r"(?P<digits>[.,]?[0-9](?:[0-9.,]|[ '][0-9]{3}(?![0-9]))*)"
    r"(?P<exponent>[eEdD][+-]?[0-9]+)?(?P<minus>-)?"
    rf"(?: ?(?P<flag>{_FLAG}))?"
    rf"(?P<unit> ?(?:{_CURRENCY}|[%‰]|(?:°|[^\W\d_])(?:[^\W\d_]|/|(?<=/m)[23]){{0,7}}))?"
    r"(?P<close>\))?"
)
_PLAIN = re.compile(r"-?[0-9]{1,30}(\.[0-9]{1,30})?")
_NOT_FINITE = re.compile(f"(?i)[+-]?(inf(inity)?|∞)|{FORMULA}")
_LONGEST = 400  # characters; the greatest double has 309 digits
# By decimal mark. Groups of two, as in 12,34,567, are the Indian way.
DIGITS = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[, ']\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[. ']\d{3})+)(?:,\d*)?"),
}


class Kind(Enum):
    MISSING, NUMBER, QUANTITY, TIME, WORD = range(5)  # a quantity has a unit: 12 kB, 3.1%


NUMERIC = (Kind.NUMBER, Kind.QUANTITY)


class Spelled(NamedTuple):
    """A number taken apart. `digits` still has its decimal and thousands marks."""

    negative: bool
    digits: str
    exponent: str
    currency: str
    unit: str  # with its leading space, if it had one
    flag: str


def tidy(cell: str) -> str:
    """The cell without padding, typographic forms or a spreadsheet's guards."""
    if not cell.isascii():
        # A raised digit or a fraction is no digit of the number: 12.3² has a footnote.
        plain = (c if category(c) == "No" else normalize("NFKC", c) for c in cell)
        cell = "".join(c for c in plain if category(c[0]) != "Cf").translate(_DASHES)
    return cell.strip().removeprefix('="').strip("\"' ")


def is_missing(cell: str) -> bool:
    return tidy(cell).lower() in MISSING_MARKS


def spell_number(text: str) -> Spelled | None:
    """Take a tidy cell apart, or return None if it does not have the shape of a number."""
    if not (found := _NUMBER.fullmatch(text)):
        return None
    opening, sign, currency, late, digits, exponent, minus, flag, unit, closing = found.groups("")
    signs = opening + sign + late + minus
    if len(signs) > 1 or (signs == "(") != bool(closing) or unit.strip()[:1].isnumeric():
        return None
    if unit and not currency and re.fullmatch(_CURRENCY, unit.strip()):
        currency, unit = unit.strip(), ""
    return Spelled(signs in ("-", "("), digits, exponent[1:], currency, unit, flag)


@lru_cache(maxsize=8192)
def kind_of(cell: str) -> Kind:
    if _PLAIN.fullmatch(cell):
        return Kind.NUMBER
    if len(cell.strip()) > _LONGEST:
        return Kind.WORD
    if (text := tidy(cell)).lower() in MISSING_MARKS:
        return Kind.MISSING
    number = spell_number(text)
    valid = number is not None and any(form.fullmatch(number.digits) for form in DIGITS.values())
    if (number and valid and not number.unit) or _NOT_FINITE.fullmatch(text):
        return Kind.NUMBER
    if any(map(str.isdigit, text)) and parse_moment(text):
        return Kind.TIME
    return Kind.QUANTITY if valid else Kind.WORD


def kind_of_column(cells: Iterable[str]) -> Kind:
    """The kind of most cells that are present."""
    counts = Counter(map(kind_of, cells))
    del counts[Kind.MISSING]
    numeric = max(NUMERIC, key=counts.__getitem__)
    counts[numeric] = sum(counts[kind] for kind in NUMERIC)
    return max((Kind.MISSING, numeric, Kind.TIME, Kind.WORD), key=counts.__getitem__)
