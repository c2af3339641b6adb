"""Lookups for other projects' numba code, and for Python.

`data` is `table.data`, and points are of the standard law in S0. A NaN, or an α or β outside
the table's range, gives NaN. Nothing here allocates or holds the GIL.

A batch costs several times less than the same points one by one. Its arrays are float64 and of
one length, and an output may be one of the inputs. The log survival function at (z, α, β) is
the log cdf at (−z, α, −β).
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ._distribution import draws
from ._integral.tangent import tangent
from ._lookup import quantiles
from ._lookup.elliptical import differentiate_radii, radius_at
from ._lookup.entries import look_up, look_up_one
from ._lookup.gradient import differentiate_each, differentiate_one
from ._lookup.layout import DENSITY, TAIL, Route
from ._lookup.shortcut import density_at
from ._native.jit import helper, jit
from ._native.memory import Doubles, advance, doubles, stack

__all__ = [
    "elliptical_logpdf",
    "elliptical_logpdf_and_gradient_batch",
    "logcdf",
    "logcdf_batch",
    "logpdf",
    "logpdf_and_gradient",
    "logpdf_and_gradient_batch",
    "logpdf_batch",
    "logsf",
    "ppf",
    "ppf_batch",
    "rvs",
]

_CHUNK = 1024
_Z, _ALPHA, _BETA, _OUT, _BY_Z, _BY_ALPHA, _BY_BETA, _ROOM = range(0, 8 * _CHUNK, _CHUNK)
# numba takes a global for a constant, but not a module's attribute.
_SEARCH_ROOM, _DRAW_ROOM = quantiles.ROOM, draws.ROOM
_Function = TypeVar("_Function", bound=Callable[..., object])


def _kernel(function: _Function) -> _Function:
    """`jit`, through which editors and type checkers see the function's own signature."""
    return jit(function)


# The copies cost little, and let arrays be strided and an output be one of the inputs.
@helper
def _copy_in(values: np.ndarray, start: int, count: int, row: Doubles) -> None:
    for k in range(count):
        row[k] = values[np.uintp(start + k)]


@helper
def _copy_out(row: Doubles, start: int, count: int, out: np.ndarray) -> None:
    for k in range(count):
        out[np.uintp(start + k)] = row[k]


@helper
def _batch(
    data: np.ndarray, kind: int, z: np.ndarray, alpha: np.ndarray, beta: np.ndarray, out: np.ndarray
) -> None:
    if not len(z) == len(alpha) == len(beta) == len(out):
        raise ValueError("z, alpha, beta and out must have one length")
    room = stack(_BY_Z)
    points = room, advance(room, _ALPHA), advance(room, _BETA)
    for start in range(0, len(z), _CHUNK):
        count = min(_CHUNK, len(z) - start)
        for k in range(count):
            i = np.uintp(start + k)
            room[_Z + k], room[_ALPHA + k], room[_BETA + k] = z[i], alpha[i], beta[i]
        look_up(doubles(data), kind, Route(True, 0.0), points, count, None, advance(room, _OUT))
        _copy_out(advance(room, _OUT), start, count, out)


@_kernel
def logpdf(data: np.ndarray, z: float, alpha: float, beta: float) -> float:
    """The log density at one point."""
    table, point = doubles(data), (np.float64(z), np.float64(alpha), np.float64(beta))
    value = density_at(table, *point)
    return look_up_one(table, DENSITY, Route(False, 0.0), *point) if math.isnan(value) else value


@_kernel
def logcdf(data: np.ndarray, z: float, alpha: float, beta: float) -> float:
    """The log probability of a value at or below z."""
    return look_up_one(doubles(data), TAIL, Route(True, 0.0), z, alpha, beta)


@_kernel
def logsf(data: np.ndarray, z: float, alpha: float, beta: float) -> float:
    """The log probability of a value above z."""
    return look_up_one(doubles(data), TAIL, Route(True, 0.0), -z, alpha, -beta)


@_kernel
def logpdf_and_gradient(
    data: np.ndarray, z: float, alpha: float, beta: float
) -> tuple[float, float, float, float]:
    """The log density at one point, and its derivatives in z, α and β."""
    return differentiate_one(doubles(data), np.float64(z), np.float64(alpha), np.float64(beta))


