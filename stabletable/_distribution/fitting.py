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
from . import posterior, regressors
from .fitted import NAMES, Evidence, Fit
from .likelihood import ALPHA, BETA, LOC, LOG_SCALE, SLOPES, Likelihood, maximise, starting_point
from .points import Points, Source
from .values import LOGPDF, evaluate

_FEWEST, _SHORT = 5, 100
_ENOUGH_EACH = 25  # values for each free parameter, from which the curvature gives its error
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


def _in_s0(likelihood: Likelihood, point: np.ndarray) -> tuple[Likelihood, np.ndarray]:
    """The same, with the location in S0 if it is free, since S1 cannot cross α = 1."""
    if not (likelihood.s1 and likelihood.free[LOC]):
        return likelihood, point
    moved, point = copy.copy(likelihood), point.copy()
    point[LOC], moved.s1 = _location(likelihood, point, False), False
    return moved, point


def _location(likelihood: Likelihood, points: np.ndarray, s1: bool) -> np.ndarray:
    """In the likelihood's unit, of a point or of rows of them."""
    alpha, beta, loc, log_scale = points.T[:4]
    shift = s1_shift(alpha, beta, likelihood.unit * np.exp(log_scale))
    return loc + (likelihood.s1 - s1) * np.exp(log_scale) * shift


class _Found(NamedTuple):
    likelihood: Likelihood
    best: np.ndarray
    covariance: np.ndarray


def _search(likelihood: Likelihood, start: np.ndarray) -> _Found:
    best, covariance = maximise(likelihood, start)
    if likelihood.s1 and likelihood.free[LOC] and best[ALPHA] > 0.9:
        likelihood, best = _in_s0(likelihood, best)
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


class _Report(NamedTuple):
    """The way from the likelihood's coordinates to α, β, loc, scale and the coefficients."""

    line: regressors.Line
    side: float
    s1: bool

    def changes(self, likelihood: Likelihood, best: np.ndarray, points: np.ndarray) -> np.ndarray:
        """How far each row of points lies from the best."""
        changes, unit = points - best, self.side * likelihood.unit
        changes[:, BETA] *= self.side
        changes[:, LOG_SCALE] = np.expm1(changes[:, LOG_SCALE]) * likelihood.law(best)[LOG_SCALE]
        changes[:, SLOPES] = unit * (changes[:, SLOPES] @ self.line.mixing.T)
        moves = _location(likelihood, points, self.s1) - _location(likelihood, best, self.s1)
        changes[:, LOC] = unit * moves - changes[:, SLOPES] @ self.line.centres
        return changes

    def draws(self, likelihood: Likelihood, best: np.ndarray) -> np.ndarray:
        likelihood, best = _in_s0(likelihood, best)
        return self.changes(likelihood, best, posterior.draws(likelihood, best))


def _uncertainty(found: _Found, report: _Report) -> tuple[np.ndarray, np.ndarray]:
    """The standard errors and correlations that the curvature gives."""
    likelihood, best, covariance = found
    steps = 1e-7 * np.diag(np.diag(covariance) > 0)
    ahead, behind = (report.changes(likelihood, best, best + way * steps) for way in (1, -1))
    jacobian = (ahead - behind).T / 2e-7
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
    evaluate(table, LOGPDF, point := Points.of(0.0, **law, parameterization="S0"))  # checks all
    if point.shape:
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
    report, is_short = _Report(line, side, s1), y.size < _ENOUGH_EACH * likelihood.free.sum()
    errors, correlation = _uncertainty(found, report)
    draw = functools.partial(report.draws, likelihood, best) if is_short else None
    loc = centre + side * likelihood.unit * _location(likelihood, best, s1)
    coefficients = line.start + side * likelihood.unit * (line.mixing @ best[SLOPES])
    refit = functools.partial(fit, table, x=columns, fixed=fixed, parameterization=parameterization)
    residuals = np.sort(y - columns @ coefficients)
    return Fit(
        alpha=float(best[ALPHA]),
        beta=float(side * best[BETA] + 0.0),
        loc=float(loc - line.centres @ coefficients),
        scale=float(likelihood.unit * math.exp(best[LOG_SCALE])),
        stderr=dict(zip(NAMES, errors.tolist(), strict=False)),
        loglik=likelihood.value(best) - y.size * math.log(likelihood.unit),
        parameterization=parameterization,
        evidence=Evidence(table, residuals, coefficients, errors, correlation, refit, draw),
    )
