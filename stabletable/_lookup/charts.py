"""The two charts: coordinates in which a stable law's right half is smooth everywhere.

In both, the tabulated quantity is

    exp(envelope) · (exp(CEILING − exp(trend + edge)) + weight · rest)

where `edge` and `rest` are splines, and the chart gives the other terms. The first summand is
the law on the edge of the domain, where one tail is light. The weight vanishes on that edge,
so the sum keeps its relative accuracy however near the edge is. docs/format.md has the details.

Points wait in a queue for their chart and are done a block at a time, so that every phase is
a loop that vectorizes, however the hard points are scattered among the easy ones.
"""

import math

from .._integral.tangent import excess, plus_skew, tangent
from .._native.elementary import asinh, atan, exp, log, log1p
from .._native.jit import helper, inline, wide
from .._native.memory import SCAN, Doubles, advance, bits_above, lowest_bit, prefetch, stack
from . import layout
from .layout import BODY, DENSITY, MASS, PEAK, Batch, axis, chart_grids, covers
from .splines import BLOCK, GROUP, quintic, reduce_quintic, sided_quintic

SEAM = 0.7  # the peak chart serves below this α, the body chart from it on
CEILING = 4.0
# The coordinates stop where the splines have reached their limits to 1e-9.
BODY_REACH = 30.0
EDGE_REACH = 40.0
PEAK_REACH = 3.2
PEAK_CENTRE = -1.5
PEAK_WIDTH = 2.0

# The edge's coordinate, the rest's coordinate, then envelope, trend and weight.
Frame = tuple[float, float, float, float, float]

# A queue is stored row by row.
POINT, ALPHA, BETA, INDEX, _SHARE, _SKEW, SIDE = range(0, 7 * BLOCK, BLOCK)
EDGE_PLACE, REST_PLACE, ENVELOPE, TREND, WEIGHT = range(7 * BLOCK, 12 * BLOCK, BLOCK)
_EDGE, _REST, _VALUE, QUEUE_ROOM = range(12 * BLOCK, 16 * BLOCK, BLOCK)
QUEUES_ROOM = 2 * QUEUE_ROOM  # the body's queue, then the peak's
_FOUND_ROOM = BLOCK + SCAN
# The body chart's two halves differ at z = 0 by their errors. A straight line this far to
# either side joins them, so that the cdf never decreases.
BRIDGE = 1e-4


@inline
def edge_unit(alpha: float, tan: float) -> float:
    """The scale of z in the light tail: |α − 1|·|tan(πα/2)|, kept away from 0 at α = 2."""
    lift = max(alpha - 1.0, 0.0)
    lift *= lift
    lift *= lift
    return 2.0 / math.pi * lift * lift - excess(alpha) * tan


@inline
def edge_depth(z: float, alpha: float, tan: tuple[float, float]) -> tuple[float, float]:
    """How far z is into the light tail, log(base) / (α − 1), and that base."""
    ratio = z * (excess(alpha) / edge_unit(alpha, tan[0]))
    # For α < 1 the edge's support ends at ratio = −1, and what is left of it must be exact.
    near_end = ratio < -0.5
    base = max(-plus_skew(z, -1.0, tan) / tan[0], 0.0) if near_end else 1.0 + ratio
    lost = (ratio - (base - 1.0)) / base if abs(ratio) < 0.5 else 0.0
    return (log(base) + lost) / excess(alpha), base


@inline
def body_frame(z: float, alpha: float, beta: float, kind: int) -> Frame:
    """For z >= 0 in S0. The quantity is the density, or the mass beyond z."""
    depth = edge_depth(z, alpha, tangent(alpha))[0]
    distance = log(1.0 + z)
    envelope = -(alpha + 1.0 if kind == DENSITY else alpha) * distance
    weight = (1.0 + beta) * (2.0 - alpha)
    return min(depth, EDGE_REACH), min(distance, BODY_REACH), envelope, alpha * depth, weight


@inline
def peak_frame(x: float, skew: float, alpha: float, beta: float, kind: int) -> Frame:
    """For x >= 0 in S1, with skew = β·tan(πα/2).

    The quantity is the density divided by 1 + β, or the odds of (0, x) against (x, ∞).
    """
    log_secant = 0.5 * log(1.0 + skew * skew)
    level = alpha * log(x) - log_secant - PEAK_CENTRE
    corner = log(1.0 + exp(-abs(level)))
    above, below = max(level, 0.0) + corner, max(-level, 0.0) + corner
    if kind == DENSITY:
        envelope = -(1.0 + 1.0 / alpha) * above - (log_secant + PEAK_CENTRE) / alpha
    else:
        envelope = above - below / alpha
    place = min(max(asinh(min(max(level, -1e3), 1e3) / PEAK_WIDTH), -PEAK_REACH), PEAK_REACH)
    return place, place, envelope, below / (1.0 - alpha), 1.0 - beta


