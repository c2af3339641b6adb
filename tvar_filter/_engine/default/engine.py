"""The default method behind the engines' interface."""

import dataclasses
import math
from collections.abc import Callable

import numba
import numpy as np

from tvar_filter._base.checks import refuse_if_too_large
from tvar_filter._base.compiling import compiled
from tvar_filter._data.units import Units
from tvar_filter._engine.default import prior
from tvar_filter._engine.default.beginning import (
    begin_belief,
    begin_past,
    centre_on,
    effect_deviations,
    in_engine_units,
)
from tvar_filter._engine.default.forward import advance
from tvar_filter._engine.default.prediction import EXTRAS, quantiles
from tvar_filter._engine.default.settings import behaviours_of, new_run, sizes_of
from tvar_filter._engine.default.state import Belief
from tvar_filter._engine.default.workspace import Moment, Moments
from tvar_filter._engine.interface import (
    HINDSIGHT,
    STARTUP,
    Array,
    Component,
    Engine,
    Progress,
    Share,
    State,
    check_finite,
)
from tvar_filter._engine.trace import Trace
from tvar_filter._spec.spec import Options, Spec

_INTEGER, _VECTOR, _MATRIX = numba.int64, numba.float64[::1], numba.float64[:, ::1]
_WORK_PER_CALL = 2e6  # covariances; about a twentieth of a second, so that Ctrl-C is heard
_LEAST_SPAN = 64


class GaussianSum(Engine):
    extras = EXTRAS

    def __init__(self, spec: Spec, options: Options, units: Units) -> None:
        super().__init__(spec, options, units)
        self.sizes, self.behaviours = sizes_of(spec, options), behaviours_of(spec, options)
        self.run = new_run(spec, options, units)
        self.rows_per_call = max(1, int(_WORK_PER_CALL / (self.sizes["linear"] ** 2 + 450)))
        kinds = _INTEGER, _VECTOR, _MATRIX, _MATRIX, *[_INTEGER] * 3
        self._advance = compiled(advance, *kinds).entry_point

    def start(self, values: Array, exog: Array) -> None:
        model, state = self.run.model, self.run.state
        self._first_values = in_engine_units(values, model.unit)
        begin_past(state.past, self._first_values)
        moves = np.abs(exog - model.exog_centre[:]) > 0
        self._effects = effect_deviations(self._first_values, moves[~np.isnan(values)])
        begin_belief(
            model,
            state.belief,
            self.behaviours,
            self._first_values,
            self.units.exog_unit,
            self._effects,
        )
        # The prior of a regressor that has not moved yet is in the unit of its first move.
        coefficients = self.behaviours[model.order : model.slopes]
        is_given = np.array([isinstance(b, float) or bool(b.prior) for b in coefficients], bool)
        state.past.exog_unit = self.units.exog_unit * (moves.any(axis=0) | is_given)

    @property
    def time(self) -> int:
        return self.run.state.belief.time

    def take(self, values: Array, exog: Array, trace: Trace, start: int, stop: int) -> None:
        self._advance(self.run.address, values, exog, trace.data, start, stop, 0)

    def finish(self, trace: Trace) -> None:
        state = self.run.state
        weights = np.array([state.belief.linear.weight, state.belief.noise.weight])
        dates = state.dates[:].reshape(2, prior.MEMBERS, prior.DATES)
        jumped = np.einsum("bm,bmd->bd", weights, dates).max(axis=0).clip(max=1)
        times = np.arange(self.time - min(HINDSIGHT, len(trace)), self.time - state.belief.waited)
        trace["change_probability"][times - self.time] = jumped[times % prior.DATES]

    def smooth(self, values: Array, exog: Array, trace: Trace, progress: Progress) -> None:
        from tvar_filter._engine.default.smoothing import Smoothing, retreat

        # The forward pass is kept at the start of each span only, and run again within it.
        run, count, share = self.run, len(values), Share(progress, 4)
        span = max(_LEAST_SPAN, math.isqrt(count))
        size = 2.0 * span * Moment.bytes_needed(**self.sizes)
        refuse_if_too_large(size, "smoothing this series", "use a lower order, or shorter pieces")
        spans, states = [(t, min(t + span, count)) for t in range(0, count, span)], []
        for start, stop in spans:
            states.append(run.state.buffer.copy())
            self.take(values, exog, trace, start, stop)
            check_finite(trace, start, stop)
            share(stop - start)
        self.finish(trace)
        final, parities = run.state.buffer.copy(), run.state.past.parities

        work, moments = Smoothing(**self.sizes), Moments(**self.sizes, span=min(span, count))
        self._begin_backwards(work.belief, values[trace["glitch_probability"] < 0.5])
        back = compiled(retreat, *[_INTEGER] * 3, _MATRIX, _INTEGER, _INTEGER).entry_point
        for start, stop in reversed(spans):
            run.state.buffer[:] = states.pop()
            self._advance(run.address, values, exog, trace.data, start, stop, moments.address)
            run.state.past.parities = parities
            back(run.address, work.address, moments.address, trace.data, start, stop)
            check_finite(trace, start, stop)
            share(3 * (stop - start))
        run.state.buffer[:] = final

    def _begin_backwards(self, belief: Belief, values: Array) -> None:
        last = in_engine_units(values, self.units.unit)[::-1][:STARTUP]
        last = last if len(np.unique(last)) > 1 else self._first_values
        # A user's prior is about the start, and the forward pass has it.
        behaviours = [
            b if isinstance(b, float) else dataclasses.replace(b, prior=None)
            for b in self.behaviours
        ]
        begin_belief(self.run.model, belief, behaviours, last, self.units.exog_unit, self._effects)
        # About zero, that prior would be counted twice, and favour a last-minute jump towards it.
        centre_on(self.run.model, belief, self.run.state.belief)

    def state(self) -> State:
        return self.run.state.to_dict()

    def restore(self, state: State) -> None:
        self.run.state.load(state)

    def restore_version_1(self, state: State) -> None:
        from tvar_filter._engine.default.migration import migrate

        migrate(self.run, state, self.units)

    def predictive_quantile(
        self, trace: Trace, probability: float, rerun: Callable[[Engine], Trace]
    ) -> Array:
        away = np.empty(len(trace))
        solve = compiled(quantiles, _INTEGER, _MATRIX, numba.float64, _VECTOR).entry_point
        laws = np.array([trace[name] for name in EXTRAS[1:]])
        solve(self.run.address, laws, probability, away)
        return trace["predicted"] + trace["width"] * away

    def predictive_components(self, trace: Trace) -> list[Component]:
        from tvar_filter._engine.default.components import components

        return components(self.run.model, trace)

    def sample_paths(self, exog: Array, count: int, rng: np.random.Generator) -> Array:
        from tvar_filter._engine.default.paths import sample_paths

        return sample_paths(self.run, self.spec.law, exog, count, rng)

    def is_explosive(self) -> bool:
        from tvar_filter._engine.default.paths import is_explosive

        return is_explosive(self.run)
