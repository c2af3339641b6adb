"""The adaptive filter's time update: every particle's Gaussians drift, at its own rates."""

import math
from typing import Any

from tvar_filter._engine.old import layout as at
from tvar_filter._engine.old.compiling import helper, inline
from tvar_filter._engine.old.lanes import (
    WIDTH,
    any_of,
    clip,
    doubles,
    exp,
    fill,
    log,
    maximum,
    vectors,
    where,
)
from tvar_filter._engine.old.laws import shape_value, tail_index
from tvar_filter._engine.old.layout import block, packed, particle, symmetric
from tvar_filter._engine.old.random import uniform, uniforms

# A variance stops growing here, so that a long gap leaves ignorance and not nonsense.
_MOST_PHI_VAR, _MOST_SCALE_VAR = 1.0, 2.0


@helper
def redraw_rate(run: Any, p: Any, k: int) -> None:
    """Draw a particle's k-th rate from its prior: zero, or log-uniform."""
    prior = doubles(run.rate_prior + 24 * k)
    others = 0.0
    for j in range(at.RATE_COUNT):
        if j != k:
            others += (p[at.RATES + j] == 0) - doubles(run.rate_prior)[3 * j]
    # Other rates' being zero speaks for this one's, but one parameter may always drift alone.
    calm = prior[0] + (1 - prior[0]) * min(run.calm_coupling * others * prior[0], run.most_coupling)
    low, high = prior[1], prior[2]
    drifts = uniform(run) >= calm
    p[at.RATES + k] = low * math.exp(uniform(run) * math.log(high / low)) if drifts else 0.0


@helper
def redraw_rates(run: Any) -> None:
    """Now and then a rate changes; more often just after a jump, which left few ancestors."""
    margins = doubles(run.scratch)
    for b in range(run.blocks):
        age = run.time - block(run, b)[at.JUMP_TIME]
        margin = uniforms(run) - at.RATE_COUNT * (run.redraw + run.young_redraw / (age + 10.0))
        if any_of(margin < 0.0):
            vectors(run.scratch)[0] = margin
            for lane in range(WIDTH):
                if margins[lane] < 0:
                    k = int(uniform(run) * at.RATE_COUNT)
                    redraw_rate(run, particle(run, b * WIDTH + lane), k)


@inline
def _follow_trends(run: Any, p: Any) -> None:
    """Add each AR coefficient's trend to it, and let the trend fade."""
    mean, cov, first = run.mean_row, run.covariance_row, run.slopes + 1
    memory = where(p[at.PHI_BEND] > 0.0, run.phi_trend_memory, 0.0)
    for i in range(run.trends):
        p[mean + i] += p[mean + first + i]
        p[mean + first + i] *= memory
        mixed, own = cov + packed(first + i, 0), cov + packed(i, 0)
        for j in range(i + 1):
            p[own + j] += p[mixed + j] + p[cov + packed(first + j, i)] + p[mixed + first + j]
        for j in range(run.trends, first):
            p[cov + packed(j, i)] += p[mixed + j]
    for i in range(run.trends):
        mixed = cov + packed(first + i, 0)
        for j in range(run.trends):
            p[mixed + j] += p[cov + symmetric(first + i, first + j)]
        for j in range(first):
            p[mixed + j] *= memory
    bend = p[at.PHI_BEND] * p[at.PHI_BEND]
    for i in range(run.trends):
        own = cov + packed(first + i, first)
        for j in range(i + 1):
            p[own + j] *= memory * memory
        settled = p[cov + packed(i, i)] < _MOST_PHI_VAR
        p[own + i] += where(settled, bend * doubles(run.learned)[i], 0.0)


@inline
def _fade(run: Any, p: Any) -> None:
    """Forget, as recursive least squares does: most where the AR coefficients are least known."""
    learned, cov, variances = doubles(run.learned), run.covariance_row, fill(0.0)
    for i in range(run.order):
        variances += learned[i] * p[cov + packed(i, i)]
    rate = where(variances < 0.3 * _MOST_PHI_VAR * run.order, p[at.PHI_FADE], 0.0)
    for i in range(run.order):
        for j in range(i + 1):
            p[cov + packed(i, j)] *= 1.0 + rate * (learned[i] * learned[j])


@inline
def _pivot_step(run: Any, p: Any) -> Any:
    """The variance that φ's drift gives the location, since φ need not turn about the level."""
    trend, doubt = fill(0.0), run.level_doubt * run.spread
    for k in range(run.trends):
        trend += p[run.mean_row + run.slopes + 1 + k]
    turn = run.order * p[at.PHI_WALK] * p[at.PHI_WALK] + run.trend_span * trend * trend
    return turn * doubt * doubt


@inline
def _drift_scale(run: Any, p: Any) -> None:
    """The log scale is a random walk, plus a fading trend, plus a burst that dies away."""
    keep = where(p[at.SCALE_BEND] > 0.0, run.scale_trend_memory, 0.0)
    last, fade = run.burst_memory, run.burst_memory - 1
    trend_var, burst_var, both = p[at.TREND_VAR], p[at.BURST_VAR], p[at.TREND_BURST_COV]
    with_trend = p[at.SCALE_TREND_COV] + trend_var + fade * both
    with_burst = p[at.SCALE_BURST_COV] + both + fade * burst_var
    learned = where(p[at.SCALE_VAR] < _MOST_SCALE_VAR, doubles(run.learned)[run.slopes + 3], 0.0)
    flicker = learned * p[at.SCALE_FLICKER] * p[at.SCALE_FLICKER]
    walk = learned * p[at.SCALE_WALK] * p[at.SCALE_WALK] + doubles(run.given)[run.slopes + 3]
    growth = p[at.SCALE_TREND_COV] + with_trend + fade * (p[at.SCALE_BURST_COV] + with_burst)
    p[at.SCALE_VAR] = clip(p[at.SCALE_VAR] + growth + walk + flicker, 0.0, 2 * _MOST_SCALE_VAR)
    p[at.SCALE_TREND_COV] = keep * with_trend
    p[at.SCALE_BURST_COV] = last * with_burst + flicker
    p[at.TREND_VAR] = keep * keep * trend_var + learned * p[at.SCALE_BEND] * p[at.SCALE_BEND]
    p[at.BURST_VAR] = last * last * burst_var + flicker
    p[at.TREND_BURST_COV] = keep * last * both
    p[at.LOG_SCALE] += p[at.SCALE_TREND] + fade * p[at.SCALE_BURST]
    p[at.SCALE_TREND] *= keep
    p[at.SCALE_BURST] *= last


