"""What `VectorTVAR.filter` and `smooth` return."""

import functools
import os
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tvar_filter._base import checks
from tvar_filter._base.arrays import Array
from tvar_filter._base.errors import SettingError
from tvar_filter._engine.vector import state as s
from tvar_filter._engine.vector.engine import Progress
from tvar_filter._spec.spectrum import frequency_grid

from .outlook import Outlook, sample
from .portfolio import Portfolio
from .run import VERSION, VectorRun

_TIMES = 100  # that spectra are given at, unless positions are


class VectorResult(Outlook):
    """Predictions, scores and estimates. Tables have y's index, and a column for each channel.

    A channel has no prediction during its warm-up, which is its first 12 changing values.
    Predictions and scores are from the earlier rows alone, in a smoothed result too.

    Attributes:
        y (DataFrame): The values.
        predicted (DataFrame): The median of each value. `residual` is y minus that.
        log_score (Series): The joint log density of a row's present values; `loglik` is the sum.
        scale (DataFrame): The noise's scale in each channel; 0 while a channel is dead.
        alpha (Series): The index of the noise's tails.
        tail_probability (Series): A bound on the probability of a row with a value as far out.
        glitch_probability (Series): That a row held an artefact, as the next row shows.
        model (VectorTVAR): What was run.
        smoothed (bool): Whether the estimates are from the whole series.
    """

    def __init__(self, model: Any, run: VectorRun) -> None:
        self.model, self.smoothed = model, run.smoothed_alpha is not None
        self._run, self._columns, series, trace = run, run.columns, run.series, run.track.trace
        self._following = series.timeline.following
        self.alpha = series.labelled(run.alpha.copy(), "alpha")
        self.log_score = series.labelled(trace[:, s.SCORE].copy(), "log_score")
        self.glitch_probability = series.labelled(run.glitch_probability, "glitch_probability")
        self.loglik = float(self.log_score.sum())

    @functools.cached_property
    def y(self) -> pd.DataFrame:
        y = self._run.framed(self._run.series.values)
        y.attrs = self._run.series.attrs
        return y

    @functools.cached_property
    def predicted(self) -> pd.DataFrame:
        return self._run.framed(self._run.track.block(s.PREDICTED))

    @functools.cached_property
    def residual(self) -> pd.DataFrame:
        return self.y - self.predicted.to_numpy()

    @functools.cached_property
    def scale(self) -> pd.DataFrame:
        return self._run.framed(self._run.track.block(s.NOISE_SCALE))

    @functools.cached_property
    def tail_probability(self) -> pd.Series:
        return self._run.series.labelled(self._run.tail_probability, "tail_probability")

    def coefficients(self, positions: ArrayLike = -1) -> Array:
        """The array [position, lag − 1, to, from] at these rows, counted from 0.

        One position alone, by default the last, gives [lag − 1, to, from].
        """
        steps, run, channels = self._steps(positions), self._run, len(self._run.columns)
        size = 24.0 * steps.size * run.track.coefficients[0].size
        checks.refuse_if_too_large(size, "these coefficients", "ask for fewer positions")
        unit = np.where(run.state["gauge.unit"] > 0, run.state["gauge.unit"], 1.0)
        kept = run.track.coefficients[steps // run.track.stride, :-1]
        kept = kept.reshape(*steps.shape, run.order, channels, channels)
        return kept.swapaxes(-1, -2) * (unit[:, None] / unit)

    def correlations(self, positions: ArrayLike = -1) -> Array:
        """The noise's, as [position, channel, channel]. A dead channel has none with the others."""
        steps, track = self._steps(positions), self._run.track
        alive = track.block(s.NOISE_SCALE)[steps] > 0
        both = alive[..., None] & alive[..., None, :]
        return np.where(both, track.correlations[steps // track.stride, 1], np.eye(both.shape[-1]))

    def impulse_response(
        self, position: int = -1, steps: int = 20, *, correlated: bool = False
    ) -> pd.DataFrame:
        """What a shock of 1 to each channel does, by the coefficients at that row.

        With `correlated`, the other channels get their expected part of the shock at once
        (Pesaran and Shin's generalized response). The columns are (from, to).
        """
        position = checks.whole(position, "position", -len(self.alpha), len(self.alpha) - 1)
        steps, shock = checks.whole(steps, "steps", 0, 10_000), np.eye(len(self._run.columns))
        if correlated:
            scale = self.scale.iloc[position].where(lambda scale: scale > 0, 1.0).to_numpy()
            shock = self.correlations(position) * scale[:, None] / scale
        coefficients, responses = self.coefficients(position), np.zeros((steps + 1, *shock.shape))
        responses[0] = shock
        for step in range(1, steps + 1):
            earlier = responses[:step][::-1][: len(coefficients)]
            responses[step] = (coefficients[: len(earlier)] @ earlier).sum(axis=0)
        return self._by_pair(responses, pd.RangeIndex(steps + 1, name="step"))

    def partial_directed_coherence(
        self,
        positions: ArrayLike | None = None,
        frequencies: int | ArrayLike = 65,
        *,
        rate: float | None = None,
    ) -> pd.DataFrame:
        """The share of a channel's outflow that goes straight to another, from 0 to 1.

        This is the squared, generalized form, which does not depend on the channels' units.

        Args:
            positions: The rows, counted from 0. By default 100, evenly spaced.
            frequencies: How many, from 0 to half the rate, or which.
            rate: Rows a second. By default that of `y.attrs`, or else 1.

        Returns:
            A row for each (time, frequency), and a column for each (from, to).
        """
        return self._spectra(_directed, positions, frequencies, rate)

    def coherence(
        self,
        positions: ArrayLike | None = None,
        frequencies: int | ArrayLike = 65,
        *,
        rate: float | None = None,
    ) -> pd.DataFrame:
        """The magnitude-squared coherence, laid out as `partial_directed_coherence` is."""
        return self._spectra(_coherence, positions, frequencies, rate)

    def anomalies(self, false_alarm_rate: float = 0.001) -> pd.DataFrame:
        """The rows that were not expected, and those that proved to hold an artefact.

        `channel` is the one that the others explain least, with its `y` and `predicted`. `alone`
        is the probability that the shock fell on one channel only.
        """
        rate = checks.probability(false_alarm_rate, "false_alarm_rate")
        rows = np.flatnonzero((self.tail_probability < rate) | (self.glitch_probability > 0.5))
        steps, track = self._steps(rows), self._run.track
        worst = np.nan_to_num(abs(track.block(s.SURPRISE)[steps]), nan=-1).argmax(axis=1)
        table = {
            "position": rows,
            "channel": list(self._run.columns[worst]),
            "y": self._run.series.values[steps, worst],
            "predicted": track.block(s.PREDICTED)[steps, worst],
            "alone": track.trace[steps, s.ALONE],
            "tail_probability": self.tail_probability.to_numpy()[rows],
            "glitch_probability": self.glitch_probability.to_numpy()[rows],
        }
        return pd.DataFrame(table, self.alpha.index[rows])

    def combine(self, weights: Any) -> Portfolio:
        """The weighted sum of the channels. Give weights by name (the rest get 0), or in order."""
        return Portfolio(self._run, weights, self.model._follow)

    def to_frame(self) -> pd.DataFrame:
        """`y_`, `predicted_`, `residual_` and `scale_` of each channel, and the row's numbers."""
        return self._run.table()

    def extend(self, more: Any, *, progress: Progress = None) -> "VectorResult":
        """The result of the whole series with these rows at its end. This one stays as it is."""
        return VectorResult(self.model, self._run.extended(more, progress))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to an HDF5 file, atomically. `load_result` opens it."""
        from tvar_filter._results import storage

        run = self._run
        content = {"vector": VERSION, "order": run.order, "track": vars(run.track)}
        content |= {"state": run.state, "smoothed_alpha": run.smoothed_alpha}
        storage.write_series(path, run.series._replace(name=list(run.columns)), content)

    def plot(self, path: Any = None, *, kind: str = "series", **options: Any) -> Any:
        """Draw one of these, and return the matplotlib figure. Each takes a `title`.

        "series", "scale", "coefficients", "correlations", "impulse_response" (`position`, `steps`,
        `correlated`), "partial_directed_coherence" and "coherence" (`rate`), "forecast" (`steps`).
        """
        from tvar_filter._plotting.vector import plot_channels

        return plot_channels(self, path, kind, **options)

    def summary(self) -> str:
        """The run in plain words."""
        found, last = self.anomalies(), self.scale.iloc[-1]
        most = f", most often in {found['channel'].value_counts().index[0]}" if len(found) else ""
        lines = [
            f"{self.model!r}, {'smoothed' if self.smoothed else 'filtered'}: {len(self.alpha):,} "
            f"rows of {len(last)} channels, {self.y.isna().to_numpy().sum():,} values missing.",
            f"Log score {self.log_score.mean():.4g} a row; last alpha {self.alpha.iloc[-1]:.2f}.",
            f"Anomalies: {len(found):,}{most}.",
        ]
        dead = ", ".join(map(str, last.index[~(last > 0)]))
        return "\n".join(lines + [f"Dead or still warming up at the end: {dead}."] * bool(dead))

    def __repr__(self) -> str:
        return self.summary()

    def _sample(self, steps: int, paths: int, rng: np.random.Generator) -> Array:
        return sample(self._run.engine(), steps, paths, rng)

    def _steps(self, positions: Any) -> Any:
        rows, count = np.asarray(positions), len(self.alpha)
        if rows.size and (
            rows.dtype.kind not in "iu" or rows.min() < -count or rows.max() >= count
        ):
            raise SettingError(f"positions must be row numbers from 0 to {count - 1:,}")
        steps, rows = self._run.series.timeline.steps, rows.astype(int) % count
        return np.asarray(rows if steps is None else steps[rows])

    def _spectra(
        self, measure: Callable[[Array, Array], Array], positions: Any, frequencies: Any, rate: Any
    ) -> pd.DataFrame:
        rate = self._run.series.attrs.get("rate", 1.0) if rate is None else rate
        grid, count = frequency_grid(frequencies, rate), len(self.alpha)
        evenly = np.unique(np.linspace(0, count - 1, _TIMES + 1).round().astype(int)[1:])
        rows = evenly if positions is None else np.ravel(positions)
        size = 80.0 * len(rows) * len(grid) * len(self._run.columns) ** 2
        checks.refuse_if_too_large(size, "these spectra", "ask for fewer positions or frequencies")
        scales = self._run.track.block(s.NOISE_SCALE)[self._steps(rows)]
        white = _whitening(self.coefficients(rows), scales, grid / rate)
        alive = scales[:, None] > 0
        found = measure(white, self.correlations(rows))
        found[~np.broadcast_to(alive[..., None] & alive[..., None, :], found.shape)] = np.nan
        times = self.alpha.index.to_flat_index()[rows]
        names = [times.name or "time", "frequency"]
        return self._by_pair(found, pd.MultiIndex.from_product([times, grid], names=names))

    def _by_pair(self, numbers: Array, index: pd.Index) -> pd.DataFrame:
        names = self._run.columns.to_flat_index()
        pairs = pd.MultiIndex.from_product([names, names], names=["from", "to"])
        return pd.DataFrame(numbers.swapaxes(-1, -2).reshape(len(index), len(pairs)), index, pairs)


# What an autoregression says of the links between channels, by frequency.
#
# Coefficients are [position, lag − 1, to, from].


def _whitening(coefficients: Array, scales: Array, cycles: Array) -> Array:
    """I − Σ A[k]·exp(−2πi·f·k), in the noise's scales, as [position, frequency, to, from]."""
    scales = np.where(scales > 0, scales, np.nan)
    scaled = np.nan_to_num(coefficients * (scales[:, None, :] / scales[:, :, None])[:, None])
    waves = np.exp(-2j * np.pi * np.outer(cycles, np.arange(1, coefficients.shape[1] + 1)))
    return np.eye(scales.shape[1]) - np.einsum("fk,tkij->tfij", waves, scaled, optimize=True)


def _directed(whitening: Array, correlations: Array) -> Array:
    power = abs(whitening) ** 2
    return power / power.sum(axis=2, keepdims=True)


def _coherence(whitening: Array, correlations: Array) -> Array:
    transfer = np.linalg.inv(whitening)
    spectra = transfer @ correlations[:, None] @ transfer.conj().swapaxes(2, 3)
    power = spectra.diagonal(axis1=2, axis2=3).real
    return np.minimum(abs(spectra) ** 2 / (power[..., None] * power[..., None, :]), 1.0)
