"""The particle filters behind the engines' interface."""

from collections.abc import Callable

import numpy as np

from tvar_filter._engine.interface import Array, Engine, Progress, State
from tvar_filter._engine.old import forecast
from tvar_filter._engine.old import layout as at
from tvar_filter._engine.old.first_state import first_state
from tvar_filter._engine.old.passes import run_smoother
from tvar_filter._engine.old.run import Run
from tvar_filter._engine.trace import Trace
from tvar_filter._engine.units import Units
from tvar_filter._errors import SettingError
from tvar_filter._spec.spec import Options, Spec

_SERIES = (
    at.PREDICTED, at.LOG_SCORE, at.PIT, at.TAIL, at.ESS,
    at.RECENT_CHANGE, at.PAST_CHANGE, at.PAST_GLITCH,
)  # fmt: skip


class OldEngine(Engine):
    extras = ("quantile", "dispersion", "s1_location")

    def __init__(self, spec: Spec, options: Options, units: Units) -> None:
        if not spec.has_every_lag:
            raise SettingError("this engine takes only the lags from 1 to the order")
        super().__init__(spec, options, units)
        run = self.run = Run(spec, options, units)
        self.rows_per_call = next(run.stretches(0, 10**9))[1]
        estimates = at.ESTIMATES + run["parameters"] * np.arange(4)[:, None]
        estimates = estimates + np.arange(len(self.parameters))
        self._columns = np.r_[
            _SERIES, estimates.ravel(), at.QUANTILE, at.DISPERSION, at.S1_LOCATION
        ]

    def start(self, values: Array, exog: Array) -> None:
        self._first_values = values
        self.run.restore(first_state(self.run, values))

    @property
    def time(self) -> int:
        return int(self.run["time"])

    def take(self, values: Array, exog: Array, trace: Trace, start: int, stop: int) -> None:
        run, output = self.run, self.run.new_output(stop - start)
        run.attach(values=values[start:stop], exog=exog[start:stop], output=output)
        run.step(run.address, 0, stop - start)
        trace.data[:, start:stop] = output[:, self._columns].T
        if run["sampled"]:
            trace["change_probability"][start:stop] = np.nan
            return
        for name, column, delay in (
            ("change_probability", at.PAST_CHANGE, at.HINDSIGHT),
            ("glitch_probability", at.PAST_GLITCH, self.spec.order),
        ):
            late = output[max(delay - start, 0) :, column]
            trace[name][stop - delay - len(late) : stop - delay][: len(late)] = late.clip(max=1)

    def finish(self, trace: Trace) -> None:
        if self.run["sampled"]:
            return
        state, count, order = self.run.state(), len(trace), self.spec.order
        weight, change = state["weight"][0], trace["change_probability"]
        dated = max(count - at.HINDSIGHT, 0)
        change[dated:] = 0.0
        for times in state["jump_times"] + count - self.time:
            np.add.at(change, times[times >= dated].astype(int), weight[times >= dated])
        np.minimum(change, 1, out=change)
        undecided = (state["rejected_lags"][: min(order, count)] @ weight).clip(0, 1)[::-1]
        trace["glitch_probability"][count - len(undecided) :] = undecided

    def smooth(self, values: Array, exog: Array, trace: Trace, progress: Progress) -> None:
        output = run_smoother(self.run, values, exog, self._first_values, progress)
        trace.data[:] = output[:, self._columns].T

    def state(self) -> State:
        return self.run.state()

    def restore(self, state: State) -> None:
        self.run.restore(dict(state))

    def predictive_quantile(
        self, trace: Trace, probability: float, rerun: Callable[[Engine], Trace]
    ) -> Array:
        self.run.set(probability=probability)
        return rerun(self)["quantile"].copy()

    def sample_paths(self, exog: Array, count: int, rng: np.random.Generator) -> Array:
        return forecast.paths(self.run, exog, count, rng)
