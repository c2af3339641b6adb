"""The adaptive filter's measurement update.

Given a particle, the residual is a Gaussian term (from its uncertain linear parameters) plus
noise. The density of that sum is the particle's likelihood. The Gaussian term's mean and variance
given the residual update the linear parameters as in a Kalman filter, and the likelihood at
sigma points updates the noise's shapes and scale. All of it matches moments.
"""

import math
from typing import Any

from tvar_filter._engine.old import layout as at
from tvar_filter._engine.old.compiling import helper, inline
from tvar_filter._engine.old.lanes import (
    BYTES,
    WIDTH,
    absolute,
    any_of,
    clip,
    copysign,
    doubles,
    exp,
    fill,
    integers,
    largest,
    log,
    maximum,
    minimum,
    one_lane,
    sqrt,
    vectors,
    where,
)
from tvar_filter._engine.old.laws import ask, is_gaussian, look_up, peak_width, shape_value
from tvar_filter._engine.old.layout import block, particle
from tvar_filter._engine.old.random import uniforms

_NODE = math.sqrt(3.0)  # Gauss–Hermite: weights 1/6, 2/3, 1/6 at -√3, 0, √3
_NARROW = 0.65  # three nodes serve while the Gaussian is narrower than this share of the peak,
_FAR = 7.0  # or so many deviations away from it
_SPACING = 1.1
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@inline
def _asinh(x: Any) -> Any:
    return copysign(log(absolute(x) + sqrt(x * x + 1.0)), x)


@helper
def _convolve_on_grid(run: Any, g: Any) -> None:
    """The trapezoid rule for eight particles whose Gaussian is wide.

    The noise n is spaced evenly in t = asinh(n / peak) + asinh((n - z) / ratio), which is dense
    both at the noise's peak and under the Gaussian, and which solves for n as a quadratic.
    `g` holds z, the ratio and the two shapes, and gets the log likelihood, shift, shrinkage and
    a draw of the noise.
    """
    z, ratio, first, second = g[0], g[1], g[2], g[3]
    peak = maximum(peak_width(run, first), 1e-9 * ratio)
    to_peak, to_ratio = 1.0 / peak, 1.0 / ratio
    low, high = minimum(z - 3.7 * ratio, -3.0 * peak), maximum(z + 3.7 * ratio, 3.0 * peak)
    start = _asinh(low * to_peak) + _asinh((low - z) * to_ratio)
    span = _asinh(high * to_peak) + _asinh((high - z) * to_ratio) - start
    nodes = max(4, min(at.MOST_NODES, int(largest(span) / _SPACING) + 1))
    spacing = span / nodes
    power, growth = exp(start + 0.5 * spacing), exp(spacing)
    for k in range(nodes):
        inverse = 1.0 / power
        sinh, cosh = 0.5 * (power - inverse), 0.5 * (power + inverse)
        cross = to_peak * to_ratio
        square = to_peak * to_peak + to_ratio * to_ratio + 2.0 * cross * cosh
        root = sqrt(square + z * z * cross * cross)
        ask(
            run, k, (z * (to_ratio * to_ratio + cross * cosh) + sinh * root) / square, first, second
        )
        power *= growth
    look_up(run, run.logpdf, nodes)

    noise, logs = vectors(run.points), vectors(run.densities)
    top = fill(at.NOTHING)
    for k in range(nodes):
        term = (z - noise[k]) * to_ratio
        logs[k] = maximum(logs[k] - 0.5 * term * term, at.NOTHING)
        top = maximum(top, logs[k])
    mass, moment, square = fill(0.0), fill(0.0), fill(0.0)
    for k in range(nodes):
        n = noise[k]
        near, far = sqrt(peak * peak + n * n), sqrt(ratio * ratio + (n - z) * (n - z))
        weight = exp(logs[k] - top) * near * far / (near + far)
        logs[k] = mass
        mass += weight
        moment += weight * n
        square += weight * n * n
    mean, goal, drawn = moment / mass, uniforms(run) * mass, noise[0]
    for k in range(1, nodes):
        drawn = where(logs[k] < goal, noise[k], drawn)
    g[3] = drawn
    g[0] = top + log(mass * spacing * to_ratio) - _LOG_ROOT_TWO_PI
    g[1] = (z - mean) * to_ratio
    g[2] = (
        maximum(square / mass - mean * mean, 0.05 * minimum(peak * peak, ratio * ratio))
        * to_ratio
        * to_ratio
    )


