"""A chart's terms one by one, for building the table and for differentiating it."""

import numpy as np

from .._integral.tangent import plus_skew, tangent
from .._native.jit import jit
from .._native.memory import doubles, stack
from .layout import BODY
from .parts import (
    ALPHA,
    BETA,
    ENVELOPE,
    LINES_ROOM,
    PARTS_ROOM,
    POINT,
    SIDE,
    SKEW,
    fill_parts,
    reduce_to_lines,
)
from .splines import BLOCK


@jit
def terms(
    data: np.ndarray, chart: int, kind: int, points: tuple[np.ndarray, ...], out: np.ndarray
) -> None:
    """The envelope, log edge, weight, rest and trend, as rows of `out`.

    `points` are abscissae, sides (±1), α and β; the last two may have one element for all.
    Abscissa and β are multiplied by the side, which has to take them to the right half.
    """
    table, block, room = doubles(data), stack(PARTS_ROOM), stack(LINES_ROOM)
    abscissa, side, alpha, beta = points
    step = int(alpha.size > 1)
    lines = not step and reduce_to_lines(table, chart, kind, alpha[0], beta[0], block, room), room
    for start in range(0, abscissa.size, BLOCK):
        count = min(BLOCK, abscissa.size - start)
        for k in range(count):
            i = start + k
            block[POINT + k], block[SIDE + k] = side[i] * abscissa[i], side[i]
            block[ALPHA + k], block[BETA + k] = alpha[i * step], side[i] * beta[i * step]
        if chart != BODY:
            for k in range(count):
                block[SKEW + k] = block[BETA + k] * tangent(block[ALPHA + k])[0]
        fill_parts(table, chart, kind, block, count, lines)
        for row in range(5):
            for k in range(count):
                out[row, start + k] = block[ENVELOPE + row * BLOCK + k]


@jit
def add_skew(z: np.ndarray, alpha: np.ndarray, beta: np.ndarray, out: np.ndarray) -> None:
    """z + β·tan(πα/2), rounded once."""
    for i in range(z.size):
        out[i] = plus_skew(z[i], beta[i], tangent(alpha[i]))
