"""Estimates near each time, from windows of several lengths.

Each window is judged by how well it predicts the rows that it leaves out, and the windows are
blended by those scores. So there is no length to choose. Where noise hides the signal, a `stretch`
makes every window longer.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from tvar_filter._data.neighbours import around

from .kernels.regressions import LEAST_SQUARES, TILE, solve
from .laws import student

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

COEFFICIENT_WINDOWS = (1.5, 4.0, 10.0, 30.0, 100.0)  # in blocks; the whole piece is one more
VARIANCE_WINDOWS = (1000.0, 600.0, 150.0, 40.0, 12.0, 4.0)  # in samples
_JUDGED_BLOCKS, _JUDGED_SAMPLES = 8.0, 200.0  # a window's score is gathered over so many
_TEMPER = 0.3  # the share of a score that counts: neighbours' errors are not independent
_LENT_SAMPLES = 0.1  # each variance borrows so much of the next longer window's


def local_mean(values: Array, length: float) -> Array:
    return around(values, length) / around(np.ones(len(values)), length)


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
    # In units of its own errors, a window that reaches a loud passage outweighs no other.
    shares /= np.transpose(errors) + missed
    packed *= shares.sum(axis=1, keepdims=True)
    for share, window in zip(shares.T, windows, strict=True):
        window *= share[:, None]
        packed += window
    return _unpacked(_least_squares(packed)[0], known)


def _packed(sums: Array, known: Array) -> Array:
    """The sums of the free terms and of the target that the known terms make, for the kernel."""
    free = np.isnan(known)
    pick = np.column_stack([np.eye(len(known))[:, free], np.nan_to_num(known)])
    rows, columns = np.tril_indices(pick.shape[1])
    square = (pick.T @ sums @ pick).reshape(len(sums), -1)
    return np.take(square, rows * pick.shape[1] + columns, axis=1)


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
    squares: Array, seen: Array, weight: Array, degrees: float, least: float, stretch: float
) -> Array:
    """The square of the scale of Student's law at each row, from the other rows.

    A row that is `seen` only in part has that share of the variance in its square.
    """
    weighted = weight * squares
    variance = np.full(len(squares), weighted.sum() / max(seen.sum(), 1.0))
    whole = squares / np.maximum(seen, LEAST_SQUARES)
    logs, scores = [], []
    for length in VARIANCE_WINDOWS:
        total = around(weighted, stretch * length) + _LENT_SAMPLES * variance
        variance = np.maximum(total / (around(seen, stretch * length) + _LENT_SAMPLES), least)
        logs.append(np.log(variance))
        score = seen * (student(whole / variance, degrees) - 0.5 * logs[-1])
        scores.append(around(score, stretch * _JUDGED_SAMPLES))
    shares = softmax(_TEMPER * np.array(scores[1:]), axis=0)
    return np.exp((shares * logs[1:]).sum(axis=0))
