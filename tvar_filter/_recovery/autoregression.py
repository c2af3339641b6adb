"""The two steps that recovery alternates: the signal given the fit, the fit given the signal."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .kernels import banded
from .laws import fit_degrees
from .windows import Array, Mask, local_mean, local_regression, local_variance

LEAD_IN = 3  # a piece begins with missing values, so many times the longest lag
_FIRST_VALUES = 15  # whose median is the guess there
_SHORTEST_HOP = 8
_EXACT = 1e30  # the precision of a reading without noise
_DOUBTFUL = 1e-3  # the first fit's weight on an equation that holds a guess
_SLOW_SAMPLES, _SLOW_SHARE = 100.0, 0.3  # the part of an equation's variance that is an average
_WILD_SQUARE = 100.0  # a larger innovation², in variances, pulls on a fit no harder
_DAMPINGS = (0.9999, 0.999, 0.997, 0.99, 0.97, 0.9, 0.7, 0.5, 0.0)


@dataclasses.dataclass(frozen=True)
class Problem:
    """A piece of a series in standard units, and what its model settles before any fit.

    The weights of an equation are 1, minus each coefficient, and then the intercept.
    """

    y: Array
    lags: NDArray[np.int64]  # 0, then the model's
    known: Array  # the weights that are given, and NaN for the others
    constant: Mask  # which of them are one for the whole piece
    least_variance: float

    @property
    def reach(self) -> int:
        return int(self.lags[-1])

    @property
    def hop(self) -> int:
        """The length of a block: the samples that share their coefficients."""
        return max(_SHORTEST_HOP, len(self.lags) - 1)

    @functools.cached_property
    def missing(self) -> Mask:
        return np.isnan(self.y)

    @functools.cached_property
    def guess(self) -> Array:
        """y with straight lines across its gaps. The lead-in does not trust the first value."""
        guess = self.bridged(self.missing)
        guess[: self.missing.argmin()] = np.median(self.y[~self.missing][:_FIRST_VALUES])
        return guess

    @functools.cached_property
    def empty(self) -> Mask:
        """The equations without a present value."""
        return ~self.touching(~self.missing)

    def bridged(self, marked: Mask) -> Array:
        """y with straight lines across the marked samples."""
        return np.interp(np.arange(len(marked)), np.flatnonzero(~marked), self.y[~marked])

    def touching(self, marked: Mask) -> Mask:
        """The equations that hold a marked sample."""
        touched = marked.copy()
        for lag in self.lags[1:]:
            touched[lag:] |= marked[:-lag]
        return touched

    def by_block(self, values: Array) -> Array:
        return np.pad(values, (0, -len(values) % self.hop)).reshape(-1, self.hop)

    def terms(self, x: Array) -> Array:
        """What the weights multiply, by block, weight and sample."""
        rows = np.zeros((len(self.lags) + 1, len(x) + -len(x) % self.hop))
        for k, lag in enumerate(self.lags):
            rows[k, self.reach : len(x)] = x[self.reach - lag : len(x) - lag]
        rows[-1, self.reach : len(x)] = -1.0
        return rows.reshape(len(rows), -1, self.hop).transpose(1, 0, 2)


@dataclasses.dataclass(frozen=True)
class Fit:
    """An autoregression with Student's innovations, near each time."""

    weights: Array  # by block
    variance: Array  # by sample: the square of the innovations' scale
    squares: Array  # by sample: the innovation², in variances
    degrees: float

    @functools.cached_property
    def precision(self) -> Array:
        """Each equation's weight in the signal's estimate."""
        slow = local_mean(self.variance, _SLOW_SAMPLES)
        return self.tameness / ((1 - _SLOW_SHARE) * self.variance + _SLOW_SHARE * slow)

    @property
    def tameness(self) -> Array:
        return _WILD_SQUARE / np.maximum(self.squares, _WILD_SQUARE)

    def innovations(self, terms: Array) -> Array:
        return (self.weights[:, None] @ terms).ravel()[: len(self.variance)]


class Belief(NamedTuple):
    """The signal's Gaussian law."""

    mean: Array
    band: Array  # the covariance of the samples t and t + d, at [t, d]

    @property
    def variance(self) -> Array:
        return self.band[:, 0]


