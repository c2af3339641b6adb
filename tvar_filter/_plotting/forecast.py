"""A forecast's fan, and a backtest's scores."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tvar_filter._base.checks import whole

from . import canvas

_BANDS = {"90%": (0.05, 0.95), "75%": (0.125, 0.875), "50%": (0.25, 0.75)}
LEVELS = sorted({0.5}.union(*_BANDS.values()))


def plot_forecast(
    result: canvas.Drawn,
    path: canvas.Target = None,
    *,
    steps: int = 20,
    history: int | None = None,
    exog: ArrayLike | None = None,
    title: str | None = None,
) -> Any:
    """Draw the last values, then the forecast's median with its 50, 75 and 90% bands.

    Args:
        result: From `filter` or `smooth`.
        path: Where to save the figure.
        steps: How many values to forecast. They are drawn at the recent rows' usual spacing.
        history: How many past values to show. By default five times as many, and at least 100.
        exog: As for `Result.forecast`.
        title: In place of the model's name.

    Returns:
        The matplotlib figure.
    """
    canvas.require_one_series(result)
    fan = result.forecast(steps, LEVELS, exog=exog)
    return draw_fan(result.y, fan, path, title or f"{result.model!r}, forecast", history)


def draw_fan(
    series: pd.Series,
    fan: pd.DataFrame,
    path: canvas.Target,
    title: str,
    history: int | None = None,
) -> Any:
    """`fan` has a column for each of `LEVELS`."""
    steps = len(fan)
    shown = max(100, 5 * steps) if history is None else whole(history, "history", 2)
    past = series.iloc[-shown:]
    figure = canvas.new_figure(path, 3.6)
    axes, time, y = figure.subplots(), canvas.TimeAxis(past), past.to_numpy()
    # The mean step, so that weekends and uneven events take their share of the time.
    spacing = (time.x[-1] - time.x[0]) / (len(y) - 1)
    ahead = time.x[-1] + spacing * np.arange(1, steps + 1)
    if steps == 1:
        ahead, fan = ahead + np.array([-0.4, 0.4]) * spacing, fan.iloc[[0, 0]]

    bounds = np.r_[canvas.limits(y, share=0.02), canvas.limits(fan, reach=1, share=0.05)]
    canvas.series(axes, time.x, y, (bounds.min(), bounds.max()))
    axes.plot(ahead, fan[0.5], color=canvas.BLUE, linewidth=1.3, label="median")
    for k, (label, (low, high)) in enumerate(_BANDS.items()):
        shade = ("#D3E6F2", "#A8CFE5", "#73B1D5")[k]
        axes.fill_between(ahead, fan[low], fan[high], color=shade, linewidth=0, label=label)
    canvas.style(axes, canvas.series_label(past))
    canvas.legend(axes)
    time.apply(axes, (time.x[0], ahead[-1] + spacing))
    return canvas.finish(figure, title, path)


def plot_backtest(scores: pd.DataFrame, naive_season: int, path: canvas.Target, title: str) -> Any:
    figure = canvas.new_figure(path, 5.2)
    above, below = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    naive = "naive" if naive_season == 1 else f"seasonal naive ({naive_season:,} rows)"
    marker = "o" if len(scores) <= 30 else None
    for prefix, label, colour in (("naive_", naive, canvas.GREY), ("", "model", canvas.BLUE)):
        look = {"color": colour, "linewidth": 1.3, "marker": marker, "markersize": 3}
        above.plot(scores[prefix + "crps"], label=label, **look)
        below.plot(100 * scores[prefix + "coverage"], **look)
    below.axhline(90, color="black", linewidth=0.8, linestyle="dashed")
    above.set_ylim(0, 1.08 * scores[["crps", "naive_crps"]].max(axis=None) or 1)
    below.set_ylim(min(below.get_ylim()[0], 70), 101)
    canvas.style(above, "CRPS (lower is better)")
    canvas.style(below, "% within the 90% band")
    canvas.legend(above)
    below.set_xlabel("steps ahead")
    below.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return canvas.finish(figure, title, path)
