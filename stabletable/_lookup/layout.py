"""Where things are in `table.data`: a header of grid descriptions, then the coefficients.

In compiled code a *grid* is a pointer to its description. A *line* is a grid with one axis, which
is what is left of another once α and β are summed out.
"""

from typing import NamedTuple

from .._native.jit import inline
from .._native.memory import Doubles, advance

# Two charts cover the domain. Each has a pair of grids for the density and a pair for the tail.
BODY, PEAK = 0, 1
DENSITY, TAIL, MASS = range(3)  # kinds of lookup: the log density, the log cdf and the cdf itself
SHORTCUT, TAIL_SHORTCUT, TAIL_SPANS, STARTS, ELLIPTICAL, GRIDS = range(8, 14)  # after those eight

ALPHA_LOW, ALPHA_HIGH, BETA_LIMIT, RANGE_FIELDS = range(4)
# A description: how many doubles further on the coefficients are, whether they are doubles or
# singles, and the axes. On an axis, c lies gain · d / (1 + bend · d) cells in, with d = c − low.
OFFSET, IN_DOUBLES, AXES = range(3)
LOW, HIGH, GAIN, BEND, CELLS, STRIDE, AXIS_FIELDS = range(7)
LINE_FIELDS, GRID_FIELDS = AXES + AXIS_FIELDS, AXES + 3 * AXIS_FIELDS
HEADER = RANGE_FIELDS + GRIDS * GRID_FIELDS
PADDING = 16  # doubles after each grid or line, since rows are loaded as whole vectors

# The lines of one (α, β). The rest and the tail's shortcut have one for each side of 0.
LINE = 2000  # doubles of room for each
MOST_CELLS = LINE - LINE_FIELDS - PADDING
SHORTCUT_LINES, _, EDGE_LINE, REST_LINES, _, SPANS_OF_LINES = range(0, 6 * LINE, LINE)
HAS_CHART_LINES, LINES_ROOM = SPANS_OF_LINES + 4, SPANS_OF_LINES + 5


class Batch(NamedTuple):
    """Points of the standard law, and the way to look them up."""

    z: Doubles
    alpha: Doubles
    beta: Doubles
    step: int  # from one α or β to the next: 0 if one law serves all points
    lines: Doubles  # of that one law
    shortcuts: bool  # without them the result is smooth in α and β
    s1_below: float  # under this α, at most the seam's, abscissae are in S1 and lose nothing by ζ


@inline
def each(rows: Doubles, length: int) -> Batch:
    """The points in three rows of this length: z in S0, α and β."""
    return Batch(rows, advance(rows, length), advance(rows, 2 * length), 1, rows, True, 0.0)


@inline
def covers(table: Doubles, alpha: float, beta: float) -> bool:
    in_range = (alpha >= table[ALPHA_LOW]) & (alpha <= table[ALPHA_HIGH])
    return in_range & (abs(beta) <= table[BETA_LIMIT])


@inline
def grid(table: Doubles, number: int) -> Doubles:
    return advance(table, RANGE_FIELDS + number * GRID_FIELDS)


@inline
def chart_grids(table: Doubles, chart: int, kind: int) -> tuple[Doubles, Doubles]:
    """The edge and the rest."""
    edge = 4 * chart + 2 * (kind != DENSITY)
    return grid(table, edge), grid(table, edge + 1)


@inline
def axis(of: Doubles, number: int) -> Doubles:
    return advance(of, AXES + number * AXIS_FIELDS)
