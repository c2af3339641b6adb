"""The particle filter behind the engines' interface."""

from collections.abc import Callable, Iterator

import numba
import numpy as np

from tvar_filter._base.checks import refuse_if_too_large
from tvar_filter._base.compiling import compiled
from tvar_filter._base.errors import DataError, SettingError
from tvar_filter._data.units import Units, robust_spread
from tvar_filter._engine.interface import (
    STARTUP,
    Array,
    Engine,
    Progress,
    Share,
    State,
    check_finite,
)
from tvar_filter._engine.lookups import connect
from tvar_filter._engine.particles import paths, product, settings, steps
from tvar_filter._engine.particles.state import WIDTH, Filter, Notes
from tvar_filter._engine.trace import Trace
from tvar_filter._spec.spec import Options, Spec

_WHOLE, _COLUMN, _TABLE = numba.int64, numba.float64[::1], numba.float64[:, ::1]
_WORK_A_CALL = 2e7  # in particles' parameters: about a twentieth of a second
_NOTES_MEMORY = 2**27  # bytes; a longer series is smoothed in spans, each filtered a second time
_NEARBY = 4  # rows on either side, over which the two passes' scores are compared
_MOST_LEAD = 3.0  # that one row's log score can give a pass


class ParticleEngine(Engine):
    extras = ("dispersion", "s1_location")

    def __init__(self, spec: Spec, options: Options, units: Units) -> None:
        super().__init__(spec, options, units)
        if spec.paper is None or not spec.has_every_lag:
            raise SettingError("the published methods take every lag from 1 to the order")
        self._paper, sizes = spec.paper, settings.sizes(spec, options)
        what = f"{options.particles:,} particles of order {spec.order}"
        refuse_if_too_large(2.0 * Filter.bytes_needed(**sizes), what, "use fewer particles")
        self._run = settings.new_filter(spec, spec.paper, options)
        self._kernels = spec.law.kernels()  # kept alive, since the filter holds their addresses
        connect(self._run.law, self._kernels)
        work = options.particles * (3 * sizes["parameters"] + 130)
        integration = 250_000 if self._run.law.logsf else 0
        self.rows_per_call = max(1, int(_WORK_A_CALL / (work + integration)))
        kinds = _WHOLE, _WHOLE, _COLUMN, _TABLE, _TABLE, _WHOLE, _WHOLE
        self._forward = compiled(steps.forward, *kinds).entry_point

    @classmethod
    def learn_units(cls, spec: Spec, values: Array, exog: Array) -> Units:
        """The papers' steps are in the data's own units."""
        if not 1e-50 < robust_spread(values[~np.isnan(values)]) < 1e50:
            raise DataError("y is too large or too small for the published methods; rescale it")
        return Units(1.0, np.ones(exog.shape[1]), np.zeros(exog.shape[1]))

    def start(self, values: Array, exog: Array, backward: bool = False) -> None:
        self._first_values = values
        self.restore(
            settings.first_state(self._run, self.spec, self._paper, self.options, values, backward)
        )

    @property
    def time(self) -> int:
        return self._run.history.time

    def take(self, values: Array, exog: Array, trace: Trace, start: int, stop: int) -> None:
        self._forward(self._run.address, 0, values, exog, trace.data, start, stop)

    def state(self) -> State:
        run = self._run
        weight, sampled = self._particles()
        return {
            **run.random.to_dict(),
            **run.history.to_dict(),
            "weight": weight.flatten()[: run.count],
            "sampled": np.concatenate(sampled, axis=1)[:, : run.count],
        }

    def restore(self, state: State) -> None:
        run = self._run
        run.random.load(state)
        run.history.load(state)
        weight, sampled = self._particles()
        places = np.arange(weight.size).reshape(-1, WIDTH)
        sources = places.clip(max=run.count - 1)
        weight[:] = np.reshape(state["weight"], run.count)[sources] * (places < run.count)
        given = np.reshape(state["sampled"], (len(run.variance), run.count))
        sampled[:] = given[:, sources].transpose(1, 0, 2)

    def restore_version_1(self, state: State) -> None:
        order, linear = self.spec.order, np.asarray(state["linear_mean"])
        renamed = {
            "sampled": np.vstack(
                [linear[-1], state["shapes"], state["log_dispersion"], linear[:-1]]
            ),
            "lags": state["lags"][:order],
            "regressors": state["lags"][order + 1 :],
            "errors": state["gap_covariance"],
            "previous": np.reshape(state["window"], STARTUP)[(state["present"] - 1) % STARTUP],
        }
        self.restore({**state, **renamed})

    def predictive_quantile(
        self, trace: Trace, probability: float, rerun: Callable[[Engine], Trace]
    ) -> Array:
        self._run.probability = probability
        return rerun(self)["predicted"].copy()

    def sample_paths(self, exog: Array, count: int, rng: np.random.Generator) -> Array:
        return paths.sample_paths(self._run, self.state(), self.spec.law, exog, count, rng)

    def smooth(self, values: Array, exog: Array, trace: Trace, progress: Progress) -> None:
        """Where the passes contradict each other, one is lost, and the better predictor stands."""
        each = settings.behaviours(self.spec, self.options)
        unknown = np.array([not isinstance(behaviour, float) for behaviour in each])
        lead, lost, spare = np.empty(len(values)), [], []
        for start, ahead, behind, scores in self._two_passes(values, exog, trace, progress):
            rows = start + np.arange(len(scores))
            lead[rows] = scores - trace["log_score"][rows]
            with np.errstate(all="ignore"):
                mean, variance, at_odds = product.multiply(ahead, behind, unknown)
                mean[at_odds], variance[at_odds] = behind.mean[at_odds], behind.variance[at_odds]
                smoothed = product.estimates(self._run, mean, variance, unknown)
            trace.estimates[:, rows[~at_odds]] = smoothed[:, ~at_odds]
            lost.append(rows[at_odds])
            spare.append(smoothed[:, at_odds])
        lead = np.nan_to_num(lead.clip(-_MOST_LEAD, _MOST_LEAD))
        leads = np.convolve(lead, np.ones(2 * _NEARBY + 1))[_NEARBY:-_NEARBY] > 0
        for rows, alone in zip(lost, spare, strict=True):
            trace.estimates[:, rows[leads[rows]]] = alone[:, leads[rows]]
        check_finite(trace, 0, len(trace))

    def _two_passes(
        self, values: Array, exog: Array, trace: Trace, progress: Progress
    ) -> Iterator[tuple[int, product.Gaussians, product.Gaussians, Array]]:
        """Spans from the last to the first: the start, both passes' Gaussians, and the backward
        pass's log scores."""
        count, parameters, share = len(values), len(self._run.variance), Share(progress, 3)
        note = Notes.bytes_needed(rows=1, parameters=parameters)
        # Longer spans mean fewer states to keep.
        span = max(
            _NOTES_MEMORY // (4 * note), int((count * self._run.buffer.nbytes / note) ** 0.5)
        )
        spans = [range(start, min(start + span, count)) for start in range(0, count, span)]
        ahead, behind = (Notes(rows=len(spans[0]), parameters=parameters) for _ in range(2))

        def run_forward(rows: range) -> None:
            ahead.first_row = rows.start
            for first, last in self._calls(rows):
                self._forward(
                    self._run.address, ahead.address, values, exog, trace.data, first, last
                )
                share(last - first)

        states, (lags, doubts) = [], np.empty((2, count))
        for rows in spans:
            states.append(self.state())
            run_forward(rows)
            lags[rows], doubts[rows] = (_noted(ahead, name, rows) for name in ("lag", "doubt"))
        final, reverse = self.state(), self._reversed(values)
        kinds = _WHOLE, _WHOLE, _COLUMN, _TABLE, _COLUMN, _COLUMN, _WHOLE, _WHOLE
        backward = compiled(steps.backward, *kinds).entry_point
        for rows, state in zip(reversed(spans), reversed(states), strict=True):
            if rows.stop < count:
                self.restore(state)
                run_forward(rows)
            else:
                share(len(rows))
            behind.first_row = rows.start
            for first, last in reversed(self._calls(rows)):
                backward(reverse.address, behind.address, values, exog, lags, doubts, first, last)
                share(last - first)
            gaussians = _gaussians(ahead, rows), _gaussians(behind, rows)
            yield rows.start, *gaussians, _noted(behind, "log_score", rows)
        self.restore(final)

    def _reversed(self, values: Array) -> Filter:
        """A filter whose prior is scaled by the series' last values."""
        last = values[~np.isnan(values)][-STARTUP:]
        other = ParticleEngine(self.spec, self.options, self.units)
        other.start(last if last.min() < last.max() else self._first_values, last, backward=True)
        return other._run

    def _calls(self, rows: range) -> list[tuple[int, int]]:
        step = self.rows_per_call
        return [(first, min(first + step, rows.stop)) for first in rows[::step]]

    def _particles(self) -> tuple[Array, Array]:
        """Views of the weights, as [block, lane], and the parameters, as [block, number, lane]."""
        blocks = self._run.blocks
        return np.asarray(blocks["weight"]), np.asarray(blocks["sampled"])


def _noted(notes: Notes, name: str, rows: range) -> Array:
    return np.asarray(notes.rows[name])[: len(rows)]


def _gaussians(notes: Notes, rows: range) -> product.Gaussians:
    return product.Gaussians(_noted(notes, "mean", rows), _noted(notes, "cov", rows))
