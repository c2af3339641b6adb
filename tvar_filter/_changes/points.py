"""The list of change points, and what differs across each, in units that suit any series."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tvar_filter._base.arrays import Array
from tvar_filter._data.robust import deviation_of, robust_regression

_ROUNDING = 1e-11  # a smaller step, relative to the value, is a tie
_LARGEST = 1e30
_FINEST = 0.02  # of a small step: finer noise on a steep trend is not told from none


class Standard(NamedTuple):
    """The series is `origin + unit * values`, where the unit is its usual step."""

    values: Array
    exog: Array  # less their medians, and over `exog_units`
    lags: tuple[int, ...]
    origin: float
    unit: float
    exog_units: Array
    least_scale: float  # of the noise: below it, ties would pass for a change of scale

    def part(self, start: int, stop: int) -> "Standard":
        return self._replace(values=self.values[start:stop], exog=self.exog[start:stop])


def standard(values: Array, exog: Array, lags: Sequence[int]) -> Standard:
    """Lags beyond a quarter of the series are left out, since they would cost too many rows."""
    present = ~np.isnan(values)
    halves = values[present] / 2  # so that no difference overflows
    steps = np.abs(np.diff(halves))
    moves = steps[steps > _ROUNDING * np.abs(halves[1:])]
    if not moves.size:
        moves = np.r_[steps[steps > 0], 1.0][:1]
    origin, unit = float(np.median(halves)), float(np.median(moves))
    ties = 1 - len(moves) / len(steps)
    small = float(np.quantile(moves, 0.1)) / unit  # near 1 for counts, which lie on a grid
    # Rounding makes some ties. Nearly all ties is no rounding, but a series without noise.
    of_ties = (1 + small) / 2 * ties * min(1.0, 2 * (1 - ties)) ** 2
    least_scale = max(of_ties, _FINEST * small, 1e-9)
    exog = np.nan_to_num(exog - np.median(exog[present], axis=0))
    exog_units = np.abs(exog[present]).mean(axis=0)
    exog_units[exog_units == 0] = 1.0
    with np.errstate(over="ignore"):
        scaled = np.clip((values / 2 - origin) / unit, -_LARGEST, _LARGEST)
    usable = tuple(lag for lag in lags if lag <= len(halves) / 4)
    regressors = np.ascontiguousarray(exog / exog_units)
    return Standard(scaled, regressors, usable, 2 * origin, 2 * unit, exog_units, least_scale)


# From each row's probability of a change to a list of change points.

_REACH = 25  # rows on either side of a point, over which its probability is added
_SHARP = 3  # the least reach, and all that a point has within another's reach
_SURE = 0.99  # what lies beyond this much probability belongs to another change
_PEAK = (1, 2, 6, 2, 1)  # weights of a row and its neighbours, in choosing the likeliest


class Point(NamedTuple):
    position: int
    probability: float
    earliest: int
    latest: int


def points(changes: Array, min_probability: float) -> list[Point]:
    """The likeliest rows come first, and each takes the probability around it."""
    left, claimed = changes.copy(), np.zeros(len(changes), bool)
    reach = min(_REACH, max(_SHARP, len(left) // 8))
    nearby = np.convolve(left, np.ones(2 * reach + 1))[reach:-reach]
    # Rounded, so that the last digits of the values cannot choose between equals.
    peak = np.convolve(left, _PEAK, "same").astype(np.float32)
    candidates = np.flatnonzero((nearby >= min_probability) & (left > 0))
    found = []
    for row in candidates[np.argsort(-peak[candidates], kind="stable")].tolist():
        widest = _SHARP if claimed[row] else reach
        around = slice(max(row - widest, 0), row + widest + 1)
        if left[row] == 0 or left[around].sum() < min_probability:
            continue
        if peak[around][left[around] > 0].max() > peak[row]:  # it only lies between likelier rows
            continue
        for width in range(_SHARP, widest + 1):
            start = max(row - width, 0)
            mass = np.cumsum(left[start : row + width + 1])
            if mass[-1] >= max(_SURE, min_probability):
                break
        earliest, latest = start + np.searchsorted(mass, mass[-1] * np.array([0.05, 0.95]))
        found.append(Point(row, min(mass[-1], 1.0), min(earliest, row), max(latest, row)))
        left[start : row + width + 1] = 0
        claimed[max(row - reach, 0) : row + reach + 1] = True
    return sorted(found)


# What differs between the two sides of a change point.

CLEAR = 3.0  # standard errors
_EDGE = 5  # rows that give the level at the change, where a side has no level of its own
_EDGE_ERROR = 1.5  # deviations; of the level that those give
_BIAS = 14.0  # over n: how far below 1 a random walk's fitted coefficient may well lie


class Fit(NamedTuple):
    coefficients: Array  # of the lags, the regressors, and last the intercept
    stderr: Array
    errors: Array
    deviation: float  # of normal noise with the errors' median size


def robust_fit(values: Array, exog: Array, lags: Sequence[int], least_deviation: float) -> Fit:
    """Reweighted least squares. The first rows serve as lags only.

    A weak prior, of φ₁ near a half, decides what the rows leave open.
    """
    first = max(lags, default=0)
    rows = np.arange(first, len(values))
    design = np.c_[values[rows[:, None] - np.array(lags, int)], exog[rows], np.ones(len(rows))]
    whole = ~np.isnan(values[rows] + design.sum(axis=1))
    design, target = design[whole], values[rows][whole]
    prior = np.zeros(design.shape[1])
    prior[0] = 0.5 * (1 in lags)
    precision = np.where(np.arange(len(prior)) < len(lags), 1.0, 1e-9)
    if not len(target):
        return Fit(prior, np.full(len(prior), np.inf), np.zeros(1), max(least_deviation, 1.0))

    errors = target - design[:, 0] * (1 in lags)
    errors -= np.median(errors)
    change, cov = robust_regression(
        design, target - design @ prior, errors, precision, least_deviation
    )
    coefficients = prior + change
    errors = target - design @ coefficients
    # Few rows are fitted better than their noise allows.
    spent = np.sqrt(len(target) / max(len(target) - len(prior), 1))
    stderr = spent * np.sqrt(np.abs(cov.diagonal()))
    return Fit(coefficients, stderr, errors, spent * deviation_of(errors, least_deviation))


class Estimate(NamedTuple):
    value: float
    stderr: float


class Difference(NamedTuple):
    """In the series' standard units. `what` is a word, or the number of a coefficient."""

    what: str | int
    before: float
    after: float
    evidence: float  # in standard errors


