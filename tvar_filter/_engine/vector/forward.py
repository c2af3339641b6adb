"""One step of the filter, in named phases, and the loop over a block of rows."""

import math

import numpy as np

from stabletable._native.jit import helper, jit
from stabletable._native.structs import copy_struct, pointer_to

from . import bank, gauge, lags, shocks, volatility
from . import state as s
from .algebra import ROUNDING, deflate, invert, project
from .state import SETTINGS, Belief, Filter

_filter_at = pointer_to(Filter)
_DRIFT = 1e-4  # a row: how fast the settings go back to their prior
_WILD, _WILD_ALONE = 25.0, 80.0  # a suspect's square: a channel of all, and of one alone


@helper
def _predict(f: Filter, data: np.ndarray, asks: np.ndarray) -> float:
    """Predict and weigh the row under each belief. Returns the odds of an artefact before it."""
    volatility.prepare(f)
    for h in range(1 + (f.suspicion >= 0)):
        b = f.beliefs[h]
        volatility.predict_level(f, b)
        volatility.predict_shape(f, b, bank.predict(f, b))
        if b.unsure:
            bank.blend(f, b)
        lags.widen(f, b)
        shocks.weigh(f, b, data, asks)
    return f.verdicts[f.suspicion, 1] / f.verdicts[f.suspicion, 0] if f.suspicion >= 0 else 0.0


@helper
def _record_prediction(f: Filter, b: Belief, out: np.ndarray, correlations: np.ndarray) -> None:
    """`correlations` takes those of the prediction, and then those of the noise."""
    channels = len(f.row)
    out[s.ALPHA], out[s.SPACING], out[s.LONE_SHARE], lone_size = shocks.law(f)
    out[s.LONE_SCALE], out[s.VOLUME] = math.sqrt(lone_size), math.sqrt(b.level)
    for i in range(channels):
        unit = f.gauge.unit[i] or math.nan
        out[s.NUMBERS + s.PREDICTED * channels + i] = f.gauge.centre[i] + unit * b.mean[i]
        if not math.isnan(f.gauge.stuck[i]):
            out[s.NUMBERS + s.PREDICTED * channels + i], unit = f.gauge.stuck[i], 0.0
        out[s.NUMBERS + s.SCALE * channels + i] = unit * math.sqrt(b.joint[i, i])
        out[s.NUMBERS + s.NOISE_SCALE * channels + i] = unit * math.sqrt(b.noise[i, i])
        for j in range(channels):
            correlations[0, i, j] = b.joint[i, j] / math.sqrt(b.joint[i, i] * b.joint[j, j])
            correlations[1, i, j] = b.noise[i, j] / math.sqrt(b.noise[i, i] * b.noise[j, j])


@helper
def _judge(f: Filter, odds: float, out: np.ndarray) -> None:
    """Score the row. It settles whether the wild row before it was an artefact."""
    b, false = f.beliefs[0], f.beliefs[1]
    score, out[s.GLITCH], out[s.ALONE] = b.score, 0.0, 0.0
    if odds:
        lead = math.log(odds) + false.score - score
        score += max(lead, 0.0) + math.log1p(math.exp(-abs(lead))) - math.log1p(odds)
        out[s.GLITCH] = chance = shocks.logistic(lead)
        # Where the data cannot tell, the count drifts towards real.
        f.verdicts[f.suspicion, 0] = 0.99 * f.verdicts[f.suspicion, 0] + 1.05 - chance
        f.verdicts[f.suspicion, 1] = 0.99 * f.verdicts[f.suspicion, 1] + 0.001 + chance
        if lead > 0:
            copy_struct(b, false)
    for i in range(len(f.row)):
        score -= math.log(f.gauge.unit[i]) if b.seen[i] else 0.0
        surprise = b.shocks[i] * math.sqrt(b.precision[i, i]) if b.seen[i] else math.nan
        out[s.NUMBERS + s.SURPRISE * len(f.row) + i] = surprise
        out[s.ALONE] = max(out[s.ALONE], b.chances[i])
    out[s.SCORE] = score if b.count else math.nan


@helper
def _tune(f: Filter, b: Belief) -> None:
    """One Newton step on the score, as a Kalman filter on the settings. A steep one is damped."""
    square = project(f.settings_cov, b.slopes, f.room)
    deflate(f.settings_cov, f.room, 1 / (1 + 2 * square), 1.0)
    step = math.sqrt(1 + square) / (1 + 2 * square)
    for k in range(SETTINGS):
        moved = max(-25.0, min(f.settings[k] + step * f.room[k], 25.0))
        f.settings[k] = moved + _DRIFT * (s.START[k] - moved)
        f.settings_cov[k, k] += _DRIFT * max(s.VARIANCE[k] - f.settings_cov[k, k], 0.0)


@helper
def _suspect(f: Filter, b: Belief) -> None:
    """After a wild row, keep a second belief in which its wild part was never read."""
    channels, case, f.suspicion = len(f.row), len(f.row), -1
    for c in range(channels):
        case = c if b.chances[c] > b.chances[case] else case
    square = b.squares[case] / max(b.count, 1) / _WILD
    if case < channels:
        square = b.shocks[case] ** 2 * b.precision[case, case] / _WILD_ALONE
    if square < 1 or not len(b.cov):
        return
    f.suspicion, false = 3 * (case < channels) + (square > 4) + (square > 100), f.beliefs[1]
    copy_struct(false, b)
    for i in range(channels):
        false.seen[i] &= (case < channels) & (i != case)
    invert(false.joint, false.seen, false.precision, f.room, ROUNDING)
    lags.advance(f, false)


@jit
def run(
    address: int,
    data: np.ndarray,
    values: np.ndarray,
    trace: np.ndarray,
    places: np.ndarray,
    coefficients: np.ndarray,
    correlations: np.ndarray,
) -> None:
    """Take rows. A row's matrices are kept at its place, unless that is negative."""
    f = _filter_at(address)
    b, channels = f.beliefs[0], len(f.row)
    asks = np.empty((shocks.ASKS, len(s.SPREAD) * (channels + 1) + channels))
    unwanted = np.empty((2, channels, channels))
    for t in range(len(values)):
        out, place = trace[t], places[t]
        gauge.read(f, values[t])
        gauge.find_sums(f)
        odds = _predict(f, data, asks)
        kept = correlations[place] if place >= 0 else unwanted
        _record_prediction(f, f.beliefs[1 if odds > 1 else 0], out, kept)
        _judge(f, odds, out)
        out[s.GAIN] = 0.0
        if b.count:
            shocks.calm_down(f, b)
            bank.add_slopes(f, b)
            volatility.add_slopes(f, b)
            if f.gauge.sums:
                gauge.carry_sums(f, b)
            volatility.learn(f, b)
            out[s.GAIN] = bank.learn(f, b)
            if f.rows > channels + s.SETTLED:  # a sum that is not yet known would mislead it
                _tune(f, b)
            f.rows += 1
        gauge.follow(f, b)
        _suspect(f, b)
        for i in range(channels):
            b.seen[i] |= not (f.gauge.free[i] or math.isnan(f.row[i]))
        lags.advance(f, b)
        if place >= 0:
            bank.blend(f, b)
            for k in range(len(f.coefficients)):
                for i in range(channels):
                    coefficients[place, k, i] = f.coefficients[k, i]
