"""The noise's shape matrix: level · stretch · base · stretch.

The base is a blend of running averages of the residuals' products, which keeps exact relations
between channels. The level is common to all channels, and the stretch is each one's own. Their
logarithms are sums of terms that say how large the recent residuals were. The weights of the
blend and of the terms are learned with the other settings.
"""

import math

from stabletable._native.jit import helper

from .algebra import multiply
from .state import LEVEL, LEVEL_RATES, SHAPE, SHAPE_RATES, SIZE_RATES, STRETCH, Belief, Filter

_SLOW, _DIAGONAL = len(LEVEL_RATES) - 1, len(SHAPE_RATES)
_JITTER = 1e-9  # of each variance, so that exact sums of channels have a density
_LEAN_RATE = 0.06
_LEASH = 10.0  # a slow average stays within this factor of a faster one, or a jump would linger


@helper
def prepare(f: Filter) -> None:
    """The base and the stretch for the coming row."""
    noise, channels, total = f.noise, len(f.row), 0.0
    for s in range(len(noise.shares)):
        total += math.exp(f.settings[SHAPE + s])
    for s in range(len(noise.shares)):
        noise.shares[s] = math.exp(f.settings[SHAPE + s]) / total
    for i in range(channels):
        for j in range(channels):
            noise.base[i, j] = 0.0
        for s in range(len(noise.shares)):
            for j in range(channels):
                noise.base[i, j] += noise.shares[s] * noise.shapes[s, i * channels + j]
        noise.base[i, i] *= 1 + _JITTER
        for r in range(len(SIZE_RATES)):
            noise.terms[i, r] = math.log(noise.sizes[i, r] / noise.base[i, i] + 0.01)
        noise.terms[i, len(SIZE_RATES)], noise.stretch[i] = noise.lean[i], 1.0
    for r in range(SHAPE - STRETCH):
        mean = 0.0
        for i in range(channels):
            mean += noise.terms[i, r] / channels
        for i in range(channels):
            noise.terms[i, r] -= mean
            noise.stretch[i] *= math.exp(f.settings[STRETCH + r] * noise.terms[i, r] / 2)


@helper
def predict_level(f: Filter, b: Belief) -> None:
    noise, log_level = f.noise, 0.0
    for r in range(_SLOW):
        b.terms[r] = math.log(noise.levels[r] / noise.levels[_SLOW])
    b.terms[_SLOW], b.terms[_SLOW + 1] = 1.0, 0.0
    for i in range(len(f.row)):
        b.terms[_SLOW + 1] += noise.lean[i] / len(f.row)
    for r in range(_SLOW + 2):
        log_level += f.settings[LEVEL + r] * b.terms[r]
    b.bare_level = noise.levels[_SLOW] * math.exp(log_level)


@helper
def predict_shape(f: Filter, b: Belief, doubt: float) -> None:
    """The level's last term is for the doubt in the coefficients."""
    noise, b.terms[_SLOW + 2] = f.noise, math.log1p(doubt / b.bare_level)
    b.level = b.bare_level * math.exp(f.settings[STRETCH - 1] * b.terms[_SLOW + 2])
    for i in range(len(f.row)):
        for j in range(len(f.row)):
            b.noise[i, j] = b.level * (noise.stretch[i] * noise.stretch[j]) * noise.base[i, j]


@helper
def add_slopes(f: Filter, b: Belief) -> None:
    """The score's derivatives in the settings of the level, the stretch and the base."""
    noise, channels, whole = f.noise, len(f.row), 0.0
    for i in range(channels):
        for j in range(channels):  # twice the derivative in the shape's row i
            f.room[j] = b.weights[channels] * b.pulls[channels, i] * b.pulls[channels, j]
            f.room[j] -= b.precision[i, j]
        for c in range(channels):
            lone = b.shock_weights[c] * b.shocks[c]
            rest = b.weights[c] * b.pulls[c, i] + lone * b.precision[c, i]
            shock = lone * (b.shocks[c] * b.precision[c, i] + b.pulls[c, i])
            for j in range(channels):
                f.room[j] += rest * b.pulls[c, j] + shock * b.precision[c, j]
        own = 0.0
        for j in range(channels):
            own += f.room[j] * b.noise[i, j] / 2
            slope = f.room[j] * b.level * noise.stretch[i] * noise.stretch[j] / 2
            for s in range(_DIAGONAL + 1):
                change = noise.shapes[s, i * channels + j] - noise.base[i, j]
                b.slopes[SHAPE + s] += slope * noise.shares[s] * change
        whole += own
        for r in range(SHAPE - STRETCH):
            b.slopes[STRETCH + r] += own * noise.terms[i, r]
    for r in range(len(b.terms)):
        b.slopes[LEVEL + r] += whole * b.terms[r]


