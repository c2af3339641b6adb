"""The terms of a chart's formula, for a block of points that are already on the right half."""

from .._native.elementary import exp
from .._native.jit import helper, inline
from .._native.memory import Doubles, advance, stack
from .charts import CEILING, body_frame, peak_frame
from .layout import BODY, EDGE, LONGEST_LINE, REST, Axes, Axis, axis, grid_number, offset, position
from .splines import BLOCK, GROUP, quintic, reduce_quintic

# A block is stored row by row. Its first rows are filled by the caller.
POINT, ALPHA, BETA, SKEW, SIDE = range(0, 5 * BLOCK, BLOCK)
ENVELOPE, LOG_EDGE, WEIGHT, REST_VALUE, TREND = range(5 * BLOCK, 10 * BLOCK, BLOCK)
EDGE_ALPHA, EDGE_PLACE, REST_ALPHA, REST_BETA, REST_PLACE = range(10 * BLOCK, 15 * BLOCK, BLOCK)
PARTS_ROOM = 15 * BLOCK
# For one (α, β), the grids reduce to three lines: the edge, and the rest at β and at −β.
CHART_LINES_ROOM = 3 * LONGEST_LINE
_TWO_ROWS = 2 * BLOCK


@inline
def grids(
    table: Doubles, chart: int, kind: int
) -> tuple[Doubles, tuple[Axis, Axis], Doubles, Axes]:
    edge, rest = grid_number(chart, kind, EDGE), grid_number(chart, kind, REST)
    return (
        advance(table, offset(table, edge)),
        (axis(table, edge, 0), axis(table, edge, 1)),
        advance(table, offset(table, rest)),
        (axis(table, rest, 0), axis(table, rest, 1), axis(table, rest, 2)),
    )


@helper
def reduce_to_lines(
    table: Doubles, chart: int, kind: int, alpha: float, beta: float, lines: Doubles
) -> bool:
    """Fill `lines`, unless the grids are too fine for them."""
    edge, edge_axes, rest, rest_axes = grids(table, chart, kind)
    edge_rows, rest_rows = edge_axes[1][3] // GROUP + 2, rest_axes[2][3] // GROUP + 2
    if max(edge_rows, rest_rows) * GROUP > LONGEST_LINE:
        return False
    block = stack(_TWO_ROWS)
    block[0] = position(edge_axes[0], alpha)
    reduce_quintic(edge, (edge_axes[0],), block, (edge_rows, GROUP), lines)
    for side in range(2):
        block[0] = position(rest_axes[0], alpha)
        block[BLOCK] = position(rest_axes[1], -beta if side else beta)
        line = advance(lines, LONGEST_LINE + side * rest_rows * GROUP)
        reduce_quintic(rest, (rest_axes[0], rest_axes[1]), block, (rest_rows, GROUP), line)
    return True


@helper
def _fill_frames(chart: int, kind: int, block: Doubles, count: int) -> None:
    if chart == BODY:
        for k in range(count):
            frame = body_frame(block[POINT + k], block[ALPHA + k], block[BETA + k], kind)
            block[EDGE_PLACE + k], block[REST_PLACE + k] = frame[0], frame[1]
            block[ENVELOPE + k], block[TREND + k], block[WEIGHT + k] = frame[2], frame[3], frame[4]
    else:
        for k in range(count):
            frame = peak_frame(
                block[POINT + k], block[SKEW + k], block[ALPHA + k], block[BETA + k], kind
            )
            block[EDGE_PLACE + k], block[REST_PLACE + k] = frame[0], frame[1]
            block[ENVELOPE + k], block[TREND + k], block[WEIGHT + k] = frame[2], frame[3], frame[4]


@helper
def fill_parts(table: Doubles, chart: int, kind: int, block: Doubles, count: int) -> None:
    """Fill in the envelope, the weight, the trend and the positions on the grids."""
    _fill_frames(chart, kind, block, count)
    _, edge_axes, _, rest_axes = grids(table, chart, kind)
    for k in range(count):
        block[EDGE_ALPHA + k] = position(edge_axes[0], block[ALPHA + k])
        block[EDGE_PLACE + k] = position(edge_axes[1], block[EDGE_PLACE + k])
        block[REST_ALPHA + k] = position(rest_axes[0], block[ALPHA + k])
        block[REST_BETA + k] = position(rest_axes[1], block[BETA + k])
        block[REST_PLACE + k] = position(rest_axes[2], block[REST_PLACE + k])


@helper
def _raise_edge(block: Doubles, count: int) -> None:
    for k in range(count):
        block[LOG_EDGE + k] = CEILING - exp(block[TREND + k] + block[LOG_EDGE + k])


@helper
def read_grids(table: Doubles, chart: int, kind: int, block: Doubles, count: int) -> None:
    """Fill in the log of the edge, and the rest."""
    edge, edge_axes, rest, rest_axes = grids(table, chart, kind)
    quintic(edge, edge_axes, advance(block, EDGE_ALPHA), count, advance(block, LOG_EDGE))
    quintic(rest, rest_axes, advance(block, REST_ALPHA), count, advance(block, REST_VALUE))
    _raise_edge(block, count)


@helper
def read_lines(
    table: Doubles, chart: int, kind: int, block: Doubles, count: int, lines: Doubles
) -> None:
    """As `read_grids`, from the lines of the points' one (α, β)."""
    _, edge_axes, _, rest_axes = grids(table, chart, kind)
    length = (rest_axes[2][3] // GROUP + 2) * GROUP
    for k in range(count):
        block[REST_PLACE + k] += length if block[SIDE + k] < 0.0 else 0.0
    rest, both_sides = advance(lines, LONGEST_LINE), (0.0, 0.0, 0.0, length + rest_axes[2][3], 1)
    quintic(lines, (edge_axes[1],), advance(block, EDGE_PLACE), count, advance(block, LOG_EDGE))
    quintic(rest, (both_sides,), advance(block, REST_PLACE), count, advance(block, REST_VALUE))
    _raise_edge(block, count)
