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

from ._distribution import sampling
from ._integral.tangent import tangent
from ._lookup import quantiles, shortcuts
from ._lookup.chart_gradient import complete_gradients
from ._lookup.charts import complete
from ._lookup.elliptical import differentiate_radii, radius_at
from ._lookup.entries import differentiate_one, look_up_one
from ._lookup.layout import DENSITY, TAIL, each
from ._native.jit import inline, jit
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

_CHUNK = quantiles.BATCH
_OUT, _ROOM = 3 * _CHUNK, 7 * _CHUNK  # three rows of arguments, and up to four of results
# numba takes a global for a constant, but not a module's attribute.
_SEARCH_ROOM, _DRAW_ROOM = quantiles.ROOM, sampling.ROOM
_Function = TypeVar("_Function", bound=Callable[..., object])


def _kernel(function: _Function) -> _Function:
    """`jit`, through which editors and type checkers see the function's own signature."""
    return jit(function)


# The copies cost little, and let arrays be strided and an output be one of the inputs.
@inline
def _copy_in(arrays: tuple[np.ndarray, ...], start: int, length: int, rows: Doubles) -> int:
    """Copy a chunk of three arrays into rows, and give its size."""
    z, alpha, beta = arrays
    if not len(z) == len(alpha) == len(beta) == length:
        raise ValueError("the arguments, and out or each of its rows, must have one length")
    count = min(_CHUNK, length - start)
    for k in range(count):
        i = np.uintp(start + k)
        rows[k], rows[_CHUNK + k], rows[2 * _CHUNK + k] = z[i], alpha[i], beta[i]
    return count


@inline
def _copy_out(row: Doubles, start: int, count: int, out: np.ndarray) -> None:
    for k in range(count):
        out[np.uintp(start + k)] = row[k]


@_kernel
def logpdf(data: np.ndarray, z: float, alpha: float, beta: float) -> float:
    """The log density at one point."""
    return look_up_one(
        doubles(data), DENSITY, 0.0, np.float64(z), np.float64(alpha), np.float64(beta)
    )


@_kernel
def logcdf(data: np.ndarray, z: float, alpha: float, beta: float) -> float:
    """The log probability of a value at or below z."""
    return look_up_one(doubles(data), TAIL, 0.0, z, alpha, beta)


@_kernel
def logsf(data: np.ndarray, z: float, alpha: float, beta: float) -> float:
    """The log probability of a value above z."""
    return look_up_one(doubles(data), TAIL, 0.0, -z, alpha, -beta)


@_kernel
def logpdf_and_gradient(
    data: np.ndarray, z: float, alpha: float, beta: float
) -> tuple[float, float, float, float]:
    """The log density at one point, and its derivatives in z, α and β."""
    return differentiate_one(doubles(data), np.float64(z), np.float64(alpha), np.float64(beta))


@_kernel
def ppf(data: np.ndarray, p: float, alpha: float, beta: float) -> float:
    """The z at which the cdf is p; NaN if p is outside [0, 1]."""
    rows = stack(_SEARCH_ROOM)
    rows[quantiles.P], rows[quantiles.ALPHA], rows[quantiles.BETA] = p, alpha, beta
    return quantiles.solve_each(doubles(data), rows, 1)[0]


@_kernel
def rvs(generator: np.random.Generator, alpha: float, beta: float) -> float:
    """One draw, for any α in (0, 2]. It needs no table."""
    angle, wait = generator.uniform(-math.pi / 2, math.pi / 2), generator.standard_exponential()
    if not (0.0 < alpha <= 2.0 and abs(beta) <= 1.0):
        return math.nan
    block = stack(_DRAW_ROOM)
    block[sampling.ANGLE], block[sampling.WAIT], block[sampling.ALPHA] = angle, wait, alpha
    block[sampling.SKEW] = beta * tangent(np.float64(alpha))[0]
    sampling.draw(block, 1, False)
    return block[sampling.DRAW]


@_kernel
def logpdf_batch(
    data: np.ndarray, z: np.ndarray, alpha: np.ndarray, beta: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with log densities."""
    table, room = doubles(data), stack(_ROOM)
    points, values, shares = each(room, _CHUNK), advance(room, _OUT), advance(room, _OUT + _CHUNK)
    for start in range(0, max(len(out), 1), _CHUNK):
        count = _copy_in((z, alpha, beta), start, len(out), room)
        shortcuts.log_densities(table, points, count, values)
        complete(table, DENSITY, points, count, values, shares)
        _copy_out(values, start, count, out)


@_kernel
def logcdf_batch(
    data: np.ndarray, z: np.ndarray, alpha: np.ndarray, beta: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with log cdfs."""
    table, room = doubles(data), stack(_ROOM)
    points, values, shares = each(room, _CHUNK), advance(room, _OUT), advance(room, _OUT + _CHUNK)
    for start in range(0, max(len(out), 1), _CHUNK):
        count = _copy_in((z, alpha, beta), start, len(out), room)
        shortcuts.tails(table, TAIL, points, count, values, shares)
        complete(table, TAIL, points, count, values, shares)
        _copy_out(values, start, count, out)


@_kernel
def logpdf_and_gradient_batch(
    data: np.ndarray, z: np.ndarray, alpha: np.ndarray, beta: np.ndarray, out: np.ndarray
) -> None:
    """Fill the four rows of `out` with log densities and their derivatives in z, α and β."""
    if len(out) != 4:
        raise ValueError("out must have four rows, of one length with z, alpha and beta")
    table, room = doubles(data), stack(_ROOM)
    points, row = each(room, _CHUNK), advance(room, _OUT)
    results = row, advance(row, _CHUNK), advance(row, 2 * _CHUNK), advance(row, 3 * _CHUNK)
    for start in range(0, max(out.shape[1], 1), _CHUNK):
        count = _copy_in((z, alpha, beta), start, out.shape[1], room)
        shortcuts.slopes_of_each(table, points, count, results)
        complete_gradients(table, points, count, results)
        for k in range(count):
            i = np.uintp(start + k)
            out[0, i], out[1, i] = results[0][k], results[1][k]
            out[2, i], out[3, i] = results[2][k], results[3][k]


@_kernel
def ppf_batch(
    data: np.ndarray, p: np.ndarray, alpha: np.ndarray, beta: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with quantiles."""
    rows = stack(_SEARCH_ROOM)
    for start in range(0, max(len(out), 1), _CHUNK):
        count = _copy_in((p, alpha, beta), start, len(out), rows)
        _copy_out(quantiles.solve_each(doubles(data), rows, count), start, count, out)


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
