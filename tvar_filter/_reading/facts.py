"""What was understood of a series, in words, with hints where it looks suspect."""

import re
from collections.abc import Iterator
from numbers import Real

import numpy as np
import pandas as pd

from tvar_filter._data.clock import is_even
from tvar_filter._data.timeline import Timeline
from tvar_filter._data.times import times_of

from .cells import NUMERIC, Kind, kind_of
from .marks import suspects
from .options import Options, counted, quoted
from .table import Table

_PHYSICAL = r"(?i)wind|spd|speed|\bws|gu?st|temp|pres|humid|flow|discharge|height|wvht|depth|m/s"
_ENOUGH = 50_000  # uneven times, to tell their rhythm by
_DURATIONS = (("d", 86_400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3), ("µs", 1e-6))


def show_time(value: pd.Timestamp | float) -> str:
    return f"{value:.10g}" if isinstance(value, Real) else str(value).removesuffix(" 00:00:00")


def span(index: pd.Index) -> tuple[str | None, str | None]:
    return (None, None) if index.name == "row" else (show_time(index.min()), show_time(index.max()))


def describe_steps(index: pd.Index, unit: float | None) -> tuple[float | None, str]:
    """The rate in hertz, if the times have one, and their clock in words. `unit` is in seconds."""
    unit = 1.0 if index.dtype.kind == "M" else unit
    judged = index if is_even(index) else index[:_ENOUGH]
    line, more = Timeline.of(judged, times_of(judged)), "at least " * (len(judged) < len(index))
    absent = f"; {more}{counted(len(line) - len(judged), 'absent row')} taken as missing"
    absent *= len(line) > len(judged)
    if not (step := line.fixed_step()):
        calendar = is_even(index) or line.clock.rhythm.regular
        return None, f"steps follow the calendar{absent}" if calendar else "each row is a step"
    if not unit:
        return None, f"steps of {step:.6g}{absent}"
    seconds = step * unit
    name, size = next((pair for pair in _DURATIONS if seconds >= 0.9999 * pair[1]), _DURATIONS[-1])
    return float(f"{1 / seconds:.10g}"), f"steps of {seconds / size:.4g} {name}{absent}"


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


def one_series(table: Table) -> str:
    """The way on where series are stacked: a column of a few labels may tell them apart."""
    for j in table.of_kind(Kind.WORD):
        if 1 < len(set(cells := table.sample[j])) <= len(cells) / 4:
            name = table.names[j] or j + 1
            return f"choose one, as in --where {quoted(f'{name}={cells[0].strip()}')}"
    return "choose one with --where"


def _is_price(present: np.ndarray) -> bool:
    """Prices are positive, move by a few per cent, and return to no usual level."""
    if len(levels := present[:20_000]) < 30 or np.mean(levels > 0) < 0.99:
        return False
    steps = np.diff(levels := np.log(levels[levels > 0]))
    wanders = np.sum(steps**2) < 60 * np.var(levels)  # Dickey and Fuller's statistic, above -30
    small = 0 < np.mean(np.abs(steps)) < min(0.4 * np.std(levels), 0.06)
    fresh = abs(np.mean(np.sign(steps[1:] * steps[:-1]))) <= 0.1 + 2 / np.sqrt(len(steps))
    return bool(wanders and small and fresh)
