"""The compiled lookups on flat NumPy arrays, and the way from a user's units to theirs.

A *standard* abscissa has location 0 and scale 1. It is in S0, except that S1 arguments stay in
S1 where α is below the seam: going through S0 would round away the peak beside ζ.
"""

import numpy as np

from .._arguments import flat
from .._parameters import s1_shift
from .charts import SEAM
from .entries import lookup
from .terms import terms


def offset(alpha: np.ndarray, beta: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """What to take from (x − loc) / scale in S1 to get the standard abscissa."""
    return np.where(alpha < SEAM, 0.0, s1_shift(alpha, beta, scale))


def select(values: np.ndarray, which: np.ndarray | slice) -> np.ndarray:
    """Some elements of a parameter, which may be a single one for all points."""
    return values if values.size == 1 else values[which]


def look_up(
    data: np.ndarray, kind: int, flags: int, z: np.ndarray, alpha: np.ndarray, beta: np.ndarray
) -> np.ndarray:
    out = np.empty(z.size)
    lookup(data, kind, flags, *(flat(array, array.shape) for array in (z, alpha, beta)), out)
    return out


def chart_terms(
    data: np.ndarray,
    chart: int,
    kind: int,
    points: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> np.ndarray:
    """Rows of envelope, log edge, weight, rest and trend, from abscissae, sides, α and β."""
    out = np.empty((5, points[0].size))
    terms(data, chart, kind, tuple(flat(array, array.shape) for array in points), out)
    return out
