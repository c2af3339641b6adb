"""What was understood of a series, in words, with hints where it looks suspect."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from .options import counted
from .time_columns import direction

_SENTINELS = {-99, -99.9, -99.99, -999, -999.9, -999.25, -999.99, -9999, -99999, -32768}
_SENTINELS |= {999, 999.9, 9999, 9999.9, 99999, 9.9e37, 9.91e37}
_DURATIONS = (("days", 86_400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3), ("µs", 1e-6))


def ticks(index: pd.Index) -> np.ndarray:
    """Times as numbers: seconds from the earliest for dates, NaN where there is none."""
    if isinstance(index, pd.DatetimeIndex):
        return np.asarray((index - index.min()) / pd.Timedelta(seconds=1), dtype=float)
    return np.asarray(index, dtype=float)


def show_time(value: object) -> str:
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    return f"{value:.10g}"


def describe_steps(
    index: pd.Index, seconds_per_unit: float | None, place: Callable[[int], str]
) -> tuple[float | None, list[str]]:
    """The rate in hertz, if the times are regular enough to have one, and notes on their steps."""
    dated = isinstance(index, pd.DatetimeIndex)
    unit = 1.0 if dated else seconds_per_unit
    steps = np.diff(ticks(index))
    forward = steps[steps > 0]
    notes = []
    for found, what in ((steps == 0, "repeats the time before"), (steps < 0, "goes back in time")):
        if found.any():
            notes.append(
                f"{place(int(np.argmax(found)) + 1)} {what}"
                + (f", as do {found.sum() - 1:,} more" if found.sum() > 1 else "")
            )
    if not len(forward):
        return None, notes
    if (steps < 0).any() and not direction(steps):
        return None, [*notes, "the rows are not in time order, and are never sorted"]
    usual = float(np.median(forward))
    if dated and usual >= 28 * 86_400 and np.ptp(forward) <= 3 * 86_400:
        return None, [f"steps of {counted(round(usual / 2_629_800), 'month')}", *notes]
    regular = np.abs(forward - usual) <= 0.05 * usual
    size = _duration(usual, unit)
    if regular.all():
        notes.insert(0, f"{'' if notes else 'even '}steps of {size}")
    elif dated and usual == 86_400 and index.day_of_week.max() < 5 and forward.max() <= 5 * usual:
        notes.insert(0, "uneven times: business days, each taken as one step")
    else:
        notes.insert(
            0,
            f"uneven times: the median step is {size}, {counted(int((~regular).sum()), 'step')} "
            f"of {len(steps):,} differ, the longest is {_duration(forward.max(), unit)}; "
            "the filter takes each row as one step",
        )
    if unit is None or regular.sum() < 0.95 * len(steps):
        return None, notes
    return float(f"{1 / (forward[regular].mean() * unit):.10g}"), notes


def _duration(length: float, seconds_per_unit: float | None) -> str:
    if seconds_per_unit is None:
        return f"{length:.6g}"
    seconds = length * seconds_per_unit
    name, size = next((pair for pair in _DURATIONS if seconds >= 0.9999 * pair[1]), _DURATIONS[-1])
    return f"{seconds / size:.4g} {name}".replace("1 days", "1 day" if seconds < 9e4 else "1 days")


def ends_in_total(values: np.ndarray) -> bool:
    """Whether the last value is a total without a label."""
    rest = values[:-1][~np.isnan(values[:-1])]
    if len(rest) < 20 or len(np.unique(rest)) < 10 or np.abs(rest).max() > 1e290:
        return False
    # Among small whole numbers, an ordinary value could equal the sum by chance.
    unmistakable = abs(values[-1]) > 2 * np.abs(rest).max() or len(f"{values[-1]:.12g}") > 6
    return bool(unmistakable and np.isclose(values[-1], rest.sum(), rtol=1e-9, atol=0))


def sentinel_hint(present: np.ndarray) -> list[str]:
    """Loggers write a number far from the data where they have no value."""
    for extreme in {present.min(), present.max()}.intersection(_SENTINELS):
        rest = present[present != extreme]
        if len(rest) and np.abs(rest - extreme).min() > np.ptp(rest):
            return [
                f"{extreme:g} stands far from all else, in "
                f"{counted(len(present) - len(rest), 'row')}; "
                f"if it marks a missing value, give --missing '{extreme:g}'"
            ]
    return []


def price_hint(present: np.ndarray) -> list[str]:
    """Prices are positive and wander: their steps are small, and do not undo each other."""
    if len(present) < 30 or np.mean(present > 0) < 0.99:
        return []
    present = present / np.abs(present).max()
    steps = np.diff(present)
    size = np.mean(np.abs(steps))
    if not 0 < size < min(0.4 * np.std(present), 0.1 * np.median(present)):
        return []
    if abs(np.mean(np.sign(steps[1:]) * np.sign(steps[:-1]))) > 0.1 + 2 / np.sqrt(len(steps)):
        return []
    remedy = "log-return" if present.min() > 0 else "diff"
    return [f"these look like prices; to filter their changes, give --transform {remedy}"]
