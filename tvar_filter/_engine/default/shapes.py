"""A law's shapes are tracked by their place in their range, from 0 to 1."""

from stabletable._native.jit import inline
from stabletable._native.lanes import clip, minimum, sqrt
from tvar_filter._engine.default.state import Members, each
from tvar_filter._engine.default.workspace import Model, Shape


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
    squeeze = 1.0 + shape.warp * (1.0 - clip(place, 0.0, 1.0))
    return (shape.high - shape.low) * (1.0 + shape.warp) / (squeeze * squeeze)


@inline
def expected_place(mean: Members, variance: Members) -> Members:
    """The mean of a Gaussian place once it is clipped to the range, from two points."""
    deviation = sqrt(variance)
    return 0.5 * (clip(mean - deviation, 0.0, 1.0) + clip(mean + deviation, 0.0, 1.0))


@inline
def tail_index(model: Model, first: Members) -> Members:
    """The power in which the scales of independent noise terms add."""
    return each(model.tail_index) if model.tail_index else minimum(first, 2.0)
