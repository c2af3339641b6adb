"""The mean of a noise law's lower tail, for any law, from its distribution function F.

Below the p-quantile q, the mean is q - G(q) / p, where G(z) = E[max(z - Z, 0)] is the integral
of F up to z. G is infinite where the tail has no mean.
"""

import numpy as np
from numpy.typing import NDArray

from tvar_filter._spec.noise import Law

Array = NDArray[np.float64]
# The trapezoid rule in the log of the distance. A power tail's terms then fall geometrically.
_STEP = 0.4
_DISTANCES = np.exp(_STEP * np.arange(-20, 46))
_LEAST_FALL = 1e-5  # from one term to the next; with less, the sum is taken to diverge
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_BLOCK = 2048  # rows at a time, to bound the memory


def _cdf(law: Law, z: Array, first: Array, second: Array) -> Array:
    """The standard law's F at z, with the shapes broadcast to it."""
    kernels, logs = law.kernels(), np.empty(z.size)
    flat = (np.array(np.broadcast_to(x, z.shape), dtype=float).ravel() for x in (z, first, second))
    kernels.logcdf(kernels.data, *flat, logs)
    return np.exp(logs).reshape(z.shape)


def quantile(law: Law, probability: float, first: float, second: float) -> float:
    """The standard law's, by bisection in asinh(z)."""
    place = np.zeros(1)
    for halvings in range(40):
        is_below = _cdf(law, np.sinh(place), np.array(first), np.array(second)) < probability
        place += np.where(is_below, 128.0, -128.0) / 2**halvings
    return float(np.sinh(place[0]))


def integrated_cdf(law: Law, z: Array, first: Array, second: Array) -> Array:
    """G(z) of the standard law, for one-dimensional arrays."""
    out = np.empty(len(z))
    for start in range(0, len(z), _BLOCK):
        rows = slice(start, start + _BLOCK)
        out[rows] = _integral(law, z[rows, None], first[rows, None], second[rows, None])
    return out


def _integral(law: Law, z: Array, first: Array, second: Array) -> Array:
    end = np.minimum(z, 0.0)
    distances = _DISTANCES * np.maximum(-end, 1.0)
    terms = _STEP * distances * _cdf(law, end - distances, first, second)
    # Both ends go on as geometric series.
    ratio = terms[:, -1] / np.maximum(terms[:, -2], 1e-300)
    beyond = terms[:, -1] * ratio / np.maximum(1 - ratio, _LEAST_FALL)
    total = terms[:, 0] / np.expm1(_STEP) + terms.sum(axis=1) + beyond
    if (z > 0).any():  # the rest, from 0 to z, by Gauss's rule in asinh
        half = np.arcsinh(z - end) / 2
        places = half * (_NODES + 1)
        total += half * np.cosh(places) * _cdf(law, np.sinh(places), first, second) @ _WEIGHTS
    return np.where(ratio > 1 - _LEAST_FALL, np.inf, total)
