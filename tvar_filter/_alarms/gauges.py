"""Eight gauges of how unusual the series is now, and how high each may read.

A gauge's limit comes from the peaks that it has reached before.
"""

import math

import numpy as np
from numpy.typing import NDArray

from stabletable._native.jit import helper
from stabletable._native.structs import Struct, Vector, shaped
from tvar_filter._base.arrays import Array

BLOCKS = 512  # whose peaks are remembered
TAIL = 20  # the highest of those, to which an exponential tail is fitted
_FREAKS = 3  # the highest peaks are capped, or one wild value would hide all lesser ones after it
_FREAKISH = 20.0  # the cap, in excesses of the next peak
_LEAST_EXCESS = 1e-3  # relative to the tail's base, so that tied peaks leave some room


class Gauge(Struct):
    """One measure of how unusual the series is now."""

    last_reading: float
    peak: float  # of the block under way
    last_peak: float  # waits a block, so that an event is not judged against its own beginning
    peaks: Vector[float] = shaped(BLOCKS)  # a ring
    highest: Vector[float] = shaped(TAIL + 1)  # of those in use, falling
    base: float  # of the tail
    excess: float  # the sum of the tail's peaks above the base
    shape: float  # the generalized Pareto law's, or 0 if the tail is no heavier than exponential
    limit: float
    calm: int  # the last row that read no more than the base


