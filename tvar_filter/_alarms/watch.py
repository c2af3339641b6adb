"""The alarms' state, for a whole series and for a stream alike."""

from collections.abc import Mapping
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from stabletable._native.structs import Struct, Structs
from tvar_filter._alarms import step
from tvar_filter._alarms.gauges import PAST, ROOM, Learned
from tvar_filter._alarms.limits import Gauge
from tvar_filter._alarms.novelty import LAGS, LEAST_LAG
from tvar_filter._base.compiling import compiled

Array = NDArray[np.float64]
_ROW = numba.float64[::1]
_KINDS = numba.int64, _ROW, numba.float32[:, ::1], _ROW, _ROW, numba.float64[:, ::1]


class Watch:
    """Takes values with their predictions, and raises false alarms at about `rate` a row."""

    def __init__(self, rate: float) -> None:
        self._kernel = compiled(step.watch, *_KINDS).entry_point
        self._watched = step.Watched()
        self._watched.rate = rate
        self._past, self._distances = np.zeros(ROOM), np.zeros((3, LAGS), np.float32)
        self._state = self._watched.address, self._past, self._distances
        self._value, self._error = np.zeros(1), np.zeros(1)
        self._incident = np.zeros((1, step.COLUMNS))

    def advance(self, values: Array, predicted: Array) -> Array:
        """Returns a row for each incident that began, as it stands after the last value."""
        values = np.ascontiguousarray(values, float)
        with np.errstate(over="ignore"):
            errors = values - predicted
        before, done = self._watched.alarms, 0
        incidents = np.zeros((len(values) // step.LEAST_QUIET + 2, step.COLUMNS))
        while done < len(values):
            taken, _, is_lost = self._kernel(*self._state, values[done:], errors[done:], incidents)
            done += taken
            if is_lost:
                self._start_over()
        return incidents[np.arange(before, self._watched.alarms) % len(incidents)]

    def alarms(self, values: Array, predicted: Array) -> NDArray[np.bool_]:
        """Like `advance`, but returns whether each value raises an alarm."""
        raised, first = np.zeros(len(values), bool), self._watched.time
        raised[self.advance(values, predicted)[:, step.POSITION].astype(int) - first] = True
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
        cycle = learned.cycle if learned.rows else LEAST_LAG
        counts = learned.head, learned.rows, learned.blocks, learned.missing
        if min(counts) < 0 or learned.head > ROOM - PAST or not 0 < cycle < LAGS:
            raise ValueError("the alarms' state is out of range")

    def _arrays(self) -> dict[str, NDArray[Any]]:
        arrays: dict[str, NDArray[Any]] = {"past": self._past, "distances": self._distances}
        for struct in (self._watched, self._watched.learned):
            for name, field in struct._fields.items():
                part = getattr(struct, name)
                if isinstance(part, Structs):
                    arrays |= {f"gauge_{inner}": part[inner] for inner in Gauge._fields}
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
