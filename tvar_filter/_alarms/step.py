"""One row's verdict: read the gauges, compare them with their limits, and learn."""

import math

import numpy as np
from numpy.typing import NDArray

from stabletable._native.jit import helper, jit
from stabletable._native.structs import Struct, Vector, pointer_to, shaped
from tvar_filter._alarms.limits import BLOCKS, TAIL, Gauge, fit_tail, reach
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
SHORT, LONG, CYCLE_SHORT, CYCLE_LONG, ERROR, STEADINESS, GAUGES = range(7)
POSITION, START, END, SEVERITY, GAUGE, CYCLE, COLUMNS = range(7)  # of a row of incidents

PAST = 2 * LAGS  # two of the longest cycle
ROOM = PAST + 256  # the past is moved along once in 256 rows
_LEAST_BLOCK = 16
_BLOCKS_PER_ALARM = 64  # blocks grow to this length, so that a low rate has a long memory
_FORGOTTEN = 5  # the first fifth of the peaks is from when everything was new
_SHARE = 0.33  # of the rate, for each gauge; above 1 / GAUGES because they often rise together
_FEEDBACK = 0.25  # the step of the log rate at each alarm
_MOST_SLACK = 1.5  # how far the log rate may rise while no alarm comes
_QUIET = 40  # rows that end an incident
_HOLD = 250  # rows after which a lasting change is the new normal
_UNHURRIED = 0.001  # at a higher rate those two are shorter, to leave time for the alarms
LEAST_QUIET = 10
_ONSET = 64  # the most rows by which an incident's start may precede its alarm
_CYCLE_CAP = 32.0  # times the short gauge's base; no mismatch counts for more in choosing a cycle
_LEEWAY = 0.1  # of a move's size, by which it may differ from its precedent for nothing
_FAMILIAR = 2.5  # times the short reading; what has a precedent is no greater surprise than this
_CYCLE_EVERY = 128  # rows
_ROUNDING = 1e-11  # relative to the values' size
_STILL = 1e-6  # the least roughness
_MOST_SEVERE = 1000.0
_SMALLEST = 1e-12  # of a value in units, for single precision to hold its square
_STRAYS = 64  # values in a row out of that range, after which the unit must be wrong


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
    roughness: float
    squared_step: float
    held: float  # the long distance from the time before the incident
    block_end: int
    blocks: int
    edges: Vector[int] = shaped(2 * BLOCKS)  # a ring: the row at which each block began
    readings: Vector[float] = shaped(GAUGES)
    gauges: Vector[Gauge] = shaped(GAUGES)


class Watched(Struct):
    """The setting, and the latest incident."""

    rate: float
    slack: float  # what feedback has added to the log rate
    time: int
    alarms: int
    incident: Vector[float] = shaped(COLUMNS)
    learned: Learned


_watched_at = pointer_to(Watched)


@helper
def _push(learned: Learned, past: Array, value: float) -> None:
    if learned.head == 0:
        learned.head = ROOM - PAST
        for lag in range(PAST - 1, -1, -1):
            past[ROOM - PAST + lag] = past[lag]
    learned.head -= 1
    past[learned.head] = value


@helper
def _take(learned: Learned, past: Array, y: float) -> float:
    """Put a value at the head of the past, and return it in units."""
    if learned.rows == 0:
        learned.first, learned.cycle, learned.block_end = y, LEAST_LAG, _LEAST_BLOCK
    if learned.unit == 0 and y != learned.first:
        learned.unit = max(abs(y / 2 - learned.first / 2), abs(y) * _SMALLEST, 1e-300)
        for lag in range(ROOM):  # before its start, the series is taken to have been flat
            past[lag] = learned.first / learned.unit
    value = y / learned.unit if learned.unit > 0 else 0.0
    if y != 0 and learned.unit > 0:
        learned.strays = 0 if _SMALLEST < abs(value) < LARGEST else learned.strays + 1
    # A gap is filled from the cycle before, just so far as to keep the phase.
    for _ in range(learned.missing % learned.cycle):
        _push(learned, past, past[learned.head + learned.cycle - 1])
    learned.missing = 0
    _push(learned, past, min(max(value, -LARGEST), LARGEST))
    return past[learned.head]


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
def _read(learned: Learned, past: Array, distances: Distances, error: float, age: int) -> float:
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
    # Until the filter predicts, the last value does.
    predicted = learned.unit > 0 and not math.isnan(error)
    readings[ERROR] = min(abs(error) / learned.unit if predicted else step, familiar)
    readings[STEADINESS] = -math.log(learned.roughness)
    return far


