"""How high a gauge may read, from the peaks that it has reached before."""

import math

from stabletable._native.jit import helper
from stabletable._native.structs import Struct, Vector, shaped

BLOCKS = 512  # whose peaks are remembered
TAIL = 20  # the highest of those, to which an exponential tail is fitted
_FREAKS = 3  # the highest peaks are capped, or one wild value would hide all lesser ones after it
_FREAKISH = 20.0  # the cap, in excesses of the next peak
_LEAST_EXCESS = 1e-3  # relative to the tail's base, so that tied peaks leave some room


class Gauge(Struct):
    """One measure of how unusual the series is now."""

    last_reading: float
    peak: float  # of the block under way
    last_peak: float  # waits a block, so that an event is not judged against its own beginning
    peaks: Vector[float] = shaped(BLOCKS)  # a ring
    highest: Vector[float] = shaped(TAIL + 1)  # of those in use, falling
    base: float  # of the tail
    excess: float  # the sum of the tail's peaks above the base
    shape: float  # the generalized Pareto law's, or 0 if the tail is no heavier than exponential
    limit: float
    calm: int  # the last row that read no more than the base


@helper
def tail_size(blocks: int) -> int:
    return min(TAIL, 3 * blocks // 4)


@helper
def fit_tail(gauge: Gauge, first: int, stop: int) -> None:
    """Find the highest peaks of the blocks from `first` up to `stop`."""
    highest, size = gauge.highest, tail_size(stop - first)
    for rank in range(size + 1):
        highest[rank] = -math.inf
    for block in range(first, stop):
        peak, rank = gauge.peaks[block % BLOCKS], size
        if peak > highest[rank]:
            while rank > 0 and peak > highest[rank - 1]:
                highest[rank] = highest[rank - 1]
                rank -= 1
            highest[rank] = peak
    gauge.base = highest[size]
    for rank in range(_FREAKS if size == TAIL else 0):
        highest[rank] = min(highest[rank], gauge.base + _FREAKISH * (highest[_FREAKS] - gauge.base))
    gauge.excess = size * _LEAST_EXCESS * abs(gauge.base)
    spread = 0.0
    for rank in range(size):
        gauge.excess += highest[rank] - gauge.base
        spread += (highest[rank] - gauge.base) * (size - 1 - 2 * rank) / max(size - 1, 1)
    # From the law's first two L-moments.
    gauge.shape = max(2 - gauge.excess / spread, 0.0) if spread > 0 else 0.0


@helper
def reach(blocks: int, rows: int, log_rate: float) -> float:
    """How many excesses above the base lies the level that peaks pass at this rate a row.

    A new peak passes the base with probability (k + 1) / (blocks + 1). If the k excesses are
    exponential it then passes z times their sum with probability (1 + z)^-k, whatever their scale.
    """
    size = tail_size(blocks)
    base_rate = (size + 1) / (blocks + 1) * blocks / rows
    return max(math.expm1((math.log(base_rate) - log_rate) / size), 0.0)
