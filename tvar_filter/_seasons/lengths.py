"""Lengths that a cycle may have: those of the calendar, and those that the spectrum shows."""

import math

import numpy as np
import pandas as pd

from tvar_filter._base.arrays import Array

WEEK, YEAR = 7, 365
MOST_ROWS = 2**16  # the last ones are searched
FEWEST_PERIODS = 3  # in the rows searched
HARMONICS = (1, 2, 4, 12)  # a length is judged on its first few, in each of these ways
BACKGROUND_BINS = 41  # whose median is the spectrum's background
STRONG_LINE = 10.0  # times the background; beyond this a line counts by its logarithm
NEARLY = 4.0  # a divisor of the best length is preferred if its evidence is less by no more
CLEAR_CYCLE = 14.0  # evidence that noise next to never gives
ABOUT = 0.05  # the share by which a length from the spectrum may be off
_PADDING = 4


def is_harmonic(length: int, season: int) -> bool:
    """Whether a season of that many rows already holds a cycle of about this length."""
    return abs(length * round(season / length) - season) <= ABOUT * season


def spectral_lengths(values: Array, evidence: float, most: int = 2) -> list[int]:
    """Lengths whose harmonics stand out of the spectrum, the clearest first.

    Noise passes for a cycle with a probability of about exp(-evidence).
    """
    values = values[-MOST_ROWS:]
    lengths = np.arange(2, len(values) // FEWEST_PERIODS + 1)
    if len(values) < 2 * BACKGROUND_BINS:
        return []
    lines = _lines(values)
    harmonics = np.arange(1, HARMONICS[-1] + 1)
    exists = harmonics <= lengths[:, None] / 2
    bins = np.rint(2 * (len(lines) - 1) * harmonics / lengths[:, None]).astype(int) * exists
    found: list[int] = []
    while len(found) < most:
        tried = np.array(HARMONICS) - 1
        sums, counts = (np.cumsum(x, axis=1)[:, tried] for x in (lines[bins] * exists, exists))
        sums = np.maximum(sums, counts)
        # Without a cycle each sum has a gamma law. This is Chernoff's bound on its tail.
        surprise = (sums - counts - counts * np.log(sums / counts)).max(axis=1)
        # A jagged cycle is spread over too many harmonics for that, but repeats at its lag.
        repeats = np.fft.irfft(lines)[lengths].clip(0) / lines.mean()
        surprise = np.maximum(surprise, repeats**2 * len(values) / 3)
        if surprise.max() < evidence + math.log(len(values)) / 2:
            break
        # Every multiple of a cycle's length has its harmonics too.
        divides = lengths[surprise.argmax()] % lengths == 0
        found.append(int(lengths[divides & (surprise > surprise.max() - NEARLY)][0]))
        cycles = np.linspace(0, found[-1] / 2, len(lines))
        lines[abs(cycles - cycles.round()) < 3 * found[-1] / len(values)] = 1.0
    return found


def _lines(values: Array) -> Array:
    """The periodogram over its background, from frequency 0 to 1/2. Noise has a mean of 1."""
    series = pd.Series(values).interpolate(limit_direction="both")
    # Ranks tame the spikes, and a difference flattens the spectrum of a series that wanders.
    ranks = series.rank().to_numpy() - (len(series) + 1) / 2
    if ranks[1:] @ ranks[:-1] > 0.7 * ranks @ ranks:
        ranks = series.diff().fillna(0.0).rank().to_numpy() - (len(series) + 1) / 2
    size = _PADDING * 2 ** math.ceil(math.log2(len(ranks)))
    power = abs(np.fft.rfft(ranks * np.hanning(len(ranks)) ** 0.5, size)) ** 2
    apart = size // len(ranks)
    nearby = pd.Series(power[::apart]).rolling(BACKGROUND_BINS, center=True, min_periods=1)
    background = np.repeat(nearby.median().to_numpy(), apart)[: len(power)] / math.log(2)
    lines = power / (background + 1e-9 * power.mean() + 1e-300)
    return np.minimum(lines, STRONG_LINE) + STRONG_LINE * np.log(np.maximum(lines / STRONG_LINE, 1))
