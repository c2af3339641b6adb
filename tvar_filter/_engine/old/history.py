"""What all particles share about the past: the lags, gaps in them, and the data's level."""

import math
from typing import Any

from tvar_filter._engine.old import layout as at
from tvar_filter._engine.old.compiling import helper, inline
from tvar_filter._engine.old.lanes import doubles

_REVIEW_EVERY = 16
_ATOM = 4  # so many equal values in the window are no accident
_MOST_DOUBT = 1e6
_IMPLAUSIBLE = math.log(1e-7)


@inline
def present_value(run: Any, back: int) -> float:
    """From the window of recent values, with 1 for the latest."""
    return doubles(run.window)[(run.present + at.STARTUP - back) % at.STARTUP]


@helper
def review_window(run: Any) -> float:
    """Measure the recent values' spread and resolution. Returns the level to centre on."""
    window, ordered = doubles(run.window), doubles(run.scratch)
    for i in range(at.STARTUP):
        k = i
        while k > 0 and ordered[k - 1] > window[i]:
            ordered[k] = ordered[k - 1]
            k -= 1
        ordered[k] = window[i]
    median = 0.5 * (ordered[at.STARTUP // 2 - 1] + ordered[at.STARTUP // 2])
    spread = 0.4 * (ordered[at.STARTUP - 6] - ordered[5])
    fuzz = 1e-7 * min(spread, run.spread) + 4e-16 * abs(median)
    # The wake of one spike can fill the window, so the spread may only creep upwards.
    if spread > fuzz:
        run.spread = min(spread, 1.25 * run.spread) if run.present else spread

    # The resolution is the step from the commonest value to its neighbour, or else, if there
    # are ties at all, the smallest step.
    smallest = around_commonest = below = math.inf
    length = longest = 1
    for i in range(1, at.STARTUP + 1):
        step = ordered[i] - ordered[i - 1] if i < at.STARTUP else math.inf
        if step <= fuzz:
            length += 1
            continue
        if length > longest:
            longest, around_commonest = length, min(below, step)
        smallest, below, length = min(smallest, step), step, 1
    if longest == 1:
        run.resolution = 0.0
    elif longest < at.STARTUP:
        step = around_commonest if longest >= _ATOM else smallest
        run.resolution = min(step, max(run.resolution, 3 * run.spread))

    if not run.centred:
        return run.level
    distance = median - run.level
    if abs(distance) > 8 * max(spread, run.resolution):
        return median
    distance = min(max(distance, -run.spread), run.spread)
    return run.level + distance * max(0.02, 30 / (run.present + 60))


@helper
def _track_gap(run: Any, missing: bool, residual: float, reach: float) -> None:
    """A Kalman filter on the errors of the imputed lags, in units of the noise."""
    order = run.order
    errors, phi, lags = doubles(run.gap_covariance), doubles(run.phi), doubles(run.lags)
    shared = doubles(run.scratch)  # each lag's covariance with the new value
    variance = worst = 1.0
    for i in range(order):
        shared[i] = 0.0
        for j in range(order):
            shared[i] += errors[i * order + j] * phi[j]
        variance += phi[i] * shared[i]
        worst = max(worst, abs(shared[i]), abs(errors[i * order + i]))
    # Explosive coefficients would overflow it, and their rounding can leave it indefinite.
    variance = max(variance, 1.0, 1e-6 * worst)
    learned = 0.0 if missing else 1.0 / variance
    kept = min(1.0, _MOST_DOUBT / max(variance, worst)) if run.gap_left > 1 or missing else 0.0
    for i in range(order - 1, 0, -1):
        for j in range(order - 1, 0, -1):
            before = errors[(i - 1) * order + j - 1]
            errors[i * order + j] = kept * (before - learned * shared[i - 1] * shared[j - 1])
        errors[i] = errors[i * order] = kept * shared[i - 1] * missing
        lags[i] += min(max(learned * shared[i - 1] * residual, -reach), reach)
    errors[0] = kept * variance * missing
    run.gap_left = order if missing else run.gap_left - 1
    doubt = 0.0
    for i in range(order):
        for j in range(order):
            doubt += phi[i] * errors[i * order + j] * phi[j]
    run.doubt = min(max(doubt, 0.0), _MOST_DOUBT)


@helper
def is_stuck(run: Any, value: float) -> bool:
    """Whether the value repeats the last one more often than the series' ties can explain."""
    previous = present_value(run, 1)
    if value != previous or not run.ties or run.reverse:
        return False
    return run.repeats * math.log(max(run.tie_rate, 0.01)) < _IMPLAUSIBLE


@helper
def remember(run: Any, value: float) -> bool:
    """Make the value, or its prediction if it is missing, the first lag.

    Returns whether the window of recent values is due for review.
    """
    lags, substitutes = doubles(run.lags), doubles(run.substitutes)
    missing = math.isnan(value)
    previous = present_value(run, 1)
    # An explosive estimate must not carry the imputed values away during a long gap.
    reach = 30 * (run.spread + abs(previous - run.level))
    substitute = run.level + min(max(run.predicted - run.level, -reach), reach)
    for k in range(run.order, 0, -1):
        lags[k], substitutes[k] = lags[k - 1], substitutes[k - 1]
    lags[0], substitutes[0] = substitute if missing else value, substitute
    if run.order > 0 and not run.reverse and (missing or run.gap_left > 0):
        residual = 0.0 if missing else min(max(value - substitute, -5 * run.width), 5 * run.width)
        _track_gap(run, missing, residual, reach)
    run.time += 1
    if missing or is_stuck(run, value):
        return False
    run.tie_rate += 0.005 * ((value == previous) - run.tie_rate)
    doubles(run.window)[run.present % at.STARTUP] = value
    run.present += 1
    run.repeats = run.repeats + 1 if value == previous else 1
    return run.present % _REVIEW_EVERY == 0 or run.repeats == _ATOM


@helper
def recall(run: Any, row: int) -> float:
    """For the backward pass: take the row's past from the forward pass. Returns its level."""
    guide, lags = doubles(run.guide + 8 * row * run.columns), doubles(run.lags)
    for k in range(run.order + 1):
        lags[k] = guide[at.LEVEL]
        if row > k:
            value = doubles(run.values)[row - k - 1] / run.unit
            substitute = guide[at.SUBSTITUTE - (k + 1) * run.columns]
            lags[k] = substitute if math.isnan(value) else min(max(value, -at.HUGE), at.HUGE)
    run.spread, run.resolution, run.doubt = guide[at.SPREAD], guide[at.RESOLUTION], guide[at.DOUBT]
    return guide[at.LEVEL]


@helper
def read_row(run: Any, row: int) -> tuple[float, float]:
    """The row's value in the engine's unit, as it is and clipped. Regressors go behind the lags."""
    inputs = run.slopes - run.order
    exog, regressors = doubles(run.exog + 8 * row * inputs), doubles(run.lags + 8 * (run.order + 1))
    for k in range(inputs):
        if not math.isnan(exog[k]):  # a missing one keeps its last value
            centred = exog[k] / doubles(run.exog_unit)[k] - doubles(run.exog_centre)[k]
            regressors[k] = min(max(centred, -at.HUGE), at.HUGE)
    value = doubles(run.values)[row] / run.unit
    return value, value if math.isnan(value) else min(max(value, -at.HUGE), at.HUGE)


@helper
def record_past(run: Any, out: Any) -> None:
    """Note what `recall` will need, but for the substitute, which is known only later."""
    out[at.LEVEL], out[at.SPREAD] = run.level, run.spread
    out[at.RESOLUTION], out[at.DOUBT] = run.resolution, run.doubt
