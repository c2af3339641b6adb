"""The sum over segmentations: forwards through the guesses, then backwards through their history.

At each row every kind of change gives birth to a guess, and two neighbours of that kind merge to
make room for it. The backward pass undoes those merges and births in turn, and so hands the final
probabilities back to the rows at which their segments began.
"""

import math

import numpy as np
from numpy.typing import NDArray

from stabletable._native.jit import helper, jit
from stabletable._native.lanes import exp, log_normal, maximum, total, where
from stabletable._native.structs import Struct, Vector, pointer_to, shaped
from tvar_filter._base.arrays import Array
from tvar_filter._changes import segment
from tvar_filter._changes.segment import Bank, Guesses, Setting, fill, intercept_place

Records = NDArray[np.float32]  # what the backward pass needs, by row
WIDTH = Guesses.WIDTH
DROPPED, KEPT, SHARE, MERGE = range(4)  # what is recorded of a merge
_LEAP_WIDTH = 5.0  # scales; of the law of a sudden change
_CLEAR_LEAP = 4.0  # scales; a change that may be sudden is taken to be so beyond this
_CLEAR_GAIN = 1.5  # a newborn's scale follows a larger log ratio of the steps after and before it
_PATIENCE = 0.4  # the power of a guess's weight in the cost of merging it; below 1 keeps long shots


class Kind(Struct):
    """A kind of change: its probability a row, and the variances of its jumps."""

    hazard: float
    leap: float  # the probability that the level leaps at the first row
    bend: float  # that the slope does
    coefficients: float
    intercept: float  # in squared scales
    trend: float  # likewise
    log_scale: float
    log_df: float


class Cutter(Struct):
    lanes: Guesses  # 0, 1, 2 and so on
    setting: Setting
    kinds: Vector[Kind] = shaped("kinds")
    banks: Vector[Bank] = shaped("kinds")
    order: Vector[int] = shaped("guesses")  # each bank's lanes, oldest first


_cutter_at = pointer_to(Cutter)


@helper
def _put(cutter: Cutter, guesses: Guesses, lane: int, value: float) -> Guesses:
    return where((cutter.lanes > lane - 0.5) & (cutter.lanes < lane + 0.5), value, guesses)


@helper
def _merge(cutter: Cutter, kind: int, time: int, record: Records) -> None:
    """Merge the two neighbours that matter least, and put the freed lane last in the order."""
    bank, order, first = cutter.banks[kind], cutter.order, kind * WIDTH
    worth, age = exp(_PATIENCE * log_normal(maximum(bank.weight, 1e-300))), time - bank.born
    least, place = math.inf, first
    for k in range(first, first + WIDTH - 1):
        old, young = order[k], order[k + 1]
        apart = (age[old] - age[young]) / (age[old] + age[young])
        cost = min(worth[old], worth[young]) * apart
        if cost < least:
            least, place = cost, k
    kept, dropped = order[place], order[place + 1]
    if bank.weight[dropped] > bank.weight[kept]:
        kept, dropped = dropped, kept
    order[place] = kept
    for k in range(place + 1, first + WIDTH - 1):
        order[k] = order[k + 1]
    order[first + WIDTH - 1] = dropped
    both = bank.weight[kept] + bank.weight[dropped]
    record[DROPPED], record[KEPT] = dropped, kept
    record[SHARE] = bank.weight[dropped] / both if both > 0 else 0.0
    bank.weight = _put(cutter, _put(cutter, bank.weight, kept, both), dropped, 0.0)


@helper
def _inherit(cutter: Cutter, bank: Bank, lane: int, parent: Bank, source: int) -> None:
    for i in range(len(bank.mean)):
        bank.mean[i, lane] = parent.mean[i, source]
        for j in range(i + 1):
            bank.cov[i, j, lane] = parent.cov[i, j, source]
    for i in range(len(bank.past)):
        bank.past[i, lane] = parent.past[i, source]
    bank.log_df = _put(cutter, bank.log_df, lane, parent.log_df[source])
    bank.unsure = _put(cutter, bank.unsure, lane, parent.unsure[source])
    bank.doubt = _put(cutter, bank.doubt, lane, parent.doubt[source])
    bank.last_error = _put(cutter, bank.last_error, lane, parent.last_error[source])


@helper
def _jump(
    cutter: Cutter, kind: Kind, bank: Bank, lane: int, error: float, variance: float
) -> float:
    """Widen a newborn's linear parameters. Returns the prior weight of the form that it took."""
    order, level = len(cutter.setting.lags), intercept_place(cutter.setting)
    persistence = fill(0.0)
    for j in range(level):
        bank.cov[j, j, lane] += kind.coefficients * (1.0 if j < order else variance)
    for j in range(order):
        persistence += bank.mean[j]
    bank.cov[level, level, lane] += kind.intercept * variance
    bank.cov[level + 1, level + 1, lane] += kind.trend * variance
    sudden = kind.leap + kind.bend
    if sudden < 1 and (sudden == 0 or error**2 < _CLEAR_LEAP**2 * variance):
        return 1 - sudden
    width = _LEAP_WIDTH * math.sqrt(variance)
    density = segment.wild_density(fill(error), fill(width))[0]
    bank.given = _put(cutter, bank.given, lane, density)
    bank.doubt = _put(cutter, bank.doubt, lane, 0.0)
    if kind.bend > 0:
        bank.mean[level, lane] += error
        bank.cov[level, level, lane] += variance
        bank.cov[level + 1, level + 1, lane] += error**2
    else:
        bank.leap = _put(cutter, bank.leap, lane, error)
        bank.cov[level, level, lane] += 2 * (1 - persistence[lane]) ** 2 * variance
        for i in range(len(bank.past)):
            bank.past[i, lane] += error
    return sudden


