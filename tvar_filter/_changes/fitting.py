"""An autoregression fitted to a short stretch, impulses and gaps notwithstanding."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tvar_filter._data.robust import NORMAL_MAD

Array = NDArray[np.float64]
_ROUNDS = 8
_DF = 3.0  # of the Student t law that weighs the rows


class Fit(NamedTuple):
    coefficients: Array  # of the lags, the regressors, and last the intercept
    stderr: Array
    errors: Array
    deviation: float  # of normal noise with the errors' median size


def robust_fit(values: Array, exog: Array, lags: Sequence[int], least_deviation: float) -> Fit:
    """Reweighted least squares. The first rows serve as lags only.

    A weak prior, of φ₁ near a half, decides what the rows leave open.
    """
    first = max(lags, default=0)
    rows = np.arange(first, len(values))
    design = np.c_[values[rows[:, None] - np.array(lags, int)], exog[rows], np.ones(len(rows))]
    whole = ~np.isnan(values[rows] + design.sum(axis=1))
    design, target = design[whole], values[rows][whole]
    prior = np.zeros(design.shape[1])
    prior[0] = 0.5 * (1 in lags)
    precision = np.where(np.arange(len(prior)) < len(lags), 1.0, 1e-9)
    if not len(target):
        return Fit(prior, np.full(len(prior), np.inf), np.zeros(1), max(least_deviation, 1.0))

    def deviation_of(errors: Array) -> float:
        return max(float(np.median(np.abs(errors))) / NORMAL_MAD, least_deviation)

    errors = target - design[:, 0] * (1 in lags)
    errors -= np.median(errors)
    for _ in range(_ROUNDS):
        deviation = deviation_of(errors)
        weighted = design.T * ((_DF + 1) / (_DF * deviation**2 + errors**2))
        information = weighted @ design + np.diag(precision)
        size = np.sqrt(np.outer(information.diagonal(), information.diagonal()))
        cov = np.linalg.inv(information / size + 1e-12 * np.eye(len(prior))) / size
        coefficients = cov @ (weighted @ target + precision * prior)
        errors = target - design @ coefficients
    # Few rows are fitted better than their noise allows.
    spent = np.sqrt(len(target) / max(len(target) - len(prior), 1))
    stderr = spent * np.sqrt(np.abs(cov.diagonal()))
    return Fit(coefficients, stderr, errors, spent * deviation_of(errors))
