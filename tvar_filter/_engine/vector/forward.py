"""One step of the filter, in named phases, and the loop over a block of rows."""

import math

import numpy as np

from stabletable._native.jit import helper, jit
from stabletable._native.structs import Vector, copy_struct, pointer_to

from . import bank, lags, shocks, volatility
from . import state as s
from .algebra import deflate, invert, project
from .state import SETTINGS, STUCK, WARM_UP, Belief, Filter

_filter_at = pointer_to(Filter)
_FARTHEST = 1e30  # units; squares of squares must stay finite
_DRIFT = 1e-4  # a row: how fast the settings go back to their prior
_WILD, _WILD_ALONE = 25.0, 80.0  # a suspect's square: a channel of all, and of one alone


@helper
def _median(values: Vector[float], count: int) -> float:
    for i in range(count):
        for j in range(i):
            if values[i] < values[j]:
                values[i], values[j] = values[j], values[i]
    return values[(count - 1) // 2] / 2 + values[count // 2] / 2


@helper
def _read(f: Filter, values: np.ndarray) -> None:
    """The row in the channels' own units; NaN where one is missing, dead or warming up."""
    gauge = f.gauge
    for i in range(len(f.row)):
        value, f.row[i] = values[i], math.nan
        gauge.stuck[i] = gauge.last[i] if gauge.repeats[i] >= STUCK else math.nan
        if math.isnan(value):
            continue
        gauge.repeats[i] = gauge.repeats[i] + 1 if value == gauge.last[i] else 0
        gauge.last[i] = value
        if gauge.unit[i] and gauge.repeats[i] < STUCK:
            f.row[i] = max(-_FARTHEST, min((value - gauge.centre[i]) / gauge.unit[i], _FARTHEST))
        elif not gauge.repeats[i]:
            gauge.first[i, gauge.gathered[i]] = value
            gauge.gathered[i] += 1


@helper
def _gauge(f: Filter, b: Belief) -> None:
    """Follow each channel's power, and give it a centre and a unit once its warm-up is over."""
    gauge = f.gauge
    for i in range(len(f.row)):
        count, power = gauge.gathered[i], gauge.power[i]
        if b.seen[i]:
            square = min(f.row[i] ** 2, 100 * power) + 1e-6 * b.noise[i, i]
            gauge.power[i] += 0.02 * (square - power)
        elif count == WARM_UP and not gauge.unit[i]:
            for k in range(count):
                f.room[k] = gauge.first[i, k]
            gauge.centre[i] = _median(f.room, count)
            for k in range(count - 1):
                f.room[k] = abs(gauge.first[i, k + 1] - gauge.first[i, k])
            gauge.unit[i] = _median(f.room, count - 1) / math.sqrt(b.noise[i, i])
            gauge.power[i] = 10 * b.noise[i, i]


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
    gauge, channels = f.gauge, len(f.row)
    out[s.ALPHA], out[s.SPACING], out[s.LONE_SHARE], lone_size = shocks.law(f)
    out[s.LONE_SCALE], out[s.VOLUME] = math.sqrt(lone_size), math.sqrt(b.level)
    for i in range(channels):
        unit = gauge.unit[i] or math.nan
        out[s.NUMBERS + s.PREDICTED * channels + i] = gauge.centre[i] + unit * b.mean[i]
        if not math.isnan(gauge.stuck[i]):
            out[s.NUMBERS + s.PREDICTED * channels + i], unit = gauge.stuck[i], 0.0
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
        f.verdicts[f.suspicion, 0] = 0.99 * f.verdicts[f.suspicion, 0] + 1.001 - chance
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
    invert(false.joint, false.seen, false.precision, f.room)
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
        _read(f, values[t])
        odds = _predict(f, data, asks)
        kept = correlations[place] if place >= 0 else unwanted
        _record_prediction(f, f.beliefs[1 if odds > 1 else 0], out, kept)
        _judge(f, odds, out)
        out[s.GAIN] = 0.0
        if b.count:
            shocks.calm_down(f, b)
            bank.add_slopes(f, b)
            volatility.add_slopes(f, b)
            volatility.learn(f, b)
            out[s.GAIN] = bank.learn(f, b)
            _tune(f, b)
            f.rows += 1
        _gauge(f, b)
        _suspect(f, b)
        lags.advance(f, b)
        if place >= 0:
            bank.blend(f, b)
            for k in range(len(f.coefficients)):
                for i in range(channels):
                    coefficients[place, k, i] = f.coefficients[k, i]
