"""Nolan's (1997) function g(θ), written so that nothing cancels anywhere in the domain.

On the side x = z − ζ > 0, the density is proportional to ∫ g·exp(−g) dθ and the masses to
∫ exp(−g) dθ and ∫ (1 − exp(−g)) dθ. g is monotone. All its structure crowds towards the ends
of θ's interval, so the variable here is y, the logit of θ's place in it, and g rises with y.
The integrals are Gauss–Legendre panels that march out from the peak.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._native.elementary import exp, log, log1p, sin
from .._native.jit import helper, inline
from .._native.memory import Doubles, doubles, stack

NODES = 16  # evaluated together, in one vectorized loop

_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(NODES)
_BASIS = legendre.legvander(_GAUSS_NODES, NODES - 1)
# Weights that give a panel's two highest Legendre coefficients, which measure its error.
_EVEN_ROUGHNESS, _ODD_ROUGHNESS = (row * _GAUSS_WEIGHTS * NODES for row in _BASIS.T[-2:])
_EVEN_NODES = np.linspace(-1.0, 1.0, NODES)
# Weights that give the derivative at a panel's centre.
_SLOPE_WEIGHTS: Any = legendre.legval(0.0, legendre.legder(np.linalg.inv(_BASIS)))

# The two-point Gauss rule for the law of log W, with W a standard exponential.
_SPREAD = math.pi / math.sqrt(6)
_HALF_SKEWNESS = -1.2020569031595942 / _SPREAD**3
_ROOTS = _HALF_SKEWNESS + np.array([-1.0, 1.0]) * math.hypot(1, _HALF_SKEWNESS)
_SPIKE_LEVELS = _SPREAD * _ROOTS - np.euler_gamma
_SPIKE_WEIGHTS = np.abs(_ROOTS[::-1]) / np.abs(_ROOTS).sum()

_REACH = 500.0  # of y
_SPIKE_SLOPE = 4000.0  # past it rounding spoils the panels, and the two-point rule errs by 1e-13
_LOG_SADDLE = math.log(3e6)  # past it the saddle-point term errs by 1e-13 of the logarithm
_TOLERANCE = 1e-14
_ROOM = 2 * NODES


class Integrand(NamedTuple):
    alpha: float
    excess: float  # α − 1
    length: float  # of θ's interval, which is π times the mass on this side of ζ
    near_gap: float  # π − length
    far_gap: float  # π − α·length
    log_x: float  # of x·cos(αθ₀)
    log_secant: float  # of 1 / cos(αθ₀)


@helper
def integrand(
    z: float, x: float, alpha: float, excess: float, beta: float, tan: float
) -> Integrand:
    """The constants of g at a point given both ways: z in S0, and x = z + β·tan >= 0 in S1."""
    size, skew = abs(tan), beta * tan
    if excess < 0.0:
        length = math.atan2((1.0 + beta) * size, 1.0 - beta * size * size) / alpha
        near_gap = math.atan2((1.0 - beta) * size, 1.0 + beta * size * size) / alpha
        far_gap = alpha * near_gap - excess * math.pi
    else:
        length = math.atan2((1.0 + beta) * size, beta * size * size - 1.0) / alpha
        far_gap = math.atan2((1.0 + beta) * size, 1.0 - beta * size * size)
        near_gap = (far_gap + excess * math.pi) / alpha
    log_secant = 0.5 * math.log1p(skew * skew)
    if skew > 1.0 and abs(z) < 0.5 * skew:  # near α = 1 this is tiny, and is divided by α − 1
        log_x = math.log1p(z / skew) - 0.5 * math.log1p(1.0 / (skew * skew))
    else:
        log_x = log(x) - log_secant
    return Integrand(alpha, excess, length, near_gap, far_gap, log_x, log_secant)


@inline
def log_least(g: Integrand) -> float:
    """The log of g's least value. It is −inf except on the light side of a totally skewed law."""
    if (g.near_gap if g.excess < 0.0 else g.far_gap) > 0.0:
        return -math.inf
    power = g.alpha / g.excess
    return power * (g.log_x - log1p(g.excess)) + log(abs(g.excess)) + g.log_secant


@inline
def distances(g: Integrand, y: float) -> tuple[float, float]:
    """How far θ is from the end where g is small, and from the end where it is large."""
    odds = exp(y)
    to_large = g.length / (1.0 + odds)
    return odds * to_large, to_large


@helper
def evaluate(g: Integrand, centre: float, half_width: float, nodes: Doubles, out: Doubles) -> None:
    """At y = centre + half_width·nodes, put log g in `out`, followed by dθ/dy."""
    rising = g.excess < 0.0
    power = g.alpha / g.excess
    for k in range(NODES):
        to_small, to_large = distances(g, centre + half_width * nodes[k])
        near = to_small if rising else to_large  # θ + θ₀
        far = to_large if rising else to_small  # π/2 − θ
        # Three angles that add up to π. Each sine takes its angle or the supplement,
        # whichever is smaller, and each of those is a sum of positive terms.
        first = g.alpha * near
        third = g.near_gap - g.excess * near if rising else g.far_gap + g.excess * far
        sin_first = sin(min(first, g.far_gap + g.alpha * far))
        sin_far = sin(min(far, g.near_gap + near))
        sin_third = sin(min(third, first + far))
        change = 2.0 * sin(0.5 * (far - first)) * sin(0.5 * third) / sin_first
        ratio = 1.0 + change if abs(change) < 0.5 else sin_far / sin_first
        lost = (change - (ratio - 1.0)) / ratio if abs(change) < 0.5 else 0.0
        out[k] = power * (g.log_x + (log(ratio) + lost)) + log(sin_third / sin_far) + g.log_secant
        out[NODES + k] = to_small * to_large / g.length