@helper
def _oldest(blocks: int) -> int:
    return max(blocks - BLOCKS, -(-blocks // _FORGOTTEN) if blocks > _FORGOTTEN else 0)


@helper
def _close_block(watched: Watched) -> None:
    """Remember the peaks of the block before this one, and set the limits."""
    learned = watched.learned
    blocks = learned.blocks  # those in the ring after this
    first, before = _oldest(blocks), _oldest(blocks - 1)
    learned.blocks += 1
    learned.edges[learned.blocks % (2 * BLOCKS)] = learned.rows
    longest = 1 / (_BLOCKS_PER_ALARM * watched.rate)
    learned.block_end += max(_LEAST_BLOCK, int(min(2 * learned.rows / BLOCKS, longest)))
    rows = learned.edges[blocks % (2 * BLOCKS)] - learned.edges[first % (2 * BLOCKS)]
    log_rate = math.log(_SHARE * watched.rate) + watched.slack
    excesses = reach(blocks - first, rows, log_rate) if blocks > 1 else math.inf
    for k in range(GAUGES):
        gauge = learned.gauges[k]
        leaving = gauge.peaks[before % BLOCKS] if first > before else -math.inf
        if blocks > 0:
            gauge.peaks[(blocks - 1) % BLOCKS] = gauge.last_peak
        if blocks > 1:
            if blocks < 2 * TAIL or gauge.last_peak > gauge.base or leaving >= gauge.base:
                fit_tail(gauge, first, blocks)
            gauge.limit = gauge.base + excesses * gauge.excess
        gauge.last_peak, gauge.peak = gauge.peak, -LARGEST


@helper
def _judge(watched: Watched) -> tuple[float, int, int]:
    """The greatest severity among the gauges over their limits, whose it is, and since when."""
    learned = watched.learned
    worst, which, since = 0.0, 0, watched.time
    for k in range(GAUGES):
        gauge, reading = learned.gauges[k], learned.readings[k]
        limit = gauge.limit + (0.0 if k == STEADINESS else _ROUNDING * learned.size)
        if reading <= gauge.base or learned.blocks < 3:
            gauge.calm = watched.time
        elif reading > limit and reading >= gauge.last_reading:  # a falling mean is only a memory
            severity = min((reading - gauge.base) / (limit - gauge.base), _MOST_SEVERE)
            if severity > worst:
                worst, which, since = severity, k, gauge.calm + 1
        gauge.last_reading = reading
        gauge.peak = max(gauge.peak, reading) if learned.rows else reading
    return worst, which, since


@jit(_nrt=False)  # counting references to the slices would take a fifth of the time
def watch(
    address: int, past: Array, distances: Distances, values: Array, errors: Array, incidents: Array
) -> tuple[int, int, bool]:
    """Take rows until they end or the unit proves wrong.

    Returns the rows taken, the alarms raised, and whether the unit proved wrong.
    Incident number k, counted from 0, is kept up to date in `incidents[k % len(incidents)]`.
    """
    watched = _watched_at(address)
    learned, incident = watched.learned, watched.incident
    before = watched.alarms
    hurry = min(_UNHURRIED / watched.rate, 1.0)
    quiet, hold = max(_QUIET * hurry, LEAST_QUIET), _HOLD * hurry
    for row in range(len(values)):
        time = watched.time
        if math.isnan(values[row]):
            learned.missing += 1
            watched.time += 1
            continue
        is_open = watched.alarms > 0 and time - incident[END] <= quiet
        age = time - int(incident[START]) if is_open else 0
        _take(learned, past, values[row])
        held = _read(learned, past, distances, errors[row], age if age < hold else 0)
        severity, gauge, since = _judge(watched)
        limit = learned.gauges[LONG].limit + _ROUNDING * learned.size
        lasts = is_open and age < hold and held > limit and held >= learned.held
        learned.held = held
        if severity > 0 and not is_open:
            incident[START] = max(since, incident[END] + 1, time - _ONSET)
            incident[POSITION], incident[SEVERITY] = time, 0.0
            incident[GAUGE], incident[CYCLE] = gauge, learned.cycle
            watched.alarms += 1
            watched.slack -= _FEEDBACK
        if severity > 0 or lasts:
            incident[END], incident[SEVERITY] = time, max(incident[SEVERITY], severity)
            for column in range(COLUMNS):
                incidents[(watched.alarms - 1) % len(incidents), column] = incident[column]
        watched.slack = min(watched.slack + _FEEDBACK * watched.rate, _MOST_SLACK)
        watched.time += 1
        learned.rows += 1
        if learned.rows == learned.block_end:
            _close_block(watched)
        if learned.strays == _STRAYS:
            return row + 1, watched.alarms - before, True
    return len(values), watched.alarms - before, False
