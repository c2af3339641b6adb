"""Series from the model, with any paths of the parameters."""

import math
import operator
from collections import deque
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tvar_filter._base import checks
from tvar_filter._base.arrays import Array
from tvar_filter._base.errors import SettingError
from tvar_filter._spec.noise import NoiseLaw, noise_law

_USUAL = {"alpha": 1.5, "beta": 0.0, "df": 4.0, "skew": 0.0}
_USUAL |= {"outlier_share": 0.1, "outlier_ratio": 10.0}


def _numbers(value: Any, name: str, length: int) -> Array:
    try:
        array = np.asarray(value(np.arange(length)) if callable(value) else value, dtype=float)
    except (TypeError, ValueError):
        raise SettingError(f"{name} must be a number, an array or a function of time") from None
    if not np.isfinite(array).all():
        raise SettingError(f"{name} must be finite")
    return array


def _path(
    value: Any, name: str, length: int, low: float = -math.inf, high: float = math.inf
) -> Array:
    array = _numbers(value, name, length)
    if array.shape not in ((), (length,)):
        raise SettingError(f"{name} must be one number or {length:,}, not of shape {array.shape}")
    for extreme in (array.min(), array.max()):
        checks.real(float(extreme), name, low, high)
    return np.broadcast_to(array, length)


def _coefficients(phi: Any, length: int) -> Array:
    array = _numbers(phi, "phi", length)
    if array.shape == (length,):
        array = array[:, None]
    array = np.atleast_2d(array)
    if array.ndim > 2 or len(array) not in (1, length) or array.shape[1] > checks.MAX_ORDER:
        raise SettingError(
            f"phi must be the coefficients, or a row of them for each of the {length:,} values, "
            f"not of shape {np.shape(phi) or array.shape}"
        )
    return np.broadcast_to(array, (length, array.shape[1]))


def simulate(
    length: int,
    phi: Any = 0.5,
    *,
    scale: Any = 1.0,
    location: Any = 0.0,
    noise: str | NoiseLaw = "stable",
    seed: int | None = 0,
    initial: ArrayLike | None = None,
    **shapes: Any,
) -> pd.DataFrame:
    """Simulate a series whose parameters follow the given paths.

    Each parameter is a number, an array with one entry for each value, or a function of the
    array of times 0, 1, … that returns either.

    Args:
        length: The number of values.
        phi: One coefficient or its path, a list of coefficients, or an array with a row of
            coefficients for each value. An empty list gives order 0.
        scale: The noise's scale.
        location: The noise's location; for stable noise, in the S0 form.
        noise: As for `TVAR`.
        seed: The same seed gives the same series. None draws a fresh one.
        initial: The values before the first, oldest first. By default zeros.
        **shapes: The law's own parameters, as `TVAR` names them. By default `alpha` is 1.5,
            `beta` 0, `df` 4, `skew` 0, `outlier_share` 0.1 and `outlier_ratio` 10.

    Returns:
        The series in the column `y`, and the true parameters in the columns of `Result.mean`.
    """
    length = checks.whole(length, "length", 1)
    checks.refuse_if_too_large(160.0 * length, f"{length:,} values", "simulate fewer")
    law, coefficients = noise_law(noise), _coefficients(phi, length)
    order = coefficients.shape[1]
    checks.refuse_if_too_large(16.0 * length * order, f"{length:,} values", "simulate fewer")
    truth = {f"phi{k + 1}": coefficients[:, k] for k in range(order)}
    for shape in law.shapes:
        value = shapes.pop(shape.name, _USUAL.get(shape.name))
        if value is None:
            raise SettingError(f"give the noise's {shape.name}")
        truth[shape.name] = _path(value, shape.name, length, *shape.allowed)
    for name in shapes:
        raise SettingError(f"{law.name} noise has no parameter {name!r}")
    truth["scale"] = _path(scale, "scale", length, 0)
    truth["location"] = _path(location, "location", length)
    before = np.zeros(order) if initial is None else _numbers(initial, "initial", order).ravel()
    if before.size != order:
        raise SettingError(f"initial must have {order} values, not {before.size}")

    # Apart from the stream that the filter draws from the same seed.
    rng = np.random.default_rng([checks.settled_seed(seed), 3])
    first, second = ([truth[shape.name] for shape in law.shapes] + [np.zeros(length)] * 2)[:2]
    y = truth["location"] + truth["scale"] * law.sample(rng, first, second)
    lags = deque(before[::-1].tolist(), maxlen=order)
    for t in range(length if order else 0):
        value = y.item(t) + sum(map(operator.mul, coefficients[t].tolist(), lags))
        y[t] = value
        lags.appendleft(value)
    if not np.isfinite(y).all():
        position = int(np.argmin(np.isfinite(y)))
        raise SettingError(f"the series overflows at value {position:,}: phi is explosive")
    return pd.DataFrame({"y": y, **truth})
