"""From the banks to the trace. Rows wait in a batch, so that here the lanes are rows.

A prediction is two widths of the noise law and a little Cauchy, about one median. The log score,
the PIT and every quantile come from it, so they agree however far out a value lies.
"""

import math

import numpy as np

from stabletable._native.jit import compact, inline, jit
from stabletable._native.lanes import (
    absolute,
    any_of,
    atan,
    clip,
    copysign,
    exp,
    log,
    maximum,
    minimum,
    sqrt,
    total,
    where,
)
from stabletable._native.memory import doubles, prefetch, store_part
from stabletable._native.structs import row_of
from tvar_filter._engine import trace as column
from tvar_filter._engine.default import prior
from tvar_filter._engine.default.banks import counted
from tvar_filter._engine.default.law import (
    anchoring,
    expected_place,
    median_at,
    on_grid,
    shape_value,
    steepness,
)
from tvar_filter._engine.default.prior import FARTHEST, MEMBERS
from tvar_filter._engine.default.state import (
    FIRST,
    Batch,
    Belief,
    Members,
    Model,
    Prediction,
    Regression,
    Run,
    each,
    group_of,
    run_at,
)
from tvar_filter._engine.default.update import log_scale_of
from tvar_filter._engine.interface import Component
from tvar_filter._engine.lookups import ask, look_up
from tvar_filter._engine.trace import Trace

# Two points with the mean and variance of the log width: their places in deviations, and weights.
NODES, WEIGHTS = (-math.sqrt(0.5), math.sqrt(2)), (2 / 3, 1 / 3)
EXTRAS = ("width", "blur", "first_shape", "second_shape")  # with `predicted`, a row's law
_LARGEST = 1e300
_LOG_WEIGHTS = math.log(WEIGHTS[0]), math.log(WEIGHTS[1])
_LOG_SURPRISE, _LOG_USUAL = math.log(prior.SURPRISE_WEIGHT), math.log1p(-prior.SURPRISE_WEIGHT)


@compact
def _log_sum(a: Members, b: Members, c: Members) -> Members:
    top = maximum(maximum(a, b), maximum(c, -_LARGEST))
    return top + log(exp(a - top) + exp(b - top) + exp(c - top))


@compact
def evaluate(run: Run, law: Prediction, away: Members) -> tuple[Members, Members]:
    """At so many widths from the median: the log density, and the log probability beyond."""
    model, lookups, offset = run.model, run.lookups, law.offset
    side, distance = copysign(1.0, -away), minimum(absolute(away), _LARGEST)
    rest = _LOG_USUAL if model.has_jumps else 0.0
    logs = rest + _LOG_WEIGHTS[0], rest + _LOG_WEIGHTS[1]
    log_surprise = _LOG_SURPRISE if model.has_jumps else -math.inf
    for k in range(2):
        z = offset - side * distance * exp(-NODES[k] * law.blur)
        ask(lookups, k, z, law.first, law.second)
    look_up(lookups, lookups.logpdf, 2 * MEMBERS)
    narrow = group_of(lookups.answers, 0) + (logs[0] - NODES[0] * law.blur)
    wide = group_of(lookups.answers, 1) + (logs[1] - NODES[1] * law.blur)
    near = minimum(distance * (1 / prior.SURPRISE_WIDTH), prior.SURPRISE_WIDTH / distance)
    is_far = distance > prior.SURPRISE_WIDTH
    log_near = log(where(is_far, near, 1.0))
    cauchy = 2.0 * log_near - log((math.pi * prior.SURPRISE_WIDTH) * (1.0 + near * near))
    density = _log_sum(narrow, wide, log_surprise + cauchy)

    if lookups.logsf:
        look_up(lookups, lookups.logsf, 2 * MEMBERS)
        narrow, wide = group_of(lookups.answers, 0), group_of(lookups.answers, 1)
        look_up(lookups, lookups.logcdf, 2 * MEMBERS)
        narrow = where(side > 0.0, group_of(lookups.answers, 0), narrow)
        wide = where(side > 0.0, group_of(lookups.answers, 1), wide)
    else:
        second = side * law.second if model.is_stable else law.second
        for k in range(2):
            ask(lookups, k, side * group_of(lookups.z, k), law.first, second)
        look_up(lookups, lookups.logcdf, 2 * MEMBERS)
        narrow, wide = group_of(lookups.answers, 0), group_of(lookups.answers, 1)
    angle = atan(near) * (1 / math.pi)
    tail = _log_sum(
        narrow + logs[0], wide + logs[1], log_surprise + log(where(is_far, angle, 0.5 - angle))
    )
    return density, minimum(tail, math.log(0.5))


