"""The model: an autoregression whose coefficients and noise change over time."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from tvar_filter._alarms.rate import RATE
from tvar_filter._base import checks
from tvar_filter._base.collector import collector_paused
from tvar_filter._base.errors import SettingError
from tvar_filter._data.inputs import exog_names
from tvar_filter._engine.interface import Progress
from tvar_filter._running.passes import run_series
from tvar_filter._running.stream import Stream
from tvar_filter._spec.arguments import Model, every_lag, make_spec
from tvar_filter._spec.noise import NoiseLaw, TableSource
from tvar_filter._spec.parameters import Behaviour
from tvar_filter._spec.spec import checked_options

if TYPE_CHECKING:  # they import pandas, which a stream does without
    from tvar_filter._recovery.pieces import Recovered
    from tvar_filter._results.result import Result

Setting = Behaviour | str | None


class TVAR(Model):
    """An autoregression with time-varying coefficients and heavy-tailed noise.

        y[t] = phi1[t]·y[t-1] + … + phiK[t]·y[t-K] + noise[t]

    By default the noise is stable, in Nolan's S0 form, and its `alpha`, `beta`, `scale` and
    `location` are unknown and drift, as the coefficients do. There is nothing to tune.

    Each parameter's argument takes a number (it is known), `"constant"` or `Constant()` (unknown,
    but it never changes), or `Drifting(rate)` (a random walk with steps of that size).

    Args:
        order: The number of lags, from 0 to 256. By default 1.
        lags: In place of `order`, the lags themselves: [1, 2, 24] gives the columns `phi1`, `phi2`
            and `phi24`. The model's `order` is then the longest.
        season: The length of a cycle in rows, or several: [24, 168] for hourly values with a day
            and a week. The autoregression then tracks what the cycle leaves of the series.
        noise: "stable", "gaussian", "gaussian_mixture", "laplace", "cauchy", "student_t",
            "skew_t", or a `NoiseLaw` of your own.
        phi: One setting for all the AR coefficients, or a list with one for each.
        scale: The noise's scale: for Gaussian noise its standard deviation. Stable noise with
            alpha = 2 is Gaussian with a standard deviation of √2 scales.
        location: The noise's location, which is the regression's intercept.
        exog_coefficients: As `phi`, for the regressors that `exog=` passes to `filter`.
        glitches: Whether a wild value may be a corrupted reading, which the series does not
            follow on from. Without this every wild value is an innovation.
        table: For stable noise, a table's name, its path or a `stabletable.Table`.
        **shapes: The law's own parameters: `alpha` and `beta` (stable), `df` (Student t), `df`
            and `skew` (skewed t), `outlier_share` and `outlier_ratio` (Gaussian mixture: the wide
            component's probability, and its deviation in scales).
    """

    def __init__(
        self,
        order: int | None = None,
        *,
        lags: Iterable[int] | None = None,
        season: int | Iterable[int] | None = None,
        noise: str | NoiseLaw = "stable",
        phi: Setting | Sequence[Setting] = None,
        scale: Setting = None,
        location: Setting = None,
        exog_coefficients: Setting | Sequence[Setting] = None,
        glitches: bool = True,
        table: TableSource = None,
        **shapes: Setting,
    ) -> None:
        if lags is not None and order is not None:
            raise SettingError("give order or lags, not both")
        self._spec = make_spec(
            every_lag(1 if order is None else order) if lags is None else lags,
            season=season,
            noise=noise,
            phi=phi,
            scale=scale,
            location=location,
            exog_coefficients=exog_coefficients,
            glitches=glitches,
            table=table,
            **shapes,
        )

    def filter(
        self,
        y: ArrayLike,
        seed: int | None = 0,
        *,
        particles: int | None = None,
        coverage: float = 0.9,
        exog: ArrayLike | None = None,
        progress: Callable[[int], object] | None = None,
    ) -> "Result":
        """Estimate the parameters at each time from the values up to that time.

        Args:
            y: A list, an array, or a series of pandas, polars or xarray, with NaN where a value is
                missing. It needs at least 15 present values, not all equal. Rows with times are
                put in order, and a slot that lacks its row is a missing value.
            seed: For the paths of forecasts, and for the published methods. The default method's
                estimates do not depend on it. None draws a fresh one.
            particles: The number of a published method's particles. The default method refuses it.
            coverage: The probability of the interval from `lower` to `upper`.
            exog: Regressors with a row for each value: an array, a Series or a DataFrame.
            progress: Called now and then with the number of values done since its last call.
        """
        return self._result(False, y, exog, progress, seed, particles, coverage)

    def smooth(
        self,
        y: ArrayLike,
        seed: int | None = 0,
        *,
        particles: int | None = None,
        coverage: float = 0.9,
        exog: ArrayLike | None = None,
        progress: Callable[[int], object] | None = None,
    ) -> "Result":
        """Estimate the parameters at each time from the whole series.

        The arguments are those of `filter`, and so are the result's predictions and scores,
        which would mean nothing if they had seen the value. Fifteen values are enough.
        """
        return self._result(True, y, exog, progress, seed, particles, coverage)

    def fill(
        self,
        y: ArrayLike,
        *,
        coverage: float = 0.9,
        progress: Callable[[int], object] | None = None,
    ) -> "Recovered":
        """Estimate each missing value from both sides. Present values come back unchanged.

        The arguments are those of `filter`. Of the model, this uses the lags, the seasons, and
        what is known or constant of `phi` and `location`.
        """
        from tvar_filter._recovery import methods, pieces

        return pieces.recover(y, self._spec, methods.fill, coverage, progress)

    def clean(
        self,
        y: ArrayLike,
        *,
        coverage: float = 0.9,
        progress: Callable[[int], object] | None = None,
        remove_recurring: bool = False,
    ) -> "Recovered":
        """Estimate the signal beneath added clicks, bursts or stable noise, and fill its gaps.

        The arguments are those of `fill`. Impulses that recur in a rhythm with one shape, as
        heartbeats do, are left as signal unless `remove_recurring` is set.
        """
        from tvar_filter._recovery import methods, pieces

        method = methods.clean_all if remove_recurring else methods.clean
        return pieces.recover(y, self._spec, method, coverage, progress)

    def stream(
        self,
        seed: int | None = 0,
        *,
        particles: int | None = None,
        coverage: float = 0.9,
        exog: int | Sequence[str] = 0,
        false_alarm_rate: float = RATE,
    ) -> "Stream":
        """A filter that takes values as they come, in constant memory.

        Args:
            seed: As for `filter`, whose results the stream gives exactly after the start-up.
            particles: As for `filter`.
            coverage: As for `filter`.
            exog: The number of exogenous regressors, or their names.
            false_alarm_rate: For `step.alarm`, as in `Result.incidents`.
        """
        if isinstance(exog, str):
            exog = [exog]
        if hasattr(exog, "__len__"):
            names = tuple(f"exog_{name}" for name in exog)  # type: ignore[union-attr]
        else:
            names = exog_names((), checks.whole(exog, "exog", 0, checks.MAX_ORDER))
        options = checked_options(self._spec, seed, particles, coverage, names)
        return Stream(self, options, false_alarm_rate)

    def _result(
        self, smooth: bool, y: object, exog: object, progress: Progress, *options: object
    ) -> "Result":
        with collector_paused():
            from tvar_filter._data.prepared import prepare
            from tvar_filter._results.extension import Piece
            from tvar_filter._results.result import Result

        series, spec = prepare(y, exog), self._spec
        names = series.exog_names, series.exog_labels
        seed, particles, coverage = options
        checked = checked_options(spec, seed, particles, coverage, *names)
        return Result(self, [Piece(series, run_series(spec, checked, series, smooth, progress))])
