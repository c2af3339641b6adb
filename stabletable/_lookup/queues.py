"""The log density and the log cdf anywhere in the domain, from the charts.

Points wait in a queue for their chart and are done a block at a time, so that every phase is
a loop that vectorizes, however the hard points are scattered among the easy ones.
"""

import math
from typing import NamedTuple

from .._integral.tangent import plus_skew, tangent
from .._native.elementary import atan, exp, log, log1p
from .._native.jit import helper, inline
from .._native.memory import SCAN, Doubles, advance, first_above, stack
from .charts import SEAM
from .layout import BODY, DENSITY, MASS, PEAK, Points, covers
from .parts import (
    ALPHA,
    BETA,
    ENVELOPE,
    LOG_EDGE,
    PARTS_ROOM,
    POINT,
    REST_VALUE,
    SIDE,
    SKEW,
    WEIGHT,
    fill_parts,
    read_grids,
    read_lines,
)
from .splines import BLOCK, GROUP

INDEX, _SHARE, VALUE, QUEUE_ROOM = range(PARTS_ROOM, PARTS_ROOM + 4 * BLOCK, BLOCK)
QUEUES_ROOM = 2 * QUEUE_ROOM  # the body's queue, then the peak's
# The body chart's two halves differ at z = 0 by their errors. A straight line this far to
# either side joins them, so that the cdf never decreases.
BRIDGE = 1e-4


class Lines(NamedTuple):
    """The grids of one kind, with α and β summed out."""

    one_law: bool  # if not, each point has its own (α, β), and there are no lines
    shortcut: Doubles
    has_charts: bool
    charts: Doubles


@helper
def fold(chart: int, s1_below: float, block: Doubles, count: int) -> int:
    """Put the points in the chart's parameterization, and mirror those on the left half.

    Gives their count once they are padded to whole vectors, which cost less than a scalar.
    """
    whole = (count + GROUP - 1) // GROUP * GROUP
    for k in range(count, whole):
        block[POINT + k], block[ALPHA + k], block[BETA + k] = 1.0, block[ALPHA], 0.0
    if chart == PEAK:
        for k in range(whole):
            alpha, beta = block[ALPHA + k], block[BETA + k]
            tan = tangent(alpha)
            block[SKEW + k] = beta * tan[0]
            block[POINT + k] = plus_skew(block[POINT + k], 0.0 if alpha < s1_below else beta, tan)
    for k in range(whole):
        side = -1.0 if block[POINT + k] < 0.0 else 1.0
        block[SIDE + k] = side
        block[POINT + k] *= side
        block[BETA + k] *= side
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


@helper
def _finish(chart: int, kind: int, block: Doubles, count: int) -> None:
    """Put the chart's terms together, and undo the mirroring."""
    for k in range(count):
        total = log_total(block[LOG_EDGE + k], block[WEIGHT + k], block[REST_VALUE + k])
        block[VALUE + k] = block[ENVELOPE + k] + total
    if chart == BODY and kind != DENSITY:
        for k in range(count):
            log_beyond = block[VALUE + k]
            block[VALUE + k] = log_beyond if block[SIDE + k] < 0.0 else log1p(-exp(log_beyond))
    elif chart == PEAK and kind == DENSITY:
        for k in range(count):
            block[VALUE + k] += log(1.0 + block[BETA + k])
    elif chart == PEAK:
        for k in range(count):
            alpha, beta = block[ALPHA + k], block[BETA + k]
            block[VALUE + k] = _peak_logcdf(
                block[VALUE + k], block[SIDE + k], alpha, beta, tangent(alpha)[0]
            )


@inline
def _enqueue(block: Doubles, k: int, index: int, point: tuple[float, ...], share: float) -> int:
    block[INDEX + k], block[_SHARE + k] = index, share
    block[POINT + k], block[ALPHA + k], block[BETA + k] = point
    return k + 1


@helper
def fill_queues(
    table: Doubles,
    kind: int,
    points: Points,
    step: int,
    i: int,
    size: int,
    marks: Doubles,
    queues: Doubles,
) -> tuple[int, tuple[int, int], bool]:
    """Queue the points from `i` on that a shortcut left, until a queue is full.

    `marks` are log densities, NaN if declined, or the charts' shares of cdfs. Gives the next
    point, the length of each chart's queue, and whether all α and β were valid.
    """
    body, peak = queues, advance(queues, QUEUE_ROOM)
    limit = math.inf if kind == DENSITY else 0.0
    in_body = in_peak = 0
    valid = True
    while i < size and in_body < BLOCK - (kind != DENSITY) and in_peak < BLOCK:
        if marks[i] <= limit:
            i += first_above(advance(marks, i), limit) if i + SCAN <= size else 1
            continue
        z, alpha, beta = points[0][i], points[1][i * step], points[2][i * step]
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
        i += 1
    return i, (in_body, in_peak), valid


@helper
def complete(
    table: Doubles,
    kind: int,
    s1_below: float,
    points: Points,
    step: int,
    size: int,
    lines: Lines | None,
    shares: Doubles,
    out: Doubles,
) -> bool:
    """Add to `out` what a shortcut left to the charts, and say if all α and β were valid."""
    queues, marks = stack(QUEUES_ROOM), out if kind == DENSITY else shares
    i, valid = 0, True
    while i < size:
        i, counts, sound = fill_queues(table, kind, points, step, i, size, marks, queues)
        valid &= sound
        for chart in range(2):
            block, count, served = advance(queues, chart * QUEUE_ROOM), counts[chart], False
            if not count:
                continue
            whole = fold(chart, s1_below, block, count)
            fill_parts(table, chart, kind, block, whole)
            if lines is not None:  # noqa: SIM102 (numba prunes only the plain test)
                if lines.has_charts:
                    read_lines(table, chart, kind, block, whole, lines.charts)
                    served = True
            if not served:
                read_grids(table, chart, kind, block, whole)
            _finish(chart, kind, block, whole)
            for k in range(count):
                index, share, value = int(block[INDEX + k]), block[_SHARE + k], block[VALUE + k]
                if kind == MASS:
                    value = math.exp(value)
                    value = out[index] + share * (value - out[index]) if share < 1.0 else value
                elif share < 1.0:
                    value = out[index] + math.log1p(share * math.expm1(value - out[index]))
                out[index] = value
    return valid
