"""The gradient of the log density.

Beside α = 2 and |β| = 1 the log density is too steep to difference, but each of a chart's terms
is smooth there, even a little past the domain. So they are differenced one by one.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arguments import Values, flat
from .._integral.batches import integrals
from .._integral.integral import LOG_PDF
from .._lookup.charts import SEAM
from .._lookup.layout import BODY, DENSITY, PEAK
from .._lookup.standard import chart_terms, offset, select
from .._lookup.terms import add_skew
from .._parameters import tan_half_pi

_STEP = 1e-6
_FLAT_TOP = 0.02  # of d log f / d log x, below which the peak chart's error would show in it


class Gradient(NamedTuple):
    """The derivatives of the log density."""

    x: Values
    alpha: Values
    beta: Values
    loc: Values
    scale: Values


def _in_chart(
    data: np.ndarray, chart: int, point: np.ndarray, alpha: np.ndarray, beta: np.ndarray
) -> np.ndarray:
    """Rows of the log density and its derivatives in the chart's own abscissa, α and β."""
    side = np.where(point < 0, -1.0, 1.0)
    point_step = _STEP * (np.abs(point) + (chart == BODY))
    envelope, log_edge, weight, rest, _ = chart_terms(
        data, chart, DENSITY, (point, side, alpha, beta)
    )
    log_total = np.where(weight > 0, np.log(np.exp(log_edge) + weight * rest), log_edge)
    edge_share, inverse = np.exp(log_edge - log_total), np.exp(-log_total)
    rows = [envelope + log_total]
    for steps in ((point_step, 0, 0), (0, _STEP, 0), (0, 0, _STEP)):
        after, before = (
            chart_terms(
                data,
                chart,
                DENSITY,
                (point + k * steps[0], side, alpha + k * steps[1], beta + k * steps[2]),
            )
            for k in (1, -1)
        )
        change = after - before
        heavy = change[2] * rest + weight * change[3]
        total = change[0] + np.where(edge_share > 0, edge_share * change[1], 0.0)
        rows.append((total + np.where(heavy == 0, 0.0, heavy * inverse)) / (2 * sum(steps)))
    if chart == PEAK:
        rows[0] = rows[0] + np.log1p(side * beta)
        rows[3] = rows[3] + side / (1 + side * beta)
        on_top = ~(np.abs(rows[1] * point) > _FLAT_TOP) & np.isfinite(rows[0])
        if on_top.any():
            rows[1][on_top] = _slope_on_top(
                point[on_top], select(alpha, on_top), select(beta, on_top)
            )
    return np.array(rows)


def _slope_on_top(x: np.ndarray, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """d log f / dx from the integral: the peak chart runs in log x, which has no x = 0."""
    alpha, beta = flat(alpha, x.shape), flat(beta, x.shape)
    width = np.exp([math.lgamma(2 / a) - math.lgamma(3 / a) for a in alpha])
    step = np.maximum(1e-4 * np.abs(x), 1e-5 * width)
    after, before = (integrals(x + k * step, alpha, beta, s1=True)[LOG_PDF] for k in (1, -1))
    return (after - before) / (2 * step)


def logpdf_and_gradient(
    data: np.ndarray, arguments: tuple[np.ndarray, ...], s1: bool
) -> tuple[np.ndarray, Gradient]:
    """For flat x, α, β, loc and scale. The gradient is NaN where the density is 0."""
    x, alpha, beta, loc, scale = arguments
    with np.errstate(all="ignore"):
        scaled = (x - loc) / scale
        point = scaled - offset(alpha, beta, scale) if s1 else scaled
        rows = np.empty((4, x.size))
        in_peak = np.broadcast_to(alpha < SEAM, x.shape)
        for chart, chosen in ((BODY, ~in_peak), (PEAK, in_peak)):
            if not chosen.any():
                continue
            part = slice(None) if chosen.all() else chosen
            own, shape = point[part], (select(alpha, part), select(beta, part))
            if chart == PEAK and not s1:
                z, own = own, np.empty(own.size)
                add_skew(*(flat(values, own.shape) for values in (z, *shape)), own)
            rows[:, part] = _in_chart(data, chart, own, *shape)
        rows[1:, ~np.isfinite(rows[0])] = np.nan
        log_density, slope, by_alpha, by_beta = rows
        by_scale = -(1 + scaled * slope) / scale

        # The chart's abscissa is the argument plus `turn`·β·tan(πα/2).
        turn, tan = (alpha < SEAM) - float(s1), tan_half_pi(alpha)
        if turn.any():
            by_alpha = by_alpha + slope * turn * beta * np.pi / 2 * (1 + tan * tan)
            by_beta = by_beta + slope * turn * np.where(alpha == 1, 2 / np.pi * np.log(scale), tan)
        if s1 and (alpha == 1).any():  # where S1 is not continuous in α
            by_alpha = np.where((alpha == 1) & (beta != 0), np.nan, by_alpha)
            by_scale = by_scale - np.where(alpha == 1, slope * beta * 2 / np.pi / scale, 0.0)
        by_x = slope / scale
        return log_density - np.log(scale), Gradient(by_x, by_alpha, by_beta, -by_x, by_scale)
