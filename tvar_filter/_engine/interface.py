"""What every method offers to those who run it."""

import abc
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from tvar_filter._base.arrays import Array
from tvar_filter._base.errors import DataError
from tvar_filter._data.units import Units, learn_units
from tvar_filter._engine.trace import Trace
from tvar_filter._spec.parameters import Drifting, is_learned
from tvar_filter._spec.spec import Options, Spec

Progress = Callable[[int], object] | None
State = Mapping[str, Any]  # float64 arrays and plain numbers, by name

STARTUP = 50  # present values before the first prediction
BREAKDOWN = "the estimates overflowed on this series; try a lower order, or take logarithms"


class Component(NamedTuple):
    """A part of each row's prediction: `predicted + scale·(Z - median)`, with standard noise Z."""

    weight: float
    scale: Array
    median: Array
    first: Array  # Z's shapes
    second: Array


class Engine(abc.ABC):
    """One run of a method over one series.

    It is made, then `start`ed or `restore`d, and then takes rows. Values and regressors come in
    the user's units, C-contiguous and writeable, of shapes (rows,) and (rows, regressors), with NaN
    for what is missing. The trace, in the user's units too, has a row for each of them.
    """

    extras: ClassVar[tuple[str, ...]] = ()  # the method's own columns of the trace
    rows_per_call = 10_000  # to `take`: about a twentieth of a second, so that Ctrl-C is heard

    def __init__(self, spec: Spec, options: Options, units: Units) -> None:
        self.spec, self.options, self.units = spec, options, units
        self.parameters = spec.parameters(options.exog_names)

    @classmethod
    def learn_units(cls, spec: Spec, values: Array, exog: Array) -> Units:
        """The units to work in, from the start-up's rows."""
        location = spec.location
        centred = isinstance(location, Drifting) and is_learned(location) and not location.prior
        return learn_units(values, exog, centred)

    @abc.abstractmethod
    def start(self, values: Array, exog: Array) -> None:
        """Set the prior from the start-up's rows. They are then taken like any others."""

    @property
    @abc.abstractmethod
    def time(self) -> int:
        """The number of rows taken. Compiled code counts them, so Ctrl-C cannot split the two."""

    @abc.abstractmethod
    def take(self, values: Array, exog: Array, trace: Trace, start: int, stop: int) -> None:
        """Filter the rows from `start` to `stop`, and write them in the trace.

        The trace's rows before `start` are those taken last. What is judged in hindsight goes to
        them, as far as they reach. A stream calls this for each value, with the same three
        objects of one row, so it should do little in Python.
        """

    @abc.abstractmethod
    def smooth(self, values: Array, exog: Array, trace: Trace, progress: Progress) -> None:
        """After `start`: as `advance`, but with estimates from all the rows.

        It leaves the filter's state after the last row.
        """

    @abc.abstractmethod
    def state(self) -> State:
        """A copy of all that a step leaves to the next."""

    @abc.abstractmethod
    def restore(self, state: State) -> None:
        """Go on from a `state`. One that does not fit raises KeyError, TypeError or ValueError."""

    def restore_version_1(self, state: State) -> None:
        """Go on from the state in a checkpoint of version 1."""
        self.restore(state)

    @abc.abstractmethod
    def predictive_quantile(
        self, trace: Trace, probability: float, rerun: Callable[["Engine"], Trace]
    ) -> Array:
        """A quantile of each row's prediction, as a new array. This engine has not been started.

        A method whose trace does not tell can `rerun(engine)`, which filters the series again.
        """

    def predictive_components(self, trace: Trace) -> list[Component]:
        """Each row's prediction as a mixture; none if the trace does not tell."""
        return []

    @abc.abstractmethod
    def sample_paths(self, exog: Array, count: int, rng: np.random.Generator) -> Array:
        """Paths of the next values, as (steps, count), with a row of `exog` for each step."""

    def forecast_quantiles(self, exog: Array, probabilities: Array) -> Array | None:
        """Those paths' quantiles, as (steps, probabilities), if they are known without paths."""
        return None

    def follow_clock(self, shifts: Mapping[int, int], step: int) -> None:  # noqa: B027
        """Note the jumps of the local clock, by the steps that they precede. `step` is the next."""

    def is_explosive(self) -> bool:
        """Whether the series itself grows by a factor at each step, so that its paths may."""
        return False

    def new_trace(self, rows: int) -> Trace:
        """A trace of zeros."""
        data = np.zeros((Trace.width(len(self.parameters), len(self.extras)), rows))
        return Trace(data, tuple(self.parameters), self.extras)

    def advance(
        self, values: Array, exog: Array, trace: Trace, progress: Progress = None, start: int = 0
    ) -> None:
        """`take` all the rows from `start` on."""
        for first in range(start, len(values), self.rows_per_call):
            last = min(first + self.rows_per_call, len(values))
            self.take(values, exog, trace, first, last)
            check_finite(trace, first, last)
            if progress is not None:
                progress(last - first)


def check_finite(trace: Trace, start: int, stop: int) -> None:
    """The last defence against a silent NaN."""
    if np.isnan(trace.estimates[:, start:stop].min()):
        raise DataError(BREAKDOWN)


class Share:
    """Reports the progress of several passes over the rows as that of one, in whole values."""

    def __init__(self, progress: Progress, passes: int) -> None:
        self.progress, self.passes, self.done = progress, passes, 0

    def __call__(self, rows: int) -> None:
        before, self.done = self.done // self.passes, self.done + rows
        if self.progress is not None and self.done // self.passes > before:
            self.progress(self.done // self.passes - before)
