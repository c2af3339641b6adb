"""Noise laws: the stable one, the closed-form ones, and users' own."""

import functools
import math
import os
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

import stabletable
from tvar_filter._base.arrays import Array
from tvar_filter._base.checks import real
from tvar_filter._base.compiling import compiled, native_address
from tvar_filter._base.errors import SettingError
from tvar_filter._spec import densities

Real = float | Array
TableSource = str | os.PathLike[str] | stabletable.Table | None
Batch = Callable[..., None]  # compiled, and called as `Kernels` says
Scalar = Callable[..., float]
Sampler = Callable[[np.random.Generator, Array, Array], Array]
ARRAY, MATRIX = numba.float64[::1], numba.float64[:, ::1]
_NO_DATA = np.zeros(1)


class Shape(NamedTuple):
    """A law's parameter other than its scale and location."""

    name: str
    tracked: tuple[float, float]  # the range within which it is estimated
    allowed: tuple[float, float]  # the range within which it may be fixed
    usual: float = 0.5  # the prior's middle, as a share of that range
    spread: float = 1.0  # a factor on the prior's deviation
    pace: float = 1.0  # a factor on the sizes of its steps and jumps


@functools.cache
def _array_type(dtype: np.dtype, writeable: bool) -> numba.types.Array:
    return numba.types.Array(numba.from_dtype(dtype), 1, "C", readonly=not writeable)


class Kernels(NamedTuple):
    """Compiled `function(data, z, first, second, out)`. Without `logsf` the law is mirrored."""

    data: NDArray
    logpdf: Batch
    logcdf: Batch
    logsf: Batch | None = None
    slopes: Batch | None = None  # gives the log density and its three derivatives, in four rows

    def address(self, function: Batch | None) -> int:
        if function is None:
            return 0
        data = _array_type(self.data.dtype, self.data.flags.writeable)
        out = MATRIX if function is self.slopes else ARRAY
        return native_address(function, data, ARRAY, ARRAY, ARRAY, out)


class Law:
    """What the filter needs of a noise law."""

    name: str
    shapes: tuple[Shape, ...] = ()
    tail_index = 2.0  # the power in which the scales of independent terms add

    def kernels(self) -> Kernels:
        raise NotImplementedError

    def sample(self, rng: np.random.Generator, first: Array, second: Array) -> Array:
        """Standard values, one for each pair of shapes."""
        raise NotImplementedError

    def logcdf(self, z: Array, first: Real, second: Real) -> Array:
        """The standard law's, with the shapes broadcast to z."""
        kernels, logs = self.kernels(), np.empty(z.size)
        flat = (np.array(np.broadcast_to(x, z.shape), float).ravel() for x in (z, first, second))
        kernels.logcdf(kernels.data, *flat, logs)
        return logs.reshape(z.shape)

    def quantiles(self, p: Array, first: Real, second: Real, reach: float, rounds: int) -> Array:
        """The standard law's, by bisection in asinh(z), which lies within ±`reach`."""
        place, goal = np.zeros(p.shape), np.log(p)
        for done in range(1, rounds + 1):
            is_below = self.logcdf(np.sinh(place), first, second) < goal
            place += np.where(is_below, reach, -reach) / 2**done
        return np.sinh(place)


class StableLaw(Law):
    name = "stable"

    def __init__(self, table: TableSource) -> None:
        self.table = table if isinstance(table, stabletable.Table) else stabletable.load(table)
        alpha, beta = self.table.alpha_range, self.table.beta_range
        self.shapes = (Shape("alpha", alpha, alpha, 0.71), Shape("beta", beta, beta))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StableLaw) and other.table is self.table

    def __hash__(self) -> int:
        return id(self.table)

    def check_beta(self, beta: object) -> None:
        """The upper tail is looked up as the lower tail of the mirrored law."""
        low, high = self.table.beta_range
        needed = (beta, beta) if isinstance(beta, float) else (low, high)
        if -needed[1] < low or -needed[0] > high:
            raise SettingError(
                f"the filter needs -beta as well as beta, but the table has {low:g} to {high:g}"
            )

    def kernels(self) -> Kernels:
        from stabletable import kernels

        slopes = kernels.logpdf_and_gradient_batch
        return Kernels(self.table.data, kernels.logpdf_batch, kernels.logcdf_batch, slopes=slopes)

    def sample(self, rng: np.random.Generator, first: Array, second: Array) -> Array:
        return np.asarray(stabletable.rvs(first, second, size=first.shape, seed=rng))


