"""The law of the next value, as an explicit mixture of noise laws.

The median, any other quantile, the log score and the PIT all come from this one mixture, so they
agree with each other however far out the value lies.
"""

import math
from typing import Any

from tvar_filter._engine.old import layout as at
from tvar_filter._engine.old.compiling import helper, inline
from tvar_filter._engine.old.lanes import (
    BYTES,
    WIDTH,
    clip,
    doubles,
    exp,
    fill,
    largest,
    maximum,
    one_lane,
    sqrt,
    total,
    vectors,
    where,
)
from tvar_filter._engine.old.laws import ask, is_gaussian, look_up, shape_value
from tvar_filter._engine.old.layout import block, particle

# The rows of a block of components. The variances are used up while the mixture is drawn.
_WEIGHT, _CENTRE, _SCALE, _FIRST, _SECOND, _LINEAR_VAR, _SCALE_VAR, _SHAPE_VAR = range(8)
MIXTURE_ROWS = 9
# The share of the linear part's variance that widens a component instead of moving it. It
# fills the space between components when the coefficients matter more than the noise.
_ABSORBED = 0.09
# Two components stand for the jumps and glitches that no sample of this size would hold.
_SURPRISES = ((1e-4, 3.0), (1e-5, 100.0))  # weight, and factor on the scale


