"""A fitted law, its uncertainty, and how well it describes its sample."""

from collections.abc import Callable
from dataclasses import InitVar, dataclass, fields
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .sampling import Seed, rvs
from .values import CDF, LOGCDF, LOGSF, Points, Quantity, Source, evaluate, quantiles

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
    # For a short sample, it replaces those errors: rows of likely differences from the estimates.
    draw: Callable[[], np.ndarray] | None = None


def _normal_ends(
    estimates: np.ndarray, errors: np.ndarray, bounds: np.ndarray, coverage: float
) -> np.ndarray:
    reach = NormalDist().inv_cdf(0.5 + coverage / 2)
    steps = np.outer(errors, [-reach, reach])
    # From a bound the log-likelihood falls in a line, not a parabola.
    steps[:2][(estimates[:2, None] == bounds).any(axis=1)] *= max(reach, 1)
    steps[3] = estimates[3] * np.expm1(steps[3] / estimates[3])  # the scale's are in its logarithm
    return estimates[:, None] + steps


def _drawn_ends(
    estimates: np.ndarray, changes: np.ndarray, bounds: np.ndarray, coverage: float
) -> np.ndarray:
    """With equal tails, but α's and β's end on a bound if that is shorter. All hold estimates."""
    tail = 1 - coverage
    levels = np.quantile(changes, [tail / 2, 1 - tail / 2, tail, coverage], axis=0)
    ends = estimates[:, None] + levels.T
    for row, (low, high) in zip(ends, bounds, strict=False):
        row[:2] = min(row[:2], (low, row[3]), (row[2], high), key=lambda pair: pair[1] - pair[0])
    return np.column_stack([np.minimum(ends[:, 0], estimates), np.maximum(ends[:, 1], estimates)])


@dataclass(frozen=True, repr=False)
class Fit:
    """A fitted law, or a regression with stable errors.

    `stderr` maps each parameter's name to its standard error, which is 0 if it was fixed. At α = 2,
    β has no effect: it is reported as 0, with an infinite error.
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
        if evidence and evidence.draw:
            del vars(self)["stderr"]  # the draws cost more than the fit, so they wait to be needed

    if not TYPE_CHECKING:  # or a type checker would accept any name

        def __getattr__(self, name: str) -> object:
            if name == "stderr":
                vars(self)[name] = dict(zip(NAMES, self._spread[0].tolist(), strict=False))
            return object.__getattribute__(self, name)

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

    @cached_property
    def _changes(self) -> np.ndarray | None:
        return self._evidence.draw() if self._evidence.draw else None

    @cached_property
    def _spread(self) -> tuple[np.ndarray, np.ndarray]:
        """Errors and correlations. From draws, 1.96 errors to either side hold 95% of them."""
        if self._changes is None:
            return self._evidence.errors, self._evidence.correlation
        reach = np.quantile(np.abs(self._changes), 0.95, axis=0)
        scaled = np.clip(self._changes / np.where(reach > 0, reach, np.inf), -3, 3)
        products = scaled.T @ scaled + np.diag(reach == 0)
        errors = np.where(self._evidence.errors < np.inf, reach / 1.96, np.inf)
        return errors, products / np.sqrt(np.outer(np.diag(products), np.diag(products)))

    @property
    def coefficients(self) -> np.ndarray:
        """One for each column of a regression's x."""
        return self._evidence.coefficients.copy()

    @property
    def coefficients_stderr(self) -> np.ndarray:
        return self._spread[0][len(NAMES) :].copy()

    @property
    def covariance(self) -> np.ndarray:
        """Of α, β, loc, scale and then the coefficients."""
        errors, correlation = self._spread
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(correlation == 0, 0.0, correlation * np.outer(errors, errors))

    def intervals(self, coverage: float = 0.95) -> dict[str, np.ndarray]:
        """[low, high] by parameter name, and in a regression a row of them for each coefficient.

        A long sample's are the normal approximation's, and a short one's come from draws.
        """
        if not 0 < coverage < 1:
            raise ValueError(f"coverage must be in (0, 1); got {coverage!r}")
        table, estimates = self._evidence.table, np.array([*self._law, *self.coefficients])
        bounds = np.array([table.alpha_range, table.beta_range])
        if self._changes is None:
            ends = _normal_ends(estimates, self._spread[0], bounds, coverage)
        else:
            ends = _drawn_ends(estimates, self._changes, bounds, coverage)
        is_finite = self._spread[0][:2, None] < np.inf
        ends[:2] = np.where(is_finite, ends[:2].clip(*bounds.T[..., None]), bounds)
        found = dict(zip(NAMES, ends, strict=False))
        return found | {"coefficients": ends[len(NAMES) :]} if self.coefficients.size else found

    def _at_values(self, quantity: Quantity) -> np.ndarray:
        table, sample = self._evidence[:2]
        return evaluate(table, quantity, Points.of(sample, *self._law, self.parameterization))

    def probability_plot(self) -> ProbabilityPlot:
        """The points of a quantile plot and of a probability plot."""
        table, sample = self._evidence[:2]
        levels = (np.arange(sample.size) + 0.5) / sample.size
        expected = quantiles(table, Points.of(levels, *self._law, self.parameterization))
        return ProbabilityPlot(expected, sample.copy(), levels, self._at_values(CDF))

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
