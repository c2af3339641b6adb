"""Gaps in several channels, filled from the others and from both sides.

Each row's innovation is linear in the missing values. So their law given all the rest is a
Gaussian with a banded precision, in which a row with a wild innovation is given less weight.
Artefacts are left out as if they were missing.

Two models do that: the smoothed one, and a slower one with many more lags, which reaches further
into a gap. They are blended as best fills trial gaps: the real ones, shifted onto known values.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from tvar_filter._base import checks
from tvar_filter._base.arrays import Array
from tvar_filter._base.compiling import announced
from tvar_filter._data.neighbours import around
from tvar_filter._engine.vector import state as s
from tvar_filter._recovery.kernels import invert

from .run import VectorRun, reach

_DEGREES = 6.0  # of the Student's law that weighs the rows
_MOST_TERMS, _MOST_ORDER, _ROWS_A_TERM = 192, 48, 10  # of the long model
_RIDGE, _WHOLE = 3.0, 0.02  # times the squared lag; the weight of rows however far away
_NOISE_ROWS, _VOLUME_ROWS = 1000, 501  # over which it averages the noise's shape, and its size
_TRIAL, _COPIES = 0.08, 20  # the share of the rows, and of the gaps, that are enough for a trial


class _Model(NamedTuple):
    """In the filter's units. The matrices are for every `stride`-th step."""

    coefficients: Array
    correlations: Array
    scales: Array  # for each step
    stride: int


class VectorRecovered:
    """What `VectorTVAR.fill` returns. The tables have y's index and columns.

    Attributes:
        y: The values as they were given, oldest first.
        signal: The estimate. Where a value was present it is that value, exactly.
        lower, upper: The interval that holds the value with the probability `coverage`.
    """

    def __init__(self, run: VectorRun, coverage: float) -> None:
        self.coverage, values = coverage, run.series.values
        fills = _fills(run, coverage)
        share = _share_of_long(run) if len(fills) > 1 else 0.0
        blend, gaps = (1 - share) * fills[0] + share * fills[-1], np.isnan(values)
        signal, margin = np.where(gaps, blend[0], values), np.where(gaps, blend[1], 0.0)
        self.y, self.signal = run.framed(values), run.framed(signal)
        self.lower, self.upper = run.framed(signal - margin), run.framed(signal + margin)
        self.signal.attrs = dict(run.series.attrs)

    def to_frame(self) -> pd.DataFrame:
        """`y_`, `signal_`, `lower_` and `upper_` of each channel, as columns."""
        kinds = "y", "signal", "lower", "upper"
        names = [f"{kind}_{name}" for kind in kinds for name in self.y.columns]
        return pd.DataFrame(np.hstack([getattr(self, k) for k in kinds]), self.y.index, names)

    def plot(self, path: Any = None, *, title: str | None = None) -> Any:
        """Draw each channel, with what was filled and its interval. Returns the figure."""
        from tvar_filter._plotting.vector import plot_channels

        return plot_channels(self, path, "fill", title=title)

    def __repr__(self) -> str:
        filled = (self.y.isna() & self.signal.notna()).to_numpy().sum()
        return f"<{len(self.y):,} rows of {self.y.shape[1]} channels, {filled:,} values filled>"


def _fills(run: VectorRun, coverage: float) -> list[Array]:
    """Each model's [value or margin, step, channel], which count where a value is missing."""
    values, track, alive = run.series.values, run.track, run.state["gauge.unit"] > 0
    unit, centre = run.state["gauge.unit"][alive], run.state["gauge.centre"][alive]
    # A dead channel has no model: it keeps its last value, give or take its whole range.
    plain = np.empty((2, *values.shape))
    plain[0], plain[1] = pd.DataFrame(values).ffill().bfill(), np.fmax.reduce(values)
    plain[1] -= np.fmin.reduce(values)
    modelled = np.isnan(values) & alive & (track.block(s.SCALE) != 0)
    if not modelled.any():
        return [plain]
    y = ((np.where(_unsound(run), np.nan, values)[:, alive] - centre) / unit).clip(-1e30, 1e30)
    stretch = reach(np.median(track.trace[:, : s.VOLUME], axis=0), len(alive), coverage)
    smoothed, fills = _smoothed_model(run, alive), []
    for model in filter(None, [smoothed, _long_model(run, y, smoothed)]):
        mean, scale = _solve(y, model)
        fills.append(plain.copy())
        found = np.array([centre + unit * mean, stretch * unit * scale])
        fills[-1][:, modelled] = found[:, modelled[:, alive]]
    return fills


