"""The last rows, as a Kalman filter's state: a missing value is a guess, with a covariance."""

import math

from stabletable._native.jit import helper

from .algebra import multiply
from .state import Belief, Filter

_REACH = 25.0  # a guess's mean square stays within so many of its channel's


@helper
def widen(f: Filter, b: Belief) -> None:
    """The row's covariance with itself and with the lags: A C Aᵀ + noise, and A C."""
    channels, lags = len(f.row), len(b.cov)
    for i in range(channels):
        for j in range(channels):
            b.joint[i, j] = b.noise[i, j]
        for k in range(lags):
            b.joint[i, channels + k] = 0.0
    for k in range(lags if b.unsure else 0):
        for i in range(channels if b.cov[k, k] else 0):
            factor = f.coefficients[k, i]
            for j in range(lags):
                b.joint[i, channels + j] += factor * b.cov[k, j]
    for k in range(lags if b.unsure else 0):
        for i in range(channels if b.cov[k, k] else 0):
            factor = b.joint[i, channels + k]
            for j in range(i + 1):
                b.joint[i, j] += factor * f.coefficients[k, j]
    for i in range(channels):
        for j in range(i):
            b.joint[j, i] = b.joint[i, j]


@helper
def advance(f: Filter, b: Belief) -> None:
    """Condition the row and the lags on the seen channels, and shift them all by one row."""
    channels, lags, is_whole = len(f.row), len(b.cov), True
    for i in range(channels):
        is_whole &= b.seen[i] == 1
    for k in range(lags - 1, -1, -1):
        b.lags[k] = b.lags[k - channels] if k >= channels else f.row[k] if b.seen[k] else b.mean[k]
    if is_whole and not b.unsure:
        return
    b.unsure = b.unsure - 1 if is_whole else lags // channels
    multiply(b.precision, b.joint, f.left, channels, lags)
    for k in range(lags - 1, -1, -1):
        is_known = b.seen[k] == 1 if k < channels else b.cov[k - channels, k - channels] == 0.0
        for j in range(k + 1):
            before = b.joint[j, k] if j < channels else b.cov[k - channels, j - channels]
            b.cov[k, j] = 0.0 if is_known else before
        for i in range(0 if is_known else channels):
            factor = f.left[i, k]
            b.lags[k] += factor * b.rests[channels, i]
            for j in range(k + 1):
                b.cov[k, j] -= factor * b.joint[i, j]
    for k in range(lags):
        square, most = b.lags[k] ** 2 + b.cov[k, k], _REACH * f.gauge.power[k % channels]
        f.room[k] = min(1.0, math.sqrt(most / square)) if b.cov[k, k] > 0.0 else 0.0
        b.lags[k] *= f.room[k] or 1.0
        for j in range(k + 1):
            b.cov[k, j] = b.cov[j, k] = b.cov[k, j] * f.room[k] * f.room[j]