@jit
def quantiles(address: int, laws: np.ndarray, probability: float, out: np.ndarray) -> None:
    """Each row's quantile, in widths from its median. `laws` holds the blurs and the shapes.

    Newton's method, on the logarithms of the tail and of the distance.
    """
    run = run_at(address)
    law, side = run.batch.law, -1.0 if probability < 0.5 else 1.0
    goal, place = math.log(min(probability, 1 - probability)), each(0.0)
    for start in range(0, len(out), MEMBERS):
        count = min(MEMBERS, len(out) - start)
        for lane in range(MEMBERS):
            row = start + min(lane, count - 1)
            for k in range(3):
                run.apart[k, lane] = laws[k, row]
        law.blur, law.first, law.second = run.apart[0], run.apart[1], run.apart[2]
        law.offset = on_grid(run.model, run.model.medians, law.first, law.second)[0]
        low, high = each(-40.0), each(690.0)
        for _ in range(100):
            density, tail = evaluate(run, law, side * exp(place))
            low, high = where(tail > goal, place, low), where(tail > goal, high, place)
            reach = 1.0 + absolute(place)
            step = clip((tail - goal) * exp(tail - density - place), -reach, reach)
            is_inside = (place + step >= low) & (place + step <= high)
            step = where(is_inside, step, clip(0.5 * (low + high) - place, -reach, reach))
            place += step
            if not any_of(absolute(step) > where(is_inside, 1e-3, 1e-9)):
                break
        distance = side * exp(place)
        for lane in range(count):
            out[start + lane] = distance[lane]


def components(model: Model, trace: Trace) -> list[Component]:
    """The two widths of the noise law, without the Cauchy law that is kept for surprises."""
    shapes = np.array([trace["first_shape"], trace["second_shape"]])
    median = median_at(model, shapes)
    return [
        Component(weight, trace["width"] * np.exp(node * trace["blur"]), median, *shapes)
        for node, weight in zip(NODES, WEIGHTS, strict=True)
    ]


Span = tuple[int, int]  # a batch's first row, and the number of its rows
_EXTRAS = len(EXTRAS)


@inline
def intercept_factor(model: Model, row: Regression, k: int) -> float:
    """The intercept is the level plus the sum of these times the slopes and the location."""
    if k < model.order:
        return -row.level
    if k == model.slopes:
        return 1.0
    unit = row.exog_unit[k - model.order]
    return -model.exog_centre[k - model.order] / unit if unit else 0.0


@inline
def note(run: Run, lane: int, k: int, weight: Members, mean: Members, variance: Members) -> None:
    """Put a parameter's moments over the members in the batch."""
    middle = total(weight * mean)
    run.batch.mean[k, lane] = middle
    run.batch.variance[k, lane] = total(weight * (variance + (mean - middle) * (mean - middle)))


@compact
def note_row(run: Run, lane: int, row: Regression) -> None:
    """Complete the moments that `note` left."""
    model, batch = run.model, run.batch
    batch.mean[model.slopes, lane] += row.level
    for k in range(len(row.exog_unit)):
        batch.exog_unit[k, lane] = row.exog_unit[k]
    # Until both an odd and an even row have been present, an odd lag fits as well with either sign.
    if run.state.past.parities != 3:
        for k in range(model.order):
            if model.lags[k] & 1 and batch.variance[k, lane] > 0 and run.state.past.present > 1:
                batch.variance[k, lane] += batch.mean[k, lane] * batch.mean[k, lane]
                batch.mean[k, lane] = 0.0


@compact
def note_estimates(run: Run, lane: int, belief: Belief, row: Regression) -> None:
    model, g, weight = run.model, belief.linear.gaussians, counted(belief.linear.weight)
    # A jump born of a huge shock may have any location, and must not sway the others.
    apart = clip(g.mean[model.slopes] - total(weight * g.mean[model.slopes]), -FARTHEST, FARTHEST)
    doubt = g.cov[model.slopes, model.slopes] + (prior.VAGUE * run.overall.scale) ** 2
    weight /= doubt + apart * apart
    weight, mean, variance = weight * (1.0 / total(weight)), each(0.0), each(0.0)
    for i in range(model.slopes + 1):
        note(run, lane, i, weight, g.mean[i], g.cov[i, i])
        entries, factors = row_of(g.cov, i), run.numbers
        factors[i] = factor = intercept_factor(model, row, i)
        shared = (0.5 * factor) * entries[i]
        for j in range(i):
            shared += factors[j] * entries[j]
        mean += factor * g.mean[i]
        variance += (2 * factor) * shared
    note(run, lane, model.slopes, weight, mean, variance)
    g, weight = belief.noise.gaussians, counted(belief.noise.weight)
    for k in range(2):
        place = FIRST + k
        note(run, lane, model.slopes + 1 + k, weight, g.mean[place], g.cov[place, place])
    mean, variance = log_scale_of(g)
    note(run, lane, model.slopes + 3, weight, mean, variance)
    note_row(run, lane, row)


