"""What every calculation starts from: a table's numbers, and the arguments as flat arrays."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Values, check_placement, common_shape, flat, is_s1, reals, require
from .._lookup.charts import SEAM
from .._native.threads import in_pieces
from .._parameters import s1_shift
from .._storage.grid import Design

_PIECE, _RUN = 1 << 15, 1 << 19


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
