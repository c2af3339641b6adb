"""The two-filter smoother: the forward and the backward pass's Gaussians, multiplied in pairs.

One forward group (`ahead`, scalars) meets eight backward groups (`behind`, vectors) at a time. The
product of two Gaussians is a Kalman update of one with the other as the observation.
"""

import math
from typing import Any

from tvar_filter._engine.old import layout as at
from tvar_filter._engine.old.compiling import helper, inline, jit
from tvar_filter._engine.old.grouping import GROUP_MEAN, GROUP_NOISE, GROUP_WEIGHT, group_rows
from tvar_filter._engine.old.lanes import (
    BYTES,
    WIDTH,
    doubles,
    fill,
    largest,
    log,
    maximum,
    sqrt,
    vectors,
)
from tvar_filter._engine.old.layout import GROUPS, block, packed, run_at, symmetric
from tvar_filter._engine.old.resampling import reweight
from tvar_filter._engine.old.summary import summarize_mixture

_HALVES = GROUPS // WIDTH
_LEAST_VAR = 1e-200
_CONTRADICTION = 11.0  # in logarithms: rarer than any jump
_PRUNED = 8.0  # pairs that are lighter than the best by this much, in logarithms, are dropped


@inline
def _workspace(run: Any) -> tuple[Any, Any, Any]:
    """Room for the whitened difference of the means, one more vector, and a Cholesky factor."""
    size = BYTES * (run.slopes + 1)
    return vectors(run.scratch), vectors(run.scratch + size), vectors(run.scratch + 2 * size)


@helper
def _compare(run: Any, ahead: Any, behind: Any) -> tuple[Any, Any]:
    """The squared distance between the Gaussians' means, and its covariance's log determinant."""
    linear, unknown = run.slopes + 1, doubles(run.prior_var)
    white, _, factor = _workspace(run)  # the factor's diagonal holds inverses
    misfit, volume = fill(0.0), fill(0.0)
    for i in range(linear):
        own = packed(i, 0)
        for j in range(i + 1):
            row, other = GROUP_MEAN + linear + own + j, packed(j, 0)
            whole = rest = behind[row * _HALVES] + ahead[row * GROUPS]
            for k in range(j):
                rest -= factor[own + k] * factor[other + k]
            if j < i:
                factor[own + j] = rest * factor[other + j]
            else:
                rest = maximum(rest, 1e-13 * whole + (_LEAST_VAR if unknown[i] else 1.0))
                factor[own + i] = 1.0 / sqrt(rest)
                volume += log(rest)
        rest = behind[(GROUP_MEAN + i) * _HALVES] - ahead[(GROUP_MEAN + i) * GROUPS]
        for k in range(i):
            rest -= factor[own + k] * white[k]
        white[i] = rest * factor[own + i]
        misfit += white[i] * white[i]
    for k in range(3):
        if unknown[linear + k]:
            row = GROUP_NOISE + 2 * k
            apart = behind[row * _HALVES] - ahead[row * GROUPS]
            both = behind[(row + 1) * _HALVES] + (ahead[(row + 1) * GROUPS] + _LEAST_VAR)
            misfit += apart * apart / both
            volume += log(both)
    return misfit, volume


@inline
def _pivot(run: Any, j: int) -> float:
    """The intercept is the level plus these times the linear parameters."""
    if j == run.slopes:
        return 1.0
    return -run.level if j < run.order else -doubles(run.exog_centre)[j - run.order]


