"""Clicks and bursts: noise from a stable law, which a Markov chain switches on and off."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from stabletable import Table

from . import laws
from .autoregression import LEAD_IN, Array, Belief, Fit, Mask, Problem, believe, first_fit, refit
from .kernels import search as kernel
from .laws import Stable

ROUNDS = 4
SUSPECT = 0.1  # a sample more likely damaged than this is kept out of the next fit
_PRICE = 1.5  # nats, times the log of the length, that damage must gain: Schwarz's, for a `Switch`
_ALPHAS = (0.8, 1.1, 1.4, 1.7)
_PRIOR_SIZES = (1.0, 3.0)  # impulses imagined before any is seen, in spreads of the series
_PRIOR_STARTS, _PRIOR_STAY = 0.1, 0.03  # likewise, counts of starts and of continuations
_OPEN_START = 100.0  # the lead-in's variance over the fit's: a piece may begin in mid-event
_WIDE, _NARROW = 201, 41  # samples, over which a misfit's usual size is a median
_ODD, _MOST_RISE = 4.5, 3.0  # times its median, a misfit or a variance may hide an impulse
_NEVER = 1e-300
_GAUSSIAN_MEDIAN = 0.6745


class Temper(NamedTuple):
    """How the signal's own large innovations come."""

    wild_share: float  # of the innovations are Cauchy's
    trust: float  # how far a large one foretells more
    degrees: float  # of freedom, at most, that the others have


CLUSTERED = Temper(wild_share=0.02, trust=0.35, degrees=30.0)  # as at the onset of a sound
BOLD = CLUSTERED._replace(trust=0.1)
LONE = Temper(wild_share=0.03, trust=0.0, degrees=10.0)  # as from a stable law


class Switch(NamedTuple):
    """The law of the damage."""

    law: Stable
    start: float  # the probability that a damaged sample follows a sound one
    stay: float  # and that it follows a damaged one


class Findings(NamedTuple):
    switch: Switch
    probability: Array
    fit: Fit
    belief: Belief
    tails: Array | float = 0.0  # the variance of what rings on after the bursts

    def noise(self, problem: Problem, threshold: float) -> Array:
        """The noise's variances, if what is more likely damaged than `threshold` is damaged."""
        return _noise(problem, self.probability > threshold, self.switch.law) + self.tails


def find(problem: Problem, table: Table) -> Findings:
    """Search for the damage and refit without it, in turns."""
    suspect = stands_out(problem.guess)
    fit = first_fit(problem, suspect)
    switch = Switch(Stable(float(laws.alphas(table, (1.0,))[0]), 1.0), 1e-3, 0.5)
    for done in range(1, ROUNDS + 1):
        probability, likelihood = _search(problem, table, fit, CLUSTERED, switch)
        before, suspect = suspect, probability > SUSPECT
        # Where the search is unsure, it may have blamed a neighbour.
        suspect |= ndimage.binary_dilation(suspect & (probability < 1 - SUSPECT))
        belief = believe(problem, fit, _noise(problem, suspect, switch.law))
        switch = _learn(problem, table, probability, belief)
        if done == ROUNDS or np.array_equal(suspect, before):
            break
        fit = refit(problem, belief, fit)
    never = switch._replace(start=_NEVER, stay=_NEVER)
    undamaged = max(_search(problem, table, fit, t, never)[1] for t in (CLUSTERED, LONE))
    if likelihood - undamaged < _PRICE * np.log(len(problem.y)):
        probability = np.zeros(len(problem.y))
        switch = _learn(problem, table, probability, belief)
    return Findings(
        switch,
        probability,
        fit,
        believe(problem, fit, _noise(problem, probability > SUSPECT, switch.law)),
    )


def look_again(problem: Problem, table: Table, found: Findings) -> Findings:
    """Search once more, after a fit without anything that might be damage.

    An impulse that was missed raises the fit's variance around it, and hides there.
    """
    switch, fit = found.switch, found.fit
    ceiling = _MOST_RISE * ndimage.median_filter(fit.variance, _WIDE)
    level = dataclasses.replace(fit, variance=np.minimum(fit.variance, ceiling))
    suspect = _search(problem, table, level, BOLD, switch)[0] > SUSPECT
    size = np.abs(np.divide(*misfits(problem, found)))
    suspect |= (size > _ODD) & (size == ndimage.maximum_filter1d(size, 2 * problem.reach + 1))
    fit = refit(problem, believe(problem, fit, _noise(problem, suspect, switch.law)), fit)
    probability = _search(problem, table, fit, CLUSTERED, switch)[0]
    belief = believe(problem, fit, _noise(problem, probability > SUSPECT, switch.law))
    return Findings(switch, probability, refit(problem, belief, fit), belief)


