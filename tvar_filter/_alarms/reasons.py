"""An incident in plain words, from the values up to its end."""

import numpy as np

from tvar_filter._alarms.gauges import STEADINESS
from tvar_filter._alarms.watch import CYCLE, END, GAUGE, START
from tvar_filter._base.arrays import Array
from tvar_filter._data.robust import median

_BEFORE = 100  # rows that show what was usual
_BRIEF = 4  # rows; a longer departure is no spike
_LOPSIDED = 0.85  # the share of rows on one side of the usual that makes a shift of level
_REPEATS = 0.7  # a cycle must leave less than this share of the variance
_WIDER = 1.5  # the ratio of steps that makes a change of spread


def _present(values: Array) -> Array:
    return values[~np.isnan(values)]


def _usual_step(values: Array) -> float:
    return median(np.abs(np.diff(values))) if len(values) > 1 else 0.0


def _figures(*numbers: float) -> list[str]:
    """With three digits, or as many as tell them apart."""
    apart = np.ptp(numbers)
    spare = np.log10(np.abs(numbers).max() / apart) if 0 < apart < np.inf else 0
    return [f"{number:.{int(np.clip(spare + 2, 3, 15))}g}" for number in numbers]


def _by_the_cycle(values: Array, start: int, stop: int, cycle: int) -> Array | None:
    """The rows' values in the two cycles before them, if the series does repeat at that lag."""
    if start < 2 * cycle:
        return None
    rows = np.arange(max(cycle, start - max(2 * cycle, _BEFORE)), start)
    misses = _present(values[rows] - values[rows - cycle])
    recent = _present(values[rows])
    if not misses.size or np.mean(misses**2) >= _REPEATS * recent.var():
        return None
    last = start - cycle + np.arange(stop - start) % cycle
    both = values[last], values[last - cycle]
    expected = np.fmin(*both) / 2 + np.fmax(*both) / 2  # either one, if the other is missing
    return None if np.isnan(expected - values[start:stop]).all() else expected


def _moved(during: Array, before: Array) -> float:
    """How far the values went from where they were."""
    return median(np.abs(during - median(before[-5:])))


def reason(values: Array, incident: Array) -> str:
    """`incident` is a row of those that a `Watch` gives."""
    start, stop = int(incident[START]), int(incident[END]) + 1
    during, before = values[start:stop], _present(values[max(start - _BEFORE, 0) : start])
    before = before if before.size else _present(values[:start])[-_BEFORE:]
    steps = _usual_step(before), _usual_step(_present(during))
    cyclic = _by_the_cycle(values, start, stop, int(incident[CYCLE]))
    # A series that wanders is expected to stay near its last values.
    wanders = median(np.abs(before - median(before))) > 2 * steps[0]
    lately = median(before[-5:] if wanders else before)
    expected = np.full(len(during), lately) if cyclic is None else cyclic
    departures = during - expected
    sizes = np.nan_to_num(np.abs(departures), nan=-1.0)
    worst = int(sizes.argmax())
    far = sizes >= sizes[worst] / 2
    was, due = during[worst], expected[worst]
    if cyclic is not None and _moved(during[far], before) < abs(was - due) / 4:
        seen, missed = _figures(was, due)
        move = "rise" if due > was else "fall"
        return f"the usual {move} to {missed} did not come: it was {seen}"
    if incident[GAUGE] == STEADINESS and steps[1] == 0:
        return f"stuck at {during[-1]:.6g}"
    if incident[GAUGE] == STEADINESS and steps[1] < steps[0]:
        return "steadier than usual: steps of {1}, not {0}".format(*_figures(*steps))
    present = _present(departures)
    rising = np.mean(present > 0)
    lopsided = len(present) > 2 * _BRIEF and max(rising, np.mean(present < 0)) >= _LOPSIDED
    if lopsided and abs(median(present)) > np.sort(np.abs(present))[-1 - len(present) // 10] / 4:
        usual = median(_present(expected))
        usual_text, level = _figures(usual, usual + median(present))
        verb = "rose" if rising > 0.5 else "fell"
        return f"the level {verb} to {level}, from the usual {usual_text}"
    is_one_sided = far.sum() <= _BRIEF or (departures[far] * departures[worst] > 0).all()
    if is_one_sided and sizes[worst] > 2 * steps[0]:
        seen, usual_text = _figures(was, due)
        shape = ("spike", "dip") if far.sum() <= _BRIEF else ("surge", "slump")
        return f"a {shape[int(was < due)]} to {seen}, from the usual {usual_text}"
    if steps[1] > _WIDER * steps[0]:
        return "wider swings than usual: steps of {1}, not {0}".format(*_figures(*steps))
    return "a pattern unlike any before" if cyclic is None else "out of step with its usual cycle"
