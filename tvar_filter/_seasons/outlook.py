"""Forecasts of a seasonal series, fitted to how such forecasts fared on its own last rows.

Parameters that predict one step well say little about next week. So on each rung of a ladder of
horizons one regression gives the centre, a second the width, and their errors the shape.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, signal, special, stats

from tvar_filter._base.arrays import Array, Rows
from tvar_filter._data.robust import robust_regression
from tvar_filter._seasons.cycle import LEVEL_CLIP, Past, replayed
from tvar_filter._seasons.terms import Terms

RUNG_RATIO = 1.5
FEWEST_ERRORS = 30  # on a rung
ORIGINS = 4000  # that a rung learns from, over its horizon, since neighbours' errors overlap
FEWEST_ORIGINS = 500  # the floor of that number
SHORTEST_DAY = 24  # memories count in shortest seasons, or in this many rows if that is more
MEMORY = 30  # such days
EARLY_WEIGHT = 0.2  # of a row that the longest season had no profile for
CENTRE_PRIOR, WIDTH_PRIOR = 8.0, 8.0  # in rows, at the first step
PHASE_PRIOR = 4.0  # rows, for a phase's errors being as large as any other's
CALM = 0.3  # of the usual size, which is added to a recent size before its logarithm is taken
WILD = 30.0  # times the usual size: no sign of unrest counts for more
OPTIMISM = 3.0  # errors were fitted, so they are widened by this times their overlap's share
UNFORESEEN = 0.08  # and by this, a season ahead and beyond, for what the kept rows never did
SYMMETRY = 0.3  # the weight of the mirrored errors, a season ahead and beyond
TAIL_FROM, TAIL_POWER = 0.025, 0.2  # beyond this probability, quantiles grow at least as this power
SCORES = np.linspace(-5.5, 5.5, 221)  # of the normal law, where paths look their quantiles up


class _Rung(NamedTuple):
    """What was learned at one horizon."""

    horizon: int
    centre: Array  # the coefficients of the corrections, then of the regressors
    width: Array  # those of the log width
    by_phase: Array  # the log of the errors' relative size, over the shortest season
    size: float  # the errors' mean
    probabilities: Array
    errors: Array  # their quantiles, in widths

    def shape(self, probabilities: Array, shortest: int) -> Array:
        """Quantiles of the error. Far ahead few errors are independent: their bias is chance."""
        far = min((self.horizon - 1) / shortest, 1)
        median = np.interp(0.5, self.probabilities, self.errors)

        def offset(p: Array) -> Array:
            return np.interp(p, self.probabilities, self.errors) - median

        def mixed(p: Array) -> Array:
            return offset(p) - SYMMETRY * far * (offset(p) + offset(1 - p))

        rarity = np.maximum(TAIL_FROM / np.minimum(probabilities, 1 - probabilities), 1)
        tail = mixed(probabilities.clip(TAIL_FROM, 1 - TAIL_FROM)) * rarity**TAIL_POWER
        seen = mixed(probabilities)
        spread = np.where(abs(tail) > abs(seen), tail, seen)
        return (1 + UNFORESEEN * far) * spread + (1 - far) * median


def _standardized(past: Past) -> tuple[Past, float, float]:
    """The rows about their median and in their spread, and those two."""
    present = past.values[~np.isnan(past.values)]
    low, middle, high = np.quantile(present, [0.1, 0.5, 0.9])
    unit = high - low or np.ptp(present) or abs(middle) or 1.0
    values, levels = (past.values - middle) / unit, (past.levels - middle) / unit
    return Past(past.seasons, values, levels, past.heights / unit, past.steps / unit), middle, unit


def _log_recent(rows: Array, memory: float) -> Array:
    """The log of the rows' recent size, relative to their usual size."""
    sizes = pd.Series(abs(rows)).clip(upper=WILD * np.nanquantile(abs(rows), 0.9))
    recent = sizes.ewm(alpha=1 / max(memory, 1)).mean().bfill().to_numpy()
    return np.log(np.minimum(recent / max(np.median(recent), TINY), WILD) + CALM)


