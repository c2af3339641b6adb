"""What all figures share: the style, the time axis, and drawing long or spiky series."""

import os
import textwrap
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from stabletable._native.files import replacing
from tvar_filter._base.errors import SettingError
from tvar_filter._base.extras import require

Drawn = Any  # a `Result`, of which pictures use the public members alone
Target = str | os.PathLike[str] | BinaryIO | None

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, RED, GREEN, ORANGE, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#8C8C8C"
WIDTH = 9.0  # inches
_BUCKETS = 1500  # more than the pixels across a panel


def require_matplotlib() -> Any:
    return require("matplotlib.figure", "Plotting")


def require_one_series(result: Drawn) -> None:
    if result.y.ndim > 1:
        raise SettingError("this picture is of one series; for several, use result.plot(kind=...)")


def new_figure(path: Target, height: float) -> Any:
    """A figure for a file needs no window, so only one for the screen goes through pyplot."""
    module = require_matplotlib()
    make = module.Figure if path is not None else require("matplotlib.pyplot", "Plotting").figure
    return make(figsize=(WIDTH, height), layout="constrained")


def finish(figure: Any, title: str, path: Target) -> Any:
    figure.suptitle(title, x=0.01, ha="left", fontsize=11, parse_math=False, wrap=True)
    figure.align_ylabels()
    if isinstance(path, str | os.PathLike):
        with replacing(path) as temporary:
            figure.savefig(temporary, dpi=150, format=_format(path))
    elif path is not None:
        figure.savefig(path, dpi=150, format=_format(getattr(path, "name", "")))
    return figure


def _format(path: str | os.PathLike[str]) -> str:
    return os.path.splitext(path)[1][1:].lower() or "png"


def style(axes: Any, label: str) -> None:
    axes.set_ylabel(label, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.5)
    axes.tick_params(labelsize=9)


