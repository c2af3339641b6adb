"""Stable laws in S0 for JAX and NumPyro, from the default table.

The lookups run on the CPU, in float64, so arrays on a GPU are copied there and back. A bad
parameter gives NaN. There are first derivatives only; a second raises NotImplementedError.
"""

import functools
from collections.abc import Callable
from typing import ClassVar, NoReturn

import numpy as np

try:
    import jax
    import jax.numpy as jnp
    from jax.typing import ArrayLike
    from numpyro.distributions import Distribution, constraints
    from numpyro.distributions.util import promote_shapes, validate_sample
except ImportError as error:
    raise ImportError(
        f'stabletable.jax needs JAX and NumPyro, which the extra "jax" installs ({error})'
    ) from error
try:
    from jax.experimental.buffer_callback import buffer_callback
except ImportError:  # it only saves copies
    buffer_callback = None

from ._distribution import differentiable
from ._storage.grid import LEAST_ALPHA

__all__ = ["Stable", "logpdf"]

Arrays = tuple[jax.Array, ...]


def _floats(*arguments: ArrayLike) -> Arrays:
    """Of one floating type and one rank, which is how `vmap` can tell their axes apart."""
    arrays = [jnp.asarray(argument) for argument in arguments]
    dtype, rank = jnp.result_type(*arrays, float), max(array.ndim for array in arrays)
    return tuple(jax.lax.broadcast_to_rank(array.astype(dtype), rank) for array in arrays)


def _on_host(function: differentiable.Function, count: int, *arguments: jax.Array) -> Arrays:
    """`count` is 1 for the values alone, and 4 for their slopes too."""
    dtype = np.float64 if arguments[0].dtype == np.float64 else np.float32
    differentiable.call(function, count, dtype, *np.ones((3, 1)))  # compiles, outside XLA's threads
    shape = jnp.broadcast_shapes(*(argument.shape for argument in arguments))
    results = [jax.ShapeDtypeStruct(shape, dtype)] * count

    def call(*arrays: ArrayLike) -> differentiable.Rows:
        return differentiable.call(function, count, dtype, *map(np.asarray, arrays))

    def fill(context: object, out: list[ArrayLike], *arrays: ArrayLike) -> None:
        differentiable.fill(function, [*map(np.asarray, out)], *map(np.asarray, arrays))

    copying = functools.partial(jax.pure_callback, call, results, vmap_method="expand_dims")
    in_place = buffer_callback and buffer_callback(fill, results, vmap_method="expand_dims")
    rows = jax.lax.platform_dependent(
        *(argument.astype(dtype) for argument in arguments),
        cpu=in_place or copying,
        default=copying,
    )
    return tuple(row.astype(arguments[0].dtype) for row in rows)


def _wrap(function: differentiable.Function) -> Callable[..., jax.Array]:
    value = jax.custom_jvp(lambda z, alpha, beta: _on_host(function, 1, z, alpha, beta)[0])
    with_slopes = jax.custom_jvp(lambda z, alpha, beta: _on_host(function, 4, z, alpha, beta))

    @value.defjvp
    def first(arguments: Arrays, changes: Arrays) -> tuple[jax.Array, jax.Array]:
        found, by_z, by_alpha, by_beta = with_slopes(*arguments)
        return found, by_z * changes[0] + by_alpha * changes[1] + by_beta * changes[2]

    @with_slopes.defjvp
    def second(arguments: Arrays, changes: Arrays) -> NoReturn:
        raise NotImplementedError(differentiable.NO_SECOND_DERIVATIVES)

    return jax.jit(value)


_logpdf, _cdf, _ppf = map(_wrap, (differentiable.logpdf, differentiable.cdf, differentiable.ppf))


def _positive(scale: jax.Array) -> jax.Array:
    return jnp.where(scale > 0, scale, jnp.nan)


def logpdf(
    x: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    loc: ArrayLike = 0.0,
    scale: ArrayLike = 1.0,
) -> jax.Array:
    """The log density. The arguments broadcast."""
    x, alpha, beta, loc, scale = _floats(x, alpha, beta, loc, scale)
    return _logpdf((x - loc) / scale, alpha, beta) - jnp.log(scale)


class Stable(Distribution):
    """A stable law in S0. Draws are quantiles of uniform ones, so they too have gradients."""

    arg_constraints: ClassVar = {
        "alpha": constraints.interval(LEAST_ALPHA, 2.0),
        "beta": constraints.interval(-1.0, 1.0),
        "loc": constraints.real,
        "scale": constraints.positive,
    }
    support = constraints.real
    reparametrized_params: ClassVar = list(arg_constraints)

    def __init__(
        self,
        alpha: ArrayLike,
        beta: ArrayLike = 0.0,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        *,
        validate_args: bool | None = None,
    ) -> None:
        law = promote_shapes(*_floats(alpha, beta, loc, scale))
        self.alpha, self.beta, self.loc, self.scale = law
        shape = jnp.broadcast_shapes(*map(jnp.shape, law))
        super().__init__(batch_shape=shape, validate_args=validate_args)

    @validate_sample
    def log_prob(self, value: ArrayLike) -> jax.Array:
        return logpdf(value, self.alpha, self.beta, self.loc, self.scale)

    def cdf(self, value: ArrayLike) -> jax.Array:
        x, alpha, beta, loc, scale = _floats(value, self.alpha, self.beta, self.loc, self.scale)
        return _cdf((x - loc) / _positive(scale), alpha, beta)

    def icdf(self, q: ArrayLike) -> jax.Array:
        p, alpha, beta, loc, scale = _floats(q, self.alpha, self.beta, self.loc, self.scale)
        return loc + _positive(scale) * _ppf(p, alpha, beta)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        dtype = jnp.result_type(self.loc, float)
        levels = jax.random.uniform(key, (*sample_shape, *self.batch_shape), dtype)
        return self.icdf(levels + jnp.finfo(dtype).eps / 2)  # between 0 and 1, and as near to each

    @property
    def mean(self) -> jax.Array:
        shift = self.beta * jnp.tan(jnp.pi / 2 * (2 - self.alpha))
        return jnp.where(self.alpha > 1, self.loc + self.scale * shift, jnp.nan)

    @property
    def variance(self) -> jax.Array:
        variance = jnp.where(self.alpha == 2, 2 * self.scale**2, jnp.inf)
        return jnp.broadcast_to(variance, self.batch_shape)
