"""Long text: the layout comes from an excerpt, and pandas parses the rows."""

import io
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .cells import Kind, is_missing
from .numbers import decimal_mark
from .options import Options, Wanted
from .splitting import SPACES
from .table import Fetched, Table, check_memory, spread
from .text import read_text
from .times import is_iso
from .wrapped import find_block

_LONG, _PIECE = 2**20, 2**18  # bytes; counting is quickest in pieces that fit the cache
_EXCERPT = 120  # lines from the top, and as many from all over
_PLAIN = re.compile(r"\s*[-+]?(0|[1-9]\d*)?(\.\d*)?([eE][-+]?\d+)?\s*")
_MARKS = ["", ".", "-", "NA", "N/A", "NaN", "nan", "null"]
# Before version 3.1, pandas rounds the last digit unless it is asked not to.
_EXACT = {"float_precision": "round_trip"} if re.match(r"2\.|3\.0", pd.__version__) else {}


def read_bulk(data: bytes, options: Options, columns: Wanted) -> Table | None:
    """The table, provided that every line below the heading is a whole row of it."""
    try:
        long = len(data) > _LONG and re.match(rb"(?:[^\n]*+\n){%d}" % (4 * _EXCERPT), data)
        return _read(data, options, columns) if long else None
    except ValueError:  # reading line by line will cope, or name the place
        return None


def _read(data: bytes, options: Options, columns: Wanted) -> Table | None:
    end = len(data) - 99 + len(data[-99:].rstrip(b"\r\n"))
    head = data[:_LONG].split(b"\n", _EXCERPT)[:-1]
    starts = {data.rfind(b"\n", 0, at) + 1 for at in spread(end, _EXCERPT)}
    top = sum(map(len, head)) + len(head)
    rest = [data[at : data.find(b"\n", at) % (len(data) + 1)] for at in sorted(starts) if at >= top]
    texts = [line.decode() for line in head + rest]
    if not rest or texts[0].lstrip().startswith("[") or find_block(texts):
        return None
    table = read_text("\n".join(texts), options, columns)
    first, width, separator = int(table.places[0]), len(table.names), table.separator or "\x1f"
    if first > len(head) / 2 or list(table.places) != list(range(first, len(texts) + 1)):
        return None
    offset = sum(map(len, head[: first - 1])) + first - 1
    pieces = np.array_split(np.frombuffer(data, np.uint8)[offset:end], end // _PIECE + 1)
    ends, cuts = (sum(np.count_nonzero(p == ord(x)) for p in pieces) for x in "\n" + separator)
    check_memory(count := int(ends) + 1, 16 * width, len(data))

    def parse(**how: object) -> pd.DataFrame:
        (file := io.BytesIO(data)).seek(offset)
        how |= {"sep": r"\s+" if separator == SPACES else separator, "keep_default_na": False}
        padded = separator + " " in texts[-1]  # to allow for it costs a tenth of the time
        return pd.read_csv(file, header=None, skipinitialspace=padded, **how, **_EXACT)

    numbers = [j for j in table.of_kind(Kind.NUMBER) if _is_plain(table, j, options)]
    dates = [j for j in table.of_kind(Kind.TIME) if is_iso(table.sample[j])]
    types = {j: float if j in numbers else "S1" for j in range(width) if j not in dates}
    marks = {j: {*_MARKS, *filter(is_missing, table.sample[j])} for j in numbers}
    frame = parse(dtype=types, na_values=marks, parse_dates=dates, date_format="ISO8601")
    typed = {j: frame[j].to_numpy() for j in numbers if j in frame}
    typed |= {j: pd.DatetimeIndex(frame[j]) for j in dates if frame[j].dtype.kind == "M"}
    # pandas refuses a row that is too long, so a short one shows in the count of separators.
    whole = cuts == count * (width - 1)
    if separator == SPACES:
        whole = not frame.iloc[:, -1].isin([np.nan, pd.NaT, b"", ""]).any()
    odd = rb'\n(?![ \t"+-]*\w)|\n' + re.escape(head[first - 2] if first > 1 else b"#")
    suspect = (0 not in typed or frame[0].hasnans) and re.compile(odd).search(data, offset, end)
    if suspect or not whole or frame.shape != (count, width):
        return None

    def fetch(wanted: Sequence[int]) -> Fetched:
        others = [j for j in wanted if j not in typed]
        check_memory(count, 80 * len(others))
        text = parse(usecols=others, dtype=object) if others else {}
        return {j: typed[j] if j in typed else text[j].to_numpy() for j in wanted}

    table.fetch, table.places = fetch, range(first, first + count)
    return table


def _is_plain(table: Table, column: int, options: Options) -> bool:
    """Whether a column holds bare numbers, in which a point can only be the decimal mark."""
    cells = table.sample[column]
    bare = all(_PLAIN.fullmatch(cell) or is_missing(cell) for cell in cells)
    telling = table.separator == "," or "." in "".join(cells)
    return bare and telling and (options.decimal or decimal_mark(table, column, cells)) == "."