def _share_of_long(run: VectorRun) -> float:
    values, gaps = run.series.values, np.isnan(run.series.values)
    trial = np.zeros_like(gaps)
    for copy in range(1, _COPIES + 1):  # shifts by the golden ratio spread evenly
        trial |= np.roll(gaps, int(copy * 0.618034 * len(gaps)), axis=0) & ~gaps
        if trial.any(axis=1).mean() > _TRIAL:
            break
    # Gaps are cut short where they would leave too little to learn from.
    trial[np.cumsum(trial.any(axis=1)) > 2 * _TRIAL * len(gaps)] = False
    series = run.series._replace(values=np.where(trial, np.nan, values))
    fills = _fills(VectorRun.of(series, run.order, None).smoothed(True), 0.5)
    if len(fills) < 2:
        return 0.5
    errors = [((fill[0] - values) / fills[1][1].clip(1e-300))[trial] for fill in fills]
    shares = np.linspace(0, 1, 5)
    losses = [np.nansum(abs((1 - share) * errors[0] + share * errors[1])) for share in shares]
    return float(shares[np.argmin(losses)])


def _unsound(run: VectorRun) -> Array:
    """The values of dead channels, and artefacts."""
    trace, surprises = run.track.trace, np.nan_to_num(abs(run.track.block(s.SURPRISE)))
    struck = (trace[:, [s.ALONE]] < 0.5) | (surprises == surprises.max(axis=1, keepdims=True))
    return (run.glitch_probability[:, None] > 0.5) & struck | (run.track.block(s.SCALE) == 0)


def _smoothed_model(run: VectorRun, alive: Any) -> _Model:
    track, terms = run.track, np.r_[np.tile(alive, run.order), True]
    scales = pd.DataFrame(track.block(s.NOISE_SCALE)[:, alive] / run.state["gauge.unit"][alive])
    scales = scales.where(scales > 0).ffill().bfill().fillna(1.0).to_numpy()
    correlations = track.correlations[:, 1][:, alive][..., alive]
    return _Model(track.coefficients[:, terms][..., alive], correlations, scales, track.stride)


def _around(sums: Array, blocks: float) -> Array:
    """Each block's sums, with those of the others weighted down by their distance."""
    return sums + around(sums, blocks) + _WHOLE * min(1.0, 10 * blocks / len(sums)) * sums.sum(0)


