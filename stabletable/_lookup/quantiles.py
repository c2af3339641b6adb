"""Quantiles of the standard law, by Newton's method within a bracket, a block at a time.

The unknown is t, with the abscissa 2·unit·sinh t, and the equation is in the level
log(−log cdf). That is nearly straight in t in a heavy upper tail, and tame in a light lower one.
"""

import math
import sys

import numpy as np

from .._integral.tangent import plus_skew, tangent
from .._native.elementary import exp, log
from .._native.jit import helper, inline, jit
from .._native.memory import Doubles, advance, doubles, stack
from .charts import SEAM
from .entries import LINES_ROOM, lines_of, look_up
from .layout import DENSITY, STARTS, TAIL, Route
from .queues import Lines
from .shortcut import log_each
from .splines import BLOCK, cubic_with_slopes

BATCH = 504  # points solved together; no power of 2, or the rows would collide in the cache
# The rows of a batch. The caller fills in the first three, and the first ten are its state.
P, ALPHA, BETA, _INDEX, _LOG_P, _T, _LOW, _HIGH, _LAST_STEP, _SLOPE = range(0, 10 * BATCH, BATCH)
_X, _COSH, _LOG_CDF, _LOG_PDF, _DONE, ROOM = range(10 * BATCH, 16 * BATCH, BATCH)

# Under this α the peak is solved in S1 and in a tiny unit, since a quantile can be 1e-27 from ζ.
SPIKY, LOG_FINEST = 0.5, -70.0
_LOG_LARGEST, _OVERFLOW = math.log(sys.float_info.max), (1 - 1e-9) * sys.float_info.max
_SETTLED = 1e-7  # of the level's error, which one more step takes to about 1e-13
_MOST_STEPS = 200
# A guide is a cubic spline of t over these levels, for many points of one law.
GUIDE_LOW, GUIDE_GAIN, GUIDE_CELLS = -20.0, 48.0, 1272
NO_GUIDE = np.empty(0)
_TWO_ROWS = 2 * BLOCK


@inline
def _log_unit(alpha: float) -> float:
    return LOG_FINEST if alpha < SPIKY else 0.0


@helper
def _rough_place(p: float, alpha: float, beta: float) -> float:
    """t from the tail's power law or, for a small α, from |x|^−α being nearly exponential."""
    if alpha >= SPIKY:
        side, tail = (-1.0, p) if p < 0.5 else (1.0, 1.0 - p)
        return side * max(math.log(0.3 * (1.0 + side * beta) * (2.0 - alpha) / tail) / alpha, 0.0)
    skew = beta * math.tan(0.5 * math.pi * alpha)
    left = max(0.5 - math.atan(skew) / (math.pi * alpha), 0.0)
    log_within = math.log((p - left) / (1.0 - left)) if p > left else math.log1p(-p / left)
    place = (0.5 * math.log1p(skew * skew) - math.log(-log_within)) / alpha - LOG_FINEST
    return math.copysign(max(place, 0.0), p - left)


@helper
def guess(table: Doubles, s1: bool, rows: Doubles, count: int) -> None:
    """Start from the table's grid of exp(t) over half the log odds, or else from a formula."""
    for k in range(count):
        rows[_LOG_P + k] = log(rows[P + k])
        rows[_X + k] = 0.5 * (rows[_LOG_P + k] - log(1.0 - rows[P + k]))
    points = advance(rows, _X), advance(rows, ALPHA), advance(rows, BETA)
    log_each(table, STARTS, points, count, advance(rows, _T))
    for k in range(count):
        t, alpha, beta = rows[_T + k], rows[ALPHA + k], rows[BETA + k]
        t = _rough_place(rows[P + k], alpha, beta) if math.isnan(t) else (-t if beta < 0.0 else t)
        if s1 and SPIKY <= alpha < SEAM:
            t = math.asinh(math.sinh(t) + 0.5 * beta * math.tan(0.5 * math.pi * alpha))
        rows[_T + k] = t


