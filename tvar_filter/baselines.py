"""What to compare a filter with: recursive least squares, the papers' NMSE, and a lower bound."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from tvar_filter._base import checks
from tvar_filter._base.errors import DataError
from tvar_filter._data.inputs import as_values
from tvar_filter._engine.least_squares import track
from tvar_filter._workflows.bound import cramer_rao_bound

__all__ = ["cramer_rao_bound", "nmse", "rls"]


def rls(
    y: ArrayLike, order: int = 1, *, forgetting: float = 0.99, prior_variance: float = 1e3
) -> pd.DataFrame:
    """The AR coefficients at each time, by recursive least squares with no intercept.

    Args:
        y: The series. A row with a missing value or lag leaves the estimate as it was.
        order: The number of lags.
        forgetting: Each step multiplies the weight of the older rows by this.
        prior_variance: The coefficients start at 0, with this variance for noise of variance 1.

    Returns:
        The columns `phi1` … `phiK`, with a row for each value.
    """
    values, order = as_values(y), checks.whole(order, "order", 1, checks.MAX_ORDER)
    if values.size <= order or np.isinf(values).any():
        raise DataError(f"y must have more than {order} values, and none that is infinite")
    root = checks.real(prior_variance, "prior_variance", 0, ends=False) ** -0.5
    forgetting = checks.real(forgetting, "forgetting", 0.01, 1)
    out = np.zeros((values.size, order))
    track(values, forgetting, root * np.eye(order, order + 1), np.empty(order + 1), out)
    index = y.index if isinstance(y, pd.Series) else None
    return pd.DataFrame(out, index, [f"phi{k + 1}" for k in range(order)])


def nmse(estimates: ArrayLike, truth: ArrayLike) -> NDArray[np.float64]:
    """One parameter's NMSE at each time, as Gençağa, Ertüzün and Kuruoğlu (2007) define it.

    The squared errors at that time, summed over the realizations, are divided by the squared
    truth summed over the realizations and all times. So the curve's sum is the usual NMSE.

    Args:
        estimates: A path, or an array with a realization's path in each row.
        truth: The true path, or one for each realization.
    """
    found = np.atleast_2d(np.asarray(estimates, float))
    if found.ndim > 2 or np.shape(truth) not in ((), found.shape[1:], found.shape):
        raise DataError(f"the estimates have shape {found.shape}, but the truth {np.shape(truth)}")
    wanted = np.broadcast_to(np.asarray(truth, float), found.shape)
    if not wanted.any():
        raise DataError("the truth is 0 throughout, so there is nothing to normalize by")
    return np.sum((found - wanted) ** 2, axis=0) / np.sum(wanted**2)