def _long_model(run: VectorRun, y: Array, smoothed: _Model) -> _Model | None:
    """Weighted least squares around each block of rows, if enough rows are complete."""
    (steps, channels), counted = y.shape, np.arange(len(y))
    whole = counted - np.maximum.accumulate(np.where(np.isnan(y).any(axis=1), counted, -1))
    for order in range(min(_MOST_ORDER, _MOST_TERMS // channels), run.order, -1):
        if np.sum(whole > order) > max(_ROWS_A_TERM * order * channels, steps / 4) and run.order:
            break
    else:
        return None
    surprises = np.fmax.reduce(abs(run.track.block(s.SURPRISE)), axis=1, initial=0.0)
    volume = pd.Series(np.exp(2 * np.log(smoothed.scales).mean(axis=1)))
    volume = np.sqrt(volume.rolling(_VOLUME_ROWS, 1, center=True).mean().to_numpy())
    weights = (whole > order) / np.maximum(1.0, surprises / 8) / volume
    terms, padded = order * channels + 1, np.pad(np.nan_to_num(y), ((order, 0), (0, 0)))
    stride = max(64, steps * (terms + channels) ** 2 // 2**23)  # which bounds the memory
    windows = sliding_window_view(padded, order + 1, axis=0)[..., ::-1].swapaxes(1, 2)

    def rows(first: int) -> Array:
        part = windows[first : first + stride]
        regression = np.c_[part[:, 1:].reshape(len(part), -1), np.ones(len(part)), part[:, 0]]
        return weights[first : first + stride, None] * regression

    sums = np.array([part.T @ part for part in map(rows, counted[::stride])])
    counts, span = np.add.reduceat(whole > order, counted[::stride]), _ROWS_A_TERM * terms / stride
    sums, usual = _around(sums, span), np.median(smoothed.scales / volume[:, None], axis=0)
    ridge = np.outer(np.arange(1, order + 1) ** 2, 2 * _RIDGE * usual**2)
    lagged = sums[:, :terms, :terms] + np.diag(np.r_[ridge.ravel(), 0.0])
    coefficients = np.linalg.solve(lagged, sums[:, :terms, terms:])
    errors = (rows(k * stride) @ np.r_[-c, np.eye(channels)] for k, c in enumerate(coefficients))
    shapes = _around(np.array([e.T @ e / 2 for e in errors]), _NOISE_ROWS / stride)
    # The errors are of rows that it was fitted to, which flatters it.
    factor = (1 + terms / _around(counts, span)) / _around(counts, _NOISE_ROWS / stride)
    scales = np.sqrt(shapes.diagonal(axis1=1, axis2=2))
    correlations = shapes / (scales[:, None] * scales[..., None])
    scales = (scales * np.sqrt(factor)[:, None])[counted // stride] * volume[:, None]
    return _Model(coefficients, correlations, scales, stride)


def _solve(y: Array, model: _Model) -> tuple[Array, Array]:
    """y with its NaN replaced, and the scale of each one's error."""
    channels, unknown, filled = y.shape[1], np.isnan(y), np.nan_to_num(y).copy("C")
    order = model.coefficients.shape[1] // channels
    before = np.r_[0, np.cumsum(unknown.sum(axis=1))]  # unknowns before each step
    counts, cells = before[order + 1 :] - before[: len(y) - order], unknown.ravel()
    room = 8.0 * before[-1] * counts.max()
    checks.refuse_if_too_large(room, "filling these gaps", "fill the series in parts")
    windows = sliding_window_view(filled.ravel(), (order + 1) * channels)[::channels]
    whitenings = np.linalg.inv(np.linalg.cholesky(model.correlations + 1e-9 * np.eye(channels)))
    # The first rows have no equation, but a prior: the channel's mean and variance.
    spread, head = np.nanvar(y, axis=0) / 2 + model.scales[0] ** 2, unknown[:order].nonzero()
    for turn in range(3):  # each solves for the change from the last
        band, change = np.zeros((before[-1], counts.max())), np.zeros(before[-1])
        band[: before[order], 0] = 1 / spread[head[1]]
        change[: before[order]] = ((np.nanmean(y, axis=0) - filled[:order]) / spread)[head]
        for first in np.flatnonzero(counts).tolist():
            t, count, start = first + order, counts[first], before[first]
            kept = model.coefficients[t // model.stride]
            past = kept[:-1].reshape(order, channels, channels)[::-1].reshape(-1, channels)
            whitening = whitenings[t // model.stride] / model.scales[t]
            equation = np.concatenate([-past @ whitening.T, whitening.T])
            error = windows[first] @ equation - whitening @ kept[-1]
            square = error @ error / 2 if turn else 0.0
            weight = min(1.0, (_DEGREES + channels) / (_DEGREES + square))
            slopes = equation[cells[first * channels : (t + 1) * channels]]
            change[start : start + count] -= weight * (slopes @ error)
            # Read with rows one longer, a square's upper triangle is its band.
            square = np.zeros((count + 1, 2 * count))
            square[:count, :count] = weight * slopes @ slopes.T
            skewed = square.ravel()[: count * (2 * count + 1)].reshape(count, -1)
            band[start : start + count, :count] += skewed[:, :count]
        with announced():
            invert(band, change, np.empty(band.shape[1]))
        filled[unknown] += change
    scale = np.zeros(y.shape)
    scale[unknown] = np.sqrt(band[:, 0])
    return filled, scale
