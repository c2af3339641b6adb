"""The standard law's functions with their slopes, in the form that JAX and PyTorch wrap.

An optimizer or a sampler may try any number, so nothing here raises: a bad parameter gives NaN.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import DTypeLike

from .._arguments import flat
from .._lookup.entries import differentiate, look_up, look_up_into, route
from .._lookup.layout import DENSITY, MASS
from .._lookup.quantiles import NO_GUIDE, invert
from .loading import load
from .values import LOOKUP_PIECE, Points

NO_SECOND_DERIVATIVES = (
    "stabletable has no second derivatives; take differences of the gradient instead"
)
_STEP = 1e-5  # of α and β, for the cdf's slopes
_SAFE_LOG_DENSITY = -60.0  # above it no slope overflows float32

Rows = Sequence[np.ndarray]  # for the values, and perhaps three more for the slopes
Function = Callable[[Points, Rows], None]

table = functools.cache(load)


def logpdf(points: Points, rows: Rows) -> None:
    def work(piece: Points, place: slice) -> None:
        if len(rows) == 1:
            look_up_into(rows[0][place], table()._doubles, DENSITY, route(), *piece[:3])
        else:
            differentiate(table()._doubles, route(), piece[:3], tuple(row[place] for row in rows))

    points.in_pieces(work, LOOKUP_PIECE)


def cdf(points: Points, rows: Rows) -> None:
    """Its slopes in α and β are differences of the smaller tail, from the smooth charts."""
    data = table()._doubles
    rows[0][:] = look_up(data, MASS, route(), *points[:3])
    if len(rows) == 1:
        return
    z, alpha, beta = np.broadcast_arrays(*points[:3])
    side = np.where(z > 0, -1.0, 1.0)

    def tail(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        return side * look_up(data, MASS, route(shortcuts=False), side * z, alpha, side * beta)

    alphas = [np.clip(alpha + step, *table().alpha_range) for step in (-_STEP, _STEP)]
    betas = [np.clip(beta + step, *table().beta_range) for step in (-_STEP, _STEP)]
    rows[1][:] = np.exp(look_up(data, DENSITY, route(), *points[:3]))
    rows[2][:] = (tail(alphas[1], beta) - tail(alphas[0], beta)) / (alphas[1] - alphas[0])
    rows[3][:] = (tail(alpha, betas[1]) - tail(alpha, betas[0])) / (betas[1] - betas[0])


def ppf(points: Points, rows: Rows) -> None:
    invert(table()._doubles, False, NO_GUIDE, *points[:3], rows[0])
    if len(rows) > 1:
        _, density, by_alpha, by_beta = of_cdf = list(np.empty((4, points.x.size)))
        cdf(points._replace(x=rows[0]), of_cdf)
        rows[1][:], rows[2][:], rows[3][:] = 1 / density, -by_alpha / density, -by_beta / density


def _unexpanded(array: np.ndarray) -> np.ndarray:
    """Without the repeats that broadcasting made, so that one law is seen to be one."""
    return array[tuple(slice(None if stride else 1) for stride in array.strides)]


def fill(function: Function, out: Rows, *arguments: np.ndarray) -> None:
    """Put `function` of z or p, α and β in contiguous arrays of their common shape.

    Slopes are finite in the arrays' type, and 0 where the value is infinite, so that a point with
    no weight in a loss does not spoil its gradient.
    """
    shape, limits = out[0].shape, np.finfo(out[0].dtype)
    z, alpha, beta = (np.asarray(_unexpanded(array), np.float64) for array in arguments)
    laws = (flat(a, a.shape if alpha.size == beta.size == 1 else shape) for a in (alpha, beta))
    points = Points(flat(z, shape), next(laws), next(laws), np.zeros(1), np.ones(1), False)
    value, *slopes = rows = [a.reshape(-1) if limits.bits == 64 else np.empty(a.size) for a in out]
    with np.errstate(all="ignore"):
        function(points, rows)
        if not (function is logpdf and value.min(initial=0) > _SAFE_LOG_DENSITY):
            for row in slopes:
                np.clip(row, limits.min, limits.max, out=row)
                row[np.isinf(value)], row[np.isnan(value)] = 0.0, np.nan
        if limits.bits != 64:
            for array, row in zip(out, rows, strict=True):
                array[...] = row.reshape(shape)


def call(function: Function, count: int, dtype: DTypeLike, *arguments: np.ndarray) -> Rows:
    """As `fill`, in `count` new arrays."""
    out = [np.empty(np.broadcast(*arguments).shape, dtype) for _ in range(count)]
    fill(function, out, *arguments)
    return out
