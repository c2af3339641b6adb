"""Stable noise on every sample: whether there is any, its law, and the signal beneath it.

Every recording has some hiss of its own, which no method can tell from hiss that was added. So
noise on every sample is taken out only if impulses betray it, or if it is loud.
"""

import math

import numpy as np

from stabletable import Table
from tvar_filter._base.arrays import Array

from . import laws
from .autoregression import Belief, Fit, Problem, believe, refit
from .floor import white_floor
from .impulses import Findings
from .laws import VARIANCES, Stable
from .suspects import misfits

ROUNDS = 8
LOUD = 0.02  # of the signal's variance
_PREDICTABLE = 0.2  # of it too: with larger misfits, impulses might as well be innovations
_SETTLING = 3  # rounds in which the fit lets go of the noise, before its scale is learned
_ALPHAS = (0.6, 0.8, 1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9, 1.95, 2.0)
_SCALE_STEP = 0.15  # in its logarithm
_QUIET = 0.1  # the quantile of the usual misfits that bounds the noise
_FIRST_SHARE = 0.64  # of that bound is the first guess at the noise's variance
_VISIBLE = 5.0  # usual misfits: every impulse of this size is found
_FEWEST_IMPULSES = 5
_TAIL_ALPHAS = (0.8, 1.0, 1.2, 1.4, 1.6, 1.8)
_TAIL_SCALES, _OWN_SCALES = np.geomspace(0.45, 0.75, 6), np.geomspace(1, 1e6, 40)  # in misfits
_OWN_LAW, _BY_CHANCE = 0.15, 2.0  # nats, for each impulse and in all, that their own law must gain
_WHITE_EVIDENCE = 8.0  # nats
_WILD = 5.0  # spreads: a larger impulse that was left would drown that evidence


def suspect(problem: Problem, table: Table, found: Findings, x: Array) -> tuple[Fit, float] | None:
    """A first fit and a first variance of the noise, if x still has noise on every sample."""
    present, usual = ~problem.missing, misfits(problem, found.fit, x)[1]
    bound = float(np.quantile(laws.thinned(usual[present]), _QUIET)) ** 2
    variance = x[present].var()
    if bound > LOUD * variance > 0 and (white := _loud_floor(problem, found.fit, x[present])):
        return white
    if bound > _PREDICTABLE * variance:
        return None
    sizes = (np.abs(problem.guess - x) / usual)[found.probability > 0.5]
    sizes = sizes[sizes > _VISIBLE]
    if len(sizes) >= _FEWEST_IMPULSES and _is_tail(table, sizes, int(present.sum())):
        return found.fit, _FIRST_SHARE * bound
    return None


def remove(
    problem: Problem, table: Table, belief: Belief, fit: Fit, variance: float
) -> tuple[Belief, Fit, Stable]:
    """Weigh each sample by the noise's law, and learn that law and the fit, in turns."""
    present, alphas = ~problem.missing, laws.alphas(table, _ALPHAS)
    mixtures = np.array([laws.gaussian_weights(table, alpha) for alpha in alphas]).T
    scale = math.sqrt(variance / 2)
    noise = (problem.guess - belief.mean) ** 2 + belief.variance + variance
    for done in range(ROUNDS):
        belief = believe(problem, fit, noise)
        # What the other samples say of each one: its distance from their estimate, and their doubt.
        others = np.maximum(1 - belief.variance / noise, 1e-9)[present]
        distance = (problem.y - belief.mean)[present] / others
        doubt = belief.variance[present] / others
        best, step = _likeliest(laws.thinned(distance), laws.thinned(doubt), scale, mixtures)
        scale *= math.exp(step * (done >= _SETTLING))
        noise[present] = _implied_variance(distance, doubt, scale, mixtures[:, best])
        fit = refit(problem, belief, fit)
    return believe(problem, fit, noise), fit, Stable(float(alphas[best]), scale)


def _gaussians(distance: Array, doubt: Array, scale: float) -> tuple[Array, Array]:
    """Each distance's density under each of the stable law's Gaussians, and their variances."""
    variances = doubt[:, None] + scale**2 * VARIANCES
    densities = np.exp(-0.5 * distance[:, None] ** 2 / variances) / np.sqrt(variances)
    return densities + 1e-200, variances


def _likeliest(distance: Array, doubt: Array, scale: float, mixtures: Array) -> tuple[int, float]:
    """The best of the mixtures, and Newton's step in the logarithm of the scale."""
    tried = scale * np.exp([-_SCALE_STEP, 0, _SCALE_STEP])
    scores = np.array([np.log(_gaussians(distance, doubt, s)[0] @ mixtures).sum(0) for s in tried])
    best = int(scores.max(axis=0).argmax())
    below, here, above = scores[:, best]
    steps = (above - below) / (2 * max(2 * here - above - below, 1e-9))
    return best, _SCALE_STEP * float(np.clip(steps, -2, 2))


def _implied_variance(distance: Array, doubt: Array, scale: float, mixture: Array) -> Array:
    """The variance of the Gaussian noise that would move each estimate as the stable law does."""
    density, variances = _gaussians(distance, doubt, scale)
    share = density * mixture / variances
    implied = scale**2 * (share @ VARIANCES) / share.sum(axis=1)
    return np.where(distance**2 > scale**2 * VARIANCES[-1], distance**2, implied)


def _is_tail(table: Table, sizes: Array, count: int) -> bool:
    """Whether these impulses, among `count` samples, are the tail of the noise in the misfits.

    Their number and their sizes must both fit about as well as under a law of their own.
    """
    share, sizes = len(sizes) / count, laws.typical(sizes)[:, None, None]
    alphas = laws.alphas(table, _TAIL_ALPHAS)[:, None]
    own, tail = (alphas, 0, 0, _OWN_SCALES), (alphas, 0, 0, _TAIL_SCALES)
    as_own = np.mean(table.logpdf(sizes, *own), axis=0) - table.logsf(_VISIBLE, *own)
    as_tail = np.mean(table.logpdf(sizes, *tail), axis=0) - 2 * table.sf(_VISIBLE, *tail) / share
    gain = as_own.max() + math.log(share / 2) - 1 - as_tail.max()
    return bool(gain < _OWN_LAW + _BY_CHANCE / (share * count))


def _loud_floor(problem: Problem, fit: Fit, x: Array) -> tuple[Fit, float] | None:
    """A stationary fit and the variance of white noise, if that is loud and clearly there."""
    x = x.clip(-_WILD, _WILD)
    floor = white_floor(x, problem.lags)
    if floor.evidence < _WHITE_EVIDENCE or floor.noise < LOUD * x.var():
        return None
    weights = np.r_[floor.polynomial, x.mean() * floor.polynomial.sum()]
    ones, weights = np.ones(len(problem.y)), np.tile(weights, (len(fit.weights), 1))
    return Fit(weights, floor.innovation * ones, ones, fit.degrees), floor.noise
