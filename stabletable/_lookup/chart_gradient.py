"""The log density's derivatives from the charts, by the chain rule through `charts`' formula.

Beside α = 2 and |β| = 1 the log density is steep, but each of a chart's terms is smooth there.
"""

import math
import sys

from .._integral import contour
from .._integral.tangent import excess, tangent
from .._native.elementary import exp, log
from .._native.jit import helper, inline, wide
from .._native.memory import Doubles, advance, stack
from . import charts
from .charts import ALPHA, BETA, PEAK_CENTRE, PEAK_WIDTH, POINT, QUEUES_ROOM, SIDE, TREND
from .layout import BODY, DENSITY, Batch, chart_grids
from .shortcuts import Results
from .splines import BLOCK, quintic_with_slopes

# Rows of `work`. The splines and their slopes come first, and `_weigh` turns each slope into
# the log density's own derivative with respect to that coordinate.
_EDGE, _EDGE_BY_ALPHA, _EDGE_BY_PLACE = range(0, 3 * BLOCK, BLOCK)
_REST, _REST_BY_ALPHA, _REST_BY_BETA, _REST_BY_PLACE = range(3 * BLOCK, 7 * BLOCK, BLOCK)
_BY_TREND, _BY_WEIGHT = range(7 * BLOCK, 9 * BLOCK, BLOCK)
_VALUE, _BY_POINT, _BY_ALPHA, _BY_BETA, _ROOM = range(9 * BLOCK, 14 * BLOCK, BLOCK)

_LARGEST = sys.float_info.max  # a steeper slope is given as this
_SERIES_BELOW = 1e-4  # of a term that cancels in its closed form
_FLAT_TOP = 4e-3  # of both x and d log f / d log x: under it the peak chart's error would show
_BY_SEAM = 0.65, 0.77  # the α at which both charts are stretched furthest
_LEAST_LOG_DENSITY = -24.0  # at which the contour's integrals keep enough digits
_NEARLY_ONE = 1.0 - 1e-10  # of β: beyond it the contour's integrals cancel, and their ratio stays


@inline
def _finite(slope: float) -> float:
    return _LARGEST if slope > _LARGEST else (-_LARGEST if slope < -_LARGEST else slope)


@inline
def _times(factor: float, slope: float) -> float:
    """A product in which 0 wins over an overflow."""
    return 0.0 if (factor == 0.0) | (slope == 0.0) else _finite(factor * slope)


@wide
def _weigh(table: Doubles, chart: int, block: Doubles, count: int, work: Doubles) -> None:
    """The log of edge + weight·rest, and its derivatives with respect to each ingredient."""
    (edge, rest), (at_edge, at_rest) = chart_grids(table, chart, DENSITY), charts.coordinates(block)
    quintic_with_slopes(edge, at_edge, count, advance(work, _EDGE))
    quintic_with_slopes(rest, at_rest, count, advance(work, _REST))
    for k in range(count):
        weight, fall = block[charts.WEIGHT + k], exp(block[TREND + k] + work[_EDGE + k])
        total = charts.log_total(charts.CEILING - fall, weight, work[_REST + k])
        root = exp(-0.5 * total)  # 1 / total may overflow where its products do not
        by_rest = _times(_times(weight, root), root)
        work[_VALUE + k] = block[charts.ENVELOPE + k] + total
        work[_BY_TREND + k] = -_times(exp(charts.CEILING - fall - total), fall)
        work[_BY_WEIGHT + k] = _times(work[_REST + k] * root, root)
        work[_REST_BY_ALPHA + k] *= by_rest
        work[_REST_BY_BETA + k] *= by_rest
        work[_REST_BY_PLACE + k] *= by_rest


