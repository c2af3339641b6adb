"""Lookups on contiguous memory: a shortcut first, then the charts for what it declines."""

import math

import numpy as np

from .._native.jit import helper, inline, jit
from .._native.memory import Doubles, advance, doubles, stack
from .charts import SEAM
from .layout import (
    BODY,
    DENSITY,
    LONGEST_LINE,
    PEAK,
    SHORTCUT,
    Points,
    Route,
    covers,
)
from .parts import CHART_LINES_ROOM, reduce_to_lines
from .queues import Lines, complete
from .shortcut import density_on_line, log_each, reduce_to_line
from .tail_shortcut import reduce_tails, tail_each, tail_on_line

CHUNK = 4096  # the most points in a call of `look_up`
LINES_ROOM = CHART_LINES_ROOM + LONGEST_LINE


@helper
def lines_of(
    table: Doubles, kind: int, one_law: bool, alpha: float, beta: float, room: Doubles
) -> Lines:
    """Reduce the grids to lines along z, if all points have this (α, β)."""
    line = advance(room, CHART_LINES_ROOM)
    if not one_law:
        return Lines(False, line, False, room)
    if kind == DENSITY:
        reduce_to_line(table, SHORTCUT, alpha, abs(beta), line)
    else:
        reduce_tails(table, alpha, beta, line)
    chart = PEAK if alpha < SEAM else BODY
    reduced = covers(table, alpha, beta) and reduce_to_lines(table, chart, kind, alpha, beta, room)
    return Lines(True, line, reduced, room)


@inline
def onwards(points: Points, start: int, step: int) -> Points:
    """The points from `start` on. `step` is 0 if one (α, β) serves all, and otherwise 1."""
    z, alpha, beta = points
    return advance(z, start), advance(alpha, start * step), advance(beta, start * step)


@helper
def look_up(
    table: Doubles,
    kind: int,
    route: Route,
    points: Points,
    size: int,
    lines: Lines | None,
    out: Doubles,
) -> bool:
    """The values of one kind, and whether all α and β were valid.

    `out` must not overlap the points. With None for `lines`, no code for them is compiled.
    """
    shares, step, served = stack(CHUNK), 1, False
    if lines is not None:  # noqa: SIM102 (numba prunes only the plain test)
        if lines.one_law:
            step = 0
            if route.shortcuts and kind == DENSITY:
                density_on_line(table, lines.shortcut, points, size, out)
            elif route.shortcuts:
                tail_on_line(table, kind, lines.shortcut, points, size, out, shares)
            served = True
    if route.shortcuts and not served:
        if kind == DENSITY:
            log_each(table, SHORTCUT, points, size, out)
        else:
            tail_each(table, kind, points, size, out, shares)
    if route.s1_below > 0.0 or not route.shortcuts:
        for i in range(size):
            if not route.shortcuts or points[1][i * step] < route.s1_below:
                out[i], shares[i] = math.nan, 1.0
    return complete(table, kind, route.s1_below, points, step, size, lines, shares, out)


@jit
def lookup(
    data: np.ndarray,
    kind: int,
    shortcuts: bool,
    s1_below: float,
    z: np.ndarray,
    alpha: np.ndarray,
    beta: np.ndarray,
    out: np.ndarray,
) -> bool:
    """`alpha` and `beta` both have the length of `z`, or both have one element."""
    table, points = doubles(data), (doubles(z), doubles(alpha), doubles(beta))
    step, route, valid = int(alpha.size == z.size), Route(shortcuts, s1_below), True
    if z.size:
        lines = lines_of(table, kind, not step, alpha[0], beta[0], stack(LINES_ROOM))
        for start in range(0, z.size, CHUNK):
            part, count = onwards(points, start, step), min(CHUNK, z.size - start)
            valid &= look_up(table, kind, route, part, count, lines, advance(doubles(out), start))
    return valid


@helper
def look_up_one(
    table: Doubles, kind: int, route: Route, z: float, alpha: float, beta: float
) -> float:
    room = stack(4)
    room[0], room[1], room[2] = z, alpha, beta
    points = room, advance(room, 1), advance(room, 2)
    look_up(table, kind, route, points, 1, None, advance(room, 3))
    return room[3]
