"""The tuned paths: cubic splines of the density and of the cdf, which serve most points.

The density's is over (α, |β|, asinh z). Its coefficients are NaN wherever it would be too rough.
NaN then also stands for a point off its grid or an invalid one, and sends it on to the charts.

The cdf's is of the mass beyond z >= 0, over (α, β, asinh z). Each cell of (α, β) has a span of z
in which it is as accurate as the charts. Near the span's ends the charts take a growing share of
the result, so that the cdf has no step down.
"""

import math

from .._native import lanes
from .._native.jit import helper, inline
from .._native.lanes import Lanes, absolute, copysign, fill, multiply_add, where
from .._native.memory import Doubles, advance, load, load_part, prefetch, stack, store, store_part
from . import layout, splines
from .layout import BEND, CELLS, GAIN, LINE, LOW, SHORTCUT, TAIL_SHORTCUT, Batch, axis, grid
from .splines import BLOCK, GROUP

# A block's rows: coordinates, the sign that mirrors a point, √(1 + z²), and the spline's results.
_ALPHA, _BETA, _PLACE, _SIDE, _ROOT, _VALUE = range(0, 6 * BLOCK, BLOCK)
_BY_ALPHA, _BY_BETA, _BY_PLACE = range(6 * BLOCK, 9 * BLOCK, BLOCK)
# The tail's results are four coefficients from _VALUE on, and then these.
_WITHIN, _CELL, _BETA_CELL, _ALPHA_CELL, _FIRST, _LAST, _ROOM = range(9 * BLOCK, 16 * BLOCK, BLOCK)
_RAMP = 0.125  # in cells: the width over which the charts take over
_OVERHANG = 1e-3  # in cells: this far past its cell, a cubic is still the next one to 13 digits
_THREE_LINES, _RING, _STREAM_ROOM = 3 * LINE, BLOCK - 1, _VALUE + BLOCK + splines.WORK_ROOM

Results = tuple[Doubles, Doubles, Doubles, Doubles]  # log densities, and slopes in z, α and β


class _One(Lanes):
    WIDTH = 1


_one = lanes.filler(_One)


@inline
def _put(block: Doubles, k: int, z: Lanes, alpha: Lanes, beta: Lanes, mirror: Lanes) -> None:
    """Put points in a block, mirrored where `mirror` is negative, with ±exp(asinh |z|) for z."""
    side, root = where(mirror < 0.0, -1.0, 1.0), lanes.sqrt(multiply_add(z, z, 1.0))
    store(block, _ALPHA + k, alpha)
    store(block, _BETA + k, side * beta)
    store(block, _PLACE + k, copysign(absolute(z) + root, side * z))
    store(block, _SIDE + k, side)
    store(block, _ROOT + k, root)


@inline
def _asinh(growth: Lanes) -> Lanes:
    """It is off every grid if `growth` is not finite."""
    return copysign(lanes.log_normal(absolute(growth)), growth)


@inline
def _take_asinh(block: Doubles, k: int) -> None:
    store(block, _PLACE + k, _asinh(load(block, _PLACE + k)))


@inline
def _put_group(points: Batch, i: int, size: int, by_z: bool, block: Doubles) -> None:
    """The points from `i` on, mirrored to make z positive, or else β."""
    z, alpha, beta = load_part(points.z, i, size), fill(points.alpha[0]), fill(points.beta[0])
    if points.step:
        alpha, beta = load_part(points.alpha, i, size), load_part(points.beta, i, size)
        # The coefficients' traffic hides these streams from the processor's own prefetcher.
        prefetch(points.z, i + 2 * BLOCK)
        prefetch(points.alpha, i + 2 * BLOCK)
        prefetch(points.beta, i + 2 * BLOCK)
    _put(block, i & _RING, z, alpha, beta, z if by_z else beta)


@inline
def _begin(points: Batch, start: int, size: int, by_z: bool, block: Doubles) -> int:
    """Fill in the coordinates of a block of points, and give their count."""
    count = min(BLOCK, size - start)
    for k in range(0, count, GROUP):
        _put_group(points, start + k, size, by_z, block)
    for k in range(0, count, GROUP):  # a root and then a logarithm would make one loop wait
        _take_asinh(block, k)
    return count


@inline
def _begin_one(z: float, alpha: float, beta: float, block: Doubles) -> None:
    _put(block, 0, _one(z), _one(alpha), _one(beta), _one(beta))
    store(block, _PLACE, _asinh(_one(block[_PLACE])))