@inline
def _depth_and_slopes(z: float, alpha: float) -> tuple[float, float, float]:
    """The body's edge coordinate, and its derivatives in z and α."""
    tan, gap = tangent(alpha), excess(alpha)
    unit, lift = charts.edge_unit(alpha, tan[0]), max(gap, 0.0)
    depth, base = charts.edge_depth(z, alpha, tan)
    turn = -tan[0] - 0.5 * math.pi * gap * (1.0 + tan[0] * tan[0])
    lift_cubed = lift * lift * lift
    unit_slope = 16.0 / math.pi * lift_cubed * lift_cubed * lift
    unit_slope += -math.pi / 3.0 * gap if abs(gap) < _SERIES_BELOW else turn
    by_z, reduced = 1.0 / (unit * base), z / unit
    series = reduced * reduced * (2.0 / 3.0 * gap * reduced - 0.5)
    by_gap = series if abs(gap * reduced) < _SERIES_BELOW else (z * by_z - depth) / gap
    return depth, by_z, by_gap - reduced * by_z * unit_slope


@wide
def _body_slopes(block: Doubles, count: int, work: Doubles) -> None:
    for k in range(count):
        z, alpha, beta = block[POINT + k], block[ALPHA + k], block[BETA + k]
        depth, depth_by_z, depth_by_alpha = _depth_and_slopes(z, alpha)
        distance, by_trend, by_weight = log(1.0 + z), work[_BY_TREND + k], work[_BY_WEIGHT + k]
        steepness = alpha + (work[_EDGE_BY_PLACE + k] if depth < charts.EDGE_REACH else 0.0)
        by_distance = (
            (work[_REST_BY_PLACE + k] if distance < charts.BODY_REACH else 0.0) - alpha - 1.0
        )
        trend_by_alpha = depth + work[_EDGE_BY_ALPHA + k] + steepness * depth_by_alpha
        work[_BY_POINT + k] = by_distance / (1.0 + z) + _times(by_trend, steepness * depth_by_z)
        work[_BY_ALPHA + k] = (
            _times(by_trend, trend_by_alpha)
            - _times(by_weight, 1.0 + beta)
            + (work[_REST_BY_ALPHA + k] - distance)
        )
        work[_BY_BETA + k] = _times(by_weight, 2.0 - alpha) + work[_REST_BY_BETA + k]


@wide
def _peak_slopes(block: Doubles, count: int, work: Doubles) -> None:
    """At a fixed S1 abscissa."""
    for k in range(count):
        x, alpha, beta = max(block[POINT + k], 1e-300), block[ALPHA + k], block[BETA + k]
        tan = tangent(alpha)[0]
        square = 1.0 + beta * tan * beta * tan
        log_x, log_secant, by_trend = log(x), 0.5 * log(square), work[_BY_TREND + k]
        level = alpha * log_x - log_secant - PEAK_CENTRE
        small = exp(-abs(level))
        rising = (1.0 if level > 0.0 else small) / (1.0 + small)  # the slope of `above`
        above = max(level, 0.0) + log(1.0 + small)
        on_axis = abs(level) < PEAK_WIDTH * math.sinh(charts.PEAK_REACH)
        place_slope = 1.0 / math.sqrt(level * level + PEAK_WIDTH * PEAK_WIDTH) if on_axis else 0.0
        trend_by_level = work[_EDGE_BY_PLACE + k] * place_slope - (1.0 - rising) / (1.0 - alpha)
        by_level = work[_REST_BY_PLACE + k] * place_slope - (1.0 + 1.0 / alpha) * rising
        by_level += _times(by_trend, trend_by_level)
        by_skew = -(by_level + 1.0 / alpha) * beta * tan / square
        work[_VALUE + k] += log(1.0 + beta)
        work[_BY_POINT + k] = _finite(by_level * alpha / x)
        work[_BY_ALPHA + k] = (
            by_level * log_x
            + by_skew * beta * 0.5 * math.pi * (1.0 + tan * tan)
            + (above + log_secant + PEAK_CENTRE) / (alpha * alpha)
            + _times(by_trend, work[_EDGE_BY_ALPHA + k] + block[TREND + k] / (1.0 - alpha))
            + work[_REST_BY_ALPHA + k]
        )
        work[_BY_BETA + k] = (
            by_skew * tan + work[_REST_BY_BETA + k] + 1.0 / (1.0 + beta) - work[_BY_WEIGHT + k]
        )


