"""Quantiles of the standard law, by Newton's method within a bracket."""

import numpy as np

from .._lookup.charts import SEAM
from .._lookup.entries import CHARTS_ONLY, S1_IN_PEAK
from .._lookup.layout import DENSITY, TAIL
from .._lookup.standard import look_up, select
from .._parameters import tan_half_pi

_LOG_LARGEST = np.log(np.finfo(np.float64).max)
_LOG_FINEST = -70.0  # beside ζ a quantile can be as small as 1e-27
_FLAGS = CHARTS_ONLY | S1_IN_PEAK


def _abscissa(t: np.ndarray, log_unit: np.ndarray) -> np.ndarray:
    """2·unit·sinh t, which reaches the largest double whatever the unit."""
    return np.sign(t) * np.exp(np.abs(t) + log_unit) * -np.expm1(-2 * np.abs(t))


def _solve(data: np.ndarray, log_p: np.ndarray, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    log_unit = np.where(alpha < SEAM, _LOG_FINEST, 0.0) + np.zeros_like(log_p)
    high = _LOG_LARGEST - log_unit
    low = -high
    # Start from the tail's power law where that puts the quantile far out.
    log_far = (np.log(0.3 * (1 - beta) * (2 - alpha)) - log_p) / alpha
    t = np.where(log_far > 0, np.maximum(log_unit - log_far, low), -log_unit * np.sign(beta))
    last_step, active = high - low, np.arange(log_p.size)
    for _ in range(200):
        now, unit = t[active], log_unit[active]
        point = _abscissa(now, unit), select(alpha, active), select(beta, active)
        log_cdf, log_pdf = (look_up(data, kind, _FLAGS, *point) for kind in (TAIL, DENSITY))
        below = log_cdf < log_p[active]
        low[active[below]], high[active[~below]] = now[below], now[~below]
        # log(−log cdf) is nearly straight in t even in a light tail.
        log_stretch = unit + np.logaddexp(now, -now)
        step = -np.log(log_cdf / log_p[active]) * log_cdf * np.exp(log_cdf - log_pdf - log_stretch)
        tolerance = 4e-16 * np.maximum(1, np.abs(now))
        settled = np.abs(log_cdf / log_p[active] - 1) < 1e-13
        inside = (now + step >= low[active]) & (now + step <= high[active])
        trusted = inside & (np.abs(step) < 0.8 * last_step[active]) & (np.abs(step) > tolerance)
        step = np.where(trusted, step, np.where(settled, 0.0, (low + high)[active] / 2 - now))
        settled |= high[active] - low[active] < 4 * tolerance
        t[active], last_step[active] = now + step, np.abs(step) + 1e3 * tolerance
        active = active[~settled]
        if not active.size:
            break
    overflows = np.abs(t) + log_unit > _LOG_LARGEST - 1e-9
    return np.where(overflows, np.copysign(np.inf, t), _abscissa(t, log_unit))


def quantiles(
    data: np.ndarray, p: np.ndarray, alpha: np.ndarray, beta: np.ndarray, s1: bool
) -> np.ndarray:
    """The standard abscissae (see `_standard`) at which the cdf is p."""
    out = np.full(p.size, np.nan)
    with np.errstate(all="ignore"):
        # The upper half is the mirrored law's lower half, so both tails keep their digits.
        for side, chosen, tail in ((1, (p > 0) & (p <= 0.5), p), (-1, (p > 0.5) & (p < 1), 1 - p)):
            if chosen.any():
                shape = select(alpha, chosen), side * select(beta, chosen)
                out[chosen] = side * _solve(data, np.log(tail[chosen]), *shape)
    skew = beta * tan_half_pi(alpha)
    zeta = np.where(alpha < SEAM, 0.0, -skew)
    out = np.where(p == 0, np.where((alpha < 1) & (beta == 1), zeta, -np.inf), out)
    out = np.where(p == 1, np.where((alpha < 1) & (beta == -1), zeta, np.inf), out)
    if not s1:
        out = out - np.where(alpha < SEAM, skew, 0.0)
    return np.where((p == 0.5) & ((beta == 0) | (alpha == 2)), 0.0, out)
