"""Stable laws in S0 for PyTorch, from the default table.

The lookups run on the CPU, in float64, so tensors on a GPU are copied there and back. A bad
parameter gives NaN. There are first derivatives only; a second raises NotImplementedError.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, ClassVar, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

try:
    import torch
    from torch import Tensor
    from torch.distributions import Distribution, constraints
except ImportError as error:
    raise ImportError(
        f'stabletable.torch needs PyTorch, which the extra "torch" installs ({error})'
    ) from error

from ._distribution import differentiable
from ._storage.grid import LEAST_ALPHA

__all__ = ["Stable", "logpdf"]

Argument: TypeAlias = Tensor | ArrayLike
Tensors = tuple[Tensor, ...]
Context = Any  # PyTorch's scratch object, which takes any attribute


def _floats(*arguments: Argument) -> Tensors:
    """Of one floating type and device, which Python's numbers take from the others."""
    given = [a if isinstance(a, int | float) else torch.as_tensor(a) for a in arguments]
    tensors = [a for a in given if isinstance(a, Tensor)]
    kinds = [a.dtype for a in tensors if a.is_floating_point()] or [torch.get_default_dtype()]
    device = next((a.device for a in tensors if not a.is_cpu), "cpu" if tensors else None)
    dtype = functools.reduce(torch.promote_types, kinds)
    return tuple(
        a.to(device, dtype)
        if isinstance(a, Tensor)
        else torch.tensor(a, dtype=dtype, device=device)
        for a in given
    )


class _Lookup(torch.autograd.Function):
    """Gives the slopes as outputs too, so that a second derivative cannot miss them in silence."""

    @staticmethod
    def forward(function: differentiable.Function, slopes: bool, *arguments: Tensor) -> Tensors:
        like = arguments[0]
        dtype = np.float64 if like.dtype == torch.float64 else np.float32
        kind = torch.promote_types(like.dtype, torch.float32)
        arrays = (argument.to(kind).numpy(force=True) for argument in arguments)
        rows = differentiable.call(function, 4 if slopes else 1, dtype, *arrays)
        return tuple(torch.from_numpy(row).to(like) for row in rows)

    @staticmethod
    def setup_context(ctx: Context, inputs: tuple[object, ...], output: Tensors) -> None:
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(*output[1:])

    @staticmethod
    def backward(ctx: Context, *changes: Tensor | None) -> tuple[Tensor | None, ...]:
        if any(change is not None for change in changes[1:]):
            raise NotImplementedError(differentiable.NO_SECOND_DERIVATIVES)
        wanted = zip(ctx.saved_tensors, ctx.needs_input_grad[2:], strict=True)
        change = changes[0]
        return None, None, *(change * s if on and change is not None else None for s, on in wanted)

    @staticmethod
    def jvp(ctx: Context, *changes: Tensor | None) -> NoReturn:
        raise NotImplementedError("stabletable has first derivatives in reverse mode only")

    @staticmethod
    def vmap(
        info: object,
        axes: tuple[int | None, ...],
        function: differentiable.Function,
        slopes: bool,
        *arguments: Tensor,
    ) -> tuple[Tensors, tuple[int, ...]]:
        moved = [
            a[None] if axis is None else a.movedim(axis, 0)
            for a, axis in zip(arguments, axes[2:], strict=True)
        ]
        rank = max(a.ndim for a in moved)
        aligned = (a.reshape(len(a), *[1] * (rank - a.ndim), *a.shape[1:]) for a in moved)
        # A batched tensor hides whether it needs a gradient, so that is asked again.
        rows = _rows(function, slopes, *aligned)[: 4 if slopes else 1]
        return rows, (0,) * len(rows)


def _rows(function: differentiable.Function, slopes: bool, *arguments: Tensor) -> Tensors:
    slopes |= torch.is_grad_enabled() and any(argument.requires_grad for argument in arguments)
    return _Lookup.apply(function, slopes, *arguments)


def _look_up(function: differentiable.Function, *arguments: Tensor) -> Tensor:
    rows = torch.compiler.disable(_rows) if torch.compiler.is_compiling() else _rows
    return rows(function, False, *arguments)[0]


def logpdf(
    x: Argument, alpha: Argument, beta: Argument = 0.0, loc: Argument = 0.0, scale: Argument = 1.0
) -> Tensor:
    """The log density. The arguments broadcast."""
    x, alpha, beta, loc, scale = _floats(x, alpha, beta, loc, scale)
    return _look_up(differentiable.logpdf, (x - loc) * (1 / scale), alpha, beta) - scale.log()


class Stable(Distribution):
    """A stable law in S0. Draws are quantiles of uniform ones, so `rsample` has gradients."""

    arg_constraints: ClassVar = {
        "alpha": constraints.interval(LEAST_ALPHA, 2.0),
        "beta": constraints.interval(-1.0, 1.0),
        "loc": constraints.real,
        "scale": constraints.positive,
    }
    support = constraints.real
    has_rsample = True

    def __init__(
        self,
        alpha: Argument,
        beta: Argument = 0.0,
        loc: Argument = 0.0,
        scale: Argument = 1.0,
        validate_args: bool | None = None,
    ) -> None:
        self._law = _floats(alpha, beta, loc, scale)  # not expanded, which would slow gradients
        self.alpha, self.beta, self.loc, self.scale = torch.broadcast_tensors(*self._law)
        super().__init__(self.loc.shape, validate_args=validate_args)

    def expand(self, batch_shape: Sequence[int], _instance: "Stable | None" = None) -> "Stable":
        new = self._get_checked_instance(Stable, _instance)
        alpha, beta, loc, scale = self._law
        Stable.__init__(new, alpha, beta, loc.expand(batch_shape), scale, validate_args=False)
        new._validate_args = self._validate_args
        return new

    def log_prob(self, value: Tensor) -> Tensor:
        if self._validate_args:
            self._validate_sample(value)
        return logpdf(value, *self._law)

    def cdf(self, value: Tensor) -> Tensor:
        if self._validate_args:
            self._validate_sample(value)
        x, alpha, beta, loc, scale = _floats(value, *self._law)
        return _look_up(differentiable.cdf, (x - loc) / scale, alpha, beta)

    def icdf(self, value: Tensor) -> Tensor:
        p, alpha, beta, loc, scale = _floats(value, *self._law)
        return loc + scale * _look_up(differentiable.ppf, p, alpha, beta)

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        shape = self._extended_shape(torch.Size(sample_shape))
        levels = torch.rand(shape, dtype=self.loc.dtype, device=self.loc.device)
        return self.icdf(levels.clamp(min=torch.finfo(levels.dtype).eps / 4))

    @property
    def mean(self) -> Tensor:
        shift = self.beta * torch.tan(math.pi / 2 * (2 - self.alpha))
        return torch.where(self.alpha > 1, self.loc + self.scale * shift, math.nan)

    @property
    def variance(self) -> Tensor:
        return torch.where(self.alpha == 2, 2 * self.scale**2, math.inf)
