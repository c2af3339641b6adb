"""Lookups on contiguous memory: the shortcut first, then the charts for what it declines."""

import math

import numpy as np

from .._native.jit import helper, jit
from .._native.memory import Doubles, doubles
from .charts import SEAM
from .layout import DENSITY
from .queues import complete
from .shortcut import shortcut_each, shortcut_line

CHARTS_ONLY, S1_IN_PEAK = 1, 2  # flags


@helper
def look_up(
    table: Doubles,
    kind: int,
    flags: int,
    points: tuple[Doubles, Doubles, Doubles],
    step: int,
    size: int,
    out: Doubles,
) -> bool:
    """The log density or the log cdf, and whether all α and β were valid.

    `out` must not overlap the points.
    """
    if kind != DENSITY or flags & CHARTS_ONLY:
        for i in range(size):
            out[i] = math.nan
    elif step:
        shortcut_each(table, points, size, out)
    else:
        shortcut_line(table, points, size, out)
    s1 = (flags & S1_IN_PEAK) != 0
    if s1:
        for i in range(size):
            out[i] = math.nan if points[1][i * step] < SEAM else out[i]  # the shortcut is in S0
    return complete(table, kind, s1, points, step, size, out)


@jit
def lookup(
    data: np.ndarray,
    kind: int,
    flags: int,
    z: np.ndarray,
    alpha: np.ndarray,
    beta: np.ndarray,
    out: np.ndarray,
) -> bool:
    """`alpha` and `beta` both have the length of `z`, or both have one element."""
    points = doubles(z), doubles(alpha), doubles(beta)
    return look_up(
        doubles(data), kind, flags, points, int(alpha.size == z.size), z.size, doubles(out)
    )
