"""One run of the engine: the memory that compiled code works on, and the calls into it."""

import functools
import math
from collections.abc import Callable, Iterator
from statistics import NormalDist
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from tvar_filter._checks import refuse_if_too_large
from tvar_filter._compiling import compiled
from tvar_filter._engine.interface import BREAKDOWN
from tvar_filter._engine.old import layout as at
from tvar_filter._engine.old import prior as _prior
from tvar_filter._engine.old.lanes import BYTES, WIDTH
from tvar_filter._engine.old.prediction import MIXTURE_ROWS
from tvar_filter._engine.units import Units
from tvar_filter._errors import DataError
from tvar_filter._spec.parameters import Drifting, is_learned
from tvar_filter._spec.spec import Options, Spec

Array = NDArray[np.float64]
Progress = Callable[[int], Any] | None

SCHEMES = {
    "multinomial": at.MULTINOMIAL,
    "residual": at.RESIDUAL_SCHEME,
    "stratified": at.STRATIFIED,
    "systematic": at.SYSTEMATIC,
}
# The state, by the names that a checkpoint gives it.
_SCALARS = (
    "key", "counter", "time", "present", "repeats", "gap_left", "due",
    "level", "spread", "resolution", "doubt", "median_offset",
    "rescue", "log_miss", "tie_rate", "surprise", "surprise_time",
)  # fmt: skip
_SHARED = ("lags", "substitutes", "phi", "gap_covariance", "window", "bounds")
_SCALE_ROWS = (
    "scale_trend", "scale_burst", "scale_var", "trend_var", "burst_var",
    "scale_trend_cov", "scale_burst_cov", "trend_burst_cov",
)  # fmt: skip
_WORK_PER_CALL = 2e7  # particle rows; about a twentieth of a second, so that Ctrl-C is heard


def aligned_zeros(size: int) -> Array:
    """Zeros that start on a cache line."""
    buffer = np.zeros(size + WIDTH)
    start = -buffer.ctypes.data % BYTES // 8
    return buffer[start : start + size]


@functools.cache
def _quasi_normal_draws(count: int) -> Array:
    """Points in four dimensions, in opposite pairs, each coordinate evenly spread over N(0, 1)."""
    half = count // 2
    sizes = np.array([NormalDist().inv_cdf(0.5 + (k + 0.5) / count) for k in range(half)])
    sizes /= math.sqrt(np.mean(sizes**2))
    draws = np.empty((4, count))
    for row, prime in enumerate((2, 3, 5, 7)):
        # The first two pairs lend a member to the surprises, so they get the smallest sizes.
        ranks = np.argsort(np.arange(2, half) * math.sqrt(prime) % 1)
        signs = np.where(np.arange(half) >> row & 1, -1.0, 1.0)
        draws[row, ::2] = signs * sizes[np.r_[0, 1, 2 + np.argsort(ranks)]]
    draws[:, 1::2] = -draws[:, ::2]
    return draws.reshape(4, -1, WIDTH).transpose(1, 0, 2).ravel()


def check_finite(rows: Array) -> None:
    """The last defence against a silent NaN."""
    if np.isnan(rows[:, at.ESTIMATES :]).any():
        raise DataError(BREAKDOWN)


def _behaviours(spec: Spec, options: Options) -> tuple[Any, ...]:
    """Every parameter's behaviour, in the engine's order."""
    slopes = list(spec.parameters(options.exog_names).values())[: -2 - len(spec.shapes)]
    return (*slopes, spec.location, *[*spec.shapes, 0.0, 0.0][:2], spec.scale)


def _step(spec: Spec) -> Any:
    from tvar_filter._engine.old.adaptive import advance

    return advance


