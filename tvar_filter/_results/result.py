"""What `filter` and `smooth` return."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from tvar_filter import _checks
from tvar_filter._engine.old import layout as at
from tvar_filter._engine.old.passes import Outcome, run_filter
from tvar_filter._engine.old.run import Options
from tvar_filter._errors import SettingError
from tvar_filter._results import events as _events
from tvar_filter._results import forecast as _forecast
from tvar_filter._results import report as _report
from tvar_filter._results import spectrum as _spectrum

if TYPE_CHECKING:
    from tvar_filter._model import TVAR

Array = NDArray[np.float64]
_ESTIMATES = ("mean", "std", "lower", "upper")
_SERIES = {
    "predicted": at.PREDICTED,
    "log_score": at.LOG_SCORE,
    "pit": at.PIT,
    "tail_probability": at.TAIL,
    "ess": at.ESS,
    "recent_change": at.RECENT_CHANGE,
}


def index_of(values: Any) -> Any:
    return values.index if isinstance(values, pd.Series | pd.DataFrame) else None


def s1_location(location: Any, alpha: Any, beta: Any, scale: Any) -> Any:
    """The S1 location of a stable law in the S0 form."""
    slope = np.where(alpha == 1, 2 / np.pi * np.log(scale), np.tan(np.pi / 2 * alpha))
    return location - beta * scale * slope


def _estimates(output: Array, columns: list[str]) -> list[Array]:
    """The means, deviations, lower and upper ends, from the engine's output."""
    starts = range(at.ESTIMATES, output.shape[1], (output.shape[1] - at.ESTIMATES) // 4)
    return [output[:, start : start + len(columns)] for start in starts]


def _table(
    values: Array, names: list[str], estimates: list[Array], series: dict[str, Array], index: Any
) -> pd.DataFrame:
    table = {"y": values, "residual": values - series["predicted"], **series}
    for suffix, estimate in zip(("", "_std", "_lower", "_upper"), estimates, strict=True):
        table |= {name + suffix: column for name, column in zip(names, estimate.T, strict=True)}
    first = ["y", *names, "predicted", "residual", "log_score", "pit", "tail_probability"]
    last = ["ess", "recent_change"]
    order = first + [name for name in table if name not in first + last] + last
    return pd.DataFrame({name: table[name] for name in order}, index=index)


def output_as_table(output: Array, values: Array, columns: list[str], index: Any) -> pd.DataFrame:
    """The engine's output rows as the table of `Result.to_frame`."""
    series = {name: output[:, column] for name, column in _SERIES.items()}
    return _table(values, columns, _estimates(output, columns), series, index)


class Result:
    """Estimates, predictions and scores, with one row for each value of y and with y's index.

    The start-up's rows have estimates, but no prediction or score. A missing value has a
    prediction, but no score.

    Attributes:
        y (Series): The values.
        mean (DataFrame): Each parameter's posterior mean. The columns are `phi1` … `phiK`, any
            exogenous coefficients, the law's shapes (`alpha`, `beta`), `scale` and `location`.
            The scale's is the geometric mean.
        std (DataFrame): The posterior standard deviations.
        lower (DataFrame): The lower end of each parameter's interval.
        upper (DataFrame): The upper end.
        predicted (Series): The median of y[t] as predicted from the values before it.
        residual (Series): y minus that.
        log_score (Series): The log density of y[t] under that prediction.
        pit (Series): The predicted probability of a value at or below y[t].
        tail_probability (Series): The predicted probability of a value as far out as y[t], on
            either side. It stays accurate where the PIT rounds to 1.
        ess (Series): The effective number of particles.
        recent_change (Series): The probability of a jump within the last 50 values.
        change_probability (Series): The probability of a jump at each row, as judged 100 values
            later. Unlike the rest of a filter's result it is not causal.
        glitch_probability (Series): The probability that the reading was corrupted, as judged
            `order` values later from the series' not following on from it. Not causal either.
        loglik (float): The sum of the log scores.
        startup (int): The number of rows of the start-up.
        model (TVAR): What was run.
        smoothed (bool): Whether the estimates are from the whole series.
        seed (int): The seed that repeats the run.
        particles (int): How many were used.
        coverage (float): The intervals' probability.
    """

    def __init__(
        self,
        model: "TVAR",
        options: Options,
        values: Array,
        exog: Array,
        given: Any,
        outcome: Outcome,
        smoothed: bool,
    ) -> None:
        self.model, self.smoothed, self.startup = model, smoothed, outcome.startup
        self.seed, self.particles, self.coverage = options[:3]
        self._options, self._values, self._exog = options, values, exog
        self._units, self._state = outcome.units, outcome.state
        self._columns = list(model._columns(options.exog_names))
        output = outcome.output  # the frames and series are views of it
        self.loglik = float(np.nansum(output[:, at.LOG_SCORE]))
        if isinstance(given, pd.Series):
            self.y = pd.Series(values, given.index, name="y" if given.name is None else given.name)
            self.y.attrs = given.attrs
        else:
            self.y = pd.Series(values, name="y")
        index, names = self.y.index, pd.Index(self._columns)

        self.mean, self.std, self.lower, self.upper = (
            pd.DataFrame(estimate, index, names, copy=False)
            for estimate in _estimates(output, self._columns)
        )
        (
            self.predicted,
            self.log_score,
            self.pit,
            self.tail_probability,
            self.ess,
            self.recent_change,
        ) = (
            pd.Series(output[:, column], index, name=name, copy=False)
            for name, column in _SERIES.items()
        )
        self.change_probability = pd.Series(
            output[:, at.PAST_CHANGE], index, name="change_probability", copy=False
        )
        self.residual = pd.Series(
            values - output[:, at.PREDICTED], index, name="residual", copy=False
        )
        self.glitch_probability = pd.Series(
            output[:, at.PAST_GLITCH], index, name="glitch_probability", copy=False
        )
        sampled = model._sampled and not smoothed
        self._s1 = output[:, [at.DISPERSION, at.S1_LOCATION]] if sampled else None
        self._quantiles: dict[float, Array] = {}

    def predictive_quantile(self, probability: float) -> pd.Series:
        """A quantile of each value as predicted from the values before it.

        Any but the median takes a second run of the filter, since no particles are kept.
        """
        probability = _checks.probability(probability, "the quantile's probability")
        if probability == 0.5:
            return self.predicted.rename(probability)
        if probability not in self._quantiles:
            again = run_filter(
                self.model, self._options, self._values, self._exog, None, probability
            )
            self._quantiles[probability] = again.output[:, at.QUANTILE].copy()
        return pd.Series(self._quantiles[probability], self.y.index, name=probability, copy=True)

    def forecast(
        self,
        steps: int = 1,
        quantiles: Sequence[float] = _forecast.QUANTILES,
        *,
        paths: int = _forecast.PATHS,
        exog: ArrayLike | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Predictive quantiles of the next values. (A mean may not exist.)

        Args:
            steps: How many values.
            quantiles: Their probabilities.
            paths: The number of sample paths that they are taken from.
            exog: The regressors' next values, if the run had any.
            seed: By default the run's.

        Returns:
            A row for each step, counted from 1, and a column for each probability.
        """
        return _forecast.quantiles(
            self.forecast_paths(steps, paths, exog=exog, seed=seed), quantiles
        )

    def forecast_paths(
        self,
        steps: int = 1,
        paths: int = 1000,
        *,
        exog: ArrayLike | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Sample paths of the next values: a row for each step, and a column for each path."""
        return _forecast.paths(
            self.model, self._options, self._units, self._state, steps, paths, exog, seed
        )

    def anomalies(self, false_alarm_rate: float = 0.001) -> pd.DataFrame:
        """The values that their prediction did not expect, and those that proved to be glitches.

        Args:
            false_alarm_rate: The share of ordinary values that will be listed.

        Returns:
            Those rows, with `position` (counted from 0), `y`, `predicted`, `tail_probability`
            and `glitch_probability`.
        """
        return _events.anomalies(self, _checks.probability(false_alarm_rate, "false_alarm_rate"))

    def change_points(self, min_probability: float = 0.5) -> pd.DataFrame:
        """The jumps of the parameters.

        Args:
            min_probability: The least probability of a jump within 25 rows of a listed one.

        Returns:
            Each jump's likeliest row, with `position` (counted from 0), that `probability`, and
            the `earliest` and `latest` index between which nine tenths of it lie.
        """
        if self.model._sampled:
            raise SettingError("the published methods have no jumps; use TVAR for change points")
        return _events.change_points(self, _checks.probability(min_probability, "min_probability"))

    def spectrum(
        self,
        frequencies: int | ArrayLike = 129,
        *,
        rate: float | None = None,
        max_rows: int | None = 5000,
    ) -> pd.DataFrame:
        """The time-varying spectrum, scale² / |1 - Σ phi_k·exp(-2πi·f·k / rate)|².

        Stable noise has no variance, so the squared scale stands in for it.

        Args:
            frequencies: How many, from 0 to half the rate, or which.
            rate: Values a second, for frequencies in hertz. By default the rate that
                `read_series` found; without one, frequencies are in cycles a value.
            max_rows: A longer series is thinned evenly. None keeps every row.

        Returns:
            A row for each time, and a column for each frequency.
        """
        rate = self.y.attrs.get("rate") if rate is None else rate
        return _spectrum.spectrum(self.mean, self.model.order, frequencies, rate, max_rows)

    def poles(self, *, rate: float | None = None, max_rows: int | None = 5000) -> pd.DataFrame:
        """The roots of the autoregression at each time. `rate` and `max_rows` are `spectrum`'s.

        Returns:
            `order` rows for each time, the largest root first, with `number` (from 1), the complex
            `pole`, its `radius` and its `frequency`.
        """
        rate = self.y.attrs.get("rate") if rate is None else rate
        return _spectrum.poles(self.mean, self.model.order, rate, max_rows)

    @property
    def s1_mean(self) -> pd.DataFrame:
        """The stable noise as the papers give it: `dispersion` (scale^α) and S1 `location`.

        They are posterior means for a published filter, and otherwise converted from `mean`.
        """
        if self.model.noise != "stable":
            raise SettingError("the dispersion and the S1 location are for stable noise only")
        if self._s1 is not None:
            return pd.DataFrame(self._s1, self.y.index, ["dispersion", "location"])
        alpha, beta, scale, location = self.mean.to_numpy()[:, -4:].T
        table = {"dispersion": scale**alpha, "location": s1_location(location, alpha, beta, scale)}
        return pd.DataFrame(table, self.y.index)

    @functools.cached_property
    def warnings(self) -> list[str]:
        """Why this run should not be trusted, if so, and what to try."""
        return _report.warnings(self)

    def summary(self) -> str:
        """The run in plain words: the last estimates, the fit, and any warnings."""
        return _report.Summary(self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """The summary as data that `json.dumps` takes."""
        return _report.facts(self)

    def to_frame(self) -> pd.DataFrame:
        """Everything in one table.

        Its columns are `y`, the means, `predicted`, `residual`, `log_score`, `pit` and
        `tail_probability`, then each parameter's `_std`, `_lower` and `_upper`, then `ess` and
        `recent_change`.
        """
        series = {name: getattr(self, name).to_numpy() for name in _SERIES}
        frames = [getattr(self, name).to_numpy() for name in _ESTIMATES]
        return _table(self._values, self._columns, frames, series, self.y.index)

    def plot(self, *arguments: Any, **options: Any) -> Any:
        """Draw the series and each parameter with its interval. Returns the matplotlib figure."""
        from tvar_filter._plotting import plot_result

        return plot_result(self, *arguments, **options)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return _report.Summary(self.to_dict())._repr_html_() + (self.mean._repr_html_() or "")
