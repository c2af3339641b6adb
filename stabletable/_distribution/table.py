"""The NumPy face of a table."""

from numpy.typing import ArrayLike

from .._arguments import Values
from .elliptical import elliptical_logpdf
from .fitted import Fit
from .gradient import Gradient, logpdf_and_gradient
from .points import Points
from .quantiles import quantiles
from .source import Source
from .values import CDF, LOGCDF, LOGPDF, LOGSF, PDF, SF, evaluate


class Table(Source):
    """The stable laws of one table file. Get one from `stabletable.load`.

    Every argument broadcasts, scalars give scalars, and NaN in `x` gives NaN. An impossible
    parameter, or one outside the table's range, raises ValueError.
    """

    def __repr__(self) -> str:
        ranges = f"alpha in {list(self.alpha_range)}, beta in {list(self.beta_range)}"
        return f"<Table {self.path}: {ranges}>"

    def logpdf(
        self,
        x: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike = 0.0,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        parameterization: str = "S0",
    ) -> Values:
        """The log density; −inf outside the support."""
        return evaluate(self, LOGPDF, x, alpha, beta, loc, scale, parameterization)

    def pdf(
        self,
        x: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike = 0.0,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        parameterization: str = "S0",
    ) -> Values:
        """The density."""
        return evaluate(self, PDF, x, alpha, beta, loc, scale, parameterization)

    def logcdf(
        self,
        x: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike = 0.0,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        parameterization: str = "S0",
    ) -> Values:
        """The log probability of a value at or below x."""
        return evaluate(self, LOGCDF, x, alpha, beta, loc, scale, parameterization)

    def cdf(
        self,
        x: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike = 0.0,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        parameterization: str = "S0",
    ) -> Values:
        """The probability of a value at or below x."""
        return evaluate(self, CDF, x, alpha, beta, loc, scale, parameterization)

    def logsf(
        self,
        x: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike = 0.0,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        parameterization: str = "S0",
    ) -> Values:
        """The log probability of a value above x."""
        return evaluate(self, LOGSF, x, alpha, beta, loc, scale, parameterization)

    def sf(
        self,
        x: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike = 0.0,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        parameterization: str = "S0",
    ) -> Values:
        """The probability of a value above x."""
        return evaluate(self, SF, x, alpha, beta, loc, scale, parameterization)

    def ppf(
        self,
        x: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike = 0.0,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        parameterization: str = "S0",
    ) -> Values:
        """The value at which `cdf` is the probability x."""
        points = Points.of(x, alpha, beta, loc, scale, parameterization)
        return points.shaped(quantiles(self, points))

    def isf(
        self,
        x: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike = 0.0,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        parameterization: str = "S0",
    ) -> Values:
        """The value at which `sf` is the probability x."""
        points = Points.of(x, alpha, beta, loc, scale, parameterization)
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

    def logpdf_and_gradient(
        self,
        x: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike = 0.0,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        parameterization: str = "S0",
    ) -> tuple[Values, Gradient]:
        """`logpdf` and its derivatives, in one pass."""
        points = Points.of(x, alpha, beta, loc, scale, parameterization)
        value, gradient = logpdf_and_gradient(self, points)
        return points.shaped(value), Gradient(*map(points.shaped, gradient))

    def logpdf_gradient(
        self,
        x: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike = 0.0,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        parameterization: str = "S0",
    ) -> Gradient:
        """The derivatives of `logpdf`."""
        return self.logpdf_and_gradient(x, alpha, beta, loc, scale, parameterization)[1]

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
