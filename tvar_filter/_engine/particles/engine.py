"""The particle filter behind the engines' interface."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numba
import numpy as np

from tvar_filter._base.arrays import Array
from tvar_filter._base.checks import refuse_if_too_large
from tvar_filter._base.compiling import compiled
from tvar_filter._base.errors import DataError, SettingError
from tvar_filter._data.robust import robust_spread
from tvar_filter._data.units import Units
from tvar_filter._engine.interface import STARTUP, Engine, Progress, Share, State, check_finite
from tvar_filter._engine.lookups import connect
from tvar_filter._engine.trace import Trace
from tvar_filter._spec.noise import ARRAY, MATRIX, s1_location
from tvar_filter._spec.parameters import Behaviour, Drifting, is_learned
from tvar_filter._spec.spec import Options, Spec

from . import product, steps
from . import state as s
from .state import WIDTH, Filter, Notes
from .weights import SCHEMES

_KINDS = numba.int64, numba.int64, ARRAY, MATRIX, MATRIX, numba.int64, numba.int64  # of both passes
_WORK_A_CALL = 2e7  # in particles' parameters: about a twentieth of a second
_NOTES_MEMORY = 2**27  # bytes; a longer series is smoothed in spans, each filtered a second time
_PARTICLES_A_COMPONENT, _MOST_COMPONENTS = 32, 128  # of the predictive mixture
_LARGEST_LOG_SCALE = 300.0  # in a sample path
_NEARBY = 4  # rows on either side, over which the two passes' scores are compared
_MOST_LEAD = 3.0  # that one row's log score can give a pass


class ParticleEngine(Engine):
    extras = ("dispersion", "s1_location")

    def __init__(self, spec: Spec, options: Options, units: Units) -> None:
        super().__init__(spec, options, units)
        if spec.paper is None or not spec.has_every_lag:
            raise SettingError("the published methods take every lag from 1 to the order")
        self._paper, sizes = spec.paper, _sizes(spec, options)
        what = f"{options.particles:,} particles of order {spec.order}"
        refuse_if_too_large(2.0 * Filter.bytes_needed(**sizes), what, "use fewer particles")
        # Each parameter's behaviour, in the filter's numbering. A shape that the law lacks is 0.
        slopes = list(self.parameters.values())[: -len(spec.shapes) - 2]
        self._each = [spec.location, *[*spec.shapes, 0.0, 0.0][:2], spec.scale, *slopes]
        self._run = Filter(**sizes)
        self._settle()
        self._kernels = spec.law.kernels()  # kept alive, since the filter holds their addresses
        connect(self._run.law, self._kernels)
        work = options.particles * (3 * sizes["parameters"] + 130)
        integration = 250_000 if self._run.law.logsf else 0
        self.rows_per_call = max(1, int(_WORK_A_CALL / (work + integration)))
        self._forward = compiled(steps.forward, *_KINDS).entry_point

    def _settle(self) -> None:
        """Give the filter its settings. It has no law's functions and no particles yet."""
        run, each, spec, paper = self._run, self._each, self.spec, self._paper
        run.count = run.resampler.count = self.options.particles
        np.asarray(run.lane)[:] = range(WIDTH)
        run.resampler.scheme = SCHEMES.index(paper.resampling)
        run.resampler.threshold, run.coverage = paper.resample_below, self.options.coverage
        run.stable, run.tail_index = spec.is_stable, spec.law.tail_index

        rates = [b.rate or 0.0 if isinstance(b, Drifting) else 0.0 for b in each]
        run.variance[:] = np.square(rates)
        discount = 1 / paper.forgetting - 1
        run.discount[s.FIRST_SLOPE :] = [discount * is_learned(b) for b in each[s.FIRST_SLOPE :]]
        run.low[:], run.high[:] = -math.inf, math.inf
        for j, shape in enumerate([*spec.law.shapes, None, None][:2], s.FIRST_SHAPE):
            is_known = isinstance(each[j], float)
            run.low[j], run.high[j] = shape.tracked if shape and not is_known else (each[j],) * 2

        slopes, shapes = len(each) - s.FIRST_SLOPE, len(spec.shapes)
        run.columns = slopes + shapes + 2
        of_shapes = [slopes + k if k < shapes else -1 for k in range(2)]
        run.column[:] = [run.columns - 1, *of_shapes, run.columns - 2, *range(slopes)]

    @classmethod
    def learn_units(cls, spec: Spec, values: Array, exog: Array) -> Units:
        """The papers' steps are in the data's own units."""
        if not 1e-50 < robust_spread(values[~np.isnan(values)]) < 1e50:
            raise DataError("y is too large or too small for the published methods; rescale it")
        return Units(1.0, np.ones(exog.shape[1]), np.zeros(exog.shape[1]))

    def start(self, values: Array, exog: Array, backward: bool = False) -> None:
        """Draw particles from the prior, which the start-up's values scale."""
        self._first_values = values
        run, each, spec, count = self._run, self._each, self.spec, self.options.particles
        rng = np.random.default_rng([self.options.seed, int(backward)])
        if backward:  # a user's prior is about the start, and the forward pass has it
            each = [b if isinstance(b, float) else replace(b, prior=None) for b in each]
        values = np.clip(values[~np.isnan(values)], -s.HUGE, s.HUGE)
        key, spread = int(rng.integers(2**63)), robust_spread(values)

        sampled = np.empty((len(each), count))
        for j in [*range(s.FIRST_SLOPE, len(each)), s.LOCATION]:
            is_phi = s.FIRST_SLOPE <= j < s.FIRST_SLOPE + spec.order
            sampled[j] = rng.normal(*_belief(each[j], 0.0, 1.0 if is_phi else spread), count)
        for j, span in enumerate(self._paper.shape_priors, s.FIRST_SHAPE):
            bounds = run.low[j], run.high[j]
            low, high = np.clip(span or bounds, *bounds)
            sampled[j] = rng.uniform(low, high, count)
        dispersion = each[s.LOG_DISPERSION]
        median, std = _belief(dispersion, spread, 1.0)
        sampled[s.LOG_DISPERSION] = rng.normal(math.log(median), std, count)
        if spec.is_stable and not isinstance(dispersion, float) and dispersion.prior is None:
            sampled[s.LOG_DISPERSION] *= sampled[s.FIRST_SHAPE]  # the default prior is on the scale

        history = {name: 0 * value for name, value in run.history.to_dict().items()}
        history |= {"spread": max(spread, 1 / s.HUGE), "previous": values[-1]}
        history["lags"] = np.full(spec.order, np.median(values))
        weight = np.full(count, 1 / count)
        self.restore({"key": key, "counter": 0, **history, "weight": weight, "sampled": sampled})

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
        """Draw particles, let their parameters walk, and run the model on.

        The shapes stay as they were drawn. In every array the last axis is the path.
        """
        run, state, law = self._run, self.state(), self.spec.law
        weight, order = state["weight"], len(state["lags"])
        chosen = np.sort(rng.choice(len(weight), count, p=weight / weight.sum()))
        drawn = state["sampled"][:, chosen]
        first, second = drawn[s.FIRST_SHAPE], drawn[s.SECOND_SHAPE]
        power = first if run.stable else 1.0
        log_scale = drawn[s.LOG_DISPERSION] / power
        deviation = np.sqrt(run.variance[:] + run.discount[:] * drawn.var(axis=1))
        numbers = np.r_[s.FIRST_SLOPE : len(drawn), s.LOCATION]
        linear = drawn[numbers]
        if run.stable:
            linear[-1] -= s1_location(0.0, first, second, np.exp(log_scale))

        def noise() -> Array:
            scale = np.exp(np.minimum(log_scale, _LARGEST_LOG_SCALE))
            return scale * law.sample(rng, first, second)

        lags = np.tile(state["lags"][:, None], count)
        if state["gap_left"] > 0:  # some were imputed
            lags = lags + _root(state["errors"]) @ np.array([noise() for _ in range(order)])
        values = np.empty((len(exog), count))
        for step, regressors in enumerate(exog):
            # Those in the middle go unused. Without them a seed would give other paths.
            normals = rng.standard_normal((len(linear) + order + 2, count))
            linear += deviation[numbers, None] * normals[: len(linear)]
            log_scale += deviation[s.LOG_DISPERSION] / power * normals[-1]
            centre = (linear[:order] * lags).sum(axis=0) + regressors @ linear[order:-1]
            values[step] = np.clip(centre + linear[-1] + noise(), -(s.HUGE**2), s.HUGE**2)
            lags = np.vstack([values[step], lags])[:order]
        return values[:, rng.permutation(count)]

    def smooth(self, values: Array, exog: Array, trace: Trace, progress: Progress) -> None:
        """Where the passes contradict each other, one is lost, and the better predictor stands."""
        unknown = np.array([not isinstance(behaviour, float) for behaviour in self._each])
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
        balanced = int((count * self._run.buffer.nbytes / note) ** 0.5)
        span = max(_NOTES_MEMORY // (4 * note), balanced)
        spans = [range(start, min(start + span, count)) for start in range(0, count, span)]
        ahead, behind = (Notes(rows=len(spans[0]), parameters=parameters) for _ in range(2))

        def run_forward(rows: range) -> None:
            ahead.first_row, address = rows.start, self._run.address
            for first, last in self._calls(rows):
                self._forward(address, ahead.address, values, exog, trace.data, first, last)
                share(last - first)

        states, past = [], np.empty((2, count))
        for rows in spans:
            states.append(self.state())
            run_forward(rows)
            past[:, rows] = [_noted(ahead, name, rows) for name in ("lag", "doubt")]
        final, reverse = self.state(), self._reversed(values)
        backward = compiled(steps.backward, *_KINDS).entry_point
        for rows, state in zip(reversed(spans), reversed(states), strict=True):
            if rows.stop < count:
                self.restore(state)
                run_forward(rows)
            else:
                share(len(rows))
            behind.first_row = rows.start
            for first, last in reversed(self._calls(rows)):
                backward(reverse.address, behind.address, values, exog, past, first, last)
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


def _sizes(spec: Spec, options: Options) -> dict[str, int]:
    """Those of a `Filter`."""
    blocks, regressors = -(-options.particles // WIDTH), len(options.exog_names)
    components = min(max(blocks // _PARTICLES_A_COMPONENT, 1) * WIDTH, _MOST_COMPONENTS)
    return {
        "order": spec.order,
        "regressors": regressors,
        "parameters": s.FIRST_SLOPE + spec.order + regressors,
        "blocks": blocks,
        "draws": blocks + 1,
        "slots": (blocks + 1) * WIDTH,
        "points": blocks * WIDTH,
        "components": components,
    }


def _belief(behaviour: Behaviour, mean: float, std: float) -> tuple[float, float]:
    """The user's prior, or else this one."""
    if isinstance(behaviour, float):
        return behaviour, 0.0
    return behaviour.prior or (mean, std)


def _root(covariance: Array) -> Array:
    """A square root of a covariance whose variances may differ by many orders, or be zero."""
    deviations = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    bound = np.outer(deviations, deviations)
    values, vectors = np.linalg.eigh(np.clip(covariance, -bound, bound) / bound)
    return deviations[:, None] * vectors * np.sqrt(np.maximum(values, 0))
