"""A method's arguments as flat arrays, worked on in pieces that fit the cache."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Values, check_placement, common_shape, flat, is_s1, reals
from .._lookup.charts import SEAM
from .._native.threads import in_pieces
from .._parameters import s1_shift

_PIECE, _RUN = 1 << 15, 1 << 19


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
