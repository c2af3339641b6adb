"""The default method behind the engines' interface."""

import dataclasses
import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
from numpy.typing import NDArray

from stabletable._native.threads import thread_count
from tvar_filter._base.arrays import Array
from tvar_filter._base.checks import refuse_if_too_large
from tvar_filter._base.compiling import compiled
from tvar_filter._data.units import Units
from tvar_filter._engine.default import prior
from tvar_filter._engine.default.beginning import (
    begin_belief,
    begin_past,
    behaviours_of,
    centre_on,
    effect_deviations,
    in_engine_units,
    new_run,
    sizes_of,
)
from tvar_filter._engine.default.forward import advance
from tvar_filter._engine.default.reporting import EXTRAS, quantiles
from tvar_filter._engine.default.state import Belief, Regression, Rows, Run
from tvar_filter._engine.interface import (
    STARTUP,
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
_USUAL_SPAN = 256  # rows
_MOST_THREADS = 3  # more would wait for the backward pass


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

    def smooth(self, values: Array, exog: Array, trace: Trace, progress: Progress) -> None:
        """The filter runs first, and is kept at the start of each span. Threads then take turns to
        run the backward pass over a span, and each filters its span again to multiply the two."""
        from tvar_filter._engine.default.smoothing import Moment, Smoothing, replay

        run, count, share = self.run, len(values), Share(progress, 3)
        span = max(math.isqrt(count), min(self.rows_per_call, _USUAL_SPAN))
        threads = max(min(thread_count(), _MOST_THREADS, count // (2 * span)), 1)
        size = (threads + 1) * span * Moment.bytes_needed(**self.sizes)
        size += count * Regression.bytes_needed(**self.sizes)
        refuse_if_too_large(size, "smoothing this series", "use a lower order, or shorter pieces")
        rows, waiting = Rows(**self.sizes, count=count), []
        for start in range(0, count, span):
            waiting.append((start, run.state.belief.buffer.copy()))
            stop = min(start + span, count)
            self._advance(run.address, values, exog, trace.data, start, stop, rows.address)
            share(stop - start)

        is_knot, backward = self._knots(trace, span), self._copy()
        self._begin_backwards(backward.state.belief, values[trace["glitch_probability"] < 0.5])
        most = int(np.add.reduceat(is_knot, range(0, count, span)).max())
        kinds = *[_INTEGER] * 3, _MATRIX, numba.int64[::1], numba.boolean
        again, turn = compiled(replay, *kinds).entry_point, threading.Lock()

        def smooth_spans() -> Iterator[int]:
            """Yields the first row of each."""
            forward, room = self._copy(), Smoothing(**self.sizes, knots=most)
            while True:
                with turn:
                    if not waiting:
                        return
                    start, forward.state.belief.buffer[:] = waiting.pop()
                    knots = start + np.flatnonzero(is_knot[start : start + span])
                    again(backward.address, room.address, rows.address, trace.data, knots, False)
                again(forward.address, room.address, rows.address, trace.data, knots, True)
                yield start

        with ThreadPoolExecutor(threads) as pool:
            others = [pool.submit(list, smooth_spans()) for _ in range(threads - 1)]
            try:
                for start in smooth_spans():
                    share(3 * count - 2 * start - share.done)
            finally:  # so that Ctrl-C waits for no further span
                waiting.clear()
        for other in others:
            other.result()
        share(3 * count - share.done)
        check_finite(trace, 0, count)

    def _copy(self) -> Run:
        run = Run(**self.sizes)
        run.buffer[:] = self.run.buffer
        return run

    def _knots(self, trace: Trace, span: int) -> NDArray[np.bool_]:
        """Where the passes are multiplied: more seldom the more that costs, but at every row near
        a jump, or if the user's rates may make the path rough."""
        model, count = self.run.model, len(trace)
        stride = min(max(model.slopes // 2, 1), prior.WIDEST_STRIDE)
        is_knot = np.full(count, bool(model.given[:].any()))
        is_knot[::stride] = is_knot[::span] = is_knot[span - 1 :: span] = is_knot[-1] = True
        events = np.cumsum(np.r_[0, trace["recent_change"] > prior.EVENTFUL, [0] * prior.NOTICE])
        return is_knot | (events[prior.NOTICE + 1 :] > events[:count])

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
        if "dates" in state:
            from tvar_filter._engine.default.migration import from_version_2

            from_version_2(self.run, state)
        else:
            self.run.state.load(state)

    def restore_version_1(self, state: State) -> None:
        from tvar_filter._engine.default.migration import from_version_1

        from_version_1(self.run, state, self.units)

    def predictive_quantile(
        self, trace: Trace, probability: float, rerun: Callable[[Engine], Trace]
    ) -> Array:
        away = np.empty(len(trace))
        solve = compiled(quantiles, _INTEGER, _MATRIX, numba.float64, _VECTOR).entry_point
        laws = np.array([trace[name] for name in EXTRAS[1:]])
        solve(self.run.address, laws, probability, away)
        return trace["predicted"] + trace["width"] * away

    def predictive_components(self, trace: Trace) -> list[Component]:
        from tvar_filter._engine.default.reporting import components

        return components(self.run.model, trace)

    def sample_paths(self, exog: Array, count: int, rng: np.random.Generator) -> Array:
        from tvar_filter._engine.default.paths import sample_paths

        return sample_paths(self.run, self.spec.law, exog, count, rng)

    def is_explosive(self) -> bool:
        from tvar_filter._engine.default.paths import is_explosive

        return is_explosive(self.run)
