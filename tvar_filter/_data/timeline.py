"""The caller's labels, and the clock that tells at which step of the series each stands."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tvar_filter._base.arrays import Array, Whole
from tvar_filter._base.errors import DataError
from tvar_filter._data.rhythms import DAY, HOUR, MONTH, WEEK, Rhythm, Timetable, find_rhythm
from tvar_filter._data.times import is_text, shown, ticks, times_of

# No gap counts for more steps than this, nor all gaps for more than this and ten times the rows.
LONGEST_GAP = 100_000
_STRAYS = 3  # so few rows, a year from all the others, are taken for slips of the pen
_MONTHS = {"M": 1, "Q": 3, "Y": 12}
# Opening hours that are stamped in another zone's time move with one of these.
_SUMMER_TIMES = ("America/New_York", "Europe/Berlin", "Australia/Sydney")
_NO_TIMES = "the series has no times to go on from; give dates= the dates themselves"
_MONDAY = 4  # the first one of 1970, in days

SPELT_BY = 400  # rows, of which some tell whether a date's day or its month comes first


class Places(NamedTuple):
    """Where times stand among the steps."""

    steps: Whole  # of each time, counted from the first
    # Before these steps the local clock jumps ahead, or back, by so many. Seasons follow it.
    shifts: dict[int, int]

    def without(self, first: int) -> "Places":
        """Counted from a later step, though not from one after the first time."""
        first = min(first, int(self.steps[0]))
        return Places(self.steps - first, {max(at - first, 0): k for at, k in self.shifts.items()})


@dataclasses.dataclass(frozen=True)
class Clock:
    """A rhythm, and how times are read for it. `Clock.of` finds one."""

    rhythm: Rhythm
    origin: float  # from which the rhythm counts: for dates, a Monday in days since 1970
    zone: str | None = None  # whose wall the rhythm keeps to, if not that of the dates' own

    @staticmethod
    def of(times: pd.Index, known: "Clock | None" = None) -> "Clock":
        """The clock of times that are in order. A `known` one stays, unless another fits better."""
        if not _is_dated(times):
            clock = known or Clock(Rhythm(0.0, False), float(_numbers(times[:1])[0]))
            return Clock(find_rhythm(clock._read(times), None, clock.rhythm), clock.origin)
        day = _dates(times[:1]).tz_localize(None).to_numpy().astype("M8[D]").astype(int).item()
        origin = int(known.origin) if known else day - (day - _MONDAY) % 7

        def keeping_to(zone: str | None) -> Clock:
            read = Clock(Rhythm(0.0), origin, zone)._read(times)
            former = known.rhythm if known and known.zone == zone else None
            rhythm = _declared(times, read, origin) or find_rhythm(read, origin, former)
            return Clock(rhythm, origin, zone)

        own, zone = keeping_to(None), getattr(times, "tz", None)
        if zone is not None and type(own.rhythm) is Rhythm and own.rhythm.step <= HOUR:
            return keeping_to("UTC")  # a short step round the clock runs through its changes
        others = ["UTC"] * (zone is not None)
        has_hours = isinstance(own.rhythm, Timetable) and own.rhythm.step < DAY
        if has_hours and isinstance(times, pd.DatetimeIndex):
            read = own._read(times)
            openings = read[1:][np.diff(read) > 1.5 * own.rhythm.step] % DAY
            others += _SUMMER_TIMES * (len(np.unique(openings)) != 1)
        clocks = [own, *map(keeping_to, others)]
        return max(clocks, key=lambda c: c.rhythm.fit(c._read(times))) if others else own

    def places(self, times: pd.Index) -> Places:
        """Absent slots are steps too. A row with no slot of its own is a step all the same."""
        slots = self.rhythm.moves(self._read(times))
        moves, longest = np.maximum(slots, 1), LONGEST_GAP
        while np.minimum(moves, longest).sum() > 10 * len(times) + LONGEST_GAP:
            longest //= 2
        moves = np.minimum(moves, longest)
        jumps, steps = slots - moves, np.r_[0, np.cumsum(moves)]
        if self.zone == "UTC" and self.rhythm.regular:
            offsets = dataclasses.replace(self, zone=None)._read(times) - self._read(times)
            jumps += np.diff(np.rint(offsets / self.rhythm.step)).astype(np.int64)
        at = np.flatnonzero(jumps)
        return Places(steps, dict(zip(steps[at + 1].tolist(), jumps[at].tolist(), strict=True)))

    def places_after(self, before: pd.Index, times: pd.Index) -> Places:
        """The places of later times, counted from the step after the last of those `before`."""
        context = before[-8:]  # for the phase that jittery times keep to
        steps, shifts = self.places(context.append(times))
        first = int(steps[len(context) - 1]) + 1
        later = {at - first: k for at, k in shifts.items() if at >= first}
        return Places(steps[len(context) :] - first, later)

    def after(self, last: pd.Index, steps: Whole) -> pd.Index:
        """The times that are these numbers of steps after the `last`: one for all, or one each."""
        if self.rhythm.step == 0:
            raise DataError(_NO_TIMES)
        last = last.repeat(len(steps) // len(last))
        ahead = self.rhythm.ahead(self._read(last), steps)
        if isinstance(last, pd.PeriodIndex) and not _is_dated(last):
            later = last.asi8 + np.rint(ahead).astype(np.int64)
            return pd.PeriodIndex.from_ordinals(later, freq=last.freq, name=last.name)
        if last.dtype.kind in "if":
            whole = last.dtype.kind == "i" and (ahead % 1 == 0).all()
            return last + (ahead.astype(np.int64) if whole else ahead)
        if isinstance(last, pd.TimedeltaIndex):
            return last + _durations(ahead, last.unit)
        dates = _dates(last)
        later = self._wall(dates) + _durations(ahead, dates.unit)
        if zone := self.zone or dates.tz:
            first_of_two = np.ones(len(later), dtype=bool)
            later = later.tz_localize(zone, ambiguous=first_of_two, nonexistent="shift_forward")
            later = later.tz_convert(dates.tz)
        return later.to_period(last.freq) if isinstance(last, pd.PeriodIndex) else later

    def every_step(self, times: pd.Index, steps: Whole) -> pd.Index:
        """The times at their `steps`, with those of the absent slots between them."""
        absent = np.setdiff1d(np.arange(steps[-1]), steps)
        before = np.searchsorted(steps, absent) - 1
        both = times.append(self.after(times[before], absent - steps[before]))
        return both[np.argsort(np.r_[steps, absent])]

    def seasons(self, times: pd.Index) -> list[int]:
        """The steps in a day and a week, or in a week and a year, as far as the times tell."""
        rhythm, spans = self.rhythm, [DAY, WEEK]
        if isinstance(times, pd.PeriodIndex) and not _is_dated(times):
            rhythm = Rhythm(rhythm.step * MONTH * _MONTHS[times.freq.rule_code[0]])
        elif times.dtype.kind in "if" or not rhythm.regular:
            return []
        if rhythm.steps_in(DAY) < 1.5:
            spans = [WEEK] * (rhythm.steps_in(WEEK) > 1.5 and rhythm.step < 1.5 * DAY)
            spans += [12 * MONTH] * (not spans or rhythm.steps_in(WEEK) > 6.5)
        elif np.ptp(self._read(times[[0, -1]])) < 3 * DAY:
            spans = [HOUR, DAY]
        return [steps for steps in (round(rhythm.steps_in(span)) for span in spans) if steps > 1]

    def refuse_strays(self, times: pd.Index) -> None:
        """A few dates far from all the rest would turn a slip into a vast gap."""
        if not _is_dated(times) or not self.rhythm.regular or len(times) < 10 * _STRAYS:
            return
        read = self._read(times)
        span = read[-_STRAYS - 1] - read[_STRAYS]
        far = np.flatnonzero(np.diff(read) > max(span, 300 * DAY, 1000 * span / len(read)))
        if len(far):
            stray = times[far[0] + (far[0] >= _STRAYS)]
            rest = f"{shown(times[_STRAYS])} to {shown(times[-_STRAYS - 1])}"
            raise DataError(
                f"the time {shown(stray)} is far from the others, {rest}; mend it, or drop its row"
            )

    def _read(self, times: pd.Index) -> Array:
        if not _is_dated(times):
            return _numbers(times) - self.origin
        dates = self._wall(_dates(times))
        second = _ticks_in_second(dates.unit)
        return (dates.asi8 - int(self.origin) * DAY * second) / second

    def _wall(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        if self.zone is not None:
            dates = (dates if dates.tz else dates.tz_localize("UTC")).tz_convert(self.zone)
        return dates.tz_localize(None) if dates.tz else dates


def is_even(times: pd.Index) -> bool:
    """Whether the times are plainly a step each, so that their clock can wait."""
    if getattr(times, "freq", None) is not None and not isinstance(times, pd.PeriodIndex):
        return len(times) < 2 or times[1] > times[0]
    apart = np.diff(ticks(times))
    return not times.hasnans and (not len(apart) or 0 < apart.max() < 1.2 * apart.min())


def _is_dated(times: pd.Index) -> bool:
    """Periods of months or more are simply counted."""
    if isinstance(times, pd.PeriodIndex):
        counted = pd.offsets.MonthEnd | pd.offsets.QuarterEnd | pd.offsets.YearEnd
        return not isinstance(times.freq, counted)
    return isinstance(times, pd.DatetimeIndex)


def _dates(times: pd.Index) -> pd.DatetimeIndex:
    return times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times


@functools.cache
def _ticks_in_second(unit: str) -> int:
    return int(np.timedelta64(1, "s") // np.timedelta64(1, unit))  # type: ignore[call-overload]


def _numbers(times: pd.Index) -> Array:
    scale = _ticks_in_second(times.unit) if isinstance(times, pd.TimedeltaIndex) else 1
    return ticks(times) / scale


def _durations(seconds: Array, unit: str) -> NDArray[np.timedelta64]:
    """In the times' own unit, unless that is too coarse for them."""
    unit = "us" if unit in ("s", "ms") and abs(seconds - seconds.round()).max() > 1e-6 else unit
    whole, second = np.floor(seconds), _ticks_in_second(unit)
    parts = np.rint((seconds - whole).round(9 if seconds.max() < DAY else 6) * second)
    return (whole.astype(np.int64) * second + parts.astype(np.int64)).view(f"m8[{unit}]")


