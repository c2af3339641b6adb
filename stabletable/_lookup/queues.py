"""The log density and the log cdf anywhere in the domain, from the charts.

Points wait in a queue for their chart and are done a block at a time, so that every phase is
a loop that vectorizes, however the hard points are scattered among the easy ones.
"""

import math

from .._integral.tangent import plus_skew, tangent
from .._native.elementary import atan, exp, log, log1p
from .._native.jit import helper, inline
from .._native.memory import Doubles, advance, stack
from .charts import SEAM
from .layout import ALPHA_HIGH, ALPHA_LOW, BETA_LIMIT, BODY, DENSITY, PEAK
from .parts import (
    ALPHA,
    BETA,
    ENVELOPE,
    LINES_ROOM,
    LOG_EDGE,
    PARTS_ROOM,
    POINT,
    REST_VALUE,
    SIDE,
    SKEW,
    WEIGHT,
    fill_parts,
    reduce_to_lines,
)
from .splines import BLOCK, GROUP

_INDEX, _SHARE, _VALUE = range(PARTS_ROOM, PARTS_ROOM + 3 * BLOCK, BLOCK)
_QUEUE_ROOM = PARTS_ROOM + 3 * BLOCK
_ROOM = 2 * _QUEUE_ROOM
# The body chart's two halves differ at z = 0 by their errors. A straight line this far to
# either side joins them, so that the cdf never decreases.
BRIDGE = 1e-4


@helper
def _fold(chart: int, s1: bool, block: Doubles, count: int) -> None:
    """Put the points in the chart's parameterization, and mirror those on the left half."""
    if chart == PEAK:
        for k in range(count):
            tan = tangent(block[ALPHA + k])
            block[SKEW + k] = block[BETA + k] * tan[0]
            block[POINT + k] = plus_skew(block[POINT + k], 0.0 if s1 else block[BETA + k], tan)
    for k in range(count):
        side = -1.0 if block[POINT + k] < 0.0 else 1.0
        block[SIDE + k] = side
        block[POINT + k] *= side
        block[BETA + k] *= side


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


@helper
def _finish(chart: int, kind: int, block: Doubles, count: int) -> None:
    """Put the chart's terms together, and undo the mirroring."""
    for k in range(count):
        weight = block[WEIGHT + k]
        total = log(exp(block[LOG_EDGE + k]) + weight * block[REST_VALUE + k])
        block[_VALUE + k] = block[ENVELOPE + k] + (total if weight > 0.0 else block[LOG_EDGE + k])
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


@helper
def _serve(
    table: Doubles,
    chart: int,
    kind: int,
    s1: bool,
    block: Doubles,
    count: int,
    lines: tuple[bool, Doubles],
    out: Doubles,
) -> None:
    """Look up a queue's points and put each where it came from."""
    whole = (count + GROUP - 1) // GROUP * GROUP  # a full vector costs less than a scalar
    for k in range(count, whole):
        block[POINT + k], block[ALPHA + k], block[BETA + k] = 1.0, block[ALPHA], 0.0
    _fold(chart, s1, block, whole)
    fill_parts(table, chart, kind, block, whole, lines)
    _finish(chart, kind, block, whole)
    for k in range(count):
        index, share, value = int(block[_INDEX + k]), block[_SHARE + k], block[_VALUE + k]
        if share < 1.0:
            value = math.log((1.0 - share) * math.exp(out[index]) + share * math.exp(value))
        out[index] = value


@inline
def _any_nan(values: Doubles) -> bool:
    found = False
    for k in range(GROUP):
        found |= math.isnan(values[k])
    return found


@inline
def _enqueue(block: Doubles, k: int, index: int, point: tuple[float, ...], share: float) -> int:
    block[_INDEX + k], block[_SHARE + k] = index, share
    block[POINT + k], block[ALPHA + k], block[BETA + k] = point
    return k + 1


@helper
def complete(
    table: Doubles,
    kind: int,
    s1: bool,
    points: tuple[Doubles, Doubles, Doubles],
    step: int,
    size: int,
    out: Doubles,
) -> bool:
    """Replace each NaN in `out` by the log density or the log cdf; say if all α and β were valid.

    `points` are the abscissae, α and β; `step` is 0 if one (α, β) serves all, and otherwise 1.
    With `s1`, abscissae for the peak chart are in S1, which loses nothing beside ζ.
    """
    body = stack(_ROOM)
    peak = advance(body, _QUEUE_ROOM)
    alpha_low, alpha_high, beta_limit = table[ALPHA_LOW], table[ALPHA_HIGH], table[BETA_LIMIT]
    room, reduced = stack(LINES_ROOM), False
    if not step and size > BLOCK and alpha_low <= points[1][0] <= alpha_high:
        chart = PEAK if points[1][0] < SEAM else BODY
        reduced = reduce_to_lines(table, chart, kind, points[1][0], points[2][0], body, room)
    lines = reduced, room
    i, valid = 0, True
    while i < size:
        in_body = in_peak = 0
        while i < size and in_body < BLOCK - (kind != DENSITY) and in_peak < BLOCK:
            if i % GROUP == 0 and i + GROUP <= size and not _any_nan(advance(out, i)):
                i += GROUP
                continue
            if math.isnan(out[i]):
                z, alpha, beta = points[0][i], points[1][i * step], points[2][i * step]
                if not (alpha_low <= alpha <= alpha_high and abs(beta) <= beta_limit):
                    valid = False
                elif math.isnan(z):
                    pass
                elif alpha < SEAM:
                    in_peak = _enqueue(peak, in_peak, i, (z, alpha, beta), 1.0)
                elif kind == DENSITY or abs(z) >= BRIDGE:
                    in_body = _enqueue(body, in_body, i, (z, alpha, beta), 1.0)
                else:
                    in_body = _enqueue(body, in_body, i, (-BRIDGE, alpha, beta), 1.0)
                    share = 0.5 + 0.5 * z / BRIDGE
                    in_body = _enqueue(body, in_body, i, (BRIDGE, alpha, beta), share)
            i += 1
        for chart in range(2):
            queue, count = (body, in_body) if chart == BODY else (peak, in_peak)
            if count:
                _serve(table, chart, kind, s1, queue, count, lines, out)
    return valid
