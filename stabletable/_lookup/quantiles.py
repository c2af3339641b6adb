"""Quantiles of the standard law, by Newton's method within a bracket, a block at a time.

Most are roots of one cubic of the cdf's shortcut, and need no such search. For the others
the unknown is t, with the abscissa 2·unit·sinh t, and the equation is in the level
log(−log cdf). That is nearly straight in t in a heavy upper tail, and tame in a light lower one.
"""

import math
import sys

import numpy as np

from .._integral.tangent import plus_skew, tangent
from .._native.elementary import exp, log
from .._native.jit import helper, inline, jit, wide
from .._native.memory import Doubles, advance, doubles, stack
from . import shortcuts
from .charts import SEAM
from .entries import fill_values, reduce_to_lines
from .layout import DENSITY, LINES_ROOM, TAIL, Batch
from .splines import BLOCK, cubic_with_slopes

BATCH = 504  # points solved together; no power of 2, or the rows would collide in the cache
# The rows of a batch. The caller fills in the first three, and the first ten are its state.
P, ALPHA, BETA, _INDEX, _LOG_P, _T, _LOW, _HIGH, _LAST_STEP, _SLOPE = range(0, 10 * BATCH, BATCH)
_X, _COSH, _LOG_CDF, _LOG_PDF, _DONE, _ANSWER, ROOM = range(10 * BATCH, 17 * BATCH, BATCH)

# Under this α the peak is solved in S1 and in a tiny unit, since a quantile can be 1e-27 from ζ.
SPIKY, LOG_FINEST = 0.5, -70.0
_LOG_LARGEST, _OVERFLOW = math.log(sys.float_info.max), (1 - 1e-9) * sys.float_info.max
_SETTLED = 1e-7  # of the level's error, which one more step takes to about 1e-13
_MOST_STEPS = 200
# A guide is a cubic spline of t over these levels, for many points of one law.
GUIDE_AXIS = -20.0, 6.5, 1272  # low, high and cells
NO_GUIDE = np.empty(0)
_TWO_ROWS, _TWO_LINES = 2 * BLOCK, 2 * LINES_ROOM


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


@inline
def _points(rows: Doubles, row: int, step: int, lines: Doubles, s1: bool) -> Batch:
    alpha, beta = advance(rows, ALPHA), advance(rows, BETA)
    return Batch(advance(rows, row), alpha, beta, step, lines, True, SEAM if s1 else SPIKY)


@wide
def _guess(table: Doubles, rows: Doubles, count: int) -> None:
    """Start from the table's grid of quantiles in S0, where it has them."""
    for k in range(count):
        rows[_T + k] = 0.5 * log(rows[P + k] / (1.0 - rows[P + k]))
    shortcuts.starts(table, _points(rows, _T, 1, rows, False), count, advance(rows, _X))


@wide
def _follow(guide: Doubles, rows: Doubles, count: int) -> None:
    """Start from a guide, and take the first slope from it too."""
    for k in range(count):
        rows[_X + k] = -log(rows[P + k])
    for k in range(count):
        rows[_X + k] = min(max(log(rows[_X + k]), GUIDE_AXIS[0]), GUIDE_AXIS[1])
    block = stack(_TWO_ROWS)
    for start in range(0, count, BLOCK):
        size = min(BLOCK, count - start)
        cubic_with_slopes(guide, (advance(rows, _X + start),), size, block)
        for k in range(size):
            rows[_T + start + k], rows[_SLOPE + start + k] = block[k], block[BLOCK + k]
    _place(rows, count)


@wide
def _place(rows: Doubles, count: int) -> None:
    """The abscissae, and their slopes in t."""
    for k in range(count):
        t, log_unit = rows[_T + k], _log_unit(rows[ALPHA + k])
        outer = exp(abs(t) + log_unit)
        inner = (math.exp(2.0 * LOG_FINEST) if log_unit else 1.0) / outer
        rows[_X + k], rows[_COSH + k] = math.copysign(outer - inner, t), outer + inner


