"""A law's shapes are tracked by their place in their range, from 0 to 1."""

from stabletable._native.jit import compact, inline
from stabletable._native.lanes import clip, minimum, sqrt
from stabletable._native.structs import Matrix, spilled
from tvar_filter._engine.default import prior
from tvar_filter._engine.default.prior import MEMBERS
from tvar_filter._engine.default.state import Members, each, group_of
from tvar_filter._engine.default.workspace import MEDIAN_GRID, Model, Shape


@inline
def shape_value(shape: Shape, place: Members) -> Members:
    """A place beyond an end is that end, which so has some probability."""
    share = clip(place, 0.0, 1.0)
    if shape.warp:
        share /= 1.0 + shape.warp * (1.0 - share)
    return minimum(shape.low + (shape.high - shape.low) * share, shape.high)


@inline
def steepness(shape: Shape, place: Members) -> Members:
    """The derivative of `shape_value`."""
    if not shape.warp:
        return each(shape.high - shape.low)
    squeeze = 1.0 + shape.warp * (1.0 - clip(place, 0.0, 1.0))
    return (shape.high - shape.low) * (1.0 + shape.warp) / (squeeze * squeeze)


@inline
def expected_place(mean: Members, variance: Members) -> Members:
    """The mean of a Gaussian place once it is clipped to the range, from two points."""
    deviation = sqrt(variance)
    return 0.5 * (clip(mean - deviation, 0.0, 1.0) + clip(mean + deviation, 0.0, 1.0))


@inline
def inner_place(mean: Members, variance: Members) -> Members:
    """The same, but never quite at an end, where a skewed law rules out values on one side."""
    softness = prior.SOFTNESS * variance
    return 0.5 * (1.0 + sqrt(mean * mean + softness) - sqrt((1.0 - mean) * (1.0 - mean) + softness))


@compact
def on_grid(
    model: Model, grid: Matrix[float], first: Members, second: Members
) -> tuple[Members, Members, Members]:
    """A tabulated function of the shapes, and its two derivatives, by interpolation."""
    rows, columns = MEDIAN_GRID
    one, other = model.shapes[0], model.shapes[1]
    per_row = (rows - 1) / max(one.high - one.low, 1e-300)
    per_column = (columns - 1) / max(other.high - other.low, 1e-300)
    downs = spilled(clip((first - one.low) * per_row, 0.0, rows - 1.000001))
    acrosses = spilled(clip((second - other.low) * per_column, 0.0, columns - 1.000001))
    values = spilled(each(0.0))
    for lane in range(MEMBERS):
        i, j = int(downs[lane]), int(acrosses[lane])
        u, v = downs[lane] - i, acrosses[lane] - j
        along_top, along_bottom = grid[i, j + 1] - grid[i, j], grid[i + 1, j + 1] - grid[i + 1, j]
        top, bottom = grid[i, j] + v * along_top, grid[i + 1, j] + v * along_bottom
        values[lane] = top + u * (bottom - top)
        downs[lane], acrosses[lane] = bottom - top, along_top + u * (along_bottom - along_top)
    return group_of(values, 0), group_of(downs, 0) * per_row, group_of(acrosses, 0) * per_column


@inline
def tail_index(model: Model, first: Members) -> Members:
    """The power in which the scales of independent noise terms add."""
    return each(model.tail_index) if model.tail_index else minimum(first, 2.0)
