"""The two charts: coordinates in which a stable law's right half is smooth everywhere.

In both, the tabulated quantity is

    exp(envelope) · (exp(CEILING − exp(trend + edge)) + weight · rest)

where `edge` and `rest` are splines, and the chart gives the other terms. The first summand is
the law on the edge of the domain, where one tail is light. The weight vanishes on that edge,
so the sum keeps its relative accuracy however near the edge is. docs/format.md has the details.
"""

import math

from .._integral.tangent import excess, plus_skew, tangent
from .._native.elementary import asinh, exp, log
from .._native.jit import inline
from .layout import DENSITY

SEAM = 0.7  # the peak chart serves below this α, the body chart from it on
CEILING = 4.0
# The coordinates stop where the splines have reached their limits to 1e-9.
BODY_REACH = 30.0
EDGE_REACH = 40.0
PEAK_REACH = 3.2
PEAK_CENTRE = -1.5
PEAK_WIDTH = 2.0

# The edge's coordinate, the rest's coordinate, then envelope, trend and weight.
Frame = tuple[float, float, float, float, float]


@inline
def edge_unit(alpha: float, tan: float) -> float:
    """The scale of z in the light tail: |α − 1|·|tan(πα/2)|, kept away from 0 at α = 2."""
    lift = max(alpha - 1.0, 0.0)
    lift *= lift
    lift *= lift
    return 2.0 / math.pi * lift * lift - excess(alpha) * tan


@inline
def edge_depth(z: float, alpha: float, tan: tuple[float, float]) -> tuple[float, float]:
    """How far z is into the light tail, log(base) / (α − 1), and that base."""
    ratio = z * (excess(alpha) / edge_unit(alpha, tan[0]))
    # For α < 1 the edge's support ends at ratio = −1, and what is left of it must be exact.
    near_end = ratio < -0.5
    base = max(-plus_skew(z, -1.0, tan) / tan[0], 0.0) if near_end else 1.0 + ratio
    lost = (ratio - (base - 1.0)) / base if abs(ratio) < 0.5 else 0.0
    return (log(base) + lost) / excess(alpha), base


@inline
def body_frame(z: float, alpha: float, beta: float, kind: int) -> Frame:
    """For z >= 0 in S0. The quantity is the density, or the mass beyond z."""
    depth = edge_depth(z, alpha, tangent(alpha))[0]
    distance = log(1.0 + z)
    envelope = -(alpha + 1.0 if kind == DENSITY else alpha) * distance
    weight = (1.0 + beta) * (2.0 - alpha)
    return min(depth, EDGE_REACH), min(distance, BODY_REACH), envelope, alpha * depth, weight


@inline
def peak_frame(x: float, skew: float, alpha: float, beta: float, kind: int) -> Frame:
    """For x >= 0 in S1, with skew = β·tan(πα/2).

    The quantity is the density divided by 1 + β, or the odds of (0, x) against (x, ∞).
    """
    log_secant = 0.5 * log(1.0 + skew * skew)
    level = alpha * log(x) - log_secant - PEAK_CENTRE
    corner = log(1.0 + exp(-abs(level)))
    above, below = max(level, 0.0) + corner, max(-level, 0.0) + corner
    if kind == DENSITY:
        envelope = -(1.0 + 1.0 / alpha) * above - (log_secant + PEAK_CENTRE) / alpha
    else:
        envelope = above - below / alpha
    place = min(max(asinh(min(max(level, -1e3), 1e3) / PEAK_WIDTH), -PEAK_REACH), PEAK_REACH)
    return place, place, envelope, below / (1.0 - alpha), 1.0 - beta
