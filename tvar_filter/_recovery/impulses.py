"""Clicks and scratches: bursts of stable noise, which a Markov chain switches on and off."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import linalg

from stabletable import Table
from tvar_filter._base.arrays import Array, Mask

from . import laws, search
from .autoregression import LEAD_IN, Belief, Fit, Problem, believe, refit
from .laws import Stable
from .suspects import WIDE, Glance, misfits, run_numbers, runs_with, widened
from .windows import local_median

SUSPECT = 0.1  # a sample more likely damaged than this is kept out of the next fit
_MOST_ROUNDS, _SETTLED = 5, 0.05  # or until less than this share of the damage changes
_PRICE = 1.5  # nats, times the log of the length, that damage must gain: Schwarz's, for a `Switch`
_FAVOUR = 0.25  # nats a sample
_ALPHAS = (0.8, 1.1, 1.4, 1.7)
_FIRST_LAW, _FIRST_RATES = Stable(1.4, 0.5), np.array([1e-3, 0.7, 0.9])
_PRIOR_SIZES = (1.0, 3.0)  # impulses imagined before any is seen, in spreads of the series
_PRIOR_STARTS, _PRIOR_STAY = 0.1, 0.03  # likewise, counts of starts and of continuations
_SHAPE_LAGS, _RIDGE = 8, 1e-4
_ONSET = 5  # the samples of a burst that tell its size, before it fades
_LOUD, _LASTING = 2.0, 0.85  # spreads, and the probability of going on, that make a scratch
_OPEN_START = 100.0  # the lead-in's variance over the fit's: a piece may begin in mid-event
_MOST_RISE = 3.0  # times its median, a variance may hide an impulse
_NEVER = 1e-300


class Temper(NamedTuple):
    """How the signal's own large innovations come."""

    wild_share: float  # of the innovations are Cauchy's
    trust: Array | float  # how far a large one foretells more
    degrees: float  # of freedom, at most, that the others have


CLUSTERED = Temper(wild_share=0.02, trust=0.35, degrees=30.0)  # as at the onset of a sound
LONE = Temper(wild_share=0.03, trust=0.0, degrees=10.0)  # as from a stable law


class Switch(NamedTuple):
    """The law of the damage."""

    law: Stable
    rates: Array  # the probability of damage after 0, 1, and more damaged samples in a row
    shape: Array  # the polynomial that whitens a burst


class Findings(NamedTuple):
    fit: Fit
    switch: Switch
    probability: Array
    variance: Array  # of the noise's innovation, if the sample is damaged
    likelihood: float  # the log of that of the samples searched

    @property
    def worth(self) -> float:
        """The likelihood, less what the damaged samples gain by having been left out of the fit."""
        return self.likelihood - _FAVOUR * float(self.probability.sum())

    def belief(self, problem: Problem, threshold: float, also: Mask | bool = False) -> Belief:
        """The signal, if what is likelier than `threshold` to be damaged is, and `also` that."""
        noise = np.where(self.probability > threshold, self.variance, also * self.switch.law.core)
        return believe(problem, self.fit, noise, self.switch.shape)


def find(problem: Problem, table: Table, first: Glance) -> Findings:
    """Refit without the damage and search for it, in turns."""
    fit, suspect = first.fit, first.suspect
    size = problem.guess - problem.bridged(suspect | problem.missing)
    belief = believe(problem, fit, suspect * (1 + size**2))
    loud = runs_with(suspect, np.abs(problem.guess - belief.mean) > _LOUD)
    law = _FIRST_LAW._replace(alpha=float(laws.alphas(table, (_FIRST_LAW.alpha,))[0]))
    switch = Switch(law, _FIRST_RATES, _shape(problem, belief))

    fit = refit(problem, belief, fit)
    odd = misfits(problem, fit, belief.mean)[0]
    suspect = suspect | odd
    never = switch._replace(rates=np.full(3, _NEVER))
    undamaged = (_search(problem, table, fit, t, never, suspect) for t in (CLUSTERED, LONE))
    rival = max(each.likelihood for each in undamaged) + _PRICE * np.log(len(odd))
    found = _search(problem, table, fit, CLUSTERED, switch, suspect)
    if found.worth < rival and found.probability.max() > 0.5:  # the first law may be at fault
        switch = _learn(problem, table, found, found.belief(problem, SUSPECT))
        found = _search(problem, table, fit, CLUSTERED, switch, suspect)
    if found.worth < rival:
        return found._replace(probability=np.zeros(len(odd)))

    # There is damage, then. What was missed raises the variance around it, and hides there.
    twos, threes = _run_counts(found.probability)[2:]
    loud &= threes > _LASTING * twos  # among scratches, it is no onset
    missed = loud & ~runs_with(loud, found.probability > SUSPECT)
    temper = CLUSTERED._replace(trust=np.where(loud, 0.0, CLUSTERED.trust))
    for _ in range(1, _MOST_ROUNDS):
        before, suspect = found.probability, found.probability > SUSPECT
        # Where the search is unsure, it may have blamed a neighbour.
        suspect |= missed | widened((suspect | odd) & (before < 1 - SUSPECT), 1)
        belief = found.belief(problem, SUSPECT, suspect)
        switch, fit = _learn(problem, table, found, belief), refit(problem, belief, fit)
        odd, missed = misfits(problem, fit, belief.mean)[0], np.zeros_like(missed)
        usual = local_median(fit.variance, WIDE, 8)
        ceiling = np.maximum(_MOST_RISE * usual, problem.least_variance)
        level = dataclasses.replace(fit, variance=np.minimum(fit.variance, ceiling))
        found = _search(problem, table, level, temper, switch, odd | suspect)._replace(fit=fit)
        if np.abs(found.probability - before).sum() < _SETTLED * (found.probability.sum() + 1):
            break
    return found