@inline
def _refine_wide(run: Any, count: int) -> None:
    """Redo the listed particles on the grid, eight at a time."""
    listed = integers(run.indices)
    for start in range(0, count, WIDTH):
        for lane in range(WIDTH):
            p = particle(run, listed[min(start + lane, count - 1)])
            g = one_lane(run.scratch + 8 * lane)
            g[0], g[1] = p[at.RESIDUAL], p[at.RATIO]
            g[2], g[3] = p[at.SHAPE_VALUE], p[at.SHAPE_VALUE + 1]
        _convolve_on_grid(run, vectors(run.scratch))
        for lane in range(min(WIDTH, count - start)):
            p, g = particle(run, listed[start + lane]), one_lane(run.scratch + 8 * lane)
            p[at.LOG_LIKELIHOOD], p[at.SHIFT], p[at.SHRINK], p[at.NOISE] = g[0], g[1], g[2], g[3]


@helper
def convolve(run: Any, value: float) -> None:
    """Each particle's likelihood, and its Gaussian term's standardized mean and variance."""
    for b in range(run.blocks):
        p = block(run, b)
        inverse = exp(0.0 - p[at.LOG_SCALE] - p[at.STRETCH])
        z = clip((value - p[at.CENTRE]) * inverse, -1e140, 1e140)
        ratio = minimum(sqrt(p[at.LINEAR_VAR]) * inverse, 1e70)
        first, second = shape_value(run, 0, p[at.SHAPE]), shape_value(run, 1, p[at.SHAPE + 1])
        p[at.RESIDUAL], p[at.RATIO] = z, ratio
        p[at.SHAPE_VALUE], p[at.SHAPE_VALUE + 1] = first, second
        for k in range(3):
            ask(run, 3 * b + k, z - (k - 1) * _NODE * ratio, first, second)
    look_up(run, run.logpdf, 3 * run.blocks)

    logs, wide = vectors(run.densities), 0
    noise_var = 2.0 if run.stable else 1.0
    for b in range(run.blocks):
        p = block(run, b)
        z, ratio, first = p[at.RESIDUAL], p[at.RATIO], p[at.SHAPE_VALUE]
        middle = maximum(logs[3 * b + 1], at.NOTHING)
        below, above = maximum(logs[3 * b], at.NOTHING), maximum(logs[3 * b + 2], at.NOTHING)
        top = maximum(middle, maximum(below, above))
        below, above = exp(below - top), exp(above - top)
        mass = below + above + 4.0 * exp(middle - top)
        shift = _NODE * (above - below) / mass
        shrink = maximum(3.0 * (above + below) / mass - shift * shift, 0.3)
        # Gaussian noise has the Kalman filter's closed form.
        gaussian, precision = is_gaussian(run, first), 1.0 / (noise_var + ratio * ratio)
        logarithm = log(where(gaussian, sqrt(precision), mass * (1 / 6)))
        exact = -0.5 * z * z * precision - _LOG_ROOT_TWO_PI
        p[at.LOG_LIKELIHOOD] = logarithm + where(gaussian, exact, top)
        p[at.SHIFT] = where(gaussian, z * ratio * precision, shift)
        p[at.SHRINK] = where(gaussian, noise_var * precision, shrink)
        away = copysign(sqrt(p[at.SHRINK]), uniforms(run) - 0.5)
        p[at.NOISE] = z - ratio * (p[at.SHIFT] + away)
        needs_grid = (ratio > _NARROW * peak_width(run, first)) & (absolute(z) < _FAR * ratio)
        if any_of(needs_grid):
            vectors(run.scratch)[0] = where(gaussian, 0.0, where(needs_grid, 1.0, 0.0))
            for lane in range(WIDTH):
                integers(run.indices)[wide] = b * WIDTH + lane
                wide += int(doubles(run.scratch)[lane])
    _refine_wide(run, wide)


@inline
def _update_scale(p: Any, shift: Any, shrink: Any) -> None:
    """Condition the log scale, its trend and its burst on new moments of the log scale."""
    variance = maximum(p[at.SCALE_VAR], 1e-300)
    move, loss = shift / sqrt(variance), (1.0 - shrink) / variance
    with_trend, with_burst = p[at.SCALE_TREND_COV], p[at.SCALE_BURST_COV]
    p[at.LOG_SCALE] += move * p[at.SCALE_VAR]
    p[at.SCALE_TREND] += move * with_trend
    p[at.SCALE_BURST] += move * with_burst
    p[at.SCALE_VAR] *= shrink
    p[at.SCALE_TREND_COV], p[at.SCALE_BURST_COV] = with_trend * shrink, with_burst * shrink
    p[at.TREND_VAR] -= loss * with_trend * with_trend
    p[at.BURST_VAR] -= loss * with_burst * with_burst
    p[at.TREND_BURST_COV] -= loss * with_trend * with_burst


