"""The law of the next value: an even mixture of the noise laws of some of the particles."""

import math

from stabletable._native.jit import helper, inline
from stabletable._native.lanes import clip, exp, fill, largest, maximum, total
from stabletable._native.structs import put_lanes
from tvar_filter._engine.lookups import ask, look_up
from tvar_filter._engine.particles.state import (
    FARTHEST,
    FIRST_SHAPE,
    LOG_SCALE,
    NOTHING,
    SECOND_SHAPE,
    WIDTH,
    Filter,
    get_lanes,
)

DENSITY, BELOW, ABOVE = 0, -1, 1
_PULL = 2.0  # in widths: how far a centre counts towards the mean of the centres
_MEDIAN_TOLERANCE = 0.25  # in log odds; the step after it errs far less than the choice of a few
_QUANTILE_TOLERANCE = 1e-5
_SHORT_STEP = 0.15
_OFFSET_GAIN = 0.3
_LARGEST_PLACE = 700.0  # whose sinh is finite


@helper
def _choose_components(run: Filter) -> None:
    """Pick particles systematically. The heaviest gives a first `predicted`, and the `width`."""
    m, count, i = run.mixture, len(run.mixture.centre), 0
    reached, heaviest, log_width = run.blocks[0].weight[0], -1.0, 0.0
    for k in range(count):
        while reached < (k + 0.5) / count and i < run.count - 1:
            i += 1
            reached += run.blocks[i // WIDTH].weight[i % WIDTH]
        p, lane = run.blocks[i // WIDTH], i % WIDTH
        log_scale = p.shown[LOG_SCALE][lane] + p.stretch[lane]
        if p.weight[lane] > heaviest:
            heaviest, run.predicted, log_width = p.weight[lane], p.centre[lane], log_scale
        m.centre[k], m.scale[k] = p.centre[lane], log_scale
        m.first[k], m.second[k] = p.shown[FIRST_SHAPE, lane], p.shown[SECOND_SHAPE, lane]
    run.width = math.sqrt(math.exp(2 * log_width))
    for b in range(count // WIDTH):
        put_lanes(m.scale, b, exp(get_lanes(m.scale, b)))


@helper
def _centre_components(run: Filter) -> float:
    """Move the few to where the many are. Returns that, in widths from `predicted`."""
    centres, share, inverse = run.mixture.centre, 1.0 / len(run.mixture.centre), 1 / run.width
    few, many = fill(0.0), fill(0.0)
    for b in range(len(centres) // WIDTH):
        few += share * clip((get_lanes(centres, b) - run.predicted) * inverse, -_PULL, _PULL)
    for b in range(len(run.blocks)):
        p = run.blocks[b]
        many += p.weight * clip((p.centre - run.predicted) * inverse, -_PULL, _PULL)
    shift = total(many - few) * run.width
    for b in range(len(centres) // WIDTH):
        put_lanes(centres, b, get_lanes(centres, b) + shift)
    return total(many)


@helper
def log_mixture(run: Filter, x: float, what: int) -> float:
    """The logarithm of the mixture's `DENSITY` at x, or of its probability `BELOW` or `ABOVE`."""
    m, law, count = run.mixture, run.law, len(run.mixture.centre)
    mirrored = what == ABOVE and law.logsf == 0
    sign = -1.0 if mirrored else 1.0
    for b in range(count // WIDTH):
        z = clip(sign * (x - get_lanes(m.centre, b)) / get_lanes(m.scale, b), -FARTHEST, FARTHEST)
        second = get_lanes(m.second, b) * (sign if run.stable else 1.0)
        ask(law, b, z, get_lanes(m.first, b), second)
    tail = law.logcdf if what == BELOW or mirrored else law.logsf
    look_up(law, law.logpdf if what == DENSITY else tail, count)
    peaks, sums, share = fill(NOTHING), fill(0.0), fill(1.0 / count)
    for b in range(count // WIDTH):
        peaks = maximum(get_lanes(law.answers, b), peaks)
    peak = largest(peaks)
    for b in range(count // WIDTH):
        weight = share / get_lanes(m.scale, b) if what == DENSITY else share
        sums += weight * exp(maximum(get_lanes(law.answers, b), NOTHING) - peak)
    return peak + math.log(total(sums))


@inline
def _narrowest_scale(run: Filter) -> float:
    inverse = fill(0.0)
    for b in range(len(run.mixture.scale) // WIDTH):
        inverse = maximum(1.0 / get_lanes(run.mixture.scale, b), inverse)
    return 1 / largest(inverse)


@helper
def _quantile(run: Filter, probability: float, start: float, tolerance: float) -> float:
    """Newton's method on the log odds, in the asinh of the widths from `predicted`."""
    side = BELOW if probability <= 0.5 else ABOVE
    goal = math.log(probability) - math.log1p(-probability)
    place, low, high, narrowest = start, -_LARGEST_PLACE, _LARGEST_PLACE, _narrowest_scale(run)
    for _ in range(200):
        x = run.predicted + run.width * math.sinh(place)
        log_tail = min(log_mixture(run, x, side), -1e-17)
        log_rest = math.log(-math.expm1(log_tail))
        excess = side * (log_rest - log_tail) - goal
        stretch = run.width * math.cosh(place)
        slope = math.exp(log_mixture(run, x, DENSITY) - log_tail - log_rest) * stretch
        if excess > 0:
            high = place
        else:
            low = place
        guess = place - excess / slope
        # A last step goes unchecked, so it must be too short to leap over a narrow component.
        short = abs(guess - place) < min(max(tolerance, _SHORT_STEP), 0.5 * narrowest / stretch)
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
def predict(run: Filter) -> float:
    """Form the mixture, and set `predicted` to its median. Returns what is to be reported."""
    _choose_components(run)
    offset, history, quantile = _centre_components(run), run.history, 0.0
    if run.probability > 0:
        place = _quantile(run, run.probability, 0.0, _QUANTILE_TOLERANCE)
        quantile = run.predicted + run.width * math.sinh(place)
    # The median lies about as far from the mean of the centres as it did a step ago.
    place = _quantile(run, 0.5, offset + history.median_offset, _MEDIAN_TOLERANCE)
    surprise = min(max(place - offset, -1.0), 1.0) - history.median_offset
    history.median_offset += _OFFSET_GAIN * surprise
    run.predicted += run.width * math.sinh(place)
    return quantile if run.probability > 0 else run.predicted


@inline
def rank(run: Filter, value: float) -> tuple[float, float]:
    """The value's PIT and tail probability."""
    side = ABOVE if value > run.predicted else BELOW
    beyond = min(math.exp(log_mixture(run, value, side)), 0.5)
    return 1 - beyond if side == ABOVE else beyond, 2 * beyond
