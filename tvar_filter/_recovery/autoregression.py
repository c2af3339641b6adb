"""The two steps that recovery alternates: the signal given the fit, the fit given the signal."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from tvar_filter._base.arrays import Array, Mask, Rows

from . import kernels
from .laws import fit_degrees
from .windows import grouped, local_mean, local_regression, local_variance, window_regression

WHITE = np.ones(1)
LEAD_IN = 3  # a piece begins with missing values, so many times the longest lag
_FIRST_VALUES = 15  # whose median is the guess there
_GROUPS = 16  # a block has up to so many variances
_ROUGH_WINDOW = 4.0  # blocks
_TAME = 10.0  # spreads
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
    lags: Rows  # 0, then the model's
    known: Array  # the weights that are given, and NaN for the others
    constant: Mask  # which of them are one for the whole piece
    least_variance: Array | float  # of the innovations
    hop: int  # the length of a block: the samples that share their coefficients

    @property
    def reach(self) -> int:
        return int(self.lags[-1])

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
        x, rows = self.y.copy(), np.flatnonzero(marked)
        ends = np.flatnonzero(~marked & (np.roll(marked, 1) | np.roll(marked, -1)))
        x[rows] = np.interp(rows, ends, x[ends]) if len(ends) else 0.0
        return x

    def touching(self, marked: Mask) -> Mask:
        """The equations that hold a marked sample."""
        touched = marked.copy()
        for lag in self.lags[1:]:
            touched[lag:] |= marked[:-lag]
        return touched

    def sums(self, x: Array, weight: Array) -> Array:
        """Each block's weighted sums of the products of its equations' terms."""
        size = len(self.lags) + 1
        sums = np.empty((-(-len(x) // self.hop), size, size))
        kernels.sum_products(x, weight, self.lags, np.empty((size, self.hop)), sums)
        return sums

    def innovations(self, weights: Array, x: Array) -> Array:
        errors = np.zeros(len(x))
        kernels.innovations(x, weights, self.lags, self.hop, errors)
        return errors

    def equations(self, weights: Array, place: Rows) -> tuple:
        """Those that hold an unknown, as the kernels take them."""
        rows = self.reach + np.flatnonzero(self.touching(place >= 0)[self.reach :])
        return rows, place, weights, self.lags, self.hop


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


class Belief(NamedTuple):
    """The signal's Gaussian law."""

    mean: Array
    place: Rows  # numbers the samples in doubt, and is −1 for the others
    band: Array  # the covariance of those numbered k and k + d, at [k, d]

    @property
    def variance(self) -> Array:
        variance = np.zeros(len(self.mean))
        variance[self.place >= 0] = self.band[:, 0]
        return variance


def believe(problem: Problem, fit: Fit, noise: Array | float = 0.0, shape: Array = WHITE) -> Belief:
    """The signal, if noise is added to the present samples where `noise` is not 0.

    The polynomial `shape` whitens that noise, and `noise` has the variances of what is left.
    """
    count, noise = len(problem.y), np.where(problem.missing, 0.0, noise)
    noisy, unknown = np.flatnonzero(noise > 0), np.flatnonzero((noise > 0) | problem.missing)
    place, precision = np.full(count, -1), np.zeros(count)
    place[unknown], precision[noisy] = np.arange(len(unknown)), 1 / noise[noisy]
    band, shift = np.zeros((len(unknown), problem.reach + 1)), np.zeros(len(unknown))
    band[: problem.reach, 0] = 1.0  # no equation ends here, so the guess is their prior
    # Corrections to a wild value would be lost in rounding, so they start from a tame one.
    mean = problem.guess.copy()
    mean[noisy] = np.clip(mean[noisy], -_TAME, _TAME)
    errors = problem.innovations(fit.weights, mean)
    kernels.add_equations(problem.equations(fit.weights, place), fit.precision, errors, band, shift)
    present = np.where(problem.missing, -1, place)
    readings = noisy, present, shape[None], np.arange(len(shape)), count
    errors = np.convolve((mean - problem.guess) * ~problem.missing, shape)
    kernels.add_equations(readings, precision, errors, band, shift)
    kernels.invert(band, shift, np.zeros(problem.reach + 1))
    mean[unknown] += shift
    return Belief(mean, place, band)


def rough_fit(problem: Problem, suspect: Mask) -> Fit:
    """Least squares on the equations that hold no suspect or missing sample, if there are any."""
    marked = suspect | problem.missing
    counted = np.where(problem.touching(marked), _DOUBTFUL, 1.0) * ~problem.empty
    x = problem.bridged(marked)
    weights = window_regression(problem.sums(x, counted), problem.known, _ROUGH_WINDOW)
    _damp_in_gaps(problem, weights)
    ones = np.ones(len(x))
    return Fit(weights, ones, ones, 4.0)


def refit(problem: Problem, belief: Belief, fit: Fit) -> Fit:
    """The fit to the signal that `fit` led to believe: a step of expectation maximisation."""
    part, doubt = np.where(problem.empty, 0.0, 1.0), np.zeros(len(problem.y))
    weight = part * fit.tameness
    sums = problem.sums(belief.mean, weight)
    equations = problem.equations(fit.weights, belief.place)
    kernels.add_covariances(equations, weight, belief.band, sums, doubt)
    seen = part * np.clip(1 - doubt * fit.precision, 0, 1)  # the readings reveal so much of each
    stretch = part.sum() / seen.sum()
    counts = grouped(seen, problem.hop)
    weights = local_regression(sums, counts, problem.known, problem.constant, stretch)
    _damp_in_gaps(problem, weights)

    squares = part * problem.innovations(weights, belief.mean) ** 2
    weight, group = (fit.degrees + seen) / (fit.degrees + fit.squares), -(-problem.hop // _GROUPS)
    variance = local_variance(squares, seen, weight, fit.degrees, stretch, group)
    variance = np.maximum(variance, problem.least_variance)
    squares /= variance
    telling = seen > 0.5 * seen.mean()
    return Fit(weights, variance, squares, fit_degrees(squares[telling] / seen[telling]))


def _damp_in_gaps(problem: Problem, weights: Array) -> None:
    """Draw the poles inside the unit circle where no reading would stop an explosion."""
    unchecked = np.roll(problem.touching(problem.empty), -problem.reach) & problem.missing
    blocks = np.flatnonzero(grouped(np.where(unchecked, 2.0, 0.0), problem.hop) >= problem.hop)
    level = problem.guess[:: problem.hop]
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
