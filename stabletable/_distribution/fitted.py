"""A fitted law, its uncertainty, and how well it describes its sample."""

from collections.abc import Callable
from dataclasses import InitVar, dataclass, fields
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .points import Points
from .quantiles import quantiles
from .sampling import Seed, rvs
from .source import Source
from .values import CDF, LOGCDF, LOGSF, Quantity, evaluate

NAMES = ("alpha", "beta", "loc", "scale")
_ENOUGH = 20  # simulated misfits as large as the sample's, after which more would change little


class GoodnessOfFit(NamedTuple):
    statistic: float  # Anderson and Darling's A²
    pvalue: float


class ProbabilityPlot(NamedTuple):
    """A point for each value, in rising order. A good fit puts either pair on the diagonal."""

    quantiles: np.ndarray  # the law's, against
    values: np.ndarray  # the sample's; in a regression, y − x @ coefficients
    probabilities: np.ndarray  # (rank − ½) / n, against
    cdf: np.ndarray  # the law's at each value


class Evidence(NamedTuple):
    """What a `Fit` keeps of its making."""

    table: Source
    values: np.ndarray  # sorted
    coefficients: np.ndarray
    errors: np.ndarray  # of the four parameters, then of the coefficients
    correlation: np.ndarray
    refit: Callable[[np.ndarray], "Fit"]  # of other values, with the same regressors and settings


@dataclass(frozen=True, repr=False)
class Fit:
    """A fitted law, or a regression with stable errors.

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
    evidence: InitVar[Evidence | None] = None  # no field, so `dataclasses.asdict` stays plain

    def __post_init__(self, evidence: Evidence | None) -> None:
        vars(self)["_kept"] = evidence

    def __repr__(self) -> str:
        names = [field.name for field in fields(self)]
        if vars(self).get("_kept") and self.coefficients.size:
            names += ["coefficients", "coefficients_stderr"]
        return f"Fit({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    @property
    def _evidence(self) -> Evidence:
        if not vars(self).get("_kept"):
            raise AttributeError("only a Fit from Table.fit or Table.regress knows its sample")
        return vars(self)["_kept"]

    @property
    def _law(self) -> tuple[float, float, float, float]:
        return self.alpha, self.beta, self.loc, self.scale

    @property
    def coefficients(self) -> np.ndarray:
        """One for each column of a regression's x."""
        return self._evidence.coefficients.copy()

    @property
    def coefficients_stderr(self) -> np.ndarray:
        return self._evidence.errors[len(NAMES) :].copy()

    @property
    def covariance(self) -> np.ndarray:
        """Of α, β, loc, scale and then the coefficients. One on a bound has a variance alone."""
        errors, correlation = self._evidence.errors, self._evidence.correlation
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(correlation == 0, 0.0, correlation * np.outer(errors, errors))

    def intervals(self, coverage: float = 0.95) -> dict[str, np.ndarray]:
        """[low, high] by parameter name, and in a regression a row of them for each coefficient.

        They are the normal approximation's, the scale's in its logarithm, cut at the bounds.
        """
        if not 0 < coverage < 1:
            raise ValueError(f"coverage must be in (0, 1); got {coverage!r}")
        reach = NormalDist().inv_cdf(0.5 + coverage / 2) * np.array([-1.0, 1.0])
        found = {name: getattr(self, name) + reach * self.stderr[name] for name in NAMES}
        found["scale"] = self.scale * np.exp(reach * self.stderr["scale"] / self.scale)
        table = self._evidence.table
        for name, bounds in (("alpha", table.alpha_range), ("beta", table.beta_range)):
            value = getattr(self, name)
            if value in bounds:  # from there the log-likelihood falls in a line, not a parabola
                found[name] = value + reach * max(reach[1], 1) * self.stderr[name]
            found[name] = np.clip(found[name], *bounds)
        if self.coefficients.size:
            spread = np.outer(self.coefficients_stderr, reach)
            found["coefficients"] = self.coefficients[:, None] + spread
        return found

    def _at_values(self, quantity: Quantity) -> np.ndarray:
        table, values = self._evidence[:2]
        return evaluate(table, quantity, values, *self._law, self.parameterization)

    def probability_plot(self) -> ProbabilityPlot:
        """The points of a quantile plot and of a probability plot."""
        table, values = self._evidence[:2]
        levels = (np.arange(values.size) + 0.5) / values.size
        expected = quantiles(table, Points.of(levels, *self._law, self.parameterization))
        return ProbabilityPlot(expected, values.copy(), levels, self._at_values(CDF))

    def _misfit(self) -> float:
        logs = self._at_values(LOGCDF) + self._at_values(LOGSF)[::-1]
        return float(-logs.size - np.mean(np.arange(1, 2 * logs.size, 2) * logs))

    def goodness_of_fit(self, simulations: int = 199, seed: Seed = 0) -> GoodnessOfFit:
        """Anderson and Darling's test that the values are independent draws of a stable law.

        A law fits the sample that it came from too well, so the p-value is from samples that are
        drawn from this law and fitted in turn. It is never under 1 / (simulations + 1).
        """
        if simulations < 1:
            raise ValueError(f"simulations must be at least 1; got {simulations!r}")
        generator = seed if isinstance(seed, np.random.RandomState) else np.random.default_rng(seed)
        statistic, size, misfits = self._misfit(), self._evidence.values.size, []
        for _ in range(simulations):
            sample = rvs(*self._law, size, generator, self.parameterization)
            try:
                misfits.append(self._evidence.refit(sample)._misfit() >= statistic)
            except ValueError:  # a sample with no fit is no rival to one that has one
                continue
            if sum(misfits) == _ENOUGH:
                return GoodnessOfFit(statistic, _ENOUGH / len(misfits))
        return GoodnessOfFit(statistic, (sum(misfits) + 1) / (len(misfits) + 1))
