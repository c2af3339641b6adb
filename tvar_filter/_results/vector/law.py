"""The law of one channel's error, in its own scale: a mixture of symmetric stable laws."""

import numpy as np

import stabletable
from tvar_filter._engine.vector import state as s
from tvar_filter._engine.vector.engine import Array


def tail_probability(trace: Array, channels: int, size: Array) -> Array:
    """For each row of the trace, that of an error of this size or more, on either side."""
    lone = trace[:, s.LONE_SHARE] / channels
    scales = np.c_[np.exp(np.outer(trace[:, s.SPACING] / 2, s.SPREAD)), trace[:, s.LONE_SCALE]]
    tails = stabletable.load().sf(size[:, None] / scales, trace[:, [s.ALPHA]])
    return 2 * (tails[:, :-1] @ s.SPREAD_SHARES * (1 - lone) + tails[:, -1] * lone)


def reach(numbers: Array, channels: int, coverage: float) -> float:
    """The size that an error stays within with that probability, under one row's law."""
    sizes = np.geomspace(1e-6, 1e12, 2000)
    tails = tail_probability(np.tile(numbers, (len(sizes), 1)), channels, sizes)
    return float(np.interp(-np.log1p(-coverage), -np.log(tails), sizes))