class Run:
    """Owns every array whose address the engine's record holds."""

    def __init__(self, model: Spec, options: Options, units: Units) -> None:
        self.model, self.options, self.units = model, options, units
        self.behaviours = _behaviours(model, options)
        self._memory = np.zeros(1, at.RUN)
        self.record, self.address = self._memory[0], self._memory.ctypes.data
        self.arrays: dict[str, Any] = {}
        self._lay_out()
        self._allocate()
        self._describe_parameters()
        self._describe_method()
        self._describe_law()
        self.step = compiled(_step(model), *[numba.int64] * 3).entry_point

    def __getitem__(self, name: str) -> Any:
        return self.record[name].item()

    def set(self, **fields: Any) -> None:
        for name, value in fields.items():
            self.record[name] = value

    def attach(self, **arrays: Any) -> None:
        """Hand arrays to the engine, and keep them alive."""
        self.arrays |= arrays
        self.set(**{name: array.ctypes.data for name, array in arrays.items()})

    def _lay_out(self) -> None:
        order, sampled = self.model.order, self.model.paper is not None
        slopes, count = order + len(self.options.exog_names), self.options.particles
        bends = not sampled and any(map(is_learned, self.behaviours[:order]))
        trends = order if bends and order <= _prior.MOST_TRENDS else 0
        size, parameters = slopes + 1 + trends, slopes + 4
        lengths = {
            "mean_row": size,
            "rejected_row": 0 if sampled else order + 1,
            "covariance_row": 0 if sampled else size * (size + 1) // 2,
            "regressor_row": 0 if sampled else slopes + 1,
            "gain_row": 0 if sampled else size,
            "view_row": 2 * parameters,
        }
        rows, spans = at.FIXED_ROWS, {}
        for name, length in lengths.items():
            self.record[name], spans[name] = rows, range(rows, rows + length)
            rows += length
        self.set(order=order, slopes=slopes, trends=trends, size=size, parameters=parameters)
        self.set(count=count, blocks=-(-count // WIDTH), rows=rows)
        self.set(columns=at.ESTIMATES + 4 * parameters, sampled=sampled)
        refuse_if_too_large(
            16.0 * rows * count, f"{count:,} particles of order {order}", "use fewer particles"
        )

        self.rows = {
            "weight": range(at.WEIGHT, at.WEIGHT + 1),
            "shapes": range(at.SHAPE, at.SHAPE + 2),
            "linear_mean": spans["mean_row"],
        }
        if sampled:
            self.rows["log_dispersion"] = range(at.LOG_DISPERSION, at.LOG_DISPERSION + 1)
            return
        for name in ("favour", "log_scale", "jump_kind", *_SCALE_ROWS):
            self.rows[name] = range(getattr(at, name.upper()), getattr(at, name.upper()) + 1)
        for k, name in enumerate(_prior.RATES):
            self.rows[name] = range(at.RATES + k, at.RATES + k + 1)
        self.rows |= {
            "shape_vars": range(at.SHAPE_VAR, at.SHAPE_VAR + 2),
            "jump_times": range(at.JUMP_TIME, at.JUMP_TIME + 3),
            "rejected_lags": spans["rejected_row"],
            "linear_covariance": spans["covariance_row"],
        }

    def _allocate(self) -> None:
        order, lanes = self["order"], self["blocks"] * WIDTH
        share, fewest = (lanes // 32, WIDTH) if self["sampled"] else (lanes // 3, 32)
        components = min(max(share // WIDTH * WIDTH, fewest), 128)
        self.set(components=components)
        asked = max((1 if self["sampled"] else 7) * lanes, at.MOST_NODES * WIDTH, components)
        sizes = {
            "particles": lanes * self["rows"],
            "spare": lanes * self["rows"],
            "lags": self["slopes"] + 1,
            "substitutes": order + 1,
            "phi": order,
            "gap_covariance": order * order,
            "window": at.STARTUP,
            "bounds": 2 * self["parameters"],
            "mixture": components * MIXTURE_ROWS,
            "scratch": max(3 * (lanes + WIDTH), at.STARTUP, self["parameters"]),
            "indices": lanes + WIDTH,
        } | dict.fromkeys(("points", "first", "second", "densities"), asked)
        self.attach(**{name: aligned_zeros(size) for name, size in sizes.items()})
        copied = np.array(sorted(row for rows in self.rows.values() for row in rows))
        self.attach(copied=copied, draws=_quasi_normal_draws(components))
        self.set(copied_count=len(copied))
        for name in ("particles", "spare"):
            self.arrays[name].reshape(-1, self["rows"], WIDTH)[:, at.FAVOUR] = 1

    def _describe_parameters(self) -> None:
        units, order, slopes = self.units, self["order"], self["slopes"]
        factor = np.r_[np.ones(order), units.unit / units.exog_unit, units.unit, 1, 1, units.unit]
        rates = [b.rate or 0.0 if isinstance(b, Drifting) else 0.0 for b in self.behaviours]
        given = (np.array(rates) / np.r_[factor[:-1], 1]) ** 2
        learned = np.array([is_learned(b) for b in self.behaviours], dtype=float)
        # Of the linear parameters and the scale, the engine asks only whether they are unknown.
        prior_var = np.array([not isinstance(b, float) for b in self.behaviours], dtype=float)
        prior_mean, low, high = np.zeros(slopes + 4), np.zeros(2), np.zeros(2)
        for k, shape in enumerate(self.model.law.shapes):
            j, behaviour = slopes + 1 + k, self.behaviours[slopes + 1 + k]
            low[k], high[k] = (
                (behaviour, behaviour) if isinstance(behaviour, float) else shape.tracked
            )
            prior_mean[j], prior_var[j] = shape.usual, prior_var[j] * _prior.SHAPE_VAR
        self.attach(factor=factor, given=given, learned=learned, low=low, high=high)
        # Output columns are in the user's order, with the shapes that the law lacks at the end.
        shown = [*range(slopes), *range(slopes + 1, slopes + 1 + len(self.model.shapes))]
        shown += [slopes + 3, slopes]
        slots = np.argsort(shown + [j for j in range(slopes + 4) if j not in shown])
        self.attach(slots=slots, prior_mean=prior_mean, prior_var=prior_var)
        self.allow(_prior.ALLOWANCE)
        self.attach(exog_unit=units.exog_unit, exog_centre=units.exog_centre)
        self.set(unit=units.unit, coverage=self.options.coverage)

    def allow(self, factors: dict[str, float]) -> None:
        """Set the factors on reported deviations. They are 1 where the noise is known."""
        names = ["slopes"] * self["slopes"] + ["location", "shapes", "shapes", "scale"]
        unknown = self.arrays["prior_var"][-3:].any()
        self.attach(allowance=np.array([factors[name] if unknown else 1.0 for name in names]))

    def _describe_method(self) -> None:
        model, learned, order, slopes = (
            self.model,
            self.arrays["learned"],
            self["order"],
            self["slopes"],
        )
        self.set(scheme=SCHEMES[model.resampling], threshold=model.resample_below)
        if model.paper is not None:
            self.set(discount=1 / model.paper.forgetting - 1)
            return
        phi, exog, (location, first, second, scale) = (
            learned[:order],
            learned[order:slopes],
            learned[slopes:],
        )
        used = [
            phi.any(),
            self["trends"],
            exog.any(),
            location,
            first,
            second,
            scale,
            scale,
            scale,
            phi.sum() > 1,
        ]
        rate_prior = np.array(list(_prior.RATES.values()))
        rate_prior[np.logical_not(used), 0] = 1
        self.attach(rate_prior=rate_prior)
        self.set(**_prior.SETTINGS)
        self.set(jumps=learned.any(), glitches=model.glitches, centred=location)
        self.set(ties=self.arrays["prior_var"][-1] > 0)
        possible = {
            "phi_jumps": learned[:slopes].any(),
            "phi_restarts": phi.any(),
            "location_jumps": location,
            "scale_jumps": scale,
            "shape_jumps": first or second,
        }
        self.set(**{name: 0.0 for name, can in possible.items() if not can})
        if self.arrays["high"][0] < 2:
            self.set(gaussian_share=0.0)

    def _describe_law(self) -> None:
        law = self.model.law
        kernels = self._kernels = law.kernels()
        self.attach(law_data=kernels.data)
        self.set(law_size=kernels.data.size, law_itemsize=kernels.data.itemsize)
        self.set(
            **{
                name: kernels.address(getattr(kernels, name))
                for name in ("logpdf", "logcdf", "logsf")
            }
        )
        self.set(stable=self.model.noise == "stable", gaussian=self.model.noise == "gaussian")
        self.set(tail_index=law.tail_index)

    def particles(self) -> Array:
        """A view of the particles, as [block, row, particle of the block]."""
        current = self["particles"] == self.arrays["particles"].ctypes.data
        return self.arrays["particles" if current else "spare"].reshape(-1, self["rows"], WIDTH)

    def state(self) -> dict[str, Any]:
        """A copy of all that a step leaves to the next. A particle's field is [row, particle]."""
        state = {name: self[name] for name in _SCALARS}
        state |= {name: self.arrays[name].copy() for name in _SHARED}
        particles = self.particles()
        for name, rows in self.rows.items():
            field = particles[:, rows.start : rows.stop].transpose(1, 0, 2)
            state[name] = field.reshape(len(rows), -1)[:, : self["count"]].copy()
        return state

    def restore(self, state: dict[str, Any]) -> None:
        self.set(**{name: state[name] for name in _SCALARS})
        for name in _SHARED:
            self.arrays[name][:] = np.reshape(state[name], self.arrays[name].shape)
        particles, count = self.particles(), self["count"]
        # The last block is filled up with weightless copies of the last particle.
        sources = np.arange(self["blocks"] * WIDTH).clip(max=count - 1).reshape(-1, WIDTH)
        for name, rows in self.rows.items():
            field = np.reshape(state[name], (len(rows), count))
            particles[:, rows.start : rows.stop] = field[:, sources].transpose(1, 0, 2)
        particles[-1, at.WEIGHT, (count - 1) % WIDTH + 1 :] = 0

    def new_output(self, rows: int) -> Array:
        return np.zeros((rows, self["columns"]))

    def stretches(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """The rows in pieces, each short enough for one call into compiled code."""
        work = self["count"] * (self["rows"] + 100)
        if self["logsf"]:  # the law's cdf is integrated numerically
            work += 250_000
        length = max(1, int(_WORK_PER_CALL / work))
        return ((first, min(first + length, stop)) for first in range(start, stop, length))