@inline
def _coordinates(block: Doubles) -> tuple[Doubles, Doubles, Doubles]:
    return block, advance(block, _BETA), advance(block, _PLACE)


@inline
def _log_or_nan(density: Lanes) -> Lanes:
    return where(density > 0.0, lanes.log_normal(density), math.nan)


@inline
def log_density(table: Doubles, z: float, alpha: float, beta: float) -> float:
    block = stack(_ROOM)
    _begin_one(z, alpha, beta, block)
    splines.one_cubic(grid(table, SHORTCUT), _coordinates(block), 1, advance(block, _VALUE))
    return _log_or_nan(_one(block[_VALUE]))[0]


@helper
def stream_log_densities(table: Doubles, points: Batch, size: int, out: Doubles) -> None:
    """`log_densities` for many points with their own laws, whose coefficients are slow to arrive.

    The loop is an assembly line, on a ring of points. Each phase is a group behind the last, and
    the loads are spread among the phases, whose arithmetic fills the wait.
    """
    values, block = grid(table, SHORTCUT), stack(_STREAM_ROOM)
    work = advance(block, _VALUE + BLOCK)
    for k in range(_STREAM_ROOM):  # the line starts with points of zeros
        block[k] = 0.0
    for i in range(0, size + 6 * GROUP, GROUP):
        gathered, added, done = (i - 4 * GROUP) & _RING, (i - 5 * GROUP) & _RING, i - 6 * GROUP
        _put_group(points, i, size, False, block)
        splines.locate(values, work, (i - 3 * GROUP) & _RING)
        splines.gather_two(values, work, gathered)
        _take_asinh(block, (i - GROUP) & _RING)
        store(block, _VALUE + added, splines.add_up(values, work, added))
        splines.gather_two(values, work, gathered + 2)
        found = _log_or_nan(load(block, _VALUE + (done & _RING)))
        splines.gather_two(values, work, gathered + 4)
        splines.place(values, work, (i - 2 * GROUP) & _RING, _coordinates(block))
        splines.gather_two(values, work, gathered + 6)
        if done >= 0:
            prefetch(out, done + 2 * BLOCK)
            store_part(out, done, size, found)


@helper
def log_densities(table: Doubles, points: Batch, size: int, out: Doubles) -> None:
    block = stack(_ROOM)
    rows, values = _coordinates(block), advance(block, _VALUE)
    for start in range(0, size, BLOCK):
        count = _begin(points, start, size, False, block)
        if points.step:
            splines.paired_cubic(grid(table, SHORTCUT), rows, count, values)
        else:
            splines.cubic(points.lines, (rows[2],), count, values)
        for k in range(0, count, GROUP):
            store_part(out, start + k, size, _log_or_nan(load(values, k)))


