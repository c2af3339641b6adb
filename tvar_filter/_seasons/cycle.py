"""The cycle of a series at each row, from the values before it. docs/forecasts.md has the method.

A *profile* holds, for each phase of a period, what was usual there in the last few periods. Each
season has a profile of the values' height above their level, and one of their steps. One more pair
follows what the longest season's pair missed lately, with the shortest season's period.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numba
import numpy as np

from stabletable._native.jit import helper, jit
from stabletable._native.structs import Matrix, Struct, Symmetric, Vector, pointer_to, shaped
from tvar_filter._base.arrays import Array
from tvar_filter._base.compiling import compiled
from tvar_filter._data.robust import robust_spread

PERIODS_KEPT = 8
FADING = 0.85  # the weight of a period in a profile, relative to the next
PROFILE_CLIP = 3.0  # in median distances from the median
LEVEL_CLIP = 4.0  # in mean distances from the level
FEWEST_ROWS_KEPT = 2048  # forecasts learn from these
SHORTEST_MEMORY = 8  # rows, of the spread
PULL = 3.0  # of the cycle towards its profile, in one shortest season
MOST_PULL = 0.3  # in one row
SMOOTHING = 32  # a smoothed profile reaches this part of the shortest season to either side
PRIOR_ROWS = 16.0  # the worth of the prior on the blend
HUBER = 0.7  # in typical errors: larger ones count by their size, not their square
SCALE_MEMORY = 50.0  # rows


class Profile(Struct):
    period: int
    seen: Vector[float] = shaped("rows")
    usual: Vector[float] = shaped("rows")  # for one period after the row


class CycleState(Struct):
    """What has a length of "rows" is a ring, with row t in slot t mod rows."""

    time: int
    cycle: float
    origin: float  # the first level
    spread: float  # of the values about their level
    scale: float  # of the errors in the steps
    values: Vector[float] = shaped("rows")
    levels: Vector[float] = shaped("rows")
    sums: Vector[float] = shaped("rows")  # running, of the clipped values less `origin`
    heights: Vector[Profile] = shaped("pairs")  # by rising season; then of what was missed
    steps: Vector[Profile] = shaped("pairs")
    # The blend of the steps that the profiles expect, as a recursive regression.
    expected: Vector[float] = shaped("terms")
    blend: Vector[float] = shaped("terms")
    information: Symmetric[float] = shaped("terms")
    evidence: Vector[float] = shaped("terms")
    work: Matrix[float] = shaped(2, PERIODS_KEPT)


_state_at = pointer_to(CycleState)
_PROFILES, _RINGS = ("heights", "steps"), ("seen", "usual")
_SAVED = [name for name in CycleState._fields if name not in (*_PROFILES, "expected", "work")]


@helper
def smoothing_reach(shortest: int) -> int:
    return max(shortest // SMOOTHING, 1)


@helper
def _back(ring: Vector[float], slot: int, rows: int) -> float:
    return ring[slot - rows if slot >= rows else slot - rows + len(ring)]


@helper
def _or(value: float, default: float) -> float:
    return default if math.isnan(value) else value


@helper
def _clip(value: float, centre: float, reach: float) -> float:
    return min(max(value, centre - reach), centre + reach)


@helper
def _insert(work: Matrix[float], row: int, count: int, value: float) -> None:
    """Add a value to a sorted row, without a branch."""
    for k in range(count):
        work[row, k], value = min(work[row, k], value), max(work[row, k], value)
    work[row, count] = value


@helper
def _median(work: Matrix[float], row: int, count: int) -> float:
    return (work[row, (count - 1) // 2] + work[row, count // 2]) / 2


@helper
def _learn_profile(
    s: CycleState, profile: Profile, slot: int, value: float, shorter: float
) -> float:
    """Take a row's value. Returns what was usual for the row: at first, the `shorter` season's."""
    period, work, count = profile.period, s.work, 0
    usual = _or(_back(profile.usual, slot, period), shorter)
    profile.seen[slot] = value
    if math.isnan(value):
        profile.usual[slot] = _back(profile.usual, slot, period)
        return usual
    for k in range(PERIODS_KEPT):
        past = _back(profile.seen, slot, k * period)
        if not math.isnan(past):
            _insert(work, 0, count, past)
            count += 1
    if count == 1:
        profile.usual[slot] = _clip(value, usual, LEVEL_CLIP * s.spread)
        return usual
    if count == 2:  # a third opinion tells which of the two is wild
        _insert(work, 0, count, shorter)
        count += 1
    centre = _median(work, 0, count)
    for k in range(count):
        _insert(work, 1, k, abs(work[0, k] - centre))
    reach, total, weights, weight = PROFILE_CLIP * _median(work, 1, count), 0.0, 0.0, 1.0
    for k in range(PERIODS_KEPT):
        past = _back(profile.seen, slot, k * period)
        if not math.isnan(past):
            total += weight * _clip(past, centre, reach)
            weights += weight
        weight *= FADING
    profile.usual[slot] = total / weights
    return usual


@helper
def _learn_profiles(s: CycleState, profiles: Vector[Profile], slot: int, value: float) -> None:
    usual, last = 0.0, len(profiles) - 1
    for j in range(last + 1):
        if j == last:
            value, usual = value - usual, 0.0
        usual = _learn_profile(s, profiles[j], slot, value, usual)


@helper
def _learn_level(s: CycleState, slot: int, usual_height: float) -> None:
    """The mean of the clipped values over the longest season, or over the whole shortest so far."""
    shortest, longest = s.heights[0].period, s.heights[len(s.heights) - 2].period
    value, level, rows = s.values[slot], _or(_back(s.levels, slot, 1), s.origin), s.time + 1
    if s.spread == 0:
        s.spread = _or(abs(value - level), 0.0)
    clipped = _clip(_or(value, level + usual_height), level, LEVEL_CLIP * s.spread)
    if value != _back(s.values, slot, 1) and not math.isnan(value):  # a stuck sensor tells nothing
        s.spread += (abs(clipped - level) - s.spread) / max(min(rows, shortest), SHORTEST_MEMORY)
    s.sums[slot] = _back(s.sums, slot, 1) + (clipped - s.origin)
    if rows >= shortest:
        span = longest if rows >= longest else rows // shortest * shortest
        s.levels[slot] = s.origin + (s.sums[slot] - _back(s.sums, slot, span)) / span


@helper
def _foresee(s: CycleState, slot: int) -> float:
    """Set what each profile expects of this row's step. Returns the longest one's height."""
    last, reach = len(s.heights) - 1, smoothing_reach(s.heights[0].period)
    height = step = smoothed = 0.0
    for j in range(last):
        usual, period = s.heights[j].usual, s.heights[j].period
        rise = _back(usual, slot, period - reach) - _back(usual, slot, period + reach + 1)
        height = _or(_back(usual, slot, period), height)
        s.expected[2 * j] = step = _or(_back(s.steps[j].usual, slot, period), step)
        s.expected[2 * j + 1] = smoothed = _or(rise / (2 * reach + 1), smoothed if j else step)
    s.expected[2 * last] = _or(_back(s.steps[last].usual, slot, s.steps[last].period), 0.0)
    return height


@helper
def _learn_blend(s: CycleState, step: float, error: float) -> None:
    """One row of Huber's regression with forgetting, and one sweep of Gauss and Seidel."""
    size = min(abs(error), LEVEL_CLIP * s.scale) if s.scale > 0 else abs(error)
    s.scale += (size - s.scale) / SCALE_MEMORY if s.scale > 0 else size
    s.scale = max(s.scale, 1e-6 * s.spread)  # for a series without noise
    if s.scale == 0:
        return
    terms, unit = len(s.expected), 1 / s.scale
    weight, keep = unit / max(abs(error) * unit, HUBER), 1 - 2 / len(s.values)
    for i in range(terms):
        term = weight * s.expected[i]
        s.evidence[i] = keep * s.evidence[i] + term * (step * unit)
        for j in range(i + 1):
            s.information[i, j] = keep * s.information[i, j] + term * (s.expected[j] * unit)
    for i in range(terms):
        prior = 1 / (terms - 1) if i < terms - 1 else 0.0
        slope = s.evidence[i] + PRIOR_ROWS * (prior - s.blend[i])
        for j in range(terms):
            slope -= s.information[i, j] * s.blend[j]
        s.blend[i] += slope / (s.information[i, i] + PRIOR_ROWS)