@helper
def _follow(guide: Doubles, rows: Doubles, count: int) -> None:
    """Start from a guide, and take the first slope from it too."""
    for k in range(count):
        rows[_LOG_P + k] = log(rows[P + k])
    for k in range(count):
        place = (log(-rows[_LOG_P + k]) - GUIDE_LOW) * GUIDE_GAIN
        rows[_X + k] = min(max(place, 0.0), GUIDE_CELLS)
    along, block = (GUIDE_LOW, GUIDE_GAIN, 0.0, GUIDE_CELLS, 1), stack(_TWO_ROWS)
    for start in range(0, count, BLOCK):
        places, size = advance(rows, _X + start), min(BLOCK, count - start)
        cubic_with_slopes(guide, (along,), places, size, block)
        for k in range(size):
            rows[_T + start + k], rows[_SLOPE + start + k] = block[k], GUIDE_GAIN * block[BLOCK + k]


@helper
def _place(rows: Doubles, count: int) -> None:
    """The abscissae, and their slopes in t."""
    for k in range(count):
        t, log_unit = rows[_T + k], _log_unit(rows[ALPHA + k])
        outer = exp(abs(t) + log_unit)
        inner = (math.exp(2.0 * LOG_FINEST) if log_unit else 1.0) / outer
        rows[_X + k], rows[_COSH + k] = math.copysign(outer - inner, t), outer + inner


@helper
def _measure_slopes(rows: Doubles, count: int) -> None:
    for k in range(count):
        log_cdf = rows[_LOG_CDF + k]
        rows[_SLOPE + k] = log_cdf * exp(log_cdf - rows[_LOG_PDF + k]) / rows[_COSH + k]


@helper
def _step(rows: Doubles, count: int, fresh: bool, reach: float) -> None:
    """Newton's step where it can be trusted, or else up to `reach` towards the bracket's middle.

    The slopes are `fresh`, or from before the last step.
    """
    for k in range(count):
        rows[_DONE + k] = log(rows[_LOG_CDF + k] / rows[_LOG_P + k])
    for k in range(count):
        t, x, miss = rows[_T + k], rows[_X + k], rows[_DONE + k]
        step, lag = -miss * rows[_SLOPE + k], 0.0 if fresh else rows[_LAST_STEP + k]
        below = rows[_LOG_CDF + k] < rows[_LOG_P + k]
        low, high = (t if below else rows[_LOW + k]), (rows[_HIGH + k] if below else t)
        tolerance = 4e-16 * max(1.0, abs(t))
        settled = (abs(miss) < _SETTLED) & (abs(step) < 1e3 * _SETTLED) & (abs(miss) * lag < 1e-12)
        closed = (
            (high - low < 4.0 * tolerance) | (abs(miss) < 1e-14) | math.isnan(rows[_LOG_CDF + k])
        )
        inside = (t + step >= low) & (t + step <= high)
        trusted = inside & (abs(step) < 0.8 * rows[_LAST_STEP + k]) & (abs(step) > tolerance)
        halving = 0.5 * (low + high) - t
        rows[_X + k] = x + step * (rows[_COSH + k] + 0.5 * step * x) if settled else x
        rows[_DONE + k] = 1.0 if settled | closed else 0.0
        rows[_T + k] = t + (step if trusted else min(max(halving, -reach), reach))
        rows[_LAST_STEP + k] = abs(step if trusted else halving) + 1e3 * tolerance
        rows[_LOW + k], rows[_HIGH + k] = low, high


