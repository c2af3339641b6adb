"""A sample's log-likelihood, in coordinates that do not depend on its units."""

import math
from typing import TYPE_CHECKING

import numpy as np

from .._lookup.entries import CHARTS_ONLY, S1_IN_PEAK
from .._lookup.layout import DENSITY
from .._lookup.standard import look_up, offset
from .gradient import logpdf_and_gradient

if TYPE_CHECKING:
    from .table import Table

ALPHA, BETA, LOC, LOG_SCALE = range(4)  # loc and scale are in the sample's `unit`
_LOG_SCALE_REACH = 25.0


class Likelihood:
    def __init__(
        self, table: "Table", values: np.ndarray, unit: float, s1: bool, free: np.ndarray
    ) -> None:
        self.data, self.values, self.unit, self.s1, self.free = table.data, values, unit, s1, free
        self.bounds = (
            table.alpha_range,
            table.beta_range,
            (-math.inf, math.inf),
            (-_LOG_SCALE_REACH, _LOG_SCALE_REACH),
        )

    def law(self, point: np.ndarray) -> tuple[np.ndarray, ...]:
        """α, β, loc and scale, each as an array of one element."""
        placement = self.unit * point[LOC], self.unit * math.exp(point[LOG_SCALE])
        return tuple(np.array([value]) for value in (point[ALPHA], point[BETA], *placement))

    def value(self, point: np.ndarray) -> float:
        alpha, beta, loc, scale = self.law(point)
        z = (self.values - loc) / scale
        if self.s1:
            z -= offset(alpha, beta, scale)
        flags = CHARTS_ONLY | S1_IN_PEAK * self.s1  # the charts alone are smooth
        total = look_up(self.data, DENSITY, flags, z, alpha, beta).sum()
        return float(total - self.values.size * point[LOG_SCALE])

    def scores(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-likelihood, and each value's gradient as a column."""
        law = self.law(point)
        log_density, gradient = logpdf_and_gradient(self.data, (self.values, *law), self.s1)
        rows = gradient.alpha, gradient.beta, gradient.loc * self.unit, gradient.scale * law[3]
        total = float(log_density.sum()) + self.values.size * math.log(self.unit)
        return total, np.nan_to_num(np.array(rows), copy=False, posinf=1e150, neginf=-1e150)
