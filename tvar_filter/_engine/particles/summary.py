"""From particles to estimates: means, deviations and intervals, without a sort."""

import math

from numpy.typing import NDArray

from stabletable._native.jit import helper, inline
from stabletable._native.lanes import exp, fill, largest, log, maximum, total, where
from tvar_filter._engine.particles.state import (
    FIRST_SHAPE,
    FIRST_SLOPE,
    LOCATION,
    LOG_DISPERSION,
    LOG_SCALE,
    SECOND_SHAPE,
    WIDTH,
    Filter,
    Note,
)
from tvar_filter._engine.trace import ESS, FIRST_ESTIMATE

# A shape's unbounded form is the log odds of its place in its range, stretched by this share at
# each end, so that the ends themselves (α = 2, β = ±1) are within reach.
OVERHANG = 0.015
_NEGLIGIBLE = 1e-9  # a lighter particle, which may hold anything, stays out of the estimates
_WEIGHTLESS = 1e-30  # the same, for the smoother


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
        if FIRST_SHAPE <= j <= SECOND_SHAPE:
            low, high = run.low[j], run.high[j]
            mean, lower, upper = min(max(mean, low), high), max(lower, low), min(upper, high)
        elif j == LOG_SCALE:
            mean, lower, upper = math.exp(mean), math.exp(lower), math.exp(upper)
            std *= mean
        elif 0 <= j - FIRST_SLOPE < len(run.history.phi):
            run.history.phi[j - FIRST_SLOPE] = mean
        column, count = FIRST_ESTIMATE + run.column[j], run.columns
        trace[column, row], trace[column + count, row] = mean, std
        trace[column + 2 * count, row] = min(lower, mean)
        trace[column + 3 * count, row] = max(upper, mean)
    dispersion, location, squares = fill(0.0), fill(0.0), fill(0.0)
    for b in range(len(run.blocks)):
        p = run.blocks[b]
        dispersion += p.weight * exp(p.sampled[LOG_DISPERSION])
        location += p.weight * p.sampled[LOCATION]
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
        if FIRST_SHAPE <= j <= SECOND_SHAPE:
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
