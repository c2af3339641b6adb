"""The laws of a seasonal series' next values.

What the calendar foretells is taken out of the kept rows: a trend, and the effects of regressors
that repeat. The rest is forecast by a `Structure` if the rows are few, and otherwise by an
`Outlook`. Then those parts are put back, and their doubt widens the bands.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from tvar_filter._base.arrays import Array, Mask
from tvar_filter._data.robust import deviation_of, robust_regression, robust_spread
from tvar_filter._seasons.cycle import Past, replayed
from tvar_filter._seasons.outlook import SCORES, TINY, Outlook, has_enough
from tvar_filter._seasons.structure import Structure

FEW_ROWS = 500
MOST_PHASES = 60  # in a structure's state, whose cost grows as their square
SELDOM = 0.2  # of the rows: an outlook learns from regressors that leave their cycle more often


def _is_short(past: Past) -> bool:
    """Whether the rows are for a `Structure`: quarters or months, or too few for an `Outlook`."""
    if past.seasons in ((4,), (12,)) and len(past.values) <= FEW_ROWS:
        return True
    return sum(past.seasons) <= MOST_PHASES and not has_enough(past)


def can_forecast(past: Past) -> bool:
    return int(np.isfinite(past.values).sum()) > 2 and (_is_short(past) or has_enough(past))


class Ahead:
    """There is a step for each row of `future`, the regressors.

    `first` gives the filter's own quantiles of the first step, if it makes predictions yet.
    """

    def __init__(
        self,
        own: Past,
        theirs: Sequence[Past],
        future: Array,
        first: Callable[[Array], Array] | None,
    ) -> None:
        seasons, rows, steps = own.seasons, len(own.values), len(future)
        exog = np.r_[np.reshape([past.values for past in theirs], (-1, rows)).T, future]
        is_short = _is_short(own)
        effects = find_effects(own.values, exog, seasons, 0.0 if is_short else SELDOM)
        values, others = own.values - effects.total[:rows], np.flatnonzero(~effects.is_taken)
        self._first = None if effects.is_untried else first
        self._effects, self._doubt = effects.total[rows:, None], effects.doubt
        self._trend: Trend | None = None
        self._rest: Structure | Outlook
        if is_short:
            self._rest = Structure(values, exog[:, others], seasons)
            return
        theirs = [theirs[int(k)] for k in others]
        if trend := find_trend(values, seasons[-1], steps):
            self._trend, self._doubt = trend, np.hypot(self._doubt, trend.doubt[rows:])
            values = trend.removed(values)
            for k in others:  # or their own trends would be counted twice
                if its := find_trend(exog[:rows, k], seasons[-1], steps):
                    exog[:, k] -= its.line
            theirs = [replayed(exog[:rows, k], seasons) for k in others]
        if trend or effects.is_taken.any():
            own = replayed(values, seasons)
        self._rest = Outlook(own, theirs, exog[rows:, others])

    def quantiles(self, probabilities: Array) -> Array:
        """As (steps, probabilities)."""
        table = self._rest.quantiles(np.r_[0.5, probabilities])
        table = self._effects + (self._trend.added(table) if self._trend else table)
        median, doubts = table[:, :1], np.outer(self._doubt, special.ndtri(probabilities))
        table = median + np.sign(probabilities - 0.5) * np.hypot(table[:, 1:] - median, doubts)
        if self._first:
            table[0] = self._first(probabilities)
        return np.asarray(table)

    def paths(self, count: int, rng: np.random.Generator) -> Array:
        """As (steps, count): those quantiles, joined by a Gaussian copula."""
        scores = self._rest.scores(count, rng)
        # A doubtful slope or effect errs to one side all along a path.
        width = np.ptp(self._rest.quantiles(special.ndtr([-0.5, 0.5])), axis=1)
        angle = np.arctan2(self._doubt, width)[:, None]
        scores = np.cos(angle) * scores + np.sin(angle) * rng.standard_normal(count)
        rows = zip(scores, self.quantiles(special.ndtr(SCORES)), strict=True)
        return np.array([np.interp(row, SCORES, quantiles) for row, quantiles in rows])


# The effects of regressors that repeat with a season on nearly all rows, such as a day off.
#
# Only the rows where one leaves its cycle tell its effect from the season's. Until there are such
# rows, the effect is anything from none to the whole of what goes with the regressor.

CREDIT, DOUBT = 0.8, 0.5  # the prior's mean and deviation, in what goes with the regressor
SLIGHT = 0.01  # of a regressor's range: a smaller departure from its cycle is none


class Effects(NamedTuple):
    is_taken: Mask  # for each regressor
    total: Array  # at each kept row, and then at each step ahead
    doubt: Array  # its deviation, at each step ahead
    is_untried: bool  # whether one leaves its cycle at the first step, as it never did


def _changes(rows: Array, period: int) -> Array:
    return rows[period:] - rows[:-period]


def find_effects(values: Array, exog: Array, seasons: Sequence[int], most: float) -> Effects:
    """Of the regressors that leave their cycle on at most that share of the rows.

    `exog` has a row for each value, and then for each step ahead.
    """
    rows, periods = len(values), [m for m in seasons[::-1] if m < len(values)]
    nothing = Effects(np.zeros(exog.shape[1], bool), np.zeros(len(exog)), np.zeros(1), False)
    if not (exog.size and periods):
        return nothing
    ranges = np.nanmax(exog, axis=0) - np.nanmin(exog, axis=0)
    exog = (exog - np.nanmean(exog[:rows], axis=0)) / np.where(ranges > 0, ranges, 1.0)
    shares = {m: (abs(_changes(exog[:rows], m)) > SLIGHT).mean(axis=0) for m in periods}
    period = min(periods, key=lambda m: shares[m].sum())
    is_taken = shares[period] <= most
    exog, unit = exog[:, is_taken], robust_spread(values[~np.isnan(values)]) or 1.0
    moves, changes = _changes(exog[:rows], period), _changes(values / unit, period)
    is_pair = ~np.isnan(changes)
    if not (is_taken.any() and is_pair.any()):
        return nothing

    swings = pd.Series(values / unit)
    swings -= swings.rolling(period, center=True, min_periods=1).mean()
    terms, swings = exog[:rows][swings.notna()], swings.dropna().to_numpy()
    along = np.linalg.solve(terms.T @ terms + np.eye(exog.shape[1]) / 4, terms.T @ swings)
    mean, variance = CREDIT * along, (DOUBT * along) ** 2 + 4 * np.var(swings - terms @ along)

    moves, errors = moves[is_pair], changes[is_pair] - np.median(changes[is_pair])
    errors, precision = errors - moves @ mean, 1 / (variance + TINY)
    mean += robust_regression(moves, errors, errors, precision, TINY)[0]
    # Each departure shows twice, a period apart, and the errors of neighbouring rows go together.
    fresh = np.diff(moves, axis=0)
    information = fresh.T @ fresh / (2 * deviation_of(errors, TINY)) ** 2
    cov = np.linalg.inv(information + np.diag(precision))

    phases = np.arange(len(exog)) % period
    usual = pd.DataFrame(exog[:rows]).groupby(phases[:rows]).median().fillna(0.0).to_numpy()
    departures = exog[rows:] - usual[phases[rows:]]
    doubt = np.sqrt(np.einsum("ti,ij,tj->t", departures, cov, departures).clip(0))
    is_untried = ((abs(departures[0]) > SLIGHT) & (shares[period][is_taken] == 0)).any()
    return Effects(is_taken, unit * exog @ mean, unit * doubt, bool(is_untried))


# The steady rise or fall of a long seasonal series, and the growth of its season with it.
#
# Changes over one longest season hold no cycle. If they agree from one stretch of the series to the
# next, that is a trend. It is taken out before the series is forecast, and put back with its doubt.

STRETCHES = 8
FADING = 0.75  # the weight of a stretch, relative to the next
CHANCE = 3.0  # standard errors: a slope within so many is none, and one beyond is shrunk by them
HALF_LIFE = 2.0  # of the slope, in lengths of the kept rows
LEAST_DOUBT = 0.1  # of the slope
LEAST_GAIN = 0.1


class Trend(NamedTuple):
    """Each array has a number for each kept row, and then for each step ahead."""

    line: Array  # 0 at the last kept row
    doubt: Array  # its deviation
    level: Array  # of the series without the line
    gain: Array  # of the cycle and the noise; 1 at the last kept row

    def removed(self, values: Array) -> Array:
        line, _, level, gain = (part[: len(values)] for part in self)
        return level + (values - line - level) / gain

    def added(self, table: Array) -> Array:
        """To the quantiles of the steps ahead."""
        line, _, level, gain = (part[-len(table) :, None] for part in self)
        return line + level + (table - level) * gain


def _tamed(values: Array) -> Array:
    """With the far ones brought to the edge of the others."""
    low, high = np.nanquantile(values, [0.05, 0.95])
    return values.clip(low, high)


def _slope(values: Array, period: int) -> tuple[float, float]:
    """The rise in one row, and its deviation. Both are 0 if chance could have made it."""
    changes = (values[period:] - values[:-period]) / period
    changes = changes[~np.isnan(changes)]
    if len(changes) < max(period / 2, 2 * STRETCHES):
        return 0.0, 0.0
    unit = np.median(abs(changes)) or 1.0
    slopes = np.array([part.mean() for part in np.array_split(_tamed(changes) / unit, STRETCHES)])
    weights = FADING ** np.arange(STRETCHES)[::-1]
    slope = np.average(slopes, weights=weights)
    scatter = math.sqrt(np.average((slopes - slope) ** 2, weights=weights))
    error = scatter / math.sqrt(min(len(changes) / period, weights.sum() ** 2 / sum(weights**2)))
    if abs(slope) <= CHANCE * error:
        return 0.0, 0.0
    shrunk = slope * (1 - (CHANCE * error / slope) ** 4)
    return unit * shrunk, unit * math.hypot(scatter, LEAST_DOUBT * slope, slope - shrunk)


def _growth(swings: Array, levels: Array, period: int) -> float:
    """The power of the level that the swings about it grow as, from 0 to 1."""
    rows = period * max(len(swings) // period // STRETCHES, 1)
    stretch = np.arange(len(swings))[::-1] // rows
    table = pd.DataFrame({"level": levels, "swing": _tamed(abs(swings))}).groupby(stretch).mean()
    table = table[: len(swings) // rows].dropna()
    if len(table) < 2 or levels.min() <= 0 or table["swing"].min() <= 0:
        return 0.0
    logs = np.log(table.to_numpy())
    level, swing = (logs - logs.mean(axis=0)).T
    return float(np.clip(level @ swing / (level @ level + 1e-4), 0, 1))


def _line(values: Array, period: int, steps: int) -> tuple[Array, Array] | None:
    """The trend and its doubt: by equal steps, or by equal factors if those agree better."""
    rows, last = len(values), values[-period:][~np.isnan(values[-period:])]
    ahead = np.cumsum(0.5 ** (np.arange(steps) / (HALF_LIFE * rows)))
    times = np.r_[np.arange(1 - rows, 1), ahead]
    slope, doubt = _slope(values, period)
    if slope == 0:
        return None
    if len(last) and np.nanmin(values) > 0:
        rate, its_doubt = _slope(np.log(values), period)
        if its_doubt * abs(slope) < doubt * abs(rate):
            now = _tamed(last).mean() * math.exp(rate * period / 2)
            heights = now * np.exp(rate * times)
            return heights - now, heights * its_doubt * times.clip(0)
    return slope * times, doubt * times.clip(0)


def find_trend(values: Array, period: int, steps: int) -> Trend | None:
    """`period` is the longest season."""
    if (found := _line(values, period, steps)) is None:
        return None
    (line, doubt), rows = found, len(values)
    flat = pd.Series(values - line[:rows])
    level = flat.clip(*flat.quantile([0.02, 0.98])).interpolate(limit_direction="both")
    level = level.rolling(period, center=True).mean().reindex(range(len(line))).bfill().ffill()
    height = line + level.to_numpy()
    power = _growth(values - height[:rows], height[:rows], period)
    gain = np.maximum(height / height[rows - 1], LEAST_GAIN) ** power if power else 1 + 0 * line
    return Trend(line, doubt, level.to_numpy(), gain)