class _Side(NamedTuple):
    fit: Fit
    slope: Estimate
    level: Estimate | None  # None where it wanders or trends
    edge: float  # the level half a row beyond the side's end at the change
    log_scale: Estimate
    tail: Estimate  # grows with the tails' weight


def _side(series: Standard, is_before: bool) -> _Side:
    rows = np.flatnonzero(~np.isnan(series.values))
    values, count = series.values[rows], len(rows)
    middle = float(np.median(values))
    if series.exog.size:
        effects = robust_fit(series.values - middle, series.exog, series.lags, series.least_scale)
        values = values - series.exog[rows] @ effects.coefficients[len(series.lags) : -1]
    half = max(count // 2, 1)
    rises = (values[half:] - values[:-half]) / (rows[half:] - rows[:-half])
    rise = float(np.median(rises)) if count > 1 else 0.0
    line = middle + rise * (np.arange(len(series.values)) - rows.mean())
    fit = robust_fit(series.values - line, series.exog, series.lags, series.least_scale)
    pull = 1 - fit.coefficients[: len(series.lags)].sum() - _BIAS / count
    mean_error = 1.25 * fit.deviation / math.sqrt(count)  # of a median
    slope = Estimate(rise, mean_error / max(1, pull * count / 4))
    is_steady = pull > 0 and abs(slope.value) < CLEAR * slope.stderr
    level_error = min(mean_error / max(pull, 1e-300), _EDGE_ERROR * fit.deviation)
    near = slice(-_EDGE, None) if is_before else slice(_EDGE)
    beyond = (len(series.values) if is_before else 0) - 0.5 - rows[near]
    trend = slope.value * (abs(slope.value) > CLEAR * slope.stderr)
    sizes = np.log1p((fit.errors / fit.deviation / 2) ** 2)
    root = math.sqrt(max(len(sizes) - 2 * len(fit.coefficients), 0.01))
    return _Side(
        fit,
        slope,
        Estimate(float(np.median(values)), level_error) if is_steady else None,
        float(np.median(values[near] + trend * beyond)),
        Estimate(math.log(fit.deviation), 1.2 / root),
        Estimate(float(sizes.mean()), max(float(sizes.std()), 0.3) / root),
    )


def _difference(what: str | int, before: Estimate, after: Estimate) -> Difference:
    evidence = abs(after.value - before.value) / math.hypot(before.stderr, after.stderr)
    return Difference(what, before.value, after.value, evidence)


def differences(first: Standard, second: Standard) -> Iterator[Difference]:
    """Of the `level`, `slope`, `log_scale`, `tail` and each coefficient. Neither side is empty."""
    before, after = _side(first, True), _side(second, False)
    if before.level and after.level:
        yield _difference("level", before.level, after.level)
    else:
        edges = (Estimate(side.edge, _EDGE_ERROR * side.fit.deviation) for side in (before, after))
        yield _difference("level", *edges)
    for name in ("slope", "log_scale", "tail"):
        yield _difference(name, getattr(before, name), getattr(after, name))
    for k in range(len(before.fit.coefficients) - 1):
        fits = before.fit, after.fit
        yield _difference(k, *(Estimate(fit.coefficients[k], fit.stderr[k]) for fit in fits))
