"""Differences, logarithms and log returns."""

from collections.abc import Callable

import numpy as np

from .options import ReadError

TRANSFORMED = {"diff": "change of", "log": "log of", "log-return": "log return of"}


def transform(values: np.ndarray, name: str, place: Callable[[int], str]) -> np.ndarray:
    """Each change is from the previous value that is present, so a gap costs only its own rows."""
    if name != "diff":
        failing = np.flatnonzero(values <= 0)
        if len(failing):
            more = f" (nor have {len(failing) - 1:,} more)" if len(failing) > 1 else ""
            raise ReadError(
                f"{place(int(failing[0]))}: {values[failing[0]]:.15g} has no logarithm{more}; "
                "use --transform diff, or leave it out with --missing, --start or --end"
            )
        values = np.log(values)
    if name == "log":
        return values
    present = np.flatnonzero(~np.isnan(values))
    changes = np.full(len(values), np.nan)
    changes[present[1:]] = np.diff(values[present])
    return changes
