"""Quantiles in the user's units."""

import numpy as np

from .._arguments import flat, require
from .._lookup.layout import LINE_FIELDS
from .._lookup.quantiles import (
    GUIDE_CELLS,
    GUIDE_HIGH,
    GUIDE_LOW,
    LOG_FINEST,
    NO_GUIDE,
    SPIKY,
    invert,
)
from .._storage.contents import describe
from .._storage.grid import Axis
from .points import Points
from .source import Source, check_ranges


def _guide(table: Source, alpha: np.ndarray, beta: np.ndarray, s1: bool) -> np.ndarray:
    """A spline through one law's quantiles, from which a single step reaches any other."""
    along = Axis(GUIDE_LOW, GUIDE_HIGH, GUIDE_CELLS)
    levels = along.values(np.arange(-2, GUIDE_CELLS + 3))
    p, x, spiky = flat(np.exp(-np.exp(levels)), levels.shape), np.empty(levels.size), alpha < SPIKY
    invert(table._doubles, s1 or bool(spiky[0]), NO_GUIDE, p, alpha, beta, x)
    t = np.arcsinh(np.clip(x, -1e270, 1e270) / 2 * np.exp(-LOG_FINEST * spiky))
    return np.concatenate([describe((along,), t, LINE_FIELDS), (8 * t[1:-1] - t[:-2] - t[2:]) / 6])


def quantiles(table: Source, points: Points, side: float = 1.0) -> np.ndarray:
    """The values at which the cdf, or with a side of −1 the survival function, is `points.x`."""
    p, out, guide = points.x, np.empty(points.x.size), NO_GUIDE
    mirrored = points._replace(beta=flat(side * points.beta, points.beta.shape))
    if points.alpha.size == 1 and p.size > 2 * GUIDE_CELLS:
        guide = _guide(table, points.alpha, mirrored.beta, points.s1)

    def work(piece: Points, place: slice) -> None:
        z = out[place]
        if not invert(table._doubles, piece.s1, guide, piece.x, piece.alpha, piece.beta, z):
            check_ranges(table, points.alpha, points.beta)
        if np.isnan(z.min()):
            require("a probability", p, ~((p < 0) | (p > 1)), "in [0, 1]")
        if side < 0 or piece.s1 or piece.is_placed:
            z[:] = points.part(place).placed(side * z)

    (points if side > 0 else mirrored).in_pieces(work)
    return out
