"""The coefficients: a bank of recursive regressions, from still to restless, and their blend.

Each regresses a row on the rows before it. The blend trusts a member less for its recent losses,
on all channels together and on each alone, and for its doubt of this row. How much each of those
counts is learned with the other settings.
"""

import math

from stabletable._native.jit import helper

from .algebra import deflate, project
from .state import FAVOUR, FORGETTING, HEED, LOSS_RATES, MEMBERS, WALK, Belief, Filter

_RATES = len(LOSS_RATES)
_DEGREES, _WORST = 6.0, 3.0  # a loss is Student's, and one row's is cut off
_FOLLOW = 0.3  # a regression's noise is the slowest level, plus this share of the row's own
_SURPLUS = 0.01  # no row, however large, leaves less than this share of the doubt along itself
_INTERCEPT_WALK, _MOST_DOUBT, _QUIETEST = 30.0, 1000.0, 1e-6


@helper
def predict(f: Filter, b: Belief) -> float:
    """Each member's prediction, and the blend's. Returns the variance that the coefficients add."""
    channels, doubt = len(f.row), 0.0
    for m in range(MEMBERS):
        member = f.members[m]
        b.doubts[m] = project(member.cov, b.lags, f.room)
        b.risks[m] = math.log1p(b.doubts[m] / b.bare_level)
        for i in range(channels):
            b.means[m, i] = 0.0
        for k in range(len(b.lags)):
            b.gains[m, k], lag = f.room[k], b.lags[k]
            for i in range(channels):
                b.means[m, i] += lag * member.coefficients[k, i]
    for r in range(len(f.heed)):
        f.heed[r] = math.exp(f.settings[HEED + r])
    for i in range(channels):
        best, total, b.mean[i] = -math.inf, 0.0, 0.0
        for m in range(MEMBERS):
            losses, odds = f.members[m].losses, f.settings[FAVOUR + m]
            for r in range(_RATES):
                odds -= f.heed[r] * losses[channels, r] + f.heed[_RATES + r] * losses[i, r]
            b.trust[m, i] = odds - f.heed[2 * _RATES] * b.risks[m]
            best = max(best, b.trust[m, i])
        for m in range(MEMBERS):
            b.trust[m, i] = math.exp(b.trust[m, i] - best)
            total += b.trust[m, i]
        for m in range(MEMBERS):
            b.trust[m, i] /= total
            b.mean[i] += b.trust[m, i] * b.means[m, i]
            doubt += b.trust[m, i] * b.doubts[m] / channels
    return doubt


@helper
def blend(f: Filter, b: Belief) -> None:
    """The members' coefficients, weighted by trust."""
    for k in range(len(f.coefficients)):
        for i in range(len(f.row)):
            f.coefficients[k, i] = 0.0
        for m in range(MEMBERS):
            coefficients = f.members[m].coefficients
            for i in range(len(f.row)):
                f.coefficients[k, i] += b.trust[m, i] * coefficients[k, i]


@helper
def add_slopes(f: Filter, b: Belief) -> None:
    """The score's derivatives in the settings of the blend."""
    channels = len(f.row)
    project(b.precision, f.calm, f.room)
    for m in range(MEMBERS):
        losses = f.members[m].losses
        for i in range(channels):
            slope = f.weight * f.room[i] * b.trust[m, i] * (b.means[m, i] - b.mean[i])
            b.slopes[FAVOUR + m] += slope
            b.slopes[HEED + 2 * _RATES] -= slope * f.heed[2 * _RATES] * b.risks[m]
            for r in range(_RATES):
                b.slopes[HEED + r] -= slope * f.heed[r] * losses[channels, r]
                b.slopes[HEED + _RATES + r] -= slope * f.heed[_RATES + r] * losses[i, r]


@helper
def learn(f: Filter, b: Belief) -> float:
    """Score each member on the calmed row, and move it towards that row.

    Returns the share of the blend's doubt that the row removed, as a mean over the coefficients.
    """
    channels, errors, gain = len(f.row), f.errors, 0.0
    blended = 2 * _DEGREES + project(b.precision, f.calm, f.room)
    level = f.noise.levels[len(f.noise.levels) - 1] + _FOLLOW * b.bare_level
    for m in range(MEMBERS):
        member = f.members[m]
        for i in range(channels):
            errors[i] = f.calm[i] + (b.mean[i] - b.means[m, i])
        worse = (2 * _DEGREES + project(b.precision, errors, f.room)) / blended
        for i in range(channels + 1):
            if i == channels:
                loss = (_DEGREES + b.count) / 2 * math.log(worse) / math.sqrt(b.count)
            else:
                floor = 2 * _DEGREES * b.joint[i, i]
                loss = math.log((floor + errors[i] ** 2) / (floor + f.calm[i] ** 2))
                loss *= (_DEGREES + 1) / 2
            for r in range(_RATES):
                member.losses[i, r] *= 1 - LOSS_RATES[r]
                member.losses[i, r] += math.sqrt(LOSS_RATES[r]) * max(-_WORST, min(loss, _WORST))
        total = level * worse / (2 * f.weight) + (1 + _SURPLUS) * b.doubts[m]
        for k in range(len(b.lags)):
            f.room[k], step = b.gains[m, k], b.gains[m, k] / total
            for i in range(channels):
                member.coefficients[k, i] += step * errors[i]
        deflate(member.cov, f.room, 1 / total, 1 / (1 - min(FORGETTING[m], 0.5 / len(b.lags))))
        _wander(f, m)
        for i in range(channels):
            gain += b.trust[m, i] * b.doubts[m] / total
    return gain / (channels * len(b.lags))


@helper
def _wander(f: Filter, m: int) -> None:
    """Let the coefficients drift. Bound the doubt of those that the data never stir."""
    cov, noise, terms = f.members[m].cov, f.noise, len(f.coefficients)
    for k in range(terms):
        i, unit, walk = k % len(f.row), noise.levels[len(noise.levels) - 1], WALK[m]
        if k < terms - 1:  # the lag's noise, though not over its power nor vanishing beside it
            power = f.gauge.power[i] / noise.levels[2]
            unit = 1 / max(_QUIETEST * power, min(noise.base[i, i], power))
        cov[k, k] += walk * unit * (1.0 if k < terms - 1 else _INTERCEPT_WALK)
        most, variance = _MOST_DOUBT * unit, cov[k, k]
        if variance > most:
            for j in range(terms):
                f.room[j] = cov[k, j]
            deflate(cov, f.room, (1 - max(most / variance / 2, _SURPLUS)) / variance, 1.0)
        elif not variance > 0.0:  # by rounding
            for j in range(terms):
                cov[k, j] = cov[j, k] = unit * (j == k)