def _totals_by_phase(phases: Rows, sizes: Array, period: int) -> Array:
    """With half of each neighbouring phase's, and the prior's."""
    by_phase = np.bincount(phases, sizes, period)
    return PHASE_PRIOR + by_phase + (np.roll(by_phase, 1) + np.roll(by_phase, -1)) / 2


def has_enough(past: Past) -> bool:
    """Whether the rows hold enough errors to fit an `Outlook`."""
    present = ~np.isnan(past.values[past.seasons[0] :])
    return int((present[1:] & present[:-1]).sum()) >= FEWEST_ERRORS + past.seasons[0]


class Outlook:
    """The predictive laws of the next values, one for each row of `future`, the regressors."""

    def __init__(self, past: Past, exog: Sequence[Past], future: Array) -> None:
        present = np.flatnonzero(~np.isnan(past.values))
        self._past, self._middle, self._unit = _standardized(past)
        self._terms, self._exog = Terms(self._past), []
        # A regressor may explain an excursion, and then tells when it ends.
        self._excursion = None if exog else find_excursion(self._past, self._terms.usual)
        if self._excursion:
            self._past = self._excursion.removed(self._past)
            self._terms = Terms(self._past)
        for regressor, coming in zip(exog, future.T, strict=True):
            rows, middle, unit = _standardized(regressor)
            self._exog.append((Terms(rows), np.r_[rows.values, (coming - middle) / unit]))
        self._shortest, self._day = past.seasons[0], max(past.seasons[0], SHORTEST_DAY)
        # After a gap the forecast starts from the last present value, and so from further back.
        self._origins, self._origin = present[present >= self._shortest], int(present[-1])
        self._horizons = np.arange(len(future)) + len(past.values) - self._origin

        self._rungs: list[_Rung] = []
        horizon = 1
        while not self._rungs or self._rungs[-1].horizon < self._horizons[-1]:
            origins = self._origins[self._origins + horizon <= self._origin]
            origins = origins[~np.isnan(past.values[origins + horizon])]
            if len(origins) >= max(FEWEST_ERRORS, horizon // 2):
                self._rungs.append(self._fit(origins, horizon))
            elif horizon > self._origin:
                break
            horizon = max(horizon + 1, round(horizon * RUNG_RATIO))

    def quantiles(self, probabilities: Array) -> Array:
        """As (steps, probabilities)."""
        if self._excursion:
            levels = special.ndtr(SCORES)
            table = self._excursion.added(self._standard(levels), levels, self._day, probabilities)
        else:
            table = self._standard(probabilities)
        return self._middle + self._unit * table

    def scores(self, count: int, rng: np.random.Generator) -> Array:
        """Standard normal paths, as (steps, count), that hang together as the errors do."""
        irregular, steps = self._past.levels + self._terms.deviation, int(self._horizons[-1])
        scores = gaussian_errors(irregular, self._shortest + 2, steps, count, rng)
        return scores[-len(self._horizons) :]

    def _standard(self, probabilities: Array) -> Array:
        """The quantiles in the rows' own spread. Horizons between two rungs get some of each."""
        ladder = np.log([rung.horizon for rung in self._rungs])
        table = np.zeros((len(self._horizons), len(probabilities)))
        for rung, alone in zip(self._rungs, np.eye(len(ladder)), strict=True):
            shares = np.interp(np.log(self._horizons), ladder, alone)
            steps = np.flatnonzero(shares)
            origins, horizons = np.full(len(steps), self._origin), self._horizons[steps]
            terms = self._all_terms(origins, horizons, rung.centre)
            centres = self._terms.guess(origins, horizons) + terms @ rung.centre
            by_phase = rung.by_phase[(origins + horizons) % self._shortest]
            widths = np.exp(self._signs(origins, centres, by_phase) @ rung.width)
            shape = rung.shape(probabilities, self._shortest)
            errors = np.outer(widths * self._growth(horizons), shape)
            table[steps] += shares[steps, None] * (centres[:, None] + errors)
        return table

    def _fit(self, origins: Rows, horizon: int) -> _Rung:
        overlap = min(horizon, 2 * self._day) / len(origins)
        stride = 1 if horizon == 1 else 1 + len(origins) // max(ORIGINS // horizon, FEWEST_ORIGINS)
        while math.gcd(stride, self._shortest) > 1:  # so that every phase is met
            stride += 1
        origins = origins[::-stride]
        targets, shared = origins + horizon, min(horizon, self._day)
        weights = stride * np.exp((targets - self._origin) / (MEMORY * self._day))
        weights[targets <= self._past.seasons[-1]] *= EARLY_WEIGHT

        centre, errors = self._fit_centre(origins, horizon, weights, CENTRE_PRIOR * shared)
        if horizon == 1:
            latest = np.full(len(self._past.values), np.nan)
            latest[targets] = errors
            recent = (latest, 4), (latest, 2 * self._day), (self._terms.deviation, self._day / 4)
            self._unrest = np.column_stack([_log_recent(*pair) for pair in recent])

        sizes = np.minimum(abs(errors), np.quantile(abs(errors), 0.98)) + TINY
        size, phases = float(sizes.mean()), targets % self._shortest
        totals = _totals_by_phase(phases, sizes / size, self._shortest)
        counts = _totals_by_phase(phases, np.ones(len(sizes)), self._shortest)
        of_others = np.log((totals[phases] - sizes / size) / (counts[phases] - 1))
        signs = self._signs(origins, self._past.values[targets] - errors, of_others)
        width = log_linear(signs, sizes / size, weights, WIDTH_PRIOR * shared**0.5)

        errors *= (1 + OPTIMISM * overlap) / np.exp(signs @ width)
        order = errors.argsort()
        probabilities = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
        by_phase = np.log(totals / counts)
        return _Rung(horizon, centre, width, by_phase, size, probabilities, errors[order])

    def _fit_centre(
        self, origins: Rows, horizon: int, weights: Array, prior_rows: float
    ) -> tuple[Array, Array]:
        misses = self._past.values[origins + horizon] - self._terms.guess(origins, horizon)
        centre = None
        for _ in range(ROUNDS if self._exog else 1):
            terms = self._all_terms(origins, horizon, centre)
            priors = np.full(terms.shape[1], prior_rows)
            priors[len(priors) - 3 * len(self._exog) :] = 1.0
            centre, _ = robust_regression(terms, misses, misses, priors, TINY, weights, ROUNDS)
        assert centre is not None
        return centre, misses - terms @ centre

    def _all_terms(self, origins: Rows, horizons: Rows | int, centre: Array | None) -> Array:
        """The corrections, then what the same forecast would miss of each regressor."""
        columns = [self._terms.corrections(origins, horizons)]
        for terms, values in self._exog:
            missed = values[origins + horizons] - terms.guess(origins, horizons)
            if centre is not None:
                missed -= terms.corrections(origins, horizons) @ centre[: columns[0].shape[1]]
            before = values[origins + horizons - 1] - terms.guess(origins, horizons - 1)
            columns += [missed, np.where(horizons > 1, before, 0.0), terms.deviation[origins]]
        return np.nan_to_num(np.column_stack(columns))

    def _signs(self, origins: Rows, centres: Array, by_phase: Array) -> Array:
        """What foretells an error's size: its phase, the forecast's height, and recent unrest."""
        height = np.tanh(centres)
        return np.c_[np.ones(len(centres)), by_phase, height, height**2, self._unrest[origins]]

    def _growth(self, horizons: Rows) -> Array:
        """Beyond the ladder errors grow as on its upper half, and at most as a random walk's."""
        lower, top = self._rungs[(len(self._rungs) - 1) // 2], self._rungs[-1]
        power = 0.5
        if lower is not top:
            power = math.log(top.size / lower.size) / math.log(top.horizon / lower.horizon)
        return np.maximum(horizons / top.horizon, 1) ** np.clip(power, 0, 0.5)


# A series that has left its usual range and not come back: a long spike, or a new level.
#
# Its past holds no lesson on which it is. So it is forecast as if it had stayed, and the excursion
# is added with the probability that it still lasts.

BEYOND = 3.0  # times the 90% quantile of the earlier deviations
BRIEF = 4  # rows; a run of so few must lie twice as far, since the regressions know its like
LONGEST = 3  # periods of the longest season; by then the profiles and the level have followed


class Excursion(NamedTuple):
    rows: int
    size: float

    def removed(self, past: Past) -> Past:
        """The rows as they would have been without it."""
        values = past.values.copy()
        values[-self.rows :] -= self.size
        return replayed(values, past.seasons)

    def added(self, table: Array, levels: Array, day: int, wanted: Array) -> Array:
        """The `wanted` quantiles of each step, from those at `levels` without the excursion.

        At first it is as likely as not to last as long again. After half a day that grows fast.
        """
        half_life = (self.rows - 1) * (1 + (2 * self.rows / day) ** 2)
        shares = np.diff(np.r_[0, (levels[1:] + levels[:-1]) / 2, 1])
        mixed = np.empty((len(table), len(wanted)))
        for step, quantiles in enumerate(table):
            lasts = half_life / (half_life + step + 1)
            values = np.r_[quantiles, quantiles + self.size]
            order = values.argsort()
            weights = np.outer([1 - lasts, lasts], shares).ravel()[order]
            mixed[step] = np.interp(wanted, weights.cumsum() - weights / 2, values[order])
        return mixed


def find_excursion(past: Past, usual: Array) -> Excursion | None:
    """The longest run of last rows, two or more, all far to one side of the level before them.

    `usual` has the height that the profiles expected at each row.
    """
    flat, most = past.values - usual, min(LONGEST * past.seasons[-1], len(usual) // 2)
    earlier = abs(flat - past.levels)[:-most]
    if np.isnan(earlier).all():
        return None
    latest, before = flat[::-1][:most], past.levels[::-1][1 : most + 1]
    nearest = np.fmax(np.fmin.accumulate(latest) - before, before - np.fmax.accumulate(latest))
    is_present = ~np.isnan(latest)
    count = is_present.cumsum()
    reach = BEYOND * (1 + BRIEF / count.clip(1)) * np.nanquantile(earlier, 0.9)
    is_run = (nearest > reach) & is_present & (count > 1)
    if not is_run.any():
        return None
    rows = int(np.flatnonzero(is_run)[-1]) + 1
    return Excursion(rows, float(np.nanmedian(latest[:rows]) - before[rows - 1]))


# The small regressions of the errors' width, and of how they hang together.

ROUNDS = 3
TINY = 1e-9  # of the series' spread: errors count as no smaller than this
MOST_LAGS = 200


def log_linear(terms: Array, sizes: Array, weights: Array, prior_rows: float) -> Array:
    """A gamma regression of sizes with a mean of 1. The first term, the constant, is not shrunk."""
    prior = np.diag(np.r_[0, np.full(terms.shape[1] - 1, prior_rows)])
    inverse, coefficients = np.linalg.inv((terms.T * weights) @ terms + prior), np.zeros(len(prior))
    for _ in range(ROUNDS + 1):
        excess = np.minimum(sizes * np.exp(-terms @ coefficients) - 1, LEVEL_CLIP)
        coefficients += inverse @ (terms.T @ (weights * excess) - prior @ coefficients)
    return coefficients


def gaussian_errors(
    series: Array, lags: int, steps: int, count: int, rng: np.random.Generator
) -> Array:
    """Standard normal paths that hang together as the errors of forecasts of the series do.

    They come from Yule and Walker's autoregression on its ranks, which is always stationary.
    """
    scores = stats.norm.ppf(stats.rankdata(series) / (len(series) + 1))
    lags = min(lags, MOST_LAGS, len(series) // 10)
    covariances = signal.correlate(scores, scores)[len(scores) - 1 :][: lags + 1]
    covariances[0] += TINY
    recursion = np.r_[1, -linalg.solve_toeplitz(covariances[:-1], covariances[1:])]
    response = signal.lfilter([1], recursion, np.eye(1, steps)[0])
    paths = signal.lfilter([1], recursion, rng.standard_normal((count, steps)))
    return (paths / np.sqrt(np.cumsum(response**2))).T
