"""What `filter` and `smooth` return."""

import functools
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tvar_filter._alarms.rate import HIGHEST_RATE, RATE
from tvar_filter._base import checks
from tvar_filter._base.errors import SettingError
from tvar_filter._engine.interface import Engine
from tvar_filter._results import events, report, risk
from tvar_filter._results.estimates import Estimates
from tvar_filter._results.extension import extend
from tvar_filter._running import passes
from tvar_filter._running.floor import KEPT
from tvar_filter._running.forecast import Latest
from tvar_filter._running.forecaster import Forecaster
from tvar_filter._running.frames import as_frame
from tvar_filter._spec import spectrum
from tvar_filter._spec.noise import s1_location

if TYPE_CHECKING:
    from tvar_filter._plotting.canvas import Target


class Result(Estimates, Forecaster):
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
        cycle (Series): The seasons' part of that prediction; 0 in a model without seasons.
        residual (Series): y minus the prediction.
        log_score (Series): The log density of y[t] under that prediction.
        pit (Series): The predicted probability of a value at or below y[t].
        tail_probability (Series): The predicted probability of a value as far out as y[t], on
            either side. It stays accurate where the PIT rounds to 1.
        ess (Series): The effective number of hypotheses in play, or of particles.
        recent_change (Series): The probability of a jump within the last 50 values.
        change_probability (Series): The probability of a change at each row, as judged from the
            whole series. So it is not causal.
        glitch_probability (Series): The probability that the reading was corrupted, as judged
            `order` values later from the series' not following on from it. Not causal either.
        loglik (float): The sum of the log scores.
        startup (int): The number of rows of the start-up.
        model (TVAR): What was run.
        smoothed (bool): Whether the estimates are from the whole series.
        seed (int): The seed of forecasts, and of a published method's run.
        particles (int): How many a published method used; None for the default.
        coverage (float): The intervals' probability.
    """

    def predictive_quantile(self, probability: float) -> pd.Series:
        """A quantile of each value as predicted from the values before it.

        A published method runs again for any but the median.
        """
        probability = checks.probability(probability, "the quantile's probability")
        if probability == 0.5:
            return self.predicted.rename(probability)
        quantile = passes.predictive_quantile(self._run, probability).clip(self._floors)
        return self._series.labelled(quantile, probability)

    def expected_shortfall(self, probability: float) -> pd.Series:
        """The mean of each value below that quantile, as predicted from the values before it.

        Where the predicted law has no mean it is -inf, with a warning.
        """
        probability = checks.probability(probability, "the shortfall's probability")
        shortfall = risk.of_each_value(self._run, probability, self._floors)
        return self._series.labelled(shortfall, probability)

    def _running(self) -> Engine:
        return self._pieces[-1].run.engine()

    def _latest(self, undo: bool | str) -> Latest:
        values = np.concatenate([piece.series.values[-KEPT:] for piece in self._pieces])
        return Latest(values, self._pieces[-1].series.timeline, y=self.y if undo else None)

    def risk(
        self,
        steps: int = 1,
        probability: float = 0.025,
        *,
        paths: int = risk.PATHS,
        exog: ArrayLike | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """The risk in the sum of the next values, such as a return over ten days.

        The other arguments are those of `forecast`.

        Returns:
            In row h, the `quantile` of the sum of the next h values at this probability, and the
            `expected_shortfall`, the sum's mean below it. Where the noise has no mean that is
            -inf, with a warning.
        """
        probability = risk.checked_probability(probability, paths)
        sample = self.forecast_paths(steps, paths, exog=exog, seed=seed)
        return risk.of_sums(self._run, sample, probability)

    def anomalies(self, false_alarm_rate: float = 0.001) -> pd.DataFrame:
        """The values that their prediction did not expect, and those that proved to be glitches.

        Args:
            false_alarm_rate: The share of ordinary values that will be listed.

        Returns:
            Those rows, with `position` (counted from 0), `y`, `predicted`, `tail_probability`
            and `glitch_probability`.
        """
        return events.anomalies(self, false_alarm_rate)

    def incidents(self, false_alarm_rate: float = RATE) -> pd.DataFrame:
        """The stretches in which the series did something that it had not done before.

        Args:
            false_alarm_rate: About how many false alarms to accept for each value: 1 / 2000 is
                one in 2,000 values. At most 0.01.

        Returns:
            A row for each incident. `position` is the row (counted from 0) that raised the alarm,
            judged from the rows up to it alone. `start` and `end` are index labels, `severity` is
            1 at the limit and grows with the excess, and `reason` says what happened.
        """
        return events.incidents(self, false_alarm_rate)

    def change_points(self, min_probability: float = 0.5) -> pd.DataFrame:
        """The lasting changes, each judged from the values on both sides of it.

        Args:
            min_probability: The least probability of a jump within 25 rows of a listed one.

        Returns:
            Each jump's likeliest row, with `position` (counted from 0), that `probability`, and
            the `earliest` and `latest` index between which nine tenths of it lie. `what` names the
            clearest change, with its values `before` and `after`; `description` has the others too.
        """
        return events.change_points(self, min_probability)

    def spectrum(
        self,
        frequencies: int | ArrayLike = 129,
        *,
        rate: float | None = None,
        max_rows: int | None = 5000,
        scaling: str = "scale",
    ) -> pd.DataFrame:
        """The time-varying spectrum, scale² / |1 - Σ phi_k·exp(-2πi·f·k / rate)|².

        Stable noise has no variance, so the squared scale stands in for it.

        Args:
            frequencies: How many, from 0 to half the rate, or which.
            rate: Values a second, for frequencies in hertz. By default the rate that
                `read_series` found; without one, frequencies are in cycles a value.
            max_rows: A longer series is thinned evenly. None keeps every row.
            scaling: "density" gives the one-sided power a hertz, as `scipy.signal.welch` does.

        Returns:
            A row for each time, and a column for each frequency.
        """
        rate = self._rate(rate)
        power = spectrum.spectrum(self.mean, self._spec.lags, frequencies, rate, max_rows)
        return spectrum.scaled(power, scaling, rate, self.residual, self.mean["scale"])

    def poles(self, *, rate: float | None = None, max_rows: int | None = 5000) -> pd.DataFrame:
        """The roots of the autoregression at each time. `rate` and `max_rows` are `spectrum`'s.

        Returns:
            `order` rows for each time, the largest root first, with `number` (from 1), the complex
            `pole`, its `radius`, its `frequency` and whether it is `stable`.
        """
        return spectrum.poles(self.mean, self._spec.lags, self._rate(rate), max_rows)

    def resonances(self, *, rate: float | None = None, max_rows: int | None = 5000) -> pd.DataFrame:
        """The resonances at each time, from stable poles. The arguments are `spectrum`'s.

        Returns:
            A row for each pair of complex poles, by rising frequency, with `number` (from 1),
            `frequency`, `bandwidth` at half power, `radius`, and `reflected`: whether the estimate
            was unstable, so that its mirror image in the unit circle stands in for it.
        """
        return spectrum.resonances(self.mean, self._spec.lags, self._rate(rate), max_rows)

    def _rate(self, given: float | None) -> float | None:
        return self.y.attrs.get("rate") if given is None else given

    @property
    def s1_mean(self) -> pd.DataFrame:
        """The stable noise as the papers give it: `dispersion` (scale^α) and S1 `location`.

        They are posterior means for a published filter, and otherwise converted from `mean`.
        """
        if not self._spec.is_stable:
            raise SettingError("the dispersion and the S1 location are for stable noise only")
        if self._spec.paper and not self.smoothed:
            trace = self._run.trace
            means = {"dispersion": trace["dispersion"], "location": trace["s1_location"]}
            return pd.DataFrame({k: self._series.labelled(v) for k, v in means.items()})
        alpha, beta, scale, location = self.mean.to_numpy()[:, -4:].T
        table = {"dispersion": scale**alpha, "location": s1_location(location, alpha, beta, scale)}
        return pd.DataFrame(table, self.y.index)

    @functools.cached_property
    def warnings(self) -> list[str]:
        """Why this run should not be trusted, if so, and what to try."""
        return report.warnings(self)

    def summary(self) -> str:
        """The run in plain words: the last estimates, the fit, and any warnings."""
        return report.Summary(self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """The summary as data that `json.dumps` takes."""
        return report.facts(self, self.warnings)

    def to_frame(self) -> pd.DataFrame:
        """One table of what a stream gives too.

        Its columns are `y`, the means, `predicted`, `residual`, `log_score`, `pit` and
        `tail_probability`, then each parameter's `_std`, `_lower` and `_upper`, then `ess` and
        `recent_change`. The two columns that need hindsight, `change_probability` and
        `glitch_probability`, are not among them.
        """
        return as_frame(self._run.trace, self._series, self._floors)

    def extend(
        self,
        more: ArrayLike,
        exog: ArrayLike | None = None,
        *,
        progress: Callable[[int], object] | None = None,
    ) -> "Result":
        """The result of the whole series with these values at its end. This one stays as it is.

        Only the new values are filtered. Rows that the result has already are skipped, and one
        that contradicts a stored value is refused. A smoothed result is smoothed again from the
        start. `exog` and `progress` are for the new values, as in `TVAR.filter`.
        """
        return Result(self._model, extend(self._pieces, more, exog, progress))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to an HDF5 file, atomically. `load_result` opens it."""
        from tvar_filter._results import storage

        storage.write(path, self._whole())

    def plot(
        self,
        path: "Target" = None,
        *,
        parameters: Sequence[str] | None = None,
        truth: pd.DataFrame | None = None,
        false_alarm_rate: float | None = 0.001,
        title: str | None = None,
    ) -> Any:
        """Draw the series with its events, and each parameter with its interval.

        A model with seasons gets a panel for the cycle too.

        Args:
            path: Where to save the figure: PNG, PDF or SVG, by its suffix.
            parameters: Which columns of `result.mean` to show. By default all.
            truth: The true parameters, as `simulate` returns them.
            false_alarm_rate: For the anomalies and incidents that are marked. None marks none.
            title: In place of the model's name.

        Returns:
            The matplotlib figure.
        """
        from tvar_filter._plotting.parameters import Events, plot_result

        anomalies = incidents = np.zeros(0, int)
        if false_alarm_rate is not None:
            anomalies = self.anomalies(false_alarm_rate)["position"].to_numpy()
            incidents = events.spans(self, min(false_alarm_rate, HIGHEST_RATE))
        marked = Events(anomalies, incidents, events.positions(self) or [])
        return plot_result(self, marked, path, parameters, truth, title)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return report.Summary(self.to_dict())._repr_html_() + (self.mean._repr_html_() or "")
