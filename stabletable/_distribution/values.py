"""The density, the tails, the quantiles and the gradient, in the user's units."""

from typing import NamedTuple

import numpy as np

from .._arguments import Values, flat, require
from .._lookup.charts import SEAM
from .._lookup.entries import differentiate, look_up_into, route
from .._lookup.layout import DENSITY, LINE_FIELDS, MASS, TAIL
from .._lookup.quantiles import GUIDE_AXIS, LOG_FINEST, NO_GUIDE, SPIKY, invert
from .._native.threads import thread_count
from .._parameters import tan_half_pi
from .._storage.contents import describe
from .._storage.grid import Axis
from .points import Points, Source, check_ranges

_PIECE = 1 << 17  # longer than others, since there is little to keep in the cache


class Quantity(NamedTuple):
    kind: int
    side: float  # the survival function is the cdf of the mirrored law
    exp: bool = False  # of what is looked up


LOGPDF, PDF = Quantity(DENSITY, 1.0), Quantity(DENSITY, 1.0, exp=True)
LOGCDF, CDF = Quantity(TAIL, 1.0), Quantity(MASS, 1.0)
LOGSF, SF = Quantity(TAIL, -1.0), Quantity(MASS, -1.0)


def evaluate(table: Source, quantity: Quantity, points: Points) -> np.ndarray:
    kind, side, exp = quantity
    out = np.empty(points.x.size)

    def work(piece: Points, place: slice) -> None:
        z, beta, found = piece.standard(piece.scaled()), piece.beta, out[place]
        if side < 0:
            z, beta = flat(-z, z.shape), flat(-beta, beta.shape)
        # The kernel notices a bad α or β at no cost; only then is it looked for.
        if not look_up_into(found, table._doubles, kind, route(piece.s1), z, piece.alpha, beta):
            check_ranges(table, points.alpha, points.beta)
        if kind == DENSITY and piece.is_scaled:
            found -= np.log(piece.scale)
        if exp:
            np.exp(found, out=found)

    # Python is slow after a lookup has emptied the cache, so it is worth returning to it seldom.
    in_one_pass = (
        out.size > _PIECE and kind == DENSITY and not (exp or points.s1 or points.is_placed)
    )
    points.in_pieces(work, 8 * _PIECE if in_one_pass and thread_count() == 1 else _PIECE)
    return out


def _guide(table: Source, alpha: np.ndarray, beta: np.ndarray, s1: bool) -> np.ndarray:
    """A spline through one law's quantiles, from which a single step reaches any other."""
    along = Axis(*GUIDE_AXIS)
    levels = along.values(np.arange(-2, along.cells + 3))
    p, x, spiky = flat(np.exp(-np.exp(levels)), levels.shape), np.empty(levels.size), alpha < SPIKY
    invert(table._doubles, s1 or bool(spiky[0]), NO_GUIDE, p, alpha, beta, x)
    t = np.arcsinh(np.clip(x, -1e270, 1e270) / 2 * np.exp(-LOG_FINEST * spiky))
    return np.concatenate([describe((along,), t, LINE_FIELDS), (8 * t[1:-1] - t[:-2] - t[2:]) / 6])


def quantiles(table: Source, points: Points, side: float = 1.0) -> np.ndarray:
    """The values at which the cdf, or with a side of −1 the survival function, is `points.x`."""
    p, out, guide = points.x, np.empty(points.x.size), NO_GUIDE
    mirrored = points._replace(beta=flat(side * points.beta, points.beta.shape))
    if points.alpha.size == 1 and p.size > 2 * GUIDE_AXIS[2]:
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


class Gradient(NamedTuple):
    """The derivatives of the log density."""

    x: Values
    alpha: Values
    beta: Values
    loc: Values
    scale: Values


def _follow_s1(points: Points, by_z: np.ndarray, gradient: Gradient) -> None:
    """The standard abscissa is S1's less β·tan(πα/2), or at α = 1 less (2/π)·β·log(scale)."""
    alpha, beta, tan = points.alpha, points.beta, tan_half_pi(points.alpha)
    pull = np.where(alpha < SEAM, 0.0, by_z)
    gradient.alpha[:] -= pull * beta * np.pi / 2 * (1 + tan * tan)
    gradient.beta[:] -= pull * np.where(alpha == 1, 2 / np.pi * np.log(points.scale), tan)
    if (alpha == 1).any():  # where S1 is not continuous in α
        gradient.alpha[:] = np.where((alpha == 1) & (beta != 0), np.nan, gradient.alpha)
        gradient.scale[:] -= np.where(alpha == 1, pull * beta * 2 / np.pi / points.scale, 0.0)


def logpdf_and_gradient(
    table: Source, points: Points, shortcuts: bool = True
) -> tuple[np.ndarray, Gradient]:
    """As flat arrays. The gradient is NaN where the density is 0."""
    rows = [np.empty(points.x.size) for _ in range(6)]

    def work(piece: Points, place: slice) -> None:
        value, by_x, by_alpha, by_beta, by_loc, by_scale = (row[place] for row in rows)
        scaled, out = piece.scaled(), (value, by_x, by_alpha, by_beta)
        standard = piece.standard(scaled), piece.alpha, piece.beta
        if not differentiate(table._doubles, route(piece.s1, shortcuts), standard, out):
            check_ranges(table, points.alpha, points.beta)
        np.subtract(-1.0, np.multiply(scaled, by_x, out=by_scale), out=by_scale)
        if piece.is_scaled:
            value -= np.log(piece.scale)
            by_scale /= piece.scale
        if piece.s1:
            _follow_s1(piece, by_x, Gradient(by_x, by_alpha, by_beta, by_loc, by_scale))
        if piece.is_scaled:
            by_x /= piece.scale
        np.negative(by_x, out=by_loc)

    points.in_pieces(work)
    return rows[0], Gradient(*rows[1:])
