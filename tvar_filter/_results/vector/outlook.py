"""Joint paths of several channels: the latest autoregression, run on with draws of its errors.

The latest state does not last. So each path leaves it at some step, and goes on with the constant
member's coefficients and their errors from some earlier row on, bursts and slow swings included.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

import stabletable
from tvar_filter._base import checks
from tvar_filter._base.arrays import Array
from tvar_filter._base.errors import DataError
from tvar_filter._engine.vector import state as s
from tvar_filter._engine.vector.engine import VectorEngine
from tvar_filter._running.forecast import labels
from tvar_filter._running.forecaster import QUANTILES

_LASTING = 20.0  # steps; the share 1 / (1 + h / this) of the paths keep the latest state for h


class Outlook:
    """Forecasts, for a result, a stream and a portfolio."""

    _sample: Callable[[int, int, np.random.Generator], Array]  # [step, channel, path]
    _following: Callable[[int], pd.Index]
    _columns: pd.Index | None

    def forecast(
        self,
        steps: int = 1,
        quantiles: Sequence[float] = QUANTILES,
        *,
        paths: int = 10_000,
        seed: int | None = 0,
        dates: Any = False,
    ) -> pd.DataFrame:
        """Quantiles of the next rows, from `paths` joint paths. `forecast[name]` is one channel's.

        `dates=True` labels the rows with the times that follow. Or give the labels.
        """
        levels = [checks.probability(q, "a quantile's probability") for q in np.ravel(quantiles)]
        sample, index = self._drawn(steps, paths, seed, dates)
        table = np.moveaxis(np.quantile(np.sort(sample), levels, axis=2), 0, 2)
        return self._table(table, index, pd.Index(levels, name="quantile"))

    def forecast_paths(
        self, steps: int = 1, paths: int = 1000, *, seed: int | None = 0, dates: Any = False
    ) -> pd.DataFrame:
        """Joint sample paths of the next rows. The columns are (channel, path)."""
        sample, index = self._drawn(steps, paths, seed, dates)
        return self._table(sample, index, pd.RangeIndex(paths, name="path"))

    def _drawn(self, steps: int, paths: int, seed: object, dates: Any) -> tuple[Array, pd.Index]:
        steps, paths = checks.whole(steps, "steps", 1), checks.whole(paths, "paths", 1)
        sample = self._sample(steps, paths, np.random.default_rng(checks.settled_seed(seed)))
        return sample, labels(dates, steps, self._following)

    def _table(self, numbers: Array, index: pd.Index, inner: pd.Index) -> pd.DataFrame:
        if self._columns is not None:
            inner = pd.MultiIndex.from_product([self._columns.to_flat_index(), inner])
        return pd.DataFrame(numbers.reshape(len(index), -1), index, inner)


def _root(cov: Array) -> Array:
    values, axes = np.linalg.eigh(cov)
    return axes * np.sqrt(values.clip(0))


def _stable(coefficients: Array) -> Array:
    """[to, lag and from], with any root outside the unit circle drawn back to it."""
    weights = coefficients[:-1].T
    channels, size = weights.shape
    roots = np.linalg.eigvals(np.r_[weights, np.eye(size - channels, size)]) if size else 0.0
    return weights / np.max(np.abs(roots), initial=1.0) ** (1 + np.arange(size) // channels)


def _past_errors(engine: VectorEngine, weights: Array) -> Array:
    """[row, channel]: what these coefficients leave of the remembered rows, with gaps bridged."""
    gauge, order = engine.filter.gauge, engine.order
    rows = pd.DataFrame(engine.past).interpolate().dropna(how="all").bfill().to_numpy()
    rows = np.nan_to_num((rows - gauge.centre) / np.where(gauge.unit[:] > 0, gauge.unit, np.inf))
    errors = rows[order:].copy()
    for k, block in enumerate(np.hsplit(weights, order) if order else (), 1):
        errors -= rows[order - k :][: len(errors)] @ block.T
    return errors


def sample(
    engine: VectorEngine,
    steps: int,
    paths: int,
    rng: np.random.Generator,
    steering: tuple[Array, Array] | None = None,
) -> Array:
    """[step, channel, path]. The engine stays as it is.

    `steering` has weights, and the errors [step, path] that the sum is to have, in its width.
    """
    f: Any = engine.filter
    channels, order, size = engine.channels, engine.order, engine.channels * engine.order
    room = 24.0 * paths * channels * (steps + order + 2)
    checks.refuse_if_too_large(room, "this forecast", "ask for fewer steps or paths")
    if not f.rows:
        raise DataError(f"the stream is starting up: it needs {s.WARM_UP + 1} rows that change")
    ahead = VectorEngine(channels, order, engine.state())
    track = ahead.advance(np.full((1, channels), np.nan), ahead.new_track(1))
    likelier = int(f.suspicion >= 0 and np.diff(f.verdicts[f.suspicion]).item() > 0)
    known, cov = f.beliefs["lags"][likelier], f.beliefs["cov"][likelier].reshape(size, size)
    lags = known[:-1, None] + _root(2 * cov) @ rng.standard_normal((size, paths))

    weights, usual = _stable(track.coefficients[0]), _stable(f.members["coefficients"][0])
    intercept = known @ track.coefficients[0] - weights @ known[:-1]  # keeps the first centre

    shape, numbers = ahead.filter.beliefs["noise"][0], track.trace[0]
    root, precision, alpha = _root(2 * shape), np.linalg.inv(shape), numbers[s.ALPHA]
    out = np.empty((steps, channels, paths))
    is_alive = track.block(s.SCALE)[0] > 0
    unit = is_alive * f.gauge.unit
    past = _past_errors(engine, usual)
    starts = rng.integers(max(len(past), 1), size=paths)
    lasts = np.ceil(_LASTING * rng.pareto(1, paths))
    lasts[:] = lasts if len(past) and steering is None else steps
    for step, row in enumerate(out):
        scale = np.cos(np.pi * alpha / 4) ** (2 / alpha)
        variance = stabletable.rvs(min(alpha / 2, 1 - 1e-9), 1.0, 0.0, scale, paths, rng, "S1")
        sizes = np.exp(numbers[s.SPACING] * rng.choice(s.SPREAD, paths, p=s.SPREAD_SHARES))
        row[:] = root @ rng.standard_normal((channels, paths)) * np.sqrt(variance * sizes)
        lone = np.flatnonzero(rng.random(paths) < numbers[s.LONE_SHARE])
        struck = rng.integers(channels, size=len(lone))
        shock = stabletable.rvs(alpha, 0.0, 0.0, numbers[s.LONE_SCALE], len(lone), rng)
        own = precision[struck, struck]
        pull = np.einsum("kj,jk->k", precision[struck], row[:, lone])
        row[struck, lone] += shock / np.sqrt(own) - pull / own
        if steering is not None and (loads := steering[0] * unit).any():
            variance = loads @ shape @ loads
            error = steering[1][step] * np.sqrt(variance / numbers[s.VOLUME])
            row += np.outer(shape @ loads / variance, error - loads @ row)
        row += intercept[:, None] + weights @ lags
        over = np.flatnonzero(lasts <= step)
        row[:, over] = usual @ lags[:, over] + past[(starts[over] + step) % len(past)].T
        lags = np.r_[row, lags][:size]
    centre = np.where(is_alive, f.gauge.centre, track.block(s.PREDICTED)[0])
    return centre[:, None] + unit[:, None] * out
