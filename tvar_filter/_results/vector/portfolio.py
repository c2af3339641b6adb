"""A weighted sum of channels, as one series.

The joint model gives the sum's centre and its width. But a market falls harder than it rises, and
is restless on its own, which no symmetric joint law can say. So the sum's errors, in that width,
are followed by the filter of one series, and their law is the one that it predicts.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tvar_filter._base import checks
from tvar_filter._base.arrays import Array
from tvar_filter._base.errors import DataError, SettingError
from tvar_filter._engine.vector import state as s
from tvar_filter._engine.vector.engine import Track

from .outlook import Outlook, sample
from .run import VectorRun

_FEWEST = 60


def _in_order(weights: Any, columns: pd.Index) -> Array:
    if isinstance(weights, Mapping | pd.Series):
        named = pd.Series(weights)
        if unknown := [name for name in named.index if name not in columns]:
            raise SettingError(f"the weights name {unknown[0]!r}, which is no channel")
        if not named.index.is_unique:
            raise SettingError("the weights name a channel twice")
        weights = named.reindex(columns, fill_value=0.0)
    if np.shape(weights) != (len(columns),):
        raise SettingError(f"give weights by name, or one for each of the {len(columns)} channels")
    return np.array([checks.real(weight, "a weight") for weight in weights])


def _width(track: Track, weights: Array) -> Array:
    """A sum's predicted scale, less half of the common level, which its own law follows better."""
    loads = np.where(weights != 0, track.block(s.SCALE) * weights, 0.0)
    squares = np.empty(len(loads))
    for offset in range(min(track.stride, len(loads))):
        part = loads[offset :: track.stride]
        matrices = track.correlations[: len(part), 0]
        squares[offset :: track.stride] = np.einsum("ti,tij,tj->t", part, matrices, part)
    return np.sqrt(squares.clip(0) / track.trace[:, s.VOLUME])


class Portfolio(Outlook):
    """What `combine` returns. Each row's law is from the earlier rows alone.

    Attributes:
        weights (Series): By channel.
        y (Series): The weighted sum; NaN where a channel with a weight is missing.
        predicted (Series): Its median.
    """

    def __init__(self, run: VectorRun, weights: Any, follow: Callable[[Array], Any]) -> None:
        weights, track, series = _in_order(weights, run.columns), run.track, run.series
        self._run, self._columns, self._following = run, None, series.timeline.following
        self.weights, held = pd.Series(weights, run.columns), np.flatnonzero(weights)
        self._centre = track.block(s.PREDICTED)[:, held] @ weights[held]
        total, self._width = series.values[:, held] @ weights[held], _width(track, weights)
        self.y = series.labelled(total, "y")
        self.predicted = series.labelled(self._centre.copy(), "predicted")
        errors = (total - self._centre) / np.where(self._width > 0, self._width, np.nan)
        if np.count_nonzero(abs(errors) > 0) < _FEWEST:
            raise DataError(
                f"this sum needs {_FEWEST} predicted rows in which it moves, and all the channels "
                "with a weight are present; give more rows, or other weights"
            )
        self._errors = follow(errors)

    def predictive_quantile(self, probability: float) -> pd.Series:
        """A quantile of each row's sum."""
        return self._restored(self._errors.predictive_quantile(probability))

    def expected_shortfall(self, probability: float) -> pd.Series:
        """The mean of each row's sum below that quantile; -inf, with a warning, if it has none."""
        return self._restored(self._errors.expected_shortfall(probability))

    def _restored(self, errors: pd.Series) -> pd.Series:
        away = self._width * (errors - self._errors.predicted).to_numpy()
        return self._run.series.labelled(self._centre + away, errors.name)

    def _sample(self, steps: int, paths: int, rng: np.random.Generator) -> Array:
        weights, held = self.weights.to_numpy(), np.flatnonzero(self.weights)
        errors = self._errors.forecast_paths(steps, paths, seed=rng).to_numpy()
        errors = errors - self._errors.forecast(1, [0.5]).to_numpy()
        drawn = sample(self._run.engine(), steps, paths, rng, (weights, errors))
        return (weights[held] @ drawn[:, held])[:, None]

    def __repr__(self) -> str:
        return f"<portfolio of {np.count_nonzero(self.weights)} channels: {len(self.y):,} rows>"
