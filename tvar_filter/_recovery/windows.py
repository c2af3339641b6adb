"""Estimates near each time, from windows of several lengths.

Each window is judged by how well it predicts the rows that it leaves out, and the windows are
blended by those scores. So there is no length to choose. Where noise hides the signal, a `stretch`
makes every window longer.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import softmax

from tvar_filter._base.arrays import Array, Mask
from tvar_filter._data.neighbours import around

from .kernels import LEAST_SQUARES, TILE, solve
from .laws import student

COEFFICIENT_WINDOWS = (1.5, 5.0, 20.0, 80.0)  # in blocks; the whole piece is one more
VARIANCE_WINDOWS = (1000.0, 600.0, 150.0, 40.0, 12.0, 4.0)  # in samples
_JUDGED_BLOCKS, _JUDGED_SAMPLES = 8.0, 200.0  # a window's score is gathered over so many
_TEMPER = 0.3  # the share of a score that counts: neighbours' errors are not independent
_LENT_SAMPLES = 0.1  # each variance borrows so much of the next longer window's


def local_mean(values: Array, length: float) -> Array:
    size = max(int(length) // 8, 1)  # the mean hardly moves within so many values
    sums = np.column_stack([grouped(v, size) for v in (values, np.ones(len(values)))])
    total, mass = (sums + around(sums, length / size)).T
    return np.repeat(total / mass, size)[: len(values)]


def local_median(values: Array, length: int, step: int = 1) -> Array:
    """The median of every `step`-th of `length` values around each, renewed every half length."""
    length, hop = min(length, len(values)), length // 2
    starts = np.clip(np.arange(0, len(values), hop) - hop // 2, 0, len(values) - length)
    ordered = np.sort(sliding_window_view(values, length)[starts, ::step])
    return np.repeat(ordered[:, ordered.shape[1] // 2], hop)[: len(values)]


def grouped(values: Array, size: int) -> Array:
    """The sum of each `size` values in a row."""
    return np.add.reduceat(values, np.arange(0, len(values), size)) if size > 1 else values


def window_regression(sums: Array, known: Array, length: float) -> Array:
    """`local_regression` with one window only."""
    packed = _packed(sums, known)
    return _unpacked(_least_squares(packed + around(packed, length))[0], known)


def local_regression(
    sums: Array, counts: Array, known: Array, constant: Mask, stretch: float
) -> Array:
    """For each block, the w with w[0] = 1 that makes wᵀ·sums·w least in the blocks around it.

    A block holds `counts` rows. `known` has the entries of w that are not to be fitted, and NaN
    for the rest. Those that are `constant` are fitted to all the blocks alike.
    """
    if constant.any():
        overall = _least_squares(_packed(sums.sum(axis=0, keepdims=True), known))[0]
        known = np.where(constant, _unpacked(overall, known)[0], known)
    packed = _packed(sums, known)
    windows = [around(packed, stretch * length) for length in COEFFICIENT_WINDOWS]
    windows.append(packed.sum(axis=0) - packed)
    solutions, errors = zip(*map(_least_squares, windows), strict=True)
    left_out = np.stack([_unpacked(w, known) for w in solutions], axis=1)
    missed = np.abs(np.einsum("bwi,bwi->bw", left_out @ sums, left_out)) + LEAST_SQUARES
    scores = -0.5 * counts[:, None] * np.log(missed)
    shares = softmax(_TEMPER * (scores + around(scores, stretch * _JUDGED_BLOCKS)), axis=1)
    for share, length in zip(shares.T, COEFFICIENT_WINDOWS, strict=False):
        # Deep in a gap, only a long window still holds rows.
        rows = counts + around(counts, stretch * length)
        share *= np.clip(rows / (length * counts.max()), 1e-9, 1) ** 2
    # In units of its own errors, a window that reaches a loud passage outweighs no other.
    shares /= np.transpose(errors) + missed
    packed *= shares.sum(axis=1, keepdims=True)
    for share, window in zip(shares.T, windows, strict=True):
        window *= share[:, None]
        packed += window
    return _unpacked(_least_squares(packed)[0], known)


def _packed(sums: Array, known: Array) -> Array:
    """The sums of the free terms and of the target that the known terms make, for the kernel."""
    terms, given = np.r_[np.flatnonzero(np.isnan(known)), 0], np.nan_to_num(known)
    rows, columns = np.tril_indices(len(terms))
    packed = np.take(sums.reshape(len(sums), -1), terms[rows] * len(known) + terms[columns], axis=1)
    if given[1:].any():
        target = sums @ given
        packed[:, -len(terms) :] = np.c_[target[:, terms[:-1]], target @ given]
    return packed


def _unpacked(solutions: Array, known: Array) -> Array:
    w = np.tile(known, (len(solutions), 1))
    w[:, np.isnan(known)] = solutions[:, :-1]
    return w


def _least_squares(packed: Array) -> tuple[Array, Array]:
    size = math.isqrt(2 * packed.shape[1])
    solutions, errors = np.empty((len(packed), size)), np.empty(len(packed))
    solve(packed, np.empty((size, size, TILE)), np.empty((size, TILE)), solutions, errors)
    return solutions, errors


def local_variance(
    squares: Array, seen: Array, weight: Array, degrees: float, stretch: float, size: int
) -> Array:
    """The square of the scale of Student's law in each group of `size` rows, from the other groups.

    A row that is `seen` only in part has that share of the variance in its square.
    """
    count, stretch = len(squares), stretch / size
    sums = np.column_stack([grouped(weight * squares, size), grouped(seen, size)])
    variance = np.full(len(sums), sums[:, 0].sum() / max(seen.sum(), 1.0))
    whole = grouped(squares, size) / np.maximum(sums[:, 1], LEAST_SQUARES)
    logs = np.empty((len(VARIANCE_WINDOWS), len(sums)))
    for row, length in zip(logs, VARIANCE_WINDOWS, strict=True):
        total, mass = around(sums, stretch * length).T
        variance = (total + _LENT_SAMPLES * variance) / (mass + _LENT_SAMPLES)
        row[:] = np.log(variance + LEAST_SQUARES)
    logs = logs[1:]
    scores = sums[:, 1] * (student(whole * np.exp(-logs), degrees) - 0.5 * logs)
    shares = softmax(_TEMPER * around(scores.T, stretch * _JUDGED_SAMPLES).T.copy(), axis=0)
    return np.repeat(np.exp((shares * logs).sum(axis=0)), size)[:count]
