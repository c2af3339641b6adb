"""Pictures of several channels: a lane for each channel, or a cell for each pair."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tvar_filter._base.errors import SettingError

from . import canvas
from .canvas import BLUE, GREY, RED, Target, TimeAxis

_TIMES = 60  # in a pair's cell
_CELL, _RIM = 0.9, 0.05  # of a pair's square


def plot_channels(
    result: Any, path: Target, kind: str, title: str | None = None, **options: Any
) -> Any:
    if kind not in _KINDS:
        raise SettingError(f"kind must be one of {', '.join([*_KINDS][:-1])}, not {kind!r}")
    figure = canvas.new_figure(path, 8.4)
    about = _KINDS[kind](result, figure, **options)
    return canvas.finish(figure, title or about, path)


def _names(result: Any) -> list[str]:
    return [textwrap.fill(str(name), 16, max_lines=2, placeholder="…") for name in result.y.columns]


def _lanes(figure: Any, names: list[str], time: TimeAxis) -> Iterator[Any]:
    figure.set_figheight(max(4.0, 1.0 + 0.55 * len(names)))
    figure.get_layout_engine().set(hspace=0, h_pad=0.02)
    lanes = figure.subplots(len(names), sharex=True)
    for axes, name in zip(lanes, names, strict=True):
        canvas.style(axes, name)
        axes.yaxis.label.set(rotation=0, ha="right", va="center", fontsize=9)
        axes.tick_params(axis="y", labelsize=7)
        yield axes
        if axes.get_yscale() == "linear":
            axes.locator_params(axis="y", nbins=3 if len(names) > 6 else 5)
    time.apply(lanes[-1])


def _series(result: Any, figure: Any, false_alarm_rate: float = 0.001) -> str:
    time, found = TimeAxis(result.y), result.anomalies(false_alarm_rate)
    for axes, (name, y) in zip(_lanes(figure, _names(result), time), result.y.items(), strict=True):
        span, own = canvas.limits(y), found[[channel == name for channel in found["channel"]]]
        canvas.series(axes, time.x, y.to_numpy(), span)
        if len(own):  # no marks would spoil the layout
            canvas.marks(axes, time.x[own["position"]], own["y"], span, marker="o", ms=3, color=RED)
    return f"{result.model!r}: each anomaly is marked in the channel that the others explain least"


def _scale(result: Any, figure: Any) -> str:
    time, table = TimeAxis(result.y), np.c_[result.scale, result.alpha]
    for axes, values in zip(_lanes(figure, [*_names(result), "α"], time), table.T, strict=True):
        canvas.line(axes, time.x, values, color=BLUE, linewidth=0.8)
        axes.set_ylim(canvas.limits(values))
    return "The noise's scale in each channel, and the index of its tails"


def _forecast(result: Any, figure: Any, steps: int = 10, **options: Any) -> str:
    fan = result.forecast(steps, **options).to_numpy().reshape(steps, -1, 5)
    past = result.y.to_numpy()[-max(4 * steps, 50) :]
    time = TimeAxis(pd.Series(0, pd.RangeIndex(1 - len(past), steps + 1, name="steps ahead")))
    before, after = np.split(time.x, [len(past)])
    for i, axes in enumerate(_lanes(figure, _names(result), time)):
        canvas.line(axes, before, past[:, i], color=GREY, linewidth=0.9)
        for k in (0, 1):  # a bar for each step
            ends = (np.repeat(fan[:, i, edge], 2) for edge in (k, 4 - k))
            canvas.band(axes, np.c_[after - 1, after].ravel(), *ends, color=BLUE, alpha=0.25)
        axes.stairs(fan[:, i, 2], np.r_[0, after], baseline=None, color=BLUE)
    return "The forecast's median, with its 50% and 90% intervals"


def _fill(result: Any, figure: Any) -> str:
    time, tables = TimeAxis(result.y), (result.y, result.signal, result.lower, result.upper)
    for i, axes in enumerate(_lanes(figure, _names(result), time)):
        y, signal, *ends = (table.to_numpy()[:, i] for table in tables)
        near = np.convolve(np.isnan(y), [1, 1, 1], "same") > 0
        canvas.series(axes, time.x, y, canvas.limits(signal))
        canvas.band(axes, time.x, *np.where(near, ends, np.nan), color=RED, alpha=0.3)
        axes.plot(time.x, np.where(near, signal, np.nan), color=RED, linewidth=0.7)
    return f"The filled values, with their {result.coverage:.0%} intervals"


def _pairs(result: Any, figure: Any, labels: tuple[str, str] = ("from", "to")) -> Any:
    """One axes with a unit square for each pair, which is far quicker than an axes for each."""
    axes, names = figure.subplots(), _names(result)
    count, text = len(names), {"fontsize": min(9, 300 / len(names)), "parse_math": False}
    axes.set_xticks(np.arange(count) + 0.5, names, rotation=90 * (count > 5), **text)
    axes.set_yticks(np.arange(count) + 0.5, names, **text)
    axes.set(xlim=(0, count), ylim=(count, 0), xlabel=labels[0], ylabel=labels[1])
    axes.hlines(range(count), 0, count, color="white", linewidth=min(3, 30 / count))
    axes.vlines(range(count), 0, count, color="white", linewidth=min(3, 30 / count))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return axes


def _maps(axes: Any, cells: np.ndarray, label: str, signed: bool, most: float | None) -> None:
    """`cells` is [to, from, upwards, rightwards]. Without `most`, the links set the colours."""
    count, _, height, width = cells.shape
    links = np.nan_to_num(abs(cells[~np.eye(count, dtype=bool)]))
    most = most or float(np.quantile(links, 0.995)) or 1.0
    mosaic = cells[:, :, ::-1].swapaxes(1, 2).reshape(count * height, count * width)
    colours = {"cmap": "RdBu_r" if signed else "viridis", "vmin": -most * signed, "vmax": most}
    picture = axes.imshow(mosaic, extent=(0, count, count, 0), aspect="auto", **colours)
    picture.set_interpolation("nearest")
    canvas.colour_bar(axes, picture, label)


def _positions(result: Any) -> np.ndarray:
    """The middles of even spans of the rows."""
    return ((np.arange(_TIMES) + 0.5) * len(result.y) / _TIMES).astype(int)


def _usual_scales(result: Any) -> np.ndarray:
    """[to, from]: what turns a link into the channels' usual noise scales."""
    scale = result.scale.where(result.scale > 0).median().to_numpy()
    return scale / scale[:, None]


