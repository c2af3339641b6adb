"""The two-filter smoother: the forward and the backward pass's Gaussians, multiplied in pairs."""

import math
from typing import Any

from stabletable._compiled.jit import helper, jit
from tvar_filter._engine import layout as at
from tvar_filter._engine.lanes import WIDTH, doubles, fill, log, maximum, vectors
from tvar_filter._engine.layout import particle, run_at
from tvar_filter._engine.resampling import reweight
from tvar_filter._engine.summary import summarize_mixture

_LEAST_VAR = 1e-200
_PRUNED = 9.0  # pairs that are lighter than the best by this much, in logarithms, are dropped


@helper
def _weigh_pairs(run: Any, forward: int, backward: int) -> float:
    """The log weight of every pair, in `run.densities`. Returns the largest."""
    ahead, behind, logs = doubles(forward), vectors(backward), vectors(run.densities)
    halves = at.GROUPS // WIDTH
    for f in range(at.GROUPS):
        for half in range(halves):
            misfit = fill(0.0)
            for j in range(run.parameters + 1):
                own = run.slopes if j == run.parameters else j
                if j == run.slopes or doubles(run.prior_var)[own] == 0:
                    continue  # the intercept repeats what φ and the centred location say
                mean, variance = 2 * j + 1, 2 * j + 2
                both = behind[variance * halves + half] + ahead[variance * at.GROUPS + f]
                both = maximum(both, _LEAST_VAR)
                distance = behind[mean * halves + half] - ahead[mean * at.GROUPS + f]
                misfit += distance * distance / both + log(both)
            logs[f * halves + half] = log(ahead[f] * behind[half]) - 0.5 * misfit
    best = -math.inf
    for k in range(at.GROUPS * at.GROUPS):
        best = max(best, doubles(run.densities)[k])
    return best


@helper
def _multiply(run: Any, p: Any, forward: int, backward: int) -> None:
    """Write the product of two groups' Gaussians into a particle's view."""
    ahead, behind, view = doubles(forward), doubles(backward), run.view_row
    for j in range(run.parameters + 1):
        mean, variance = (2 * j + 1) * at.GROUPS, (2 * j + 2) * at.GROUPS
        gain = ahead[variance] / max(ahead[variance] + behind[variance], _LEAST_VAR)
        p[view + 2 * j] = ahead[mean] + gain * (behind[mean] - ahead[mean])
        p[view + 2 * j + 1] = gain * behind[variance]
    # The intercept must go with the smoothed slopes, not be smoothed on its own.
    intercept = run.level + p[view + 2 * run.parameters]
    for j in range(run.slopes):
        pivot = run.level if j < run.order else doubles(run.exog_centre)[j - run.order]
        intercept -= pivot * p[view + 2 * j]
    p[view + 2 * run.slopes] = intercept


@jit
def combine(address: int, forward: int, backward: int, start: int, stop: int) -> None:
    """Replace the estimates of these output rows. The run's particles are scratch."""
    run = run_at(address)
    size = 8 * (2 * run.parameters + 3) * at.GROUPS
    for row in range(start, stop):
        out = doubles(run.output + 8 * row * run.columns)
        ahead, behind = forward + (row - start) * size, backward + (row - start) * size
        run.level = out[at.LEVEL]
        best, count = _weigh_pairs(run, ahead, behind), 0
        for k in range(at.GROUPS * at.GROUPS):
            log_weight = doubles(run.densities)[k] - best
            if log_weight > -_PRUNED:
                p = particle(run, count)
                p[at.WEIGHT], p[at.LOG_LIKELIHOOD] = 1.0, log_weight
                _multiply(run, p, ahead + 8 * (k // at.GROUPS), behind + 8 * (k % at.GROUPS))
                count += 1
        if count == 0:  # the passes contradict each other outright; the filter's row stands
            continue
        run.blocks = (count + WIDTH - 1) // WIDTH
        for i in range(count, run.blocks * WIDTH):
            particle(run, i)[at.WEIGHT] = 0.0
        reweight(run, True)
        summarize_mixture(run, out)
