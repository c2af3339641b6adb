"""`fill` and `clean` for one piece of a series, in standard units."""

from typing import NamedTuple

import numpy as np

from stabletable import Table

from . import hiss, impulses, ringing
from .autoregression import Array, Fit, Problem, believe, first_fit, refit
from .laws import Stable

_FILL_ROUNDS, _MORE_ROUNDS = 2, 12  # the more, by the square of the share of broken equations
_THRESHOLDS = (0.125, 0.375, 0.625, 0.875)


class Estimate(NamedTuple):
    mean: Array
    variance: Array  # 0 where the reading stands
    probability: Array  # of damage
    fit: Fit
    noise: Stable | None = None
    share: float = 0.0  # of the samples carry that noise


def fill(problem: Problem, table: Table) -> Estimate:
    """Every present sample is exact."""
    fit = first_fit(problem, problem.missing)
    broken = problem.touching(problem.missing)[~problem.empty].mean()
    for _ in range(_FILL_ROUNDS + round(_MORE_ROUNDS * broken**2)):
        fit = refit(problem, believe(problem, fit), fit)
    belief = believe(problem, fit)
    return Estimate(belief.mean, belief.variance, np.zeros(len(problem.y)), fit)


def clean(problem: Problem, table: Table) -> Estimate:
    """Any present sample may carry added noise."""
    found = impulses.find(problem, table)
    if start := hiss.suspect(problem, table, found):
        belief, fit, law = hiss.remove(problem, table, found, *start)
        return Estimate(belief.mean, belief.variance, found.probability, fit, law, 1.0)
    if not found.probability.any():
        return Estimate(found.belief.mean, found.belief.variance, found.probability, found.fit)
    found = ringing.with_tails(problem, impulses.look_again(problem, table, found))
    # The mean over thresholds repairs each sample as far as it is likely to be damaged.
    beliefs = (believe(problem, found.fit, found.noise(problem, t)) for t in _THRESHOLDS)
    means, variances = np.array([(b.mean, b.variance) for b in beliefs]).transpose(1, 0, 2)
    variance = np.where(variances.any(axis=0), variances.mean(axis=0) + means.var(axis=0), 0.0)
    share = float(found.probability[~problem.missing].mean())
    noise = found.switch.law if found.probability.max() > _THRESHOLDS[0] else None
    return Estimate(means.mean(axis=0), variance, found.probability, found.fit, noise, share)
