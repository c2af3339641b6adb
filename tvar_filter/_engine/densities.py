"""The closed-form noise laws, as the engine calls them: `function(data, z, first, second, out)`."""

import math
from typing import Any

import numpy as np

from stabletable._native.elementary import exp, log
from stabletable._native.jit import helper, inline, jit

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@inline
def _log_one_plus_square(x: float) -> float:
    size = abs(x)
    return 2 * log(size) if size > 1e100 else log(1 + size * size)


@helper
def _normal_logcdf(z: float) -> float:
    if z > -30:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2)))
    w = 1 / (z * z)
    return -0.5 * z * z - math.log(-z) - _LOG_ROOT_TWO_PI + math.log1p(w * (w * (3 - 15 * w) - 1))


@inline
def _log_add(a: float, b: float) -> float:
    top = max(a, b)
    return top + log(1 + exp(min(a, b) - top)) if top > -math.inf else top


@jit
def gaussian_logpdf(data: Any, z: Any, first: Any, second: Any, out: Any) -> None:
    for i in range(z.size):
        out[i] = -0.5 * z[i] * z[i] - _LOG_ROOT_TWO_PI


@jit
def gaussian_logcdf(data: Any, z: Any, first: Any, second: Any, out: Any) -> None:
    for i in range(z.size):
        out[i] = _normal_logcdf(z[i])


@jit
def mixture_logpdf(data: Any, z: Any, share: Any, ratio: Any, out: Any) -> None:
    for i in range(z.size):
        wide = z[i] / ratio[i]
        usual = log(1 - share[i]) - 0.5 * z[i] * z[i]
        out[i] = _log_add(usual, log(share[i] / ratio[i]) - 0.5 * wide * wide) - _LOG_ROOT_TWO_PI


@jit
def mixture_logcdf(data: Any, z: Any, share: Any, ratio: Any, out: Any) -> None:
    for i in range(z.size):
        usual = log(1 - share[i]) + _normal_logcdf(z[i])
        out[i] = _log_add(usual, log(share[i]) + _normal_logcdf(z[i] / ratio[i]))


@jit
def laplace_logpdf(data: Any, z: Any, first: Any, second: Any, out: Any) -> None:
    for i in range(z.size):
        out[i] = -abs(z[i]) - math.log(2)


@jit
def laplace_logcdf(data: Any, z: Any, first: Any, second: Any, out: Any) -> None:
    for i in range(z.size):
        out[i] = z[i] - math.log(2) if z[i] < 0 else log(1 - 0.5 * exp(-z[i]))


@jit
def cauchy_logpdf(data: Any, z: Any, first: Any, second: Any, out: Any) -> None:
    for i in range(z.size):
        out[i] = -_log_one_plus_square(z[i]) - math.log(math.pi)


@jit
def cauchy_logcdf(data: Any, z: Any, first: Any, second: Any, out: Any) -> None:
    for i in range(z.size):
        out[i] = log(math.atan2(1.0, -z[i]) / math.pi)


@inline
def _student_logpdf(z: float, df: float) -> float:
    # log Γ(a + ½) - log Γ(a), by Stirling's series six steps further up.
    a = 0.5 * df
    x, product = a + 6, 1.0
    for k in range(6):
        product *= (a + k) / (a + k + 0.5)
    w = 1 / (x * x)
    series = (-1 / 8 + w * (1 / 192 + w * (-1 / 640 + w * 17 / 14336))) / x
    constant = 0.5 * log(product * product * x / (math.pi * df)) + series
    return constant - (a + 0.5) * _log_one_plus_square(z / math.sqrt(df))


@helper
def _beta_fraction(a: float, b: float, x: float) -> float:
    """The incomplete beta function's continued fraction (DLMF 8.17.22), by Lentz's method."""
    c, d = 1.0, 1 / (1 - (a + b) * x / (a + 1))
    value = d
    for k in range(2, 2000):
        m = k >> 1
        top = -(a + m) * (a + b + m) if k & 1 else m * (b - m)
        term = top * x / ((a + k - 1) * (a + k))
        c, d = 1 + term / c, 1 / (1 + term * d)
        value *= c * d
        if k & 1 and abs(c * d - 1) < 1e-11:
            break
    return value


@jit
def student_logpdf(data: Any, z: Any, df: Any, second: Any, out: Any) -> None:
    for i in range(z.size):
        out[i] = _student_logpdf(z[i], df[i])


@jit
def student_logcdf(data: Any, z: Any, df: Any, second: Any, out: Any) -> None:
    for i in range(z.size):
        size, a = abs(z[i]), 0.5 * df[i]
        x, density = df[i] / (df[i] + size * size), _student_logpdf(size, df[i])
        if x < (a + 1) / (a + 2.5):
            tail = density + log(size / df[i] * _beta_fraction(a, 0.5, x))
        else:
            tail = log(0.5 - size * exp(density) * _beta_fraction(0.5, a, 1 - x))
        out[i] = tail if z[i] < 0 else log(1 - exp(tail))


# For a law that has no cdf of its own: the double-exponential rule on a half line.
_TIMES = np.arange(-3.2, 4.3, 0.125)
HALF_LINE = np.exp(0.5 * np.pi * np.sinh(_TIMES))
HALF_LINE_WEIGHTS = 0.125 * 0.5 * np.pi * np.cosh(_TIMES) * HALF_LINE
