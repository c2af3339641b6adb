"""The smoother: the filter's step run backwards over the same rows, times the forward pass.

Of all the pairs of a forward and a backward member it takes two sets. In the first, a steady member
meets its backward twin, and a young one the whole backward pass. In the second, the steady forward
members together meet each young backward one.

That costs the cube of the order, so it is done at some rows only, the knots, with lines between.
"""

import math

import numpy as np

from stabletable._native.jit import compact, helper, inline, jit
from stabletable._native.lanes import exp, largest, log, log_normal, maximum, sqrt, total, where
from stabletable._native.structs import (
    Matrix,
    Struct,
    Symmetric,
    Vector,
    copy_struct,
    pointer_to,
    row_of,
    shaped,
)
from tvar_filter._engine import trace as column
from tvar_filter._engine.default.banks import counted, pool, rescale, shared, shear
from tvar_filter._engine.default.motion import move
from tvar_filter._engine.default.prior import LEAST_WEIGHT, MEMBERS, ROUNDING
from tvar_filter._engine.default.reporting import (
    EXTRAS,
    intercept_factor,
    note_row,
    report_estimates,
)
from tvar_filter._engine.default.state import (
    BASE,
    BURST,
    FIRST,
    NOISE_SIZE,
    TREND,
    Bank,
    Gaussians,
    Members,
    Regression,
    Run,
    Schedule,
    each,
    rows_at,
    run_at,
)
from tvar_filter._engine.default.update import expect_noise, learn, project, weigh

_EXTRAS = len(EXTRAS)
_TOGETHER = 4  # columns that are solved for at once, so that each load of the factor serves several


class Pairs(Struct):
    """A set of pairs, and the moments of each pair's product."""

    log_overlap: Members
    weight: Members
    gaussians: Gaussians  # the side of the pairs that no bank holds as it is
    root: Symmetric[Members] = shaped("size")
    apart: Vector[Members] = shaped("size")  # the means' difference, solved by the root
    mean: Vector[Members] = shaped("size")
    variance: Vector[Members] = shaped("size")


class Moment(Struct):
    """The backward pass at a knot, before it has seen that row."""

    linear: Bank = shaped(size="linear")
    noise: Bank = shaped(size=NOISE_SIZE)


class Smoothing(Struct):
    """Room for one span of rows."""

    moments: Vector[Moment] = shaped("knots")
    linear: Vector[Pairs] = shaped(2, size="linear")
    noise: Vector[Pairs] = shaped(2, size=NOISE_SIZE)
    forward_noise: Gaussians = shaped(size=NOISE_SIZE)
    columns: Matrix[Members] = shaped("largest", _TOGETHER)
    last: Vector[float] = shaped("largest")  # the last parameter reported is these times the state


smoothing_at = pointer_to(Smoothing)


@helper
def _factor(pairs: Pairs, ahead: Gaussians, behind: Gaussians, reported: int, size: int) -> None:
    """Cholesky's factor of the covariances' sum, with inverses on its diagonal, and the overlap.

    The overlap leaves out what is not reported, which some members lack.
    """
    root, apart, overlap = pairs.root, pairs.apart, each(0.0)
    for i in range(size):
        row, gap = row_of(root, i), behind.mean[i] - ahead.mean[i]
        left = whole = ahead.cov[i, i] + behind.cov[i, i]  # zero for a known parameter
        for j in range(i):
            above, entry = row_of(root, j), ahead.cov[i, j] + behind.cov[i, j]
            for k in range(j):
                entry -= row[k] * above[k]
            row[j] = entry = entry * above[j]
            left -= entry * entry
            gap -= entry * apart[j]
        row[i] = inverse = where(whole > 1e-250, 1.0 / sqrt(maximum(left, ROUNDING * whole)), 0.0)
        apart[i] = gap = gap * inverse
        if i < reported:
            overlap += log_normal(where(inverse > 0.0, inverse, 1.0)) - 0.5 * gap * gap
    pairs.log_overlap = maximum(overlap, -1e300)


