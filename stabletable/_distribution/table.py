"""The NumPy face of a table."""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Values
from .._lookup.entries import look_up_number
from . import values
from .elliptical import elliptical_logpdf
from .fitted import Fit
from .values import Gradient, Points, Quantity, Source, evaluate, logpdf_and_gradient, quantiles

_NUMBER = float, int
T = TypeVar("T", covariant=True)


class _Method(Protocol[T]):
    """What users see of a `Table`'s functions of a law."""

    def __call__(
        self,
        x: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike = 0.0,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        parameterization: str = "S0",
    ) -> T: ...


def _of_points(work: Callable[..., T], quantity: Quantity | None = None) -> _Method[T]:
    """A method that hands its arguments to `work` as `Points`, or looks plain numbers up itself."""

    def method(
        self: Source,
        x: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike = 0.0,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        parameterization: str = "S0",
    ) -> Values:
        if (
            quantity
            and isinstance(x, _NUMBER)
            and isinstance(alpha, _NUMBER)
            and isinstance(beta, _NUMBER)
            and isinstance(loc, _NUMBER)
            and isinstance(scale, _NUMBER)
            and parameterization in ("S0", "S1")
        ):
            (kind, side, exp), s1 = quantity, parameterization == "S1"
            law = float(alpha), float(beta), float(loc), float(scale)
            value = look_up_number(self._doubles, kind, side, s1, float(x), *law)
            if value < math.inf:  # or else the arrays' checks will name the cause
                return np.exp(value) if exp else np.float64(value)
        points = Points.of(x, alpha, beta, loc, scale, parameterization)
        return points.shaped(evaluate(self, quantity, points)) if quantity else work(self, points)

    for name in ("__name__", "__qualname__", "__doc__"):  # not `wraps`, which hides the signature
        setattr(method, name, getattr(work, name))
    return cast(_Method[T], method)


def _looked_up(quantity: Quantity) -> Callable[[Callable[..., None]], _Method[Values]]:
    return lambda described: _of_points(described, quantity)


class Table(Source):
    """The stable laws of one table file. Get one from `stabletable.load`.

    Every argument broadcasts, scalars give scalars, and NaN in `x` gives NaN. An impossible
    parameter, or one outside the table's range, raises ValueError.
    """

    def __repr__(self) -> str:
        ranges = f"alpha in {list(self.alpha_range)}, beta in {list(self.beta_range)}"
        return f"<Table {self.path}: {ranges}>"

    @_looked_up(values.LOGPDF)
    def logpdf(self) -> None:
        """The log density; −inf outside the support."""

    @_looked_up(values.PDF)
    def pdf(self) -> None:
        """The density."""

    @_looked_up(values.LOGCDF)
    def logcdf(self) -> None:
        """The log probability of a value at or below x."""

    @_looked_up(values.CDF)
    def cdf(self) -> None:
        """The probability of a value at or below x."""

    @_looked_up(values.LOGSF)
    def logsf(self) -> None:
        """The log probability of a value above x."""

    @_looked_up(values.SF)
    def sf(self) -> None:
        """The probability of a value above x."""

    @_of_points
    def ppf(self, points: Points) -> Values:
        """The value at which `cdf` is the probability x."""
        return points.shaped(quantiles(self, points))

    @_of_points
    def isf(self, points: Points) -> Values:
        """The value at which `sf` is the probability x."""
        return points.shaped(quantiles(self, points, side=-1.0))

    def expected_shortfall(
        self,
        p: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike = 0.0,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        parameterization: str = "S0",
    ) -> Values:
        """The mean of the values below the p-quantile; −inf where they have none."""
        from .shortfall import expected_shortfall

        points = Points.of(p, alpha, beta, loc, scale, parameterization)
        return points.shaped(expected_shortfall(self, points))

    @_of_points
    def logpdf_and_gradient(self, points: Points) -> tuple[Values, Gradient]:
        """`logpdf` and its derivatives, in one pass."""
        value, gradient = logpdf_and_gradient(self, points)
        return points.shaped(value), Gradient(*map(points.shaped, gradient))

    @_of_points
    def logpdf_gradient(self, points: Points) -> Gradient:
        """The derivatives of `logpdf`."""
        return Gradient(*map(points.shaped, logpdf_and_gradient(self, points)[1]))

    def elliptical_logpdf(
        self, x: ArrayLike, alpha: ArrayLike, shape: ArrayLike, loc: ArrayLike = 0.0
    ) -> Values:
        """The log density of the multivariate sub-Gaussian stable law; x is [point, channel].

        Its characteristic function is exp(i·tᵀloc − (tᵀ·shape·t)^(α/2)), so at α = 2 the covariance
        is 2·shape. `alpha` and `loc` may differ from point to point.
        """
        return elliptical_logpdf(self, x, alpha, shape, loc)

    def fit(
        self,
        sample: ArrayLike,
        *,
        alpha: float | None = None,
        beta: float | None = None,
        loc: float | None = None,
        scale: float | None = None,
        parameterization: str = "S0",
    ) -> Fit:
        """The law of greatest likelihood. A parameter that is given is held at that value."""
        from .fitting import fit

        return fit(self, sample, None, (alpha, beta, loc, scale), parameterization)

    def regress(
        self,
        y: ArrayLike,
        x: ArrayLike,
        *,
        alpha: float | None = None,
        beta: float | None = None,
        loc: float | None = None,
        scale: float | None = None,
        parameterization: str = "S0",
    ) -> Fit:
        """Fit y = x @ coefficients + stable errors, by maximum likelihood.

        `x` has a column for each regressor, and none of ones: `loc` is the intercept. A parameter
        that is given is held at that value, so `loc=0` fits without an intercept.
        """
        from .fitting import fit

        return fit(self, y, x, (alpha, beta, loc, scale), parameterization)
