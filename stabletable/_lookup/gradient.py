"""The log density with its derivatives in z, α and β: the shortcut's, and then the charts'."""

import math

import numpy as np

from .._native.jit import helper, inline, jit
from .._native.memory import Doubles, advance, doubles, stack
from .chart_gradient import Results, complete_gradients
from .layout import LONGEST_LINE, SHORTCUT, Axes, Points, cells_per_unit
from .shortcut import (
    AT_ALPHA,
    AT_BETA,
    AT_Z,
    VALUE,
    along_line,
    grid,
    locate_each,
    locate_on_line,
    locate_one,
    log_or_nan,
    read_ahead,
)
from .splines import (
    BLOCK,
    cubic,
    cubic_with_slopes,
    one_tiled_cubic_with_slopes,
    reduce_tiled_cubic_with_slopes,
    tiled_cubic_with_slopes,
)

_BY_ALPHA, _BY_BETA, _BY_Z, _ROOM = range(VALUE + BLOCK, VALUE + 5 * BLOCK, BLOCK)
_LINES_ROOM = 3 * LONGEST_LINE
Slopes = tuple[float, float, float, float]  # the log density, and its slopes in z, α and β


@inline
def _strays(z: float, alpha: float, beta: float) -> bool:
    """The two places, for β >= 0, where the default shortcut's slopes can err by over 1e-3."""
    light_tail = (alpha > 1.85) & (beta > 0.55) & (abs(z + 5.0) < 0.6)
    return light_tail | ((alpha < 0.87) & (beta < 0.02) & (abs(z) < 0.5))


@inline
def _from_spline(axes: Axes, block: Doubles, k: int, z: float, alpha: float, beta: float) -> Slopes:
    """From the density and its slopes by position. NaN leaves a result to the charts."""
    density, side = block[VALUE + k], -1.0 if beta < 0.0 else 1.0
    inverse = math.nan if (density <= 0.0) | _strays(side * z, alpha, abs(beta)) else 1.0 / density
    return (
        log_or_nan(density),
        inverse * block[_BY_Z + k] * side * axes[2][1] / math.sqrt(1.0 + z * z),
        inverse * block[_BY_ALPHA + k] * cells_per_unit(axes[0], block[AT_ALPHA + k]),
        inverse * block[_BY_BETA + k] * side * cells_per_unit(axes[1], block[AT_BETA + k]),
    )


@helper
def _each(table: Doubles, points: Points, size: int, out: Results) -> None:
    values, axes, limits = grid(table, SHORTCUT)
    (z, alpha, beta), block = points, stack(_ROOM)
    for start in range(0, size, BLOCK):
        count = min(BLOCK, size - start)
        locate_each(axes, limits, points, start, count, block)
        read_ahead(points, out[0], start)
        tiled_cubic_with_slopes(values, axes, block, count, advance(block, VALUE))
        for k in range(count):
            i = start + k
            found = _from_spline(axes, block, k, z[i], alpha[i], beta[i])
            out[0][i], out[1][i], out[2][i], out[3][i] = found


@helper
def _one_law(table: Doubles, points: Points, size: int, out: Results) -> None:
    """The grid is first reduced to three lines along z: the density, and its slopes in α and β."""
    values, axes, limits = grid(table, SHORTCUT)
    z, alpha, beta = points[0], points[1][0], points[2][0]
    block, lines = stack(_ROOM), stack(_LINES_ROOM)
    locate_one(axes, limits, 0.0, alpha, beta, block)
    for k in range(BLOCK):
        block[AT_ALPHA + k], block[AT_BETA + k] = block[AT_ALPHA], block[AT_BETA]
    rows, along = (axes[2][3], axes[2][4]), along_line(axes, axes[2][3])
    reduce_tiled_cubic_with_slopes(values, (axes[0], axes[1]), block, rows, lines)
    places = advance(block, AT_Z)
    for start in range(0, size, BLOCK):
        count = min(BLOCK, size - start)
        locate_on_line(axes[2], advance(z, start), beta, count, block)
        cubic_with_slopes(lines, along, places, count, advance(block, VALUE))
        for k in range(BLOCK):
            block[_BY_Z + k] = block[VALUE + BLOCK + k]
        for row in range(1, 3):
            line = advance(lines, row * LONGEST_LINE)
            cubic(line, along, places, count, advance(block, VALUE + row * BLOCK))
        for k in range(count):
            i = start + k
            found = _from_spline(axes, block, k, z[i], alpha, beta)
            out[0][i], out[1][i], out[2][i], out[3][i] = found


@helper
def differentiate_each(table: Doubles, points: Points, size: int, out: Results) -> None:
    """For points in S0 that each have their own (α, β). `out` must not overlap them."""
    _each(table, points, size, out)
    complete_gradients(table, 0.0, points, 1, size, out)


@helper
def differentiate_one(table: Doubles, z: float, alpha: float, beta: float) -> Slopes:
    values, axes, limits = grid(table, SHORTCUT)
    block = stack(_ROOM)
    locate_one(axes, limits, z, alpha, beta, block)
    one_tiled_cubic_with_slopes(values, axes, block, 1, advance(block, VALUE))
    found = _from_spline(axes, block, 0, z, alpha, beta)
    if not math.isnan(found[1]):
        return found
    block[0], block[1], block[2] = z, alpha, beta
    block[3], block[4], block[5], block[6] = found
    out = advance(block, 3), advance(block, 4), advance(block, 5), advance(block, 6)
    complete_gradients(table, 0.0, (block, advance(block, 1), advance(block, 2)), 1, 1, out)
    return block[3], block[4], block[5], block[6]


@jit
def differentiate(
    data: np.ndarray,
    shortcuts: bool,
    s1_below: float,
    z: np.ndarray,
    alpha: np.ndarray,
    beta: np.ndarray,
    rows: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> bool:
    """As `entries.lookup`, into rows of log densities and of their slopes in z, α and β."""
    table, points = doubles(data), (doubles(z), doubles(alpha), doubles(beta))
    out = doubles(rows[0]), doubles(rows[1]), doubles(rows[2]), doubles(rows[3])
    step = int(alpha.size == z.size)
    if shortcuts and step:
        _each(table, points, z.size, out)
    elif shortcuts and z.size:
        _one_law(table, points, z.size, out)
    if s1_below > 0.0 or not shortcuts:
        for i in range(z.size):
            if not shortcuts or alpha[i * step] < s1_below:
                out[0][i] = out[1][i] = out[2][i] = out[3][i] = math.nan
    return complete_gradients(table, s1_below, points, step, z.size, out)
