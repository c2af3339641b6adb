"""The filter's step, and that of the smoother's backward pass.

The particles walk, predict the value, are weighed by it and are resampled. They share the lags,
in which a missing value stands as its prediction, with a doubt that widens the noise.
"""

import math

from numpy.typing import NDArray

from stabletable._native.jit import helper, inline, jit
from stabletable._native.lanes import absolute, any_of, clip, exp, fill, sine, total, where
from tvar_filter._engine import trace as column

from . import reports
from . import state as s
from .random import normals
from .reports import DENSITY
from .state import Filter, History, filter_at, notes_at
from .weights import resample, weigh

_REDRAWS = 100  # of a step that leaves its bounds; then it is clipped
_LARGEST_LOG_SCALE = 340.0  # so that a scale's square is finite

_MOST_DOUBT = 1e6
_REACH = 30  # of an imputed value, in sizes of the series; explosive slopes would carry it away
_MOST_CORRECTION = 5  # in widths: the part of a residual that corrects the imputed lags


@inline
def _variance(run: Filter, j: int) -> float:
    origin, sums, squares = run.blocks[0].sampled[j][0], fill(0.0), fill(0.0)
    for b in range(len(run.blocks)):
        p = run.blocks[b]
        apart = p.sampled[j] - origin
        sums += p.weight * apart
        squares += p.weight * apart * apart
    return max(total(squares) - total(sums) ** 2, 0.0)


@helper
def _step(run: Filter, j: int, deviation: float) -> None:
    """Add a Gaussian step, truncated to the bounds, to parameter j of every particle."""
    low, high = run.low[j], run.high[j]
    for b in range(0, len(run.blocks), 2):
        run.draws[b], run.draws[b + 1] = normals(run.random)
    for b in range(len(run.blocks)):
        p = run.blocks[b]
        here = p.sampled[j]
        moved = here + deviation * run.draws[b]
        for _ in range(_REDRAWS if high < math.inf else 0):
            outside = ((moved < low) | (moved > high)) & (p.weight > 0.0)
            if not any_of(outside):
                break
            one, other = normals(run.random)
            one, other = here + deviation * one, here + deviation * other
            moved = where(outside, where((one < low) | (one > high), other, one), moved)
        p.sampled[j] = clip(moved, low, high)


@helper
def walk(run: Filter) -> None:
    """Move the slopes, whose steps follow their spread over the particles, then the noise."""
    count = len(run.variance)
    for k in range(count):
        j = (s.FIRST_SLOPE + k) % count
        variance = run.variance[j]
        if run.discount[j] > 0:
            spread = _variance(run, j)
            # Without data, in a gap, it would grow without end.
            variance += run.discount[j] * spread if run.history.gap_left == 0 or spread < 1 else 0.0
        if variance > 0:
            _step(run, j, math.sqrt(variance))


@helper
def project(run: Filter) -> None:
    """Convert each particle to the S0 form, and find its centre for the next value."""
    history, order = run.history, len(run.history.lags)
    for b in range(len(run.blocks)):
        p = run.blocks[b]
        alpha, beta = p.sampled[s.FIRST_SHAPE], p.sampled[s.SECOND_SHAPE]
        location, log_scale = p.sampled[s.LOCATION], p.sampled[s.LOG_DISPERSION]
        if run.stable:
            log_scale = clip(log_scale / alpha, -_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE)
            angle = (0.5 * math.pi) * (1.0 - alpha)
            tangent = sine(0.5 * math.pi - absolute(angle)) / sine(angle)
            tangent = where(absolute(angle) > 0.0, tangent, log_scale * (2 / math.pi))
            location += beta * exp(log_scale) * tangent
        p.shown[s.LOCATION], p.shown[s.LOG_SCALE] = location, log_scale
        p.shown[s.FIRST_SHAPE], p.shown[s.SECOND_SHAPE] = alpha, beta

        centre = location
        for k in range(len(p.sampled) - s.FIRST_SLOPE):
            slope = p.shown[s.FIRST_SLOPE + k] = p.sampled[s.FIRST_SLOPE + k]
            centre += slope * (history.lags[k] if k < order else history.regressors[k - order])
        p.centre = centre
        # The scales of independent terms add in this power.
        power = alpha if run.stable else fill(run.tail_index)
        p.stretch = math.log1p(history.doubt) / power if history.doubt else fill(0.0)


@inline
def within(x: float, bound: float) -> float:
    return min(max(x, -bound), bound)


@inline
def read_regressors(history: History, exog: NDArray, row: int) -> None:
    """One that is missing keeps its last value."""
    for k in range(len(history.regressors)):
        if not math.isnan(exog[row, k]):
            history.regressors[k] = within(exog[row, k], s.HUGE)


