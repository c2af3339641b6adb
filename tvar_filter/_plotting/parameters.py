"""The series, and each parameter with its interval."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tvar_filter._base.errors import SettingError

from . import canvas

_SYMBOLS = {"alpha": "α", "beta": "β"}
_MEANINGS = {"alpha": "the noise's tail index: 2 is Gaussian", "beta": "the noise's skew"}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_OWN_PANELS = 4  # more coefficients than this share a heat map
_INCIDENT, _PREDICTED = "#fbd9a5", "#8CC8EE"
_MOST_LABELS = 16  # of a heat map's rows
_COLUMNS = 1500  # of a heat map
_MOST_JUMPS = 25  # more would hide the data, and become ticks below the series


class Events(NamedTuple):
    """What is marked, by its rows."""

    anomalies: np.ndarray
    incidents: np.ndarray  # the first and last of each
    changes: list[int]


def plot_result(
    result: canvas.Drawn,
    events: Events,
    path: canvas.Target,
    parameters: Sequence[str] | None,
    truth: pd.DataFrame | None,
    title: str | None,
) -> Any:
    """`Result.plot`."""
    panels = _panels(result, parameters)
    if truth is not None and len(truth) != len(result.y):
        raise SettingError(f"truth has {len(truth):,} rows, and the result {len(result.y):,}")
    series = [2.0, 1.2][: 1 + bool(result.model.season)]
    heights = series + [1.0 if len(names) == 1 else 2.2 for names in panels]
    figure = canvas.new_figure(path, 0.9 + 1.1 * sum(heights))
    column = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    time = canvas.TimeAxis(result.y)

    _draw_series(column[0], time.x, result, events.anomalies)
    _draw_incidents(column[0], time.x, events.incidents)
    if result.model.season:
        canvas.line(column[1], time.x, result.cycle, color=canvas.BLUE, linewidth=0.7)
        canvas.style(column[1], "cycle")
    explained = next((names for names in panels if len(names) == 1), None)
    for axes, names in zip(column[len(series) :], panels, strict=True):
        if len(names) > 1:
            _draw_heat_map(axes, time.x, result, names)
        else:
            _draw_parameter(axes, time.x, result, names[0], truth, names is explained)
    jumps = time.x[events.changes]
    few = len(jumps) <= _MOST_JUMPS
    for axes in column[: None if few else 1] if len(jumps) else ():
        axes.vlines(
            jumps,
            0,
            1 if few else 0.06,
            transform=axes.get_xaxis_transform(),
            colors=canvas.GREEN,
            linestyles="dashed" if few else "solid",
            linewidth=0.9,
            zorder=1,
            label="change point" if axes is column[0] else None,
        )
    for axes in column:
        canvas.legend(axes)
    time.apply(column[-1])
    kind = "smoothed" if result.smoothed else "filtered"
    return canvas.finish(figure, title or f"{result.model!r}, {kind}", path)


def _panels(result: canvas.Drawn, parameters: Sequence[str] | None) -> list[list[str]]:
    known = list(result.mean.columns)
    if isinstance(parameters, str):
        parameters = [parameters]
    names = known if parameters is None else list(parameters)
    for name in names:
        if name not in known:
            raise SettingError(f"the result has no parameter {name!r}, only {', '.join(known)}")
    panels = []
    for prefix in ("phi", "exog"):
        group = [name for name in names if name.startswith(prefix)]
        panels += [group] if len(group) > _OWN_PANELS else [[name] for name in group]
    return panels + [[name] for name in names if not name.startswith(("phi", "exog"))]


def _symbol(name: str) -> str:
    return "φ" + name[3:].translate(_SUBSCRIPTS) if name[:3] == "phi" else _SYMBOLS.get(name, name)


def _draw_series(axes: Any, x: np.ndarray, result: canvas.Drawn, rows: np.ndarray) -> None:
    y = result.y.to_numpy()
    span = canvas.limits(y)
    canvas.series(axes, x, y, span)
    predicted = np.clip(result.predicted.to_numpy(), *span)
    # Beneath the data, which it would otherwise hide where it is good.
    look = {"color": _PREDICTED, "linewidth": 1.6, "zorder": 1.5, "label": "predicted"}
    canvas.line(axes, x, predicted, **look)
    if len(rows):
        size = 4.5 if len(rows) < 200 else 2.5
        ring = {"marker": "o", "ms": size, "mfc": "none", "mec": canvas.RED, "mew": size / 5}
        canvas.marks(axes, x[rows], y[rows], span, label="anomaly", **ring)
    canvas.style(axes, canvas.series_label(result.y))


def _draw_incidents(axes: Any, x: np.ndarray, spans: np.ndarray) -> None:
    found = [(x[start], x[end] - x[start]) for start, end in spans]
    if found:  # the edge keeps an incident of one row visible
        look = {"color": _INCIDENT, "linewidth": 2, "zorder": 0, "label": "incident"}
        # Many would hide the series, so they keep to a strip above it.
        heights = (0, 1) if len(found) <= _MOST_JUMPS else (0.96, 0.04)
        axes.broken_barh(found, heights, transform=axes.get_xaxis_transform(), **look)


def _draw_parameter(
    axes: Any,
    x: np.ndarray,
    result: canvas.Drawn,
    name: str,
    truth: pd.DataFrame | None,
    explain: bool,
) -> None:
    labels = ["mean", f"{100 * result.coverage:g}% interval", "truth"] if explain else [None] * 3
    mean, lower, upper = (f[name].to_numpy() for f in (result.mean, result.lower, result.upper))
    canvas.line(axes, x, mean, color=canvas.BLUE, linewidth=0.9, label=labels[0], zorder=3)
    canvas.band(axes, x, lower, upper, color=canvas.BLUE, alpha=0.22, label=labels[1])
    if truth is not None and name in truth:
        dashed = {"color": "black", "lw": 1, "ls": (0, (4, 2)), "zorder": 4}
        canvas.line(axes, x, truth[name], label=labels[2], **dashed)
    values = np.concatenate([part[_settled(result) :] for part in (mean, lower, upper)])
    if name == "scale" and np.quantile(values, 0.99) > 12 * np.quantile(values, 0.01) > 0:
        axes.set_yscale("log")
        axes.set_ylim(10 ** np.array(canvas.limits(np.log10(values), reach=1)))
    else:
        axes.set_ylim(canvas.limits(values, reach=0.5, share=0.01))
    canvas.style(axes, _symbol(name))
    if name in _MEANINGS:
        axes.set_title(_MEANINGS[name], loc="left", fontsize=8.5, pad=2)


def _draw_heat_map(axes: Any, x: np.ndarray, result: canvas.Drawn, names: list[str]) -> None:
    """A row for each coefficient's mean, the first on top."""
    rows = np.unique(np.linspace(0, len(x) - 1, _COLUMNS).round().astype(int))
    means = result.mean.iloc[rows][names].to_numpy()
    top = float(np.quantile(np.abs(means[rows >= _settled(result)]), 0.995)) or 1.0
    cells = canvas.edges(x[rows]), np.arange(len(names) + 1) - 0.5
    look = {"vmin": -top, "vmax": top, "cmap": "RdBu_r", "rasterized": True, "zorder": 0}
    canvas.colour_bar(axes, axes.pcolormesh(*cells, means.T, **look), "mean")
    of_lags = names[0].startswith("phi")
    canvas.style(axes, "φ, by lag" if of_lags else "exog")
    ticks = range(0, len(names), -(-len(names) // _MOST_LABELS))
    labels = (names[k].removeprefix("phi" if of_lags else "exog").lstrip("_") for k in ticks)
    shortened = [text if len(text) <= 16 else text[:15] + "…" for text in labels]
    axes.set_yticks(ticks, shortened, fontsize=8, parse_math=False)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(visible=False)


def _settled(result: canvas.Drawn) -> int:
    """The first row that may set a panel's limits. Before it the estimates are the prior's."""
    return min(result.startup, len(result.y) // 2)