def s1_location(location: Real, alpha: Real, beta: Real, scale: Real) -> Array:
    """The S1 location of a stable law in the S0 form."""
    slope = np.where(alpha == 1, 2 / np.pi * np.log(scale), np.tan(np.pi / 2 * alpha))
    return location - beta * scale * slope


def _sample_mixture(rng: np.random.Generator, share: Array, ratio: Array) -> Array:
    return rng.standard_normal(share.shape) * np.where(rng.random(share.shape) < share, ratio, 1)


def _sample_skew_t(rng: np.random.Generator, df: Array, skew: Array) -> Array:
    side = np.where(2 * rng.random(df.shape) < 1 + skew, 1.0, -1.0)
    return (side + skew) * np.abs(rng.standard_t(df)) - densities.SKEW_SHIFT * skew


class _ClosedForm(Law):
    def __init__(
        self, name: str, stem: str, sample: Sampler, *shapes: Shape, tail_index: float = 2.0
    ) -> None:
        self.name, self.shapes, self.tail_index = name, shapes, tail_index
        self._stem, self._sample = stem, sample

    def kernels(self) -> Kernels:
        pdf, cdf = (getattr(densities, f"{self._stem}_log{kind}") for kind in ("pdf", "cdf"))
        return Kernels(_NO_DATA, pdf, cdf, getattr(densities, f"{self._stem}_logsf", None))

    def sample(self, rng: np.random.Generator, first: Array, second: Array) -> Array:
        return self._sample(rng, first, second)

    def __reduce__(self) -> tuple[Any, ...]:
        return noise_law, (self.name,)


_DF = Shape("df", (0.5, 30.0), (0.1, 1000.0), 0.2)
_CLOSED_FORMS = {
    law.name: law
    for law in (
        _ClosedForm("gaussian", "gaussian", lambda rng, a, _: rng.standard_normal(a.shape)),
        _ClosedForm(
            "gaussian_mixture",
            "mixture",
            _sample_mixture,
            Shape("outlier_share", (1e-4, 0.5), (0.0, 1.0), 0.18),
            Shape("outlier_ratio", (1.5, 50.0), (1.0, 1e12), 0.14),
        ),
        _ClosedForm("laplace", "laplace", lambda rng, a, _: rng.laplace(size=a.shape)),
        _ClosedForm(
            "cauchy", "cauchy", lambda rng, a, _: rng.standard_cauchy(a.shape), tail_index=1
        ),
        _ClosedForm("student_t", "student", lambda rng, df, _: rng.standard_t(df), _DF),
        _ClosedForm(
            "skew_t",
            "skew_t",
            _sample_skew_t,
            _DF._replace(usual=0.13, pace=0.5),
            Shape("skew", (-0.9, 0.9), (-0.99, 0.99), spread=0.35, pace=0.1),
        ),
    )
}
NAMES = ("stable", *_CLOSED_FORMS)


