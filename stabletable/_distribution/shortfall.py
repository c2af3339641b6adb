"""The mean below a quantile, as two integrals of the cdf in which nothing cancels.

With q the p-quantile of the standard law and c = min(q, 0),

    mean below q  =  c  −  ∫ F(x)/p dx over (−∞, c)  +  ∫ (1 − F(x)/p) dx over (c, q).

Each is a trapezoid sum in a variable that makes its integrand die away at both ends.
"""

import numpy as np
from scipy.special import expit

from .._arguments import tan_half_pi
from .._lookup.charts import SEAM
from .._lookup.entries import look_up, route
from .._lookup.layout import DENSITY, TAIL
from .values import Points, Source, quantiles

_PIECE = 256
_POWER_LAW = 1e14  # beyond it a heavy tail is its first term, to the table's accuracy
# Distances below c, in units of F/f there. They crowd where a light tail ends, and run on
# evenly in their logarithm until a heavy one is a power law, whose sum is geometric.
_STEP, _FAR_SLOPE = 0.08, 5.0
_PLACES = np.arange(-3.2, 10.8, _STEP)
_BEND = 3 * (_PLACES - 4)
_DISTANCES = np.exp(_PLACES - np.exp(-_PLACES) + (_FAR_SLOPE - 1) * np.logaddexp(0, _BEND) / 3)
_WIDTHS = _STEP * _DISTANCES * (1 + np.exp(-_PLACES) + (_FAR_SLOPE - 1) * expit(_BEND))
# Shares of the way from 0 to q.
_LOGITS = np.arange(-72.0, 20.0, 0.25)
_SHARES, _SHARE_WIDTHS = expit(_LOGITS), 0.25 * expit(_LOGITS) * expit(-_LOGITS)


def _look_up(
    table: Source, kind: int, x: np.ndarray, alpha: np.ndarray, beta: np.ndarray
) -> np.ndarray:
    """For a row of abscissae to each α and β."""
    laws = (np.repeat(values, x.shape[1]) for values in (alpha, beta))
    return look_up(table._doubles, kind, route(s1=True), x.ravel(), *laws).reshape(x.shape)


def _below(
    table: Source, c: np.ndarray, log_p: np.ndarray, alpha: np.ndarray, beta: np.ndarray
) -> np.ndarray:
    log_cdf, log_pdf = (_look_up(table, kind, c, alpha, beta) for kind in (TAIL, DENSITY))
    unit = np.nan_to_num(np.exp(log_cdf - log_pdf))  # 0 at the support's end
    log_cdf = _look_up(table, TAIL, c - unit * _DISTANCES, alpha, beta)
    terms = np.exp(log_cdf - log_p + np.log(unit * _WIDTHS))
    beyond = terms[:, -1] / np.expm1((alpha - 1) * _FAR_SLOPE * _STEP)
    return terms.sum(axis=1) + np.where(terms[:, -1] > 0, beyond, 0.0)


def _above(
    table: Source, q: np.ndarray, log_p: np.ndarray, alpha: np.ndarray, beta: np.ndarray
) -> np.ndarray:
    log_cdf = _look_up(table, TAIL, q * _SHARES, alpha, beta)
    return (-np.expm1(log_cdf - log_p) * q) @ _SHARE_WIDTHS


def _standard(table: Source, p: np.ndarray, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """In S0, or in S1 below the seam."""
    q, skew = np.empty(p.size), beta * tan_half_pi(alpha)
    for s1 in (False, True):
        chosen = (alpha < SEAM) == s1
        law = alpha[chosen], beta[chosen], 0.0, 1.0, "S1" if s1 else "S0"
        q[chosen] = quantiles(table, Points.of(p[chosen], *law))
    far = (q < -_POWER_LAW) & (beta < 1)
    out = np.where(far, q * alpha / (alpha - 1), q)
    out = np.where(p == 1, np.where(alpha > 1, -skew, np.inf), out)
    out = np.where((alpha <= 1) & (beta < 1) & ~np.isnan(p), -np.inf, out)
    inner = (p > 0) & (p < 1) & np.isfinite(out) & ~far
    out[inner] = np.minimum(q[inner], 0.0)
    parts = (_below, -1, out.copy(), inner), (_above, 1, q, inner & (q > 0))
    for integral, sign, end, chosen in parts:
        rows = np.flatnonzero(chosen)
        for start in range(0, rows.size, _PIECE):
            at = rows[start : start + _PIECE]
            found = integral(table, end[at, None], np.log(p[at, None]), alpha[at], beta[at])
            out[at] += sign * found
    return out


def expected_shortfall(table: Source, points: Points) -> np.ndarray:
    out = np.empty(points.x.size)

    def work(piece: Points, place: slice) -> None:
        z = _standard(table, *np.broadcast_arrays(piece.x, piece.alpha, piece.beta))
        if not piece.s1:
            z -= np.where(piece.alpha < SEAM, piece.beta * tan_half_pi(piece.alpha), 0.0)
        out[place] = piece.placed(z)

    points.in_pieces(work)
    return out