def _coefficients(result: Any, figure: Any) -> str:
    if not result.model.order:
        raise SettingError("order 0 has no coefficients; draw kind='correlations'")
    cells = result.coefficients(_positions(result)) * _usual_scales(result)
    _maps(_pairs(result, figure), cells.transpose(2, 3, 1, 0), "in noise scales", True, None)
    return "Coefficients. In each cell time runs right, and the lag upwards from 1"


def _correlations(result: Any, figure: Any) -> str:
    cells = result.correlations(_positions(result)).transpose(1, 2, 0)[:, :, None]
    _maps(_pairs(result, figure, ("", "")), cells, "correlation", True, 1.0)
    return "The noise's correlations. In each cell time runs right"


def _spectra(name: str) -> Any:
    def draw(result: Any, figure: Any, frequencies: Any = 33, rate: float | None = None) -> str:
        table = getattr(result, name)(_positions(result), frequencies, rate=rate)
        count = result.y.shape[1]
        cells = table.to_numpy(copy=True).reshape(_TIMES, -1, count, count).transpose(3, 2, 1, 0)
        cells[np.arange(count), np.arange(count)] = np.nan
        axes = _pairs(result, figure, ("", "") if name == "coherence" else ("from", "to"))
        _maps(axes, cells, "squared", False, 1.0 if name == "coherence" else None)
        unit = "Hz" if rate or result.y.attrs.get("rate") else "cycles a row"
        span = f"{table.index[0][1]:g} to {table.index[-1][1]:g} {unit}"
        about = name.replace("_", " ").capitalize()
        return f"{about}. In a cell, time runs right and frequency upwards, {span}"

    return draw


def _impulse_response(result: Any, figure: Any, **options: Any) -> str:
    table = result.impulse_response(**options)
    axes, count = _pairs(result, figure), result.y.shape[1]
    curves = table.to_numpy().reshape(-1, count, count).swapaxes(1, 2) * _usual_scales(result)
    most, places = np.nanmax(abs(curves)), np.linspace(_RIM, 1 - _RIM, len(curves))
    axes.set_facecolor("#F2F2F2")
    for to, source in np.ndindex(count, count):
        zero, x = to + 0.5, source + places
        y = zero - _CELL / 2 * curves[:, to, source] / most
        axes.fill_between(x, zero, y, color=GREY if to == source else BLUE, linewidth=0.5)
    steps = len(curves) - 1
    return f"Responses to a shock, over {steps} steps. A cell spans ±{most:.2g} noise scales"


_KINDS = {
    "series": _series,
    "scale": _scale,
    "coefficients": _coefficients,
    "correlations": _correlations,
    "impulse_response": _impulse_response,
    "partial_directed_coherence": _spectra("partial_directed_coherence"),
    "coherence": _spectra("coherence"),
    "forecast": _forecast,
    "fill": _fill,
}
