"""Checking, broadcasting and converting what users pass."""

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


# Conversions among Nolan's S0 and S1 and the dispersion. α and β are the same in all.


def tan_half_pi(alpha: np.ndarray) -> np.ndarray:
    """tan(πα/2), accurate beside α = 1 and 2 and exact at 1/2. At α = 1 it gives 0."""
    with np.errstate(divide="ignore"):
        near_pole = 1 / np.tan(np.pi / 2 * (1 - alpha))
    elsewhere = np.tan(np.pi / 2 * np.where(alpha < 1, alpha, alpha - 2))
    tan = np.where(np.abs(alpha - 1) < 0.5, near_pole, elsewhere)
    return np.where(alpha == 1, 0.0, np.where(alpha % 1 == 0.5, np.sign(tan), tan))


def s1_shift(alpha: np.ndarray, beta: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The S0 location less the S1 location, in scales."""
    return beta * np.where(alpha == 1, 2 / np.pi * np.log(scale), tan_half_pi(alpha))


def s1_to_s0(alpha: ArrayLike, beta: ArrayLike, loc: ArrayLike, scale: ArrayLike) -> Values:
    """The S0 location of the law whose S1 location is `loc`."""
    alpha, beta, loc, scale = law(alpha, beta, loc, scale)
    return loc + scale * s1_shift(alpha, beta, scale)


def s0_to_s1(alpha: ArrayLike, beta: ArrayLike, loc: ArrayLike, scale: ArrayLike) -> Values:
    """The S1 location of the law whose S0 location is `loc`. It diverges as α nears 1."""
    alpha, beta, loc, scale = law(alpha, beta, loc, scale)
    return loc - scale * s1_shift(alpha, beta, scale)


def scale_to_dispersion(alpha: ArrayLike, scale: ArrayLike) -> Values:
    """The dispersion γ = scale^α of the signal-processing literature."""
    alpha, _, _, scale = law(alpha, 0.0, 0.0, scale)
    return scale**alpha


def dispersion_to_scale(alpha: ArrayLike, dispersion: ArrayLike) -> Values:
    """The scale γ^(1/α)."""
    alpha, dispersion = reals(alpha=alpha, dispersion=dispersion)
    law(alpha, 0.0, 0.0, 1.0)
    require("dispersion", dispersion, (dispersion > 0) & (dispersion < np.inf), "in (0, inf)")
    return dispersion ** (1 / alpha)
