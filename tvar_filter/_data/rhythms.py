"""The rhythm of a series' times: which slots should have a row, and so how many steps lie between.

A rhythm gives each time a position, on a scale from which closed stretches such as nights and
weekends are taken out, and on which all months are equally long. On that scale the slots are a
fixed step apart. Times are plain numbers here: for dates, seconds since a Monday's midnight.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tvar_filter._base.arrays import Array, Mask, Whole

HOUR, DAY, WEEK, MONTH = 3600, 86_400, 604_800, 2_629_746
_NEAR = 0.25  # of a step: a distance this close to a whole number of steps is that number
# A rhythm needs these shares of distances near whole steps, and of single steps. Events at random
# times reach at most 0.5 and 0.39.
_ON_SLOTS, _SINGLE = 0.7, 0.4
_SHARED = 0.1  # of rows in the slot of the last: so many are events, or have coarse stamps
_SELDOM = 0.25  # of the usual share of turns: a slot with rows less often than that may be closed
_STRAYS = 0.05  # the share of a closed slot's turns that may have a row all the same
_GAPS = 0.2  # the share of rows that may follow a gap, under other opening hours than plain ones
_PLAIN_EDGES = 4  # times of day at which plain opening hours begin or end, a lunch break included
_AROUND = 8  # rows on either side, that tell the phase at a row
_MOST_CELLS = 10**6
# A place in the month is a day, moved forward or back to certain days of the week.
_WEEKMASKS = ("1111111", "1111100", *("0" * k + "1" + "0" * (6 - k) for k in range(7)))
_PLACES = list(itertools.product(range(len(_WEEKMASKS)), (31, *range(1, 31)), (1, -1)))


@dataclasses.dataclass(frozen=True)
class Rhythm:
    """A fixed step. Without `regular`, the times have no rhythm, and this is their mean step."""

    step: float
    regular: bool = True

    def position(self, times: Array) -> Array:
        return times

    def ahead(self, last: Array, steps: Whole) -> Array:
        """How long after each `last` time the slot comes that is so many steps on."""
        return steps.astype(float) * self.step

    def moves(self, times: Array) -> Whole:
        """The slots from each time to the next: 1 as a rule, and 0 where two share a slot."""
        if not self.regular:
            return np.ones(len(times) - 1, np.int64)
        at = self.position(times) / self.step
        apart = np.diff(at)
        moves = np.rint(apart)
        if (doubtful := abs(apart - moves) > _NEAR).any():
            # Jitter is told from a gap by the phase that the rows around keep to.
            turns = np.convolve(np.exp(2j * np.pi * at), np.ones(2 * _AROUND + 1))[_AROUND:-_AROUND]
            tracked = np.diff(np.rint(at - np.unwrap(np.angle(turns)) / (2 * np.pi)))
            moves[doubtful] = np.clip(tracked, np.floor(apart), np.ceil(apart))[doubtful]
        return _spread(np.minimum(moves, 2.0**53).astype(np.int64))

    def fit(self, times: Array) -> tuple[float, float]:
        """Higher for more single steps, rows on slots and slots with rows; then for less misfit."""
        if not self.regular:
            return 0.0, 0.0
        at, moves = self.position(times) / self.step, self.moves(times)
        apart, single = np.diff(at), float(np.mean(moves == 1))
        misfit = abs(apart - np.rint(apart))
        on_slots = float(np.mean((misfit < _NEAR) & (apart > _NEAR)))
        keeps_time = on_slots >= _ON_SLOTS or _phase_lasts(at)
        if single < _SINGLE or np.mean(abs(apart) < _NEAR) > _SHARED or not keeps_time:
            return 0.0, 0.0
        filled = len(moves) / np.maximum(moves, 1.0).sum()
        return single + 2 * on_slots + filled / 2, -round(float(misfit.mean()), 9)

    def steps_in(self, span: float) -> float:
        """How many slots a whole day, week or year has."""
        return span / self.step

    def plain(self) -> dict[str, Any]:
        return {"kind": type(self).__name__, **vars(self)}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Timetable(Rhythm):
    """A fixed step, but for stretches that are closed in every period, and holidays."""

    period: float
    start: float  # of a period: half a `grain` before a slot
    grain: float  # the slots are in the middles of stretches this long
    closed: Array  # (2, stretches): where they begin and end within the period
    holidays: Array = dataclasses.field(default_factory=lambda: np.zeros((2, 0)))  # as positions

    @property
    def open(self) -> float:
        return self.period - float(np.sum(self.closed[1] - self.closed[0]))

    def position(self, times: Array) -> Array:
        periods, within = np.divmod(times - self.start, self.period)
        return _without(periods * self.open + _without(within, self.closed), self.holidays)

    def ahead(self, last: Array, steps: Whole) -> Array:
        slot = (np.ceil(self.position(last) / self.grain - 1e-6) - 0.5) * self.grain
        periods, within = np.divmod(_with(slot + steps * self.step, self.holidays), self.open)
        return self.start + periods * self.period + _with(within, self.closed) - last

    def steps_in(self, span: float) -> float:
        if span >= self.period:
            return span / self.period * self.open / self.step
        days = np.diff(_without(np.arange(0, self.period + 1, span), self.closed))
        return float(np.median(days[days > 0])) / self.step

    def but_on(self, days: Array) -> "Timetable":
        """The same, closed on the days that begin at these times."""
        half = self.grain / 2
        first = np.ceil((np.sort(days) - self.start - half) / self.grain - 1e-6) * self.grain
        edges = self.position(self.start + np.array([first, first + DAY]))
        return dataclasses.replace(self, holidays=edges[:, edges[1] > edges[0]])


@dataclasses.dataclass(frozen=True, kw_only=True)
class Monthly(Rhythm):
    """The same places in each month, or in every few. A position counts such places."""

    places: list[int]  # of `_PLACES`
    start: float  # the time of day
    origin: int  # the day from which times count, itself counted from 1970
    loose: bool  # whether any day of the month will do

    def position(self, times: Array) -> Array:
        first, slots = self._slots(times.min(), times.max())
        at = first + np.interp(times, slots, np.arange(len(slots)))
        return np.rint(at) if self.loose else at

    def ahead(self, last: Array, steps: Whole) -> Array:
        first, slots = self._slots(last.min(), last.max() + steps.max() * self.step * 31 * DAY)
        here = np.rint(self.position(last)).astype(np.int64) - first
        return slots[here + steps * round(self.step)] - last

    def steps_in(self, span: float) -> float:
        return span / MONTH * len(self.places) / self.step

    def _slots(self, first: float, last: float) -> tuple[int, Array]:
        """The slots around these times, and the number of the first."""
        low, high = _dates(np.array([first, last]), self.origin).astype("M8[M]")
        months = np.arange(low - 2, high + 3)
        days = np.sort(np.concatenate([_place(months, place) for place in self.places]))
        times = (days.astype(np.int64) - self.origin) * float(DAY) + self.start
        return int(months[0].astype(np.int64)) * len(self.places), times


def from_plain(plain: dict[str, Any]) -> Rhythm:
    kind = {kind.__name__: kind for kind in (Rhythm, Timetable, Monthly)}[plain["kind"]]
    return kind(**{name: value for name, value in plain.items() if name != "kind"})


def find_rhythm(times: Array, origin: int | None = None, known: Rhythm | None = None) -> Rhythm:
    """The rhythm that fits best. Dates have an `origin`, as in `Monthly`.

    One that is `known` from earlier times stays, unless another does better.
    """
    apart = np.diff(times)
    if not (apart > 0).any():
        return known or Rhythm(0.0, regular=False)
    step = _usual_step(apart)
    tried: list[Rhythm] = [known] if known and known.regular else []
    tried.append(Rhythm(step))
    if origin is not None and step > 9 * DAY:
        tried.append(_monthly(times, step, origin))
    if apart.max() > (1 + _NEAR) * step:
        tried.extend(_timetables(times, step, origin is not None))
    fits = [rhythm.fit(times) for rhythm in tried]
    if max(fits)[0] == 0:
        return Rhythm(float(times.max() - times.min()) / len(apart), regular=False)
    return tried[fits.index(max(fits))]


def _usual_step(apart: Array) -> float:
    """The middle of the cluster of short distances: a round number, if it may be one."""
    rising = np.sort(apart[apart > 0])
    median = rising[(len(rising) - 1) // 4]
    for _ in range(3):
        low, high = rising.searchsorted(median / 2), rising.searchsorted(1.5 * median, "right")
        cluster = rising[low:high]
        median = cluster[(len(cluster) - 1) // 2]
    # Over a run of single steps the jitter cancels, but for the run's two ends.
    single = abs(apart - median) <= median / 2
    mean, runs = apart[single].mean(), 1 + np.count_nonzero(np.diff(single)) / 2
    error = apart[single].std() * 3 * math.sqrt(runs) / single.sum() + 1e-9 * mean
    rounded = DAY / max(round(DAY / mean), 1), HOUR * round(mean / HOUR), float(f"{mean:.2g}")
    # The first of those is close to any short step, so the median has its turn before it.
    exact = (median,) if np.mean(cluster == median) > 0.5 else ()
    if exact and DAY % median == 0 and np.count_nonzero(np.diff(cluster)) > 1:
        return float(median)  # a schedule, with rows early and late: their mean says no more
    return float(next((s for s in (*exact, *rounded) if abs(s - mean) <= error), mean))


def _phase_lasts(at: Array) -> bool:
    """Wide jitter still shows as a phase that lasts, which a run of random waits loses."""
    chance = 0.1 * len(at) + 2 * math.sqrt(len(at))
    return bool(np.cos(2 * np.pi * (at[_AROUND:] - at[:-_AROUND])).sum() > chance)


def _spread(moves: Whole) -> Whole:
    """Rows that share a slot were late or early, if slots just before or after them are empty."""
    for side in (moves, moves[::-1]):
        if not (shared := side == 0).any():
            break
        before = np.maximum.accumulate(np.where(shared, 0, np.arange(len(side))))
        fits = shared & (np.arange(len(side)) - before < side[before])
        np.subtract.at(side, before[fits], 1)
        side[fits] = 1
    return moves


def _without(times: Array, closed: Array) -> Array:
    """The times less the closed stretches before them."""
    if not closed.size:
        return times
    lost = np.cumsum(closed[1] - closed[0])
    return times - np.interp(times, closed.T.ravel(), np.c_[np.r_[0, lost[:-1]], lost].ravel())


def _with(positions: Array, closed: Array) -> Array:
    """The inverse of `_without`."""
    lost = np.r_[0, np.cumsum(closed[1] - closed[0])]
    return positions + lost[np.searchsorted(closed[0] - lost[:-1], positions)]


def _timetables(times: Array, step: float, dated: bool) -> Iterator[Timetable]:
    """Those of a day and a week. Plain numbers, such as 202412, have the period of their gaps."""
    apart = np.diff(times)
    if dated:
        periods, cells = [float(DAY), WEEK], {min(max(step, 1), DAY)}
        distances, counts = np.unique(np.rint(apart[apart >= 1]), return_counts=True)
        common = distances[counts > len(apart) / 50].astype(np.int64)
        cells |= {float(np.gcd.reduce(np.r_[common, DAY]))}  # for times of day unevenly apart
    else:
        reopened = times[1:][apart > max((1 + _NEAR) * step, np.quantile(apart, 0.999) / 2)]
        cycles = np.diff(reopened)
        period = round(np.median(cycles) / step) * step if len(cycles) > 2 else 0
        if not period or np.median(abs(cycles - period)) > period / 30:
            return
        periods, cells = [period, 7 * period], {step}
    for cell in sorted(cells):
        count = periods[0] / cell
        if cell < min(step, DAY) / 16 or abs(count - round(count)) > 1e-6 or count > _MOST_CELLS:
            continue
        grain = min(step, cell)
        phase = np.angle(np.exp(2j * np.pi * (times % grain / grain)).sum()) / (2 * np.pi)
        start = (round(float(phase), 9) % 1 - 0.5) * grain
        filled = np.unique(np.floor((times - start) / cell).astype(np.int64))
        closed = np.zeros(1, bool)
        for period in periods:
            closed = np.resize(closed, max(round(period / cell), 1))
            closed = _closed(filled, closed, dated and period == WEEK)
        strays = closed[filled % len(closed)].mean()  # the share of the rows
        if not closed.any() or (strays and closed.mean() <= _SHARED):  # a brief lull is no closure
            continue
        stretches = _runs(closed).astype(float) * cell
        found = Timetable(step, period=periods[-1], start=start, grain=grain, closed=stretches)
        if not ((apart := np.diff(found.position(times))) > 0).any():
            continue
        found = dataclasses.replace(found, step=max(round(_usual_step(apart) / grain), 1) * grain)
        if _is_plain(closed, round(count)) or _is_kept(found, times, strays / closed.mean()):
            yield found


def _is_plain(closed: Mask, daily: int) -> bool:
    """Whether a few times of day say it all. A sensor that often skips has ragged lulls instead."""
    edges, slots = (
        np.unique(at % max(daily, 1)) for at in (_runs(closed), np.flatnonzero(~closed))
    )
    is_simple = np.count_nonzero(edges) <= _PLAIN_EDGES or len(slots) <= 2 * _PLAIN_EDGES
    return bool(is_simple and closed.mean() > _SELDOM)


def _is_kept(found: Timetable, times: Array, strays: float) -> bool:
    """Whether closed slots have hardly any rows, and open ones seldom lack theirs."""
    return bool(strays < _STRAYS and np.mean(found.moves(times) > 1) < _GAPS)


def _closed(filled: Whole, closed: Mask, weekly: bool) -> Mask:
    """The cells of a period that seldom have a row, if chance does not explain it."""
    count = len(closed)
    cells, seen = np.arange(count), np.bincount(filled % count, minlength=count)
    turns = len(np.unique(filled // count)) - (cells < filled[0] % count) * 1
    turns -= cells > filled[-1] % count
    share = seen / np.maximum(turns, 1)
    seldom = (share < _SELDOM * (seen @ share) / seen.sum()) & (turns > 0) | closed
    absent = ((turns - seen)[~seldom].sum() + 1) / (turns[~seldom].sum() + 2)
    evidence = (turns - seen) * math.log((1 - _STRAYS) / absent)
    evidence += seen * math.log(_STRAYS / (1 - absent))
    runs = np.cumsum(~seldom)
    clear = np.bincount(runs, evidence * (seldom & ~closed))[runs] > math.log(count) + 6
    twice = np.bincount(runs, seldom & ~closed & (turns > 1))[runs] > 0
    found = closed | (seldom & clear & twice)
    if weekly:  # an empty weekend is believed at once, and expected where nights are closed
        days, passed = seen.reshape(7, -1).sum(axis=1) > 0, turns.reshape(7, -1).max(axis=1)
        if not days[5:].any() and (closed.any() or (days[[0, 4]].all() and passed[5:].all())):
            found[5 * count // 7 :] |= passed[5:].max() <= 1 and not found.reshape(7, -1)[:5].all()
    return found


def _runs(marked: Mask) -> Whole:
    """Where each run of marks begins and ends, as (2, runs)."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2).T