@inline
def _move_zeta(work: Doubles, k: int, beta: float, tan: float, by_skew: float) -> None:
    """From slopes at a fixed S1 abscissa to slopes at a fixed S0 one."""
    work[_BY_ALPHA + k] += _times(by_skew, beta * 0.5 * math.pi * (1.0 + tan * tan))
    work[_BY_BETA + k] += _times(by_skew, tan)


@helper
def _mend_body(block: Doubles, count: int, work: Doubles) -> None:
    """Integrate where the chart is too coarse for slopes: on a light tail's front by the seam."""
    for k in range(count):
        alpha, beta = block[ALPHA + k], block[BETA + k]
        if alpha < _BY_SEAM[1] and beta < -0.85 and work[_VALUE + k] > _LEAST_LOG_DENSITY:
            tan = math.tan(0.5 * math.pi * alpha)
            x = -(block[POINT + k] + beta * tan)
            if 0.0 < x < 1.0:
                by_x, by_alpha, by_beta = contour.slopes(x, alpha, -beta)
                work[_BY_POINT + k], work[_BY_ALPHA + k] = -by_x, by_alpha
                work[_BY_BETA + k] = -by_beta
                _move_zeta(work, k, beta, tan, -by_x)


@helper
def _mend_peak(s1_below: float, block: Doubles, count: int, work: Doubles) -> None:
    """Integrate beside the peak by the seam, and on the flat top, since the chart has no x = 0."""
    for k in range(count):
        x, alpha, beta = block[POINT + k], block[ALPHA + k], block[BETA + k]
        flat, by_seam = _FLAT_TOP * (10.0 if alpha > 0.6 else 1.0), alpha > _BY_SEAM[0]
        on_top = (x < flat) & (abs(x * work[_BY_POINT + k]) < flat)
        if on_top | (by_seam & (beta < 0.3) & (x < (1.5 if beta < 0.0 else 0.3))):
            inside = min(max(beta, -_NEARLY_ONE), _NEARLY_ONE)
            by_x, by_alpha, by_beta = contour.slopes(x, alpha, inside)
            work[_BY_POINT + k] = 0.0 if (x == 0.0) & (beta == 0.0) else by_x
            if not on_top:
                work[_BY_ALPHA + k] = by_alpha
                work[_BY_BETA + k] = by_beta if inside == beta else work[_BY_BETA + k]
    for k in range(count):
        by_skew = 0.0 if block[ALPHA + k] < s1_below else work[_BY_POINT + k]
        _move_zeta(work, k, block[BETA + k], tangent(block[ALPHA + k])[0], by_skew)


@helper
def complete_gradients(table: Doubles, points: Batch, size: int, out: Results) -> bool:
    """Fill in the points whose slope in z is NaN, and say if all α and β were valid.

    A log density that is there already stays, so that it is the one that a lookup gives.
    """
    both, work = stack(QUEUES_ROOM), stack(_ROOM)
    i, valid = 0, True
    while i < size:
        i, counts, sound = charts.fill_queues(table, DENSITY, points, i, size, out[1], both)
        valid &= sound
        for chart in range(2):
            block, count = advance(both, chart * charts.QUEUE_ROOM), counts[chart]
            if not count:
                continue
            whole = charts.frame(chart, DENSITY, points.s1_below, block, count)
            _weigh(table, chart, block, whole, work)
            if chart == BODY:
                _body_slopes(block, whole, work)
                _mend_body(block, whole, work)
            else:
                _peak_slopes(block, whole, work)
                _mend_peak(points.s1_below, block, whole, work)
            for k in range(count):
                index, value = int(block[charts.INDEX + k]), work[_VALUE + k]
                known = 1.0 if value > -math.inf else math.nan
                out[0][index] = value if math.isnan(out[0][index]) else out[0][index]
                out[1][index] = known * _finite(work[_BY_POINT + k]) * block[SIDE + k]
                out[2][index] = known * _finite(work[_BY_ALPHA + k])
                out[3][index] = known * _finite(work[_BY_BETA + k]) * block[SIDE + k]
    return valid
