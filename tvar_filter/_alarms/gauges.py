"""Eight gauges of how unusual the series is now, and the memory that they are read from."""

import math

import numpy as np
from numpy.typing import NDArray

from stabletable._native.jit import helper
from stabletable._native.structs import Struct, Vector, shaped
from tvar_filter._alarms.limits import BLOCKS, Gauge
from tvar_filter._alarms.novelty import (
    LAGS,
    LARGEST,
    LEAST_LAG,
    LONG_WEIGHT,
    SHORT_WEIGHT,
    Distances,
    best_cycle,
    compare,
)

Array = NDArray[np.float64]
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
def _distances(
    learned: Learned, past: Array, distances: Distances, first: int, stop: int
) -> tuple[float, float]:
    short = learned.gauges[SHORT]
    return compare(
        past[learned.head],
        past[learned.head + first : learned.head + stop],
        _CYCLE_CAP * (short.base if learned.blocks > 2 else short.last_reading),
        distances[0, first:stop],
        distances[1, first:stop],
        distances[2, first:stop],
    )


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
            near, far = _distances(learned, past, distances, first, stop)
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
