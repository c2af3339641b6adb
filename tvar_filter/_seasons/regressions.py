"""The small robust regressions that a seasonal forecast fits. Each is shrunk towards zero."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, signal, stats

from tvar_filter._seasons.cycle import LEVEL_CLIP

Array = NDArray[np.float64]

ROUNDS = 3
TINY = 1e-9  # of the series' spread: errors count as no smaller than this
MOST_LAGS = 200


def log_linear(terms: Array, sizes: Array, weights: Array, prior_rows: float) -> Array:
    """A gamma regression of sizes with a mean of 1. The first term, the constant, is not shrunk."""
    prior = np.diag(np.r_[0, np.full(terms.shape[1] - 1, prior_rows)])
    inverse, coefficients = np.linalg.inv((terms.T * weights) @ terms + prior), np.zeros(len(prior))
    for _ in range(ROUNDS + 1):
        excess = np.minimum(sizes * np.exp(-terms @ coefficients) - 1, LEVEL_CLIP)
        coefficients += inverse @ (terms.T @ (weights * excess) - prior @ coefficients)
    return coefficients


def gaussian_errors(
    series: Array, lags: int, steps: int, count: int, rng: np.random.Generator
) -> Array:
    """Standard normal paths that hang together as the errors of forecasts of the series do.

    They come from Yule and Walker's autoregression on its ranks, which is always stationary.
    """
    scores = stats.norm.ppf(stats.rankdata(series) / (len(series) + 1))
    lags = min(lags, MOST_LAGS, len(series) // 10)
    covariances = signal.correlate(scores, scores)[len(scores) - 1 :][: lags + 1]
    covariances[0] += TINY
    recursion = np.r_[1, -linalg.solve_toeplitz(covariances[:-1], covariances[1:])]
    response = signal.lfilter([1], recursion, np.eye(1, steps)[0])
    paths = signal.lfilter([1], recursion, rng.standard_normal((count, steps)))
    return (paths / np.sqrt(np.cumsum(response**2))).T
