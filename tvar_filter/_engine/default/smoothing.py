"""The smoother: the filter's step run backwards over the same rows, times the forward pass.

Of all the pairs of a forward and a backward member it takes two sets. In the first, a steady member
meets its backward twin, and a young one the whole backward pass. In the second, the steady forward
members together meet each young backward one.
"""

import math

import numpy as np

from stabletable._native.jit import compact, helper, inline, jit
from stabletable._native.lanes import exp, largest, log, log_normal, maximum, sqrt, total, where
from stabletable._native.structs import (
    Matrix,
    Struct,
    Vector,
    copy_struct,
    pointer_to,
    shaped,
)
from tvar_filter._engine import trace as column
from tvar_filter._engine.default.banks import counted, shared
from tvar_filter._engine.default.gaussians import pool, rescale, shear
from tvar_filter._engine.default.learning import learn
from tvar_filter._engine.default.motion import move
from tvar_filter._engine.default.prior import LEAST_WEIGHT, MEMBERS, ROUNDING
from tvar_filter._engine.default.reporting import intercept_factor, note_row, report_estimates
from tvar_filter._engine.default.state import (
    BASE,
    BURST,
    FIRST,
    NOISE_SIZE,
    TREND,
    Bank,
    Belief,
    Gaussians,
    Members,
    each,
)
from tvar_filter._engine.default.weighing import expect_noise, project, weigh
from tvar_filter._engine.default.workspace import Moment, Run, Schedule, moments_at, run_at


class Pairs(Struct):
    """A set of pairs, and the moments of each pair's product."""

    log_overlap: Members
    weight: Members
    forward: Gaussians
    backward: Gaussians
    mean: Vector[Members] = shaped("size")
    variance: Vector[Members] = shaped("size")


class Smoothing(Struct):
    belief: Belief
    linear: Vector[Pairs] = shaped(2, size="linear")
    noise: Vector[Pairs] = shaped(2, size=NOISE_SIZE)
    root: Matrix[Members] = shaped("largest", "largest")
    apart: Vector[Members] = shaped("largest")
    shared: Vector[Members] = shaped("largest")
    last: Vector[float] = shaped("largest")  # the last parameter reported is these times the state


smoothing_at = pointer_to(Smoothing)


@compact
def _pair(run: Run, sets: Vector[Pairs], ahead: Bank, behind: Bank, schedule: Schedule) -> None:
    is_steady, twins, theirs = schedule.share > 0.0, sets[0].backward, behind.gaussians
    copy_struct(sets[0].forward, ahead.gaussians)
    pool(theirs, counted(behind.weight), twins, run.apart)
    for i in range(len(twins.mean)):
        twins.mean[i] = where(is_steady, theirs.mean[i], twins.mean[i])
        for j in range(i + 1):
            twins.cov[i, j] = where(is_steady, theirs.cov[i, j], twins.cov[i, j])
    steady = where(is_steady, ahead.weight, 0.0)
    pool(ahead.gaussians, counted(steady / total(steady)), sets[1].forward, run.apart)
    copy_struct(sets[1].backward, theirs)


@inline
def _factor(root: Matrix[Members], ahead: Gaussians, behind: Gaussians, size: int) -> None:
    """Cholesky's upper factor of the two covariances' sum, with inverses on its diagonal."""
    for i in range(size):
        for j in range(i + 1):
            root[j, i] = ahead.cov[i, j] + behind.cov[i, j]
    for j in range(size):
        whole = ahead.cov[j, j] + behind.cov[j, j]  # zero for a known parameter
        inverse = where(whole > 1e-250, 1.0 / sqrt(maximum(root[j, j], ROUNDING * whole)), 0.0)
        root[j, j] = inverse
        for i in range(j + 1, size):
            root[j, i] *= inverse
        for i in range(j + 1, size):
            lost = root[j, i]
            for k in range(i, size):
                root[i, k] -= lost * root[j, k]


@helper
def _solve(root: Matrix[Members], vector: Vector[Members], size: int) -> None:
    for j in range(size):
        vector[j] = solved = vector[j] * root[j, j]
        for i in range(j + 1, size):
            vector[i] -= root[j, i] * solved


@compact
def _multiply(work: Smoothing, pairs: Pairs, reported: int, size: int) -> None:
    """The product of each pair, over the first `size` of the state.

    The overlap leaves out what is not reported, which some members lack.
    """
    ahead, root, apart, shared = pairs.forward, work.root, work.apart, work.shared
    _factor(root, ahead, pairs.backward, size)
    for i in range(size):
        apart[i] = pairs.backward.mean[i] - ahead.mean[i]
    _solve(root, apart, size)
    overlap = each(0.0)
    for i in range(reported):
        overlap += log_normal(where(root[i, i] > 0.0, root[i, i], 1.0)) - 0.5 * apart[i] * apart[i]
    pairs.log_overlap = maximum(overlap, -1e300)

    for k in range(reported):
        mean, variance = ahead.mean[k], ahead.cov[k, k]
        for i in range(size):
            shared[i] = ahead.cov[k, i]
        if k == reported - 1:
            for j in range(k):
                mean += work.last[j] * ahead.mean[j]
                for i in range(size):
                    shared[i] += work.last[j] * ahead.cov[j, i]
            variance = shared[k]
            for j in range(k):
                variance += work.last[j] * shared[j]
        _solve(root, shared, size)
        for i in range(size):
            mean += shared[i] * apart[i]
            variance -= shared[i] * shared[i]
        pairs.mean[k], pairs.variance[k] = mean, maximum(variance, 0.0)


