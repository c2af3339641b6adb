"""Maximum likelihood for one stable law, around a linear function of regressors or none."""

import contextlib
import copy
import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import is_s1, labels, real, require, require_same_labels
from .._parameters import s1_shift
from . import regressors
from .fitted import NAMES, Evidence, Fit
from .likelihood import ALPHA, BETA, LOC, LOG_SCALE, SLOPES, Likelihood
from .maximising import maximise, starting_point
from .source import Source
from .values import LOGPDF, evaluate

_FEWEST, _SHORT = 5, 100
_S1_BELOW = 0.8  # of α: the peak then sits at the S1 location, which is the better coordinate


def _checked(sample: ArrayLike, x: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    name = "the sample" if x is None else "y"
    values = real(name, sample)
    if values.size != max(values.shape, default=1):
        raise ValueError(f"{name} must be one-dimensional; got shape {values.shape}")
    values = values.ravel()
    require(f"each value of {name}", values, np.isfinite(values), "finite (drop NaN and inf)")
    columns = regressors.checked(x, values.size)
    require_same_labels(y=labels(sample)[:1], x=labels(x)[:1])
    if values.size < (fewest := _FEWEST + 2 * columns.shape[1]):
        raise ValueError(f"{name} is too short: {values.size} values; a fit needs {fewest}")
    if values.min() == values.max():
        raise ValueError(f"{name} is constant (every value is {values[0]:g})")
    return values, columns.copy()


def _step_inwards(likelihood: Likelihood, best: np.ndarray, index: int) -> float:
    low, high = likelihood.bounds[index]
    direction, level = (-1 if best[index] == high else 1), likelihood.value(best) - 0.5
    short, long = 1e-9, high - low
    for _ in range(12):
        step, point = math.sqrt(short * long), best.copy()
        point[index] += direction * step
        short, long = (step, long) if likelihood.value(point) > level else (short, step)
    return math.sqrt(short * long)


def _location(likelihood: Likelihood, point: np.ndarray, s1: bool) -> float:
    alpha, beta, loc, scale = likelihood.law(point)
    return float((loc + (likelihood.s1 - s1) * scale * s1_shift(alpha, beta, scale))[0])


class _Found(NamedTuple):
    likelihood: Likelihood
    best: np.ndarray
    covariance: np.ndarray


def _search(likelihood: Likelihood, start: np.ndarray) -> _Found:
    best, covariance = maximise(likelihood, start)
    if likelihood.s1 and likelihood.free[LOC] and best[ALPHA] > 0.9:  # S1 cannot cross α = 1
        best[LOC] = _location(likelihood, best, False) / likelihood.unit
        likelihood = copy.copy(likelihood)
        likelihood.s1 = False
        best, covariance = maximise(likelihood, best)
    return _Found(likelihood, best, covariance)


def _best_search(
    table: Source, values: np.ndarray, design: np.ndarray, known: dict[str, float], s1: bool
) -> _Found:
    """For values about 0, or about their location if it is known."""
    alpha, unit = starting_point(table, values, known)
    free = np.array([name not in known for name in NAMES] + [True] * design.shape[1])

    def search(alpha: float, beta: float) -> _Found:
        in_s1 = s1 if "loc" in known else bool(alpha < _S1_BELOW)
        start = np.concatenate([[alpha, beta], np.zeros(free.size - 2)])
        return _search(Likelihood(table, values, design, unit, in_s1, free), start)

    try:
        best = search(alpha, known.get("beta", 0.0))
    except ValueError:
        if not design.size or values.size > _SHORT or "alpha" in known:
            raise
        # A line that passes through a few of a short sample's values lures the search to small α.
        alpha, unit = table.alpha_range[1], known.get("scale", 2 * unit)
        best = search(alpha, known.get("beta", 0.0))
    # A short sample can have several maxima, and a wild value can pull α far from its start.
    ended = best.best[ALPHA]
    if values.size <= _SHORT or ended < 0.6 * alpha:
        spread = np.array([-0.8, 0, 0.8]) * table.beta_range[1]
        for beta in [known["beta"]] if "beta" in known else spread:
            with contextlib.suppress(ValueError):  # a collapse is no rival to a true maximum
                other = search(min(ended, alpha), beta)
                if other.likelihood.value(other.best) > best.likelihood.value(best.best) + 1e-3:
                    best = other
    return best


def _uncertainty(
    found: _Found, line: regressors.Line, side: float, s1: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The standard errors and correlations of α, β, loc, scale and the coefficients."""
    likelihood, best, covariance = found
    jacobian = np.zeros_like(covariance)
    jacobian[ALPHA, ALPHA], jacobian[BETA, BETA] = 1.0, side
    jacobian[LOG_SCALE, LOG_SCALE] = math.exp(best[LOG_SCALE]) * likelihood.unit
    for index, step in enumerate(1e-7 * np.eye(len(NAMES), best.size)):
        change = _location(likelihood, best + step, s1) - _location(likelihood, best - step, s1)
        jacobian[LOC, index] = side * change / 2e-7 if covariance[index, index] else 0.0
    jacobian[SLOPES, SLOPES] = side * likelihood.unit * line.mixing
    jacobian[LOC, SLOPES] = -line.centres @ jacobian[SLOPES, SLOPES]
    size = np.abs(jacobian).max(axis=1) + 1e-300  # so that no square overflows
    jacobian /= size[:, None]
    scaled = jacobian @ covariance @ jacobian.T
    spread = np.sqrt(np.diag(scaled))
    correlation = (scaled + scaled.T) / 2 / np.maximum(np.outer(spread, spread), 1e-300)
    np.fill_diagonal(correlation, 1.0)
    errors = size * spread
    for index in (ALPHA, BETA):
        if likelihood.free[index] and best[index] in likelihood.bounds[index]:
            errors[index] = _step_inwards(likelihood, best, index)
    if likelihood.free[BETA] and best[ALPHA] == 2:
        errors[BETA] = math.inf
    return errors, correlation


def fit(
    table: Source,
    sample: ArrayLike,
    x: ArrayLike | None,
    fixed: tuple[float | None, ...],
    parameterization: str,
) -> Fit:
    """`fixed` has α, β, loc and scale, with None for each that is free."""
    s1, (y, columns) = is_s1(parameterization), _checked(sample, x)
    given = {name: value for name, value in zip(NAMES, fixed, strict=True) if value is not None}
    law = {"alpha": table.alpha_range[1], "beta": 0.0, "loc": 0.0, "scale": 1.0} | given
    if np.ndim(evaluate(table, LOGPDF, np.zeros(()), **law, parameterization="S0")):  # checks all
        raise ValueError("a fixed parameter must be a single number")
    known = {name: float(value) for name, value in given.items()}
    line = regressors.first_line(y, columns, known.get("loc"))
    centre = known.get("loc", float(np.median(line.residuals)))
    # A sample and its negative take the same path, so their fits are exact mirror images.
    ordered = np.sort(line.residuals - centre)
    side = -1.0 if np.sum(np.sign(ordered + ordered[::-1])) < 0 else 1.0
    if "beta" in known:
        known["beta"] *= side
    values = side * (line.residuals - centre)
    order = np.argsort(values)

    likelihood, best, _ = found = _best_search(table, values[order], line.design[order], known, s1)
    errors, correlation = _uncertainty(found, line, side, s1)
    coefficients = line.start + side * likelihood.unit * (line.mixing @ best[SLOPES])
    refit = functools.partial(fit, table, x=columns, fixed=fixed, parameterization=parameterization)
    residuals = np.sort(y - columns @ coefficients)
    return Fit(
        alpha=float(best[ALPHA]),
        beta=float(side * best[BETA] + 0.0),
        loc=centre + side * _location(likelihood, best, s1) - float(line.centres @ coefficients),
        scale=float(likelihood.unit * math.exp(best[LOG_SCALE])),
        stderr=dict(zip(NAMES, errors.tolist(), strict=False)),
        loglik=likelihood.value(best) - y.size * math.log(likelihood.unit),
        parameterization=parameterization,
        evidence=Evidence(table, residuals, coefficients, errors, correlation, refit),
    )
