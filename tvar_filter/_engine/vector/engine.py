"""The filter of several channels from Python: its state as data, and its track."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import stabletable
from tvar_filter._base import checks
from tvar_filter._base.arrays import Array
from tvar_filter._base.compiling import announced
from tvar_filter._base.errors import DataError, SettingError

from . import state as s

Progress = Callable[[int], object] | None

MOST_CHANNELS, MOST_LAGS = 64, 1024
KEPT_BYTES = 2**28  # of matrices; a longer run keeps those of every 2nd, 4th, … step
REMEMBERED = 1000  # rows, from which forecasts learn how the series strays from its latest model
_BLOCK_WORK = 2**26  # so that Ctrl-C and progress come every few tenths of a second
# The state's fields that outlast a step. A saved result or stream holds them under these names.
_LASTING = {
    "gauge": "centre unit last repeats gathered first power ties grain anchor changes products",
    "noise": "shapes levels sizes lean",
    "members": "coefficients cov losses",
    "beliefs": "lags cov unsure",
}


@dataclasses.dataclass(frozen=True)
class Track:
    """What a run wrote: a row of `trace` for each step, and matrices for every `stride`-th."""

    trace: Array
    coefficients: Array  # [kept, term, to], in the filter's units
    correlations: Array  # [kept, of the prediction or of the noise, channel, channel]
    stride: int

    def block(self, number: int) -> Array:
        channels = self.coefficients.shape[2]
        return self.trace[:, s.NUMBERS + number * channels :][:, :channels]

    def longer(self, steps: int) -> "Track":
        """A copy with room for this many steps in all."""
        size, stride = self.coefficients[:1].nbytes + self.correlations[:1].nbytes, self.stride
        while steps * size > stride * KEPT_BYTES:
            stride *= 2
        parts, kept = [], -(-steps // stride)
        step = stride // self.stride
        thinned = self.coefficients[::step], self.correlations[::step]
        for old, length in zip((self.trace, *thinned), (steps, kept, kept), strict=True):
            parts.append(np.empty((length, *old.shape[1:])))
            parts[-1][: len(old)] = old[:length]
        return Track(parts[0], parts[1], parts[2], stride)


def check_size(channels: int, order: int, steps: int = 0) -> None:
    if not 2 <= channels <= MOST_CHANNELS:
        advice = "use TVAR for one" if channels < 2 else "choose some, or use filter_many"
        raise DataError(
            f"VectorTVAR takes 2 to {MOST_CHANNELS} channels, not {channels:,}; {advice}"
        )
    if channels * order > MOST_LAGS:
        raise SettingError(
            f"channels times order must be at most {MOST_LAGS:,}, so {channels} channels allow "
            f"order {MOST_LAGS // channels}, not {order}"
        )
    matrices = min(KEPT_BYTES, 8 * steps * channels**2 * (order + 3))
    size = 24.0 * steps * (s.NUMBERS + s.BLOCKS * channels) + 2 * matrices
    checks.refuse_if_too_large(size, f"{steps:,} rows of {channels} channels", "use a stream")


class VectorEngine:
    """One filter. Its results depend on the rows alone, not on how they are cut into pieces."""

    def __init__(self, channels: int, order: int, saved: Mapping[str, Any] | None = None) -> None:
        check_size(channels, order)
        self.channels, self.order = channels, order
        f: Any = s.Filter(**s.sizes(channels, order))
        self.filter, lags = f, np.repeat(np.arange(1, order + 1), channels)
        for cov, doubt in zip(f.members["cov"], s.FIRST_DOUBT, strict=True):
            np.fill_diagonal(cov, np.r_[doubt / lags, 300.0])
        f.beliefs["lags"][:, -1], f.gauge.last, f.gauge.power = 1.0, np.nan, 10.0
        f.gauge.anchor = np.nan
        f.noise.shapes, f.noise.levels, f.noise.sizes = np.eye(channels).ravel(), 1.0, 1.0
        # Until it learns better, it takes only the very wildest rows for artefacts.
        f.suspicion, f.verdicts = -1, 2 * [[1, 1], [1, 1], [1, 2]]
        f.settings, f.settings_cov = s.START, np.diag(s.VARIANCE)
        self.past = np.full((REMEMBERED, channels), np.nan)
        if saved is not None:
            f.rows, f.suspicion = saved["rows"], saved["suspicion"]
            if not -1 <= f.suspicion < len(f.verdicts):
                raise ValueError("no such suspicion")
            for name, view in self._views().items():
                view[...] = np.reshape(saved[name], view.shape)

    def _views(self) -> dict[str, Array]:
        views = {n: getattr(self.filter, n) for n in ("verdicts", "settings", "settings_cov")}
        views["past"] = self.past
        for group, names in _LASTING.items():
            part = getattr(self.filter, group)
            for name in names.split():
                is_one = group in ("gauge", "noise")
                views[f"{group}.{name}"] = getattr(part, name) if is_one else part[name]
        return views

    def state(self) -> dict[str, Any]:
        counts = {"rows": self.filter.rows, "suspicion": self.filter.suspicion}
        return counts | {name: view.astype(float) for name, view in self._views().items()}

    def new_track(self, steps: int, stride: int = 1) -> Track:
        channels, terms = self.channels, self.channels * self.order + 1
        trace = np.empty((0, s.NUMBERS + s.BLOCKS * channels))
        matrices = np.empty((1, terms, channels)), np.empty((1, 2, channels, channels))
        return Track(trace, *matrices, stride).longer(steps)

    def advance(
        self, values: Array, track: Track, steps: Any = None, progress: Progress = None
    ) -> Track:
        """Take the rows. They are the track's last, and its matrices are those of these `steps`."""
        from .forward import run

        start, data = len(track.trace) - len(values), stabletable.load().data
        steps = np.arange(start, len(track.trace)) if steps is None else steps
        places = np.where(steps % track.stride, -1, steps // track.stride)
        length = 1 + _BLOCK_WORK // (2000 + self.filter.buffer.size)
        for first in range(0, len(values), length):
            rows, address = slice(first, first + length), self.filter.address
            block, out = np.array(values[rows], float, order="C"), track.trace[start:][rows]
            with announced():
                run(address, data, block, out, places[rows], track.coefficients, track.correlations)
            if progress is not None:
                progress(len(block))
        self.past = np.concatenate([self.past[len(values) :], values[-REMEMBERED:]])
        return track
