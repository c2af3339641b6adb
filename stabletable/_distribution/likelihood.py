"""A sample's log-likelihood, in coordinates that do not depend on its units."""

import math

import numpy as np

from .._lookup.entries import look_up, route
from .._lookup.layout import DENSITY
from .gradient import logpdf_and_gradient
from .points import Points
from .source import Source

# A point's coordinates. The location, the scale and the slopes are in the sample's `unit`.
ALPHA, BETA, LOC, LOG_SCALE = range(4)
SLOPES = slice(4, None)
_LOG_SCALE_REACH = 25.0
_STEEPEST = 1e150  # so that a score's square is finite


class Likelihood:
    """`design` has a column for each regressor, and `free` says which coordinates may move."""

    def __init__(
        self,
        table: Source,
        values: np.ndarray,
        design: np.ndarray,
        unit: float,
        s1: bool,
        free: np.ndarray,
    ) -> None:
        self.table, self.values, self.design = table, values, design
        self.unit, self.s1, self.free = unit, s1, free
        self.bounds = (
            table.alpha_range,
            table.beta_range,
            (-math.inf, math.inf),
            (-_LOG_SCALE_REACH, _LOG_SCALE_REACH),
            *[(-math.inf, math.inf)] * design.shape[1],
        )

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
        total = look_up(
            self.table._doubles, DENSITY, route(self.s1, shortcuts=False), *standard
        ).sum()
        return float(total - self.values.size * point[LOG_SCALE])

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
