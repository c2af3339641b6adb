"""Each row's probability of beginning a segment, given the whole series.

First comes what is believed before the values: the kinds of change, the drifts, and the first
segment. The series is then judged under several such habits, in windows of bounded length.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tvar_filter._base.arrays import Array
from tvar_filter._base.compiling import announced
from tvar_filter._changes import cuts
from tvar_filter._changes.cuts import WIDTH, Cutter
from tvar_filter._changes.points import Standard, robust_fit

# A column for each kind of change: of the level, the slope, the noise, the coefficients, and all.
SHARES = np.array([0.25, 0.35, 0.12, 0.12, 0.16])
_JUMPS = {  # the fields of a `Kind`
    "leap": (1.0, 0, 0, 0, 0.3),
    "bend": (0, 0.2, 0, 0, 0),
    "coefficients": (0, 0, 0, 0.15, 0.3),
    "intercept": (0, 1.0, 0, 0, 2.0),
    "trend": (0, 1e-4, 0, 0, 1e-4),
    "log_scale": (0, 0, 0.8, 0, 0.8),
    "log_df": (0, 0, 0.6, 0, 0.4),
}
KINDS = len(SHARES)


class Habit(NamedTuple):
    """How the series moves within a segment. Each field is a place in its list below."""

    lags: int = 0
    trend: int = 0
    scale: int = 0
    coefficients: int = 0
    level: int = 0
    tail: int = 0

    @property
    def log_prior(self) -> float:
        """What can mimic a change needs evidence: a wandering level, a steep trend, more lags."""
        return -2.0 * (self.level + (self.trend == _STEEP)) - 20.0 * self.lags


ADDED_LAGS = ((), (1, 2, 3))  # what too low an order leaves in the errors would pass for changes
_TREND_FACTORS = (1.0, 100.0, 0.0, 0.0)  # on the variances of the first trend and of its jumps
_STEEP, _WALK = 1, 3  # a random walk has a slope, but no trend in it
# The variances of a step a row: of the log scale; of a coefficient and of its trend; and of the
# intercept and of its trend, in squared scales.
_SCALE_DRIFTS = (0.0, 3e-4, 5e-3)
_COEFFICIENT_DRIFTS = ((0.0, 0.0), (1e-6, 1e-9), (3e-6, 3e-8), (1e-5, 1e-6))
_LEVEL_DRIFTS = ((0.0, 0.0), (1e-3, 1e-8), (1e-2, 1e-4))
# The first degrees of freedom, and their logarithm's variance. Learned row by row alone, tails
# would explain an early leap away, however Gaussian the rest of the series.
_TAILS = ((5.0, 1.2), (30.0, 0.1))
_CHOICES = ADDED_LAGS, _TREND_FACTORS, _SCALE_DRIFTS, _COEFFICIENT_DRIFTS, _LEVEL_DRIFTS, _TAILS
HABITS = Habit(*map(len, _CHOICES))
_LEAST_TAIL_DRIFT, _TAIL_DRIFT = 1e-4, 0.3  # the second is a share of the scale's drift

_OPENING = 30  # rows, and four more for each coefficient, whose fit centres the first segment
# The variances of its parameters about that fit. The last three are in squared scales.
_LOG_SCALE_VARIANCE, _PHI_VARIANCE = 0.7, 0.1
_EXOG_VARIANCE, _INTERCEPT_VARIANCE, _TREND_VARIANCE = 100.0, 1.0, 1e-4
_WALK_VARIANCE = 1e-6
_TREND_ROWS = 100  # a coefficient's first trend is as unsure as this many rows' drift makes it


def new_cutter(series: Standard, centre: float, habit: Habit, hazards: Array) -> Cutter:
    """The guesses before the series' first row, given each kind's probability a row."""
    order, regressors = len(series.lags), series.exog.shape[1]
    trends = 1 + (order + regressors) * (habit.coefficients > 0)
    cutter = Cutter(
        kinds=KINDS,
        guesses=KINDS * WIDTH,
        order=order,
        regressors=regressors,
        size=order + regressors + 1 + trends,
        memory=max(series.lags, default=1),
    )
    views: Any = cutter  # in Python, lanes and arrays of structs are NumPy views
    views.lanes, views.order = np.arange(WIDTH), np.tile(np.arange(WIDTH), KINDS)
    for name, values in {"hazard": hazards, **_JUMPS}.items():
        views.kinds[name][:] = values
    views.kinds["trend"][:] *= _TREND_FACTORS[habit.trend]
    setting = cutter.setting
    setting.lags[:], setting.centre = series.lags, centre
    setting.least_scale = series.least_scale
    setting.bound = np.nanmax(np.abs(series.values))
    setting.scale_drift = _SCALE_DRIFTS[habit.scale]
    setting.tail_drift = _LEAST_TAIL_DRIFT + _TAIL_DRIFT * setting.scale_drift
    setting.coefficient_drift, setting.coefficient_bend = _COEFFICIENT_DRIFTS[habit.coefficients]
    setting.level_drift, setting.level_bend = _LEVEL_DRIFTS[habit.level]
    _open_first_segment(cutter, series, trends, habit)
    return cutter


def _open_first_segment(cutter: Cutter, series: Standard, trends: int, habit: Habit) -> None:
    order, regressors, centre = len(series.lags), series.exog.shape[1], cutter.setting.centre
    opening = series.part(0, max(series.lags, default=0) + _OPENING + 4 * (order + regressors))
    fit = robust_fit(opening.values - centre, opening.exog, series.lags, series.least_scale)
    intercept, variance = order + regressors, fit.deviation**2
    cov = np.diag(
        np.r_[
            np.full(order, _PHI_VARIANCE),
            np.full(regressors, _EXOG_VARIANCE * max(variance, 1.0)),
            _INTERCEPT_VARIANCE * variance,
            _TREND_VARIANCE * _TREND_FACTORS[habit.trend] * variance,
            np.full(trends - 1, _TREND_ROWS * cutter.setting.coefficient_bend),
        ]
    )
    # The coefficients turn about the first values, not about the centre.
    turn = np.eye(len(cov))
    turn[intercept, :order] = centre - np.nanmedian(series.values[:7])
    turn[intercept, order:intercept] = -np.median(series.exog[:7], axis=0)
    mean, cov = np.r_[fit.coefficients, np.zeros(trends)], turn @ cov @ turn.T
    if habit.trend == _WALK and order:  # the coefficients add up to 1
        gain = cov[:, :order].sum(axis=1)
        spread = gain[:order].sum() + _WALK_VARIANCE
        mean += gain * (1 - mean[:order].sum()) / spread
        cov -= np.outer(gain, gain) / spread
    banks: Any = cutter.banks
    banks["weight"][0, 0], banks["born"][:] = 1.0, np.arange(-WIDTH, 0)
    banks["past"][:] = series.values[0]
    banks["mean"][:] = mean[:, None]
    banks["cov"][:] = cov[np.tril_indices(len(cov))][:, None]
    df, df_variance = _TAILS[habit.tail]
    banks["log_scale"][:], banks["log_df"][:] = np.log(fit.deviation), np.log(df)
    banks["log_scale_var"][:], banks["log_df_var"][:] = _LOG_SCALE_VARIANCE, df_variance


# The judgement of the series under those habits.

_WINDOW = 4096  # rows; a longer series is cut up, so that the memory is bounded
_MARGIN = 512  # rows on either side of a window, as its context
_LONGEST_GAP = _MARGIN // 2  # rows of a gap that are kept, so that a window sees across it
_SAMPLED = 3  # windows that choose the habit and the hazard for all
_LEAST_FOR_LAGS = 50  # rows; fewer cannot spare the first ones as lags
_CENTRE_ROWS = 101
_WILDEST = 1e10  # usual steps from the centre; a wilder value would round the others away
_GAIN_ROWS = 7  # on either side of a row, whose steps are compared
_HOPELESS = 5.0  # of log evidence; after a drift that loses more, no faster one is tried
_FEW_CHANGES = 3  # those beyond this many raise their kind's hazard


class _Verdict(NamedTuple):
    log_evidence: float
    changes: Array  # by row and kind


def change_probability(series: Standard) -> Array:
    """One for each row. That of a missing row is 0."""
    rows = np.arange(len(series.values))
    gap = rows - np.maximum.accumulate(np.where(np.isnan(series.values), 0, rows))
    kept, changes = gap <= _LONGEST_GAP, np.zeros(len(rows))
    shortened = series._replace(values=series.values[kept], exog=series.exog[kept])
    changes[kept] = _over_habits(shortened)
    return changes


def _over_habits(series: Standard) -> Array:
    """The habit is chosen, or averaged over, by how well it predicts the series."""
    length = len(series.values)
    edges = np.linspace(0, length, -(-length // _WINDOW) + 1).astype(int)
    windows = list(itertools.pairwise(edges))
    hazard = SHARES / np.count_nonzero(~np.isnan(series.values))
    picks = np.unique((2 * np.arange(_SAMPLED) + 1) * len(windows) // (2 * _SAMPLED))
    tried = _search(series, [windows[k] for k in picks], hazard)
    best = max(tried, key=lambda habit: tried[habit].log_evidence)
    found = tried[best].changes
    if len(windows) <= _SAMPLED and found.sum() <= _FEW_CHANGES:
        log_evidence = np.array([verdict.log_evidence for verdict in tried.values()])
        weights = np.exp(log_evidence - log_evidence.max())
        return np.average([verdict.changes for verdict in tried.values()], 0, weights).sum(axis=1)
    hazard += found.mean(axis=0) * (1 - _FEW_CHANGES / max(found.sum(), _FEW_CHANGES))
    return _judge_all(series, windows, best, hazard).changes.sum(axis=1)


def _search(
    series: Standard, windows: list[tuple[int, int]], hazard: Array
) -> dict[Habit, _Verdict]:
    """Try each field's choices in turn, with the others at their best so far."""
    tried, best = {Habit(): _judge_all(series, windows, Habit(), hazard)}, Habit()
    # The trend again at the end: a drift that was found later may have made it needless.
    for group in (*Habit._fields, "trend"):
        for k in range(getattr(HABITS, group)):
            habit = best._replace(**{group: k})
            if habit not in tried and (not habit.lags or _lags(series, habit) != series.lags):
                tried[habit] = _judge_all(series, windows, habit, hazard)
                loss = max(v.log_evidence for v in tried.values()) - tried[habit].log_evidence
                if group != "trend" and loss > _HOPELESS:
                    break
        best = max(tried, key=lambda habit: tried[habit].log_evidence)
    return tried


