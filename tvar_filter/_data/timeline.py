"""The caller's labels, and the step of the series at which each stands."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tvar_filter._base.errors import DataError
from tvar_filter._data.clock import Clock, Places, is_even
from tvar_filter._data.rhythms import Rhythm
from tvar_filter._data.times import is_text, times_of

Whole = NDArray[np.int64]

SPELT_BY = 400  # rows, of which some tell whether a date's day or its month comes first


class Timeline:
    """Methods work on steps, and results have rows. They differ by the slots that lack a row.

    Attributes:
        index: The rows' labels, oldest first.
        times: The same as dates, periods, durations or numbers; None if they tell no time.
        steps: The step of each row; None if every step has its row.
    """

    def __init__(
        self,
        index: pd.Index,
        times: Any = None,
        places: Places | None = None,
        clock: Clock | None = None,
    ) -> None:
        self.index, self.times, self._places, self._clock = index, times, places, clock
        gaps = places is not None and len(index) and places.steps[-1] >= len(index)
        self.steps = places.steps if places and gaps else None

    @staticmethod
    def of(index: pd.Index, times: pd.Index | None) -> "Timeline":
        """For labels that are in order."""
        if times is None or is_even(times):
            return Timeline(index, times)
        clock = Clock.of(times)
        clock.refuse_strays(times)
        return Timeline(index, times, clock.places(times), clock)

    def __len__(self) -> int:
        """The number of steps."""
        return len(self.index) if self.steps is None else int(self.steps[-1]) + 1

    @functools.cached_property
    def clock(self) -> Clock:
        if self.times is None or not len(self.times):
            raise DataError(
                "the series has no times to go on from; give dates= the dates themselves"
            )
        return self._clock or Clock.of(self.times)

    @functools.cached_property
    def places(self) -> Places:
        if self._places is None and getattr(self.times, "tz", None) and len(self.index):
            return self.clock.places(self.times)
        return self._places or Places(np.arange(len(self.index)), {})

    @property
    def shifts(self) -> dict[int, int]:
        """As in `Places`."""
        return self.places.shifts if self._places or getattr(self.times, "tz", None) else {}

    def on_steps(self, rows: NDArray[np.float64]) -> NDArray[np.float64]:
        """With NaN at the steps that lack a row."""
        if self.steps is None:
            return rows
        spread = np.full((len(self), *rows.shape[1:]), np.nan)
        spread[self.steps] = rows
        return spread

    def on_rows(self, steps: NDArray[Any], axis: int = 0) -> NDArray[Any]:
        """Without the steps that lack a row."""
        return steps if self.steps is None else steps.take(self.steps, axis)

    def row_at(self, steps: Any, or_before: bool = False) -> Any:
        """The row of each step. For a step without one it is the next, or the one before."""
        if self.steps is None:
            return steps
        return np.searchsorted(self.steps, steps, "right" if or_before else "left") - or_before

    @functools.cached_property
    def without_gaps(self) -> "Timeline":
        """The same steps, with a label for each."""
        if self.steps is None:
            return self
        times = self.clock.every_step(self.times, self.steps)
        return Timeline(times, times, Places(np.arange(len(times)), self.shifts), self.clock)

    def part(self, first: int, stop: int) -> "Timeline":
        """These steps, with a label for each."""
        whole, steps = self.without_gaps, slice(first, stop)
        if whole.times is None:
            return Timeline(whole.index[steps])
        shifts = {at - first: k for at, k in self.shifts.items() if first <= at < stop}
        places = Places(np.arange(stop - first), shifts)
        return Timeline(whole.index[steps], whole.times[steps], places, self.clock)

    def fixed_step(self) -> float | None:
        """In seconds, or in the times' own unit if they are numbers. None if no step is fixed."""
        times = self.times
        if times is None or len(times) < 2 or isinstance(times, pd.PeriodIndex):
            return None
        rhythm = (Clock.of(times[:1000]) if (even := is_even(times)) else self.clock).rhythm
        if type(rhythm) is not Rhythm or not (rhythm.regular and rhythm.step):
            return None
        # Stamps may be rounded, and their whole span is more exact.
        span = (times[-1] - times[0]) / (pd.Timedelta(1, "s") if times.dtype.kind in "Mm" else 1)
        return float(span / (len(times) - 1)) if even else rhythm.step

    def seasons(self) -> list[int]:
        """The lengths of the calendar's seasons, in steps."""
        return [] if self.times is None or len(self.times) < 3 else self.clock.seasons(self.times)

    def following(self, count: int, skipped: int = 0) -> pd.Index:
        """The times of the next steps, after so many `skipped`."""
        if hasattr(self.index, "calendar"):
            raise DataError("dates in this calendar cannot be continued; give them in dates=")
        if isinstance(times := self.times, pd.DatetimeIndex) and times.freq is not None:
            span = {"periods": 1 + skipped + count, "freq": times.freq, "unit": times.unit}
            return pd.date_range(times[-1], name=times.name, **span)[1 + skipped :]
        return self.clock.after(self.times[-1:], skipped + np.arange(1, count + 1))

    def ahead(self, count: int, times: pd.Index | None = None, skipped: int = 0) -> Places:
        """The places of the next steps, or of these later times, counted from the next step."""
        if self.times is None or hasattr(self.index, "calendar") or not self.clock.rhythm.regular:
            return Places(np.arange(count), {})
        later = self.following(count, skipped) if times is None else times
        return self.clock.places_after(self.times, later).without(skipped)

    def labels_for(self, count: int) -> pd.Index:
        """Labels of this index's own kind, for further values that came without any."""
        index = self.index
        if isinstance(index, pd.RangeIndex):
            return pd.RangeIndex(
                index[-1] + index.step, index[-1] + index.step * (count + 1), index.step
            )
        if self.times is not None and self.times.dtype == index.dtype and self.clock.rhythm.regular:
            return self.following(count)
        if self.times is None and index.dtype.kind in "iu":
            return pd.Index(index.max() + np.arange(1, count + 1))
        if self.times is None and index.dtype.kind == "f" and is_even(index):
            return Timeline(index, index).following(count)
        raise DataError("the result's labels cannot be continued; pass a Series with its own")

    def alike(self, index: pd.Index) -> tuple[pd.Index, pd.Index | None]:
        """Later labels in the zone and under the names of these, and their times."""
        if getattr(self.index, "tz", None) and getattr(index, "tz", None):
            index = index.tz_convert(self.index.tz)
        is_plain = isinstance(index, pd.RangeIndex) and index.name is None and index[0] == 0
        if index.nlevels == self.index.nlevels and not is_plain:
            index = index.set_names(self.index.names)
        if self.times is not None and is_text(index) and is_text(self.index):
            # One date alone does not say whether its day or its month comes first.
            times = times_of(self.index[-SPELT_BY:].append(index))
            return index, None if times is None else times[-len(index) :]
        return index, times_of(index)

    def last(self, count: int) -> "Timeline":
        """Its last times alone, a step each. Written ones stay so, to be read again."""
        labels = self.index if is_text(self.index) else self.times
        return Timeline(labels[-count:], self.times[-count:], clock=self.clock)

    @staticmethod
    def joined(parts: Sequence["Timeline"]) -> "Timeline":
        """One after the other, with the last one's clock."""
        first, *others = parts
        index = first.index.append([part.index for part in others])
        if first.times is None:
            return Timeline(index)
        times = (
            index if first.times is first.index else first.times.append([p.times for p in others])
        )
        starts = np.cumsum([0, *map(len, parts)]).tolist()
        placed = [(start, part.places) for start, part in zip(starts, parts, strict=False)]
        steps = np.concatenate([start + places.steps for start, places in placed])
        shifts = {start + at: k for start, places in placed for at, k in places.shifts.items()}
        return Timeline(index, times, Places(steps, shifts), parts[-1].clock)
