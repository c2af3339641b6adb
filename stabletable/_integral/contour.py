"""The log density's slopes for α < 0.8 near ζ, straight from the characteristic function.

In S1 the density is Re ∫ exp(−ixt − t^α·(1 − iβT)) dt / π over t > 0, with T = tan(πα/2). Along
the ray on which both exponents decay alike, that and its derivatives suit the trapezoid rule.
"""

import math

import numpy as np

from .._native.elementary import exp, sin
from .._native.jit import helper, inline
from .._native.memory import stack

_NODES = 32  # evaluated together
_RADIUS, _POWER, _LOG_RADIUS, _REAL, _IMAGINARY, _ROOM = range(0, 6 * _NODES, _NODES)
_FIRST, _LAST = -3.5, 5.5  # of the variable u, in which |t^α·(1 − iβT)| = exp(u − exp(−u))


@inline
def _sin(x: float) -> float:
    """For any x, but with an absolute error that grows with it."""
    turns = np.rint(x / math.pi)
    size = sin(min(max(x - math.pi * turns, -2.0), 2.0))
    return size if 0.5 * turns == np.rint(0.5 * turns) else -size


@helper
def slopes(x: float, alpha: float, beta: float) -> tuple[float, float, float]:
    """In x >= 0, α and β. Where the density is tiny, digits are lost in proportion."""
    tan = math.tan(0.5 * math.pi * alpha)
    angle = math.atan2((1.0 + beta) * tan, 1.0 - beta * tan * tan) / (1.0 + alpha)
    cosine, sine, skew = math.cos(angle), math.sin(angle), beta * tan
    log_secant = 0.5 * math.log1p(skew * skew)
    cancels = alpha < 0.6 or beta > 0.5  # and so needs all of its digits
    step, rows = (0.16 if cancels else 0.32) * alpha * (0.5 * math.pi - angle), stack(_ROOM)
    density = by_x = by_skew = by_alpha = 0.0
    for first in range(int(_FIRST / step), int(_LAST / step), _NODES):
        for k in range(_NODES):
            squeeze = exp(-(first + k) * step)
            log_power = (first + k) * step - squeeze
            log_radius = rows[_LOG_RADIUS + k] = (log_power - log_secant) / alpha
            power, radius = rows[_POWER + k], rows[_RADIUS + k] = exp(log_power), exp(log_radius)
            size = (1.0 + squeeze) * radius * exp(-(x * radius + power) * cosine)
            phase = (power - x * radius) * sine
            rows[_REAL + k] = size * _sin(phase + 0.5 * math.pi)
            rows[_IMAGINARY + k] = size * _sin(phase)
        for k in range(_NODES):
            real, imaginary, power = rows[_REAL + k], rows[_IMAGINARY + k], rows[_POWER + k]
            turned = real * sine + imaginary * cosine  # the imaginary part, once along the ray
            density += turned
            by_x -= rows[_RADIUS + k] * (2.0 * cosine * turned - imaginary)
            by_skew += power * (real - skew * imaginary)
            by_alpha += power * ((0.5 * math.pi - angle) * real - rows[_LOG_RADIUS + k] * imaginary)
    by_skew /= 1.0 + skew * skew
    by_alpha += by_skew * beta * 0.5 * math.pi * (1.0 + tan * tan)
    return by_x / density, by_alpha / density, by_skew * tan / density