@helper
def _track_gap(run: Filter, missing: bool, residual: float, reach: float) -> None:
    """A Kalman filter on the errors of the imputed lags, in units of the noise."""
    history, order = run.history, len(run.history.lags)
    errors, phi = history.errors, history.phi
    shared = run.shared  # each lag's covariance with the new value
    variance = worst = 1.0
    for i in range(order):
        shared[i] = 0.0
        for j in range(order):
            shared[i] += errors[i, j] * phi[j]
        variance += phi[i] * shared[i]
        worst = max(worst, abs(shared[i]), abs(errors[i, i]))
    # Explosive coefficients would overflow it, and their rounding can leave it indefinite.
    variance = max(variance, 1.0, (1 / _MOST_DOUBT) * worst)
    learned = 0.0 if missing else 1.0 / variance
    kept = min(1.0, _MOST_DOUBT / max(variance, worst)) if history.gap_left > 1 or missing else 0.0
    for i in range(order - 1, 0, -1):
        for j in range(order - 1, 0, -1):
            errors[i, j] = kept * (errors[i - 1, j - 1] - learned * shared[i - 1] * shared[j - 1])
        errors[0, i] = errors[i, 0] = kept * shared[i - 1] * missing
        history.lags[i] += within(learned * shared[i - 1] * residual, reach)
    errors[0, 0] = kept * variance * missing
    history.gap_left = order if missing else history.gap_left - 1
    doubt = 0.0
    for i in range(order):
        for j in range(order):
            doubt += phi[i] * errors[i, j] * phi[j]
    history.doubt = min(max(doubt, 0.0), _MOST_DOUBT)


@helper
def remember(run: Filter, value: float) -> float:
    """Make the value, or its prediction if it is missing, the first lag. Returns that."""
    history, missing = run.history, math.isnan(value)
    reach = _REACH * (history.spread + abs(history.previous))
    expected = within(run.predicted, reach)
    lag = expected if missing else within(value, s.HUGE)
    if len(history.lags) > 0:
        for k in range(len(history.lags) - 1, 0, -1):
            history.lags[k] = history.lags[k - 1]
        history.lags[0] = lag
        if missing or history.gap_left > 0:
            _track_gap(run, missing, within(lag - expected, _MOST_CORRECTION * run.width), reach)
    if not missing:
        history.previous = lag
    history.time += 1
    return lag


@inline
def recall(history: History, past: NDArray, row: int) -> None:
    """For the backward pass: take the lags and the doubt that the forward pass had at the row."""
    for k in range(len(history.lags)):
        history.lags[k] = past[0, row - k - 1] if row > k else 0.0
    history.doubt = past[1, row]


@jit
def forward(
    address: int, notes: int, values: NDArray, exog: NDArray, trace: NDArray, start: int, stop: int
) -> None:
    """Filter the rows. `notes` is the address of the smoother's, or 0."""
    run = filter_at(address)
    for row in range(start, stop):
        value, doubt = values[row], run.history.doubt
        read_regressors(run.history, exog, row)
        walk(run)
        project(run)
        trace[column.PREDICTED, row] = reports.predict(run)
        log_score = pit = tail = math.nan
        if not math.isnan(value):
            pit, tail = reports.rank(run, value)
            has_lags = run.history.time >= len(run.history.lags)
            log_score = weigh(run, value) if has_lags else reports.log_mixture(run, value, DENSITY)
        trace[column.LOG_SCORE, row], trace[column.PIT, row] = log_score, pit
        trace[column.TAIL_PROBABILITY, row] = tail
        trace[column.RECENT_CHANGE, row] = math.nan
        reports.summarize(run, trace, row)
        lag = remember(run, value)
        if notes:
            note = notes_at(notes).rows[row - notes_at(notes).first_row]
            note.doubt, note.lag = doubt, lag
            reports.note_moments(run, note)
        resample(run)


@jit
def backward(
    address: int, notes: int, values: NDArray, exog: NDArray, past: NDArray, start: int, stop: int
) -> None:
    """Take the same regressions, the last first, and note what the later ones say of each row."""
    run = filter_at(address)
    for row in range(stop - 1, start - 1, -1):
        note = notes_at(notes).rows[row - notes_at(notes).first_row]
        read_regressors(run.history, exog, row)
        recall(run.history, past, row)
        walk(run)
        project(run)
        reports.note_moments(run, note)
        note.log_score = math.nan
        if not math.isnan(values[row]) and row >= len(run.history.lags):
            project(run)  # again, since the note has spoiled it
            note.log_score = weigh(run, values[row])
        resample(run)
