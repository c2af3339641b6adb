"""The way from a user's units to the compiled lookups' own, and those lookups on flat arrays.

A *standard* abscissa has location 0 and scale 1. It is in S0, except that S1 arguments stay in
S1 where α is below the seam: going through S0 would round away the peak beside ζ.
"""

import math

import numpy as np

from .._arguments import flat
from .._integral.tangent import tangent
from .._native.jit import jit
from .._native.memory import doubles
from .._parameters import s1_shift
from .charts import SEAM
from .entries import look_up_one, lookup
from .layout import DENSITY, Route
from .shortcut import density_at


def route(s1: bool = False, shortcuts: bool = True) -> Route:
    """The route of standard abscissae."""
    return Route(shortcuts, SEAM if s1 else 0.0)


def offset(alpha: np.ndarray, beta: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """What to take from (x − loc) / scale in S1 to get the standard abscissa."""
    return np.where(alpha < SEAM, 0.0, s1_shift(alpha, beta, scale))


def look_up(
    data: np.ndarray, kind: int, way: Route, z: np.ndarray, alpha: np.ndarray, beta: np.ndarray
) -> np.ndarray:
    out = np.empty(z.size)
    lookup(data, kind, *way, *(flat(array, array.shape) for array in (z, alpha, beta)), out)
    return out


@jit
def look_up_number(
    data: np.ndarray,
    kind: int,
    side: float,
    s1: bool,
    x: float,
    alpha: float,
    beta: float,
    loc: float,
    scale: float,
) -> float:
    """One value in the user's units, without NumPy's overheads. A bad argument gives NaN."""
    if not (math.isfinite(loc) and 0.0 < scale < math.inf):
        return math.nan
    table, z, value = doubles(data), (x - loc) / scale, math.nan
    if s1 and alpha >= SEAM:
        z -= beta * (2.0 / math.pi * math.log(scale) if alpha == 1.0 else tangent(alpha)[0])
    if kind == DENSITY and not (s1 and alpha < SEAM):
        value = density_at(table, z, alpha, beta)
    if math.isnan(value):
        way = Route(kind != DENSITY, SEAM if s1 else 0.0)
        value = look_up_one(table, kind, way, side * z, alpha, side * beta)
    return value - math.log(scale) if kind == DENSITY else value
