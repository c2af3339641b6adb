"""What the particles say: the law of the next value, and the estimates of the parameters.

That law is an even mixture of the noise laws of some of them. Intervals are found without a sort.
"""

import math

from numpy.typing import NDArray

from stabletable._native.jit import helper, inline
from stabletable._native.lanes import clip, exp, fill, largest, log, maximum, total, where
from stabletable._native.structs import put_lanes
from tvar_filter._engine.lookups import ask, look_up
from tvar_filter._engine.trace import ESS, FIRST_ESTIMATE

from . import state as s
from .state import WIDTH, Filter, Note, get_lanes

DENSITY, BELOW, ABOVE = 0, -1, 1
_PULL = 2.0  # in widths: how far a centre counts towards the mean of the centres
_MEDIAN_TOLERANCE = 0.25  # in log odds; the step after it errs far less than the choice of a few
_QUANTILE_TOLERANCE = 1e-5
_SHORT_STEP = 0.15
_OFFSET_GAIN = 0.3
_LARGEST_PLACE = 700.0  # whose sinh is finite

# A shape's unbounded form is the log odds of its place in its range, stretched by this share at
# each end, so that the ends themselves (α = 2, β = ±1) are within reach.
OVERHANG = 0.015
_NEGLIGIBLE = 1e-9  # a lighter particle, which may hold anything, stays out of the estimates
_WEIGHTLESS = 1e-30  # the same, for the smoother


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
        log_scale = p.shown[s.LOG_SCALE][lane] + p.stretch[lane]
        if p.weight[lane] > heaviest:
            heaviest, run.predicted, log_width = p.weight[lane], p.centre[lane], log_scale
        m.centre[k], m.scale[k] = p.centre[lane], log_scale
        m.first[k], m.second[k] = p.shown[s.FIRST_SHAPE, lane], p.shown[s.SECOND_SHAPE, lane]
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
        z = sign * (x - get_lanes(m.centre, b)) / get_lanes(m.scale, b)
        second = get_lanes(m.second, b) * (sign if run.stable else 1.0)
        ask(law, b, clip(z, -s.FARTHEST, s.FARTHEST), get_lanes(m.first, b), second)
    tail = law.logcdf if what == BELOW or mirrored else law.logsf
    look_up(law, law.logpdf if what == DENSITY else tail, count)
    peaks, sums, share = fill(s.NOTHING), fill(0.0), fill(1.0 / count)
    for b in range(count // WIDTH):
        peaks = maximum(get_lanes(law.answers, b), peaks)
    peak = largest(peaks)
    for b in range(count // WIDTH):
        weight = share / get_lanes(m.scale, b) if what == DENSITY else share
        sums += weight * exp(maximum(get_lanes(law.answers, b), s.NOTHING) - peak)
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


@inline
def _moments(run: Filter, j: int) -> tuple[float, float]:
    sums, mass, squares = fill(0.0), fill(0.0), fill(0.0)
    for b in range(len(run.blocks)):
        p = run.blocks[b]
        counts = p.weight > _NEGLIGIBLE
        sums += where(counts, p.weight * p.shown[j], 0.0)
        mass += where(counts, p.weight, 0.0)
    mean = total(sums) / total(mass)
    for b in range(len(run.blocks)):
        p = run.blocks[b]
        square = (p.shown[j] - mean) * (p.shown[j] - mean)
        squares += where(p.weight > _NEGLIGIBLE, p.weight * square, 0.0)
    return mean, math.sqrt(total(squares))


@inline
def _interval(run: Filter, j: int, mean: float, deviation: float) -> tuple[float, float]:
    """Weighted quantiles, by halving Chebyshev's bounds to well within their sampling error."""
    goal = 0.5 * (1 - run.coverage)
    step = deviation * 0.5 * (1 / math.sqrt(goal) + 1)
    lower, upper = mean + deviation - step, mean - deviation + step
    while step > 0.8 / math.sqrt(run.count + 100) * deviation:
        below, above = fill(0.0), fill(0.0)
        for b in range(len(run.blocks)):
            p = run.blocks[b]
            below += where(p.shown[j] < lower, p.weight, 0.0)
            above += where(p.shown[j] > upper, p.weight, 0.0)
        step *= 0.5
        lower += math.copysign(step, goal - total(below))
        upper -= math.copysign(step, goal - total(above))
    return lower, upper


@helper
def summarize(run: Filter, trace: NDArray, row: int) -> None:
    """Write the estimates, the effective number of particles, and the papers' own two means."""
    for j in range(len(run.column)):
        if run.column[j] < 0:
            continue
        mean, std = _moments(run, j)
        lower = upper = mean
        if 1e-14 * abs(mean) + 1e-300 < std < math.inf:
            lower, upper = _interval(run, j, mean, std)
        else:
            std = 0.0
        if s.FIRST_SHAPE <= j <= s.SECOND_SHAPE:
            low, high = run.low[j], run.high[j]
            mean, lower, upper = min(max(mean, low), high), max(lower, low), min(upper, high)
        elif j == s.LOG_SCALE:
            mean, lower, upper = math.exp(mean), math.exp(lower), math.exp(upper)
            std *= mean
        elif 0 <= j - s.FIRST_SLOPE < len(run.history.phi):
            run.history.phi[j - s.FIRST_SLOPE] = mean
        column, count = FIRST_ESTIMATE + run.column[j], run.columns
        trace[column, row], trace[column + count, row] = mean, std
        trace[column + 2 * count, row] = min(lower, mean)
        trace[column + 3 * count, row] = max(upper, mean)
    dispersion, location, squares = fill(0.0), fill(0.0), fill(0.0)
    for b in range(len(run.blocks)):
        p = run.blocks[b]
        dispersion += p.weight * exp(p.sampled[s.LOG_DISPERSION])
        location += p.weight * p.sampled[s.LOCATION]
        squares += p.weight * p.weight
    trace[ESS, row] = 1 / total(squares)
    trace[-2, row], trace[-1, row] = total(dispersion), total(location)


@inline
def _heaviest(run: Filter) -> int:
    weights = fill(0.0)
    for b in range(len(run.blocks)):
        weights = maximum(run.blocks[b].weight, weights)
    i, most = 0, largest(weights)
    while run.blocks[i // WIDTH].weight[i % WIDTH] < most:
        i += 1
    return i


@helper
def note_moments(run: Filter, note: Note) -> None:
    """The particles' mean and covariance. This spoils `shown`."""
    blocks, heaviest = run.blocks, _heaviest(run)
    for j in range(len(note.mean)):
        if s.FIRST_SHAPE <= j <= s.SECOND_SHAPE:
            for b in range(len(blocks)):
                share = (blocks[b].shown[j] - run.low[j]) / max(run.high[j] - run.low[j], 1e-300)
                blocks[b].shown[j] = log((share + OVERHANG) / (1 + OVERHANG - share))
        # Measured from one of them, equal particles have no variance at all.
        origin, sums = blocks[heaviest // WIDTH].shown[j, heaviest % WIDTH], fill(0.0)
        for b in range(len(blocks)):
            p = blocks[b]
            p.shown[j] = where(p.weight >= _WEIGHTLESS, p.shown[j] - origin, 0.0)
            sums += p.weight * p.shown[j]
        note.mean[j] = origin + total(sums)
        for b in range(len(blocks)):
            blocks[b].shown[j] -= total(sums)
        for k in range(j + 1):
            products = fill(0.0)
            for b in range(len(blocks)):
                products += blocks[b].weight * blocks[b].shown[j] * blocks[b].shown[k]
            note.cov[j, k] = note.cov[k, j] = total(products)
