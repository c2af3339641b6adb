"""A step of the published filters: every parameter is sampled, and weighted by its likelihood.

Particles hold what the papers' do: the logarithm of the dispersion, and the S1 location.
"""

import math
from typing import Any

from tvar_filter._engine.laws import OVERHANG, ask, look_up, tail_index
from tvar_filter._engine.old import layout as at
from tvar_filter._engine.old.compiling import helper, inline, jit
from tvar_filter._engine.old.grouping import record_groups
from tvar_filter._engine.old.history import read_row, recall, record_past, remember
from tvar_filter._engine.old.lanes import (
    absolute,
    any_of,
    clip,
    doubles,
    exp,
    fill,
    log,
    sine,
    total,
    vectors,
    where,
)
from tvar_filter._engine.old.layout import block, particle, run_at
from tvar_filter._engine.old.prediction import predict
from tvar_filter._engine.old.random import normals
from tvar_filter._engine.old.resampling import resample_if_needed, reweight
from tvar_filter._engine.old.summary import effective_size, moments, report


@helper
def _step(run: Any, row: int, deviation: float, low: float, high: float) -> None:
    """Add a Gaussian step, truncated to the bounds, to a row of every particle."""
    draws = vectors(run.scratch)
    for b in range(0, run.blocks, 2):
        draws[b], draws[b + 1] = normals(run)
    for b in range(run.blocks):
        p = block(run, b)
        moved = p[row] + deviation * draws[b]
        for _ in range(100 if high < math.inf else 0):
            outside = ((moved < low) | (moved > high)) & (p[at.WEIGHT] > 0.0)
            if not any_of(outside):
                break
            one, other = normals(run)
            one, other = p[row] + deviation * one, p[row] + deviation * other
            moved = where(outside, where((one < low) | (one > high), other, one), moved)
        p[row] = clip(moved, low, high)


@helper
def _move(run: Any) -> None:
    """The random walk. A slope's variance is discounted; the others' steps are given."""
    given, own = doubles(run.given), run.slopes
    for j in range(run.parameters):
        variance, low, high = given[j], -math.inf, math.inf
        if j < own:
            row = run.mean_row + j
            if doubles(run.learned)[j]:
                spread = _variance(run, row)
                # Without data, in a gap, it would grow without end.
                variance += run.discount * spread if run.gap_left == 0 or spread < 1 else 0.0
        elif j == own:
            row = run.mean_row + j
        elif j < own + 3:
            k = j - own - 1
            row, low, high = at.SHAPE + k, doubles(run.low)[k], doubles(run.high)[k]
        else:
            row = at.LOG_DISPERSION
        if variance > 0:
            _step(run, row, math.sqrt(variance), low, high)


@inline
def _variance(run: Any, row: int) -> float:
    origin, sums, squares = particle(run, 0)[row], fill(0.0), fill(0.0)
    for b in range(run.blocks):
        p = block(run, b)
        sums += p[at.WEIGHT] * (p[row] - origin)
        squares += p[at.WEIGHT] * (p[row] - origin) * (p[row] - origin)
    return max(total(squares) - total(sums) ** 2, 0.0)


@helper
def _project(run: Any) -> None:
    """Convert to the S0 form, which is also the view, and predict the value's centre."""
    lags, view, own = doubles(run.lags), run.view_row, run.slopes
    for b in range(run.blocks):
        p = block(run, b)
        alpha, location = p[at.SHAPE], p[run.mean_row + own]
        log_scale = p[at.LOG_DISPERSION]
        if run.stable:
            log_scale = clip(log_scale / alpha, -340.0, 340.0)
            angle = (0.5 * math.pi) * (1.0 - alpha)
            tangent = sine(0.5 * math.pi - absolute(angle)) / sine(angle)
            tangent = where(absolute(angle) > 0.0, tangent, log_scale * (2 / math.pi))
            location += p[at.SHAPE + 1] * exp(log_scale) * tangent
        centre = location
        for j in range(own):
            p[view + 2 * j] = p[run.mean_row + j]
            centre += p[run.mean_row + j] * lags[j + (j >= run.order)]
        p[at.CENTRE], p[at.LOG_SCALE] = centre, log_scale
        p[at.STRETCH] = math.log1p(run.doubt) / tail_index(run, alpha) if run.doubt else fill(0.0)
        row = view + 2 * own
        p[row], p[row + 2], p[row + 4], p[row + 6] = location, alpha, p[at.SHAPE + 1], log_scale