def _dates(times: Array, origin: int) -> NDArray[np.datetime64]:
    return (np.floor(times / DAY).astype(np.int64) + origin).astype("M8[D]")


def _place(months: NDArray[np.datetime64], place: int) -> NDArray[np.datetime64]:
    weekmask, day, way = _PLACES[place]
    dates = np.minimum(months.astype("M8[D]") + (day - 1), (months + 1).astype("M8[D]") - 1)
    return np.busday_offset(dates, 0, "forward" if way > 0 else "backward", _WEEKMASKS[weekmask])


def _monthly(times: Array, step: float, origin: int) -> Monthly:
    """With the places that meet most of the last dates."""
    left = dates = _dates(times[-48:], origin)
    places, loose = [], False
    in_a_month, months_apart = max(round(MONTH / step), 1), max(round(step / MONTH), 1)
    for _ in range(in_a_month):
        months, hits = left.astype("M8[M]"), []
        for place in range(len(_PLACES)):
            hits.append(_place(months, place) == left)
            if hits[-1].all():
                break
        best = int(np.argmax(np.sum(hits, axis=1)))
        if hits[best].sum() < _SINGLE * len(dates) / in_a_month:
            days = (dates - dates.astype("M8[M]")).astype(int) + 1
            places, loose = [_PLACES.index((0, int(np.median(days)), 1))], True
            break
        places.append(best)
        left = left[~hits[best]]
    start = float(np.median(times[-48:] % DAY))
    return Monthly(months_apart, places=places, start=start, origin=origin, loose=loose)
