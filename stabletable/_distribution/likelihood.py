"""A sample's log-likelihood, in coordinates that do not depend on its units, and its maximum.

The maximum may lie on a bound or, for small α, among many.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from .._lookup.entries import look_up, route
from .._lookup.layout import DENSITY
from .values import LOGSF, Points, Source, evaluate, logpdf_and_gradient

# A point's coordinates. The location, the scale and the slopes are in the sample's `unit`.
ALPHA, BETA, LOC, LOG_SCALE = range(4)
SLOPES = slice(4, None)
_LOG_SCALE_REACH = 25.0
_STEEPEST = 1e150  # so that a score's square is finite

# The search stays this far inside α = 2 and |β| = 1, where a value may have no likelihood.
_MARGIN = 1e-9
_SPIKY_BELOW = 0.6  # of α: each value near the peak then makes a local maximum in loc
_LOG_SIZES = np.sinh(np.linspace(-1.0, 4.0, 60))  # span those quantiles for every α
_COLLAPSED = -12.0  # of the log scale, in units of its start


@dataclass
class Likelihood:
    table: Source
    values: np.ndarray
    design: np.ndarray  # a column for each regressor
    unit: float
    s1: bool
    free: np.ndarray  # which coordinates may move

    def __post_init__(self) -> None:
        anywhere, log_scale = (-math.inf, math.inf), (-_LOG_SCALE_REACH, _LOG_SCALE_REACH)
        shapes, slopes = (self.table.alpha_range, self.table.beta_range), self.design.shape[1]
        self.bounds = (*shapes, anywhere, log_scale, *[anywhere] * slopes)

    def law(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """α, β, loc and scale, each as an array of one element."""
        placement = self.unit * point[LOC], self.unit * math.exp(point[LOG_SCALE])
        law = np.array([point[ALPHA], point[BETA], *placement])
        law.flags.writeable = False
        return law[0:1], law[1:2], law[2:3], law[3:4]

    def residuals(self, point: np.ndarray) -> np.ndarray:
        if not self.design.size:
            return self.values
        return self.values - self.unit * (self.design @ point[SLOPES])

    def _points(self, point: np.ndarray) -> Points:
        return Points(self.residuals(point), *self.law(point), self.s1)

    def value(self, point: np.ndarray) -> float:
        points = self._points(point)
        standard = points.standard(points.scaled()), points.alpha, points.beta
        logs = look_up(self.table._doubles, DENSITY, route(self.s1, shortcuts=False), *standard)
        return float(logs.sum() - self.values.size * point[LOG_SCALE])

    def scores(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-likelihood, and each value's gradient as a column."""
        points, scores = self._points(point), np.empty((point.size, self.values.size))
        log_density, gradient = logpdf_and_gradient(self.table, points, shortcuts=False)
        scores[ALPHA], scores[BETA] = gradient.alpha, gradient.beta
        scores[LOC], scores[LOG_SCALE] = gradient.loc * self.unit, gradient.scale * points.scale
        scores[SLOPES] = scores[LOC] * self.design.T
        scores[np.isnan(scores)] = 0.0
        total = float(log_density.sum()) + self.values.size * math.log(self.unit)
        return total, np.clip(scores, -_STEEPEST, _STEEPEST, out=scores)


def starting_point(
    table: Source, centred: np.ndarray, known: dict[str, float]
) -> tuple[float, float]:
    """α and scale of the symmetric law whose |x| has the sample's quantiles."""
    sizes = np.abs(centred[centred != 0])
    middle, outer = np.quantile(sizes, [0.5, 0.9])
    low, high = table.alpha_range
    tried = np.linspace(0.95 * high + 0.05 * low, low, 20)
    alphas = np.array([known["alpha"]]) if "alpha" in known else tried
    points = Points.of(np.exp(_LOG_SIZES), alphas[:, None], 0.0, 0.0, 1.0, "S0")
    tails = points.shaped(evaluate(table, LOGSF, points))
    levels = -np.log([0.25, 0.05])
    middles, outers = np.exp([np.interp(levels, -tail, _LOG_SIZES) for tail in tails]).T
    alpha = float(np.interp(np.log(outer / middle), np.log(outers / middles), alphas))
    return alpha, known.get("scale", middle / float(np.interp(-alpha, -alphas, middles)))