@helper
def _weigh(run: Any, value: float) -> None:
    for b in range(run.blocks):
        p = block(run, b)
        z = (value - p[at.CENTRE]) * exp(0.0 - p[at.LOG_SCALE] - p[at.STRETCH])
        ask(run, b, clip(z, -1e305, 1e305), p[at.SHAPE], p[at.SHAPE + 1])
    look_up(run, run.logpdf, run.blocks)
    for b in range(run.blocks):
        p = block(run, b)
        p[at.LOG_LIKELIHOOD] = vectors(run.densities)[b] - p[at.LOG_SCALE] - p[at.STRETCH]


@inline
def _interval(run: Any, row: int, mean: float, deviation: float) -> tuple[float, float]:
    """Weighted quantiles, by halving Chebyshev's bounds to well within their sampling error."""
    goal = 0.5 * (1 - run.coverage)
    step = deviation * 0.5 * (1 / math.sqrt(goal) + 1)
    lower, upper = mean + deviation - step, mean - deviation + step
    while step > 0.8 / math.sqrt(run.count + 100) * deviation:
        below, above = fill(0.0), fill(0.0)
        for b in range(run.blocks):
            p = block(run, b)
            below += where(p[row] < lower, p[at.WEIGHT], 0.0)
            above += where(p[row] > upper, p[at.WEIGHT], 0.0)
        step *= 0.5
        lower += math.copysign(step, goal - total(below))
        upper -= math.copysign(step, goal - total(above))
    return lower, upper


@helper
def _summarize(run: Any, out: Any) -> None:
    for j in range(run.parameters):
        row, k = run.view_row + 2 * j, j - run.slopes - 1
        mean, std = moments(run, row)
        lower = upper = mean
        if 1e-14 * abs(mean) + 1e-300 < std < math.inf:
            lower, upper = _interval(run, row, mean, std)
        else:
            std = 0.0
        if 0 <= k < 2:
            low, high = doubles(run.low)[k], doubles(run.high)[k]
            mean, lower, upper = min(max(mean, low), high), max(lower, low), min(upper, high)
        report(run, out, j, mean, std, lower, upper)
    dispersion, location = fill(0.0), fill(0.0)
    for b in range(run.blocks):
        p = block(run, b)
        dispersion += p[at.WEIGHT] * exp(p[at.LOG_DISPERSION])
        location += p[at.WEIGHT] * p[run.mean_row + run.slopes]
    out[at.DISPERSION], out[at.S1_LOCATION] = total(dispersion), total(location)
    out[at.ESS], out[at.RECENT_CHANGE] = effective_size(run), math.nan


@helper
def _record_unbounded(run: Any, slot: int) -> None:
    """Hand the smoother the view as it expects it, with unbounded shapes. This spoils the view."""
    row = run.view_row + 2 * run.slopes
    for b in range(run.blocks):
        p = block(run, b)
        for k in range(2):
            low, high = doubles(run.low)[k], doubles(run.high)[k]
            share = (p[at.SHAPE + k] - low) / max(high - low, 1e-300)
            p[row + 2 + 2 * k] = log((share + OVERHANG) / (1 + OVERHANG - share))
    record_groups(run, slot)


@jit
def advance(address: int, start: int, stop: int) -> None:
    """Take the rows from `start` to `stop`, in reverse for the smoother's backward pass."""
    run = run_at(address)
    for step in range(stop - start):
        row = stop - 1 - step if run.reverse else start + step
        out = doubles(run.output + (0 if run.reverse else 8 * row * run.columns))
        exact, value = read_row(run, row)
        if run.reverse:
            recall(run, row)
        record_past(run, out)

        _move(run)
        _project(run)
        if run.reverse:
            _record_unbounded(run, row - start)
            out[at.LOG_SCORE] = math.nan
        else:
            predict(run, exact, out)
        if not math.isnan(value) and (row if run.reverse else run.time) >= run.order:
            _weigh(run, exact)
            out[at.LOG_SCORE] = reweight(run, True)
        if not run.reverse:
            _summarize(run, out)
            if run.groups:
                _record_unbounded(run, row - start)
        resample_if_needed(run)
        remember(run, value)
        if run.reverse:
            doubles(run.guide)[row * run.columns + at.RIVAL_SCORE] = out[at.LOG_SCORE]
        out[at.SUBSTITUTE] = doubles(run.substitutes)[0]
