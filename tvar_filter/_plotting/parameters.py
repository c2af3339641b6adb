"""The series, and each parameter with its interval."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tvar_filter._alarms.rate import HIGHEST_RATE
from tvar_filter._errors import SettingError
from tvar_filter._results import changes, events
from tvar_filter._results.estimates import Estimates

from . import canvas

_SYMBOLS = {"alpha": "α", "beta": "β"}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_OWN_PANELS = 3  # more coefficients than this share a panel
_INCIDENT = "#fbd9a5"
_MOST_LABELS = 10
_MOST_JUMPS = 25  # more would hide the data, and become ticks below the series


def plot_result(
    result: Estimates,
    path: canvas.Target = None,
    *,
    parameters: Sequence[str] | None = None,
    truth: pd.DataFrame | None = None,
    false_alarm_rate: float | None = 0.001,
    title: str | None = None,
) -> Any:
    """Draw the series with its events, and each parameter with its interval.

    A model with seasons gets a panel for the cycle too.

    Args:
        result: From `filter` or `smooth`.
        path: Where to save the figure: PNG, PDF or SVG, by its suffix.
        parameters: Which columns of `result.mean` to show. By default all.
        truth: The true parameters, as `simulate` returns them.
        false_alarm_rate: For the anomalies and incidents that are marked. None marks none.
        title: In place of the model's name.

    Returns:
        The matplotlib figure.
    """
    panels = _panels(result, parameters)
    if truth is not None and len(truth) != len(result.y):
        raise SettingError(f"truth has {len(truth):,} rows, and the result {len(result.y):,}")
    anomalies = None if false_alarm_rate is None else events.anomalies(result, false_alarm_rate)
    series = [2.0, 1.2][: 1 + bool(result._spec.season)]
    heights = series + [1.0 if len(names) == 1 else 1.8 for names in panels]
    figure = canvas.new_figure(path, 0.9 + 1.1 * sum(heights))
    column = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    time = canvas.TimeAxis(result.y)

    _draw_series(column[0], time.x, result, anomalies)
    if false_alarm_rate is not None:
        _draw_incidents(column[0], time.x, result, min(false_alarm_rate, HIGHEST_RATE))
    if result._spec.season:
        canvas.line(column[1], time.x, result.cycle, color=canvas.BLUE, linewidth=0.7)
        canvas.style(column[1], "cycle")
    for axes, names in zip(column[len(series) :], panels, strict=True):
        _draw_parameters(axes, time.x, result, names, truth, axes is column[len(series)])
    jumps = time.x[[] if result._spec.paper else [p.position for p in changes.listed(result)]]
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
        canvas.legend(axes, _MOST_LABELS + 2)
    time.apply(column[-1])
    kind = "smoothed" if result.smoothed else "filtered"
    return canvas.finish(figure, title or f"{result.model!r}, {kind}", path)


def _panels(result: Estimates, parameters: Sequence[str] | None) -> list[list[str]]:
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


def _draw_series(
    axes: Any, x: np.ndarray, result: Estimates, anomalies: pd.DataFrame | None
) -> None:
    y = result.y.to_numpy()
    span = canvas.limits(y)
    canvas.series(axes, x, y, span)
    predicted = np.clip(result.predicted.to_numpy(), *span)
    canvas.line(axes, x, predicted, color=canvas.BLUE, linewidth=0.6, alpha=0.8, label="predicted")
    if anomalies is not None and len(anomalies):
        rows = anomalies["position"].to_numpy()
        size = 4.5 if len(rows) < 200 else 2.5
        look = {"marker": "o", "ms": size, "mfc": "none", "mec": canvas.RED, "mew": size / 5}
        canvas.marks(axes, x[rows], y[rows], span, label="anomaly", **look)
    canvas.style(axes, canvas.series_label(result.y))


def _draw_incidents(axes: Any, x: np.ndarray, result: Estimates, rate: float) -> None:
    from tvar_filter._results.incidents import spans

    found = [(x[start], x[end] - x[start]) for start, end in spans(result, rate)]
    if found:  # the edge keeps an incident of one row visible
        look = {"color": _INCIDENT, "linewidth": 2, "zorder": 0, "label": "incident"}
        axes.broken_barh(found, (0, 1), transform=axes.get_xaxis_transform(), **look)


def _draw_parameters(
    axes: Any,
    x: np.ndarray,
    result: Estimates,
    names: list[str],
    truth: pd.DataFrame | None,
    explain: bool,
) -> None:
    alone = len(names) == 1
    shown = []
    for k, name in enumerate(names):
        colour = canvas.BLUE if alone else f"C{k % 10}"
        mean, lower, upper = (f[name].to_numpy() for f in (result.mean, result.lower, result.upper))
        label = "mean" if alone and explain else None
        if not alone and k < _MOST_LABELS:
            label = _symbol(name)
        canvas.line(axes, x, mean, color=colour, linewidth=0.9, label=label, zorder=3 - k / 1000)
        label = f"{100 * result.coverage:g}% interval" if explain and k == len(names) - 1 else None
        canvas.band(axes, x, lower, upper, color=colour, alpha=0.22 if alone else 0.15, label=label)
        if truth is not None and name in truth:
            label = "truth" if explain and k == 0 else None
            canvas.line(
                axes, x, truth[name], color="black", lw=1, ls=(0, (4, 2)), label=label, zorder=4
            )
        # The start-up's intervals are the prior's, and would set the limits.
        first = min(result.startup, len(x) // 2)
        shown += [part[first:] for part in (mean, lower, upper)]
    values = np.concatenate(shown)
    if names == ["scale"] and np.quantile(values, 0.99) > 12 * np.quantile(values, 0.01) > 0:
        axes.set_yscale("log")
        axes.set_ylim(10 ** np.array(canvas.limits(np.log10(values), reach=1)))
    else:
        axes.set_ylim(canvas.limits(values, reach=0.5, share=0.01))
    canvas.style(axes, _symbol(names[0]) if alone else "φ" if names[0][:3] == "phi" else "exog")
