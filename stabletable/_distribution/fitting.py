"""Maximum likelihood for one stable law, around a linear function of regressors or none."""

import contextlib
import copy
import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import is_s1, labels, real, require, require_same_labels, s1_shift
from . import posterior
from .fitted import NAMES, Evidence, Fit
from .likelihood import ALPHA, BETA, LOC, LOG_SCALE, SLOPES, Likelihood, maximise, starting_point
from .values import LOGPDF, Points, Source, evaluate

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
    columns = _checked_columns(x, values.size)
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


class Line(NamedTuple):
    """x @ coefficients = x @ start + design @ slopes + a constant."""

    start: np.ndarray
    centres: np.ndarray  # of the columns, taken out so that `loc` and the slopes move apart
    design: np.ndarray  # each column about as informative as the intercept
    mixing: np.ndarray  # coefficients = start + mixing @ slopes
    residuals: np.ndarray  # y − (x − centres) @ start


class _Report(NamedTuple):
    """The way from the likelihood's coordinates to α, β, loc, scale and the coefficients."""

    line: Line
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
    line = _first_line(y, columns, known.get("loc"))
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


# A regression's columns in units of their own, and a first line that wild values do not move.

_COLLINEAR = 1e-10  # of a column's size: what is left of it beside the earlier ones
_ROUNDING = 1e-13  # of the values' size: a smaller residual is 0


def _checked_columns(x: ArrayLike | None, rows: int) -> np.ndarray:
    if x is None:
        return np.empty((rows, 0))
    columns = real("x", x)
    columns = columns[:, None] if columns.ndim == 1 else columns
    if columns.ndim != 2 or len(columns) != rows:
        raise ValueError(
            f"x must have a row for each of the {rows} values of y, and a column for each "
            f"regressor; got shape {np.shape(x)}"
        )
    require("each value of x", columns, np.isfinite(columns), "finite (drop rows with NaN or inf)")
    return columns


def _typical(values: np.ndarray) -> float:
    sizes = np.abs(values[values != 0])
    return float(np.median(sizes)) if sizes.size else 0.0


def _refuse_collinear(columns: np.ndarray, intercept: bool) -> None:
    lengths = np.linalg.norm(columns, axis=0)
    lost = np.abs(np.diag(np.linalg.qr(columns, mode="r"))) <= _COLLINEAR * lengths
    if lost.any():
        raise ValueError(
            f"column {np.argmax(lost) - intercept} of x (counting from 0) is a combination of the "
            f"earlier ones{' and the intercept' * intercept}, so it has no coefficient of its own"
        )


def _reweigh(y: np.ndarray, columns: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """Least absolute deviations and then Cauchy's likelihood, by reweighted least squares."""
    residuals = y
    for power in [0.5] * 30 + [1.0] * 20:
        size = max(_typical(residuals), _ROUNDING)
        roots = np.hypot(residuals / size, 1.0 if power == 1 else 0.1) ** -power
        roots *= trust if power < 1 else 1.0
        line = np.linalg.lstsq(columns * roots[:, None], y * roots)[0]
        residuals = y - columns @ line
    return line


def _first_line(y: np.ndarray, x: np.ndarray, loc: float | None) -> Line:
    """`loc` is the intercept, if it is fixed."""
    count, intercept = x.shape[1], loc is None
    if not count:
        return Line(np.empty(0), np.empty(0), x, np.empty((0, 0)), y)
    centres = np.median(x, axis=0) * intercept
    spreads = np.array([_typical(column) for column in (x - centres).T])
    if not spreads.all():
        raise ValueError(
            f"column {np.argmin(spreads)} of x (counting from 0) is constant; leave it out, "
            "since loc is the intercept"
        )
    columns = np.column_stack([np.ones((len(y), int(intercept))), (x - centres) / spreads])
    nearness = 1 / np.maximum(1, np.abs(columns).max(axis=1))
    _refuse_collinear(columns * nearness[:, None], intercept)
    centred = y - (np.median(y) if loc is None else loc)
    size = _typical(centred)
    # A far row of x may be the best evidence or a blunder, so one start trusts it and one does not.
    lines = [_reweigh(centred / size, columns, trust) for trust in (np.ones(1), np.sqrt(nearness))]
    misses = [centred / size - columns @ line for line in lines]
    width = max(min(map(_typical, misses)), _ROUNDING)
    best = np.argmin([np.log(np.hypot(miss, width)).sum() for miss in misses])
    if np.median(np.abs(misses[best])) <= _ROUNDING * max(1, _typical(y) / size):
        raise ValueError("the likelihood has no maximum: x gives most values of y exactly")

    roots = 1 / np.hypot(misses[best] / width, 1) / np.sqrt(len(y) / 2)
    mixing = np.linalg.inv(np.linalg.qr(columns[:, -count:] * roots[:, None], mode="r"))
    start = lines[best][-count:] * (size / spreads)
    design = columns[:, -count:] @ mixing
    return Line(start, centres, design, mixing / spreads[:, None], y - (x - centres) @ start)