@helper
def reduce_charts(table: Doubles, kind: int, alpha: float, beta: float, lines: Doubles) -> None:
    """Sum α and β out of a chart's grids, unless they are too fine for lines."""
    edge, rest = chart_grids(table, PEAK if alpha < SEAM else BODY, kind)
    cells = max(axis(edge, 1)[layout.CELLS], axis(rest, 2)[layout.CELLS])
    lines[layout.HAS_CHART_LINES] = covers(table, alpha, beta) and cells <= layout.MOST_CELLS
    if lines[layout.HAS_CHART_LINES]:
        reduce_quintic(edge, (alpha,), advance(lines, layout.EDGE_LINE))
        for side in range(2):
            line = advance(lines, layout.REST_LINES + side * layout.LINE)
            reduce_quintic(rest, (alpha, -beta if side else beta), line)


@inline
def _put_frame(block: Doubles, k: int, terms: tuple[float, ...]) -> None:
    block[EDGE_PLACE + k], block[REST_PLACE + k] = terms[0], terms[1]
    block[ENVELOPE + k], block[TREND + k], block[WEIGHT + k] = terms[2], terms[3], terms[4]


@wide
def frame(chart: int, kind: int, s1_below: float, block: Doubles, count: int) -> int:
    """Put the points in the chart's parameterization, mirror them, and fill in their frames.

    Gives their count once they are padded to whole vectors, which cost less than a scalar.
    """
    whole = (count + GROUP - 1) // GROUP * GROUP
    for k in range(count, whole):
        block[POINT + k], block[ALPHA + k], block[BETA + k] = 1.0, block[ALPHA], 0.0
    if chart == PEAK:
        for k in range(whole):
            alpha, beta = block[ALPHA + k], block[BETA + k]
            tan = tangent(alpha)
            block[_SKEW + k] = beta * tan[0]
            block[POINT + k] = plus_skew(block[POINT + k], 0.0 if alpha < s1_below else beta, tan)
    for k in range(whole):
        side = -1.0 if block[POINT + k] < 0.0 else 1.0
        block[SIDE + k] = side
        block[POINT + k] *= side
        block[BETA + k] *= side
    for k in range(whole if chart == BODY else 0):
        _put_frame(block, k, body_frame(block[POINT + k], block[ALPHA + k], block[BETA + k], kind))
    for k in range(whole if chart == PEAK else 0):
        alpha, beta = block[ALPHA + k], block[BETA + k]
        _put_frame(block, k, peak_frame(block[POINT + k], block[_SKEW + k], alpha, beta, kind))
    return whole


@inline
def _peak_logcdf(log_odds: float, side: float, alpha: float, beta: float, tan: float) -> float:
    # The smaller of the masses on the two sides of ζ has to be right as it tends to 0.
    lesser = atan((1.0 - abs(beta)) * tan / (1.0 + abs(beta) * tan * tan)) / (math.pi * alpha)
    here, across = (lesser, 1.0 - lesser) if beta < 0.0 else (1.0 - lesser, lesser)
    corner = log1p(exp(-abs(log_odds)))
    log_beyond = log(here) - max(log_odds, 0.0) - corner
    log_share = min(log_odds, 0.0) - corner
    within = across + here * exp(log_share)
    log_within = log1p(-exp(log_beyond)) if within > 0.5 else log(within)
    return log_beyond if side < 0.0 else (log_within if across > 0.0 or within > 0.5 else log_share)


@inline
def log_total(log_edge: float, weight: float, rest: float) -> float:
    """The log of a chart's quantity over its envelope."""
    return log(exp(log_edge) + weight * rest) if weight > 0.0 else log_edge


@inline
def coordinates(block: Doubles) -> tuple[tuple[Doubles, ...], tuple[Doubles, ...]]:
    """Of the edge, and of the rest."""
    alpha, beta = advance(block, ALPHA), advance(block, BETA)
    return (alpha, advance(block, EDGE_PLACE)), (alpha, beta, advance(block, REST_PLACE))


@helper
def _read(table: Doubles, chart: int, kind: int, points: Batch, block: Doubles, count: int) -> None:
    """Fill in the two splines, from the lines of the points' one law if they have any."""
    (edge, rest), (at_edge, at_rest) = chart_grids(table, chart, kind), coordinates(block)
    if points.step or not points.lines[layout.HAS_CHART_LINES]:
        quintic(edge, at_edge, count, advance(block, _EDGE))
        quintic(rest, at_rest, count, advance(block, _REST))
    else:
        edge, rest = (
            advance(points.lines, layout.EDGE_LINE),
            advance(points.lines, layout.REST_LINES),
        )
        quintic(edge, (at_edge[1],), count, advance(block, _EDGE))
        sided_quintic(rest, (advance(block, SIDE), at_rest[2]), count, advance(block, _REST))


