"""The steady rise or fall of a long seasonal series, and the growth of its season with it.

Changes over one longest season hold no cycle. If they agree from one stretch of the series to the
next, that is a trend. It is taken out before the series is forecast, and put back with its doubt.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[np.float64]

STRETCHES = 8
FADING = 0.75  # the weight of a stretch, relative to the next
CHANCE = 3.0  # standard errors: a slope within so many is none, and one beyond is shrunk by them
HALF_LIFE = 2.0  # of the slope, in lengths of the kept rows
LEAST_DOUBT = 0.1  # of the slope
LEAST_GAIN = 0.1


class Trend(NamedTuple):
    """Each array has a number for each kept row, and then for each step ahead."""

    line: Array  # 0 at the last kept row
    doubt: Array  # its deviation
    level: Array  # of the series without the line
    gain: Array  # of the cycle and the noise; 1 at the last kept row

    def removed(self, values: Array) -> Array:
        line, _, level, gain = (part[: len(values)] for part in self)
        return level + (values - line - level) / gain

    def added(self, table: Array) -> Array:
        """To the quantiles of the steps ahead."""
        line, _, level, gain = (part[-len(table) :, None] for part in self)
        return line + level + (table - level) * gain


def _tamed(values: Array) -> Array:
    """With the far ones brought to the edge of the others."""
    low, high = np.nanquantile(values, [0.05, 0.95])
    return values.clip(low, high)


def _slope(values: Array, period: int) -> tuple[float, float]:
    """The rise in one row, and its deviation. Both are 0 if chance could have made it."""
    changes = (values[period:] - values[:-period]) / period
    changes = changes[~np.isnan(changes)]
    if len(changes) < max(period / 2, 2 * STRETCHES):
        return 0.0, 0.0
    unit = np.median(abs(changes)) or 1.0
    slopes = np.array([part.mean() for part in np.array_split(_tamed(changes) / unit, STRETCHES)])
    weights = FADING ** np.arange(STRETCHES)[::-1]
    slope = np.average(slopes, weights=weights)
    scatter = math.sqrt(np.average((slopes - slope) ** 2, weights=weights))
    error = scatter / math.sqrt(min(len(changes) / period, weights.sum() ** 2 / sum(weights**2)))
    if abs(slope) <= CHANCE * error:
        return 0.0, 0.0
    shrunk = slope * (1 - (CHANCE * error / slope) ** 4)
    return unit * shrunk, unit * math.hypot(scatter, LEAST_DOUBT * slope, slope - shrunk)


def _growth(swings: Array, levels: Array, period: int) -> float:
    """The power of the level that the swings about it grow as, from 0 to 1."""
    rows = period * max(len(swings) // period // STRETCHES, 1)
    stretch = np.arange(len(swings))[::-1] // rows
    table = pd.DataFrame({"level": levels, "swing": _tamed(abs(swings))}).groupby(stretch).mean()
    table = table[: len(swings) // rows].dropna()
    if len(table) < 2 or levels.min() <= 0 or table["swing"].min() <= 0:
        return 0.0
    logs = np.log(table.to_numpy())
    level, swing = (logs - logs.mean(axis=0)).T
    return float(np.clip(level @ swing / (level @ level + 1e-4), 0, 1))


def _line(values: Array, period: int, steps: int) -> tuple[Array, Array] | None:
    """The trend and its doubt: by equal steps, or by equal factors if those agree better."""
    rows, last = len(values), values[-period:][~np.isnan(values[-period:])]
    ahead = np.cumsum(0.5 ** (np.arange(steps) / (HALF_LIFE * rows)))
    times = np.r_[np.arange(1 - rows, 1), ahead]
    slope, doubt = _slope(values, period)
    if slope == 0:
        return None
    if len(last) and np.nanmin(values) > 0:
        rate, its_doubt = _slope(np.log(values), period)
        if its_doubt * abs(slope) < doubt * abs(rate):
            now = _tamed(last).mean() * math.exp(rate * period / 2)
            heights = now * np.exp(rate * times)
            return heights - now, heights * its_doubt * times.clip(0)
    return slope * times, doubt * times.clip(0)


def find_trend(values: Array, period: int, steps: int) -> Trend | None:
    """`period` is the longest season."""
    if (found := _line(values, period, steps)) is None:
        return None
    (line, doubt), rows = found, len(values)
    flat = pd.Series(values - line[:rows])
    level = flat.clip(*flat.quantile([0.02, 0.98])).interpolate(limit_direction="both")
    level = level.rolling(period, center=True).mean().reindex(range(len(line))).bfill().ffill()
    height = line + level.to_numpy()
    power = _growth(values - height[:rows], height[:rows], period)
    gain = np.maximum(height / height[rows - 1], LEAST_GAIN) ** power if power else 1 + 0 * line
    return Trend(line, doubt, level.to_numpy(), gain)
