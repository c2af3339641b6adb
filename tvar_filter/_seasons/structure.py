"""Forecasts of a series with too few rows to learn from its own forecasts' errors.

A structural model (Harvey 1989) stands in for that experience:

    value = level + seasons' harmonics + regressors' effects + a passing swing + noise

The level follows two damped slopes, one short-lived and one lasting, and the harmonics drift. The
rows say little about how much each part moves. So a bank of Kalman filters tries many proportions,
on the values and on their logarithms, where a season grows with the level. Their forecasts are
averaged by likelihood, and their disagreement widens the bands.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special, stats

from stabletable._native.jit import helper, jit
from tvar_filter._base.arrays import Array
from tvar_filter._base.compiling import announced

LEVEL, BRIEF_SLOPE, LASTING_SLOPE, SWING, FIRST_HARMONIC = range(5)  # places in the state
DAMPING = (1.0, 0.75, 0.995)  # of the first three, in one row
MEMBERS = 128
# The members' deviations are spread evenly between these powers of ten, in typical surprises.
POWERS = {
    "level's step": (-2.0, 1.0),
    "brief slope": (-2.5, 0.0),
    "lasting slope": (-1.5, 0.0),  # or in the series' own slope, if that is more
    "swing": (-1.0, 1.0),
    "swing's life": (0.0, 1.0),  # in rows
    "harmonics' drift": (-1.5, 0.2),  # in a period
    "harmonics": (-1.4, 0.8),  # in typical distances from a period's mean
    "smoothness": (0.0, 0.5),  # of a harmonic, over the one of twice its number
}
VAGUE = 30.0  # the first level's deviation, in the season's size
LEAST_TO_LOG = 0.1  # of the median: the values are lifted to it, or those near zero would rule
MOST_GROWTH = 10.0  # of the median's logarithm, beyond the highest value's
TEMPER = 0.7  # the power of the likelihood, since no member is the truth
DEGREES = 12.0  # of freedom of the errors' Student t law, if their scale were known
CLIP = 3.0  # deviations: no error moves the state further
WILD = 8.0  # deviations: no error counts for more against a member
SCALE_PRIOR, SCALE_MEMORY = 3.0, 60.0  # rows


class _Member(NamedTuple):
    """One Kalman filter: its proportions, and the state that it has reached."""

    noise: float
    damping: Array
    drift: Array
    mean: Array
    cov: Array


@helper
def _move(mean: Array, cov: Array, damping: Array, drift: Array) -> None:
    for slope in (BRIEF_SLOPE, LASTING_SLOPE):
        mean[LEVEL] += mean[slope]
        for j in range(len(mean)):
            cov[LEVEL, j] += cov[slope, j]
        for j in range(len(mean)):
            cov[j, LEVEL] += cov[j, slope]
    for i in range(FIRST_HARMONIC):
        mean[i] *= damping[i]
        for j in range(len(mean)):
            cov[i, j] *= damping[i]
            cov[j, i] *= damping[i]
    for i in range(len(mean)):
        cov[i, i] += drift[i]


@jit
def _filter(values: Array, design: Array, member: _Member, out: Array) -> tuple[float, float]:
    """Take one member's state through the rows, and write each prediction's mean and variance.

    Returns the log likelihood of all values but the first, and the factor of every variance.
    """
    noise, damping, drift, mean, cov = member
    gain, likelihood, factor, rows = np.empty(len(mean)), 0.0, 1.0, SCALE_PRIOR
    for t in range(len(values)):
        predicted, variance = 0.0, noise
        gain[:] = 0.0
        for i in range(len(mean)):
            for j in range(len(mean)):
                gain[j] += cov[i, j] * design[t, i]
        for i in range(len(mean)):
            predicted += mean[i] * design[t, i]
            variance += gain[i] * design[t, i]
        out[0, t], out[1, t] = predicted, variance
        if not math.isnan(values[t]):
            error, degrees = values[t] - predicted, 1 / (1 / DEGREES + 1 / rows)
            square = error**2 / (variance * factor)
            if rows > SCALE_PRIOR:
                likelihood -= math.log(variance * factor) / 2
                likelihood -= (degrees + 1) / 2 * math.log1p(min(square, WILD**2) / degrees)
            rows = min(rows + 1, SCALE_MEMORY)
            factor += factor * (min(square, CLIP**2) - 1) / rows
            weight = min(CLIP / math.sqrt(square), 1.0) / variance
            for i in range(len(mean)):
                mean[i] += weight * gain[i] * error
                for j in range(len(mean)):
                    cov[i, j] -= weight * gain[i] * gain[j]
        _move(mean, cov, damping, drift)
    return likelihood, factor


def _typical(differences: Array) -> float:
    """The mean distance from the median, with the farthest tenth cut short."""
    distances = abs(differences - np.median(differences))
    return float(np.minimum(distances, np.quantile(distances, 0.9)).mean() or distances.mean())


def _harmonics(rows: int, seasons: Sequence[int]) -> tuple[Array, Array, Array]:
    """A column for each wave, its number in its season, and that season's length."""
    waves, numbers, lengths, taken = [], [], [], set()
    for season in seasons:
        for k in range(1, season // 2 + 1):
            if k / season not in taken:
                taken.add(k / season)
                for wave in (np.cos, np.sin)[: 1 + (2 * k < season)]:
                    waves.append(wave(2 * np.pi * k / season * np.arange(rows)))
                    numbers.append(k)
                    lengths.append(season)
    return np.reshape(waves, (-1, rows)).T, np.array(numbers), np.array(lengths)


class _Sizes(NamedTuple):
    """Of a series' parts, roughly. They set the scales of the priors."""

    surprise: float
    slope: float
    season: float
    whole: float


def _sizes(present: Array, period: int) -> _Sizes:
    steps, whole = np.diff(present), _typical(present)
    surprise, slope = _typical(steps), 0.0
    if len(steps) > period + 5:
        surprise = min(surprise, _typical(steps[period:] - steps[:-period]) / math.sqrt(2))
        slope = abs(np.median(present[period:] - present[:-period])) / period
    surprise = max(surprise, 1e-3 * whole, 1e-12 * abs(present[0]), 1e-300)
    season = _typical(present - ndimage.uniform_filter1d(present, period, mode="nearest"))
    return _Sizes(*np.maximum([surprise, slope, season, whole], surprise))


class _Bank:
    """The members' forecasts of one form of the series. `exog` goes on into the future."""

    def __init__(self, values: Array, exog: Array, seasons: Sequence[int]) -> None:
        present, rows, period = values[~np.isnan(values)], len(values), max(seasons, default=1)
        origin, sizes = np.median(present[: period + 2]), _sizes(present, period)
        unit = sizes.surprise
        waves, numbers, lengths = _harmonics(len(exog), seasons)
        exog = np.nan_to_num(exog - np.nanmean(exog[:rows], axis=0))
        exog /= [_typical(x[:rows]) or abs(x).max() or 1.0 for x in exog.T]
        design = np.c_[np.tile([1.0, 0, 0, 1], (len(exog), 1)), waves, exog].copy()
        members = _members(numbers, lengths, exog.shape[1], _Sizes(*np.divide(sizes, unit)))
        self.future = design[rows:]

        standard = np.clip(values / unit - origin / unit, -1e100, 1e100)
        past, unseen = np.empty((2, rows)), np.full(len(self.future), np.nan)
        with announced():
            fits = np.array([_filter(standard, design[:rows], member, past) for member in members])
        ahead = np.empty((MEMBERS, 2, len(unseen)))
        for member, out in zip(members, ahead, strict=True):
            twin = member._replace(mean=member.mean.copy(), cov=member.cov.copy())
            _filter(unseen, self.future, twin, out)

        fitness = TEMPER * (fits[:, 0] - (len(present) - 1) * math.log(unit))
        self.evidence, weights = special.logsumexp(fitness), special.softmax(fitness)
        centre = weights @ ahead[:, 0]
        variances = fits[:, 1:] * ahead[:, 1] + (ahead[:, 0] - centre) ** 2
        self.centre, self.width = origin + unit * centre, unit * np.sqrt(weights @ variances)
        self._best = members[weights.argmax()], ahead[weights.argmax(), 1]

    def scores(self, count: int, rng: np.random.Generator) -> Array:
        """The errors of the likeliest member, over their deviations."""
        (noise, damping, drift, _, cov), variances = self._best
        state = rng.multivariate_normal(0 * drift, cov, count, "ignore", method="eigh").T
        errors = math.sqrt(noise) * rng.standard_normal((len(self.future), count))
        for error, row in zip(errors, self.future, strict=True):
            error += row @ state
            state[LEVEL] += state[BRIEF_SLOPE] + state[LASTING_SLOPE]
            state[:FIRST_HARMONIC] *= damping[:, None]
            state += np.sqrt(drift)[:, None] * rng.standard_normal(state.shape)
        return np.asarray(errors / np.sqrt(variances)[:, None])


def _members(numbers: Array, lengths: Array, regressors: int, sizes: _Sizes) -> list[_Member]:
    """From Sobol's points. The first two arguments are of the harmonics."""
    low, high = np.transpose(list(POWERS.values()))
    points = stats.qmc.Sobol(len(POWERS), scramble=False).random(MEMBERS) + 0.5 / MEMBERS
    variances = 100 ** (low + points * (high - low))
    step, brief, lasting, swing, life, drift, size, smoothness = variances.T[:, :, None]
    shares = numbers ** -np.log2(smoothness)
    shares *= 2 / shares.sum(axis=1, keepdims=True).clip(1)
    noise, each = 1 / (1 + step + swing), np.ones_like(step)
    damping = np.c_[each * DAMPING, np.exp(-(life**-0.5))]
    swing = swing * noise / (1 - damping[:, SWING:] ** 2)
    first = np.c_[each * (VAGUE * sizes.season) ** 2, brief, lasting * sizes.slope**2, swing]
    steady = first * (1 - damping**2)  # so that their variances stay as they begin
    effects = np.full((MEMBERS, regressors), sizes.whole**2)
    priors = np.c_[first, size * shares * sizes.season**2, effects]
    drifts = np.c_[step * noise, steady[:, 1:], drift * shares / lengths, 0 * effects]
    rows = zip(noise.ravel().tolist(), damping.copy(), drifts.copy(), priors, strict=True)
    return [_Member._make([*fixed, np.zeros(len(prior)), np.diag(prior)]) for *fixed, prior in rows]


class Structure:
    """The predictive laws of the next values. `exog` has a row for each value, then for those."""

    def __init__(self, values: Array, exog: Array, seasons: Sequence[int]) -> None:
        present = values[~np.isnan(values)]
        self._degrees = 1 / (1 / DEGREES + 1 / len(present))
        self._banks = [_Bank(values, exog, seasons)]
        evidence = [self._banks[0].evidence]
        self._shift = max(LEAST_TO_LOG * float(np.median(present)) - present.min(), 0.0)
        if present.min() >= 0 and np.median(present) > 0:
            self._banks.append(_Bank(np.log(values + self._shift), exog, seasons))
            stretch = np.log(present[1:] + self._shift).sum()
            evidence.append(self._banks[1].evidence - TEMPER * stretch)
        self.evidence, self._weights = special.logsumexp(evidence), special.softmax(evidence)
        self._record = float(present.max() + self._shift)

    def quantiles(self, probabilities: Array) -> Array:
        """As (steps, probabilities)."""
        errors = special.stdtrit(self._degrees, probabilities) * math.sqrt(1 - 2 / DEGREES)
        plain, *others = self._banks
        tables = [plain.centre[:, None] + np.outer(plain.width, errors)]
        for bank in others:
            # Above both the median and the record, a doubt of factors would soon be absurd.
            record = math.log(self._record)
            centre = np.minimum(bank.centre, record + MOST_GROWTH)[:, None]
            logs, top = centre + np.outer(bank.width, errors), np.maximum(centre, record)
            tables.append(np.exp(np.minimum(logs, top)) * (1 + (logs - top).clip(0)) - self._shift)
        return np.asarray(np.average(tables, axis=0, weights=self._weights))

    def scores(self, count: int, rng: np.random.Generator) -> Array:
        """Standard normal paths, as (steps, count), that hang together as the errors do."""
        return self._banks[self._weights.argmax()].scores(count, rng)


def shows_seasons(values: Array, seasons: Sequence[int]) -> bool:
    """Whether the values are likelier with these seasons than without."""
    exog = np.zeros((len(values) + 1, 0))
    return bool(Structure(values, exog, seasons).evidence > Structure(values, exog, ()).evidence)