@helper
def _expect_noise(f: Filter, b: Belief) -> None:
    """The noise's weighted products and its calmed mean, given a row that may be incomplete.

    With T = noise · precision, they are T (scatter − joint) Tᵀ + noise, and T · calm.
    """
    channels, is_plain = len(f.row), b.count == len(f.row) and not b.unsure
    for i in range(channels):
        for j in range(channels):
            f.scatter[i, j] = 0.0 if is_plain else -b.joint[i, j]
        for c in range(channels + 1):
            factor = b.weights[c] * b.rests[c, i]
            for j in range(channels):
                f.scatter[i, j] += factor * b.rests[c, j]
    for i in range(channels):
        shared = min(b.shock_weights[i], b.weights[i]) * b.shocks[i]
        for j in range(channels):
            f.scatter[i, j] += shared * b.rests[i, j]
            f.scatter[j, i] += shared * b.rests[i, j]
        f.scatter[i, i] += b.shock_weights[i] * b.shocks[i] ** 2
        f.room[i] = f.calm[i]
    if is_plain:
        return
    multiply(b.noise, b.precision, f.left, channels, channels)
    multiply(f.left, f.scatter, f.right, channels, channels)
    for i in range(channels):
        f.calm[i] = 0.0
        for j in range(channels):
            f.calm[i] += f.left[i, j] * f.room[j]
        for j in range(i + 1):
            total = b.noise[i, j]
            for k in range(channels):
                total += f.right[i, k] * f.left[j, k]
            f.scatter[i, j] = total


@helper
def _tamed(square: float) -> float:
    """About the square, if that is ordinary; never 0, and never over 7."""
    return 1e-4 + square * 7 / (7 + square)


@helper
def learn(f: Filter, b: Belief) -> None:
    """Add the row to every running average. The base hands its own size on to the levels."""
    noise, channels, square, size = f.noise, len(f.row), 0.0, 1.0
    youth = 2 / (f.rows + 32)  # the least rate, so that the start is soon forgotten
    _expect_noise(f, b)
    for c in range(channels + 1):
        square += b.chances[c] * b.squares[c] / (2 * max(b.count - (c < channels), 1))
        size *= noise.base[c, c] ** (1 / channels) if c < channels else 1.0
    for r in range(len(LEVEL_RATES)):
        change = max(LEVEL_RATES[r], youth) * (b.level * _tamed(square) - noise.levels[r])
        most = _LEASH * noise.levels[r - 1] if r > 1 else math.inf
        noise.levels[r] = min((noise.levels[r] + change) * size, most)
    for i in range(channels):
        z, base = b.rests[channels, i] / math.sqrt(2 * b.joint[i, i]), noise.base[i, i]
        noise.lean[i] += _LEAN_RATE * (3 * z / math.sqrt(1 + z * z / 9) - noise.lean[i])
        target = b.noise[i, i] / b.level * _tamed(z * z) if b.seen[i] else base
        for r in range(len(SIZE_RATES)):
            change = max(SIZE_RATES[r], youth) * (target - noise.sizes[i, r])
            noise.sizes[i, r] = (noise.sizes[i, r] + change) / size
        ratio = noise.sizes[i, 0] * size / base
        f.room[i] = math.sqrt(ratio / max(1 / _LEASH, min(ratio, _LEASH)) / size)
    for s in range(_DIAGONAL):
        rate = max(SHAPE_RATES[s], youth)
        for i in range(channels):
            for j in range(i + 1):
                new = (1 - rate) * noise.shapes[s, i * channels + j]
                new = (new + rate / b.level * f.scatter[i, j]) * f.room[i] * f.room[j]
                noise.shapes[s, i * channels + j] = noise.shapes[s, j * channels + i] = new
    for k in range(0, channels**2, channels + 1):
        noise.shapes[_DIAGONAL, k] = noise.shapes[2, k]