def misfits(problem: Problem, found: Findings) -> tuple[Array, Array]:
    """How far each repaired sample is from what the others imply, and the usual such distance."""
    count = len(problem.y)
    errors = found.fit.innovations(problem.terms(found.belief.mean))
    pull, stiffness = np.zeros(count), np.zeros(count)
    for k, lag in enumerate(problem.lags):
        weight = np.repeat(found.fit.weights[:, k], problem.hop)[lag:count]
        pull[: count - lag] += weight * errors[lag:]
        stiffness[: count - lag] += weight**2
    misfit, present = pull / stiffness, np.flatnonzero(~problem.missing)
    medians = [ndimage.median_filter(abs(misfit[present]), n) for n in (_WIDE, _NARROW)]
    usual = np.interp(np.arange(count), present, np.maximum(*medians)) / _GAUSSIAN_MEDIAN
    misfit[-problem.reach :] = 0.0  # these have one side only
    return misfit, np.maximum(usual, np.sqrt(problem.least_variance / stiffness))


def stands_out(x: Array) -> Mask:
    """The samples far from their neighbours' median, which the first fit leaves out."""
    distance = np.abs(x - ndimage.median_filter(x, 11, mode="mirror"))
    usual = ndimage.median_filter(distance, _NARROW)
    return distance > 5 * usual + 1.5 * np.quantile(distance, 0.75)


def _noise(problem: Problem, damaged: Mask, law: Stable) -> Array:
    """Variances that grow with the impulse, as the weights of a heavy tail do."""
    size = problem.guess - problem.bridged(damaged | problem.missing)
    return np.where(damaged, law.core + size**2, 0.0)


def _search(
    problem: Problem, table: Table, fit: Fit, temper: Temper, switch: Switch
) -> tuple[Array, float]:
    """Each sample's probability of damage, and the series' log likelihood."""
    reach, (law, start, stay) = problem.reach, switch
    patterns, children = kernel.room(len(problem.y), reach)
    patterns.mean[0, 0], patterns.covariance[0, 0] = problem.guess[0], np.eye(reach)
    patterns.recent_variance[0, 0] = fit.variance[reach]
    variance = fit.variance.copy()
    variance[: LEAD_IN * reach] *= _OPEN_START
    tables = kernel.Laws(
        innovation=laws.tabulated_student(min(fit.degrees, temper.degrees), temper.wild_share),
        trust=temper.trust,
        impulse=laws.tabulated_stable(table, law.alpha),
        impulse_variance=law.core,
        log_switch=np.log([[1 - start, start], [1 - stay, stay]]),
    )
    equations = fit.weights, problem.lags, problem.hop, variance
    likelihood = kernel.search(problem.y, *equations, tables, patterns, children)
    probability = np.zeros(len(problem.y))
    kernel.trace_back(children.heir, children.share, np.exp(patterns.log_weight), probability)
    return np.where(problem.missing, 0.0, np.minimum(probability, 1.0)), likelihood


def _learn(problem: Problem, table: Table, probability: Array, belief: Belief) -> Switch:
    """The likeliest law of the impulses found, and their rates."""
    damaged = probability > SUSPECT
    sizes = np.hypot(problem.guess - belief.mean, np.sqrt(belief.variance))[damaged]
    sizes = np.r_[laws.thinned(sizes, 500), _PRIOR_SIZES]
    alphas, scales = laws.alphas(table, _ALPHAS), np.median(sizes) * np.geomspace(0.4, 2, 9)
    likelihood = np.sum(table.logpdf(sizes[:, None, None], alphas[:, None], 0, 0, scales), axis=0)
    row, column = np.unravel_index(likelihood.argmax(), likelihood.shape)

    starts = np.maximum(np.diff(probability), 0).sum()
    kept = probability * damaged
    stays = max(np.minimum(kept[1:], kept[:-1]).sum() - 1, 0)  # no run is its own precedent
    return Switch(
        Stable(float(alphas[row]), float(scales[column])),
        start=(starts + _PRIOR_STARTS) / np.count_nonzero(~problem.missing),
        stay=(stays + _PRIOR_STAY) / (probability.sum() + 1),
    )