@jit
def _follow(address: int, values: Array, cycles: Array, left: Array) -> None:
    s = _state_at(address)
    shortest = s.heights[0].period
    pull = min(PULL / shortest, MOST_PULL)
    for row in range(len(values)):
        slot = s.time % len(s.values)
        height, expected = _foresee(s, slot), 0.0
        for i in range(len(s.expected)):
            expected += s.blend[i] * s.expected[i]
        cycles[row] = s.cycle = (1 - pull) * (s.cycle + expected) + pull * height
        s.values[slot], left[row] = values[row], values[row] - s.cycle
        step = values[row] - _back(s.values, slot, 1)
        if not math.isnan(step):
            _learn_blend(s, step, step - expected)
        _learn_level(s, slot, height)
        s.time += 1
        if s.time < shortest:  # the first period's rows wait for its level
            continue
        for past in range(0 if s.time == shortest else slot, slot + 1):
            s.levels[past] = s.levels[slot]
            _learn_profiles(s, s.heights, past, s.values[past] - s.levels[past])
            _learn_profiles(s, s.steps, past, s.values[past] - _back(s.values, past, 1))


class Past(NamedTuple):
    """The rows that a `Cycle` keeps, oldest first. A profile's row is for one period later."""

    seasons: tuple[int, ...]
    values: Array
    levels: Array
    heights: Array  # (pairs, rows)
    steps: Array