def _declared(times: pd.Index, read: Array, origin: int) -> Rhythm | None:
    """The timetable that an index's own frequency states, with its holidays."""
    offset: Any = getattr(times, "freq", None)
    if not isinstance(times, pd.DatetimeIndex) or not hasattr(offset, "holidays"):
        return None
    keep = {k: v for k, v in offset.kwds.items() if k not in ("holidays", "calendar")}
    without_holidays = type(offset)(offset.n, **keep)
    sample = pd.date_range(times[0].tz_localize(None), periods=400, freq=without_holidays)
    rhythm = find_rhythm(read[0] + (sample - sample[0]).total_seconds().to_numpy(), origin)
    if not isinstance(rhythm, Timetable):
        return None
    days = np.array(offset.holidays or (), "M8[D]").astype(np.int64)
    return rhythm.but_on((days - origin).astype(float) * DAY)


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
            raise DataError(_NO_TIMES)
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

    def on_steps(self, rows: Array) -> Array:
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
            return pd.RangeIndex(1, count + 1) * index.step + index[-1]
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
        is_own = first.times is first.index
        times = index if is_own else first.times.append([part.times for part in others])
        starts = np.cumsum([0, *map(len, parts)]).tolist()
        placed = [(start, part.places) for start, part in zip(starts, parts, strict=False)]
        steps = np.concatenate([start + places.steps for start, places in placed])
        shifts = {start + at: k for start, places in placed for at, k in places.shifts.items()}
        return Timeline(index, times, Places(steps, shifts), parts[-1].clock)