@helper
def _unusual(rows: Doubles, k: int, s1: bool) -> float:
    """The answer at an end of the support, at a symmetric law's centre, or away from S0's scale."""
    p, alpha, beta, x = rows[P + k], rows[ALPHA + k], rows[BETA + k], rows[_X + k]
    in_s1 = alpha < (SEAM if s1 else SPIKY)
    if math.isnan(rows[_LOG_CDF + k]) or not 0.0 <= p <= 1.0:
        return math.nan
    if p == 0.5 and (beta == 0.0 or alpha == 2.0):
        return 0.0
    if p == 0.0 or p == 1.0:
        if alpha >= 1.0 or beta != 1.0 - 2.0 * p:
            return math.copysign(math.inf, p - 0.5)
        x, in_s1 = 0.0, True
    if abs(x) > _OVERFLOW:
        return math.copysign(math.inf, x)
    return plus_skew(x, -beta, tangent(alpha)) if in_s1 and not (s1 and alpha < SEAM) else x


@helper
def solve(
    table: Doubles,
    s1: bool,
    guided: bool,
    rows: Doubles,
    count: int,
    tail_lines: Lines | None,
    density_lines: Lines | None,
    out: Doubles,
) -> bool:
    """From a start, the standard abscissae (see `standard`), and whether α and β were valid."""
    route, valid, reach = Route(True, SEAM if s1 else SPIKY), True, 0.5
    points = advance(rows, _X), advance(rows, ALPHA), advance(rows, BETA)
    for k in range(count):
        end, inner = _LOG_LARGEST - _log_unit(rows[ALPHA + k]) - 1e-12, 0.0 < rows[P + k] < 1.0
        end = end if inner else 0.0  # nothing is left to solve
        t = 0.0 if math.isnan(rows[_T + k]) else min(max(rows[_T + k], -end), end)
        rows[_INDEX + k], rows[_T + k], rows[_LAST_STEP + k] = k, t, math.inf
        rows[_LOW + k], rows[_HIGH + k] = -end, end
    for steps in range(_MOST_STEPS):
        _place(rows, count)
        valid &= look_up(table, TAIL, route, points, count, tail_lines, advance(rows, _LOG_CDF))
        fresh = guided or steps != 1  # from a good start, the first slope serves two steps
        if fresh and (steps or not guided):
            look_up(table, DENSITY, route, points, count, density_lines, advance(rows, _LOG_PDF))
            _measure_slopes(rows, count)
        _step(rows, count, fresh, reach)
        left, reach = 0, 2.0 * reach
        for k in range(count):
            if rows[_DONE + k] or steps == _MOST_STEPS - 1:
                p, x = rows[P + k], rows[_X + k]
                usual = (rows[ALPHA + k] >= SPIKY) & (p != 0.5) & (abs(x) < 1e300)
                usual &= (p > 0.0) & (p < 1.0) & (rows[_LOG_CDF + k] <= 0.0)
                out[int(rows[_INDEX + k])] = x if usual else _unusual(rows, k, s1)
            else:
                for row in range(P, _X, BATCH):
                    rows[row + left] = rows[row + k]
                left += 1
        count = left
        if not count:
            break
    return valid


@jit
def invert(
    data: np.ndarray,
    s1: bool,
    guide: np.ndarray,
    p: np.ndarray,
    alpha: np.ndarray,
    beta: np.ndarray,
    out: np.ndarray,
) -> bool:
    """As `entries.lookup`, for probabilities. `guide` is empty, or its spline's coefficients."""
    table, rows, valid = doubles(data), stack(ROOM), True
    if not p.size:
        return True
    step = int(alpha.size == p.size)
    tail_lines = lines_of(table, TAIL, not step, alpha[0], beta[0], stack(LINES_ROOM))
    density_lines = lines_of(table, DENSITY, not step, alpha[0], beta[0], stack(LINES_ROOM))
    for start in range(0, p.size, BATCH):
        count = min(BATCH, p.size - start)
        for k in range(count):
            i = np.uintp(start + k)
            rows[P + k] = p[i]
            rows[ALPHA + k], rows[BETA + k] = (alpha[i], beta[i]) if step else (alpha[0], beta[0])
        if guide.size:
            _follow(doubles(guide), rows, count)
        else:
            guess(table, s1, rows, count)
        results = advance(doubles(out), start)
        valid &= solve(table, s1, guide.size > 0, rows, count, tail_lines, density_lines, results)
    return valid
