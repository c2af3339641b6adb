"""The time-varying spectrum."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvar_filter._reading.facts import describe_steps

from . import canvas

if TYPE_CHECKING:
    from tvar_filter._results.result import Result

_COLUMNS = 1500


def plot_spectrum(
    result: "Result",
    path: canvas.Target = None,
    *,
    rate: float | None = None,
    title: str | None = None,
) -> Any:
    """Draw the series, and below it the spectrum at each time in decibels.

    Args:
        result: From `filter` or `smooth`.
        path: Where to save the figure.
        rate: Values a second, for frequencies in hertz. By default the rate that `read_series`
            found, or that of an index of evenly spaced dates, durations or `seconds`.
        title: In place of the model's name.

    Returns:
        The matplotlib figure.
    """
    if rate is None:
        rate = result.y.attrs.get("rate") or _rate_of(result.y.index)
    power = result.spectrum(257, rate=rate, max_rows=_COLUMNS)
    with np.errstate(divide="ignore"):
        decibels = np.clip(10 * np.log10(power.to_numpy().T), -3000, 3000)
    figure = canvas.new_figure(path, 4.8)
    above, below = figure.subplots(2, sharex=True, height_ratios=[1, 3])
    time, y = canvas.TimeAxis(result.y), result.y.to_numpy()
    canvas.series(above, time.x, y, canvas.limits(y))
    canvas.style(above, canvas.series_label(result.y))

    x = time.x[np.linspace(0, len(y) - 1, len(power)).round().astype(int)]
    low, high = np.nanquantile(decibels, [0.005, 0.999])
    frequencies = power.columns.to_numpy()
    mesh = below.pcolormesh(
        _edges(x), _edges(frequencies), decibels, vmin=low, vmax=high, cmap="magma", rasterized=True
    )
    canvas.style(below, "frequency (Hz)" if rate else "frequency (cycles a value)")
    below.grid(visible=False)
    figure.colorbar(mesh, ax=below, label="power (dB)", pad=0.015)
    time.apply(below)
    return canvas.finish(figure, title or f"{result.model!r}, spectrum", path)


def _rate_of(index: pd.Index) -> float | None:
    if isinstance(index, pd.TimedeltaIndex):
        index = index.total_seconds().rename("seconds")
    if isinstance(index, pd.DatetimeIndex) or index.name == "seconds":
        return describe_steps(index, 1.0, str)[0]
    return None


def _edges(centres: np.ndarray) -> np.ndarray:
    return np.r_[centres[0], (centres[1:] + centres[:-1]) / 2, centres[-1]]
