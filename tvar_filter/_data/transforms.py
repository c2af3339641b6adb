"""Differences, logarithms and log returns."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from tvar_filter._base.errors import ReadError

TRANSFORMED = {"diff": "change of", "log": "log of", "log-return": "log return of"}


def transform(values: np.ndarray, name: str, place: Callable[[int], str]) -> np.ndarray:
    """Each change is from the previous value that is present, so a gap costs only its own rows."""
    if name != "diff" and len(failing := np.flatnonzero(values <= 0)):
        more = f" (nor have {len(failing) - 1:,} more)" if len(failing) > 1 else ""
        what = f"{place(int(failing[0]))}: {values[failing[0]]:.15g} has no logarithm{more}"
        raise ReadError(f"{what}; use --transform diff, or --missing, --start or --end")
    levels = pd.Series(values if name == "diff" else np.log(values))
    return (levels if name == "log" else levels - levels.ffill().shift()).to_numpy(copy=True)


def note(name: str, series: pd.Series, original: pd.Series) -> dict[str, object]:
    """What a forecast needs to undo the transform. It travels in the series' `attrs`."""
    return {"name": name, "last": float(original.dropna().iloc[-1]), "end": end_of(series)}


def end_of(series: pd.Series) -> str:
    """The last present value and its label, by which a slice or a multiple is told apart."""
    present = np.flatnonzero(series.notna())
    return f"{series.index[present[-1]]} {series.iloc[present[-1]]:.17g}" if len(present) else ""
