"""Whether a run deserves trust: the PIT, and the effective sample size."""

from typing import Any

import numpy as np

from tvar_filter._base.errors import DataError

from . import canvas

_BINS, _LAGS = 20, 30
_CHANCE = {"color": canvas.ORANGE, "alpha": 0.3, "linewidth": 0, "label": "95% by chance"}


def plot_diagnostics(
    result: canvas.Drawn, path: canvas.Target = None, *, title: str | None = None
) -> Any:
    """Draw the PIT's histogram and autocorrelation, and the effective sample size over time.

    If the model is right, the histogram is flat and the autocorrelation zero, within the bands.

    Args:
        result: From `filter` or `smooth`.
        path: Where to save the figure.
        title: In place of the model's name.

    Returns:
        The matplotlib figure.
    """
    canvas.require_one_series(result)
    pit = result.pit.dropna().to_numpy()
    if len(pit) < 4:
        raise DataError("too few values follow the start-up for diagnostics")
    figure = canvas.new_figure(path, 4.8)
    panels = figure.subplot_mosaic([["histogram", "memory"], ["ess", "ess"]])

    axes = panels["histogram"]
    axes.hist(pit, _BINS, range=(0, 1), density=True, color=canvas.BLUE, alpha=0.7, rwidth=0.92)
    spread = 1.96 * np.sqrt((_BINS - 1) / len(pit))
    axes.axhspan(max(1 - spread, 0), 1 + spread, **_CHANCE)
    axes.set(xlim=(0, 1), xlabel="PIT")
    canvas.style(axes, "density")

    axes, centred = panels["memory"], pit - pit.mean()
    lags = np.arange(1, min(_LAGS, len(pit) // 2) + 1)
    correlations = [centred[k:] @ centred[:-k] / (centred @ centred or 1) for k in lags]
    axes.bar(lags, correlations, color=canvas.BLUE, alpha=0.7)
    axes.axhspan(-1.96 / np.sqrt(len(pit)), 1.96 / np.sqrt(len(pit)), **_CHANCE)
    axes.set_xlabel("lag")
    canvas.style(axes, "autocorrelation of the PIT")
    canvas.legend(axes)

    axes, time = panels["ess"], canvas.TimeAxis(result.y)
    canvas.line(axes, time.x, result.ess, color=canvas.BLUE, linewidth=0.4, alpha=0.6)
    window = max(1, len(time.x) // 100)
    usual = result.ess.rolling(window, center=True, min_periods=1).mean()
    canvas.line(axes, time.x, usual, color="black", linewidth=1, label="running mean")
    axes.set_ylim(0, 1.03 * (result.particles or result.ess.max()))
    canvas.style(axes, "effective sample size")
    canvas.legend(axes)
    time.apply(axes)
    return canvas.finish(figure, title or f"{result.model!r}, diagnostics", path)