@inline
def _slopes(
    z: Lanes, law: tuple[Lanes, Lanes], side: Lanes, root: Lanes, found: tuple[Lanes, ...]
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """From the density and its slopes by coordinate, those of its log in z, α and β."""
    (alpha, beta), (density, by_alpha, by_beta, by_place) = law, found
    # In two places, the default shortcut's slopes can err by over 1e-3.
    light_tail = (alpha > 1.85) & (beta > 0.55) & (absolute(side * z + 5.0) < 0.6)
    peak = (alpha < 0.87) & (beta < 0.02) & (absolute(z) < 0.5)
    by_both = where(light_tail | peak | (density <= 0.0), math.nan, 1.0 / (density * root))
    inverse = by_both * root
    return (
        _log_or_nan(density),
        side * by_place * by_both,
        by_alpha * inverse,
        side * by_beta * inverse,
    )


@inline
def slopes_at(table: Doubles, z: float, alpha: float, beta: float) -> tuple[float, ...]:
    block = stack(_ROOM)
    _begin_one(z, alpha, beta, block)
    row = advance(block, _VALUE)
    splines.one_cubic_with_slopes(grid(table, SHORTCUT), _coordinates(block), 1, row)
    found = _one(row[0]), _one(row[BLOCK]), _one(row[2 * BLOCK]), _one(row[3 * BLOCK])
    law, side, root = (_one(alpha), _one(abs(beta))), _one(block[_SIDE]), _one(block[_ROOT])
    value, by_z, by_alpha, by_beta = _slopes(_one(z), law, side, root, found)
    return value[0], by_z[0], by_alpha[0], by_beta[0]


@inline
def _write_slopes(z: Doubles, start: int, size: int, block: Doubles, out: Results) -> None:
    row = advance(block, _VALUE)
    for k in range(0, min(BLOCK, size - start), GROUP):
        i, law = start + k, (load(block, _ALPHA + k), load(block, _BETA + k))
        found = (
            load(row, k),
            load(row, BLOCK + k),
            load(row, 2 * BLOCK + k),
            load(row, 3 * BLOCK + k),
        )
        side, root = load(block, _SIDE + k), load(block, _ROOT + k)
        value, by_z, by_alpha, by_beta = _slopes(load_part(z, i, size), law, side, root, found)
        store_part(out[0], i, size, value)
        store_part(out[1], i, size, by_z)
        store_part(out[2], i, size, by_alpha)
        store_part(out[3], i, size, by_beta)


@helper
def slopes_of_each(table: Doubles, points: Batch, size: int, out: Results) -> None:
    block = stack(_ROOM)
    rows, values = _coordinates(block), advance(block, _VALUE)
    for start in range(0, size, BLOCK):
        count = _begin(points, start, size, False, block)
        splines.paired_cubic_with_slopes(grid(table, SHORTCUT), rows, count, values)
        _write_slopes(points.z, start, size, block, out)


@helper
def slopes_of_one_law(table: Doubles, points: Batch, size: int, out: Results) -> None:
    """The grid is first reduced to three lines along z: the density, and its slopes in α and β."""
    block, lines, law = stack(_ROOM), stack(_THREE_LINES), (points.alpha[0], abs(points.beta[0]))
    splines.reduce_paired_with_slopes(grid(table, SHORTCUT), law, lines)
    places = (advance(block, _PLACE),)
    for start in range(0, size, BLOCK):
        count = _begin(points, start, size, False, block)
        splines.cubic_with_slopes(lines, places, count, advance(block, _VALUE))
        for k in range(0, count, GROUP):
            store(block, _BY_PLACE + k, load(block, _VALUE + BLOCK + k))
        for k in range(1, 3):
            splines.cubic(
                advance(lines, k * LINE), places, count, advance(block, _VALUE + k * BLOCK)
            )
        _write_slopes(points.z, start, size, block, out)


@inline
def _span(table: Doubles, block: Doubles, k: int) -> Doubles:
    """The two ends of the span of a point's cell of (α, β)."""
    spans, width = grid(table, layout.TAIL_SPANS), axis(grid(table, TAIL_SHORTCUT), 1)[CELLS]
    cell = block[_ALPHA_CELL + k] * width + block[_BETA_CELL + k]
    return advance(spans, int(spans[layout.OFFSET] + 2.0 * cell))


@helper
def _read_cells(table: Doubles, count: int, block: Doubles) -> None:
    values = advance(block, _VALUE)
    splines.cubic_cells(grid(table, TAIL_SHORTCUT), _coordinates(block), count, values)
    for k in range(count):
        span = _span(table, block, k)
        block[_FIRST + k], block[_LAST + k] = span[0], span[1]


@helper
def reduce_shortcut(table: Doubles, kind: int, alpha: float, beta: float, lines: Doubles) -> None:
    """Sum α and β out of the shortcut of this kind."""
    if kind == layout.DENSITY:
        splines.reduce_paired(grid(table, SHORTCUT), (alpha, abs(beta)), lines)
        return
    block, spans = stack(_ROOM), advance(lines, layout.SPANS_OF_LINES)
    for side in range(2):
        law = alpha, -beta if side else beta
        splines.reduce_cubic(grid(table, TAIL_SHORTCUT), law, advance(lines, side * LINE))
        block[_ALPHA], block[_BETA], block[_PLACE] = law[0], law[1], 0.0
        _read_cells(table, 1, block)
        spans[2 * side], spans[2 * side + 1] = block[_FIRST], block[_LAST]


@helper
def _read_tails(table: Doubles, points: Batch, start: int, size: int, block: Doubles) -> int:
    """As `_begin`, and then fill in each point's cell of the tail's shortcut, and its span."""
    count = _begin(points, start, size, True, block)
    if points.step:
        _read_cells(table, count, block)
        return count
    rows, spans = (
        (advance(block, _SIDE), advance(block, _PLACE)),
        advance(points.lines, layout.SPANS_OF_LINES),
    )
    splines.sided_cubic_cells(points.lines, rows, count, advance(block, _VALUE))
    for k in range(0, count, GROUP):
        on_left = load(block, _SIDE + k) < 0.0
        store(block, _FIRST + k, where(on_left, spans[2], spans[0]))
        store(block, _LAST + k, where(on_left, spans[3], spans[1]))
    return count


@inline
def _cubic(block: Doubles, k: int, t: Lanes) -> tuple[Lanes, Lanes]:
    """The mass at the places t within the points' cells, and its slope."""
    row = advance(block, _VALUE + k)
    a, b, c, d = load(row, 0), load(row, BLOCK), load(row, 2 * BLOCK), load(row, 3 * BLOCK)
    slope, bend = 0.5 * (c - a), (a - b) + (c - b)
    turn = multiply_add(b - c, 3.0, d - a) * t
    rise = multiply_add(multiply_add(turn, 1 / 6, 0.5 * bend), t, slope)
    mass = b + multiply_add(rise, t, bend * (1 / 6))
    return mass, multiply_add(multiply_add(turn, 0.5, bend), t, slope)


@inline
def _depth(block: Doubles, k: int, place: Lanes) -> Lanes:
    """How many cells a place lies within its span."""
    return lanes.minimum(place - load(block, _FIRST + k), load(block, _LAST + k) - place)


@helper
def tails(
    table: Doubles, kind: int, points: Batch, size: int, out: Doubles, shares: Doubles
) -> None:
    """Cdfs or their logs, and the charts' share of each."""
    block = stack(_ROOM)
    for start in range(0, size, BLOCK):
        for k in range(0, _read_tails(table, points, start, size, block), GROUP):
            within, on_left = load(block, _WITHIN + k), load(block, _SIDE + k) < 0.0
            mass, depth = (
                _cubic(block, k, within)[0],
                _depth(block, k, load(block, _CELL + k) + within),
            )
            usable, cdf = (depth > 0.0) & (mass > 0.0), where(on_left, mass, 1.0 - mass)
            if kind == layout.TAIL:  # on the right, with what the subtraction rounded away put back
                cdf = _log_or_nan(cdf) + where(on_left, 0.0, ((1.0 - cdf) - mass) / cdf)
            store_part(out, start + k, size, where(usable, cdf, math.nan))
            store_part(
                shares, start + k, size, where(usable, lanes.maximum(1.0 - depth / _RAMP, 0.0), 1.0)
            )


@helper
def starts(table: Doubles, points: Batch, size: int, out: Doubles) -> None:
    """Rough quantiles, at half their log odds. Their spline is of exp(asinh(z / 2))."""
    block = stack(_ROOM)
    for start in range(0, size, BLOCK):
        count = _begin(points, start, size, False, block)
        splines.cubic(
            grid(table, layout.STARTS), _coordinates(block), count, advance(block, _VALUE)
        )
        for k in range(0, count, GROUP):
            growth = load(block, _VALUE + k)
            z = load(block, _SIDE + k) * (growth - 1.0 / growth)
            store_part(out, start + k, size, where(growth > 0.0, z, math.nan))


@helper
def polish(table: Doubles, points: Batch, p: Doubles, size: int, out: Doubles) -> None:
    """Quantiles, from points that lie near them: the root of the cubic in each point's own cell.

    It is NaN where that root is in another cell, or where the charts have a share of the cdf.
    """
    block, along = stack(_ROOM), axis(grid(table, TAIL_SHORTCUT), 2)
    for start in range(0, size, BLOCK):
        count = _read_tails(table, points, start, size, block)
        for k in range(0, count, GROUP):
            level, t = load_part(p, start + k, size), load(block, _WITHIN + k)
            wanted = where(load(block, _SIDE + k) < 0.0, level, 1.0 - level)
            for _ in range(3):
                mass, slope = _cubic(block, k, t)
                step = (wanted - mass) / slope
                t += step
            place = load(block, _CELL + k) + t
            sound = (absolute(step) < 1e-7) & (absolute(t - 0.5) < 0.5 + _OVERHANG)
            store(
                block, _PLACE + k, where(sound & (_depth(block, k, place) > _RAMP), place, math.nan)
            )
        for k in range(0, count, GROUP):
            place = load(block, _PLACE + k)
            growth = lanes.exp(along[LOW] + place / (along[GAIN] - along[BEND] * place))
            store_part(out, start + k, size, 0.5 * load(block, _SIDE + k) * (growth - 1.0 / growth))