def _lags(series: Standard, habit: Habit) -> tuple[int, ...]:
    added = ADDED_LAGS[habit.lags] if len(series.values) >= _LEAST_FOR_LAGS else ()
    return tuple(sorted({*series.lags, *added}))


def _gains(series: Standard) -> Array:
    """The log ratio of the usual bend from each row on to that before it; 0 where unknown."""
    bends = np.abs(np.diff(series.values, 2, prepend=[np.nan] * 2)) + series.least_scale
    usual = np.log(pd.Series(bends).rolling(_GAIN_ROWS, _GAIN_ROWS // 2 + 1).median())
    return (usual.shift(1 - _GAIN_ROWS) - usual.shift(1)).fillna(0).to_numpy(copy=True)


def _judge_all(
    series: Standard, windows: list[tuple[int, int]], habit: Habit, hazard: Array
) -> _Verdict:
    # Every habit scores the same rows, so that their evidence can be compared.
    skipped = max(_lags(series, Habit(lags=-1)), default=0)
    series, log_evidence, parts = series._replace(lags=_lags(series, habit)), habit.log_prior, []
    for start, stop in windows:
        first = max(start - _MARGIN - skipped, 0)
        verdict = _judge(series.part(first, stop + _MARGIN), habit, hazard, skipped)
        log_evidence += verdict.log_evidence
        parts.append(verdict.changes[start - first : stop - first])
    return _Verdict(log_evidence, np.concatenate(parts))


def _judge(whole: Standard, habit: Habit, hazard: Array, skipped: int) -> _Verdict:
    changes, present = np.zeros((len(whole.values), KINDS)), np.flatnonzero(~np.isnan(whole.values))
    if len(present) < 2:
        return _Verdict(0.0, changes)
    series = whole.part(present[0], len(changes))
    nearby = pd.Series(series.values).rolling(_CENTRE_ROWS, min_periods=1, center=True)
    centres = nearby.median().ffill().to_numpy(copy=True)
    series = series._replace(values=series.values.clip(centres - _WILDEST, centres + _WILDEST))
    cutter = new_cutter(series, centres[0], habit, hazard)
    merges = np.zeros((len(centres), KINDS, cuts.MERGE), np.float32)
    parents = np.zeros((len(centres), KINDS * cuts.WIDTH), np.float32)
    rows = series.values, series.exog, centres, _gains(series)
    with announced():
        log_evidence = cuts.forwards(cutter.address, rows, skipped, merges, parents)
    if log_evidence == -np.inf:  # values too far apart for the arithmetic
        return _judge(whole._replace(values=np.arcsinh(whole.values)), habit, hazard, skipped)
    cuts.backwards(np.array(cutter.banks["weight"]).ravel(), merges, parents, changes[present[0] :])
    return _Verdict(log_evidence, changes)
