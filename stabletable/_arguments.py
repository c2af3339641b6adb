"""Checking and broadcasting what users pass."""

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
    arrays = real("alpha", alpha), real("beta", beta), real("loc", loc), real("scale", scale)
    check_shape(*arrays[:2])
    check_placement(*arrays[2:])
    return arrays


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