@inline
def note_prediction(run: Run, lane: int, value: float) -> None:
    batch, overall = run.batch, run.overall
    noise_share = (overall.scale * overall.stretch / overall.width) ** 2
    batch.value[lane], batch.centre[lane] = value, run.row.level + overall.centre
    batch.width[lane] = overall.width
    batch.width_doubt[lane] = overall.scale_doubt * noise_share * noise_share + overall.width_doubt
    batch.first[lane], batch.second[lane] = overall.first, overall.second


@compact
def _write(trace: np.ndarray, place: int, rows: Span, numbers: Members) -> None:
    start = place * trace.shape[1] + rows[0]
    # The columns are too many for the processor to foresee, so ask for a later batch's two lines.
    prefetch(doubles(trace), start + 2 * MEMBERS)
    prefetch(doubles(trace), start + 5 * MEMBERS // 2)
    store_part(doubles(trace), start, start + rows[1], numbers)


@inline
def _locate(model: Model, batch: Batch) -> None:
    """The values pin down the noise's median, so the location is as doubtful as its offset too."""
    one, other, k = model.shapes[0], model.shapes[1], model.slopes + 1
    first, second = shape_value(one, batch.mean[k]), shape_value(other, batch.mean[k + 1])
    offset, by_first, by_second = on_grid(model, model.medians, first, second)
    by_first *= steepness(one, batch.mean[k])
    by_second *= steepness(other, batch.mean[k + 1])
    doubt = by_first * by_first * batch.variance[k] + by_second * by_second * batch.variance[k + 1]
    scale = exp(batch.mean[k + 2])
    batch.mean[model.slopes] -= scale * second * anchoring(model, first)[1]
    batch.variance[model.slopes] += (
        (doubt + offset * offset * batch.variance[k + 2]) * scale * scale
    )


@compact
def report_estimates(run: Run, trace: np.ndarray, rows: Span) -> None:
    """Means, deviations and intervals in the user's units."""
    model, batch = run.model, run.batch
    count = (len(trace) - column.FIRST_ESTIMATE - _EXTRAS) // 4
    _locate(model, batch)
    for k in range(model.slopes + 4):
        if model.columns[k] < 0:
            continue
        mean, std = batch.mean[k], sqrt(maximum(batch.variance[k], 0.0)) * model.is_unknown[k]
        lower, upper = mean - model.interval * std, mean + model.interval * std
        factor = each(model.unit if k >= model.order else 1.0)
        if k == model.slopes + 3:
            mean, lower, upper = (
                exp(mean),
                exp(lower),
                exp(minimum(upper, 2 * prior.MOST_LOG_SCALE)),
            )
            std *= mean
        elif k > model.slopes:
            shape, factor = model.shapes[k - model.slopes - 1], each(1.0)
            lower, upper = shape_value(shape, lower), shape_value(shape, upper)
            apart = shape_value(shape, mean + std) - shape_value(shape, mean - std)
            mean, std = shape_value(shape, expected_place(mean, std * std)), 0.5 * absolute(apart)
            lower, upper = minimum(lower, mean), maximum(upper, mean)
        elif model.order <= k < model.slopes:
            unit = batch.exog_unit[k - model.order]
            factor /= where(unit > 0.0, unit, 1.0)
        place = column.FIRST_ESTIMATE + model.columns[k]
        _write(trace, place, rows, factor * mean)
        _write(trace, place + count, rows, factor * std)
        _write(trace, place + 2 * count, rows, factor * lower)
        _write(trace, place + 3 * count, rows, factor * upper)


@compact
def report_predictions(run: Run, trace: np.ndarray, rows: Span) -> None:
    """Each row's predictive law, and how its value compares."""
    model, batch, law = run.model, run.batch, run.batch.law
    law.blur = minimum(sqrt(group_of(batch.width_doubt, 0)), prior.MOST_BLUR)
    law.first = shape_value(model.shapes[0], group_of(batch.first, 0))
    law.second = shape_value(model.shapes[1], group_of(batch.second, 0))
    law.offset = on_grid(model, model.medians, law.first, law.second)[0]
    value, width = group_of(batch.value, 0), group_of(batch.width, 0) * model.unit
    anchor = law.second * anchoring(model, law.first)[1]
    median = group_of(batch.centre, 0) * model.unit + width * (law.offset - anchor)
    is_present = absolute(value) >= 0.0
    density, tail = evaluate(run, law, where(is_present, (value - median) / width, 1.0))
    tail = where(is_present, exp(tail), np.nan)
    _write(trace, column.PREDICTED, rows, median)
    _write(trace, column.LOG_SCORE, rows, where(is_present, density - log(width), np.nan))
    _write(trace, column.PIT, rows, where(value > median, 1.0 - tail, tail))
    _write(trace, column.TAIL_PROBABILITY, rows, 2.0 * tail)
    first = len(trace) - _EXTRAS
    _write(trace, first, rows, width)
    _write(trace, first + 1, rows, law.blur)
    _write(trace, first + 2, rows, law.first)
    _write(trace, first + 3, rows, law.second)
