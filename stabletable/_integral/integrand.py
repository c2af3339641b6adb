"""Nolan's (1997) function g(θ), written so that nothing cancels anywhere in the domain.

On the side x = z − ζ > 0, the density is proportional to ∫ g·exp(−g) dθ and the masses to
∫ exp(−g) dθ and ∫ (1 − exp(−g)) dθ. g is monotone. All its structure crowds towards the ends
of θ's interval, so the variable here is y, the logit of θ's place in it, and g rises with y.
"""

import math
from typing import NamedTuple

from .._native.elementary import exp, log, log1p, sin
from .._native.jit import helper, inline
from .._native.memory import Doubles

NODES = 16  # evaluated together, in one vectorized loop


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