def _search(
    problem: Problem, table: Table, fit: Fit, temper: Temper, switch: Switch, suspect: Mask
) -> Findings:
    """Each sample's probability of damage, which may begin only beside a suspect."""
    count, reach, (law, rates, shape) = len(suspect), problem.reach, switch
    opens = widened(suspect, 2) & ~problem.missing
    rows = reach + np.flatnonzero(widened(opens | problem.missing, 0, reach)[reach:])
    beam, lineage = search.Beam(reach=reach), search.new_lineage(len(rows))
    beam.patterns["mean"][0], beam.patterns["cov"][0] = problem.guess[0], np.eye(reach)
    beam.patterns["recent_variance"][0] = fit.variance[reach]
    variance = fit.variance.copy()
    variance[: LEAD_IN * reach] *= _OPEN_START
    tables = search.Laws(
        innovation=laws.tabulated_student(min(fit.degrees, temper.degrees), temper.wild_share),
        variance=variance,
        trust=np.full(count, temper.trust),
        impulse=laws.tabulated_stable(table, law.alpha),
        impulse_variance=law.core,
        shape=shape,
        opens=opens & (rates[0] > _NEVER),
        log_switch=np.log(np.c_[1 - rates, rates]),
    )
    equations = rows, fit.weights, problem.lags, problem.hop
    likelihood = search.search(beam.address, problem.y, equations, tables, lineage)
    traced, (probability, noise) = np.zeros((len(rows), 2)), np.zeros((2, count))
    search.trace_back(lineage, np.exp(beam.patterns["log_weight"]).reshape(2, -1), traced)
    probability[rows] = np.minimum(traced[:, 0], 1.0) * ~problem.missing[rows]
    noise[rows] = traced[:, 1] / (traced[:, 0] + _NEVER)
    return Findings(fit, switch, probability, noise, likelihood)


def _shape(problem: Problem, belief: Belief) -> Array:
    """Yule and Walker's polynomial for what was taken out, in which no burst outweighs the rest."""
    noise = problem.guess - belief.mean
    noise[problem.missing] = 0.0
    taken = noise != 0
    noise *= runs_with(taken, ~widened(~taken, 2))  # a short click says nothing of the shape
    rows = np.flatnonzero(noise != 0)
    if not len(rows):
        return np.ones(1)
    runs = run_numbers(rows)
    energy = np.bincount(runs, noise[rows] ** 2)
    noise[rows] /= np.sqrt(energy + energy.clip(max=np.quantile(energy, 0.9)).mean())[runs]
    lags = np.arange(min(_SHAPE_LAGS, problem.reach) + 1)
    products = noise[rows - lags[:, None]] @ noise[rows]
    products[0] *= 1 + _RIDGE
    return np.r_[1.0, -linalg.solve_toeplitz(products[:-1], products[1:])]


def _learn(problem: Problem, table: Table, found: Findings, belief: Belief) -> Switch:
    """The likeliest law of the impulses found, and their rates."""
    probability, shape = found.probability, _shape(problem, belief)
    damaged = probability > SUSPECT
    rows = np.flatnonzero(damaged & ~np.roll(damaged, _ONSET))
    whitened = shape @ (problem.guess - belief.mean)[rows - np.arange(len(shape))[:, None]]
    sizes = np.r_[laws.typical(np.abs(whitened)), _PRIOR_SIZES]
    alphas, scales = laws.alphas(table, _ALPHAS), np.median(sizes) * np.geomspace(0.4, 2, 9)
    likelihood = np.sum(table.logpdf(sizes[:, None, None], alphas[:, None], 0, 0, scales), axis=0)
    row, column = np.unravel_index(likelihood.argmax(), likelihood.shape)

    starts, ones, twos, threes = _run_counts(probability)
    after_none = (starts + _PRIOR_STARTS) / np.count_nonzero(~problem.missing)
    # A continuation is not its own precedent.
    after_one = (max(twos - threes - 1, 0) + _PRIOR_STAY) / (ones - twos + 1)
    rates = np.array([after_none, after_one, (threes + _PRIOR_STAY) / (twos + 1)])
    return Switch(Stable(float(alphas[row]), float(scales[column])), rates.clip(max=0.995), shape)


def _run_counts(probability: Array) -> tuple[float, float, float, float]:
    """The expected number of bursts, and of one, two and three damaged samples in a row."""
    kept = probability * (probability > SUSPECT)
    twos = np.minimum(kept[1:], kept[:-1])
    starts = np.maximum(np.diff(probability), 0).sum()
    return starts, kept.sum(), twos.sum(), np.minimum(twos[1:], twos[:-1]).sum()
