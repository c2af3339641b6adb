"""The standard law's functions with their slopes, in the form that JAX and PyTorch wrap.

An optimizer or a sampler may try any number, so nothing here raises: a bad parameter gives NaN.
"""

import functools
from collections.abc import Callable

import numpy as np

from .._arguments import flat
from .._lookup.gradient import differentiate
from .._lookup.layout import DENSITY, TAIL
from .._lookup.quantiles import NO_GUIDE, invert
from .._lookup.standard import look_up, route
from .loading import load
from .points import Points

NO_SECOND_DERIVATIVES = (
    "stabletable has no second derivatives; take differences of the gradient instead"
)
_STEP = 1e-5  # of α and β, for the cdf's slopes
_SAFE_LOG_DENSITY = -60.0  # above it no slope overflows float32

Rows = list[np.ndarray]  # the values and, if they are wanted, their slopes in z or p, α and β
Function = Callable[[Points, bool], Rows]

table = functools.cache(load)


def logpdf(points: Points, slopes: bool) -> Rows:
    if not slopes:
        return [look_up(table().data, DENSITY, route(), *points[:3])]
    rows = [np.empty(points.x.size) for _ in range(4)]

    def work(piece: Points, place: slice) -> None:
        differentiate(table().data, *route(), *piece[:3], tuple(row[place] for row in rows))

    points.in_pieces(work)
    return rows


def cdf(points: Points, slopes: bool) -> Rows:
    """Its slopes in α and β are differences of the smaller tail, from the smooth charts."""
    z, alpha, beta = np.broadcast_arrays(*points[:3])
    data, side = table().data, np.where(z > 0, -1.0, 1.0)
    rows = [np.exp(look_up(data, TAIL, route(), *points[:3]))]
    if not slopes:
        return rows

    def tail(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        logs = look_up(data, TAIL, route(shortcuts=False), side * z, alpha, side * beta)
        return side * np.exp(logs)

    alphas = [np.clip(alpha + step, *table().alpha_range) for step in (-_STEP, _STEP)]
    betas = [np.clip(beta + step, *table().beta_range) for step in (-_STEP, _STEP)]
    return [
        *rows,
        np.exp(logpdf(points, False)[0]),
        (tail(alphas[1], beta) - tail(alphas[0], beta)) / (alphas[1] - alphas[0]),
        (tail(alpha, betas[1]) - tail(alpha, betas[0])) / (betas[1] - betas[0]),
    ]


def ppf(points: Points, slopes: bool) -> Rows:
    z = np.empty(points.x.size)
    invert(table().data, False, NO_GUIDE, *points[:3], z)
    if not slopes:
        return [z]
    _, density, by_alpha, by_beta = cdf(points._replace(x=z), True)
    return [z, 1 / density, -by_alpha / density, -by_beta / density]


def _unexpanded(array: np.ndarray) -> np.ndarray:
    """Without the repeats that broadcasting made, so that one law is seen to be one."""
    return array[tuple(slice(None if stride else 1) for stride in array.strides)]


def call(function: Function, slopes: bool, dtype: np.dtype, *arguments: np.ndarray) -> Rows:
    """`function` at z or p, α and β, which broadcast.

    Slopes are finite in `dtype`, and 0 where the value is infinite, so that a point with no
    weight in a loss does not spoil its gradient.
    """
    shape = np.broadcast(*arguments).shape
    z, alpha, beta = (np.asarray(_unexpanded(array), np.float64) for array in arguments)
    laws = (flat(a, a.shape if alpha.size == beta.size == 1 else shape) for a in (alpha, beta))
    points = Points(flat(z, shape), next(laws), next(laws), np.zeros(1), np.ones(1), False)
    with np.errstate(all="ignore"):
        value, *others = rows = function(points, slopes)
        if slopes and not (function is logpdf and value.min(initial=0) > _SAFE_LOG_DENSITY):
            for row in others:
                np.clip(row, np.finfo(dtype).min, np.finfo(dtype).max, out=row)
                row[np.isinf(value)], row[np.isnan(value)] = 0.0, np.nan
        return [row.astype(dtype, copy=False).reshape(shape) for row in rows]
