"""The elliptical (sub-Gaussian) stable density in 1 to 64 dimensions, from its squared radius.

The law is a mixture of Gaussians over their variance. With a = α/2, h half the dimension and
y = r² / knee, its density is

    peak · (a · exp(−(h + 1)·y)  +  (1 − a) · exp(rest) / (1 + y)^(h + a))

The first summand is a Gaussian that lies under the law, and is all of it at α = 2. The second is
the tail's power law. `peak` and `knee` are formulas, and `rest` is one spline for all a, h and y.
It does not depend on the table's file: tools/make_elliptical.py computes it for the package.
"""

import math
import sys

import numpy as np

from .._native.elementary import asinh, exp, log, log_normal
from .._native.jit import helper, inline, jit, wide
from .._native.memory import Doubles, advance, doubles, stack
from .layout import ELLIPTICAL, LINE, covers, grid
from .splines import BLOCK, quintic, quintic_with_slopes, reduce_quintic

MOST_CHANNELS = 64
# The spline's axes are −log a, log h and asinh(log(y + FLAT) / WIDTH). Past REACH it is level.
FLAT, WIDTH, REACH = 1e-4, 0.6, 450.0

# A block's rows: coordinates, the spline with its slopes, then terms of the law and of the point.
_AT_INDEX, _AT_HALF, _AT_PLACE, _REST, _BY_INDEX, _, _BY_PLACE = range(0, 7 * BLOCK, BLOCK)
_INDEX, _LOG_INDEX, _LOG_GAP, _LOG_PEAK, _KNEE, _LOG_KNEE = range(7 * BLOCK, 13 * BLOCK, BLOCK)
_SQUARE, _LEVEL, _FALL, _CORE, _TAIL, _TOTAL, _ROOM = range(13 * BLOCK, 20 * BLOCK, BLOCK)
_LARGEST = sys.float_info.max


@inline
def log_peak_and_knee(index: float, log_index: float, half: float) -> tuple[float, float]:
    """Stirling's forms of the density at 0, and of the r² at which it has fallen by h + 1 nats."""
    log_half = log_normal(half)
    log_peak = half / index * (log_half - log_index - 1.0) - 0.5 * log_index
    log_knee = 2.0 * log_normal(2.0 * half + 2.0) - log_normal((half + 0.5) / index + 0.5) / index
    return log_peak - half * (log_half + math.log(4.0 * math.pi) - 1.0), log_knee


@wide
def _set_laws(table: Doubles, half: float, count: int, block: Doubles) -> None:
    """From α in the row of indices. A law that is not in the table gives NaN throughout."""
    at_half, known = log_normal(half), 0.5 <= half <= 0.5 * MOST_CHANNELS
    for k in range(count):
        alpha = block[_INDEX + k]
        index = block[_INDEX + k] = 0.5 * alpha if known & covers(table, alpha, 0.0) else math.nan
        log_index = block[_LOG_INDEX + k] = log(index)
        block[_LOG_GAP + k] = log(1.0 - index)
        block[_AT_INDEX + k], block[_AT_HALF + k] = -log_index, at_half
        block[_LOG_PEAK + k], block[_LOG_KNEE + k] = log_peak_and_knee(index, log_index, half)
        block[_KNEE + k] = exp(block[_LOG_KNEE + k])


@wide
def _place(count: int, block: Doubles) -> None:
    for k in range(count):
        square, knee = block[_SQUARE + k], block[_KNEE + k]
        block[_LEVEL + k] = log_normal(square + FLAT * knee) - block[_LOG_KNEE + k]
        block[_FALL + k] = log(square + knee if square >= 0.0 else math.nan) - block[_LOG_KNEE + k]
    for k in range(count):
        block[_AT_PLACE + k] = asinh(min(block[_LEVEL + k], REACH) / WIDTH)


@wide
def _add_up(half: float, count: int, block: Doubles) -> None:
    """The logs of the two summands, the second without its 1 − a, and of their sum."""
    for k in range(count):
        core = block[_LOG_INDEX + k] - (half + 1.0) / block[_KNEE + k] * block[_SQUARE + k]
        tail = block[_REST + k] - (half + block[_INDEX + k]) * block[_FALL + k]
        block[_CORE + k], block[_TAIL + k] = core, tail
        block[_TOTAL + k] = exp(-abs(tail + block[_LOG_GAP + k] - core))
    for k in range(count):
        core, tail = block[_CORE + k], block[_TAIL + k] + block[_LOG_GAP + k]
        larger = core if core > tail else tail
        corner = log_normal(1.0 + block[_TOTAL + k])
        block[_TOTAL + k] = larger + (corner if larger > -math.inf else 0.0)