@helper
def _multiply(run: Any, p: Any, ahead: Any, behind: Any, widening: float) -> None:
    """Write the products into a block's view. `_compare` must have filled the workspace."""
    linear, view = run.slopes + 1, run.view_row
    white, column, factor = _workspace(run)
    for j in range(linear):
        intercept = j == run.slopes
        start, before = run.level if intercept else 0.0, 0.0
        moved, learned = fill(0.0), fill(0.0)
        for i in range(linear):
            shared = 0.0  # the covariance of parameter i with what is reported as j
            for k in range(0 if intercept else j, j + 1):
                entry = ahead[(GROUP_MEAN + linear + symmetric(i, k)) * GROUPS]
                shared += entry * (_pivot(run, k) if intercept else 1.0)
            weight = _pivot(run, i) if intercept else 1.0 * (i == j)
            start += weight * ahead[(GROUP_MEAN + i) * GROUPS]
            before += weight * shared
            rest, own = fill(shared), packed(i, 0)
            for k in range(i):
                rest -= factor[own + k] * column[k]
            column[i] = rest * factor[own + i]
            moved += column[i] * white[i]
            learned += column[i] * column[i]
        p[view + 2 * j] = start + moved
        p[view + 2 * j + 1] = widening * maximum(before - learned, 1e-13 * before)
    for k in range(0, 6, 2):
        mean, variance = ahead[(GROUP_NOISE + k) * GROUPS], ahead[(GROUP_NOISE + k + 1) * GROUPS]
        theirs = behind[(GROUP_NOISE + k + 1) * _HALVES]
        gain = variance / (theirs + (variance + _LEAST_VAR))
        p[view + 2 * linear + k] = mean + gain * (behind[(GROUP_NOISE + k) * _HALVES] - mean)
        p[view + 2 * linear + k + 1] = widening * gain * theirs


@inline
def _divide_by_prior(run: Any, p: Any) -> None:
    """Both passes hold the prior. The shapes' is narrow enough to matter, so one copy must go."""
    for j in range(run.slopes + 1, run.slopes + 3):
        row, usual = run.view_row + 2 * j, doubles(run.prior_mean)[j]
        if doubles(run.prior_var)[j]:
            growth = 1.0 / maximum(1.0 - p[row + 1] / doubles(run.prior_var)[j], 0.5)
            p[row], p[row + 1] = usual + growth * (p[row] - usual), growth * p[row + 1]


@helper
def _pair_up(run: Any, forward: int, backward: int) -> bool:
    """Make the pairs that matter the run's particles. Returns whether any is plausible."""
    best = most_plausible = -math.inf
    run.blocks = 0
    for k in range(GROUPS * _HALVES - 1, -1, -1):  # the old groups, which weigh most, first
        ahead = doubles(forward + 8 * (k // _HALVES))
        behind = vectors(backward + BYTES * (k % _HALVES))
        weights = ahead[GROUP_WEIGHT * GROUPS] * behind[GROUP_WEIGHT * _HALVES]
        if largest(weights) == 0:
            continue
        misfit, volume = _compare(run, ahead, behind)
        plausibility = maximum(log(weights) - 0.5 * misfit, -math.inf)
        most_plausible = max(most_plausible, largest(plausibility))
        logs = maximum(plausibility - 0.5 * volume, at.NOTHING)
        best = max(best, largest(logs))
        if largest(logs) > best - _PRUNED:
            p = block(run, run.blocks)
            p[at.WEIGHT], p[at.LOG_LIKELIHOOD] = 1.0, logs
            _multiply(run, p, ahead, behind, 2.0 if forward == backward else 1.0)
            if forward != backward and not run.sampled:
                _divide_by_prior(run, p)
            run.blocks += 1
    return most_plausible > -_CONTRADICTION - 2 * run.parameters


@jit
def combine(address: int, forward: int, backward: int, start: int, stop: int) -> None:
    """Replace the estimates of these output rows. The run's particles are scratch."""
    run = run_at(address)
    for row in range(start, stop):
        out = doubles(run.output + 8 * row * run.columns)
        offset = 8 * (row - start) * group_rows(run.slopes + 1) * GROUPS
        run.level = out[at.LEVEL]
        found = _pair_up(run, forward + offset, backward + offset)
        # If the passes contradict each other, one is lost. The one that predicts better stands.
        if not found and out[at.RIVAL_SCORE] > 0:
            found = _pair_up(run, backward + offset, backward + offset)
        if found:
            reweight(run, True)
            summarize_mixture(run, out)
