"""Impulses that recur in a rhythm with one shape, as heartbeats do. They are signal, not damage.

Each beat is foretold by the others that are most like it. Less that wave, a beat is no surprise,
and a spike on it still is.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from tvar_filter._base.arrays import Array, Rows

from .autoregression import Problem
from .laws import thinned
from .suspects import Glance, widened

_CORE, _HALF, _LONGEST = 2, 16, 40  # samples beside a peak: of the peak, its shape, and its beat
_MOST_PEAKS, _MOST_SHAPES, _NEAREST = 300, 12, 5
_ALIKE = 0.3  # the squared distance between two beats, over their energy
_HELD = 0.3  # the share of a shape that a beat holds, whatever else has struck it
_EARLIEST = 0.4  # of a short interval: what comes sooner after a beat is none
_HARMED = 0.85  # a beat with a smaller share left has lost some of itself
_JITTERS = np.array([[0.15], [0.6]])  # of the log of an interval's ratio to the last
_SKIPPED = 0.1  # the share of the intervals that keep no rhythm
_EVIDENCE = 9.0  # nats, for a rhythm against times at random
_SHORT = 5000  # samples: too few to hold that evidence
_LONE = 0.35  # an impulse with this share of its size in one sample has no shape to speak of


class Beats(NamedTuple):
    peaks: Rows
    wave: Array  # what the others foretell of each
    variance: Array  # of the innovations in what they do not


def harmed(problem: Problem, first: Glance, cleaned: Array) -> Beats:
    """Every beat of each kind that has lost some of its beats in `cleaned`."""
    beats = _beats(problem, first, problem.guess, cleaned)
    if len(beats.peaks):
        return beats
    # Pulses that ride on a lively signal are alike only once it is gone.
    taken = np.where(problem.missing, 0.0, problem.guess - cleaned)
    first = first._replace(suspect=np.zeros(len(taken), bool), notable=taken != 0)
    return _beats(problem, first, taken, np.zeros(len(taken)))


def _beats(problem: Problem, first: Glance, x: Array, cleaned: Array) -> Beats:
    count = len(x)
    peaks, wave, variance = np.zeros(0, np.int64), np.zeros(count), np.zeros(count)
    free = np.ones(count, bool)
    for every in _kinds(x, first, cleaned):
        reach = int(np.clip(_shortest(every) // 2, 1, _LONGEST))
        known, every = thinned(every, _MOST_PEAKS), every[free[every]]
        places = _around(every, reach).clip(0, count - 1)
        taper = np.minimum(3 - 3 * np.abs(np.linspace(-1, 1, 2 * reach + 3))[1:-1], 1)
        core = reach if len(known) > _NEAREST else _CORE  # a few cannot outvote their spikes
        own, others = (_outlines(x, rows, reach, core) * taper for rows in (every, known))
        distance = np.where(every[:, None] == known, np.inf, cdist(own, others, "cityblock"))
        tried = wave.copy()
        tried[places] += free[places] * np.median(others[distance.argsort()[:, :_NEAREST]], axis=1)
        before, after = (
            problem.innovations(first.fit.weights, problem.guess - w)[places] ** 2
            for w in (wave, tried)
        )
        if np.sum(after.sum(axis=1) < before.sum(axis=1)) > len(every) / 2:
            left = 2 * np.quantile(after, 0.75, axis=0, method="lower")
            variance[places] = np.maximum(variance[places], left)
            peaks, wave, free[places] = np.r_[peaks, every], tried, False
    return Beats(peaks, wave, variance * (variance > 9 * first.fit.variance))


def _kinds(x: Array, first: Glance, cleaned: Array) -> Iterator[Rows]:
    """For each harmed shape with a rhythm, the peaks of the beats that hold it."""
    rows = np.flatnonzero(widened(first.notable, _CORE))
    found = _outlines(x, rows, _HALF)
    energy = np.einsum("ij,ij->i", found, found)
    peaks = _summits(rows, np.abs(found[:, _HALF]) * first.large[rows], 0.0)
    peaks = np.searchsorted(rows, thinned(peaks, _MOST_PEAKS))
    # A product of matrices would wake BLAS's threads, which then spin on the other pieces' cores.
    shapes, least = found[peaks], np.minimum(energy[peaks], energy[peaks, None])
    alike = cdist(shapes, shapes, "sqeuclidean") < _ALIKE * least
    for _ in range(_MOST_SHAPES):
        if alike.sum(axis=1).max(initial=0) < (1 if len(x) < _SHORT else _NEAREST):
            return
        kind = alike[alike.sum(axis=1).argmax()].copy()
        alike[kind], alike[:, kind] = False, False
        shape = np.median(shapes[kind], axis=0)
        clear = _summits(rows, found @ (2 * shape) - energy, (1 - _ALIKE) * (shape @ shape))
        size = np.abs(shape).sum()
        few_will_do = len(x) < _SHORT and np.abs(shape).max() < _LONE * size
        few_will_do = few_will_do and first.suspect[clear].any()
        if not ((steady := _is_rhythm(clear)) or few_will_do):
            continue
        every = _summits(rows, (np.abs(found) - np.abs(found - shape)).sum(axis=1), _HELD * size)
        apart = np.abs(every - clear[np.searchsorted(clear[1:] + clear[:-1], 2 * every)])
        every = every[(apart <= _CORE) | (apart > _shortest(clear) * _EARLIEST)]
        if steady or any(first.suspect[r].all() and _spans(r, len(x)) for r in (clear, every)):
            shape = np.median(_outlines(x, every, _HALF), axis=0)
            before, after = (_outlines(values, every, _HALF) @ shape for values in (x, cleaned))
            if np.any(after < _HARMED * np.minimum(before, shape @ shape)):
                yield every


def _around(rows: Rows, reach: int) -> Rows:
    return rows[:, None] + np.arange(-reach, reach + 1)


def _outlines(x: Array, rows: Rows, reach: int, core: int = _CORE) -> Array:
    """The samples around each row less their median, without lone spikes outside the core."""
    near = x.take(_around(rows, reach + 1), mode="clip").astype(np.float32)
    before, own, after = near[:, :-2], near[:, 1:-1], near[:, 2:]
    shapes = own.clip(np.minimum(before, after), np.maximum(before, after))
    inner = np.abs(np.arange(-reach, reach + 1)) <= core
    shapes[:, inner] = own[:, inner]
    return shapes - np.sort(shapes)[:, reach, None]


def _summits(rows: Rows, scores: Array, least: float) -> Rows:
    """The rows that score above `least`, and highest within half a shape's reach."""
    rows, scores = rows[scores > least], scores[scores > least]
    places = np.cumsum(np.minimum(np.diff(rows, prepend=0), _HALF))
    spaced = np.full(places.max(initial=0) + 1, -np.inf)
    spaced[places] = scores
    highest = rows[scores == ndimage.maximum_filter1d(spaced, _HALF + 1)[places]]
    return highest[np.diff(highest, prepend=-_HALF) > _HALF // 2]


def _shortest(rows: Rows) -> float:
    """The interval that is short for these rows."""
    return float(np.quantile(np.diff(rows), 0.1)) if len(rows) > 1 else 0.0


def _is_rhythm(rows: Rows) -> bool:
    """Whether each interval foretells the next. At random, their log ratio has the logistic law."""
    intervals = np.diff(rows)
    ratio = intervals[1:] / intervals[:-1]
    steady = np.exp(-0.5 * (np.log(ratio) / _JITTERS) ** 2) / (_JITTERS * np.sqrt(2 * np.pi))
    evidence = np.log((1 - _SKIPPED) * steady * (1 + ratio) ** 2 / ratio + _SKIPPED)
    return bool(evidence.sum(axis=1).max() > _EVIDENCE)


def _spans(rows: Rows, count: int) -> bool:
    """Whether three rows or more run evenly from one end of the series to the other."""
    intervals = np.diff(rows, prepend=0, append=count)
    return len(rows) > 2 and bool(intervals.max() < 1.5 * intervals[1:-1].min())
