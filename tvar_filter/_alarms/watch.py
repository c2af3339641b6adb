"""Each row's verdict: read the gauges, compare them with their limits, and learn."""

import math
from collections.abc import Mapping
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from stabletable._native.jit import helper, jit
from stabletable._native.structs import Struct, Structs, Vector, pointer_to, shaped
from tvar_filter._alarms import gauges
from tvar_filter._alarms.gauges import BLOCKS, GAUGES, LAGS, LEAST_BLOCK, Distances, Learned
from tvar_filter._alarms.rate import RATE
from tvar_filter._base.arrays import Array, Mask
from tvar_filter._base.compiling import compiled

POSITION, START, END, SEVERITY, GAUGE, CYCLE, COLUMNS = range(7)  # of a row of incidents

_BLOCKS_PER_ALARM = 64  # blocks grow to this length, so that a low rate has a long memory
_ALARMS_REMEMBERED = 16  # a longer memory would have too high a tail for a high rate
_FORGOTTEN = 5  # the first fifth of the peaks is from when everything was new
_SHARE = 0.3  # of the rate, for each gauge; above 1 / GAUGES because they often rise together
_STEADY_SHARE = 0.05  # for steadiness, since a lull is seldom an incident
_FEEDBACK = 0.25  # the step of the log rate at each alarm
_MOST_SLACK = 1.5  # how far the log rate may rise while no alarm comes
_QUIET = 40  # rows that end an incident
_HOLD = 250  # rows after which a lasting change is the new normal
LEAST_QUIET = 10  # rows that end it for something much worse
_WORSE = 2.0  # times as severe
_LEAP = 10.0  # an excess that grows so many times in one row begins at that row
_ONSET = 64  # the most rows by which an incident's start may precede its alarm
_ROUNDING = 1e-11  # relative to the values' size
_DUST = 1e-13  # in units; what the sums' floors leave of a perfect match
_MOST_SEVERE = 1000.0
_STRAYS = 64  # values in a row too large or small for the unit, after which it must be wrong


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
def _oldest(blocks: int, rate: float) -> int:
    remembered = min(BLOCKS, int(_ALARMS_REMEMBERED / (rate * LEAST_BLOCK)))
    return max(blocks - remembered, -(-blocks // _FORGOTTEN) if blocks > _FORGOTTEN else 0)


@helper
def _close_block(watched: Watched) -> None:
    """Remember the peaks of the block before this one, and set the limits."""
    learned = watched.learned
    blocks = learned.blocks  # those in the ring after this
    first, before = _oldest(blocks, watched.rate), _oldest(blocks - 1, watched.rate)
    learned.blocks += 1
    learned.edges[learned.blocks % (2 * BLOCKS)] = learned.rows
    longest = 1 / (_BLOCKS_PER_ALARM * watched.rate)
    learned.block_end += max(LEAST_BLOCK, int(min(2 * learned.rows / BLOCKS, longest)))
    rows = learned.edges[blocks % (2 * BLOCKS)] - learned.edges[first % (2 * BLOCKS)]
    for k in range(GAUGES):
        gauge = learned.gauges[k]
        leaving = gauge.peaks[before % BLOCKS] if first > before else -math.inf
        if blocks > 0:
            gauge.peaks[(blocks - 1) % BLOCKS] = gauge.last_peak
        if blocks > 1:
            if blocks < 2 * gauges.TAIL or gauge.last_peak > gauge.base or leaving >= gauge.base:
                gauges.fit_tail(gauge, first, blocks)
            share = _STEADY_SHARE if k == gauges.STEADINESS else _SHARE
            log_rate = math.log(share * watched.rate) + watched.slack
            # So far beyond the peaks, an exponential tail is too low for a heavy one.
            stretch = max(RATE / watched.rate, 1.0) ** gauge.shape
            excesses = stretch * gauges.reach(blocks - first, rows, log_rate)
            gauge.limit = gauge.base + excesses * gauge.excess
        gauge.last_peak, gauge.peak = gauge.peak, -gauges.LARGEST


@helper
def _rounding(learned: Learned) -> float:
    return _ROUNDING * learned.size + _DUST


@helper
def _drift(learned: Learned, past: Array, age: int) -> float:
    """How far its earlier trend would take the series in an incident's `age` rows, and to spare."""
    span = min(learned.rows - age - 1, LAGS)
    if not 0 < age < _HOLD or span <= 0:
        return 0.0
    before = learned.head + age + 1
    return 2 * age * abs(past[before] - past[before + span]) / span


@helper
def _judge(watched: Watched) -> tuple[float, int, int]:
    """The greatest severity among the gauges over their limits, whose it is, and since when."""
    learned = watched.learned
    worst, which, since = 0.0, 0, watched.time
    for k in range(GAUGES):
        gauge, reading = learned.gauges[k], learned.readings[k]
        limit = gauge.limit + (0.0 if k == gauges.STEADINESS else _rounding(learned))
        is_rising = reading >= gauge.last_reading  # a falling mean is only a memory
        if reading - gauge.base > _LEAP * (gauge.last_reading - gauge.base):
            gauge.calm = watched.time - 1
        if reading <= gauge.base or learned.blocks < 3:
            gauge.calm = watched.time
        elif reading > limit and is_rising:
            severity = min((reading - gauge.base) / (limit - gauge.base), _MOST_SEVERE)
            if severity > worst:
                worst, which, since = severity, k, gauge.calm + 1
        gauge.last_reading = reading
        counted = reading if is_rising else min(reading, gauge.base)
        gauge.peak = max(gauge.peak, counted) if learned.rows else counted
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
    hurry = min(RATE / watched.rate, 1.0)  # a higher rate must leave time for its alarms
    quiet, hold = max(_QUIET * hurry, LEAST_QUIET), _HOLD * hurry
    for row in range(len(values)):
        time = watched.time
        if math.isnan(values[row]):
            learned.missing += 1
            watched.time += 1
            continue
        is_open = watched.alarms > 0 and time - incident[END] <= quiet
        age = time - int(incident[START]) if is_open else 0
        gauges.take(learned, past, values[row])
        held = gauges.read(learned, past, distances, errors[row], age if age < hold else 0)
        severity, gauge, since = _judge(watched)
        limit = learned.gauges[gauges.LONG].limit + _rounding(learned) + _drift(learned, past, age)
        lasts = is_open and age < hold and held > limit and held >= learned.held
        learned.held = held
        is_worse = time - incident[END] > LEAST_QUIET and severity > _WORSE * incident[SEVERITY]
        if severity > 0 and (is_worse or not is_open):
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


# The alarms' state, for a whole series and for a stream alike.

_ROW = numba.float64[::1]
_KINDS = numba.int64, _ROW, numba.float32[:, ::1], _ROW, _ROW, numba.float64[:, ::1]


class Watch:
    """Takes values with their predictions, and raises false alarms at about `rate` a row."""

    def __init__(self, rate: float) -> None:
        self._kernel = compiled(watch, *_KINDS).entry_point
        self._watched = Watched()
        self._watched.rate = rate
        self._past, self._distances = np.zeros(gauges.ROOM), np.zeros((3, LAGS), np.float32)
        self._state = self._watched.address, self._past, self._distances
        self._value, self._error = np.zeros(1), np.zeros(1)
        self._incident = np.zeros((1, COLUMNS))

    def advance(self, values: Array, predicted: Array) -> Array:
        """Returns a row for each incident that began, as it stands after the last value."""
        values = np.ascontiguousarray(values, float)
        with np.errstate(over="ignore"):
            errors = values - predicted
        before, done = self._watched.alarms, 0
        incidents = np.zeros((len(values) // LEAST_QUIET + 2, COLUMNS))
        while done < len(values):
            taken, _, is_lost = self._kernel(*self._state, values[done:], errors[done:], incidents)
            done += taken
            if is_lost:
                self._start_over()
        return incidents[np.arange(before, self._watched.alarms) % len(incidents)]

    def alarms(self, values: Array, predicted: Array) -> Mask:
        """Like `advance`, but returns whether each value raises an alarm."""
        raised, first = np.zeros(len(values), bool), self._watched.time
        raised[self.advance(values, predicted)[:, POSITION].astype(int) - first] = True
        return raised

    def take(self, value: float, error: float) -> bool:
        """Returns whether the value raises an alarm."""
        self._value[0], self._error[0] = value, error
        _, alarms, is_lost = self._kernel(*self._state, self._value, self._error, self._incident)
        if is_lost:
            self._start_over()
        return alarms > 0

    def state(self) -> dict[str, Any]:
        """A copy of everything, as named arrays."""
        return {name: array.copy() for name, array in self._arrays().items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        """The inverse of `state`. Raises KeyError or ValueError if it does not fit."""
        for name, array in self._arrays().items():
            array[...] = np.reshape(state[name], array.shape)
        learned = self._watched.learned
        cycle = learned.cycle if learned.rows else gauges.LEAST_LAG
        counts = learned.head, learned.rows, learned.blocks, learned.missing
        if min(counts) < 0 or learned.head > gauges.ROOM - gauges.PAST or not 0 < cycle < LAGS:
            raise ValueError("the alarms' state is out of range")

    def _arrays(self) -> dict[str, NDArray[Any]]:
        arrays: dict[str, NDArray[Any]] = {"past": self._past, "distances": self._distances}
        for struct in (self._watched, self._watched.learned):
            for name, field in struct._fields.items():
                part = getattr(struct, name)
                if isinstance(part, Structs):
                    arrays |= {f"gauge_{inner}": part[inner] for inner in gauges.Gauge._fields}
                elif isinstance(part, np.ndarray):
                    arrays[name] = part
                elif not isinstance(part, Struct):
                    word = struct.buffer[field.place : field.place + 1]
                    arrays[name] = word.view(type(part))
        return arrays

    def _start_over(self) -> None:
        """The values have left the range that the unit allows, so learn them afresh."""
        self._watched.learned.buffer[:] = Learned().buffer
        self._past[:], self._distances[:] = 0, 0
