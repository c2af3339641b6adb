"""The particles' random walk, and what each then expects of the next value."""

import math

from stabletable._native.jit import helper, inline
from stabletable._native.lanes import absolute, any_of, clip, exp, fill, sine, total, where
from tvar_filter._engine.particles.random import normals
from tvar_filter._engine.particles.state import (
    FIRST_SHAPE,
    FIRST_SLOPE,
    LOCATION,
    LOG_DISPERSION,
    LOG_SCALE,
    SECOND_SHAPE,
    Filter,
)

_REDRAWS = 100  # of a step that leaves its bounds; then it is clipped
_LARGEST_LOG_SCALE = 340.0  # so that a scale's square is finite


@inline
def _variance(run: Filter, j: int) -> float:
    origin, sums, squares = run.blocks[0].sampled[j][0], fill(0.0), fill(0.0)
    for b in range(len(run.blocks)):
        p = run.blocks[b]
        apart = p.sampled[j] - origin
        sums += p.weight * apart
        squares += p.weight * apart * apart
    return max(total(squares) - total(sums) ** 2, 0.0)


@helper
def _step(run: Filter, j: int, deviation: float) -> None:
    """Add a Gaussian step, truncated to the bounds, to parameter j of every particle."""
    low, high = run.low[j], run.high[j]
    for b in range(0, len(run.blocks), 2):
        run.draws[b], run.draws[b + 1] = normals(run.random)
    for b in range(len(run.blocks)):
        p = run.blocks[b]
        here = p.sampled[j]
        moved = here + deviation * run.draws[b]
        for _ in range(_REDRAWS if high < math.inf else 0):
            outside = ((moved < low) | (moved > high)) & (p.weight > 0.0)
            if not any_of(outside):
                break
            one, other = normals(run.random)
            one, other = here + deviation * one, here + deviation * other
            moved = where(outside, where((one < low) | (one > high), other, one), moved)
        p.sampled[j] = clip(moved, low, high)


@helper
def walk(run: Filter) -> None:
    """Move the slopes, whose steps follow their spread over the particles, then the noise."""
    count = len(run.variance)
    for k in range(count):
        j = (FIRST_SLOPE + k) % count
        variance = run.variance[j]
        if run.discount[j] > 0:
            spread = _variance(run, j)
            # Without data, in a gap, it would grow without end.
            variance += run.discount[j] * spread if run.history.gap_left == 0 or spread < 1 else 0.0
        if variance > 0:
            _step(run, j, math.sqrt(variance))


@helper
def project(run: Filter) -> None:
    """Convert each particle to the S0 form, and find its centre for the next value."""
    history, order = run.history, len(run.history.lags)
    for b in range(len(run.blocks)):
        p = run.blocks[b]
        alpha, beta = p.sampled[FIRST_SHAPE], p.sampled[SECOND_SHAPE]
        location, log_scale = p.sampled[LOCATION], p.sampled[LOG_DISPERSION]
        if run.stable:
            log_scale = clip(log_scale / alpha, -_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE)
            angle = (0.5 * math.pi) * (1.0 - alpha)
            tangent = sine(0.5 * math.pi - absolute(angle)) / sine(angle)
            tangent = where(absolute(angle) > 0.0, tangent, log_scale * (2 / math.pi))
            location += beta * exp(log_scale) * tangent
        p.shown[LOCATION], p.shown[LOG_SCALE] = location, log_scale
        p.shown[FIRST_SHAPE], p.shown[SECOND_SHAPE] = alpha, beta

        centre = location
        for k in range(len(p.sampled) - FIRST_SLOPE):
            slope = p.shown[FIRST_SLOPE + k] = p.sampled[FIRST_SLOPE + k]
            centre += slope * (history.lags[k] if k < order else history.regressors[k - order])
        p.centre = centre
        # The scales of independent terms add in this power.
        power = alpha if run.stable else fill(run.tail_index)
        p.stretch = math.log1p(history.doubt) / power if history.doubt else fill(0.0)