@helper
def _crossing(g: Integrand, level: float, slack: float) -> tuple[float, float]:
    """The y at which log g is within `slack` of `level`, and roughly its slope there."""
    values = stack(_ROOM)
    centre, half_width, rise = 0.0, _REACH, math.inf
    while rise > slack and half_width > 1e-15 * (1.0 + abs(centre)):
        evaluate(g, centre, half_width, doubles(_EVEN_NODES), values)
        k = 1
        while k < NODES - 1 and values[k] < level:
            k += 1
        rise = values[k] - values[k - 1]
        centre += half_width * 0.5 * (_EVEN_NODES[k - 1] + _EVEN_NODES[k])
        half_width /= NODES - 1
    return centre, rise / (2.0 * half_width)


@helper
def _slope(g: Integrand, y: float) -> float:
    """d log g / dy, from a panel wide enough to outgrow the rounding."""
    values = stack(_ROOM)
    evaluate(g, y, 0.125, doubles(_GAUSS_NODES), values)
    total = 0.0
    for k in range(NODES):
        total += _SLOPE_WEIGHTS[k] * values[k]
    return total / 0.125


@helper
def _spike(g: Integrand) -> tuple[float, float, float]:
    """The integrals where g leaps from 0 to ∞, as means over log g itself."""
    peak = small_side = large_side = 0.0
    for k in range(2):
        y, _ = _crossing(g, _SPIKE_LEVELS[k], 0.0)
        to_small, to_large = distances(g, y)
        peak += _SPIKE_WEIGHTS[k] * to_small * to_large / (g.length * _slope(g, y))
        small_side += _SPIKE_WEIGHTS[k] * to_small
        large_side += _SPIKE_WEIGHTS[k] * to_large
    return peak, small_side, large_side


@helper
def _panel_error(values: Doubles, total: float) -> tuple[float, float]:
    """A panel's integral over [−1, 1], and its error relative to the whole."""
    area = even = odd = 0.0
    for k in range(NODES):
        area += _GAUSS_WEIGHTS[k] * values[k]
        even += _EVEN_ROUGHNESS[k] * values[k]
        odd += _ODD_ROUGHNESS[k] * values[k]
    roughness = abs(even) + abs(odd)
    # Gauss's rule has twice the degree of the fit, so its error is about the square of the fit's.
    return area, roughness * min(1.0, 3.0 * roughness / (area + 1e-300)) / (total + area + 1e-300)


@helper
def _march(g: Integrand, y: float, step: float, least: float) -> tuple[float, float]:
    """From y to one end, the integrals of g·exp(least − g) and of exp(least − g).

    Where g stays below 1 the second is of 1 − exp(−g) instead, so that it too dies away.
    """
    values, peak_values, mass_values = stack(_ROOM), stack(NODES), stack(NODES)
    complement = step < 0.0 and least == 0.0
    peak = mass = 0.0
    while abs(y) < _REACH:
        evaluate(g, y + step, step, doubles(_GAUSS_NODES), values)
        for k in range(NODES):
            value = exp(min(values[k], 40.0))
            decay = exp(least - value)
            series = value * (1.0 - value * (0.5 - value * (1.0 / 6.0 - value / 24.0)))
            rest = series if value < 1e-3 else 1.0 - decay
            weight = abs(step) * values[NODES + k]
            peak_values[k] = weight * value * decay
            mass_values[k] = weight * (rest if complement else decay)
        peak_area, peak_error = _panel_error(peak_values, peak)
        mass_area, mass_error = _panel_error(mass_values, mass)
        error = max(peak_error, mass_error)
        if error > _TOLERANCE * (1.0 + least) and abs(step) > 1e-6:
            step *= 0.5
            continue
        peak += peak_area
        mass += mass_area
        y += 2.0 * step
        # Both integrands only fall from here on, unless g is near a least value of its own.
        left = distances(g, y)[0 if step < 0.0 else 1]
        last = NODES - 1
        height = mass_values[last] / (abs(step) * values[NODES + last])
        if least > 0.0 and step < 0.0:
            height = 1.0
        if not 100.0 * height * left > _TOLERANCE * mass:
            break
        if error < 0.01 * _TOLERANCE:
            step = math.copysign(min(2.0 * abs(step), 4.0), step)
    return peak, mass


@helper
def log_integrals(g: Integrand) -> tuple[float, float, float]:
    """The logarithms of ∫ g·exp(−g), ∫ exp(−g) and ∫ (1 − exp(−g)), over θ."""
    log_floor = log_least(g)
    least = exp(log_floor)
    if log_floor > _LOG_SADDLE:
        log_floor = min(log_floor, 710.0)
        log_decay = 0.5 * (log(0.5 * math.pi / g.alpha) - log_floor) - least
        return log_floor + log_decay, log_decay, log(g.length)
    if least < 0.5:
        least = 0.0
    y, slope = _crossing(g, log(least + 1.0), 0.25 / (least + 1.0))
    if not slope < _SPIKE_SLOPE or not slope > 0.0:
        peak, decay, rest = _spike(g)
        return log(peak), log(decay), log(rest)
    step = min(1.0 / (slope * (least + 1.0)), 1.0)
    peak_above, above = _march(g, y, step, least)
    peak_below, below = _march(g, y, -step, least)
    log_peak = log(peak_above + peak_below) - least
    if least > 0.0:
        log_decay = log(above + below) - least
        return log_peak, log_decay, log(g.length - exp(log_decay))
    to_small, to_large = distances(g, y)
    return log_peak, log(to_small - below + above), log(to_large - above + below)