class Cycle:
    """Follows one series, in bounded memory."""

    def __init__(self, seasons: Sequence[int]) -> None:
        self.seasons, terms = tuple(seasons), 2 * len(seasons) + 1
        rows = max(PERIODS_KEPT * seasons[-1], FEWEST_ROWS_KEPT)
        self._state = s = CycleState(rows=rows, pairs=len(seasons) + 1, terms=terms)
        for name in _PROFILES:
            getattr(s, name)["period"][:] = [*seasons, seasons[0]]
        for ring in (*self._rings().values(), s.values, s.levels):
            np.asarray(ring).fill(np.nan)
        self._follow = compiled(_follow, numba.int64, *[numba.float64[:]] * 3).entry_point

    @property
    def time(self) -> int:
        return self._state.time

    def start(self, values: Array) -> None:
        """Take a first level and spread from the start-up's values."""
        present = values[~np.isnan(values)]
        self._state.origin, self._state.spread = float(np.median(present)), robust_spread(present)

    def follow(self, values: Array, cycles: Array, left: Array) -> None:
        """Take the values. Write the cycle that was expected at each, and what it leaves."""
        self._follow(self._state.address, values, cycles, left)

    def ahead(self, values: Array) -> Array:
        """The cycle at these next values, which may be missing. The state stays as it is."""
        twin, cycles = Cycle(self.seasons), np.empty(len(values))
        twin._state.buffer[:] = self._state.buffer
        twin.follow(values, cycles, np.empty(len(values)))
        return cycles

    def past(self) -> Past:
        s, rings = self._state, self._rings()
        order = np.arange(max(s.time - len(s.values), 0), s.time) % len(s.values)
        heights, steps = (rings[f"{name}_usual"][:, order] for name in _PROFILES)
        values, levels = (np.asarray(ring)[order] for ring in (s.values, s.levels))
        return Past(self.seasons, values, levels, heights, steps)

    def state(self) -> dict[str, Array]:
        """A copy of all that a row leaves to the next."""
        fields = {name: getattr(self._state, name) for name in _SAVED} | self._rings()
        return {name: np.array(value, dtype=float, ndmin=1) for name, value in fields.items()}

    def restore(self, state: Mapping[str, Array]) -> None:
        for name in _SAVED:
            shape = np.shape(getattr(self._state, name))
            setattr(self._state, name, np.reshape(state[name], shape))
        for name, ring in self._rings().items():
            ring[:] = np.reshape(state[name], ring.shape)

    def _rings(self) -> dict[str, Array]:
        s = self._state
        return {f"{name}_{ring}": getattr(s, name)[ring] for name in _PROFILES for ring in _RINGS}


def replayed(values: Array, seasons: Sequence[int]) -> Past:
    """What a new `Cycle` keeps of these values."""
    cycle = Cycle(seasons)
    cycle.start(values)
    cycle.follow(values, np.empty(len(values)), np.empty(len(values)))
    return cycle.past()
