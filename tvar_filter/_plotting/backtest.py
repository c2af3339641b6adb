"""A backtest's scores by step."""

from typing import Any

import pandas as pd

from . import canvas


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
