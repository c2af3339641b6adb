"""From the integral to spline coefficients, one grid at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import solve_banded

from .._integral.batches import PIECE, integrals
from .._integral.integral import LOG_ODDS, LOG_PDF, LOG_SF
from .._lookup import charts
from .._lookup.entries import CHARTS_ONLY
from .._lookup.layout import BODY, DENSITY, PEAK, TAIL
from .._lookup.splines import basis
from .._lookup.standard import chart_terms, look_up
from .._native.threads import in_pieces
from .._storage.contents import Contents, Grid, pack
from .._storage.grid import CHARTS, KINDS, SHORTCUT_NAME, Axis, Design

Progress = Callable[[int], object]
_EDGE_BETA = {BODY: -1.0, PEAK: 1.0}
# Of the estimated error: below α = 1, and above.
_SHORTCUT_TOLERANCES = 2.5e-5, 1.5e-5
# The first nodes of an axis. The extra ones settle the end cells, and none is on the end
# itself, where the rest is 0 / 0.
_END_NODES = {3: [0.02, 0.33], 5: [0.02, 0.2, 0.6, 1.2]}


def _positions(axis: Axis, order: int) -> np.ndarray:
    ends, first = np.array(_END_NODES[order]), order // 2
    return np.concatenate([ends, np.arange(first, axis.cells - first + 1), axis.cells - ends[::-1]])


def _nodes(axes: tuple[Axis, ...], order: int = 5) -> list[np.ndarray]:
    coordinates = (axis.values(_positions(axis, order)) for axis in axes)
    return [values.ravel() for values in np.meshgrid(*coordinates, indexing="ij")]


def _bands(axis: Axis, order: int) -> np.ndarray:
    """Each coefficient's weight at each node, in the banded form that LAPACK takes."""
    positions = _positions(axis, order)
    cells, bands = positions.astype(int), np.zeros((2 * order + 1, positions.size))
    for lane in range(order + 1):
        weights = np.polyval(
            [basis(order, lane, k) for k in range(order, -1, -1)], positions - cells
        )
        bands[order + np.arange(positions.size) - cells - lane, cells + lane] = weights
    return bands


def _interpolate(axes: tuple[Axis, ...], values: np.ndarray, order: int = 5) -> np.ndarray:
    """The coefficients of the spline through the values at the nodes."""
    for axis in reversed(axes):  # each pass also moves its axis to the front
        lines = values.reshape(-1, axis.cells + order).T
        values = np.ascontiguousarray(solve_banded((order, order), _bands(axis, order), lines))
    return values.reshape([axis.cells + order for axis in axes])


def _points(chart: int, coordinates: list[np.ndarray]) -> np.ndarray:
    """Rows of abscissa, α and β at a chart's coordinates. Two coordinates are on the edge."""
    alpha, place = coordinates[0], coordinates[-1]
    on_edge = len(coordinates) == 2
    beta = np.full_like(alpha, _EDGE_BETA[chart]) if on_edge else coordinates[1]
    excess = np.where(alpha == 1, 1e-20, alpha - 1)
    tan = -1 / np.tan(np.pi / 2 * excess)
    if chart != BODY:
        level = charts.PEAK_CENTRE + charts.PEAK_WIDTH * np.sinh(place)
        abscissa = np.exp((level + 0.5 * np.log1p((beta * tan) ** 2)) / alpha)
    elif on_edge:
        unit = 2 / np.pi * np.maximum(excess, 0) ** 8 - excess * tan
        abscissa = unit * np.expm1(excess * place) / excess
    else:
        abscissa = np.expm1(place)
    return np.stack([abscissa, alpha, beta])


