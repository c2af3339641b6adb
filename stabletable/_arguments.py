"""Checking and broadcasting what users pass."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Values = Any  # a float for scalar arguments, and otherwise an array


def real(name: str, values: ArrayLike) -> np.ndarray:
    """The values as float64. Masked ones become NaN."""
    array = np.asarray(values)
    if array.dtype.kind in "cmMSU" or values is None:
        raise ValueError(f"{name} must hold real numbers; got {array.dtype.name} values")
    try:
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
    mask = getattr(values, "_mask", False) if isinstance(values, np.ndarray) else False
    return array if mask is False else np.where(mask, np.nan, array)


def labels(values: Any) -> list[Any]:
    """The index along each axis of a pandas, Dask or xarray object. Others have none."""
    if hasattr(values, "get_index"):
        return [values.get_index(name) for name in values.dims]
    return list(getattr(values, "axes", ()))


def require_same_labels(**named: list[Any]) -> None:
    """Refuse to pair by position what is labelled differently. Axes line up as in broadcasting."""
    for (name, axes), (other, others) in itertools.combinations(named.items(), 2):
        for a, b in zip(axes[::-1], others[::-1], strict=False):
            if a is None or b is None or (hasattr(a, "equals") and a.equals(b)):
                continue
            if len(a) == len(b) and not np.array_equal(a, b):
                raise ValueError(
                    f"{name} and {other} are labelled differently; align them, or pass "
                    "plain arrays to pair them by position"
                )


def reals(**named: ArrayLike) -> list[np.ndarray]:
    """Arguments that will broadcast together, as float64."""
    require_same_labels(**{name: axes for name in named if (axes := labels(named[name]))})
    return [real(name, values) for name, values in named.items()]


def require(name: str, values: np.ndarray, valid: np.ndarray, rule: str) -> None:
    if not valid.all():
        raise ValueError(f"{name} must be {rule}; got {float(values[~valid].flat[0])!r}")


def check_shape(alpha: np.ndarray, beta: np.ndarray) -> None:
    require("alpha", alpha, (alpha > 0) & (alpha <= 2), "in (0, 2]")
    require("beta", beta, np.abs(beta) <= 1, "in [-1, 1]")


def check_placement(loc: np.ndarray, scale: np.ndarray) -> None:
    require("loc", loc, np.isfinite(loc), "finite")
    require("scale", scale, (scale > 0) & (scale < np.inf), "in (0, inf)")


def law(
    alpha: ArrayLike, beta: ArrayLike, loc: ArrayLike, scale: ArrayLike
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The four parameters of a stable law, checked."""
    alpha, beta, loc, scale = reals(alpha=alpha, beta=beta, loc=loc, scale=scale)
    check_shape(alpha, beta)
    check_placement(loc, scale)
    return alpha, beta, loc, scale


def is_s1(parameterization: str) -> bool:
    if parameterization not in ("S0", "S1"):
        raise ValueError(f'parameterization must be "S0" or "S1"; got {parameterization!r}')
    return parameterization == "S1"


def common_shape(**arrays: np.ndarray) -> tuple[int, ...]:
    try:
        return np.broadcast(*arrays.values()).shape
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.ndim)
        raise ValueError(f"the arguments do not broadcast together: {shapes}") from None


def flat(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Broadcast and flattened, in the one array type that the kernels are compiled for."""
    if array.shape != shape:
        array = np.broadcast_to(array, shape)
    array = array.ravel() if array.flags.aligned else array.flatten()
    array.flags.writeable = False  # of this view alone
    return array
