"""The laws of the innovations and of the added noise, in the forms that recovery needs."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from stabletable import Table
from tvar_filter._base.arrays import Array

from .search import KNOTS_A_NAT

DEGREES = (1.5, 2.0, 3.0, 4.0, 6.0, 10.0, 30.0)  # of freedom, that Student's law may have
VARIANCES = 2 * 3.0 ** np.arange(-3, 15)  # of the Gaussians that make a stable law, in scales²
_SQUARES = np.expm1(np.arange(100 * KNOTS_A_NAT) / KNOTS_A_NAT)  # where the search has its knots
_NEAR_ONE = np.array([0.6, 0.8, 1.0, 1.3])  # squared scales
_MOST_VALUES = 4000  # a law is fitted to no more
_MATCHED = np.sinh(np.linspace(0, 8.5, 80))  # where the Gaussians match the table


class Stable(NamedTuple):
    """A symmetric stable law about 0."""

    alpha: float
    scale: float

    @property
    def core(self) -> float:
        """The variance that it would have with α = 2."""
        return 2 * self.scale**2


def thinned(values: np.ndarray, most: int = _MOST_VALUES) -> np.ndarray:
    return values[:: len(values) // most + 1]


def typical(values: Array, most: int = 60) -> Array:
    """At most so many values, with the distribution of these."""
    step = len(values) // most + 1
    return np.sort(values)[step // 2 :: step]


def alphas(table: Table, wanted: tuple[float, ...]) -> Array:
    return np.unique(np.clip(wanted, *table.alpha_range))


def student(squares: Array, degrees: float) -> Array:
    """Student's log density at the points with these squares."""
    constant = math.lgamma((degrees + 1) / 2) - math.lgamma(degrees / 2)
    constant -= 0.5 * math.log(math.pi * degrees)
    return constant - (degrees + 1) / 2 * np.log1p(squares / degrees)


def fit_degrees(squares: Array) -> float:
    """The degrees of freedom of the likeliest Student's law with a scale near 1."""
    scaled = thinned(squares, _MOST_VALUES // 2) / _NEAR_ONE[:, None]

    def likelihood(degrees: float) -> float:
        return np.max(student(scaled, degrees).mean(axis=1) - 0.5 * np.log(_NEAR_ONE))

    return max(DEGREES, key=likelihood)


@functools.cache
def tabulated_student(degrees: float, wild_share: float) -> Array:
    """Student's law with a share of Cauchy's, as the search takes it."""
    usual, wild = student(_SQUARES, degrees), student(_SQUARES, 1) + math.log(wild_share)
    log_density = np.logaddexp(usual + math.log1p(-wild_share), wild)
    share = np.exp(wild - log_density)
    stretch = (1 - share) * (degrees + _SQUARES) / (degrees + 1) + share * (1 + _SQUARES) / 2
    return np.column_stack([log_density, stretch])


@functools.lru_cache(maxsize=32)
def tabulated_stable(table: Table, alpha: float) -> Array:
    """A stable law in units of √2 scales, as the search takes it."""
    z, step = np.sqrt(2 * np.maximum(_SQUARES, 1e-4)), 1.01
    log_density, above, below = (table.logpdf(z * k, alpha) for k in (1, step, 1 / step))
    slope = (above - below) / (2 * math.log(step))  # by log z; a Gaussian's is −z² / variance
    return np.column_stack([log_density + 0.5 * math.log(2), -z * z / (2 * slope)])


@functools.lru_cache(maxsize=32)
def gaussian_weights(table: Table, alpha: float) -> Array:
    """The weights with which Gaussians of the `VARIANCES` sum to the standard stable law."""
    if alpha == 2:
        return (VARIANCES == 2).astype(float)
    parts = np.exp(-0.5 * _MATCHED[:, None] ** 2 / VARIANCES) / np.sqrt(2 * np.pi * VARIANCES)
    ratios = parts / np.asarray(table.pdf(_MATCHED, alpha))[:, None]
    weights = nnls(ratios, np.ones(len(_MATCHED)), maxiter=2000)[0]
    return weights / weights.sum()
