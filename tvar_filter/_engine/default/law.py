"""The noise law as the step sees it: its shapes, its density's derivatives and its median.

A shape is tracked by its place in its range, from 0 to 1.
"""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from stabletable._native.jit import compact, inline
from stabletable._native.lanes import absolute, clip, minimum, sqrt, where
from stabletable._native.structs import Matrix, put_lanes, spilled
from tvar_filter._base.arrays import Array
from tvar_filter._engine.default import prior
from tvar_filter._engine.default.prior import MEMBERS
from tvar_filter._engine.default.state import (
    GROUPS,
    MEDIAN_GRID,
    Members,
    Model,
    Run,
    Shape,
    each,
    group_of,
)
from tvar_filter._engine.lookups import ask, look_up, look_up_slopes
from tvar_filter._spec.noise import Law

Bounds = tuple[float, float]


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
def anchoring(model: Model, alpha: Members) -> tuple[Members, Members]:
    """How far the linear state predicts the law's peak in place of its location, from 0 to 1, and
    the anchor: that share of the peak's place, for a beta of 1.

    A needle of a peak lies at -beta·tan(πα/2), so the least change of beta would lose it.
    """
    share = clip(
        (prior.ANCHORED_BELOW - alpha) * (model.is_coupled / prior.ANCHORING_RANGE), 0.0, 1.0
    )
    angle = (math.pi / 2) * alpha
    square = angle * angle
    return share, -share * angle * (1.0 + square * (1 / 3 + square * (2 / 15)))


def anchor_at(model: Model, alpha: Array, beta: Array) -> Array:
    """The anchor, outside compiled code."""
    share = np.clip((prior.ANCHORED_BELOW - alpha) / prior.ANCHORING_RANGE, 0, model.is_coupled)
    return -share * beta * np.tan(np.pi / 2 * alpha)


@inline
def tail_index(model: Model, first: Members) -> Members:
    """The power in which the scales of independent noise terms add."""
    return each(model.tail_index) if model.tail_index else minimum(first, 2.0)


VALUE, BY_Z, BY_FIRST, BY_SECOND = range(4)
_STEP = 1e-6


@compact
def _by_differences(run: Run) -> None:
    lookups, one, other = run.lookups, run.model.shapes[0], run.model.shapes[1]
    count = 2 + (one.high > one.low or other.high > other.low) + (other.high > other.low)
    for k in range(GROUPS):
        z, first, second = (
            group_of(lookups.z, k),
            group_of(lookups.first, k),
            group_of(lookups.second, k),
        )
        ask(lookups, GROUPS + k, z + _STEP * (1.0 + absolute(z)), first, second)
        inward = where(first > 0.5 * (one.low + one.high), -_STEP, _STEP)
        ask(lookups, 2 * GROUPS + k, z, first + inward * (one.high - one.low), second)
        inward = where(second > 0.5 * (other.low + other.high), -_STEP, _STEP)
        ask(lookups, 3 * GROUPS + k, z, first, second + inward * (other.high - other.low))
    look_up(lookups, lookups.logpdf, count * GROUPS * MEMBERS)
    for way in range(BY_Z, BY_SECOND + 1):
        points = lookups.z if way == BY_Z else lookups.first if way == BY_FIRST else lookups.second
        for k in range(GROUPS):
            moved = way * GROUPS + k
            step = group_of(points, moved) - group_of(points, k)
            rise = group_of(lookups.answers, moved) - group_of(lookups.answers, k)
            put_lanes(lookups.answers, moved, where(absolute(step) > 0.0, rise / step, 0.0))


@inline
def differentiate(run: Run) -> None:
    """Look up the points that `ask` has put in the first `GROUPS` groups."""
    if run.lookups.slopes:
        look_up_slopes(run.lookups, GROUPS * MEMBERS)
    else:
        _by_differences(run)


@inline
def answer(run: Run, group: int, way: int) -> Members:
    """The log density or one of its derivatives, finite even where the density is zero."""
    found = group_of(run.lookups.answers, way * GROUPS + group)
    return where(absolute(found) < 1e200, found, -1e200 if way == VALUE else 0.0)


@functools.lru_cache(maxsize=16)
def medians(law: Law, *bounds: Bounds) -> Array:
    """On a grid of the shapes. One that is known has one place on its axis."""
    axes = [
        np.linspace(*ends, count if ends[0] < ends[1] else 1)
        for ends, count in zip(bounds, MEDIAN_GRID, strict=True)
    ]
    first, second = np.meshgrid(*axes, indexing="ij")
    return law.quantiles(np.full(first.shape, 0.5), first, second, reach=16, rounds=30)


def median_at(model: Model, shapes: ArrayLike) -> Array:
    """The shapes are given as two rows."""
    from scipy.ndimage import map_coordinates

    low, high = (np.asarray(model.shapes[end])[:, None] for end in ("low", "high"))
    places = (shapes - low) / np.maximum(high - low, 1e-300) * (np.array(MEDIAN_GRID)[:, None] - 1)
    return map_coordinates(np.asarray(model.medians), places, order=1, mode="nearest")