@helper
def tail_size(blocks: int) -> int:
    return min(TAIL, 3 * blocks // 4)


@helper
def fit_tail(gauge: Gauge, first: int, stop: int) -> None:
    """Find the highest peaks of the blocks from `first` up to `stop`."""
    highest, size = gauge.highest, tail_size(stop - first)
    for rank in range(size + 1):
        highest[rank] = -math.inf
    for block in range(first, stop):
        peak, rank = gauge.peaks[block % BLOCKS], size
        if peak > highest[rank]:
            while rank > 0 and peak > highest[rank - 1]:
                highest[rank] = highest[rank - 1]
                rank -= 1
            highest[rank] = peak
    gauge.base = highest[size]
    for rank in range(_FREAKS if size == TAIL else 0):
        highest[rank] = min(highest[rank], gauge.base + _FREAKISH * (highest[_FREAKS] - gauge.base))
    gauge.excess = size * _LEAST_EXCESS * abs(gauge.base)
    spread = 0.0
    for rank in range(size):
        gauge.excess += highest[rank] - gauge.base
        spread += (highest[rank] - gauge.base) * (size - 1 - 2 * rank) / max(size - 1, 1)
    # From the law's first two L-moments.
    gauge.shape = max(2 - gauge.excess / spread, 0.0) if spread > 0 else 0.0


@helper
def reach(blocks: int, rows: int, log_rate: float) -> float:
    """How many excesses above the base lies the level that peaks pass at this rate a row.

    A new peak passes the base with probability (k + 1) / (blocks + 1). If the k excesses are
    exponential it then passes z times their sum with probability (1 + z)^-k, whatever their scale.
    """
    size = tail_size(blocks)
    base_rate = (size + 1) / (blocks + 1) * blocks / rows
    return max(math.expm1((math.log(base_rate) - log_rate) / size), 0.0)


# The distance from the latest values to every earlier stretch of the series.

Distances = NDArray[np.float32]  # by lag; single precision halves the time

LAGS = 2048  # a week of five-minute values, or a day of one-minute values
LEAST_LAG = 16  # a nearer stretch overlaps the latest one
SHORT_WEIGHT = 1 / 2  # of the newest row, in each running mean
LONG_WEIGHT = 1 / 16
CYCLE_WEIGHT = 1 / 1024
_TRUE_CYCLE = 0.8  # of the shorter lags' mean mismatch

LARGEST = 1e18  # of a value, so that squares do not overflow
_TINY = np.float32(1e-30)  # keeps the sums clear of subnormal numbers, which are slow
_ROOT_UNIT = 2.0**96 / 1.75


@helper
def best_cycle(cycle: Distances, rows: int) -> tuple[int, bool]:
    """The lag at which the series has repeated itself best, of those that it has had twice.

    Also whether that is a true cycle: one that does clearly better than the shorter lags.
    """
    best, least, total, is_true = LEAST_LAG, np.inf, 0.0, False
    unfilled = (1 - CYCLE_WEIGHT) ** max(rows - LEAST_LAG, 1)
    for lag in range(LEAST_LAG, min(rows // 2, LAGS - 1)):
        mismatch = cycle[lag] / (1 - unfilled)
        unfilled *= 1 / (1 - CYCLE_WEIGHT)
        # The last lag may only be on the way down to a cycle that is still too long.
        if mismatch < least and mismatch <= cycle[lag + 1] / (1 - unfilled):
            best, least = lag, mismatch
            is_true = mismatch * (lag - LEAST_LAG) < _TRUE_CYCLE * total
        total += mismatch
    return best, is_true


# The gauges, and the memory that they are read from.

SHORT, LONG, CYCLE_SHORT, CYCLE_LONG, LEVEL_SHORT, LEVEL_LONG, ERROR, STEADINESS, GAUGES = range(9)

PAST = 2 * LAGS  # two of the longest cycle
ROOM = PAST + 256  # the past is moved along once in 256 rows
LEAST_BLOCK = 16
_CYCLE_CAP = 32.0  # times the short gauge's base; no mismatch counts for more in choosing a cycle
_CYCLE_EVERY = 128  # rows
_LEEWAY = 0.1  # of a move's size, by which it may differ from its precedent for nothing
_FAMILIAR = 2.5  # times the short reading; what has a precedent is no greater surprise than this
_FAMILIAR_LEVEL = 20.0  # likewise for the distance from the usual level
_LEVEL_WEIGHT = 1 / 512  # of the newest row, in the usual level
_LEVEL_CAP = 10.0  # usual departures; none counts for more in a mean, so one wild value is harmless
_STILL = 1e-6  # the least roughness
_SMALLEST = 1e-12  # of a value in units, for single precision to hold its square


class Learned(Struct):
    """What is known of the series. Values are in `unit`s."""

    rows: int  # present ones
    missing: int  # since the last of those
    first: float
    unit: float  # the first step; 0 until there is one
    strays: int
    head: int  # where the newest value lies in the past, which runs backwards from it
    cycle: int
    has_cycle: int
    size: float  # the running means
    level: float
    departure: float  # from the level
    root_spread: float  # of the departures' square roots
    roughness: float
    squared_step: float
    held: float  # the long distance from the time before the incident
    block_end: int
    blocks: int
    edges: Vector[int] = shaped(2 * BLOCKS)  # a ring: the row at which each block began
    readings: Vector[float] = shaped(GAUGES)
    gauges: Vector[Gauge] = shaped(GAUGES)


@helper
def _push(learned: Learned, past: Array, value: float) -> None:
    if learned.head == 0:
        learned.head = ROOM - PAST
        for lag in range(PAST - 1, -1, -1):
            past[ROOM - PAST + lag] = past[lag]
    learned.head -= 1
    past[learned.head] = value


@helper
def take(learned: Learned, past: Array, y: float) -> None:
    """Put a value at the head of the past, in units."""
    if learned.rows == 0:
        learned.first, learned.cycle, learned.block_end = y, LEAST_LAG, LEAST_BLOCK
    if learned.unit == 0 and y != learned.first:
        learned.unit = max(abs(y / 2 - learned.first / 2), abs(y) * _SMALLEST, 1e-300)
        for lag in range(ROOM):  # before its start, the series is taken to have been flat
            past[lag] = learned.first / learned.unit
        learned.level = learned.first / learned.unit
    value = y / learned.unit if learned.unit > 0 else 0.0
    if y != 0 and learned.unit > 0:
        learned.strays = 0 if _SMALLEST < abs(value) < LARGEST else learned.strays + 1
    # A gap is filled from the cycle before, just so far as to keep the phase.
    for _ in range(learned.missing % learned.cycle):
        _push(learned, past, past[learned.head + learned.cycle - 1])
    learned.missing = 0
    _push(learned, past, min(max(value, -LARGEST), LARGEST))


@helper
def _compare(
    learned: Learned, past: Array, distances: Distances, first: int, stop: int
) -> tuple[float, float]:
    """Take the newest value into these lags' sums. Returns the least short and long distances."""
    value, earlier = past[learned.head], past[learned.head + first : learned.head + stop]
    short, long = distances[0, first:stop], distances[1, first:stop]
    cycle, gauge = distances[2, first:stop], learned.gauges[SHORT]
    cap = _CYCLE_CAP * (gauge.base if learned.blocks > 2 else gauge.last_reading)
    per_cap = np.float32(min(max(1 / (cap * cap), 1e-7), 1e20))  # a match must stay far below 1
    # Positive floats sort as their bits do, and a minimum of integers is vectorized.
    least_short = least_long = np.float32(np.inf).view(np.int32)
    for lag in range(len(earlier)):
        difference = np.float32(value - earlier[lag])
        square = difference * difference + _TINY
        # Quartering the bits gives the fourth root to 6%, in units of 1 / _ROOT_UNIT.
        root = np.int32(np.float32(square).view(np.int32) >> 2).view(np.float32)
        new_short = np.float32(1 - SHORT_WEIGHT) * short[lag] + square
        new_long = np.float32(1 - LONG_WEIGHT) * long[lag] + root
        mismatch = min(square * per_cap, np.float32(1))
        cycle[lag] = np.float32(1 - CYCLE_WEIGHT) * cycle[lag] + mismatch
        short[lag], long[lag] = new_short, new_long
        least_short = np.int32(min(least_short, np.float32(new_short).view(np.int32)))
        least_long = np.int32(min(least_long, np.float32(new_long).view(np.int32)))
    roots = LONG_WEIGHT * _ROOT_UNIT * float(np.int32(least_long).view(np.float32))
    return np.sqrt(SHORT_WEIGHT * np.int32(least_short).view(np.float32)), roots**2


@helper
def _read_level(learned: Learned, value: float) -> None:
    departure = value - learned.level
    weight, cap = max(_LEVEL_WEIGHT, 1 / (learned.rows + 1)), _LEVEL_CAP * learned.root_spread**2
    capped = min(max(departure, -cap), cap)
    learned.level += weight * capped
    learned.root_spread += weight * (math.sqrt(abs(departure)) - learned.root_spread) + 1e-30
    learned.departure += LONG_WEIGHT * (capped - learned.departure) + 1e-60
    readings = learned.readings
    readings[LEVEL_SHORT] = min(abs(departure), _FAMILIAR_LEVEL * readings[SHORT])
    readings[LEVEL_LONG] = min(abs(learned.departure), _FAMILIAR_LEVEL * readings[LONG])


@helper
def read(learned: Learned, past: Array, distances: Distances, error: float, age: int) -> float:
    """Fill in the readings. Returns the long distance from the stretches over `age` rows ago."""
    head, readings = learned.head, learned.readings
    value, step = past[head], abs(past[head] - past[head + 1])
    if learned.rows < LAGS:
        distances[2, learned.rows] = 0  # this lag has had no value to compare with so far
    short = long = far = math.inf
    for first, stop in ((LEAST_LAG, LEAST_LAG + age), (LEAST_LAG + age, LAGS)):
        if first < stop:
            near, far = _compare(learned, past, distances, first, stop)
            short, long = min(short, near), min(long, far)
    if learned.rows % _CYCLE_EVERY == 0:
        learned.cycle, learned.has_cycle = best_cycle(distances[2], learned.rows)
    learned.squared_step += SHORT_WEIGHT * (step * step - learned.squared_step) + 1e-60
    short = max(short - _LEEWAY * math.sqrt(learned.squared_step), 0.0)
    familiar = _FAMILIAR * short
    # The nearer of two cycles, so that an event has no echo a cycle later.
    cycle = learned.cycle
    miss = min(abs(value - past[head + cycle]), abs(value - past[head + 2 * cycle]))
    miss = miss if learned.has_cycle else min(miss, familiar)
    square, root = readings[CYCLE_SHORT] ** 2, math.sqrt(readings[CYCLE_LONG])
    weight = max(LONG_WEIGHT, 1 / (learned.rows + 1))
    learned.size += weight * (abs(value) - learned.size)
    learned.roughness += weight * (math.sqrt(step) + _STILL - learned.roughness)
    readings[SHORT], readings[LONG] = short, long
    readings[CYCLE_SHORT] = math.sqrt(square + SHORT_WEIGHT * (miss**2 - square) + 1e-60)
    readings[CYCLE_LONG] = (root + LONG_WEIGHT * (math.sqrt(miss) - root) + 1e-15) ** 2
    _read_level(learned, value)
    # Until the filter predicts, the last value does.
    predicted = learned.unit > 0 and not math.isnan(error)
    readings[ERROR] = min(abs(error) / learned.unit if predicted else step, familiar)
    readings[STEADINESS] = -math.log(learned.roughness)
    return far