class NoiseLaw(Law):
    """A noise law of your own, from its log density. Pass it as `TVAR(noise=...)`.

    The filter adds the scale and the location, so write the standard law, normalized and with
    its peak near zero and about one wide::

        @numba.njit
        def logistic(z):
            return -abs(z) - 2 * math.log1p(math.exp(-abs(z)))

        model = TVAR(order=1, noise=NoiseLaw(logistic))

    Args:
        logpdf: `logpdf(z, *shapes)`, compiled with numba (a plain function is compiled here).
        shapes: Up to two further parameters, as {name: (low, high)}. They are tracked within
            those bounds, become columns of the result, and are keyword arguments of `TVAR`.
        logcdf: `logcdf(z, *shapes)` of a symmetric law. Without it the density is integrated
            numerically, which makes a run several times slower.
        name: For summaries. By default the function's name.
    """

    def __init__(
        self,
        logpdf: Callable[..., float],
        shapes: Mapping[str, tuple[float, float]] | None = None,
        *,
        logcdf: Callable[..., float] | None = None,
        name: str | None = None,
    ) -> None:
        if not callable(logpdf) or not (logcdf is None or callable(logcdf)):
            raise SettingError("a noise law's logpdf and logcdf must be functions")
        shapes = dict(shapes or {})
        if len(shapes) > 2:
            raise SettingError(f"a noise law can have at most two shapes, not {len(shapes)}")
        for key, (low, high) in shapes.items():
            real(high, f"the upper bound of {key}", real(low, f"the bound of {key}"), ends=False)
            if key in ("scale", "location") or key.startswith(("phi", "exog")):
                raise SettingError(f"a shape cannot be called {key!r}, which is another column")
        self.name = name or getattr(logpdf, "__name__", "custom")
        self.shapes = tuple(Shape(key, bounds, bounds) for key, bounds in shapes.items())
        self._functions = logpdf, logcdf

    def __reduce__(self) -> tuple[Any, ...]:
        shapes = {shape.name: shape.tracked for shape in self.shapes}
        make = functools.partial(NoiseLaw, logcdf=self._functions[1], name=self.name)
        return make, (self._functions[0], shapes)

    def kernels(self) -> Kernels:
        return self._kernels

    @functools.cached_property
    def _kernels(self) -> Kernels:
        count, (own_logpdf, own_logcdf) = len(self.shapes), self._functions
        logpdf = _with_two_shapes(own_logpdf, count)
        logcdf = None if own_logcdf is None else _with_two_shapes(own_logcdf, count)
        try:
            for function in filter(None, (logpdf, logcdf)):
                compiled(function, *[numba.float64] * 3)
        except (numba.core.errors.NumbaError, TypeError) as error:
            raise SettingError(
                f"numba cannot compile the noise law {self.name!r} as a function of z and "
                f"{len(self.shapes)} shapes"
            ) from error
        tail = _integrated(logpdf)
        middle = [sum(shape.tracked) / 2 for shape in self.shapes] + [0.0, 0.0]
        mass = sum(math.exp(tail(0.0, side, *middle[:2])) for side in (-1.0, 1.0))
        if not abs(mass - 1) < 0.02:
            raise SettingError(f"the density of {self.name!r} must integrate to 1, not {mass:.3g}")
        if logcdf is None:
            return Kernels(_NO_DATA, _batch(logpdf), _side(tail, -1.0), _side(tail, 1.0))
        if not abs(logcdf(-1.0, *middle[:2]) - tail(1.0, 1.0, *middle[:2])) < 0.02:
            raise SettingError(
                f"the logcdf of {self.name!r} must be that of its density, and the law symmetric; "
                "leave logcdf out otherwise"
            )
        return Kernels(_NO_DATA, _batch(logpdf), _batch(logcdf))

    def sample(self, rng: np.random.Generator, first: Array, second: Array) -> Array:
        return self.quantiles(rng.random(first.shape), first, second, reach=64, rounds=28)


def _with_two_shapes(function: Scalar, count: int) -> Scalar:
    own = function if numba.extending.is_jitted(function) else numba.njit(function)
    forms = (lambda z, a, b: own(z), lambda z, a, b: own(z, a), lambda z, a, b: own(z, a, b))
    return numba.njit(forms[count], error_model="numpy")


def _batch(function: Scalar) -> Batch:
    def batch(data: Array, z: Array, first: Array, second: Array, out: Array) -> None:
        for i in range(z.size):
            out[i] = function(z[i], first[i], second[i])

    return numba.njit(batch, nogil=True)


def _integrated(logpdf: Scalar) -> Scalar:
    """`tail(z, side, first, second)`: the log probability beyond z, to the left for side -1."""
    nodes, weights = densities.HALF_LINE, densities.HALF_LINE_WEIGHTS

    def tail(z: float, side: float, first: float, second: float) -> float:
        here, reach = logpdf(z, first, second), 1 + abs(z)
        fall = here - logpdf(z + side * reach * 1e-3, first, second)
        if not here > -math.inf:  # at or beyond an end of the support
            here = fall = 0.0
        width = reach / min(max(1e3 * fall, 1.0), 1e3 * reach)
        mass = 0.0
        for k in range(nodes.size):
            term = math.exp(logpdf(z + side * width * nodes[k], first, second) - here)
            mass += weights[k] * term if term > 0 else 0.0
        return here + math.log(mass * width) if mass > 0 else -math.inf

    return numba.njit(tail, error_model="numpy")


def _side(tail: Scalar, side: float) -> Batch:
    def probability(z: float, first: float, second: float) -> float:
        if z * side >= 0:
            return tail(z, side, first, second)
        return math.log1p(-min(math.exp(tail(z, -side, first, second)), 1.0))

    return _batch(numba.njit(probability, error_model="numpy"))


def noise_law(noise: object, table: TableSource = None) -> Law:
    """The law that a user's argument names."""
    if isinstance(noise, str) and noise == "stable":
        return StableLaw(table)
    if table is not None:
        raise SettingError("a table is for stable noise only")
    if isinstance(noise, Law):
        return noise
    if not isinstance(noise, str) or noise not in _CLOSED_FORMS:
        raise SettingError(f"noise must be one of {', '.join(NAMES)} or a NoiseLaw, not {noise!r}")
    return _CLOSED_FORMS[noise]
