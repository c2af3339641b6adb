"""The clock of a series: the step that each of its times stands at, and the times that follow."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tvar_filter._base.errors import DataError
from tvar_filter._data.rhythms import DAY, HOUR, MONTH, WEEK, Rhythm, Timetable, find_rhythm
from tvar_filter._data.times import shown, ticks

Array = NDArray[np.float64]
Whole = NDArray[np.int64]

# No gap counts for more steps than this, nor all gaps for more than this and ten times the rows.
LONGEST_GAP = 100_000
_STRAYS = 3  # so few rows, a year from all the others, are taken for slips of the pen
_MONTHS = {"M": 1, "Q": 3, "Y": 12}
# Opening hours that are stamped in universal time move with one of these.
_SUMMER_TIMES = ("America/New_York", "Europe/Berlin", "Australia/Sydney")
_MONDAY = 4  # the first one of 1970, in days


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
            return dataclasses.replace(
                clock, rhythm=find_rhythm(clock._read(times), None, clock.rhythm)
            )
        day = _dates(times[:1]).tz_localize(None).to_numpy().astype("M8[D]").astype(int).item()
        origin = int(known.origin) if known else day - (day - _MONDAY) % 7

        def keeping_to(zone: str | None) -> Clock:
            read = Clock(Rhythm(0.0), origin, zone)._read(times)
            former = known.rhythm if known and known.zone == zone else None
            return Clock(
                _declared(times, read, origin) or find_rhythm(read, origin, former), origin, zone
            )

        own, zone = keeping_to(None), getattr(times, "tz", None)
        if zone is not None and type(own.rhythm) is Rhythm and own.rhythm.step <= HOUR:
            return keeping_to("UTC")  # a short step round the clock runs through its changes
        others = ["UTC"] * (zone is not None)
        is_fixed = isinstance(times, pd.DatetimeIndex) and (
            not zone or zone.utcoffset(None) is not None
        )
        if is_fixed and isinstance(own.rhythm, Timetable) and own.rhythm.step < DAY:
            others += _SUMMER_TIMES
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
            raise DataError(
                "the series has no times to go on from; give dates= the dates themselves"
            )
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
        return not isinstance(
            times.freq, pd.offsets.MonthEnd | pd.offsets.QuarterEnd | pd.offsets.YearEnd
        )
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
    whole = np.floor(seconds)
    parts = np.rint(
        (seconds - whole).round(9 if seconds.max() < DAY else 6) * _ticks_in_second(unit)
    )
    counted = whole.astype(np.int64) * _ticks_in_second(unit) + parts.astype(np.int64)
    return counted.view(f"m8[{unit}]")


def _declared(times: pd.Index, read: Array, origin: int) -> Rhythm | None:
    """The timetable that an index's own frequency states, with its holidays."""
    offset: Any = getattr(times, "freq", None)
    if not isinstance(times, pd.DatetimeIndex) or not hasattr(offset, "holidays"):
        return None
    keep = {k: v for k, v in offset.kwds.items() if k not in ("holidays", "calendar")}
    sample = pd.date_range(
        times[0].tz_localize(None), periods=400, freq=type(offset)(offset.n, **keep)
    )
    rhythm = find_rhythm(read[0] + (sample - sample[0]).total_seconds().to_numpy(), origin)
    if not isinstance(rhythm, Timetable):
        return None
    days = np.array(offset.holidays or (), "M8[D]").astype(np.int64)
    return rhythm.but_on((days - origin).astype(float) * DAY)
