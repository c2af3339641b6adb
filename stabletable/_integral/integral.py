"""The standard stable law at a point, by Nolan's integral or by its limits."""

import math

import numpy as np

from .._arguments import flat
from .._native.elementary import exp, log, log1p
from .._native.jit import helper, jit
from .._native.threads import in_pieces
from .quadrature import integrand, log_integrals
from .tangent import excess, plus_skew, tangent

LOG_PDF, LOG_CDF, LOG_SF, LOG_ODDS = range(4)
_LOG_PI = math.log(math.pi)
_LOG_FAR = 45.0  # once z^min(α, 1) passes e^45, the tail's first term is exact in doubles
_AT_ZETA = 1e-120

PIECE = 2048


@helper
def _right_of_zeta(
    z: float, x: float, alpha: float, beta: float, tan: float
) -> tuple[float, float, float, float]:
    """The log density, the mass left of ζ, and the log masses from ζ to z and beyond z."""
    g = integrand(z, x, alpha, excess(alpha), beta, tan)
    left = g.near_gap / math.pi
    log_side = log(g.length) - _LOG_PI
    if g.length == 0.0 or x == math.inf:
        return -math.inf, left, log_side, -math.inf
    if x < _AT_ZETA and (left > 0.0 or x == 0.0):
        height = math.sin(min(g.near_gap, g.length)) * math.gamma(1.0 + 1.0 / alpha) / math.pi
        log_pdf = log(height) - g.log_secant / alpha
        return log_pdf, left, log_pdf + log(x), log_side
    tail = (1.0 + beta) * math.sin(0.5 * math.pi * min(alpha, 2.0 - alpha)) * math.gamma(alpha)
    if tail > 0.0 and min(alpha, 1.0) * log(abs(z)) > _LOG_FAR and z > 0.0:
        log_beyond = log(tail) - _LOG_PI - alpha * log(z)
        return log_beyond + log(alpha) - log(z), left, log_side, log_beyond
    log_peak, log_decay, log_rest = log_integrals(g)
    log_pdf = log_peak + log(alpha / abs(g.excess)) - log(x) - _LOG_PI
    if g.excess < 0.0:
        return log_pdf, left, log_decay - _LOG_PI, log_rest - _LOG_PI
    return log_pdf, left, log_rest - _LOG_PI, log_decay - _LOG_PI


@jit
def integrate(
    points: np.ndarray, alphas: np.ndarray, betas: np.ndarray, s1: bool, out: np.ndarray
) -> None:
    """Fill the four rows of `out`, for valid parameters and points in S0 or S1.

    LOG_ODDS is of the mass between ζ and the point against the mass beyond it.
    """
    for i in range(points.size):
        alpha, beta = alphas[i], betas[i]
        tan = tangent(alpha)
        if s1 and alpha != 1.0:
            z, x = plus_skew(points[i], -beta, tan), points[i]
        else:
            z, x = points[i], plus_skew(points[i], beta, tan)
        if math.isnan(x):
            for row in range(4):
                out[row, i] = math.nan
            continue
        side = -1.0 if x < 0.0 else 1.0
        log_pdf, left, log_between, log_beyond = _right_of_zeta(
            side * z, abs(x), alpha, side * beta, tan[0]
        )
        if log_beyond < -1.0:
            log_within = log1p(-exp(log_beyond))
        else:
            log_within = log(left + exp(log_between)) if left > 0.0 else log_between
            if log_within < -1.0:
                log_beyond = log1p(-exp(log_within))
        out[LOG_PDF, i] = log_pdf
        out[LOG_CDF, i] = log_within if side > 0.0 else log_beyond
        out[LOG_SF, i] = log_beyond if side > 0.0 else log_within
        out[LOG_ODDS, i] = log_between - log_beyond


def integrals(
    points: np.ndarray, alpha: np.ndarray, beta: np.ndarray, s1: bool = False
) -> np.ndarray:
    """The four rows of `integrate`, for flat arrays of one length, on all cores."""
    out = np.empty((4, points.size))
    points, alpha, beta = (flat(array, array.shape) for array in (points, alpha, beta))

    def work(part: slice) -> None:
        rows = np.empty((4, part.stop - part.start))
        integrate(points[part], alpha[part], beta[part], s1, rows)
        out[:, part] = rows

    in_pieces(work, points.size, PIECE)
    return out