@_kernel
def ppf(data: np.ndarray, p: float, alpha: float, beta: float) -> float:
    """The z at which the cdf is p; NaN if p is outside [0, 1]."""
    rows, out = stack(_SEARCH_ROOM), stack(1)
    rows[quantiles.P], rows[quantiles.ALPHA], rows[quantiles.BETA] = p, alpha, beta
    quantiles.guess(doubles(data), False, rows, 1)
    quantiles.solve(doubles(data), False, False, rows, 1, None, None, out)
    return out[0]


@_kernel
def rvs(generator: np.random.Generator, alpha: float, beta: float) -> float:
    """One draw, for any α in (0, 2]. It needs no table."""
    angle, wait = generator.uniform(-math.pi / 2, math.pi / 2), generator.standard_exponential()
    if not (0.0 < alpha <= 2.0 and abs(beta) <= 1.0):
        return math.nan
    block = stack(_DRAW_ROOM)
    block[draws.ANGLE], block[draws.WAIT], block[draws.ALPHA] = angle, wait, alpha
    block[draws.SKEW] = beta * tangent(np.float64(alpha))[0]
    draws.draw(block, 1, False)
    return block[draws.DRAW]


@_kernel
def logpdf_batch(
    data: np.ndarray, z: np.ndarray, alpha: np.ndarray, beta: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with log densities."""
    _batch(data, DENSITY, z, alpha, beta, out)


@_kernel
def logcdf_batch(
    data: np.ndarray, z: np.ndarray, alpha: np.ndarray, beta: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with log cdfs."""
    _batch(data, TAIL, z, alpha, beta, out)


@_kernel
def logpdf_and_gradient_batch(
    data: np.ndarray, z: np.ndarray, alpha: np.ndarray, beta: np.ndarray, out: np.ndarray
) -> None:
    """Fill the four rows of `out` with log densities and their derivatives in z, α and β."""
    if not len(z) == len(alpha) == len(beta) == out.shape[1] or len(out) != 4:
        raise ValueError("z, alpha, beta and each of the four rows of out must have one length")
    room = stack(_ROOM)
    points = room, advance(room, _ALPHA), advance(room, _BETA)
    by_shape = advance(room, _BY_ALPHA), advance(room, _BY_BETA)
    results = advance(room, _OUT), advance(room, _BY_Z), by_shape[0], by_shape[1]
    for start in range(0, len(z), _CHUNK):
        count = min(_CHUNK, len(z) - start)
        _copy_in(z, start, count, points[0])
        _copy_in(alpha, start, count, points[1])
        _copy_in(beta, start, count, points[2])
        differentiate_each(doubles(data), points, count, results)
        for row in range(4):
            _copy_out(results[row], start, count, out[row])


@_kernel
def ppf_batch(
    data: np.ndarray, p: np.ndarray, alpha: np.ndarray, beta: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with quantiles."""
    if not len(p) == len(alpha) == len(beta) == len(out):
        raise ValueError("p, alpha, beta and out must have one length")
    rows, results = stack(_SEARCH_ROOM), stack(_CHUNK)
    for start in range(0, len(p), quantiles.BATCH):
        count = min(quantiles.BATCH, len(p) - start)
        _copy_in(p, start, count, advance(rows, quantiles.P))
        _copy_in(alpha, start, count, advance(rows, quantiles.ALPHA))
        _copy_in(beta, start, count, advance(rows, quantiles.BETA))
        quantiles.guess(doubles(data), False, rows, count)
        quantiles.solve(doubles(data), False, False, rows, count, None, None, results)
        _copy_out(results, start, count, out)


@_kernel
def elliptical_logpdf(data: np.ndarray, r2: float, alpha: float, dimension: int) -> float:
    """The standard elliptical law's log density at the squared radius r2, in 1 to 64 dimensions."""
    return radius_at(doubles(data), np.float64(r2), np.float64(alpha), 0.5 * dimension)


@_kernel
def elliptical_logpdf_and_gradient_batch(
    data: np.ndarray, r2: np.ndarray, alpha: np.ndarray, dimension: int, out: np.ndarray
) -> None:
    """Fill the three rows of `out` with those log densities and their derivatives in r2 and α."""
    if not len(r2) == len(alpha) == out.shape[1] or len(out) != 3:
        raise ValueError("r2, alpha and each of the three rows of out must have one length")
    differentiate_radii(doubles(data), r2, alpha, dimension, out)
