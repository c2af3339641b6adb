"""A model with seasons: another engine tracks what the cycle leaves of the series."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from tvar_filter._base.arrays import Array
from tvar_filter._data.units import Units
from tvar_filter._engine.interface import STARTUP, Component, Engine, Progress, State
from tvar_filter._engine.trace import CYCLE, PREDICTED, Trace
from tvar_filter._seasons.cycle import Cycle
from tvar_filter._spec.spec import Options, Spec

if TYPE_CHECKING:  # it imports pandas, which a stream does without
    from tvar_filter._seasons.ahead import Ahead


@functools.cache
def with_seasons(plain: type[Engine]) -> type[Engine]:
    return type("Seasonal", (_Seasonal,), {"plain": plain, "extras": (*plain.extras, CYCLE)})


class _Seasonal(Engine):
    """The regressors lose their cycles too, or their coefficients would be biased."""

    plain: ClassVar[type[Engine]]

    def __init__(self, spec: Spec, options: Options, units: Units) -> None:
        super().__init__(spec, options, units)
        self._inner = self.plain(spec, options, units)
        self._cycles = [Cycle(spec.season) for _ in range(1 + len(options.exog_names))]
        self.rows_per_call = self._inner.rows_per_call
        self._trace: Trace | None = None
        self._lead = 0  # of the local clock, which the cycles keep to, over the filter's time
        self._shifts: dict[int, int] = {}  # of that lead, by the time that they precede

    def start(self, values: Array, exog: Array) -> None:
        for cycle, column in zip(self._cycles, (values, *exog.T), strict=True):
            cycle.start(column)
        # A regressor that only repeats shows as little of its effect as one that is still.
        periods = [m for m in self.spec.season if m < len(values)]
        repeats = np.any([(exog[m:] == exog[:-m]).all(axis=0) for m in periods], axis=0)
        still = self.units.exog_centre * self.units.exog_unit
        left = np.where(repeats, still, self._exog_left(exog))
        self._inner.start(values - self._cycles[0].ahead(values), left)

    @property
    def time(self) -> int:
        return self._inner.time

    def follow_clock(self, shifts: Mapping[int, int], step: int) -> None:
        whole = math.lcm(*self.spec.season)
        later = ((at, k) for at, k in shifts.items() if at >= step)
        self._shifts = {self.time + at - step: min(k, k % whole) for at, k in later}

    def take(self, values: Array, exog: Array, trace: Trace, start: int, stop: int) -> None:
        if trace is not self._trace:
            self._attach(trace)
        rows, time = slice(start, stop), self._inner.time
        try:
            self._remove(values, exog, rows, time)
            self._inner.take(self._values, self._exog, self._inner_trace, start, stop)
        except KeyboardInterrupt:  # the parts must not be left at different rows
            if self._inner.time == time:
                self._remove(values, exog, rows, time, again=True)
                self._inner.take(self._values, self._exog, self._inner_trace, start, stop)
            raise
        self._predicted[rows] += self._cycle[rows]

    def smooth(self, values: Array, exog: Array, trace: Trace, progress: Progress) -> None:
        self._attach(trace)
        self._remove(values, exog, slice(0, len(values)), self.time)
        self._inner.smooth(self._values, self._exog, self._inner_trace, progress)
        self._predicted += self._cycle

    def state(self) -> State:
        state = dict(self._inner.state()) | {"cycle_lead": self._lead}
        for k, cycle in enumerate(self._cycles):
            state |= {f"cycle{k}_{name}": value for name, value in cycle.state().items()}
        return state

    def restore(self, state: State) -> None:
        self._inner.restore({k: value for k, value in state.items() if not k.startswith("cycle")})
        self._lead = int(state.get("cycle_lead", 0))
        for k, cycle in enumerate(self._cycles):
            cycle.restore({name: state[f"cycle{k}_{name}"] for name in cycle.state()})
            if cycle.time < self.time + self._lead:
                raise ValueError("the cycle and the filter are at different rows")

    def predictive_quantile(
        self, trace: Trace, probability: float, rerun: Callable[[Engine], Trace]
    ) -> Array:
        inner = self._inner.predictive_quantile(
            self._as_inner(trace), probability, lambda _: self._as_inner(rerun(self))
        )
        return inner + trace[CYCLE]

    def predictive_components(self, trace: Trace) -> list[Component]:
        return self._inner.predictive_components(trace)

    def sample_paths(self, exog: Array, count: int, rng: np.random.Generator) -> Array:
        if ahead := self._ahead(exog):
            return ahead.paths(count, rng)
        cycle = self._cycles[0].ahead(np.full(len(exog), np.nan))
        return self._inner.sample_paths(self._exog_left(exog), count, rng) + cycle[:, None]

    def forecast_quantiles(self, exog: Array, probabilities: Array) -> Array | None:
        ahead = self._ahead(exog)
        return None if ahead is None else ahead.quantiles(probabilities)

    def _ahead(self, exog: Array) -> "Ahead | None":
        from tvar_filter._seasons.ahead import Ahead, can_forecast

        own, *theirs = (cycle.past() for cycle in self._cycles)
        first = functools.partial(self._next_quantiles, exog[:1]) if self.time >= STARTUP else None
        return Ahead(own, theirs, exog, first) if can_forecast(own) else None

    def _next_quantiles(self, exog: Array, probabilities: Array) -> Array:
        """Of the filter's prediction of the next value. The state stays as it is."""
        twin, trace = type(self)(self.spec, self.options, self.units), self.new_trace(1)
        twin.restore(self.state())
        twin.take(np.full(1, np.nan), exog.copy(), trace, 0, 1)
        rows = [twin.predictive_quantile(trace, p, lambda _: trace) for p in probabilities]
        return np.where(probabilities == 0.5, trace["predicted"], np.ravel(rows))

    def _exog_left(self, exog: Array) -> Array:
        """The next regressors without their cycles. The state stays as it is."""
        left = exog.copy()
        for cycle, column in zip(self._cycles[1:], left.T, strict=True):
            column -= cycle.ahead(column)
        return left

    def _attach(self, trace: Trace) -> None:
        """Make room for the rows that the inner engine takes."""
        self._values = np.zeros(len(trace))
        self._exog = np.zeros((len(trace), len(self._cycles) - 1))
        self._predicted, self._cycle = trace.data[PREDICTED], trace[CYCLE]
        self._inner_trace, self._trace = self._without_cycle(trace), trace

    def _remove(
        self, values: Array, exog: Array, rows: slice, time: int, again: bool = False
    ) -> None:
        """Take the rows through each cycle. `again` leaves out those that have had them."""
        while self._shifts and (at := min(self._shifts)) < time + rows.stop - rows.start:
            cut = rows.start + max(at - time, 0)
            shifts, self._shifts = self._shifts, {}
            self._remove(values, exog, slice(rows.start, cut), time, again)
            self._lead, self._shifts = self._lead + shifts.pop(at), shifts
            rows, time = slice(cut, rows.stop), max(at, time)
        due = time + self._lead
        for k, cycle in enumerate(self._cycles):
            given = exog[rows, k - 1] if k else values[rows]
            usual = np.empty(len(given)) if k else self._cycle[rows]
            left = self._exog[rows, k - 1] if k else self._values[rows]
            if cycle.time == due:
                cycle.follow(given, usual, left)
            elif not (again and cycle.time >= due + len(given)):
                _rejoin(cycle, due, given, usual, left)

    def _without_cycle(self, trace: Trace) -> Trace:
        return Trace(trace.data[:-1], trace.parameters, trace.extras[:-1])

    def _as_inner(self, trace: Trace) -> Trace:
        """A copy of what the inner engine wrote."""
        inner = self._without_cycle(trace.with_data(trace.data.copy()))
        inner.data[PREDICTED] -= trace[CYCLE]
        return inner


def _rejoin(cycle: Cycle, due: int, values: Array, usual: Array, left: Array) -> None:
    """`Cycle.follow`, for a cycle that must first skip to the time `due`, or wait for it."""
    skipped = np.full(max(due - cycle.time, 0), np.nan)
    cycle.follow(skipped, skipped.copy(), skipped.copy())
    waits = cycle.time - due
    usual[:waits] = cycle.ahead(np.full(1, np.nan))
    left[:waits] = values[:waits] - usual[:waits]
    cycle.follow(values[waits:], usual[waits:], left[waits:])
