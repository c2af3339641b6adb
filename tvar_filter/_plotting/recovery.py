"""A series before and after it was filled or cleaned."""

from typing import Any

import numpy as np
import pandas as pd

from . import canvas

_STRETCHES = 4000  # a longer series is drawn through the extremes of so many
_DETAIL = 60  # rows to either side of the largest change


def plot_recovery(
    before: pd.Series, after: pd.Series, path: canvas.Target = None, *, title: str
) -> Any:
    """Draw the whole series before and after, what was taken out, and the largest change."""
    y, signal = before.to_numpy(), after.to_numpy()
    rows, largest = _telling_rows(y, signal)
    time = canvas.TimeAxis(_at(before, rows))
    old, new = y[rows].astype(float), signal[rows].astype(float)
    filled, changed = np.isnan(old), bool(np.nanmax(np.abs(old - new)) > 0)

    figure = canvas.new_figure(path, 5.6 + 1.4 * changed)
    *whole, detail = figure.subplots(3 + changed)
    span = canvas.limits(np.r_[old[~filled], new], reach=20)
    canvas.series(whole[0], time.x, old, span, label=None)
    canvas.line(whole[1], time.x, new, color=canvas.BLUE, linewidth=0.7)
    whole[1].set_ylim(span)
    _mark_filled(whole[1], time.x, old, new)
    if changed:
        canvas.line(whole[2], time.x, old - new, color=canvas.RED, linewidth=0.7)
    for axes, label in zip(whole, ("before", "after", "taken out"), strict=False):
        canvas.style(axes, label)
        time.apply(axes)
        if axes is not whole[-1]:
            axes.set_xlabel("")
            axes.xaxis.set_major_formatter("")

    near = np.arange(max(largest.start - _DETAIL, 0), min(largest.stop + _DETAIL, len(y)))
    time = canvas.TimeAxis(_at(before, near))
    detail.plot(time.x, y[near], ".-", color=canvas.GREY, linewidth=0.7, ms=4, label="before")
    detail.plot(time.x, signal[near], color=canvas.BLUE, linewidth=1, label="after")
    shown = "largest change" if changed else "longest gap" if filled.any() else "start"
    canvas.style(detail, shown)
    _mark_filled(detail, time.x, y[near], signal[near])
    time.apply(detail)
    return canvas.finish(figure, title, path)


def _mark_filled(axes: Any, x: np.ndarray, y: np.ndarray, signal: np.ndarray) -> None:
    if (gaps := np.isnan(y)).any():
        look = {"marker": ".", "ms": 3.5, "color": canvas.RED, "label": "filled"}
        canvas.marks(axes, x[gaps], signal[gaps], axes.get_ylim(), **look)
    canvas.legend(axes)


def _at(series: pd.Series, rows: np.ndarray) -> pd.Series:
    """These rows, by their times in seconds if the series has only a rate."""
    part = series.iloc[rows]
    if isinstance(series.index, pd.RangeIndex) and series.attrs.get("rate"):
        part.index = pd.Index(rows / series.attrs["rate"], name="seconds")
    return part


def _telling_rows(y: np.ndarray, signal: np.ndarray) -> tuple[np.ndarray, slice]:
    """The rows that show every peak and gap, and the largest change or else the longest gap.

    No copy of the whole series is made, for it may be hours of sound.
    """
    step = len(y) // _STRETCHES + 1
    rows, size, place = {0, len(y) - 1}, 0.0, 0
    for start in range(0, len(y), step):
        old, new = (a[start : start + step].astype(float) for a in (y, signal))
        gaps, change = np.isnan(old), np.nan_to_num(old - new)
        peaks = [pick(a) for a in (new + change, new, change) for pick in (np.argmin, np.argmax)]
        rows.update(start + int(k) for k in (*peaks, gaps.argmax()))
        if np.abs(change).max() > size:
            size, place = np.abs(change).max(), start + int(np.abs(change).argmax())
    edges = np.flatnonzero(np.diff(np.isnan(y), prepend=False, append=False)).reshape(-1, 2)
    if size or not len(edges):
        return np.array(sorted(rows)), slice(place, place + 1)
    return np.array(sorted(rows)), slice(*edges[np.diff(edges).argmax()])
