"""Lookups of the standard law: a shortcut first, then the charts for what it declines.

A *standard* abscissa has location 0 and scale 1. It is in S0, except that S1 arguments stay in
S1 where α is below the seam: going through S0 would round away the peak beside ζ.
"""

import math

import numpy as np

from .._arguments import flat
from .._integral.tangent import tangent
from .._native.jit import helper, inline, jit
from .._native.memory import Doubles, advance, doubles, stack
from . import shortcuts
from .chart_gradient import complete_gradients
from .charts import SEAM, complete, reduce_charts
from .layout import DENSITY, LINES_ROOM, Batch, each
from .shortcuts import Results

_MANY = 400  # points, from which an assembly line repays its start
Route = tuple[bool, float]  # a `Batch`'s `shortcuts` and `s1_below`


def route(s1: bool = False, shortcuts: bool = True) -> Route:
    """The route of standard abscissae."""
    return shortcuts, SEAM if s1 else 0.0


@helper
def reduce_to_lines(table: Doubles, kind: int, alpha: float, beta: float, lines: Doubles) -> None:
    shortcuts.reduce_shortcut(table, kind, alpha, beta, lines)
    reduce_charts(table, kind, alpha, beta, lines)


@inline
def _barred(points: Batch, i: int) -> bool:
    """Whether a point may not take the shortcut."""
    return not points.shortcuts or points.alpha[i * points.step] < points.s1_below


@helper
def fill_values(
    table: Doubles, kind: int, points: Batch, size: int, out: Doubles, shares: Doubles
) -> bool:
    """The values of one kind, and whether all α and β were valid.

    `out` must not overlap the points. `shares` is room for as many numbers, but for the density.
    """
    if points.shortcuts and kind != DENSITY:
        shortcuts.tails(table, kind, points, size, out, shares)
    elif points.shortcuts:
        shortcuts.log_densities(table, points, size, out)
    for i in range(size if points.s1_below > 0.0 or not points.shortcuts else 0):
        if _barred(points, i):
            shares[i], out[i] = 1.0, math.nan
    return complete(table, kind, points, size, out, shares)


@jit
def _look_up(
    data: np.ndarray,
    kind: int,
    way: Route,
    points: tuple[np.ndarray, ...],
    out: np.ndarray,
    shares: np.ndarray,
) -> bool:
    z, alpha, beta = points
    table, lines, step = doubles(data), stack(LINES_ROOM), int(alpha.size == z.size)
    if not step and z.size:
        reduce_to_lines(table, kind, alpha[0], beta[0], lines)
    batch = Batch(doubles(z), doubles(alpha), doubles(beta), step, lines, way[0], way[1])
    if kind == DENSITY and step and z.size >= _MANY and batch.shortcuts and not batch.s1_below:
        shortcuts.stream_log_densities(table, batch, z.size, doubles(out))
        return complete(table, kind, batch, z.size, doubles(out), doubles(shares))
    return fill_values(table, kind, batch, z.size, doubles(out), doubles(shares))


def look_up_into(
    out: np.ndarray, data: np.ndarray, kind: int, way: Route, *points: np.ndarray
) -> bool:
    """As `fill_values`, for `flat` z, α and β. Those two have z's length, or one element each."""
    return _look_up(data, kind, way, points, out, out if kind == DENSITY else np.empty(out.size))


def look_up(data: np.ndarray, kind: int, way: Route, *points: np.ndarray) -> np.ndarray:
    out = np.empty(points[0].size)
    look_up_into(out, data, kind, way, *(flat(array, array.shape) for array in points))
    return out


@helper
def look_up_one(
    table: Doubles, kind: int, s1_below: float, z: float, alpha: float, beta: float
) -> float:
    if kind == DENSITY and alpha >= s1_below:
        value = shortcuts.log_density(table, z, alpha, beta)
        if not math.isnan(value):
            return value
    room = stack(5)
    room[0], room[1], room[2] = z, alpha, beta
    points = Batch(room, advance(room, 1), advance(room, 2), 1, room, kind != DENSITY, s1_below)
    fill_values(table, kind, points, 1, advance(room, 3), advance(room, 4))
    return room[3]


@jit
def look_up_number(
    data: np.ndarray,
    kind: int,
    side: float,
    s1: bool,
    x: float,
    alpha: float,
    beta: float,
    loc: float,
    scale: float,
) -> float:
    """One value in the user's units, without NumPy's overheads. A bad argument gives NaN."""
    if not (math.isfinite(loc) and 0.0 < scale < math.inf):
        return math.nan
    z = (x - loc) / scale
    if s1 and alpha >= SEAM:
        z -= beta * (2.0 / math.pi * math.log(scale) if alpha == 1.0 else tangent(alpha)[0])
    value = look_up_one(doubles(data), kind, SEAM if s1 else 0.0, side * z, alpha, side * beta)
    return value - math.log(scale) if kind == DENSITY else value


@helper
def differentiate_one(table: Doubles, z: float, alpha: float, beta: float) -> tuple[float, ...]:
    """The log density in S0, and its slopes in z, α and β."""
    found = shortcuts.slopes_at(table, z, alpha, beta)
    if not math.isnan(found[1]):
        return found
    room = stack(7)
    room[0], room[1], room[2] = z, alpha, beta
    room[3], room[4], room[5], room[6] = found
    out = advance(room, 3), advance(room, 4), advance(room, 5), advance(room, 6)
    complete_gradients(table, each(room, 1), 1, out)
    return room[3], room[4], room[5], room[6]


@jit
def differentiate(
    data: np.ndarray, way: Route, arrays: tuple[np.ndarray, ...], rows: tuple[np.ndarray, ...]
) -> bool:
    """As `look_up_into`, into rows of log densities and of their slopes in z, α and β."""
    table, (z, alpha, beta) = doubles(data), arrays
    out: Results = doubles(rows[0]), doubles(rows[1]), doubles(rows[2]), doubles(rows[3])
    points = Batch(
        doubles(z), doubles(alpha), doubles(beta), int(alpha.size == z.size), table, way[0], way[1]
    )
    if points.shortcuts and points.step:
        shortcuts.slopes_of_each(table, points, z.size, out)
    elif points.shortcuts and z.size:
        shortcuts.slopes_of_one_law(table, points, z.size, out)
    for i in range(z.size if points.s1_below > 0.0 or not points.shortcuts else 0):
        if _barred(points, i):
            out[0][i] = out[1][i] = out[2][i] = out[3][i] = math.nan
    return complete_gradients(table, points, z.size, out)
