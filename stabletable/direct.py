"""The standard stable law in S0 by Nolan's (1997) integral, with no table.

It is about a thousand times slower than a lookup, and right to 1e-10. α runs from 0.1 to 2.
"""

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import Values, common_shape, flat, reals, require
from ._integral.integral import LOG_CDF, LOG_PDF, LOG_SF, integrals
from ._storage.grid import LEAST_ALPHA

__all__ = ["logcdf", "logpdf", "logsf"]


def _evaluate(row: int, z: ArrayLike, alpha: ArrayLike, beta: ArrayLike) -> Values:
    z, alpha, beta = reals(z=z, alpha=alpha, beta=beta)
    require("alpha", alpha, (alpha >= LEAST_ALPHA) & (alpha <= 2), f"in [{LEAST_ALPHA}, 2]")
    require("beta", beta, np.abs(beta) <= 1, "in [-1, 1]")
    shape = common_shape(z=z, alpha=alpha, beta=beta)
    values = integrals(flat(z, shape), flat(alpha, shape), flat(beta, shape))
    return np.copy(values[row]).reshape(shape)[()]


def logpdf(z: ArrayLike, alpha: ArrayLike, beta: ArrayLike = 0.0) -> Values:
    """The log density; −inf outside the support."""
    return _evaluate(LOG_PDF, z, alpha, beta)


def logcdf(z: ArrayLike, alpha: ArrayLike, beta: ArrayLike = 0.0) -> Values:
    """The log probability of a value at or below z."""
    return _evaluate(LOG_CDF, z, alpha, beta)


def logsf(z: ArrayLike, alpha: ArrayLike, beta: ArrayLike = 0.0) -> Values:
    """The log probability of a value above z."""
    return _evaluate(LOG_SF, z, alpha, beta)
