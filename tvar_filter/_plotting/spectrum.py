"""The time-varying spectrum, and its resonances."""

from typing import Any

import numpy as np

from tvar_filter._base.extras import require
from tvar_filter._spec import spectrum

from . import canvas

_COLUMNS = 1500
_BANDWIDTHS = (0.002, 0.3)  # the colours' range, in half rates


def plot_spectrum(
    result: canvas.Drawn,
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
    canvas.require_one_series(result)
    rate = _rate(result, rate)
    figure, axes, time = _below_the_series(result, path, rate)
    power = spectrum.spectrum(result.mean.set_axis(time.x), result.model.lags, 257, rate, _COLUMNS)
    with np.errstate(divide="ignore"):
        decibels = np.clip(10 * np.log10(power.to_numpy().T), -3000, 3000)
    low, high = np.nanquantile(decibels, [0.005, 0.999])
    cells = canvas.edges(power.index.to_numpy()), canvas.edges(power.columns.to_numpy())
    mesh = axes.pcolormesh(*cells, decibels, vmin=low, vmax=high, cmap="magma", rasterized=True)
    axes.grid(visible=False)
    canvas.colour_bar(axes, mesh, "power (dB)")
    time.apply(axes)
    return canvas.finish(figure, title or f"{result.model!r}, spectrum", path)


def plot_resonances(
    result: canvas.Drawn,
    path: canvas.Target = None,
    *,
    rate: float | None = None,
    title: str | None = None,
) -> Any:
    """Draw the series, and below it each resonance's frequency, coloured by its bandwidth.

    The arguments are those of `plot_spectrum`.
    """
    canvas.require_one_series(result)
    rate = _rate(result, rate)
    figure, axes, time = _below_the_series(result, path, rate)
    by_place = result.mean.set_axis(time.x)
    found = spectrum.resonances(by_place, result.model.lags, rate, _COLUMNS)
    found = found.sort_values("bandwidth", ascending=False)  # the sharpest are drawn on top
    nyquist = (rate or 1.0) / 2
    low, high = np.multiply(_BANDWIDTHS, nyquist)
    norm = require("matplotlib.colors", "Plotting").LogNorm(low, high, clip=True)
    look = {"s": 4, "linewidths": 0, "cmap": "magma", "norm": norm, "rasterized": True}
    dots = axes.scatter(found.index, found["frequency"], c=found["bandwidth"] + 1e-300, **look)
    axes.set_ylim(0, nyquist)
    canvas.colour_bar(axes, dots, f"bandwidth ({_unit(rate)})")
    time.apply(axes)
    return canvas.finish(figure, title or f"{result.model!r}, resonances", path)


def _below_the_series(
    result: canvas.Drawn, path: canvas.Target, rate: float | None
) -> tuple[Any, Any, canvas.TimeAxis]:
    """A figure with the series on top, and its panel for frequencies."""
    figure = canvas.new_figure(path, 4.8)
    above, below = figure.subplots(2, sharex=True, height_ratios=[1, 3])
    time, y = canvas.TimeAxis(result.y), result.y.to_numpy()
    canvas.series(above, time.x, y, canvas.limits(y))
    canvas.style(above, canvas.series_label(result.y))
    canvas.style(below, f"frequency ({_unit(rate)})")
    return figure, below, time


def _unit(rate: float | None) -> str:
    return "Hz" if rate else "cycles a value"


def _rate(result: canvas.Drawn, given: float | None) -> float | None:
    if given is not None:
        return given
    if rate := result.y.attrs.get("rate"):
        return float(rate)
    index, step = result.y.index, result._timeline.fixed_step()
    return 1 / step if step and (index.dtype.kind in "Mm" or index.name == "seconds") else None
