"""Where things are in `table.data`: a header of grid descriptions, then the coefficients."""

from typing import NamedTuple

from .._native.jit import inline
from .._native.memory import Doubles

# Two charts cover the domain. Each has a pair of grids for the density and a pair for the tail.
BODY, PEAK = 0, 1
DENSITY, TAIL, MASS = range(3)  # kinds of lookup: the log density, the log cdf and the cdf itself
EDGE, REST = 0, 1
SHORTCUT, TAIL_SHORTCUT, TAIL_SPANS, STARTS, ELLIPTICAL, GRIDS = range(8, 14)  # after those eight

ALPHA_LOW, ALPHA_HIGH, BETA_LIMIT = range(3)
RANGE_FIELDS = 8
AXIS_FIELDS = 5  # start, gain, bend, cells, stride
GRID_FIELDS = 1 + 3 * AXIS_FIELDS  # the offset of the coefficients, then the axes
HEADER = RANGE_FIELDS + GRIDS * GRID_FIELDS
PADDING = 16  # zeros after each grid, since rows are loaded as whole vectors
LONGEST_LINE = 2304  # coefficients in a grid that is reduced to one (α, β)

Axis = tuple[float, float, float, int, int]
Axes = tuple[Axis, Axis, Axis]
Points = tuple[Doubles, Doubles, Doubles]  # abscissae, α and β


class Route(NamedTuple):
    """How points are looked up."""

    shortcuts: bool  # without them the result is smooth in α and β
    s1_below: float  # under this α, at most the seam's, abscissae are in S1 and lose nothing by ζ


@inline
def covers(table: Doubles, alpha: float, beta: float) -> bool:
    in_range = (alpha >= table[ALPHA_LOW]) & (alpha <= table[ALPHA_HIGH])
    return in_range & (abs(beta) <= table[BETA_LIMIT])


@inline
def grid_number(chart: int, kind: int, part: int) -> int:
    return 4 * chart + 2 * (kind != DENSITY) + part


@inline
def offset(table: Doubles, grid: int) -> int:
    return int(table[RANGE_FIELDS + grid * GRID_FIELDS])


@inline
def axis(table: Doubles, grid: int, number: int) -> Axis:
    at = RANGE_FIELDS + grid * GRID_FIELDS + 1 + number * AXIS_FIELDS
    return table[at], table[at + 1], table[at + 2], int(table[at + 3]), int(table[at + 4])


@inline
def position(along: Axis, value: float) -> float:
    """The place of a value along an axis, in cells."""
    distance = value - along[0]
    return along[1] * distance / (1.0 + along[2] * distance)


@inline
def cells_per_unit(along: Axis, place: float) -> float:
    """The slope of `position`, at the value whose position is `place`."""
    left = along[1] - along[2] * place
    return left * left * (1.0 / along[1])
