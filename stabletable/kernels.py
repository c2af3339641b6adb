"""Lookups for other projects' numba code, and for Python.

`data` is `table.data`, and points are of the standard law in S0. A NaN, or an α or β outside
the table's range, gives NaN. Nothing here allocates or holds the GIL.

`logpdf_batch` is the tuned path. A log cdf costs about five times as much, and a batch several
times less than the same points one by one. The log survival function at (z, α, β) is the log
cdf at (−z, α, −β).
"""

import math

import numpy as np

from ._lookup.entries import look_up
from ._lookup.layout import DENSITY, TAIL
from ._lookup.queues import complete
from ._lookup.shortcut import shortcut
from ._native.jit import helper, jit
from ._native.memory import advance, doubles, stack

__all__ = ["logcdf", "logcdf_batch", "logpdf", "logpdf_batch", "logsf"]

_CHUNK = 1024
_Z, _ALPHA, _BETA, _OUT, _ROOM = range(0, 5 * _CHUNK, _CHUNK)


@helper
def _from_charts(data: np.ndarray, kind: int, z: float, alpha: float, beta: float) -> float:
    room = stack(4)
    room[0], room[1], room[2], room[3] = z, alpha, beta, math.nan
    points = room, advance(room, 1), advance(room, 2)
    complete(doubles(data), kind, False, points, 1, 1, advance(room, 3))
    return room[3]


@helper
def _batch(
    data: np.ndarray, kind: int, z: np.ndarray, alpha: np.ndarray, beta: np.ndarray, out: np.ndarray
) -> None:
    if not len(z) == len(alpha) == len(beta) == len(out):
        raise ValueError("z, alpha, beta and out must have one length")
    # The copy costs little, and lets arrays be strided and `out` be one of the inputs.
    room = stack(_ROOM)
    points = room, advance(room, _ALPHA), advance(room, _BETA)
    for start in range(0, len(z), _CHUNK):
        count = min(_CHUNK, len(z) - start)
        for k in range(count):
            i = np.uintp(start + k)
            room[_Z + k], room[_ALPHA + k], room[_BETA + k] = z[i], alpha[i], beta[i]
        look_up(doubles(data), kind, 0, points, 1, count, advance(room, _OUT))
        for k in range(count):
            out[np.uintp(start + k)] = room[_OUT + k]


@jit
def logpdf(data: np.ndarray, z: float, alpha: float, beta: float) -> float:
    """The log density at one point."""
    value = shortcut(doubles(data), np.float64(z), np.float64(alpha), np.float64(beta))
    return _from_charts(data, DENSITY, z, alpha, beta) if math.isnan(value) else value


@jit
def logcdf(data: np.ndarray, z: float, alpha: float, beta: float) -> float:
    """The log probability of a value at or below z."""
    return _from_charts(data, TAIL, z, alpha, beta)


@jit
def logsf(data: np.ndarray, z: float, alpha: float, beta: float) -> float:
    """The log probability of a value above z."""
    return _from_charts(data, TAIL, -z, alpha, -beta)


@jit
def logpdf_batch(
    data: np.ndarray, z: np.ndarray, alpha: np.ndarray, beta: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with log densities. The four arrays are float64 and of one length."""
    _batch(data, DENSITY, z, alpha, beta, out)


@jit
def logcdf_batch(
    data: np.ndarray, z: np.ndarray, alpha: np.ndarray, beta: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with log cdfs. The four arrays are float64 and of one length."""
    _batch(data, TAIL, z, alpha, beta, out)