@inline
def _coordinates(block: Doubles) -> tuple[Doubles, Doubles, Doubles]:
    return block, advance(block, _AT_HALF), advance(block, _AT_PLACE)


@helper
def radius_at(table: Doubles, square: float, alpha: float, half: float) -> float:
    block = stack(_ROOM)
    block[_SQUARE], block[_INDEX], one = square, alpha, np.intp(1)
    _set_laws(table, half, one, block)
    _place(one, block)
    quintic(grid(table, ELLIPTICAL), _coordinates(block), one, advance(block, _REST))
    _add_up(half, one, block)
    return block[_TOTAL] + block[_LOG_PEAK]


@helper
def differentiate_radii(
    table: Doubles, squares: np.ndarray, alpha: np.ndarray, dimension: int, out: np.ndarray
) -> None:
    """Fill three rows with log densities and their derivatives in r² and α."""
    half, block = 0.5 * dimension, stack(_ROOM)
    for start in range(0, len(squares), BLOCK):
        count = min(BLOCK, len(squares) - start)
        for k in range(count):
            block[_SQUARE + k], block[_INDEX + k] = squares[start + k], alpha[start + k]
        _set_laws(table, half, count, block)
        _place(count, block)
        quintic_with_slopes(
            grid(table, ELLIPTICAL), _coordinates(block), count, advance(block, _REST)
        )
        _add_up(half, count, block)
        for k in range(count):
            found = _slopes(half, advance(block, k))
            block[_TOTAL + k] += block[_LOG_PEAK + k]
            block[_CORE + k], block[_TAIL + k] = found
        for k in range(count):
            i = np.uintp(start + k)
            out[0, i], out[1, i], out[2, i] = block[_TOTAL + k], block[_CORE + k], block[_TAIL + k]


@inline
def _slopes(half: float, point: Doubles) -> tuple[float, float]:
    """The chain rule, with each summand's derivative weighed by its share."""
    index, square, knee, level = point[_INDEX], point[_SQUARE], point[_KNEE], point[_LEVEL]
    per_gap = min(exp(point[_TAIL] - point[_TOTAL]), _LARGEST)
    core, tail = exp(point[_CORE] - point[_TOTAL]), per_gap * (1.0 - index)
    by_level = point[_BY_PLACE] / math.sqrt(level * level + WIDTH * WIDTH)
    by_square = by_level / (square + FLAT * knee) - (half + index) / (square + knee)
    by_square = tail * by_square - core * (half + 1.0) / knee
    rest_by_index = -point[_BY_INDEX] / index
    log_rate = 2.0 * log_normal(2.0 * half + 2.0) - point[_LOG_KNEE]
    knee_by_index = (log_rate + (half + 0.5) / (half + 0.5 + 0.5 * index) / index) / index
    peak_by_index = -(half / index * (log_normal(half) - point[_LOG_INDEX]) + 0.5) / index
    by_index = peak_by_index - by_square * square * knee_by_index + core / index - per_gap
    return by_square, 0.5 * (by_index + tail * (rest_by_index - point[_FALL]))


@jit
def look_up_radii(
    data: np.ndarray, squares: np.ndarray, alpha: np.ndarray, dimension: int, out: np.ndarray
) -> None:
    """Log densities. `alpha` has the length of `squares`, or one element."""
    table, half, block, line = doubles(data), 0.5 * dimension, stack(_ROOM), stack(LINE)
    step = int(alpha.size > 1)
    for start in range(0, squares.size, BLOCK):
        count = min(BLOCK, squares.size - start)
        for k in range(count):
            block[_SQUARE + k] = squares[np.uintp(start + k)]
        if step or not start:
            for k in range(count):
                block[_INDEX + k] = alpha[np.uintp((start + k) * step)]
            _set_laws(table, half, count, block)
        _place(count, block)
        if step:
            quintic(grid(table, ELLIPTICAL), _coordinates(block), count, advance(block, _REST))
        else:
            if not start:
                reduce_quintic(grid(table, ELLIPTICAL), (block[_AT_INDEX], block[_AT_HALF]), line)
            quintic(line, (advance(block, _AT_PLACE),), count, advance(block, _REST))
        _add_up(half, count, block)
        for k in range(count):
            out[np.uintp(start + k)] = block[_TOTAL + k] + block[_LOG_PEAK + k]