@compact
def _pair(
    run: Run,
    sets: Vector[Pairs],
    ahead: Bank,
    behind: Bank,
    theirs: Gaussians,
    schedule: Schedule,
) -> None:
    """Make the first set's backward side, and the second's forward side."""
    is_steady, twins = schedule.share > 0.0, sets[0].gaussians
    pool(theirs, counted(behind.weight), twins, run.apart)
    for i in range(len(twins.mean)):
        twins.mean[i] = where(is_steady, theirs.mean[i], twins.mean[i])
        entries, own = row_of(twins.cov, i), row_of(theirs.cov, i)
        for j in range(i + 1):
            entries[j] = where(is_steady, own[j], entries[j])
    steady = where(is_steady, ahead.weight, 0.0)
    pool(ahead.gaussians, counted(steady / total(steady)), sets[1].gaussians, run.apart)


@helper
def _solve(root: Symmetric[Members], columns: Matrix[Members], size: int) -> None:
    for i in range(size):
        row = row_of(root, i)
        a, b, c, d = columns[i, 0], columns[i, 1], columns[i, 2], columns[i, 3]
        for j in range(i):
            a, b = a - row[j] * columns[j, 0], b - row[j] * columns[j, 1]
            c, d = c - row[j] * columns[j, 2], d - row[j] * columns[j, 3]
        columns[i, 0], columns[i, 1] = a * row[i], b * row[i]
        columns[i, 2], columns[i, 3] = c * row[i], d * row[i]


@helper
def _multiply(work: Smoothing, pairs: Pairs, ahead: Gaussians, reported: int, size: int) -> None:
    """The means and variances of each pair's product, given their factor."""
    if not largest(pairs.weight) > 0.0:
        return
    columns, last = work.columns, reported - 1
    for first in range(0, reported, _TOGETHER):
        count = min(_TOGETHER, reported - first)
        for c in range(_TOGETHER):
            k = min(first + c, last)
            for i in range(size):
                columns[i, c] = ahead.cov[k, i]
            pairs.mean[k], pairs.variance[k] = ahead.mean[k], ahead.cov[k, k]
        if first + count == reported:
            _combine_last(work, pairs, ahead, last, size)
        _solve(pairs.root, columns, size)
        for c in range(count):
            mean, variance = pairs.mean[first + c], pairs.variance[first + c]
            for i in range(size):
                mean += columns[i, c] * pairs.apart[i]
                variance -= columns[i, c] * columns[i, c]
            pairs.mean[first + c], pairs.variance[first + c] = mean, maximum(variance, 0.0)


