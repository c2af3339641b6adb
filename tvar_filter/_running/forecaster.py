"""The forecasts that a result and a stream both offer. pandas is imported when one is made."""

import contextlib
from collections.abc import Sequence
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from tvar_filter._engine.interface import Engine

if TYPE_CHECKING:
    import pandas as pd

    from tvar_filter._running.forecast import Latest

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


class Forecaster:
    """Goes on from the last value, and leaves its own state as it is."""

    _lock: contextlib.AbstractContextManager[object] = contextlib.nullcontext()

    def _running(self) -> Engine:
        """An engine that has taken the last value."""
        raise NotImplementedError

    def _latest(self, undo: bool | str) -> "Latest":
        raise NotImplementedError

    def forecast(
        self,
        steps: int = 1,
        quantiles: Sequence[float] = QUANTILES,
        *,
        paths: int = 10_000,
        exog: ArrayLike | None = None,
        seed: int | None = None,
        dates: bool | ArrayLike = False,
        undo: bool | str = False,
        last: float | None = None,
    ) -> "pd.DataFrame":
        """Predictive quantiles of the next values. (A mean may not exist.)

        Args:
            steps: How many values.
            quantiles: Their probabilities.
            paths: The number of sample paths that they are taken from, where they need any.
            exog: The regressors' next values, if the run had any.
            seed: By default the run's.
            dates: True labels the rows with the times that follow y's, or those that a stream's
                `update_many` has had. Or give the labels.
            undo: A transform to undo, so that the forecast is in the original units: "diff", "log"
                or "log-return", or True for the one that `read_series` made.
            last: For `undo`, the last value before the transform, unless `read_series` noted it.

        Returns:
            A row for each step, counted from 1, and a column for each probability.
        """
        from tvar_filter._running import forecast

        asked = forecast.Request(steps, paths, exog, seed, dates, undo, last)
        with self._lock:
            return forecast.quantiles(self._running(), quantiles, asked, self._latest(undo))

    def forecast_paths(
        self,
        steps: int = 1,
        paths: int = 1000,
        *,
        exog: ArrayLike | None = None,
        seed: int | None = None,
        dates: bool | ArrayLike = False,
        undo: bool | str = False,
        last: float | None = None,
    ) -> "pd.DataFrame":
        """Sample paths of the next values: a row for each step, and a column for each path."""
        from tvar_filter._running import forecast

        asked = forecast.Request(steps, paths, exog, seed, dates, undo, last)
        with self._lock:
            return forecast.paths(self._running(), asked, self._latest(undo))
