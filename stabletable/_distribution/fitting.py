"""Maximum likelihood for one stable law."""

import contextlib
import copy
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import is_s1, real, require
from .._parameters import s1_shift
from .likelihood import ALPHA, BETA, LOC, LOG_SCALE, Likelihood
from .maximising import maximise, starting_point

if TYPE_CHECKING:
    from .table import Table

NAMES = ("alpha", "beta", "loc", "scale")
_FEWEST, _SHORT = 5, 100
_S1_BELOW = 0.8  # of α: the peak then sits at the S1 location, which is the better coordinate


@dataclass(frozen=True)
class Fit:
    """A fitted law.

    `stderr` maps each parameter's name to its standard error, which is 0 if it was fixed. On a
    bound it is the step inwards that costs half a unit of log-likelihood. At α = 2, β has no
    effect: it is reported as 0, with an infinite error.
    """

    alpha: float
    beta: float
    loc: float
    scale: float
    stderr: dict[str, float]
    loglik: float
    parameterization: str


def _checked(sample: ArrayLike) -> np.ndarray:
    values = real("the sample", sample)
    if values.size != max(values.shape, default=1):
        raise ValueError(f"the sample must be one-dimensional; got shape {values.shape}")
    values = values.ravel()
    require("each value of the sample", values, np.isfinite(values), "finite (drop NaN and inf)")
    if values.size < _FEWEST:
        raise ValueError(f"the sample is too short: {values.size} values; a fit needs {_FEWEST}")
    if values.min() == values.max():
        raise ValueError(f"the sample is constant (every value is {values[0]:g})")
    return values


def _step_inwards(likelihood: Likelihood, best: np.ndarray, index: int) -> float:
    low, high = likelihood.bounds[index]
    direction, level = (-1 if best[index] == high else 1), likelihood.value(best) - 0.5
    short, long = 1e-9, high - low
    for _ in range(12):
        step, point = math.sqrt(short * long), best.copy()
        point[index] += direction * step
        short, long = (step, long) if likelihood.value(point) > level else (short, step)
    return math.sqrt(short * long)


def _errors(
    likelihood: Likelihood, best: np.ndarray, covariance: np.ndarray, s1: bool
) -> np.ndarray:
    """The standard errors of α, β, loc and scale, in the parameterization asked for."""
    jacobian = np.diag([1.0, 1.0, 1.0, math.exp(best[LOG_SCALE]) * likelihood.unit])
    for index, step in enumerate(1e-7 * np.eye(4)):
        change = _location(likelihood, best + step, s1) - _location(likelihood, best - step, s1)
        jacobian[LOC, index] = change / 2e-7 if covariance[index, index] else 0.0
    size = np.abs(jacobian).max(axis=1) + 1e-300  # so that no square overflows
    jacobian /= size[:, None]
    errors = size * np.sqrt(np.diag(jacobian @ covariance @ jacobian.T))
    for index in (ALPHA, BETA):
        if likelihood.free[index] and best[index] in likelihood.bounds[index]:
            errors[index] = _step_inwards(likelihood, best, index)
    if likelihood.free[BETA] and best[ALPHA] == 2:
        errors[BETA] = math.inf
    return errors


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


def fit(table: "Table", sample: ArrayLike, fixed: dict[str, float], parameterization: str) -> Fit:
    s1, values = is_s1(parameterization), _checked(sample)
    given = {"alpha": table.alpha_range[1], "beta": 0.0, "loc": 0.0, "scale": 1.0} | fixed
    if np.ndim(table.logpdf(0.0, **given)):  # the lookup also checks their ranges
        raise ValueError("a fixed parameter must be a single number")
    centre = float(fixed.get("loc", np.median(values)))
    # A sample and its negative take the same path, so their fits are exact mirror images.
    ordered = np.sort(values - centre)
    side = -1.0 if np.sum(np.sign(ordered + ordered[::-1])) < 0 else 1.0
    centred = np.sort(side * ordered)
    known = {name: float(value) for name, value in fixed.items()}
    if "beta" in known:
        known["beta"] *= side

    alpha, unit = starting_point(table, centred, known)
    free = np.array([name not in fixed for name in NAMES])

    def search(alpha: float, beta: float) -> _Found:
        in_s1 = s1 if "loc" in fixed else bool(alpha < _S1_BELOW)
        return _search(Likelihood(table, centred, unit, in_s1, free), np.array([alpha, beta, 0, 0]))

    found = [search(alpha, known.get("beta", 0.0))]
    # A short sample can have several maxima, and a wild value can pull α far from its start.
    ended = found[0].best[ALPHA]
    if values.size <= _SHORT or ended < 0.6 * alpha:
        for beta in (
            [known["beta"]] if "beta" in known else np.array([-0.8, 0, 0.8]) * table.beta_range[1]
        ):
            with contextlib.suppress(ValueError):  # a collapse is no rival to a true maximum
                found.append(search(min(ended, alpha), beta))
    likelihood, best, covariance = found[0]
    for other in found[1:]:
        if other.likelihood.value(other.best) > likelihood.value(best) + 1e-3:
            likelihood, best, covariance = other

    errors = _errors(likelihood, best, covariance, s1)
    return Fit(
        alpha=float(best[ALPHA]),
        beta=float(side * best[BETA] + 0.0),
        loc=centre + side * _location(likelihood, best, s1),
        scale=unit * math.exp(best[LOG_SCALE]),
        stderr=dict(zip(NAMES, errors.tolist(), strict=True)),
        loglik=likelihood.value(best) - values.size * math.log(unit),
        parameterization=parameterization,
    )