@helper
def update_noise(run: Any) -> None:
    """Update the shapes and the scale, and average the likelihood over their uncertainty."""
    for b in range(run.blocks):
        p = block(run, b)
        noise, first, second = p[at.NOISE], p[at.SHAPE_VALUE], p[at.SHAPE_VALUE + 1]
        steps = _NODE * sqrt(p[at.SHAPE_VAR]), _NODE * sqrt(p[at.SHAPE_VAR + 1])
        factor = exp(_NODE * sqrt(p[at.SCALE_VAR]))
        ask(run, 7 * b, noise, first, second)
        for k in range(2):
            sign = 2.0 * k - 1.0
            ask(
                run,
                7 * b + 1 + k,
                noise,
                shape_value(run, 0, p[at.SHAPE] + sign * steps[0]),
                second,
            )
            ask(
                run,
                7 * b + 3 + k,
                noise,
                first,
                shape_value(run, 1, p[at.SHAPE + 1] + sign * steps[1]),
            )
        ask(run, 7 * b + 5, noise * factor, first, second)
        ask(run, 7 * b + 6, noise / factor, first, second)
    look_up(run, run.logpdf, 7 * run.blocks)

    for b in range(run.blocks):
        p, logs = block(run, b), vectors(run.densities + 7 * b * BYTES)
        jacobian = _NODE * sqrt(p[at.SCALE_VAR])
        logs[5] += jacobian
        logs[6] -= jacobian
        # Where the linear part could explain the residual, it says less about the noise.
        power = 1.0 / (1.0 + 0.5 * p[at.RATIO] * p[at.RATIO])
        power = where(p[run.rejected_row + run.order] > 0.0, 0.0, power)
        middle, top = maximum(logs[0], -1e6), fill(0.0)
        for k in range(1, 7):
            logs[k] = power * (maximum(logs[k], -1e6) - middle)
            top = maximum(top, logs[k])
        centre, mass = 4.0 * exp(0.0 - top), fill(1e-300)
        for k in range(1, 7):
            logs[k] = exp(logs[k] - top)
            mass += logs[k]
        p[at.LOG_LIKELIHOOD] += top + log(mass * (1 / 6)) - p[at.LOG_SCALE] - p[at.STRETCH]
        for k in range(3):
            below, above = logs[2 * k + 1], logs[2 * k + 2]
            own = below + above + centre + 1e-300
            # A parameter moves less if another one explains the residual better.
            share = minimum(1.0, own / mass)
            shift = _NODE * (above - below) / own
            shrink = 1.0 + share * (maximum(3.0 * (above + below) / own - shift * shift, 0.4) - 1.0)
            if k == 2:
                _update_scale(p, share * shift, shrink)
            else:
                moved = p[at.SHAPE + k] + share * shift * sqrt(p[at.SHAPE_VAR + k])
                p[at.SHAPE + k] = clip(moved, -6.0, 7.0)
                p[at.SHAPE_VAR + k] = minimum(p[at.SHAPE_VAR + k] * shrink, 4.0)


@helper
def update_linear(run: Any, as_glitch: float) -> None:
    """The Kalman-like update of rank one. A particle that calls the value a glitch skips it."""
    gain = run.gain_row
    for b in range(run.blocks):
        p = block(run, b)
        glitch = p[run.rejected_row + run.order] > 0.0
        p[at.LOG_LIKELIHOOD] = where(glitch, as_glitch, p[at.LOG_LIKELIHOOD])
        variance = p[at.LINEAR_VAR]
        inverse = where(glitch | (variance <= 0.0), 0.0, 1.0 / sqrt(variance))
        # The floors keep the covariance positive in spite of rounding.
        shift, loss = clip(p[at.SHIFT], -30.0, 30.0), 1.0 - maximum(p[at.SHRINK], 1e-12)
        row = run.covariance_row
        for i in range(run.size):
            here = p[gain + i] * inverse
            p[gain + i] = here
            p[run.mean_row + i] += here * shift
            lost = here * loss
            for j in range(i):
                p[row + j] -= lost * p[gain + j]
            p[row + i] = maximum(p[row + i] - lost * here, 0.0) + 1e-14 * p[row + i]
            row += i + 1