def believe(problem: Problem, fit: Fit, noise: Array | float = 0.0) -> Belief:
    """The signal, if the noise added to each present sample has these variances."""
    noise = np.where(problem.missing, np.inf, noise)
    noise[: problem.reach] = 1.0  # no equation ends here, so the guess is their prior
    band = np.zeros((len(noise), problem.reach + 1))
    band[:, 0] = 1 / (noise + 1 / _EXACT)
    mean = band[:, 0] * problem.guess
    banded.add_equations(fit.weights, problem.lags, problem.hop, fit.precision, band, mean)
    banded.invert(band, mean, np.zeros(problem.reach + 1))
    exact = noise == 0
    mean[exact], band[exact] = problem.y[exact], 0.0
    return Belief(mean, band)


def first_fit(problem: Problem, suspect: Mask) -> Fit:
    """A fit to the equations that hold no suspect or missing sample, as far as there are any."""
    marked = suspect | problem.missing
    count, x = len(marked), problem.bridged(marked)
    belief = Belief(x, np.zeros((count, problem.reach + 1)))
    counted = np.where(problem.touching(marked), _DOUBTFUL, 1.0)
    fit = Fit(np.empty(0), np.ones(count), np.ones(count), 4.0)
    for _ in range(2):
        fit = _fitted(problem, belief, fit, _student_weight(fit, 1.0), counted, 1.0)
    return dataclasses.replace(fit, squares=np.where(counted < 1, 1.0, fit.squares))


def refit(problem: Problem, belief: Belief, fit: Fit) -> Fit:
    """The fit to the signal that `fit` led to believe: a step of expectation maximisation."""
    doubt = np.zeros(len(problem.y))
    banded.innovation_variances(fit.weights, problem.lags, problem.hop, belief.band, doubt)
    revealed = np.clip(1 - doubt * fit.precision, 0, 1)
    return _fitted(problem, belief, fit, fit.tameness, 1.0, revealed)


def _student_weight(fit: Fit, seen: Array | float) -> Array:
    return (fit.degrees + seen) / (fit.degrees + fit.squares)


def _fitted(
    problem: Problem,
    belief: Belief,
    fit: Fit,
    weight: Array,
    counted: Array | float,
    revealed: Array | float,
) -> Fit:
    """Each equation is `counted` in part, and the readings `revealed` part of its innovation."""
    part = np.where(problem.empty, 0.0, counted)
    weight, seen = part * weight, part * revealed
    stretch = part.sum() / seen.sum()
    terms = problem.terms(belief.mean)
    sums = (terms * problem.by_block(weight)[:, None]) @ terms.transpose(0, 2, 1)
    banded.add_covariances(problem.lags, problem.hop, weight, belief.band, sums)
    weights = local_regression(
        sums, problem.by_block(seen).sum(axis=1), problem.known, problem.constant, stretch
    )
    _damp_in_gaps(problem, weights)

    squares = part * dataclasses.replace(fit, weights=weights).innovations(terms) ** 2
    variance = local_variance(
        squares, seen, _student_weight(fit, seen), fit.degrees, problem.least_variance, stretch
    )
    squares /= variance
    telling = seen > 0.5 * seen.mean()
    return Fit(weights, variance, squares, fit_degrees(squares[telling] / seen[telling]))


def _damp_in_gaps(problem: Problem, weights: Array) -> None:
    """Draw the poles inside the unit circle where no reading would stop an explosion."""
    blocks = np.flatnonzero(problem.by_block(np.where(problem.empty, 0.0, 1.0)).sum(axis=1) == 0)
    level = problem.by_block(problem.guess)[:, 0]
    fitted = weights[:, :-1].copy()
    for damping in _DAMPINGS:
        polynomials = np.zeros((len(blocks), problem.reach + 1))
        polynomials[:, problem.lags] = weights[blocks, :-1]
        blocks = blocks[~_are_stable(polynomials)]
        if not len(blocks):
            break
        weights[blocks, :-1] = fitted[blocks] * damping**problem.lags
    weights[:, -1] += (weights[:, :-1] - fitted).sum(axis=1) * level  # keeps the level


def _are_stable(polynomials: Array) -> Mask:
    """Schur and Cohn's test, which steps each polynomial down a degree at a time."""
    stable = np.ones(len(polynomials), bool)
    while polynomials.shape[1] > 1:
        stable &= np.abs(polynomials[:, -1]) < 1
        last = np.where(stable, polynomials[:, -1], 0.0)[:, None]
        polynomials = (polynomials - last * polynomials[:, ::-1])[:, :-1] / (1 - last**2)
    return stable
