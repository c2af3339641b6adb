"""Each channel's own unit, and whether it is dead, or only a sum of the channels before it.

Neither kind has a density, so the filter takes them as missing. But a sum is learned from all the
same, so that it is predicted, and can stand in for a part that goes missing.
"""

import math

import numpy as np

from stabletable._native.jit import helper
from stabletable._native.structs import Matrix, Vector

from .algebra import invert, multiply
from .state import SETTLED, STUCK, WARM_UP, Belief, Filter

_FARTHEST = 1e30  # units; squares of squares must stay finite
_FINEST = 1e-3  # of a channel's usual change
_EXACT = 1e-10  # a sum leaves less than this share of its changes' square


@helper
def _median(values: Vector[float], count: int) -> float:
    for i in range(count):
        for j in range(i):
            if values[i] < values[j]:
                values[i], values[j] = values[j], values[i]
    return values[(count - 1) // 2] / 2 + values[count // 2] / 2


@helper
def read(f: Filter, values: np.ndarray) -> None:
    """The row in the channels' own units; NaN where one is missing, dead or warming up."""
    gauge = f.gauge
    for i in range(len(f.row)):
        value, f.row[i] = values[i], math.nan
        gauge.stuck[i] = gauge.last[i] if gauge.repeats[i] >= STUCK else math.nan
        if math.isnan(value):
            continue
        gauge.repeats[i] = gauge.repeats[i] + 1 if value == gauge.last[i] else 0
        change, gauge.last[i] = abs(value - gauge.last[i]), value
        if gauge.repeats[i] < STUCK:
            gauge.ties[i] += 0.02 * ((change == 0.0) - gauge.ties[i])
        if change > 0.0:
            gauge.grain[i] += 0.1 * (min(change, 3 * gauge.grain[i]) - gauge.grain[i])
        if gauge.unit[i] and gauge.repeats[i] < STUCK:
            f.row[i] = max(-_FARTHEST, min((value - gauge.centre[i]) / gauge.unit[i], _FARTHEST))
        elif not gauge.repeats[i]:
            gauge.first[i, gauge.gathered[i]] = value
            gauge.gathered[i] += 1


@helper
def follow(f: Filter, b: Belief) -> None:
    """Follow each channel's power, and give it a centre and a unit once its warm-up is over."""
    gauge = f.gauge
    for i in range(len(f.row)):
        count, power = gauge.gathered[i], gauge.power[i]
        if not math.isnan(f.row[i]):
            square = min(f.row[i] ** 2, 100 * power) + 1e-6 * b.noise[i, i]
            gauge.power[i] += 0.02 * (square - power)
        elif count == WARM_UP and not gauge.unit[i]:
            for k in range(count):
                f.room[k] = gauge.first[i, k]
            gauge.centre[i] = _median(f.room, count)
            for k in range(count - 1):
                f.room[k] = abs(gauge.first[i, k + 1] - gauge.first[i, k])
            gauge.grain[i] = _median(f.room, count - 1)
            gauge.unit[i] = gauge.grain[i] / math.sqrt(b.noise[i, i])
            gauge.power[i] = 10 * b.noise[i, i]


@helper
def find_sums(f: Filter) -> None:
    """Mark the present channels that are no sums, from the products of the rows' changes."""
    gauge, channels, square, is_whole = f.gauge, len(f.row), 1e-300, True
    for i in range(channels):
        gauge.free[i] = 0 if math.isnan(f.row[i]) else 1
        is_alive = gauge.unit[i] > 0 and gauge.repeats[i] < STUCK
        f.room[i] = f.row[i] - gauge.anchor[i] if is_alive else 0.0
        square += f.room[i] ** 2
        is_whole &= gauge.free[i] == 1 or not is_alive
    for i in range(channels if is_whole else 0):
        gauge.anchor[i] = f.row[i]
    if square > 1e-300:  # and so not NaN
        for i in range(channels):
            gauge.changes[i] += f.room[i] != 0.0
            for j in range(channels):
                product = f.room[i] * f.room[j] / square
                gauge.products[i, j] += (product - gauge.products[i, j]) / (channels + SETTLED)
    for i in range(channels):  # in too few changes, anything is a sum
        gauge.free[i] &= gauge.changes[i] > channels + SETTLED
    invert(gauge.products, gauge.free, f.right, f.room, _EXACT)
    multiply(gauge.products, f.right, gauge.parts, channels, channels)
    gauge.sums = 0
    for i in range(channels):
        is_present, is_known = not math.isnan(f.row[i]), gauge.changes[i] > channels + SETTLED
        is_sum = is_present and is_known and not gauge.free[i]
        gauge.free[i], gauge.sums = is_present & (not is_sum), gauge.sums + is_sum
        for j in range(0 if is_sum else channels):
            gauge.parts[i, j] = i == j


@helper
def least_error(f: Filter, i: int) -> float:
    """No error counts as smaller, or a scale of 0 would fit a counter or sparse counts best."""
    gauge = f.gauge
    return (_FINEST + 0.5 * gauge.ties[i] * (gauge.repeats[i] > 0)) * gauge.grain[i] / gauge.unit[i]


@helper
def _sum_up(f: Filter, cov: Matrix[float], columns: int) -> None:
    """cov ← parts · cov, and its square block times partsᵀ."""
    parts, channels = f.gauge.parts, len(f.row)
    multiply(parts, cov, f.left, channels, columns)
    for i in range(channels):
        for j in range(columns):
            cov[i, j] = f.left[i, j] if j >= channels else 0.0
        for j in range(channels):
            for k in range(channels):
                cov[i, j] += f.left[i, k] * parts[j, k]


@helper
def carry_sums(f: Filter, b: Belief) -> None:
    """Make the belief hold each sum exactly, so that its guess at one is the value read."""
    channels = len(f.row)
    for i in range(channels):
        if not (f.gauge.free[i] or math.isnan(f.row[i])):
            b.mean[i] = f.row[i]
            for j in range(channels):
                b.mean[i] -= f.gauge.parts[i, j] * b.rests[channels, j]
    _sum_up(f, b.noise, channels)
    _sum_up(f, b.joint, channels + len(b.cov))
