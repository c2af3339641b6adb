"""The two-filter smoother: the forward and the backward pass's Gaussians, multiplied in pairs.

Parameters are multiplied one by one, but for the location and the sum of the AR coefficients,
which a persistent series ties closely together.
"""

import math
from typing import Any

from stabletable._compiled.jit import helper, inline, jit
from tvar_filter._engine import layout as at
from tvar_filter._engine.grouping import record_size
from tvar_filter._engine.lanes import WIDTH, doubles, fill, largest, log, maximum, vectors
from tvar_filter._engine.layout import GROUPS, particle, run_at
from tvar_filter._engine.resampling import reweight
from tvar_filter._engine.summary import summarize_mixture

_HALVES = GROUPS // WIDTH
_LEAST_VAR = 1e-200
_CONTRADICTION = 11.0  # in logarithms: rarer than any jump
_PRUNED = 9.0  # pairs that are lighter than the best by this much, in logarithms, are dropped


@inline
def _difference(ahead: Any, behind: Any, row: int) -> tuple[Any, Any]:
    """Of one forward group from eight backward ones: the difference's mean and variance."""
    variance = behind[(row + 1) * _HALVES] + ahead[(row + 1) * GROUPS]
    return behind[row * _HALVES] - ahead[row * GROUPS], maximum(variance, _LEAST_VAR)


@helper
def _weigh_pairs(run: Any, forward: int, backward: int) -> tuple[float, bool]:
    """Put every pair's log weight in `run.densities`.

    Returns the largest, and whether any pair is plausible at all.
    """
    end, best, most_plausible = 2 * run.parameters, fill(-math.inf), fill(-math.inf)
    for k in range(GROUPS * _HALVES):
        ahead = doubles(forward + 8 * (k // _HALVES))
        behind = vectors(backward + 8 * WIDTH * (k % _HALVES))
        misfit, volume = fill(0.0), fill(0.0)
        for j in range(run.parameters):
            if doubles(run.prior_var)[j] == 0:
                continue
            distance, variance = _difference(ahead, behind, end if j == run.slopes else 2 * j)
            if j == run.slopes:  # count only what the coefficients do not already say
                apart, spread = _difference(ahead, behind, end + at.SUM)
                row = end + at.CENTRED_SUM_COV
                shared = behind[row * _HALVES] + ahead[row * GROUPS]
                distance -= shared / spread * apart
                variance = maximum(variance - shared / spread * shared, 1e-12 * variance)
            misfit += distance * distance / variance
            volume += log(variance)
        row = end + at.BEYOND_VIEW
        plausibility = log(ahead[row * GROUPS] * behind[row * _HALVES]) - 0.5 * misfit
        vectors(run.densities)[k] = plausibility - 0.5 * volume
        best = maximum(plausibility - 0.5 * volume, best)
        most_plausible = maximum(plausibility, most_plausible)
    return largest(best), largest(most_plausible) > -_CONTRADICTION - run.parameters


@inline
def _tied_pair(run: Any, group: Any) -> tuple[float, float, float, float, float]:
    start = 2 * run.parameters * GROUPS
    return (
        group[start + at.CENTRED * GROUPS],
        group[start + at.SUM * GROUPS],
        group[start + at.CENTRED_VAR * GROUPS],
        group[start + at.SUM_VAR * GROUPS],
        group[start + at.CENTRED_SUM_COV * GROUPS],
    )


@helper
def _multiply(run: Any, p: Any, ahead: Any, behind: Any) -> None:
    """Write the product of two groups' Gaussians into a particle's view."""
    view, summed, variances = run.view_row, 0.0, _LEAST_VAR
    for j in range(run.parameters):
        mean, variance = 2 * j * GROUPS, (2 * j + 1) * GROUPS
        gain = ahead[variance] / max(ahead[variance] + behind[variance], _LEAST_VAR)
        p[view + 2 * j] = ahead[mean] + gain * (behind[mean] - ahead[mean])
        p[view + 2 * j + 1] = gain * behind[variance]
        if j < run.order:
            summed += p[view + 2 * j]
            variances += p[view + 2 * j + 1]

    # The location m and the sum s: a Kalman update, with the backward pair as the observation.
    m, s, mm, ss, ms = _tied_pair(run, ahead)
    their_m, their_s, their_mm, their_ss, their_ms = _tied_pair(run, behind)
    sum_var = max(ss + their_ss, _LEAST_VAR)
    slope = (ms + their_ms) / sum_var
    rest_var = max((mm + their_mm) * (1 + 1e-12) - slope * (ms + their_ms), _LEAST_VAR)
    apart, rest = their_s - s, their_m - m - slope * (their_s - s)
    m_rest, s_rest = mm - slope * ms, ms - slope * ss  # covariances with `rest`
    m += ms / sum_var * apart + m_rest / rest_var * rest
    s += ss / sum_var * apart + s_rest / rest_var * rest
    mm -= ms / sum_var * ms + m_rest / rest_var * m_rest
    ms -= ms / sum_var * ss + m_rest / rest_var * s_rest
    ss -= ss / sum_var * ss + s_rest / rest_var * s_rest

    intercept = m + run.level * (1 - s)
    variance = max(mm + run.level * (run.level * ss - 2 * ms), 0.0)
    for j in range(run.slopes):
        if j < run.order:
            p[view + 2 * j] += (s - summed) * p[view + 2 * j + 1] / variances
        else:
            centre = doubles(run.exog_centre)[j - run.order]
            intercept -= centre * p[view + 2 * j]
            variance += centre * centre * p[view + 2 * j + 1]
    p[view + 2 * run.slopes], p[view + 2 * run.slopes + 1] = intercept, variance


@jit
def combine(address: int, forward: int, backward: int, start: int, stop: int) -> None:
    """Replace the estimates of these output rows. The run's particles are scratch."""
    run = run_at(address)
    for row in range(start, stop):
        out = doubles(run.output + 8 * row * run.columns)
        offset = (row - start) * record_size(run)
        run.level = out[at.LEVEL]
        best, agreed = _weigh_pairs(run, forward + offset, backward + offset)
        # If the passes contradict each other, one is lost. The one that predicts better stands.
        if not agreed and out[at.RIVAL_SCORE] <= 0:
            continue
        count, end = 0, 2 * run.parameters
        for k in range(GROUPS * GROUPS if agreed else GROUPS):
            behind = doubles(backward + offset + 8 * (k % GROUPS))
            own_weight = behind[(end + at.BEYOND_VIEW) * GROUPS]
            log_weight = doubles(run.densities)[k] - best if agreed else math.log(own_weight)
            if log_weight > -_PRUNED:
                p = particle(run, count)
                p[at.WEIGHT], p[at.LOG_LIKELIHOOD] = 1.0, log_weight
                count += 1
                if agreed:
                    _multiply(run, p, doubles(forward + offset + 8 * (k // GROUPS)), behind)
                else:
                    for j in range(end):
                        p[run.view_row + j] = behind[j * GROUPS]
        run.blocks = (count + WIDTH - 1) // WIDTH
        for i in range(count, run.blocks * WIDTH):
            particle(run, i)[at.WEIGHT] = 0.0
        reweight(run, True)
        summarize_mixture(run, out)
