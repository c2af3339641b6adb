"""The density and the tails, in the user's units."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Values
from .._lookup.entries import look_up_into, look_up_number, route
from .._lookup.layout import DENSITY, MASS, TAIL
from .._native.threads import thread_count
from .points import Points
from .source import Source, check_ranges

_NUMBER = float, int
_PIECE = 1 << 17  # longer than others, since there is little to keep in the cache


class Quantity(NamedTuple):
    kind: int
    side: float  # the survival function is the cdf of the mirrored law
    exp: bool = False  # of what is looked up


LOGPDF, PDF = Quantity(DENSITY, 1.0), Quantity(DENSITY, 1.0, exp=True)
LOGCDF, CDF = Quantity(TAIL, 1.0), Quantity(MASS, 1.0)
LOGSF, SF = Quantity(TAIL, -1.0), Quantity(MASS, -1.0)


def evaluate(
    table: Source,
    quantity: Quantity,
    x: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike,
    loc: ArrayLike,
    scale: ArrayLike,
    parameterization: str,
) -> Values:
    kind, side, exp = quantity
    if (
        isinstance(x, _NUMBER)
        and isinstance(alpha, _NUMBER)
        and isinstance(beta, _NUMBER)
        and isinstance(loc, _NUMBER)
        and isinstance(scale, _NUMBER)
        and parameterization in ("S0", "S1")
    ):
        law = float(alpha), float(beta), float(loc), float(scale)
        value = look_up_number(table._doubles, kind, side, parameterization == "S1", float(x), *law)
        if value < math.inf:  # or else the arrays' checks will name the cause
            return np.exp(value) if exp else np.float64(value)

    points = Points.of(x, alpha, beta, loc, scale, parameterization)
    out = np.empty(points.x.size)

    def work(piece: Points, place: slice) -> None:
        z, beta, values = piece.standard(piece.scaled()), piece.beta, out[place]
        if side < 0:
            z, beta = -z, -beta
        # The kernel notices a bad α or β at no cost; only then is it looked for.
        if not look_up_into(values, table._doubles, kind, route(piece.s1), z, piece.alpha, beta):
            check_ranges(table, points.alpha, points.beta)
        if kind == DENSITY and piece.is_scaled:
            values -= np.log(piece.scale)
        if exp:
            np.exp(values, out=values)

    # Python is slow after a lookup has emptied the cache, so it is worth returning to it seldom.
    in_one_pass = kind == DENSITY and not (exp or points.s1 or points.is_placed)
    points.in_pieces(work, 8 * _PIECE if in_one_pass and thread_count() == 1 else _PIECE)
    return points.shaped(out)