@compact
def _weigh_pairs(
    sets: Vector[Pairs], ahead: Members, behind: Members, schedule: Schedule
) -> tuple[Members, Members]:
    """Weigh the pairs, given both passes' weights. Returns the factor by which each was changed."""
    is_steady = schedule.share > 0.0
    steady, everyone = total(where(is_steady, ahead, 0.0)), total(behind)
    first = log(ahead) + log(where(is_steady, behind / schedule.share, everyone))
    second = log(each(steady)) + log(where(is_steady, 0.0, behind))
    first, second = first + sets[0].log_overlap, second + sets[1].log_overlap
    peak = max(largest(first), largest(second))
    first, second = exp(first - peak), exp(second - peak)
    per_mass = 1 / total(first + second)
    first, second = first * per_mass, second * per_mass
    sets[0].weight, sets[1].weight = first, second
    young = total(where(is_steady, 0.0, first))
    forward = first / ahead + where(is_steady, total(second) / steady, 0.0)
    return forward, where(is_steady, first, second) / behind + young / everyone


@compact
def _note_pairs(run: Run, lane: int, place: int, sets: Vector[Pairs], k: int) -> None:
    one, other = sets[0], sets[1]
    mean = total(one.weight * one.mean[k] + other.weight * other.mean[k])
    squares = one.weight * (one.variance[k] + (one.mean[k] - mean) * (one.mean[k] - mean))
    squares += other.weight * (other.variance[k] + (other.mean[k] - mean) * (other.mean[k] - mean))
    run.batch.mean[place, lane], run.batch.variance[place, lane] = mean, total(squares)


@inline
def _count(sets: Vector[Pairs]) -> None:
    both = counted(sets[0].weight + sets[1].weight) / (sets[0].weight + sets[1].weight + 1e-100)
    sets[0].weight *= both
    sets[1].weight *= both


@compact
def _combine(run: Run, work: Smoothing, moment: Moment, lane: int) -> None:
    model, belief = run.model, work.belief
    _pair(run, work.linear, moment.linear, belief.linear, model.linear)
    _pair(run, work.noise, moment.noise, belief.noise, model.noise)
    for k in range(model.slopes):
        work.last[k] = intercept_factor(model, moment.row, k)
    for which in range(2):
        pairs = work.linear[which]
        for k in range(model.trends):  # backwards, a trend has the other sign
            rescale(pairs.backward, model.slopes + 1 + k, each(-1.0))
        _multiply(work, pairs, model.slopes + 1, len(pairs.mean))
    work.last[0] = work.last[1] = 0.0
    for which in range(2):
        pairs = work.noise[which]
        rescale(pairs.backward, TREND, each(-1.0))
        shear(pairs.forward, BASE, BURST, each(1.0))
        shear(pairs.backward, BASE, BURST, each(1.0))
        _multiply(work, pairs, TREND, TREND + 1)

    # What one bank's pairs say of a jump counts in the other, since jumps often come together.
    ahead, behind = _weigh_pairs(
        work.linear, moment.linear.weight, belief.linear.weight, model.linear
    )
    noise_ahead, noise_behind = _weigh_pairs(
        work.noise, moment.noise.weight, belief.noise.weight, model.noise
    )
    ahead, behind = shared(moment.noise, ahead), shared(belief.noise, behind)
    _weigh_pairs(work.noise, ahead + LEAST_WEIGHT, behind + LEAST_WEIGHT, model.noise)
    ahead, behind = shared(moment.linear, noise_ahead), shared(belief.linear, noise_behind)
    _weigh_pairs(work.linear, ahead + LEAST_WEIGHT, behind + LEAST_WEIGHT, model.linear)

    _count(work.linear)
    _count(work.noise)
    for k in range(model.slopes + 1):
        _note_pairs(run, lane, k, work.linear, k)
    for k in range(2):
        _note_pairs(run, lane, model.slopes + 1 + k, work.noise, FIRST + k)
    _note_pairs(run, lane, model.slopes + 3, work.noise, BASE)
    note_row(run, lane, moment.row)


@jit
def retreat(
    address: int, smoothing: int, moments: int, trace: np.ndarray, start: int, stop: int
) -> None:
    """Take the rows from the last to the first, and write their smoothed estimates."""
    run, work = run_at(address), smoothing_at(smoothing)
    for back in range(stop - start):
        t = stop - 1 - back
        moment, lane = moments_at(moments).rows[t - start], (t - start) % MEMBERS
        move(run, work.belief, moment.row, False)
        _combine(run, work, moment, lane)
        if not math.isnan(moment.row.target) and trace[column.GLITCH_PROBABILITY, t] < 0.5:
            expect_noise(run, work.belief)
            project(run, work.belief, moment.row, moment.row, each(0.0))
            weigh(run, work.belief, moment.row.target)
            learn(run, work.belief, moment.row, each(1.0))
        if lane == 0:
            report_estimates(run, trace, (t, min(MEMBERS, stop - t)))
