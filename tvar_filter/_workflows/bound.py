"""The posterior Cramér–Rao bound, by the recursion of Tichavský, Muravchik and Nehorai (1998)."""

import functools
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import stabletable
from tvar_filter._base import checks
from tvar_filter._base.arrays import Array
from tvar_filter._base.errors import DataError, SettingError
from tvar_filter._data.inputs import as_values

_NOISE = ("location", "alpha", "beta", "log_dispersion")
_LEAST_ALPHA = 0.4  # below it the information sits in a peak too narrow for the quadrature


@functools.lru_cache(maxsize=64)
def _information(alpha: float, beta: float, dispersion: float) -> Array:
    """One value's Fisher information about `_NOISE`, integrated over the logit of its cdf."""
    table, scale = stabletable.load(), dispersion ** (1 / alpha)
    logits, step = np.linspace(-25, 25, 5001, retstep=True)
    levels = 1 / (1 + np.exp(-logits))
    slope = table.logpdf_gradient(table.ppf(levels, alpha, beta, 0, scale), alpha, beta, 0, scale)
    by_dispersion = slope.scale * scale / alpha
    # α moves at a fixed dispersion, so it takes the scale with it.
    scores = np.array(
        [slope.loc, slope.alpha - by_dispersion * np.log(scale), slope.beta, by_dispersion]
    )
    return (scores * levels * (1 - levels) * step) @ scores.T


def _ensemble(y: ArrayLike) -> Array:
    rows = np.asarray(y)
    series = np.array([as_values(row) for row in (rows if rows.ndim == 2 else [y])])
    if not series.size or not np.isfinite(series).all():
        raise DataError("y must hold values for the bound, and none that is missing or infinite")
    return series


def cramer_rao_bound(
    y: ArrayLike,
    order: int,
    *,
    alpha: float,
    beta: float = 0.0,
    dispersion: float = 1.0,
    step_variance: Mapping[str, float],
    prior_variance: float = 1.0,
    forgetting: float = 1.0,
) -> pd.DataFrame:
    """The least mean squared error of a filter, for parameters that take Gaussian random walks.

    Information about φ grows with the squared regressors. For α < 2 those have no mean, so the
    textbook bound on φ is 0 and says nothing. Given one series, this is therefore the bound for
    its own regressors: what this realization allows. It is exact only for α = 2, where it is the
    Kalman filter's variance. Given many series, their squares are averaged, as in the textbook;
    with α < 2 that bound keeps falling as series are added.

    Args:
        y: One series, or an array with a realization in each row.
        order: The number of lags.
        alpha: The true α of the stable noise, from 0.4 to 2.
        beta: Its true β.
        dispersion: Its true scale^α.
        step_variance: The unknown parameters, each with its step's variance (0 for a constant):
            any of "phi", "location" (in S0), "alpha", "beta" and "log_dispersion".
        prior_variance: Of each unknown parameter, before the first value that has all its lags.
        forgetting: Below 1, each coefficient's step gains 1/forgetting - 1 times its own bound,
            as in the published filters.

    Returns:
        A variance for each time and each unknown parameter.
    """
    series, order = _ensemble(y), checks.whole(order, "order", 0, checks.MAX_ORDER)
    if not step_variance or set(step_variance) - {"phi", *_NOISE}:
        raise SettingError(f"step_variance must name some of phi, {', '.join(_NOISE)}")
    alpha, beta = checks.real(alpha, "alpha", _LEAST_ALPHA, 2), checks.real(beta, "beta", -1, 1)
    if (alpha == 2 and "alpha" in step_variance) or (abs(beta) == 1 and "beta" in step_variance):
        raise SettingError("the bound does not hold for an unknown alpha of 2, or beta of ±1")
    noise = _information(alpha, beta, checks.real(dispersion, "dispersion", 0, ends=False))
    discount = 1 / checks.real(forgetting, "forgetting", 0.01, 1) - 1

    slopes = order if "phi" in step_variance else 0
    names = ["phi"] * slopes + [name for name in _NOISE if name in step_variance]
    steps = np.array([checks.real(step_variance[name], name, 0) for name in names])
    # A coefficient's score is the location's, times its regressor.
    rows = [0 if name == "phi" else _NOISE.index(name) for name in names]
    noise, factors = noise[np.ix_(rows, rows)], np.ones((len(series), len(names)))
    identity, discounts = np.eye(len(names)), discount * (np.arange(len(names)) < slopes)
    bound = checks.real(prior_variance, "prior_variance", 0, ends=False) * identity
    out = np.tile(bound.diagonal(), (series.shape[1], 1))
    for t in range(order, series.shape[1]):
        factors[:, :slopes] = series[:, t - slopes : t][:, ::-1]
        bound = bound + np.diag(steps + discounts * bound.diagonal())
        information = noise * (factors.T @ factors) / len(series)
        bound = np.linalg.solve(identity + bound @ information, bound)
        out[t] = bound.diagonal()
    columns = [f"phi{k + 1}" for k in range(slopes)] + names[slopes:]
    return pd.DataFrame(out, y.index if isinstance(y, pd.Series) else None, columns)