def legend(axes: Any, columns: int = 6) -> None:
    """Above the panel, where it hides no data."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=columns,
            frameon=False,
            fontsize=8.5,
            borderaxespad=0,
            borderpad=0.1,
            columnspacing=1.2,
        )


class TimeAxis:
    """The rows' places along x: the data's own times if they keep an order, else row numbers."""

    def __init__(self, y: pd.Series) -> None:
        index = y.index.to_timestamp() if isinstance(y.index, pd.PeriodIndex) else y.index
        self.dated = isinstance(index, pd.DatetimeIndex)
        self.label = "" if self.dated else str(index.name or "value number")
        if self.dated:
            self.label = f"time ({index.tz})" if index.tz else ""
            x = require("matplotlib.dates", "Plotting").date2num(index.tz_localize(None).to_numpy())
        elif isinstance(index, pd.TimedeltaIndex):
            x, self.label = index.total_seconds().to_numpy(), "time (s)"
        else:
            x = index.to_numpy(dtype=float) if index.dtype.kind in "iuf" else np.zeros(len(index))
            self.label = "time (s)" if index.name == "seconds" else self.label
        # A clock change steps back a little; such rows wait at the latest time so far.
        self.x = np.fmax.accumulate(x)
        behind = np.mean(~(self.x == x))
        if behind > 0.2 or np.isnan(self.x[0]) or self.x[0] == self.x[-1]:
            self.x, self.dated, self.label = np.arange(len(x), dtype=float), False, "value number"

    def apply(self, axes: Any, limits: tuple[float, float] | None = None) -> None:
        axes.set_xlim(limits or (self.x[0], self.x[-1]))
        axes.set_xlabel(self.label, parse_math=False)
        if self.dated:
            dates = require("matplotlib.dates", "Plotting")
            locator = dates.AutoDateLocator(minticks=4, maxticks=10)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def _buckets(x: np.ndarray) -> np.ndarray:
    return np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], _BUCKETS, endpoint=False)))


def line(axes: Any, x: np.ndarray, y: Any, **options: Any) -> None:
    """A line that keeps every peak, however many points share a pixel."""
    y = np.asarray(y, dtype=float)
    if len(x) > 4 * _BUCKETS:
        starts = _buckets(x)
        extremes = np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)
        x, y = np.repeat(x[starts], 2), np.column_stack(extremes).ravel()
    # A weekend does not break the line; a gap wide enough to see does.
    present = np.flatnonzero(~np.isnan(y))
    drawn = ~np.isnan(y)
    wide = (np.diff(present) > 1) & (np.diff(x[present]) > 0.005 * (x[-1] - x[0]))
    drawn[present[:-1][wide] + 1] = True
    axes.plot(x[drawn], y[drawn], **options)


def band(axes: Any, x: np.ndarray, lower: Any, upper: Any, **options: Any) -> None:
    lower, upper = np.asarray(lower), np.asarray(upper)
    if len(x) > 4 * _BUCKETS:
        starts = _buckets(x)
        x = np.r_[x[starts], x[-1]]
        lower = np.r_[np.fmin.reduceat(lower, starts), lower[-1]]
        upper = np.r_[np.fmax.reduceat(upper, starts), upper[-1]]
    axes.fill_between(x, lower, upper, linewidth=0, **options)


def limits(values: Any, reach: float = 2.0, share: float = 0.005) -> tuple[float, float]:
    """Limits that hold every value, but for those more than `reach` spans beyond the bulk."""
    values = np.asarray(values, dtype=float).ravel()
    values = values[np.isfinite(values)]
    if not len(values):
        return -1.0, 1.0
    outside = min(max(2, int(share * len(values))), (len(values) - 1) // 2)
    low, high = np.partition(values, [outside, -1 - outside])[[outside, -1 - outside]]
    if high > low:
        beyond = reach * (high - low)
        values = values[(values >= low - beyond) & (values <= high + beyond)]
    low, high = np.clip([values.min(), values.max()], -1e300, 1e300)
    margin = 0.07 * (high - low) or 0.1 * abs(high) or 1.0
    return float(low - margin), float(high + margin)


def series(
    axes: Any,
    x: np.ndarray,
    y: np.ndarray,
    span: tuple[float, float],
    label: str | None = "observed",
) -> None:
    """The series within `span`. What lies beyond gets an arrow, and the farthest its value."""
    low, high = span
    line(axes, x, np.clip(y, low, high), color=GREY, linewidth=0.7, label=label)
    axes.set_ylim(span)
    for beyond, edge, marker in ((y > high, high, "^"), (y < low, low, "v")):
        rows = np.flatnonzero(beyond)
        if not len(rows):
            continue
        marks(axes, x[rows], np.full(len(rows), edge), span, marker=marker, color="black", ms=4)
        peak = rows[np.argmax(np.abs(y[rows] - edge))]
        side = -1 if x[peak] - x[0] > 0.85 * (x[-1] - x[0]) else 1
        axes.annotate(
            f"{y[peak]:,.0f}" if 1e3 <= abs(y[peak]) < 1e9 else f"{y[peak]:.4g}",
            (x[peak], edge),
            xytext=(6 * side, -2 if marker == "^" else 2),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="top" if marker == "^" else "bottom",
            fontsize=8,
            bbox={"facecolor": "white", "linewidth": 0, "alpha": 0.8, "pad": 1},
            zorder=2.5,
        )


def marks(axes: Any, x: np.ndarray, y: np.ndarray, span: tuple[float, float], **more: Any) -> None:
    axes.plot(
        x,
        np.clip(y, *span),
        linestyle="none",
        zorder=3,
        clip_on=False,
        rasterized=len(x) > 2000,
        **more,
    )


def edges(centres: np.ndarray) -> np.ndarray:
    """Of the cells around these places, for a heat map."""
    return np.r_[centres[0], (centres[1:] + centres[:-1]) / 2, centres[-1]]


def colour_bar(axes: Any, picture: Any, label: str) -> None:
    """Beside the panel and outside it, so that the panels keep one width."""
    bar = axes.figure.colorbar(picture, cax=axes.inset_axes((1.012, 0, 0.016, 1)), label=label)
    bar.ax.tick_params(labelsize=9)


def series_label(y: pd.Series) -> str:
    return textwrap.fill(str(y.name), 24, max_lines=3, placeholder="…")
