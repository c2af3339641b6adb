"""The tuned path: a cubic spline of the density itself, over (α, |β|, asinh z).

Its coefficients are NaN wherever it would be too rough. NaN then also stands for a point off
its grid or an invalid one, and sends the point on to the charts.
"""

import math

from .._native.elementary import asinh, log_normal
from .._native.jit import helper, inline
from .._native.memory import Doubles, advance, prefetch, stack
from .layout import ALPHA_HIGH, BETA_LIMIT, LONGEST_LINE, SHORTCUT, axis, offset, position
from .splines import BLOCK, GROUP, cubic, one_tiled_cubic, reduce_tiled_cubic, tiled_cubic

_ALPHA, _BETA, _Z, _VALUE, _ROOM = range(0, 5 * BLOCK, BLOCK)


@inline
def _grid(table: Doubles) -> tuple:
    axes = axis(table, SHORTCUT, 0), axis(table, SHORTCUT, 1), axis(table, SHORTCUT, 2)
    return advance(table, offset(table, SHORTCUT)), axes, (table[ALPHA_HIGH], table[BETA_LIMIT])


@inline
def _z_position(along: tuple, z: float) -> float:
    place = along[1] * (asinh(z) - along[0])  # this axis has no bend
    return place if (place >= 0.0) & (place <= along[3]) else math.nan


@inline
def _positions(
    axes: tuple, limits: tuple[float, float], z: float, alpha: float, beta: float
) -> tuple[float, float, float]:
    on_grid = (alpha >= axes[0][0]) & (alpha <= limits[0]) & (abs(beta) <= limits[1])
    return (
        position(axes[0], alpha) if on_grid else math.nan,
        position(axes[1], abs(beta)),
        _z_position(axes[2], -z if beta < 0.0 else z),
    )


@inline
def _log_or_nan(density: float) -> float:
    return log_normal(density) if density > 0.0 else math.nan


@inline
def shortcut(table: Doubles, z: float, alpha: float, beta: float) -> float:
    values, axes, limits = _grid(table)
    block = stack(_ROOM)
    block[_ALPHA], block[_BETA], block[_Z] = _positions(axes, limits, z, alpha, beta)
    one_tiled_cubic(values, axes, block, 1, advance(block, _VALUE))
    return _log_or_nan(block[_VALUE])


@helper
def shortcut_each(
    table: Doubles, points: tuple[Doubles, Doubles, Doubles], size: int, out: Doubles
) -> None:
    """For points that each have their own (α, β)."""
    values, axes, limits = _grid(table)
    z, alpha, beta = points
    block = stack(_ROOM)
    for start in range(0, size, BLOCK):
        count = min(BLOCK, size - start)
        for k in range(count):
            places = _positions(axes, limits, z[start + k], alpha[start + k], beta[start + k])
            block[_ALPHA + k], block[_BETA + k], block[_Z + k] = places
        for ahead in range(start + 2 * BLOCK, start + 3 * BLOCK, GROUP):
            for stream in (z, alpha, beta, out):
                prefetch(advance(stream, ahead))
        tiled_cubic(values, axes, block, count, advance(block, _VALUE))
        for k in range(count):
            out[start + k] = _log_or_nan(block[_VALUE + k])


@helper
def shortcut_line(
    table: Doubles, points: tuple[Doubles, Doubles, Doubles], size: int, out: Doubles
) -> None:
    """For points that share one (α, β): the grid is first reduced to a line along z."""
    values, axes, limits = _grid(table)
    z, alpha, beta = points[0], points[1][0], points[2][0]
    block, line = stack(_ROOM), stack(LONGEST_LINE)
    block[_ALPHA], block[_BETA], _ = _positions(axes, limits, 0.0, alpha, beta)
    reduce_tiled_cubic(values, (axes[0], axes[1]), block, (axes[2][3], axes[2][4]), line)
    along = axes[2][0], axes[2][1], axes[2][2], axes[2][3], 4
    side = -1.0 if beta < 0.0 else 1.0
    for start in range(0, size, BLOCK):
        count = min(BLOCK, size - start)
        for k in range(count):
            block[_Z + k] = _z_position(axes[2], side * z[start + k])
        cubic(line, (along,), advance(block, _Z), count, advance(block, _VALUE))
        for k in range(count):
            out[start + k] = _log_or_nan(block[_VALUE + k])
