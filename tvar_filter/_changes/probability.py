"""Each row's probability of beginning a segment, given the whole series."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tvar_filter._changes import cuts
from tvar_filter._changes.prior import KINDS, PACES, Pace, new_cutter
from tvar_filter._changes.units import Standard
from tvar_filter._compiling import announced

Array = NDArray[np.float64]
_WINDOW = 4096  # rows; a longer series is cut up, so that the memory is bounded
_MARGIN = 512  # rows on either side of a window, as its context
_SAMPLED = 3  # windows that choose the pace and the hazard for all
_CENTRE_ROWS = 101
_FEW_CHANGES = 3  # more than this raise the hazard


class _Verdict(NamedTuple):
    log_evidence: float
    changes: Array


def change_probability(series: Standard) -> Array:
    """The pace of drift is chosen, or averaged over, by how well it predicts the series."""
    length = len(series.values)
    edges = np.linspace(0, length, -(-length // _WINDOW) + 1).astype(int)
    windows = list(itertools.pairwise(edges))
    hazard = 1 / np.count_nonzero(~np.isnan(series.values))
    picks = np.unique((2 * np.arange(_SAMPLED) + 1) * len(windows) // (2 * _SAMPLED))
    tried = _search(series, [windows[k] for k in picks], hazard)
    best = max(tried, key=lambda pace: tried[pace].log_evidence)
    found = tried[best].changes
    if len(windows) <= _SAMPLED and found.sum() <= _FEW_CHANGES:
        log_evidence = np.array([verdict.log_evidence for verdict in tried.values()])
        weights = np.exp(log_evidence - log_evidence.max())
        return np.average([verdict.changes for verdict in tried.values()], 0, weights)
    hazard = max(hazard, (found.sum() + 1 - _FEW_CHANGES) / len(found))
    return _judge_all(series, windows, best, hazard).changes


def _search(
    series: Standard, windows: list[tuple[int, int]], hazard: float
) -> dict[Pace, _Verdict]:
    """Try the paces of each group of parameters in turn, with the others at their best so far."""
    tried, best = {Pace(): _judge_all(series, windows, Pace(), hazard)}, Pace()
    for group, count in PACES._asdict().items():
        for k in range(1, count):
            pace = best._replace(**{group: k})
            tried[pace] = _judge_all(series, windows, pace, hazard)
        best = max(tried, key=lambda pace: tried[pace].log_evidence)
    return tried


def _judge_all(
    series: Standard, windows: list[tuple[int, int]], pace: Pace, hazard: float
) -> _Verdict:
    log_evidence, parts = pace.log_prior, []
    for start, stop in windows:
        first = max(start - _MARGIN - max(series.lags, default=0), 0)
        verdict = _judge(series.part(first, stop + _MARGIN), pace, hazard)
        log_evidence += verdict.log_evidence
        parts.append(verdict.changes[start - first : stop - first])
    return _Verdict(log_evidence, np.concatenate(parts))


def _judge(whole: Standard, pace: Pace, hazard: float) -> _Verdict:
    changes, present = np.zeros(len(whole.values)), np.flatnonzero(~np.isnan(whole.values))
    if len(present) < 2:
        return _Verdict(0.0, changes)
    series = whole.part(present[0], len(changes))
    nearby = pd.Series(series.values).rolling(_CENTRE_ROWS, min_periods=1, center=True)
    centres = nearby.median().ffill().to_numpy(copy=True)
    cutter = new_cutter(series, centres[0], pace, hazard)
    merges = np.zeros((len(centres), KINDS, cuts.MERGE), np.float32)
    parents = np.zeros((len(centres), KINDS * cuts.WIDTH), np.float32)
    skipped = max(series.lags, default=0)
    arguments = cutter.address, series.values, series.exog, centres, skipped, merges, parents
    with announced():
        log_evidence = cuts.forwards(*arguments)
    if log_evidence == -np.inf:  # values too far apart for the arithmetic
        return _judge(whole._replace(values=np.arcsinh(whole.values)), pace, hazard)
    cuts.backwards(np.array(cutter.banks["weight"]).ravel(), merges, parents, changes[present[0] :])
    return _Verdict(log_evidence, changes)
