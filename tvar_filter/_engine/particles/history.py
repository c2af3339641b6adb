"""The lags, and the gaps in them."""

import math

from numpy.typing import NDArray

from stabletable._native.jit import helper, inline
from tvar_filter._engine.particles.state import Filter, History

HUGE = 1e100  # lags and regressors are clipped here, so that their squares are finite
_MOST_DOUBT = 1e6
_REACH = 30  # of an imputed value, in sizes of the series; explosive slopes would carry it away
_MOST_CORRECTION = 5  # in widths: the part of a residual that corrects the imputed lags


@inline
def within(x: float, bound: float) -> float:
    return min(max(x, -bound), bound)


@inline
def read_regressors(history: History, exog: NDArray, row: int) -> None:
    """One that is missing keeps its last value."""
    for k in range(len(history.regressors)):
        if not math.isnan(exog[row, k]):
            history.regressors[k] = within(exog[row, k], HUGE)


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
    lag = expected if missing else within(value, HUGE)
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
def recall(history: History, lags: NDArray, doubts: NDArray, row: int) -> None:
    """For the backward pass: take the row's past from what the forward pass made of it."""
    for k in range(len(history.lags)):
        history.lags[k] = lags[row - k - 1] if row > k else 0.0
    history.doubt = doubts[row]
