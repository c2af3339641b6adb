"""Estimates near each time, from windows of several lengths.

Each window is judged by how well it predicts the rows that it leaves out, and the windows are
blended by those scores. So there is no length to choose.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter
from scipy.special import softmax

from .laws import student

Array = NDArray[np.float64]

COEFFICIENT_WINDOWS = (1.5, 4.0, 10.0, 30.0, 100.0)  # in blocks; the whole piece is one more
VARIANCE_WINDOWS = (1000.0, 600.0, 150.0, 40.0, 12.0, 4.0)  # in samples
_JUDGED_BLOCKS, _JUDGED_SAMPLES = 8.0, 200.0  # a window's score is gathered over so many
_TEMPER = 0.3  # the share of a score that counts: neighbours' errors are not independent
_LENT_BLOCKS = 0.01  # each window borrows so much of the longest, to be sure of a solution
_LENT_SAMPLES = 0.1  # and each variance so much of the next longer one
_RIDGE, _LEAST_SQUARES = 1e-12, 1e-15


def around(values: Array, length: float) -> Array:
    """For each row, the sum of the others, weighted by exp(−distance / length)."""
    decay = np.exp(-1 / length)
    before = lfilter([0, decay], [1, -decay], values, axis=0)
    return before + lfilter([0, decay], [1, -decay], values[::-1], axis=0)[::-1]


def local_mean(values: Array, length: float) -> Array:
    return around(values, length) / around(np.ones(len(values)), length)


def least_squares(sums: Array, known: Array) -> Array:
    """For each matrix of sums, the w with w[0] = 1 that makes wᵀ·sums·w least.

    `known` holds the other entries of w that are not to be fitted, and NaN for the rest.
    """
    normal, target = sums[:, 1:, 1:].copy(), -sums[:, 1:, 0]
    diagonal = np.einsum("bii->bi", normal)
    diagonal += _RIDGE * diagonal + _LEAST_SQUARES
    held = np.flatnonzero(~np.isnan(known))
    target -= normal[:, :, held] @ known[held]
    normal[:, held], normal[:, :, held] = 0.0, 0.0
    diagonal[:, held], target[:, held] = 1.0, known[held]
    return np.column_stack([np.ones(len(sums)), np.linalg.solve(normal, target[..., None])[..., 0]])


def local_regression(sums: Array, counts: Array, known: Array) -> Array:
    """As `least_squares`, for each block with those around it. A block holds `counts` rows."""
    windows = [around(sums, length) for length in COEFFICIENT_WINDOWS]
    lent = _LENT_BLOCKS * windows[-1] / (windows[-1][:, :1, :1] + _LEAST_SQUARES)
    for window, length in zip(windows, COEFFICIENT_WINDOWS, strict=True):
        window += lent * (window[:, :1, :1] / (2 * length))
    windows.append(sums.sum(axis=0) - sums)
    scores = []
    for window in windows:
        w = least_squares(window, known)
        missed = np.abs(np.einsum("bi,bij,bj->b", w, sums, w)) + _LEAST_SQUARES
        score = -0.5 * counts * np.log(missed)
        scores.append(score + around(score, _JUDGED_BLOCKS))
        # In units of its own errors, a window that reaches a loud passage outweighs no other.
        errors = np.abs(np.einsum("bi,bij,bj->b", w, window, w)) + missed
        window += sums
        window /= errors[:, None, None]
    shares = softmax(_TEMPER * np.array(scores), axis=0)
    blend = np.zeros_like(sums)
    for share, window in zip(shares, windows, strict=True):
        blend += share[:, None, None] * window
    return least_squares(blend, known)


def local_variance(
    squares: Array, seen: Array, weight: Array, degrees: float, least: float
) -> Array:
    """The square of the scale of Student's law at each row, from the other rows.

    A row that is `seen` only in part has that share of the variance in its square.
    """
    weighted = weight * squares
    variance = np.full(len(squares), weighted.sum() / max(seen.sum(), 1.0))
    whole = squares / np.maximum(seen, _LEAST_SQUARES)
    logs, scores = [], []
    for length in VARIANCE_WINDOWS:
        total = around(weighted, length) + _LENT_SAMPLES * variance
        variance = np.maximum(total / (around(seen, length) + _LENT_SAMPLES), least)
        logs.append(np.log(variance))
        score = seen * (student(whole / variance, degrees) - 0.5 * logs[-1])
        scores.append(around(score, _JUDGED_SAMPLES))
    shares = softmax(_TEMPER * np.array(scores[1:]), axis=0)
    return np.exp((shares * logs[1:]).sum(axis=0))
