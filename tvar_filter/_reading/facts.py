"""What was understood of a series, in words, with hints where it looks suspect."""

import re
from collections.abc import Callable, Iterator
from numbers import Real

import numpy as np
import pandas as pd

from .cells import NUMERIC, Kind, kind_of
from .marks import suspects
from .options import Options, counted, quoted
from .table import Table
from .time_columns import direction

_PHYSICAL = r"(?i)wind|spd|speed|\bws|gu?st|temp|pres|humid|flow|discharge|height|wvht|depth|m/s"
_DURATIONS = (("days", 86_400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3), ("µs", 1e-6))


def steps_of(index: pd.Index) -> np.ndarray:
    """The steps between times, in seconds for dates. Steps that are all equal are given once."""
    dated = isinstance(index, pd.DatetimeIndex)
    steps = np.diff(index.to_numpy(f"M8[{index.unit}]" if dated else float))
    steps = steps[:1] if (steps.view(np.int64) == steps[:1].view(np.int64)).all() else steps
    return steps / np.timedelta64(1, "s") if dated else steps


def show_time(value: pd.Timestamp | float) -> str:
    return f"{value:.10g}" if isinstance(value, Real) else str(value).removesuffix(" 00:00:00")


def span(index: pd.Index) -> tuple[str | None, str | None]:
    return (None, None) if index.name == "row" else (show_time(index.min()), show_time(index.max()))


def describe_steps(
    index: pd.Index, seconds_per_unit: float | None, place: Callable[[int], str]
) -> tuple[float | None, list[str]]:
    """The rate in hertz, if the times are regular enough to have one, and notes on their steps."""
    dated, steps, notes = isinstance(index, pd.DatetimeIndex), steps_of(index), []
    for found, what in ((steps == 0, "repeats the time before"), (steps < 0, "goes back in time")):
        if count := len(index) - 1 if len(found) and found.all() else found.sum():
            more = f", as do {count - 1:,} more" if count > 1 else ""
            notes.append(f"{place(int(np.argmax(found)) + 1)} {what}{more}")
    if not len(forward := steps[steps > 0]):
        return None, notes
    if (steps < 0).any() and not direction(steps):
        return None, [*notes, "the rows are not in time order, and are never sorted"]
    unit, usual = 1.0 if dated else seconds_per_unit, float(np.median(forward))
    if dated and usual >= 28 * 86_400 and np.ptp(forward) <= 3 * 86_400:
        return None, [f"steps of {counted(round(usual / 2_629_800), 'month')}", *notes]
    if (regular := np.abs(forward - usual) <= 0.05 * usual).all():
        note = f"{'' if notes else 'even '}steps of {_duration(usual, unit)}"
    elif dated and usual == 86_400 and index.day_of_week.max() < 5 and forward.max() <= 5 * usual:
        note = "uneven times: business days, each taken as one step"
    else:
        note = f"uneven times: the median step is {_duration(usual, unit)}, "
        note += f"{counted((~regular).sum(), 'step')} of {len(steps):,} differ, the longest is "
        note += f"{_duration(forward.max(), unit)}; the filter takes each row as one step"
    if unit is None or regular.sum() < 0.95 * len(steps):
        return None, [note, *notes]
    return float(f"{1 / (forward[regular].mean() * unit):.10g}"), [note, *notes]


def _duration(length: float, seconds_per_unit: float | None) -> str:
    seconds = length * (seconds_per_unit or 1)
    name, size = next((pair for pair in _DURATIONS if seconds >= 0.9999 * pair[1]), _DURATIONS[-1])
    text = f"{seconds / size:.4g} {name}" if seconds_per_unit else f"{length:.6g}"
    return "1 day" if text == "1 days" else text


def is_total(values: np.ndarray) -> bool:
    """Whether the last value is a total without a label."""
    rest = values[:-1][~np.isnan(values[:-1])]
    if len(rest) < 20 or len(np.unique(rest)) < 10 or np.abs(rest).max() > 1e290:
        return False
    # Among small whole numbers, an ordinary value could equal the sum by chance.
    unmistakable = abs(values[-1]) > 2 * np.abs(rest).max() or len(f"{values[-1]:.12g}") > 6
    return bool(unmistakable and np.isclose(values[-1], rest.sum(), rtol=1e-9, atol=0))


def hints(table: Table, column: int, present: np.ndarray, options: Options) -> Iterator[str]:
    near = [(at, row) for at, row in table.left_out if row[column:]]
    for at, row in [(at, row) for at, row in near if kind_of(row[column]) in NUMERIC][:3]:
        yield f"{table.place_noun} {at} is not taken as data: {quoted(' '.join(row))}"
    yield from [] if options.keeps_marks else suspects(present)
    if not (options.transform or re.search(_PHYSICAL, table.names[column])) and _is_price(present):
        remedy = "log-return" if present.min() > 0 else "diff"
        yield f"these look like prices; to filter their changes, give --transform {remedy}"


def several_series(table: Table, index: pd.Index) -> Iterator[str]:
    """Where times repeat, a column of a few labels may tell several series apart."""
    for j in table.of_kind(Kind.WORD) if index[:50_000].duplicated().mean() > 0.4 else ():
        if 1 < len(set(cells := table.sample[j])) <= len(cells) / 4:
            example = quoted(f"{table.names[j] or j + 1}={cells[0].strip()}")
            yield f"if these are several series, choose one, as in --where {example}"


def _is_price(present: np.ndarray) -> bool:
    """Prices are positive, move by a few per cent, and return to no usual level."""
    if len(levels := present[:20_000]) < 30 or np.mean(levels > 0) < 0.99:
        return False
    steps = np.diff(levels := np.log(levels[levels > 0]))
    wanders = np.sum(steps**2) < 60 * np.var(levels)  # Dickey and Fuller's statistic, above -30
    small = 0 < np.mean(np.abs(steps)) < min(0.4 * np.std(levels), 0.06)
    fresh = abs(np.mean(np.sign(steps[1:] * steps[:-1]))) <= 0.1 + 2 / np.sqrt(len(steps))
    return bool(wanders and small and fresh)
