"""Each row's probability of beginning a segment, given the whole series."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tvar_filter._base.compiling import announced
from tvar_filter._changes import cuts
from tvar_filter._changes.prior import ADDED_LAGS, HABITS, KINDS, SHARES, Habit, new_cutter
from tvar_filter._changes.units import Standard

Array = NDArray[np.float64]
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
    changes[kept] = _over_habits(
        series._replace(values=series.values[kept], exog=series.exog[kept])
    )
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
    arguments = (
        cutter.address,
        series.values,
        series.exog,
        centres,
        _gains(series),
        skipped,
        merges,
        parents,
    )
    with announced():
        log_evidence = cuts.forwards(*arguments)
    if log_evidence == -np.inf:  # values too far apart for the arithmetic
        return _judge(whole._replace(values=np.arcsinh(whole.values)), habit, hazard, skipped)
    cuts.backwards(np.array(cutter.banks["weight"]).ravel(), merges, parents, changes[present[0] :])
    return _Verdict(log_evidence, changes)
