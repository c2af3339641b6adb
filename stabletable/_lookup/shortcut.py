"""The tuned path to the density: a cubic spline of it, over (α, |β|, asinh z).

Its coefficients are NaN wherever it would be too rough. NaN then also stands for a point off
its grid or an invalid one, and sends the point on to the charts.
"""

import math

from .._native.elementary import log_normal
from .._native.jit import helper, inline
from .._native.memory import Doubles, advance, prefetch, stack
from .layout import ALPHA_HIGH, BETA_LIMIT, SHORTCUT, Axes, Axis, Points, axis, offset, position
from .splines import BLOCK, GROUP, cubic, one_tiled_cubic, reduce_tiled_cubic, tiled_cubic

# A block's rows: the positions along each axis, then the spline's value.
AT_ALPHA, AT_BETA, AT_Z, VALUE, ROOM = range(0, 5 * BLOCK, BLOCK)
Limits = tuple[float, float]  # of α and |β|


@inline
def grid(table: Doubles, number: int) -> tuple[Doubles, Axes, Limits]:
    axes = axis(table, number, 0), axis(table, number, 1), axis(table, number, 2)
    return advance(table, offset(table, number)), axes, (table[ALPHA_HIGH], table[BETA_LIMIT])


@inline
def along_line(axes: Axes, cells: int) -> tuple[Axis]:
    """The one axis of a tiled grid that has been reduced to a line."""
    return ((axes[2][0], axes[2][1], axes[2][2], cells, 4),)


@inline
def alpha_position(axes: Axes, limits: Limits, alpha: float, beta: float) -> float:
    on_grid = (alpha >= axes[0][0]) & (alpha <= limits[0]) & (abs(beta) <= limits[1])
    return position(axes[0], alpha) if on_grid else math.nan


@inline
def _growth(z: float, beta: float) -> float:
    """exp(asinh |z|), with the sign that z has once a negative β is mirrored."""
    return math.copysign(abs(z) + math.sqrt(1.0 + z * z), -z if beta < 0.0 else z)


@inline
def _finish_asinh(along: Axis, block: Doubles, count: int) -> None:
    """In a loop of its own, since a root and then a logarithm make one loop wait."""
    for k in range(count):
        growth = block[AT_Z + k]
        place = along[1] * (math.copysign(log_normal(abs(growth)), growth) - along[0])  # no bend
        block[AT_Z + k] = place if (place >= 0.0) & (place <= along[3]) else math.nan


@inline
def locate_one(
    axes: Axes, limits: Limits, z: float, alpha: float, beta: float, block: Doubles
) -> None:
    block[AT_ALPHA] = alpha_position(axes, limits, alpha, beta)
    block[AT_BETA], block[AT_Z] = position(axes[1], abs(beta)), _growth(z, beta)
    _finish_asinh(axes[2], block, 1)


@inline
def locate_each(
    axes: Axes, limits: Limits, points: Points, start: int, count: int, block: Doubles
) -> None:
    """Fill a block's positions, for the points from `start` on."""
    for k in range(count):
        z, alpha, beta = points[0][start + k], points[1][start + k], points[2][start + k]
        block[AT_ALPHA + k] = alpha_position(axes, limits, alpha, beta)
        block[AT_BETA + k], block[AT_Z + k] = position(axes[1], abs(beta)), _growth(z, beta)
    _finish_asinh(axes[2], block, count)


@inline
def locate_on_line(along: Axis, z: Doubles, beta: float, count: int, block: Doubles) -> None:
    for k in range(count):
        block[AT_Z + k] = _growth(z[k], beta)
    _finish_asinh(along, block, count)


@inline
def log_or_nan(density: float) -> float:
    return log_normal(density) if density > 0.0 else math.nan


@inline
def read_ahead(points: Points, out: Doubles, start: int) -> None:
    """The coefficients' traffic hides these plain streams from the processor's own prefetcher."""
    for ahead in range(start + 2 * BLOCK, start + 3 * BLOCK, GROUP):
        prefetch(advance(points[0], ahead))
        prefetch(advance(points[1], ahead))
        prefetch(advance(points[2], ahead))
        prefetch(advance(out, ahead))


@inline
def density_at(table: Doubles, z: float, alpha: float, beta: float) -> float:
    values, axes, limits = grid(table, SHORTCUT)
    block = stack(ROOM)
    locate_one(axes, limits, z, alpha, beta, block)
    one_tiled_cubic(values, axes, block, 1, advance(block, VALUE))
    return log_or_nan(block[VALUE])


@helper
def log_each(table: Doubles, number: int, points: Points, size: int, out: Doubles) -> None:
    """The log of the shortcut, or of a grid like it, at points with their own (α, β)."""
    values, axes, limits = grid(table, number)
    block = stack(ROOM)
    for start in range(0, size, BLOCK):
        count = min(BLOCK, size - start)
        locate_each(axes, limits, points, start, count, block)
        read_ahead(points, out, start)
        tiled_cubic(values, axes, block, count, advance(block, VALUE))
        for k in range(count):
            out[start + k] = log_or_nan(block[VALUE + k])


@helper
def reduce_to_line(table: Doubles, number: int, alpha: float, beta: float, line: Doubles) -> None:
    """Sum α and β out of either shortcut."""
    values, axes, limits = grid(table, number)
    block = stack(ROOM)
    block[AT_ALPHA] = alpha_position(axes, limits, alpha, beta)
    block[AT_BETA] = position(axes[1], beta)
    reduce_tiled_cubic(values, (axes[0], axes[1]), block, (axes[2][3], axes[2][4]), line)


@helper
def density_on_line(table: Doubles, line: Doubles, points: Points, size: int, out: Doubles) -> None:
    """For points that share one (α, β), from its line at |β|."""
    axes, block = grid(table, SHORTCUT)[1], stack(ROOM)
    for start in range(0, size, BLOCK):
        count = min(BLOCK, size - start)
        locate_on_line(axes[2], advance(points[0], start), points[2][0], count, block)
        along = along_line(axes, axes[2][3])
        cubic(line, along, advance(block, AT_Z), count, advance(block, VALUE))
        for k in range(count):
            out[start + k] = log_or_nan(block[VALUE + k])
