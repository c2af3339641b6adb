"""The closed-form noise laws, as the engine calls them: `function(data, z, first, second, out)`."""

import math

import numpy as np

from stabletable._native.elementary import exp, log, log_normal
from stabletable._native.jit import helper, inline, jit
from tvar_filter._base.arrays import Array

# The skewed t's peak lies this many skews below 0, which makes 0 its mean as df grows. A change of
# the scale then moves neither the series' mean nor, to make up for it, the location.
SKEW_SHIFT = math.sqrt(8 / math.pi)
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@inline
def _log_one_plus_square(z: float, factor: float) -> float:
    """log(1 + factor·z²), without overflow, and by one logarithm."""
    far = abs(z) > 1e100
    return (2.0 if far else 1.0) * log(abs(z) * math.sqrt(factor) if far else 1 + factor * z * z)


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
def gaussian_logpdf(data: Array, z: Array, first: Array, second: Array, out: Array) -> None:
    for i in range(z.size):
        out[i] = -0.5 * z[i] * z[i] - _LOG_ROOT_TWO_PI


@jit
def gaussian_logcdf(data: Array, z: Array, first: Array, second: Array, out: Array) -> None:
    for i in range(z.size):
        out[i] = _normal_logcdf(z[i])


@jit
def mixture_logpdf(data: Array, z: Array, share: Array, ratio: Array, out: Array) -> None:
    for i in range(z.size):
        wide = z[i] / ratio[i]
        usual = log(1 - share[i]) - 0.5 * z[i] * z[i]
        out[i] = _log_add(usual, log(share[i] / ratio[i]) - 0.5 * wide * wide) - _LOG_ROOT_TWO_PI


@jit
def mixture_logcdf(data: Array, z: Array, share: Array, ratio: Array, out: Array) -> None:
    for i in range(z.size):
        usual = log(1 - share[i]) + _normal_logcdf(z[i])
        out[i] = _log_add(usual, log(share[i]) + _normal_logcdf(z[i] / ratio[i]))


@jit
def laplace_logpdf(data: Array, z: Array, first: Array, second: Array, out: Array) -> None:
    for i in range(z.size):
        out[i] = -abs(z[i]) - math.log(2)


@jit
def laplace_logcdf(data: Array, z: Array, first: Array, second: Array, out: Array) -> None:
    for i in range(z.size):
        out[i] = z[i] - math.log(2) if z[i] < 0 else log(1 - 0.5 * exp(-z[i]))


@jit
def cauchy_logpdf(data: Array, z: Array, first: Array, second: Array, out: Array) -> None:
    for i in range(z.size):
        out[i] = -_log_one_plus_square(z[i], 1.0) - math.log(math.pi)


@jit
def cauchy_logcdf(data: Array, z: Array, first: Array, second: Array, out: Array) -> None:
    for i in range(z.size):
        out[i] = log(math.atan2(1.0, -z[i]) / math.pi)


@inline
def _student_logpdf(z: float, df: float) -> float:
    # log Γ(a + ½) - log Γ(a), by Stirling's series six steps further up.
    a = 0.5 * df
    x, above, below = a + 6, 1.0, 1.0
    for k in range(6):
        above, below = above * (a + k), below * (a + k + 0.5)
    shared = 1 / (x * df * below)  # one division serves for three
    product, by_x, by_df = above * x * df * shared, df * below * shared, x * below * shared
    w = by_x * by_x
    series = (-1 / 8 + w * (1 / 192 + w * (-1 / 640 + w * (17 / 14336)))) * by_x
    constant = 0.5 * log_normal(product * product * x * by_df * (1 / math.pi)) + series
    return constant - (a + 0.5) * _log_one_plus_square(z, by_df)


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


@helper
def _student_log_tail(size: float, df: float) -> float:
    """The log probability beyond `size`, which is not negative."""
    a, x, density = 0.5 * df, df / (df + size * size), _student_logpdf(size, df)
    if x < (a + 1) / (a + 2.5):
        return density + log(size / df * _beta_fraction(a, 0.5, x))
    return log(0.5 - size * exp(density) * _beta_fraction(0.5, a, 1 - x))


@jit
def student_logpdf(data: Array, z: Array, df: Array, second: Array, out: Array) -> None:
    for i in range(z.size):
        out[i] = _student_logpdf(z[i], df[i])


@jit
def student_logcdf(data: Array, z: Array, df: Array, second: Array, out: Array) -> None:
    for i in range(z.size):
        tail = _student_log_tail(abs(z[i]), df[i])
        out[i] = tail if z[i] < 0 else log(1 - exp(tail))


@inline
def _from_peak(z: float, skew: float) -> tuple[float, float]:
    """The skewed t is two halves of a t. This is z from their joint, and the width of its half."""
    x = z + SKEW_SHIFT * skew
    return x, (1 - skew if x < 0 else 1 + skew)


@jit
def skew_t_logpdf(data: Array, z: Array, df: Array, skew: Array, out: Array) -> None:
    for i in range(z.size):
        x, width = _from_peak(z[i], skew[i])
        out[i] = _student_logpdf(x / width, df[i])


@jit
def skew_t_logcdf(data: Array, z: Array, df: Array, skew: Array, out: Array) -> None:
    for i in range(z.size):
        x, width = _from_peak(z[i], skew[i])
        tail = log(width) + _student_log_tail(abs(x) / width, df[i])
        out[i] = tail if x < 0 else log(1 - exp(tail))


@jit
def skew_t_logsf(data: Array, z: Array, df: Array, skew: Array, out: Array) -> None:
    for i in range(z.size):
        x, width = _from_peak(z[i], skew[i])
        tail = log(width) + _student_log_tail(abs(x) / width, df[i])
        out[i] = log(1 - exp(tail)) if x < 0 else tail


# For a law that has no cdf of its own: the double-exponential rule on a half line.
_TIMES = np.arange(-3.2, 4.3, 0.125)
HALF_LINE = np.exp(0.5 * np.pi * np.sinh(_TIMES))
HALF_LINE_WEIGHTS = 0.125 * 0.5 * np.pi * np.cosh(_TIMES) * HALF_LINE
