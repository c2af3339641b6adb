"""Users' series and regressors as float arrays, or an error that names the cause."""

import decimal
import math
import numbers
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tvar_filter._base.checks import MAX_ORDER
from tvar_filter._base.errors import DataError

Array = NDArray[np.float64]


def as_number(value: Any, name: str) -> float:
    """One value, with NaN for any mark of a missing one."""
    if isinstance(value, np.ndarray) and value.ndim == 0 and value is not np.ma.masked:
        value = value.item()
    if isinstance(value, numbers.Real | decimal.Decimal | np.bool_):
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
        if math.isinf(number):
            raise DataError(f"{name} is infinite; use NaN for a missing value")
        return number
    if (
        value is None
        or value is np.ma.masked
        or value is getattr(sys.modules.get("pandas"), "NA", None)
    ):
        return math.nan
    if isinstance(value, numbers.Complex):
        raise DataError(f"{name} is complex; filter its real part or its magnitude")
    raise DataError(f"{name} is not numeric: {value!r:.40}")


def as_floats(values: Any, name: str) -> Array:
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, as_floats(values.filled(0), name))
    if hasattr(values, "__next__"):
        values = list(values)
    try:
        array = np.asarray(values)
    except ValueError:
        raise DataError(f"{name} must be one-dimensional, but holds sequences") from None
    if array.ndim == 0:
        raise DataError(f"{name} must be a sequence of numbers, not {values!r:.40}")
    if array.dtype.kind == "c":
        raise DataError(f"{name} is complex; filter its real part or its magnitude")
    if array.dtype.kind in "mM":
        raise DataError(f"{name} is not numeric: it holds dates or times")
    if array.dtype.kind not in "fiub":
        width = max(1, math.prod(array.shape[1:]))
        cells = enumerate(np.asarray(values, dtype=object).ravel())
        floats = [as_number(cell, f"{name} at position {k // width}") for k, cell in cells]
        return np.array(floats, dtype=float).reshape(array.shape)
    array = np.array(array, dtype=float, order="C")
    if np.isinf(array).any():
        position = np.argwhere(np.isinf(array))[0, 0]
        raise DataError(f"{name} at position {position} is infinite; use NaN for a missing value")
    return array


def as_values(y: Any, name: str = "y") -> Array:
    """A copy of the series."""
    values = as_floats(y, name)
    if values.ndim != 1:
        raise DataError(
            f"{name} must be one-dimensional, not of shape {values.shape}; "
            "pass one column, or use VectorTVAR"
        )
    return values


def as_exog(exog: Any, values: Array, expected: int | None = None) -> Array:
    """The regressors, with a row for each value. They may be missing where the value is."""
    array = np.zeros((len(values), 0)) if exog is None else as_floats(exog, "exog")
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or len(array) != len(values):
        raise DataError(f"exog must have {len(values):,} rows, not the shape {array.shape}")
    if expected is not None and array.shape[1] != expected:
        raise DataError(f"exog must have {expected} regressors, not {array.shape[1]}")
    if array.shape[1] > MAX_ORDER:
        raise DataError(f"exog can have at most {MAX_ORDER} regressors, not {array.shape[1]}")
    lacking = np.isnan(array).any(axis=1) & ~np.isnan(values)
    if lacking.any():
        raise DataError(
            f"exog is missing at position {lacking.argmax()}; fill it, or make y missing there too"
        )
    return array
