"""A regression's columns in units of their own, and a first line that wild values do not move."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import real, require

_COLLINEAR = 1e-10  # of a column's size: what is left of it beside the earlier ones
_ROUNDING = 1e-13  # of the values' size: a smaller residual is 0


class Line(NamedTuple):
    """x @ coefficients = x @ start + design @ slopes + a constant."""

    start: np.ndarray
    centres: np.ndarray  # of the columns, taken out so that `loc` and the slopes move apart
    design: np.ndarray  # each column about as informative as the intercept
    mixing: np.ndarray  # coefficients = start + mixing @ slopes
    residuals: np.ndarray  # y − (x − centres) @ start


def checked(x: ArrayLike | None, rows: int) -> np.ndarray:
    if x is None:
        return np.empty((rows, 0))
    columns = real("x", x)
    columns = columns[:, None] if columns.ndim == 1 else columns
    if columns.ndim != 2 or len(columns) != rows:
        raise ValueError(
            f"x must have a row for each of the {rows} values of y, and a column for each "
            f"regressor; got shape {np.shape(x)}"
        )
    require("each value of x", columns, np.isfinite(columns), "finite (drop rows with NaN or inf)")
    return columns


def _typical(values: np.ndarray) -> float:
    sizes = np.abs(values[values != 0])
    return float(np.median(sizes)) if sizes.size else 0.0


def _refuse_collinear(columns: np.ndarray, intercept: bool) -> None:
    lengths = np.linalg.norm(columns, axis=0)
    lost = np.abs(np.diag(np.linalg.qr(columns, mode="r"))) <= _COLLINEAR * lengths
    if lost.any():
        raise ValueError(
            f"column {np.argmax(lost) - intercept} of x (counting from 0) is a combination of the "
            f"earlier ones{' and the intercept' * intercept}, so it has no coefficient of its own"
        )


def _reweigh(y: np.ndarray, columns: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """Least absolute deviations and then Cauchy's likelihood, by reweighted least squares."""
    residuals = y
    for power in [0.5] * 30 + [1.0] * 20:
        size = max(_typical(residuals), _ROUNDING)
        roots = np.hypot(residuals / size, 1.0 if power == 1 else 0.1) ** -power
        roots *= trust if power < 1 else 1.0
        line = np.linalg.lstsq(columns * roots[:, None], y * roots)[0]
        residuals = y - columns @ line
    return line


def first_line(y: np.ndarray, x: np.ndarray, loc: float | None) -> Line:
    """`loc` is the intercept, if it is fixed."""
    count, intercept = x.shape[1], loc is None
    if not count:
        return Line(np.empty(0), np.empty(0), x, np.empty((0, 0)), y)
    centres = np.median(x, axis=0) * intercept
    spreads = np.array([_typical(column) for column in (x - centres).T])
    if not spreads.all():
        raise ValueError(
            f"column {np.argmin(spreads)} of x (counting from 0) is constant; leave it out, "
            "since loc is the intercept"
        )
    columns = np.column_stack([np.ones((len(y), int(intercept))), (x - centres) / spreads])
    nearness = 1 / np.maximum(1, np.abs(columns).max(axis=1))
    _refuse_collinear(columns * nearness[:, None], intercept)
    centred = y - (np.median(y) if loc is None else loc)
    size = _typical(centred)
    # A far row of x may be the best evidence or a blunder, so one start trusts it and one does not.
    lines = [_reweigh(centred / size, columns, trust) for trust in (np.ones(1), np.sqrt(nearness))]
    misses = [centred / size - columns @ line for line in lines]
    width = max(min(map(_typical, misses)), _ROUNDING)
    best = np.argmin([np.log(np.hypot(miss, width)).sum() for miss in misses])
    if np.median(np.abs(misses[best])) <= _ROUNDING * max(1, _typical(y) / size):
        raise ValueError("the likelihood has no maximum: x gives most values of y exactly")

    roots = 1 / np.hypot(misses[best] / width, 1) / np.sqrt(len(y) / 2)
    mixing = np.linalg.inv(np.linalg.qr(columns[:, -count:] * roots[:, None], mode="r"))
    start = lines[best][-count:] * (size / spreads)
    design = columns[:, -count:] @ mixing
    return Line(start, centres, design, mixing / spreads[:, None], y - (x - centres) @ start)
