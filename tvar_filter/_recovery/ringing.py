"""The tail that a real snap or scratch leaves behind it, too faint to be found by itself."""

import numpy as np

from .autoregression import Problem, believe, refit
from .impulses import SUSPECT, Findings, misfits

SHARE, FADING = 0.02, 15.0  # a tail's variance over its burst's energy, and its samples to 1/e
_RISING = 2.0  # the same, before the burst
_SHORTEST = 3  # samples of a burst
_LOUD, _AROUND = 10.0, 200  # a burst's power over the signal's, within so many samples
_GUARD, _BEFORE, _AFTER = 4, 64, 24  # samples, where the innovations are compared
_RISE = 7.0  # in their power, if bursts ring
_ROUNDS = 3


def with_tails(problem: Problem, found: Findings) -> Findings:
    """The findings with noise after each loud burst, if those that ring hold most of the damage."""
    signal, damaged = found.belief.mean, found.probability > 0.5
    power, errors = (problem.guess - signal) ** 2, found.fit.innovations(problem.terms(signal)) ** 2
    bursts, ringing = np.zeros(len(signal)), 0.0
    for start, stop in np.flatnonzero(np.diff(damaged, prepend=False, append=False)).reshape(-1, 2):
        if stop - start < _SHORTEST or not _AROUND <= start <= stop <= len(signal) - _AROUND:
            continue
        if power[start:stop].mean() > _LOUD * signal[start - _AROUND : stop + _AROUND].var():
            bursts[start:stop] = power[start:stop]
            before, after = errors[: start - _GUARD][-_BEFORE:], errors[stop + _GUARD :][:_AFTER]
            ringing += power[start:stop].sum() * (after.mean() > _RISE * before.mean())
    if not ringing > power[damaged].sum() / 2:
        return found
    lags = np.arange(-_AROUND, _AROUND + 1)
    shape = np.exp(np.where(lags < 0, lags / _RISING, -lags / FADING))
    tails = SHARE * np.convolve(bursts, shape, "same")
    found = found._replace(tails=np.where(tails > misfits(problem, found)[1] ** 2, tails, 0.0))
    for _ in range(_ROUNDS):
        belief = believe(problem, found.fit, found.noise(problem, SUSPECT))
        found = found._replace(fit=refit(problem, belief, found.fit), belief=belief)
    return found
