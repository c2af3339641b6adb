"""The law of the next value: two widths of the noise law and a little Cauchy, about one median.

The log score, the PIT and every quantile come from it, so they agree however far out a value lies.
Here the lanes are rows of the series.
"""

import math

import numpy as np

from stabletable._native.jit import compact, jit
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
    where,
)
from tvar_filter._engine.default import prior
from tvar_filter._engine.default.prior import MEMBERS
from tvar_filter._engine.default.shapes import on_grid
from tvar_filter._engine.default.state import Members, each, group_of
from tvar_filter._engine.default.workspace import Prediction, Run, run_at
from tvar_filter._engine.lookups import ask, look_up

# Two points with the mean and variance of the log width: their places in deviations, and weights.
NODES, WEIGHTS = (-math.sqrt(0.5), math.sqrt(2)), (2 / 3, 1 / 3)
EXTRAS = ("width", "blur", "first_shape", "second_shape")  # with `predicted`, a row's law
_FARTHEST = 1e300
_LOG_WEIGHTS = math.log(WEIGHTS[0]), math.log(WEIGHTS[1])
_LOG_SURPRISE, _LOG_USUAL = math.log(prior.SURPRISE_WEIGHT), math.log1p(-prior.SURPRISE_WEIGHT)


@compact
def _log_sum(a: Members, b: Members, c: Members) -> Members:
    top = maximum(maximum(a, b), maximum(c, -_FARTHEST))
    return top + log(exp(a - top) + exp(b - top) + exp(c - top))


@compact
def evaluate(run: Run, law: Prediction, away: Members) -> tuple[Members, Members]:
    """At so many widths from the median: the log density, and the log probability beyond."""
    model, lookups, offset = run.model, run.lookups, law.offset
    side, distance = copysign(1.0, -away), minimum(absolute(away), _FARTHEST)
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