@wide
def _finish(chart: int, kind: int, block: Doubles, count: int) -> None:
    """Put the chart's terms together, and undo the mirroring."""
    for k in range(count):
        block[_EDGE + k] = CEILING - exp(block[TREND + k] + block[_EDGE + k])
    for k in range(count):
        total = log_total(block[_EDGE + k], block[WEIGHT + k], block[_REST + k])
        block[_VALUE + k] = block[ENVELOPE + k] + total
    if chart == BODY and kind != DENSITY:
        for k in range(count):
            log_beyond = block[_VALUE + k]
            block[_VALUE + k] = log_beyond if block[SIDE + k] < 0.0 else log1p(-exp(log_beyond))
    elif chart == PEAK and kind == DENSITY:
        for k in range(count):
            block[_VALUE + k] += log(1.0 + block[BETA + k])
    elif chart == PEAK:
        for k in range(count):
            alpha, beta = block[ALPHA + k], block[BETA + k]
            block[_VALUE + k] = _peak_logcdf(
                block[_VALUE + k], block[SIDE + k], alpha, beta, tangent(alpha)[0]
            )


@inline
def _enqueue(block: Doubles, k: int, index: int, point: tuple[float, ...], share: float) -> int:
    block[INDEX + k], block[_SHARE + k] = index, share
    block[POINT + k], block[ALPHA + k], block[BETA + k] = point
    return k + 1


@helper
def fill_queues(
    table: Doubles, kind: int, points: Batch, start: int, size: int, marks: Doubles, queues: Doubles
) -> tuple[int, tuple[int, int], bool]:
    """Queue the points from `start` on that a shortcut left, until a queue is full.

    `marks` are log densities, NaN if declined, or the charts' shares of cdfs. Gives the next
    point, the length of each chart's queue, and whether all α and β were valid.
    """
    body, peak = queues, advance(queues, QUEUE_ROOM)
    limit, found, count = math.inf if kind == DENSITY else 0.0, stack(_FOUND_ROOM), 0
    # All are found before any is read, so that they need not wait for memory one by one.
    while start < size and count < BLOCK:
        bits = bits_above(marks, start, size, limit)
        while bits:
            i = start + lowest_bit(bits)
            found[count], bits, count = i, bits & (bits - 1), count + 1
            prefetch(points.z, i)
            prefetch(points.alpha, i * points.step)
            prefetch(points.beta, i * points.step)
        start += SCAN
    in_body = in_peak = 0
    valid = True
    for k in range(count):
        i = int(found[k])
        if in_body >= BLOCK - (kind != DENSITY) or in_peak == BLOCK:
            return i, (in_body, in_peak), valid
        z, alpha, beta = points.z[i], points.alpha[i * points.step], points.beta[i * points.step]
        share = 1.0 if kind == DENSITY else marks[i]
        if not covers(table, alpha, beta):
            valid = False
        elif math.isnan(z):
            pass
        elif alpha < SEAM:
            in_peak = _enqueue(peak, in_peak, i, (z, alpha, beta), share)
        elif kind == DENSITY or abs(z) >= BRIDGE:
            in_body = _enqueue(body, in_body, i, (z, alpha, beta), share)
        else:
            in_body = _enqueue(body, in_body, i, (-BRIDGE, alpha, beta), 1.0)
            in_body = _enqueue(body, in_body, i, (BRIDGE, alpha, beta), 0.5 + 0.5 * z / BRIDGE)
    return start, (in_body, in_peak), valid


@helper
def complete(
    table: Doubles, kind: int, points: Batch, size: int, out: Doubles, shares: Doubles
) -> bool:
    """Add to `out` what a shortcut left to the charts, and say if all α and β were valid."""
    queues, marks = stack(QUEUES_ROOM), out if kind == DENSITY else shares
    i, valid = 0, True
    while i < size:
        i, counts, sound = fill_queues(table, kind, points, i, size, marks, queues)
        valid &= sound
        for chart in range(2):
            block, count = advance(queues, chart * QUEUE_ROOM), counts[chart]
            if not count:
                continue
            whole = frame(chart, kind, points.s1_below, block, count)
            _read(table, chart, kind, points, block, whole)
            _finish(chart, kind, block, whole)
            for k in range(count):
                index, share, value = int(block[INDEX + k]), block[_SHARE + k], block[_VALUE + k]
                if kind == MASS:
                    value = math.exp(value)
                    value = out[index] + share * (value - out[index]) if share < 1.0 else value
                elif share < 1.0:
                    value = out[index] + math.log1p(share * math.expm1(value - out[index]))
                out[index] = value
    return valid
