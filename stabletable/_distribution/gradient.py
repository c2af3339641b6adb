"""The gradient of the log density, from the standard law's to the user's units."""

from typing import NamedTuple

import numpy as np

from .._arguments import Values
from .._lookup.charts import SEAM
from .._lookup.entries import differentiate, route
from .._parameters import tan_half_pi
from .points import Points
from .source import Source, check_ranges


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
