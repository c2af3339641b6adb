"""The tuned path to the cdf: a cubic spline of the mass beyond z >= 0, over (α, β, asinh z).

Each cell of (α, β) has a span of z in which the spline is as accurate as the charts. Near the
span's ends the charts take a growing share of the result, so that the cdf has no step down.
"""

import math

from .._native.elementary import asinh, log_normal
from .._native.jit import helper, inline
from .._native.memory import Doubles, advance, stack
from .layout import TAIL, TAIL_SHORTCUT, TAIL_SPANS, Axes, Axis, Points, offset, position
from .shortcut import (
    AT_ALPHA,
    AT_BETA,
    AT_Z,
    ROOM,
    VALUE,
    along_line,
    alpha_position,
    grid,
    read_ahead,
    reduce_to_line,
)
from .splines import BLOCK, cubic, tiled_cubic

RAMP = 0.125  # in cells: the width over which the charts take over
_FIRST, _LAST, _ON_LINE, _ROOM = range(ROOM, ROOM + 4 * BLOCK, BLOCK)


@inline
def _cell(along: Axis, place: float) -> int:
    return int(min(place, along[3] - 1.0) if place > 0.0 else 0.0)


@inline
def _span(spans: Doubles, axes: Axes, at_alpha: float, at_beta: float) -> tuple[float, float]:
    at = 2 * (_cell(axes[0], at_alpha) * axes[1][3] + _cell(axes[1], at_beta))
    return spans[at], spans[at + 1]


@helper
def _finish(
    kind: int, block: Doubles, z: Doubles, count: int, out: Doubles, shares: Doubles
) -> None:
    for k in range(count):
        place, mass = block[AT_Z + k], block[VALUE + k]
        depth = min(place - block[_FIRST + k], block[_LAST + k] - place)
        usable = (depth > 0.0) & (mass > 0.0)
        shares[k] = max(1.0 - depth / RAMP, 0.0) if usable else 1.0
        out[k] = (mass if z[k] < 0.0 else 1.0 - mass) if usable else math.nan
    for k in range(count if kind == TAIL else 0):
        # On the right this is log(1 − mass), with what the subtraction rounded away put back.
        cdf = out[k]
        lost = 0.0 if z[k] < 0.0 else ((1.0 - cdf) - block[VALUE + k]) / cdf
        out[k] = log_normal(cdf) + lost if cdf > 0.0 else math.nan


@helper
def tail_each(
    table: Doubles, kind: int, points: Points, size: int, out: Doubles, shares: Doubles
) -> None:
    """Cdfs, or their logs, of points with their own (α, β), and the charts' share of each."""
    values, axes, limits = grid(table, TAIL_SHORTCUT)
    spans, block = advance(table, offset(table, TAIL_SPANS)), stack(_ROOM)
    z, alpha, beta = points
    for start in range(0, size, BLOCK):
        count = min(BLOCK, size - start)
        for k in range(count):
            i = start + k
            block[AT_ALPHA + k] = alpha_position(axes, limits, alpha[i], beta[i])
            block[AT_BETA + k] = position(axes[1], -beta[i] if z[i] < 0.0 else beta[i])
            block[AT_Z + k] = position(axes[2], asinh(abs(z[i])))
        read_ahead(points, out, start)
        for k in range(count):
            span = _span(spans, axes, block[AT_ALPHA + k], block[AT_BETA + k])
            block[_FIRST + k], block[_LAST + k] = span
        tiled_cubic(values, axes, block, count, advance(block, VALUE))
        _finish(kind, block, advance(z, start), count, advance(out, start), advance(shares, start))


@helper
def reduce_tails(table: Doubles, alpha: float, beta: float, line: Doubles) -> None:
    """One line for one (α, β): the right tail's cells, then the left tail's."""
    cells = grid(table, TAIL_SHORTCUT)[1][2][3]
    reduce_to_line(table, TAIL_SHORTCUT, alpha, beta, line)
    reduce_to_line(table, TAIL_SHORTCUT, alpha, -beta, advance(line, 4 * cells))


@helper
def tail_on_line(
    table: Doubles,
    kind: int,
    line: Doubles,
    points: Points,
    size: int,
    out: Doubles,
    shares: Doubles,
) -> None:
    """As `tail_each`, for points that share one (α, β)."""
    axes = grid(table, TAIL_SHORTCUT)[1]
    spans, block = advance(table, offset(table, TAIL_SPANS)), stack(_ROOM)
    z, at_alpha, beta, cells = points[0], position(axes[0], points[1][0]), points[2][0], axes[2][3]
    right = _span(spans, axes, at_alpha, position(axes[1], beta))
    left = _span(spans, axes, at_alpha, position(axes[1], -beta))
    for start in range(0, size, BLOCK):
        count = min(BLOCK, size - start)
        for k in range(count):
            place, on_left = position(axes[2], asinh(abs(z[start + k]))), z[start + k] < 0.0
            block[AT_Z + k], block[_ON_LINE + k] = place, place + (cells if on_left else 0)
            block[_FIRST + k], block[_LAST + k] = left if on_left else right
        along = along_line(axes, 2 * cells)
        cubic(line, along, advance(block, _ON_LINE), count, advance(block, VALUE))
        _finish(kind, block, advance(z, start), count, advance(out, start), advance(shares, start))