def _sample(
    data: np.ndarray, chart: int, nodes: list[np.ndarray], progress: Progress
) -> np.ndarray:
    """For density and tail: the log of the quantity over its envelope, the weight, the trend."""
    out = np.empty((2, 3, nodes[0].size))

    def work(part: slice) -> None:
        abscissa, alpha, beta = _points(chart, [coordinate[part] for coordinate in nodes])
        exact = integrals(abscissa, alpha, beta, s1=chart != BODY)
        if chart == BODY:
            quantities = exact[LOG_PDF], exact[LOG_SF]
        else:
            quantities = exact[LOG_PDF] - np.log1p(beta), exact[LOG_ODDS]
        for kind in (DENSITY, TAIL):
            rows = chart_terms(data, chart, kind, (abscissa, np.ones_like(alpha), alpha, beta))
            out[kind, :, part] = quantities[kind] - rows[0], rows[2], rows[4]
        progress(alpha.size)

    in_pieces(work, nodes[0].size, PIECE)
    return out


def tabulate_chart(design: Design, chart: int, progress: Progress) -> dict[str, Grid]:
    """The four grids of one chart."""
    names = [[f"{CHARTS[chart]}/{kind}/{part}" for kind in KINDS] for part in ("edge", "rest")]
    edge_axes, rest_axes = (design.grids()[pair[0]] for pair in names)
    # The chart's own terms do not depend on the coefficients, so any will do for now.
    blank = Grid((Axis(0.0, 1.0, 1),) * 3, np.zeros((6, 6, 6)))
    data = pack(Contents(design, dict.fromkeys(names[0] + names[1], blank)))
    grids = {}

    edge = _sample(data, chart, _nodes(edge_axes), progress)
    for name, (value, _, trend) in zip(names[0], edge, strict=True):
        grids[name] = Grid(
            edge_axes, _interpolate(edge_axes, np.log(charts.CEILING - value) - trend)
        )

    shape = [axis.cells + 5 for axis in rest_axes]
    # One point on the edge serves each line along β.
    alpha, place = _nodes(rest_axes[::2])
    edge = _sample(
        data, chart, [alpha, np.full_like(alpha, _EDGE_BETA[chart]), place], lambda _: None
    )
    for name, (value, weight, _), (on_edge, _, _) in zip(
        names[1], _sample(data, chart, _nodes(rest_axes), progress), edge, strict=True
    ):
        rest = np.exp(value).reshape(shape) - np.exp(on_edge).reshape(shape[0], 1, shape[2])
        grids[name] = Grid(rest_axes, _interpolate(rest_axes, rest.ravel() / weight))
    return grids


def _over_corners(extreme: np.ufunc, values: np.ndarray) -> np.ndarray:
    """For each cell of a cubic, the extreme of the values at its corners."""
    for _ in range(values.ndim):
        values = np.moveaxis(extreme(values[1:-2], values[2:-1]), 0, -1)
    return values


def tabulate_shortcut(contents: Contents) -> Grid:
    """The shortcut, from the finished charts, with NaN around each cell that is too rough."""
    axes, data = contents.design.grids()[SHORTCUT_NAME], pack(contents)

    alpha, beta, place = _nodes(axes, 3)
    log_density = look_up(data, DENSITY, CHARTS_ONLY, np.sinh(place), alpha, beta)
    values = _interpolate(axes, np.exp(log_density), 3)
    # A cubic errs by a 384th of its fourth difference.
    error: Any = sum(
        np.pad(np.abs(np.diff(values, 4, axis=k)), [(2 * (j == k),) * 2 for j in range(3)], "edge")
        for k in range(3)
    )
    worst, least = _over_corners(np.maximum, error / 384), _over_corners(np.minimum, values)
    tolerance = np.where(axes[0].values(np.arange(axes[0].cells)) < 1, *_SHORTCUT_TOLERANCES)
    allowed = tolerance[:, None, None] * least * np.maximum(1, -np.log(np.maximum(least, 1e-30)))
    rough = np.argwhere(~(worst <= allowed) | (least < 1e-30))
    # A cell reads coefficients 0 to 3 from its corner, so this also declines one cell before a
    # rough one and two after it.
    values[tuple(rough.T + 2)] = np.nan
    return Grid(axes, values.astype(np.float32))