@helper
def drift(run: Any) -> None:
    """Move every particle one step on, without a jump."""
    given, learned = doubles(run.given), doubles(run.learned)
    floor = -240.0
    if doubles(run.prior_var)[run.slopes + 3] > 0:
        floor = max(floor, math.log(0.2 * run.resolution + 1e-9 * run.spread))
    for b in range(run.blocks):
        p = block(run, b)
        p[at.FAVOUR] = 1.0 + (p[at.FAVOUR] - 1.0) * run.favour_decay + 1e-30
        _drift_scale(run, p)
        p[at.LOG_SCALE] = clip(p[at.LOG_SCALE], floor, 240.0)
        noise_var = exp(2.0 * p[at.LOG_SCALE])

        for k in range(2):
            j = run.slopes + 1 + k
            step = learned[j] * p[at.SHAPE_WALK + k] * p[at.SHAPE_WALK + k]
            if given[j] > 0:  # it is given in the shape's own units
                here = p[at.SHAPE + k]
                slope = 5.0 * (shape_value(run, k, here + 0.1) - shape_value(run, k, here - 0.1))
                slope = maximum(slope, 0.05 * (doubles(run.high)[k] - doubles(run.low)[k]))
                step += given[j] / (slope * slope)
            p[at.SHAPE_VAR + k] += where(p[at.SHAPE_VAR + k] < 2.0, step, 0.0)

        _follow_trends(run, p)
        _fade(run, p)
        for j in range(run.slopes + 1):
            row = run.covariance_row + packed(j, j)
            if j < run.order:
                step = where(p[row] < _MOST_PHI_VAR, p[at.PHI_WALK] * p[at.PHI_WALK], 0.0)
            elif j < run.slopes:
                size = noise_var + p[run.mean_row + j] * p[run.mean_row + j]
                step = p[at.EXOG_WALK] * p[at.EXOG_WALK] * size
            else:
                step = p[at.LOCATION_WALK] * p[at.LOCATION_WALK] * noise_var
                step += _pivot_step(run, p)
            p[row] += learned[j] * step + given[j]


@helper
def recentre(run: Any, level: float) -> None:
    """Measure the lags from a new level. The model stays the same; only the location moves."""
    shift, run.level = level - run.level, level
    mean, cov, own = run.mean_row, run.covariance_row, run.slopes
    for b in range(run.blocks):
        p = block(run, b)
        gain, growth = fill(-1.0), fill(0.0)
        for k in range(run.order):
            gain += p[mean + k]
        p[mean + own] += shift * gain
        for j in range(run.size):
            if j == own:
                continue
            row = cov + symmetric(j, own)
            change = fill(0.0)
            for k in range(run.order):
                change += p[cov + symmetric(j, k)]
            if j < run.order:
                moved = shift * change
                growth += shift * (2.0 * p[row] + moved)
            p[row] += shift * change
        row = cov + packed(own, own)
        p[row] = maximum(p[row] + growth, 0.0) + 1e-13 * p[row]


@helper
def project(run: Any, b: int) -> None:
    """For one block: the regressors, and the mean and variance of the linear part."""
    lags, substitutes = doubles(run.lags), doubles(run.substitutes)
    x, gain, linear = run.regressor_row, run.gain_row, run.slopes + 1
    p = block(run, b)
    doubt = fill(run.doubt)
    for k in range(run.order):
        rejected, phi = p[run.rejected_row + k], p[run.mean_row + k]
        p[x + k] = where(rejected > 0.0, substitutes[k], lags[k]) - run.level
        doubt += rejected * phi * phi
    for k in range(run.order, run.slopes):
        p[x + k] = lags[k + 1]
    p[x + run.slopes] = 1.0
    p[at.STRETCH] = 0.0
    if any_of(doubt > 0.0):
        p[at.STRETCH] = log(1.0 + doubt) / tail_index(run, shape_value(run, 0, p[at.SHAPE]))

    row = run.covariance_row
    for i in range(linear):
        here = p[x + i]
        product = p[row + i] * here
        for j in range(i):
            product += p[row + j] * p[x + j]
            p[gain + j] += p[row + j] * here
        p[gain + i] = product
        row += i + 1
    for i in range(linear, run.size):
        product = fill(0.0)
        for j in range(linear):
            product += p[row + j] * p[x + j]
        p[gain + i] = product
        row += i + 1
    centre, variance = fill(0.0), fill(0.0)
    for j in range(linear):
        centre += p[run.mean_row + j] * p[x + j]
        variance += p[gain + j] * p[x + j]
    p[at.CENTRE], p[at.LINEAR_VAR] = centre + run.level, clip(variance, 0.0, 1e280)


@helper
def project_all(run: Any) -> None:
    for b in range(run.blocks):
        project(run, b)
