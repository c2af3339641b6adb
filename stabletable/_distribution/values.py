"""The density, the tails, the quantiles and the gradient, in the user's units.

Every calculation starts from a table's numbers, and the arguments as flat arrays.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import (
    Values,
    check_placement,
    common_shape,
    flat,
    is_s1,
    reals,
    require,
    s1_shift,
    tan_half_pi,
)
from .._lookup.charts import SEAM
from .._lookup.entries import differentiate, look_up_into, route
from .._lookup.layout import DENSITY, LINE_FIELDS, MASS, TAIL
from .._lookup.quantiles import GUIDE_AXIS, LOG_FINEST, NO_GUIDE, SPIKY, invert
from .._native.threads import in_pieces, thread_count
from .._storage.contents import describe
from .._storage.grid import Axis, Design

_PIECE, _RUN = 1 << 15, 1 << 19
LOOKUP_PIECE = 1 << 17  # longer, since a plain lookup has little to keep in the cache


class Source:
    data: np.ndarray
    """What `stabletable.kernels` takes. It is opaque."""
    path: Path
    checksum: str
    alpha_range: tuple[float, float]
    beta_range: tuple[float, float]

    def __init__(self, data: np.ndarray, path: Path, checksum: str, design: Design) -> None:
        self.data, self.path, self.checksum = data, path, checksum
        self.alpha_range = design.alpha_low, design.alpha_high
        self.beta_range = -design.beta_limit, design.beta_limit
        self._doubles = data.view(np.float64)  # numba takes longer to recognize `data`'s type


def check_ranges(table: Source, alpha: np.ndarray, beta: np.ndarray) -> None:
    for name, values, (low, high) in (
        ("alpha", alpha, table.alpha_range),
        ("beta", beta, table.beta_range),
    ):
        rule = f"in [{low:g}, {high:g}], the range of the table {table.path.name}"
        require(name, values, (values >= low) & (values <= high), rule)


class Points(NamedTuple):
    """α and β both have one element or one for each x, and so do `loc` and `scale`, each alone."""

    x: np.ndarray
    alpha: np.ndarray
    beta: np.ndarray
    loc: np.ndarray
    scale: np.ndarray
    s1: bool
    shape: tuple[int, ...] = ()

    @classmethod
    def of(
        cls,
        x: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike,
        loc: ArrayLike,
        scale: ArrayLike,
        parameterization: str,
    ) -> Self:
        x, alpha, beta, loc, scale = reals(x=x, alpha=alpha, beta=beta, loc=loc, scale=scale)
        shape = common_shape(x=x, alpha=alpha, beta=beta, loc=loc, scale=scale)
        check_placement(loc, scale)
        one_law = alpha.size == beta.size == 1
        alpha, beta = (flat(array, array.shape if one_law else shape) for array in (alpha, beta))
        loc, scale = (flat(a, a.shape if a.size == 1 else shape) for a in (loc, scale))
        return cls(flat(x, shape), alpha, beta, loc, scale, is_s1(parameterization), shape)

    def part(self, which: slice | np.ndarray) -> "Points":
        alpha, beta, loc, scale = (a if a.size == 1 else a[which] for a in self[1:5])
        return Points(self.x[which], alpha, beta, loc, scale, self.s1)

    def in_pieces(self, work: Callable[["Points", slice], object], piece: int = _PIECE) -> None:
        """Call `work` with each piece and its place, on all cores. Overflows are expected."""

        def quietly(place: slice) -> None:
            with np.errstate(all="ignore"):
                work(self.part(place), place)

        in_pieces(quietly, self.x.size, piece, run_length=_RUN // piece)

    @property
    def is_scaled(self) -> bool:
        return self.scale.size > 1 or self.scale[0] != 1

    @property
    def is_placed(self) -> bool:
        return self.is_scaled or self.loc.size > 1 or self.loc[0] != 0

    def scaled(self) -> np.ndarray:
        return (self.x - self.loc) / self.scale if self.is_placed else self.x

    def _offset(self) -> np.ndarray:
        """What to take from (x − loc) / scale in S1 to get the standard abscissa."""
        return np.where(self.alpha < SEAM, 0.0, s1_shift(self.alpha, self.beta, self.scale))

    def standard(self, scaled: np.ndarray) -> np.ndarray:
        z = scaled - self._offset() if self.s1 else scaled
        return flat(z, z.shape)

    def placed(self, z: np.ndarray) -> np.ndarray:
        """The values whose standard abscissae are z."""
        if self.s1:
            z = z + self._offset()
        return self.loc + self.scale * z if self.is_placed else z

    def shaped(self, values: np.ndarray) -> Values:
        return values.reshape(self.shape)[()]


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
    is_long = out.size > LOOKUP_PIECE and thread_count() == 1
    in_one_pass = is_long and kind == DENSITY and not (exp or points.s1 or points.is_placed)
    points.in_pieces(work, 8 * LOOKUP_PIECE if in_one_pass else LOOKUP_PIECE)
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
