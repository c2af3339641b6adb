"""Chambers, Mallows and Stuck's (1976) map from an angle and a wait to a standard stable draw."""

import math

import numpy as np

from .._integral.tangent import HALF_PI, excess, tangent
from .._native.elementary import exp, log, sin
from .._native.jit import inline, jit

CANCELS = 0.1  # of |α − 1|: within it, S0 is not S1 less its shift, since both are huge


@inline
def _cos(x: float) -> float:
    """For |x| <= π, with its relative accuracy at its zeros."""
    return sin((HALF_PI[0] - abs(x)) + HALF_PI[1])


@inline
def _sin(x: float) -> float:
    """Likewise."""
    return math.copysign(sin(min(abs(x), (math.pi - abs(x)) + 2.0 * HALF_PI[1])), x)


@inline
def _expm1(x: float, power: float) -> float:
    series = x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720)))))
    return series if abs(x) < 0.01 else power - 1.0


@inline
def draw(angle: float, wait: float, alpha: float, skew: float, s1: bool) -> float:
    """`skew` is β·tan(πα/2). α = 1 is the limit of the S0 formula, in S1 too."""
    gap, cosine = excess(alpha), _cos(angle)
    lever = max(_cos(gap * angle) - skew * sin(gap * angle), 1e-300)
    exponent = -gap / alpha * log(lever / (wait * cosine))
    power = exp(exponent)
    stretch, sine = power / cosine, _sin(alpha * angle)
    if alpha == 1.0 if s1 else abs(gap) < CANCELS:
        turn = -2.0 * _sin(0.5 * (alpha + 1.0) * angle) * sin(0.5 * gap * angle)
        return sine * stretch + skew * (_expm1(exponent, power) + turn * stretch)
    return (sine + skew * _cos(alpha * angle)) * stretch - (0.0 if s1 else skew)


@jit
def draw_all(
    angle: np.ndarray,
    wait: np.ndarray,
    alpha: np.ndarray,
    beta: np.ndarray,
    s1: bool,
    out: np.ndarray,
) -> None:
    """`alpha` and `beta` both have the length of `out`, or both have one element."""
    if alpha.size == out.size:
        for i in range(out.size):
            out[i] = draw(angle[i], wait[i], alpha[i], beta[i] * tangent(alpha[i])[0], s1)
    else:
        one_alpha, skew = alpha[0], beta[0] * tangent(alpha[0])[0]
        for i in range(out.size):
            out[i] = draw(angle[i], wait[i], one_alpha, skew, s1)