@helper
def _give_birth(cutter: Cutter, time: int, value: float, gain: float, parents: Records) -> None:
    """Start a guess of each kind from the likeliest one, and record every guess's weight."""
    best = 0
    for k in range(len(cutter.banks)):
        weight = cutter.banks[k].weight
        for lane in range(WIDTH):
            parents[k * WIDTH + lane] = weight[lane]
            if parents[k * WIDTH + lane] > parents[best]:
                best = k * WIDTH + lane
    parent, source = cutter.banks[best // WIDTH], best % WIDTH
    trend = parent.mean[intercept_place(cutter.setting) + 1, source]
    error = value - segment.predict(parent, cutter.setting)[source] - trend
    variance = (segment.squared_scale(parent.log_scale, exp(parent.log_df)) + parent.unsure)[source]
    for k in range(len(cutter.banks)):
        bank, kind, lane = cutter.banks[k], cutter.kinds[k], cutter.order[(k + 1) * WIDTH - 1]
        _inherit(cutter, bank, lane, parent, source)
        scale_var = parent.log_scale_var[source] + kind.log_scale
        bank.log_scale_var = _put(cutter, bank.log_scale_var, lane, scale_var)
        df_var = parent.log_df_var[source] + kind.log_df
        bank.log_df_var = _put(cutter, bank.log_df_var, lane, df_var)
        bank.born = _put(cutter, bank.born, lane, time)
        # Learning row by row would be too slow for a large change of scale.
        moved = gain if kind.log_scale > 0 and abs(gain) > _CLEAR_GAIN else 0.0
        log_scale = max(parent.log_scale[source] + moved, math.log(cutter.setting.least_scale))
        bank.log_scale = _put(cutter, bank.log_scale, lane, log_scale)
        share = _jump(cutter, kind, bank, lane, error, variance * math.exp(2 * moved))
        bank.weight = _put(cutter, bank.weight, lane, kind.hazard * (share / (1 + moved**2)))


@jit
def forwards(address: int, rows: tuple, skipped: int, merges: Records, parents: Records) -> float:
    """Take every row, scoring all but the first `skipped`. Returns the log evidence, or -inf."""
    values, exog, centres, gains = rows
    cutter = _cutter_at(address)
    setting, banks, evidence, hazard = cutter.setting, cutter.banks, 0.0, 0.0
    for k in range(len(banks)):
        hazard += cutter.kinds[k].hazard
    for time in range(len(values)):
        for j in range(len(setting.exog)):
            setting.exog[j] = exog[time, j]
        if time > skipped and not math.isnan(values[time]):
            for k in range(len(banks)):
                _merge(cutter, k, time, merges[time, k])
            _give_birth(cutter, time, values[time], gains[time], parents[time])
            evidence -= math.log1p(hazard)
        move, setting.centre, weight = centres[time] - setting.centre, centres[time], 0.0
        for k in range(len(banks)):
            bank = banks[k]
            segment.drift(bank, setting, move - bank.leap)
            segment.update(bank, setting, values[time], time >= skipped)
            bank.leap = fill(0.0)
            bank.weight = where(bank.weight > 0, bank.weight, 0.0)  # a guess may overflow
            weight += total(bank.weight)
        if not 0 < weight < math.inf:
            return -math.inf
        for k in range(len(banks)):
            scaled = banks[k].weight / weight
            banks[k].weight = where(scaled > 1e-200, scaled, 0.0)
        evidence += math.log(weight)
        setting.newest = (setting.newest + 1) % len(banks[0].past)
    return evidence


@jit
def backwards(weights: Array, merges: Records, parents: Records, changes: Array) -> None:
    """From the last row's weights, fill in each row's probability of each kind of change."""
    for time in range(len(merges) - 1, -1, -1):
        if merges[time, 0, DROPPED] == merges[time, 0, KEPT]:  # nothing was born
            continue
        born = 0.0
        for k in range(merges.shape[1]):
            lane = k * WIDTH + int(merges[time, k, DROPPED])
            changes[time, k] = weights[lane]
            born += weights[lane]
            weights[lane] = 0.0
        for guess in range(len(weights)):
            weights[guess] += born * parents[time, guess]
        for k in range(merges.shape[1]):
            kept = k * WIDTH + int(merges[time, k, KEPT])
            moved = weights[kept] * merges[time, k, SHARE]
            weights[k * WIDTH + int(merges[time, k, DROPPED])] = moved
            weights[kept] -= moved
