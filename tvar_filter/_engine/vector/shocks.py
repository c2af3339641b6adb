"""A row's density, and what it says of where the shock fell.

The residual is elliptical stable, so that one shock strikes all channels together. Or one channel
has a stable shock of its own, and the others are elliptical. Each of these cases has a chance, and
a weight: the mean of 1 / variance, which is what makes a wild row count for little.
"""

import math

import numpy as np

from stabletable._native.jit import helper
from stabletable.kernels import elliptical_logpdf_and_gradient_batch

from .algebra import ROUNDING, invert, multiply
from .gauge import least_error
from .state import LONE, LONE_SIZE, SETTINGS, SPREAD, SPREAD_SHARES, TAIL, WIDTH, Belief, Filter

_SIZES = len(SPREAD)
_ALPHA_SPAN = 1.4
# The rows of `asks`: what is asked of the table, and its answers.
_SQUARE, _ALPHA, _LOG, _BY_SQUARE, _BY_ALPHA, ASKS = range(6)


@helper
def logistic(x: float) -> float:
    return 1 / (1 + math.exp(-x))


@helper
def law(f: Filter) -> tuple[float, float, float, float]:
    """α, the width between the sizes, the share of lone shocks, and their squared scale."""
    alpha, lone = 2 - _ALPHA_SPAN * logistic(f.settings[TAIL]), logistic(f.settings[LONE])
    return alpha, math.exp(f.settings[WIDTH]), lone, math.exp(f.settings[LONE_SIZE])


@helper
def _split(f: Filter, b: Belief) -> float:
    """Each case's residual and squared radius. Returns the log determinant."""
    channels = len(f.row)
    for i in range(channels):
        b.seen[i] = f.gauge.free[i]
    log_determinant, b.count = invert(b.joint, b.seen, b.precision, f.room, ROUNDING), 0
    for i in range(channels):
        b.count += b.seen[i]
        error = f.row[i] - b.mean[i]
        error = math.copysign(max(abs(error), least_error(f, i)), error) if b.seen[i] else 0.0
        for c in range(channels + 1):
            b.rests[c, i] = error
    for i in range(channels):
        expected, b.rests[i, i] = 0.0, 0.0
        for j in range(channels):
            expected -= b.precision[i, j] * b.rests[i, j]
        b.rests[i, i] = expected / b.precision[i, i] if b.seen[i] else 0.0
        b.shocks[i] = b.rests[channels, i] - b.rests[i, i]
    multiply(b.rests, b.precision, b.pulls, channels + 1, channels)
    for c in range(channels + 1):
        square = 0.0
        for i in range(channels):
            square += b.rests[c, i] * b.pulls[c, i]
        b.squares[c] = max(square, 0.0)
    return log_determinant


@helper
def _look_up(data: np.ndarray, asks: np.ndarray, start: int, stop: int, dimension: int) -> None:
    part = asks[:, start:stop]
    elliptical_logpdf_and_gradient_batch(data, part[_SQUARE], part[_ALPHA], dimension, part[_LOG:])


@helper
def weigh(f: Filter, b: Belief, data: np.ndarray, asks: np.ndarray) -> None:
    """The row's log density, the cases' chances and weights, and the law's own slopes."""
    channels, log_determinant = len(f.row), _split(f, b)
    common, shocks, end = _SIZES * channels, _SIZES * (channels + 1), asks.shape[1]
    alpha, width, lone, lone_size = law(f)
    lone *= b.count > 1
    for k in range(shocks):
        asks[_SQUARE, k] = b.squares[k // _SIZES] * math.exp(-width * SPREAD[k % _SIZES])
    for i in range(channels):
        asks[_SQUARE, shocks + i] = b.shocks[i] ** 2 * b.precision[i, i] / lone_size
    for k in range(end):
        asks[_ALPHA, k] = alpha
    _look_up(data, asks, 0, common, max(b.count - 1, 1))
    _look_up(data, asks, common, shocks, max(b.count, 1))
    _look_up(data, asks, shocks, end, 1)

    best, total = -math.inf, 0.0
    for k in range(shocks):
        c, spread = k // _SIZES, SPREAD[k % _SIZES]
        asks[_LOG, k] -= (b.count - (c < channels)) * width * spread / 2
        if c < channels:
            own = asks[_LOG, shocks + c] - f.settings[LONE_SIZE] / 2
            asks[_LOG, k] += own if b.seen[c] and lone else -math.inf
        best = max(best, asks[_LOG, k])
    for k in range(shocks):
        share = (lone / max(b.count, 1) if k < common else 1 - lone) * SPREAD_SHARES[k % _SIZES]
        asks[_LOG, k] = share * math.exp(asks[_LOG, k] - best)
        total += asks[_LOG, k]
    b.score = best + math.log(total) - log_determinant / 2 if b.count else 0.0

    for s in range(SETTINGS):
        b.slopes[s] = 0.0
    for c in range(channels + 1):
        b.chances[c], b.weights[c] = 0.0, 0.0
        for k in range(_SIZES * c, _SIZES * (c + 1)):
            chance, spread = asks[_LOG, k] / total, width * SPREAD[k % _SIZES]
            by_size = -asks[_BY_SQUARE, k] * asks[_SQUARE, k] - (b.count - (c < channels)) / 2
            b.chances[c] += chance
            b.weights[c] -= 2 * chance * asks[_BY_SQUARE, k] * math.exp(-spread)
            b.slopes[TAIL] += chance * asks[_BY_ALPHA, k]
            b.slopes[WIDTH] += chance * by_size * spread
    for i in range(channels):
        chance, k = b.chances[i], shocks + i
        b.shock_weights[i] = -2 * chance * asks[_BY_SQUARE, k] / lone_size
        b.slopes[TAIL] += chance * asks[_BY_ALPHA, k]
        b.slopes[LONE_SIZE] -= chance * (asks[_BY_SQUARE, k] * asks[_SQUARE, k] + 0.5)
    b.slopes[TAIL] *= (alpha - 2) * (1 - logistic(f.settings[TAIL]))
    b.slopes[LONE] = 1 - b.chances[channels] - lone


@helper
def calm_down(f: Filter, b: Belief) -> None:
    """The row's weight, and the residual that a Gaussian of that weight would learn from."""
    channels, f.weight = len(f.row), 1e-300
    for c in range(channels + 1):
        f.weight += b.weights[c]
    for i in range(channels):
        total = b.shock_weights[i] * b.shocks[i]
        for c in range(channels + 1):
            total += b.weights[c] * b.rests[c, i]
        f.calm[i] = total / f.weight
