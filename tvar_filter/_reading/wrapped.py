"""One series written several values to a line, as strong-motion records are."""

import re

import numpy as np

from .cells import Kind, kind_of
from .header import declared_rate
from .options import Wanted
from .splitting import split
from .table import FEW_ROWS, WRAPPED, Table, table_of_arrays

_GLUED = re.compile(r"(?<=\d)(?=-\d*\.)")  # Fortran leaves no space before a wide minus


def _numbers(text: str) -> list[float]:
    cells = text.strip().rstrip(",").split(",") if "," in text else _GLUED.sub(" ", text).split()
    try:
        return [float(cell.lower().replace("d", "e")) for cell in cells]
    except ValueError:
        return []


def find_block(texts: list[str], forced: bool = False) -> tuple[int, list[list[float]]] | None:
    """The first line and the numbers of a block of unnamed columns that are all alike."""
    widths = sorted(len(_numbers(texts[len(texts) * k // 8])) for k in range(3, 8))
    if (width := widths[-2]) < (2 if forced else 3):
        return None
    rows = [_numbers(text) for text in texts]
    full = "".join("x" if len(row) == width else " " for row in rows)
    start, stop = max(re.finditer("x+", full), key=lambda run: len(run[0])).span()
    above = [split(texts[start - 1].lstrip("#% ") if start else "", mark) for mark in ", \t"]
    named = [Kind.WORD] * width in ([kind_of(cell) for cell in row] for row in above)
    low, high = np.percentile(grid := np.array(rows[start:stop]), [15, 85])
    ordered = len(grid) > 5 and (np.diff(grid[:, 0]) > 0).all()
    alike = np.ptp(np.median(grid, axis=0)) <= (high - low) * min(1, 8 / np.sqrt(len(grid)))
    if not forced and (named or ordered or not alike or len(grid) < max(3, len(texts) / 5)):
        return None
    return start, rows[start : stop + (stop < len(rows) and 0 < len(rows[stop]) < width)]


def read_wrapped(texts: list[str], columns: Wanted) -> Table | None:
    """The series, if the file shows it to be wrapped or the user says that it is."""
    if not (found := find_block(texts, WRAPPED in columns)) or len(found[1]) < 2:
        return None
    start, rows = found
    values, width = np.concatenate(rows), len(rows[0])
    rate = declared_rate(texts[:start])
    stated = {float(n) for n in re.findall(r"(?<![\d.])\d+\.?\d*", "\n".join(texts[:start]))}
    # In a series that is wrapped, a step is alike wherever in the line it falls, and at its end.
    steps = np.diff(values)[: (len(values) - 1) // width * width].reshape(-1, width)
    sizes, signs, chance = (
        np.abs(steps).mean(0),
        np.sign(steps).mean(0),
        6 / np.sqrt(len(steps) + 1),
    )
    alike = np.ptp(signs) <= chance and sizes.min() >= (0.5 - chance) * np.median(sizes)
    runs_on = sizes[-1] < 0.6 * np.abs(np.diff(values[::width])).mean()
    likely = alike and (len(rows[-1]) < width or (runs_on and width < FEW_ROWS <= len(rows)))
    certain = WRAPPED in columns or {len(values), len(values) / (rate[0] if rate else 1)} & stated
    if not certain and not (likely and {*map(str, columns)} <= {"1"}):
        return None
    table, stop = table_of_arrays([""], [values], "value"), start + len(rows)
    table.aliases, table.declared = [[WRAPPED]], rate
    below = ", and nothing below" if "".join(texts[stop:]).strip() else ""
    read = f"read lines {start + 1} to {stop} as one series, {width} values to a line{below}"
    table.notes.append(read if certain else f"{read}; if they are columns, give --header {start}")
    return table