def _limits(likelihood: Likelihood) -> np.ndarray:
    return np.array(likelihood.bounds).T + np.array([[_MARGIN], [-_MARGIN]])


def _stretch(scores: np.ndarray) -> np.ndarray:
    """About one standard error of each coordinate, whatever a few wild scores do."""
    typical = np.minimum(np.abs(scores), 10 * np.quantile(np.abs(scores), 0.99, axis=1)[:, None])
    return 1 / np.sqrt(1 + np.sum(np.minimum(typical, 1e100) ** 2, axis=1))


def _climb(likelihood: Likelihood, start: np.ndarray, free: np.ndarray) -> np.ndarray:
    """A local maximum over the `free` coordinates."""
    if not free.any():
        return start
    low, high = _limits(likelihood)[:, free]
    origin = np.clip(start[free], low, high)

    def point_at(steps: np.ndarray) -> np.ndarray:
        point = start.copy()
        point[free] = np.clip(origin + stretch * steps, low, high)
        return point

    def cost(steps: np.ndarray) -> tuple[float, np.ndarray]:
        total, scores = likelihood.scores(point_at(steps))
        loss = level - total
        if not np.isfinite(loss):
            return 1e4, np.zeros_like(steps)
        # Past the support's edge or in a light tail the loss soars. Its logarithm does not.
        damping = 1 + max(loss, 0.0) / 10
        slope = -scores[free].sum(axis=1) * stretch / damping
        return (10 * np.log(damping) if loss > 0 else loss), slope

    stretch = np.zeros(free.sum())
    for _ in range(12):  # the line search can give up early; a fresh start rescales it
        level, scores = likelihood.scores(point_at(np.zeros_like(stretch)))
        stretch = _stretch(scores[free])
        found = minimize(
            cost,
            np.zeros_like(stretch),
            jac=True,
            method="L-BFGS-B",
            bounds=np.array([low - origin, high - origin]).T / stretch[:, None],
            options={"ftol": 1e-13, "gtol": 1e-4, "maxfun": 80, "maxls": 12},
        )
        origin = point_at(found.x)[free]
        inside = (origin > low) & (origin < high)
        if found.fun > -1e-5 or np.abs(found.jac[inside]).max(initial=0) < 1e-3:
            break
    return point_at(np.zeros_like(stretch))


def _within_support(likelihood: Likelihood, start: np.ndarray) -> np.ndarray:
    """The start, widened or moved until no value lies far out in a light tail."""
    candidates = [start]
    if abs(start[BETA]) == 1 or start[ALPHA] == 2:
        end = np.sort(likelihood.residuals(start))[0 if start[BETA] > 0 else -1] / likelihood.unit
        for size in 2.0 ** np.arange(-20, 20, 2):
            moves = np.zeros((3, start.size))
            moves[:2, LOC], moves[2, LOG_SCALE] = (end - start[BETA] * size, end), np.log(size)
            candidates += list(start + moves * likelihood.free)
        if likelihood.free[ALPHA]:
            candidates.append(np.array([min(1.5, likelihood.bounds[ALPHA][1]), *start[1:]]))
    best = max(candidates, key=likelihood.value)
    if not np.isfinite(likelihood.value(best)):
        raise ValueError("the fixed parameters put some of the sample outside the law's support")
    return best


def _hop(likelihood: Likelihood, best: np.ndarray) -> np.ndarray:
    """The best of the local maxima that have the peak on one of the nearest values."""
    for _ in range(5):
        places = likelihood.residuals(best) / likelihood.unit
        candidates = np.tile(best, (min(60, places.size), 1))
        candidates[:, LOC] = places[np.argsort(np.abs(places - best[LOC]))[: len(candidates)]]
        other = _climb(likelihood, max(candidates, key=likelihood.value), likelihood.free)
        if likelihood.value(other) < likelihood.value(best) + 1e-3:
            break
        best = other
    return best