@wide
def _measure_slopes(rows: Doubles, count: int) -> None:
    for k in range(count):
        log_cdf = rows[_LOG_CDF + k]
        rows[_SLOPE + k] = log_cdf * exp(log_cdf - rows[_LOG_PDF + k]) / rows[_COSH + k]


@wide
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
def _unanswered(s1: bool, guided: bool, rows: Doubles, count: int) -> int:
    """Move the points that have no answer yet to the front, each with a start and a bracket."""
    left = 0
    for k in range(count):
        p, alpha, beta = rows[P + k], rows[ALPHA + k], rows[BETA + k]
        if alpha >= (SEAM if s1 else SPIKY) and not math.isnan(rows[_ANSWER + k]):
            continue
        t = rows[_T + k]
        if not guided:
            t = math.asinh(0.5 * rows[_X + k])
            t = _rough_place(p, alpha, beta) if math.isnan(t) else t
            if s1 and SPIKY <= alpha < SEAM:
                t = math.asinh(math.sinh(t) + 0.5 * beta * math.tan(0.5 * math.pi * alpha))
        end = _LOG_LARGEST - _log_unit(alpha) - 1e-12 if 0.0 < p < 1.0 else 0.0  # 0: none to solve
        row = advance(rows, left)
        row[P], row[ALPHA], row[BETA], row[_SLOPE] = p, alpha, beta, rows[_SLOPE + k]
        row[_T] = 0.0 if math.isnan(t) else min(max(t, -end), end)
        row[_INDEX], row[_LAST_STEP], row[_LOW], row[_HIGH] = k, math.inf, -end, end
        left += 1
    for k in range(left):
        rows[_LOG_P + k] = log(rows[P + k])
    return left


@helper
def _solve(
    table: Doubles, s1: bool, guided: bool, rows: Doubles, count: int, step: int, lines: Doubles
) -> bool:
    """From starts, fill in the answers, and say whether α and β were valid.

    If `step` is 0, `lines` has those of the one law's tail, and then those of its density.
    """
    out, valid, reach = advance(rows, _ANSWER), True, 0.5
    tails = _points(rows, _X, step, lines, s1)
    densities = _points(rows, _X, step, advance(lines, LINES_ROOM), s1)
    shortcuts.polish(table, tails, rows, count, out)
    count, shares = _unanswered(s1, guided, rows, count), advance(rows, _DONE)
    for steps in range(_MOST_STEPS):
        if not count:
            break
        _place(rows, count)
        valid &= fill_values(table, TAIL, tails, count, advance(rows, _LOG_CDF), shares)
        fresh = guided or steps != 1  # from a good start, the first slope serves two steps
        if fresh and (steps or not guided):
            fill_values(table, DENSITY, densities, count, advance(rows, _LOG_PDF), shares)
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
    return valid


@inline
def solve_each(table: Doubles, rows: Doubles, count: int) -> Doubles:
    """The quantiles in S0, for the first three rows of a batch."""
    _guess(table, rows, count)
    _solve(table, False, False, rows, count, 1, rows)
    return advance(rows, _ANSWER)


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
    """As `entries.look_up_into`, for probabilities. `guide` is empty, or a line."""
    table, rows, valid = doubles(data), stack(ROOM), True
    if not p.size:
        return True
    step, lines = int(alpha.size == p.size), stack(_TWO_LINES)
    for k in range(0 if step else 2):
        reduce_to_lines(
            table, DENSITY if k else TAIL, alpha[0], beta[0], advance(lines, k * LINES_ROOM)
        )
    for start in range(0, p.size, BATCH):
        count = min(BATCH, p.size - start)
        for k in range(count):
            i = np.uintp(start + k)
            rows[P + k] = p[i]
            rows[ALPHA + k], rows[BETA + k] = (alpha[i], beta[i]) if step else (alpha[0], beta[0])
        if guide.size:
            _follow(doubles(guide), rows, count)
        else:
            _guess(table, rows, count)
        valid &= _solve(table, s1, guide.size > 0, rows, count, step, lines)
        for k in range(count):
            out[np.uintp(start + k)] = rows[_ANSWER + k]
    return valid
