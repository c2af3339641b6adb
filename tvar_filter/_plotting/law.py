"""A fitted stable law beside its sample: the density, the quantiles and the probabilities."""

from typing import TYPE_CHECKING

import numpy as np

import stabletable

from . import canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS, _MOST_POINTS = 60, 2000
_BULK = 12.0  # scales to each side of the location, at most, in the density's panel


def _thinned(count: int) -> np.ndarray:
    """Ranks that keep both tails whole."""
    half = np.geomspace(1, (count + 1) / 2, _MOST_POINTS // 2).round().astype(int) - 1
    return np.union1d(half, count - 1 - half)


def plot_law(
    table: stabletable.Table, fit: stabletable.Fit, path: canvas.Target, name: str, title: str
) -> "Figure":
    points, law = fit.probability_plot(), (fit.alpha, fit.beta, fit.loc, fit.scale)
    count, figure = len(points.values), canvas.new_figure(path, 3.4)
    density, quantiles, gaps = figure.subplots(1, 3)
    centre = float(np.median(points.quantiles))

    ends = np.clip(points.values[[0, -1]], centre - _BULK * fit.scale, centre + _BULK * fit.scale)
    counts, edges = np.histogram(points.values, min(_BINS, int(2 * count**0.5)), tuple(ends))
    heights = counts / count / np.diff(edges)
    density.stairs(heights, edges, fill=True, color=canvas.GREY, alpha=0.6, label="sample")
    x = np.linspace(ends[0], ends[1], 400)
    density.plot(x, table.pdf(x, *law, fit.parameterization), color=canvas.BLUE, label="law")
    density.set(yscale="log", ylim=(0.3 * heights[heights > 0].min(), None))
    density.set_xlabel(name, parse_math=False)
    canvas.style(density, "density")
    canvas.legend(density)

    shown = _thinned(count)
    expected, observed = ((values[shown] - centre) / fit.scale for values in points[:2])
    quantiles.plot(expected, expected, color=canvas.BLUE)
    quantiles.plot(expected, observed, ".", color="black", markersize=3)
    quantiles.set_xscale("symlog", linthresh=1)
    quantiles.set_yscale("symlog", linthresh=1)
    quantiles.locator_params(numticks=5)
    quantiles.set_xlabel("the law's, in scales from its median")
    canvas.style(quantiles, "the sample's quantiles")

    gaps.axhline(0, color=canvas.BLUE)
    canvas.line(gaps, points.probabilities, points.probabilities - points.cdf, color="black", lw=1)
    gaps.set(xlim=(0, 1), xlabel="probability")
    canvas.style(gaps, "the sample's cdf less the law's")
    return canvas.finish(figure, title, path)