@inline
def _combine_last(work: Smoothing, pairs: Pairs, ahead: Gaussians, last: int, size: int) -> None:
    """Put the last parameter as it is reported, by `work.last`, in place of the state's own."""
    columns, c = work.columns, last % _TOGETHER
    for i in range(size):
        entry = columns[i, c]
        for j in range(last):
            entry += work.last[j] * ahead.cov[j, i]
        columns[i, c] = entry
    pairs.variance[last] = columns[last, c]
    for j in range(last):
        pairs.mean[last] += work.last[j] * ahead.mean[j]
        pairs.variance[last] += work.last[j] * columns[j, c]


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
def _combine(run: Run, work: Smoothing, moment: Moment, row: Regression, lane: int) -> None:
    model, belief = run.model, run.state.belief
    linear, theirs = belief.linear.gaussians, moment.linear.gaussians
    reported, size = model.slopes + 1, len(linear.mean)
    for k in range(reported, size):  # backwards, a trend has the other sign
        rescale(theirs, k, each(-1.0))
    _pair(run, work.linear, belief.linear, moment.linear, theirs, model.linear)
    _factor(work.linear[0], linear, work.linear[0].gaussians, reported, size)
    _factor(work.linear[1], work.linear[1].gaussians, theirs, reported, size)

    noise, theirs = work.forward_noise, moment.noise.gaussians
    copy_struct(noise, belief.noise.gaussians)
    rescale(theirs, TREND, each(-1.0))
    shear(noise, BASE, BURST, each(1.0))
    shear(theirs, BASE, BURST, each(1.0))
    _pair(run, work.noise, belief.noise, moment.noise, theirs, model.noise)
    _factor(work.noise[0], noise, work.noise[0].gaussians, TREND, TREND + 1)
    _factor(work.noise[1], work.noise[1].gaussians, theirs, TREND, TREND + 1)

    # What one bank's pairs say of a jump counts in the other, since jumps often come together.
    ahead, behind = _weigh_pairs(
        work.linear, belief.linear.weight, moment.linear.weight, model.linear
    )
    noise_ahead, noise_behind = _weigh_pairs(
        work.noise, belief.noise.weight, moment.noise.weight, model.noise
    )
    ahead, behind = shared(belief.noise, ahead), shared(moment.noise, behind)
    _weigh_pairs(work.noise, ahead + LEAST_WEIGHT, behind + LEAST_WEIGHT, model.noise)
    ahead, behind = shared(belief.linear, noise_ahead), shared(moment.linear, noise_behind)
    _weigh_pairs(work.linear, ahead + LEAST_WEIGHT, behind + LEAST_WEIGHT, model.linear)

    _count(work.linear)
    _count(work.noise)
    for k in range(model.slopes):
        work.last[k] = intercept_factor(model, row, k)
    _multiply(work, work.linear[0], linear, reported, size)
    _multiply(work, work.linear[1], work.linear[1].gaussians, reported, size)
    work.last[0] = work.last[1] = 0.0
    _multiply(work, work.noise[0], noise, TREND, TREND + 1)
    _multiply(work, work.noise[1], work.noise[1].gaussians, TREND, TREND + 1)
    for k in range(model.slopes + 1):
        _note_pairs(run, lane, k, work.linear, k)
    for k in range(2):
        _note_pairs(run, lane, model.slopes + 1 + k, work.noise, FIRST + k)
    _note_pairs(run, lane, model.slopes + 3, work.noise, BASE)
    note_row(run, lane, row)


@inline
def _join_knots(trace: np.ndarray, knots: np.ndarray) -> None:
    """Spread the estimates, which lie side by side from the first knot on, and draw the lines."""
    for place in range(column.FIRST_ESTIMATE, len(trace) - _EXTRAS):
        line = trace[place]
        for k in range(len(knots) - 1, 0, -1):
            left, right = line[knots[0] + k - 1], line[knots[0] + k]
            step = (right - left) / (knots[k] - knots[k - 1])
            for t in range(knots[k - 1] + 1, knots[k]):
                line[np.uintp(t)] = left + step * (t - knots[k - 1])
            line[knots[k]] = right


@jit
def replay(
    address: int, smoothing: int, rows: int, trace: np.ndarray, knots: np.ndarray, is_forward: bool
) -> None:
    """Take the rows from the first knot to the last again, or the other way.

    Backwards, keep the belief at each knot. Forwards, multiply by it, and write the estimates.
    """
    run, work, last = run_at(address), smoothing_at(smoothing), len(knots) - 1
    belief, k, way = run.state.belief, 0 if is_forward else last, 1 if is_forward else -1
    for t in range(knots[k], knots[last - k] + way, way):
        row, moment = rows_at(rows).rows[t], work.moments[k]
        move(run, belief, row, is_forward)
        if t == knots[k] and not is_forward:
            copy_struct(moment.linear, belief.linear)
            copy_struct(moment.noise, belief.noise)
        if not math.isnan(row.target) and (is_forward or trace[column.GLITCH_PROBABILITY, t] < 0.5):
            expect_noise(run, belief)
            project(run, belief, row, row, each(0.0))
            weigh(run, belief, row.target, False)
            learn(run, belief, row, each(1.0))
        if t == knots[k]:
            if is_forward:
                lane = k % MEMBERS
                _combine(run, work, moment, row, lane)
                if lane == MEMBERS - 1 or k == last:
                    report_estimates(run, trace, (knots[0] + k - lane, lane + 1))
            k = min(max(k + way, 0), last)
    if is_forward and knots[last] - knots[0] > last:
        _join_knots(trace, knots)
