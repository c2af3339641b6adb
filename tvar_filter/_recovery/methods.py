"""`fill` and `clean` for one piece of a series, in standard units."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from stabletable import Table
from tvar_filter._base.arrays import Array, Rows

from . import beats, hiss, impulses
from .autoregression import LEAD_IN, Fit, Problem, believe, refit, rough_fit
from .laws import Stable
from .suspects import Glance, glance, run_numbers

_FILL_ROUNDS, _MORE_ROUNDS = 4, 12  # the more, by the square of the share of broken equations
_SHORT_GAP = 16  # samples
_TRIAL_SPACING, _FEWEST_WIDTHS = 4, 12  # from one trial gap to the next, and in the whole piece
_THRESHOLDS = (0.25, 0.75)


class Estimate(NamedTuple):
    mean: Array
    variance: Array  # 0 where the reading stands
    probability: Array  # of damage
    fit: Fit
    noise: Stable | None = None
    share: float = 0.0  # of the samples carry that noise
    beats: Rows = np.zeros(0, np.int64)  # the peaks of the impulses that were left, for they recur


def fill(problem: Problem, table: Table) -> Estimate:
    """Every present sample is exact."""
    fit = rough_fit(problem, problem.missing)
    broken = problem.touching(problem.missing)[~problem.empty].mean()
    for _ in range(_FILL_ROUNDS + round(_MORE_ROUNDS * broken**2)):
        fit = refit(problem, believe(problem, fit), fit)
    belief = believe(problem, fit)
    return Estimate(belief.mean, belief.variance, np.zeros(len(problem.y)), fit)


def widening(problem: Problem, table: Table, signal: Array) -> Array | float:
    """By how much the intervals in long gaps must grow to cover trial gaps cut from the signal.

    The fit knows only what is beside a gap, and a long one may hide more, such as a heartbeat.
    """
    rows, lead_in = np.flatnonzero(problem.missing), LEAD_IN * problem.reach
    rows, present = rows[lead_in:], ~problem.missing
    lengths = np.bincount(runs := run_numbers(rows))[runs]
    if not (long := lengths > max(problem.reach, _SHORT_GAP)).any():
        return 1.0
    width = int(min(np.median(lengths[long]), present.sum() // _FEWEST_WIDTHS))
    cut = present & (np.cumsum(present) // width % _TRIAL_SPACING == _TRIAL_SPACING // 2)
    trial = fill(dataclasses.replace(problem, y=np.where(present & ~cut, signal, np.nan)), table)
    sizes = np.abs(trial.mean - signal)[cut] / np.sqrt(trial.variance[cut])
    factor = max(np.quantile(sizes, 0.9) / stdtrit(trial.fit.degrees, 0.95), 1.0)
    factors = np.ones(len(signal))
    factors[rows] = factor ** np.minimum(long * lengths / width, 1)
    return factors


def clean(problem: Problem, table: Table) -> Estimate:
    """Any present sample may carry added noise, but impulses that recur are the signal's own."""
    first = glance(problem)
    estimate = _cleaned(problem, table, first)
    if estimate.noise is None:
        return estimate
    peaks, wave, variance = beats.harmed(problem, first, estimate.mean)
    if not len(peaks):
        return estimate
    least = np.maximum(problem.least_variance, variance)
    rest = dataclasses.replace(problem, y=problem.y - wave, least_variance=least)
    second = glance(rest)  # a beat that was passed over must not stand out now for being alone
    estimate = _cleaned(rest, table, second._replace(suspect=second.suspect & first.suspect))
    return estimate._replace(mean=estimate.mean + wave, beats=peaks)


def clean_all(problem: Problem, table: Table) -> Estimate:
    """Any present sample may carry added noise, even of one shape and in a rhythm."""
    return _cleaned(problem, table, glance(problem))


def _cleaned(problem: Problem, table: Table, first: Glance) -> Estimate:
    found = impulses.find(problem, table, first)
    most, least = (found.belief(problem, threshold) for threshold in _THRESHOLDS)
    if start := hiss.suspect(problem, table, found, most.mean):
        belief, fit, law = hiss.remove(problem, table, most, *start)
        return Estimate(belief.mean, belief.variance, found.probability, fit, law, 1.0)
    # The mean over thresholds repairs each sample as far as it is likely to be damaged.
    mean = (most.mean + least.mean) / 2
    variance = (most.variance + least.variance) / 2 + (most.mean - mean) ** 2
    share = float(found.probability[~problem.missing].mean())
    noise = found.switch.law if found.probability.max() > _THRESHOLDS[0] else None
    return Estimate(mean, variance, found.probability, found.fit, noise, share)