@helper
def _draw_mixture(run: Any) -> None:
    """Pick particles systematically, and one quasi-random point from each one's Gaussian."""
    count, i = run.components, 0
    reached = heaviest = particle(run, 0)[at.WEIGHT]
    anchor = 0
    for k in range(count):
        while reached < (k + 0.5) / count and i < run.count - 1:
            i += 1
            reached += particle(run, i)[at.WEIGHT]
        p = particle(run, i)
        if p[at.WEIGHT] > heaviest or k == 0:
            heaviest, anchor = p[at.WEIGHT], k
        c = one_lane(run.mixture + (k >> 3) * MIXTURE_ROWS * BYTES + (k & 7) * 8)
        c[_CENTRE], c[_LINEAR_VAR] = p[at.CENTRE], p[at.LINEAR_VAR]
        c[_SCALE], c[_SCALE_VAR] = p[at.LOG_SCALE] + p[at.STRETCH], p[at.SCALE_VAR]
        c[_FIRST], c[_SHAPE_VAR] = p[at.SHAPE], p[at.SHAPE_VAR]
        c[_SECOND], c[_SHAPE_VAR + 1] = p[at.SHAPE + 1], p[at.SHAPE_VAR + 1]
    middle = one_lane(run.mixture + (anchor >> 3) * MIXTURE_ROWS * BYTES + (anchor & 7) * 8)
    run.predicted = middle[_CENTRE]
    run.width = math.sqrt(math.exp(2 * middle[_SCALE]) + middle[_LINEAR_VAR])

    for b in range(count // WIDTH):
        m = vectors(run.mixture + b * MIXTURE_ROWS * BYTES)
        normal = vectors(run.draws + b * 4 * BYTES)
        if not run.sampled:
            for k in range(2):
                unbounded = m[_FIRST + k] + sqrt(m[_SHAPE_VAR + k]) * normal[k]
                m[_FIRST + k] = shape_value(run, k, unbounded)
        scale = exp(m[_SCALE] + sqrt(m[_SCALE_VAR]) * normal[2])
        absorbed = where(is_gaussian(run, m[_FIRST]), 1.0, _ABSORBED) * m[_LINEAR_VAR]
        m[_CENTRE] += sqrt(maximum(m[_LINEAR_VAR] - absorbed, 0.0)) * normal[3]
        m[_SCALE] = sqrt(scale * scale + absorbed * (0.5 if run.stable else 1.0))
        m[_WEIGHT] = 1.0 / count

    if run.jumps:
        for k in range(2):
            # Its twin, drawn from the opposite point, takes over its weight.
            c = one_lane(run.mixture + 16 * k)
            weight, factor = _SURPRISES[k]
            one_lane(run.mixture + 16 * k + 8)[_WEIGHT] += c[_WEIGHT] - weight
            c[_WEIGHT], c[_CENTRE], c[_SCALE] = weight, run.predicted, run.width * factor
            if run.stable:
                c[_FIRST] = max(min(c[_FIRST], 1.5), doubles(run.low)[0])
                c[_SECOND] = min(max(0.0, doubles(run.low)[1]), doubles(run.high)[1])


@helper
def _centre_mixture(run: Any) -> float:
    """The components' mean centre, in widths from `run.predicted`.

    A few point particles stand in for many, so they are first moved to where the many are.
    """
    drawn, everyone, inverse = fill(0.0), fill(0.0), 1 / run.width
    for b in range(run.components // WIDTH):
        m = vectors(run.mixture + b * MIXTURE_ROWS * BYTES)
        drawn += m[_WEIGHT] * clip((m[_CENTRE] - run.predicted) * inverse, -2.0, 2.0)
    if not run.sampled:
        return total(drawn)
    for b in range(run.blocks):
        p = block(run, b)
        everyone += p[at.WEIGHT] * clip((p[at.CENTRE] - run.predicted) * inverse, -2.0, 2.0)
    shift = total(everyone - drawn) * run.width
    for b in range(run.components // WIDTH):
        vectors(run.mixture + b * MIXTURE_ROWS * BYTES)[_CENTRE] += shift
    return total(everyone)


@helper
def _log_sum(run: Any, x: float, side: int) -> float:
    """The mixture's log density at x (side 0), or its log probability below (-1) or above (1)."""
    blocks = run.components // WIDTH
    mirrored = side > 0 and run.logsf == 0
    sign = -1.0 if mirrored else 1.0
    for b in range(blocks):
        m = vectors(run.mixture + b * MIXTURE_ROWS * BYTES)
        z = clip(sign * (x - m[_CENTRE]) / m[_SCALE], -1e305, 1e305)
        ask(run, b, z, m[_FIRST], m[_SECOND] * (sign if run.stable else 1.0))
    look_up(
        run, run.logpdf if side == 0 else run.logcdf if side < 0 or mirrored else run.logsf, blocks
    )
    logs, peaks, sums = vectors(run.densities), fill(at.NOTHING), fill(0.0)
    for b in range(blocks):
        peaks = maximum(logs[b], peaks)
    peak = largest(peaks)
    for b in range(blocks):
        m = vectors(run.mixture + b * MIXTURE_ROWS * BYTES)
        weight = m[_WEIGHT] / m[_SCALE] if side == 0 else m[_WEIGHT]
        sums += weight * exp(maximum(logs[b], at.NOTHING) - peak)
    return peak + math.log(total(sums))


@inline
def _narrowest_scale(run: Any) -> float:
    inverse = fill(0.0)
    for b in range(run.components // WIDTH):
        inverse = maximum(1.0 / vectors(run.mixture + b * MIXTURE_ROWS * BYTES)[_SCALE], inverse)
    return 1 / largest(inverse)


@helper
def _quantile(run: Any, probability: float, start: float, tolerance: float) -> float:
    """Newton's method on the log odds, in the asinh of the distance from `run.predicted`."""
    side = -1 if probability <= 0.5 else 1
    goal = math.log(probability) - math.log1p(-probability)
    place, low, high, narrowest = start, -700.0, 700.0, _narrowest_scale(run)
    for _ in range(200):
        x = run.predicted + run.width * math.sinh(place)
        log_tail = min(_log_sum(run, x, side), -1e-17)
        log_rest = math.log(-math.expm1(log_tail))
        excess = side * (log_rest - log_tail) - goal
        stretch = run.width * math.cosh(place)
        slope = math.exp(_log_sum(run, x, 0) - log_tail - log_rest) * stretch
        if excess > 0:
            high = place
        else:
            low = place
        guess = place - excess / slope
        # A last step goes unchecked, so it must be too short to leap over a narrow component.
        short = abs(guess - place) < min(max(tolerance, 0.15), 0.5 * narrowest / stretch)
        if abs(excess) < tolerance and short:
            return guess
        if abs(excess) < 1e-9 or high - low < 1e-14:
            break
        leap = 1 + abs(place)
        guess = place + min(max(guess - place, -leap), leap)
        if low < guess < high:
            place = guess
        else:
            place = min(max(0.5 * (low + high), place - leap), place + leap)
    return place


@helper
def predict(run: Any, value: float, out: Any) -> None:
    """Write the prediction, and how the value compares with it, into an output row."""
    _draw_mixture(run)
    offset = _centre_mixture(run)
    if run.probability > 0:
        place = _quantile(run, run.probability, 0.0, 1e-5)
        out[at.QUANTILE] = (run.predicted + run.width * math.sinh(place)) * run.unit

    # The median lies about as far from the mean of the centres as it did a step ago.
    # One step of Newton's leaves far less error than drawing the mixture did.
    place = _quantile(run, 0.5, offset + run.median_offset, 0.25 if run.sampled else 0.1)
    run.median_offset += 0.3 * (min(max(place - offset, -1.0), 1.0) - run.median_offset)
    run.predicted += run.width * math.sinh(place)
    out[at.PREDICTED] = run.predicted * run.unit

    if math.isnan(value):
        out[at.LOG_SCORE] = out[at.PIT] = out[at.TAIL] = math.nan
        return
    side = 1 if value > run.predicted else -1
    beyond = min(math.exp(_log_sum(run, value, side)), 0.5)
    out[at.PIT], out[at.TAIL] = 1 - beyond if side > 0 else beyond, 2 * beyond
    if not run.sampled or run.time < run.order:  # otherwise the weighting gives it
        out[at.LOG_SCORE] = _log_sum(run, value, 0) - math.log(run.unit)