def _onto_bounds(likelihood: Likelihood, best: np.ndarray) -> np.ndarray:
    """Move α and β onto a bound that they have all but reached, if that costs nothing."""
    for index in (ALPHA, BETA):
        for bound in likelihood.bounds[index]:
            point = best.copy()
            point[index] = bound
            near = likelihood.free[index] and abs(best[index] - bound) < 1e-6
            if near and likelihood.value(point) > likelihood.value(best) - 1e-4:
                best = point
    if best[ALPHA] == 2 and likelihood.free[BETA]:
        best[BETA] = 0.0
    return best


def _covariance(likelihood: Likelihood, best: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse information of the coordinates that are off their bounds, and Newton's step."""
    low, high = _limits(likelihood)
    inner = likelihood.free & (best > low) & (best < high)
    inner[BETA] &= best[ALPHA] < 2
    covariance, step = np.zeros((best.size, best.size)), np.zeros(best.size)
    if not inner.any():
        return covariance, step
    scores = likelihood.scores(best)[1]
    stretch, slope = _stretch(scores)[inner], scores[inner].sum(axis=1)
    rows = []
    for index, size in zip(np.flatnonzero(inner), 1e-3 * stretch, strict=True):
        point = best.copy()
        size *= 1 if high[index] - best[index] > best[index] - low[index] else -1
        point[index] += size
        rows.append((slope - likelihood.scores(point)[1][inner].sum(axis=1)) / size)
    scaling = np.outer(stretch, stretch)
    information = (np.array(rows) + np.array(rows).T) / 2 * scaling
    if best[ALPHA] < _SPIKY_BELOW or np.linalg.eigvalsh(information)[0] <= 0:
        # The curvature is then that of one value's spike, not of the whole.
        information = scores[inner] @ scores[inner].T * scaling
    covariance[np.ix_(inner, inner)] = np.linalg.pinv(information, hermitian=True) * scaling
    step[inner] = covariance[np.ix_(inner, inner)] @ slope
    return covariance, step


def maximise(likelihood: Likelihood, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best point and its covariance."""
    free = likelihood.free
    best = _climb(likelihood, _within_support(likelihood, start), free)
    if best[ALPHA] > 2 - 1e-6 and free[ALPHA] and free[BETA]:
        # At α = 2 the slope in β vanishes, though a skewed law just inside may do better.
        tries = np.array([[2 - 1e-4, end, *best[2:]] for end in likelihood.bounds[BETA]])
        other = max(tries, key=likelihood.value)
        if likelihood.value(other) > likelihood.value(best):
            best = _climb(likelihood, other, free)
    if best[ALPHA] < _SPIKY_BELOW and free[LOC] and likelihood.s1:
        best = _hop(likelihood, best)
    _refuse_collapse(likelihood, best)
    best = _onto_bounds(likelihood, best)
    covariance, step = _covariance(likelihood, best)
    polished = np.clip(best + step, *np.array(likelihood.bounds).T)
    better = likelihood.value(polished) >= likelihood.value(best) - 1e-9
    return (polished if better else best), covariance


def _refuse_collapse(likelihood: Likelihood, best: np.ndarray) -> None:
    """With k of n values equal and α < k / (n − k), the likelihood soars as the scale shrinks."""
    values, counts = np.unique(likelihood.residuals(best), return_counts=True)
    _, _, loc, scale = likelihood.law(best)
    near, exact = counts[np.abs(values - loc) <= 2 * scale], 1 + likelihood.design.shape[1]
    # A line can pass through as many values as it has coefficients, and rounding hides its ties.
    hidden = near.sum() if exact > 1 and best[LOG_SCALE] < _COLLAPSED else 0
    ties = max(near.max(initial=exact), hidden)
    count = likelihood.values.size
    if likelihood.free[LOG_SCALE] and best[ALPHA] * (count - ties) <= ties + 0.5:
        tied = f"{ties} of the {count} values are tied"
        cause = tied if ties > exact else "the sample is too short"
        raise ValueError(
            f"the likelihood has no maximum: {cause}, and the scale collapses onto one value; "
            "fix alpha or scale, or spread rounded values over their intervals"
        )
