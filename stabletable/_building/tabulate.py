"""From the integral to spline coefficients, one grid at a time."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_banded

from .._arguments import flat
from .._integral.integral import LOG_ODDS, LOG_PDF, LOG_SF, PIECE, integrals
from .._integral.tangent import tangent
from .._lookup import charts
from .._lookup.entries import look_up, route
from .._lookup.layout import BODY, DENSITY, PEAK, TAIL
from .._lookup.quantiles import NO_GUIDE, invert
from .._lookup.splines import basis
from .._native.jit import jit
from .._native.threads import in_pieces
from .._storage.contents import Contents, Grid, pack
from .._storage.grid import CHARTS, KINDS, Axis, Design

Progress = Callable[[int], object]
_EDGE_BETA = {BODY: -1.0, PEAK: 1.0}
# The first nodes of an axis. The extra ones settle the end cells, and none is on the end
# itself, where the rest is 0 / 0.
_END_NODES = {3: [0.02, 0.33], 5: [0.02, 0.2, 0.6, 1.2]}


@jit
def frames(chart: int, kind: int, points: np.ndarray) -> np.ndarray:
    """Rows of envelope, trend and weight, for rows of abscissa, α and β on the right half."""
    out = np.empty_like(points)
    for i in range(points.shape[1]):
        x, alpha, beta = points[0, i], points[1, i], points[2, i]
        if chart == BODY:
            frame = charts.body_frame(x, alpha, beta, kind)
        else:
            frame = charts.peak_frame(x, beta * tangent(alpha)[0], alpha, beta, kind)
        out[0, i], out[1, i], out[2, i] = frame[2:]
    return out


def _positions(axis: Axis, order: int) -> np.ndarray:
    ends, first = np.array(_END_NODES[order]), order // 2
    return np.concatenate([ends, np.arange(first, axis.cells - first + 1), axis.cells - ends[::-1]])


def nodes_of(axes: tuple[Axis, ...], order: int = 5) -> list[np.ndarray]:
    coordinates = (axis.values(_positions(axis, order)) for axis in axes)
    return [values.ravel() for values in np.meshgrid(*coordinates, indexing="ij")]


def _bands(axis: Axis, order: int) -> np.ndarray:
    """Each coefficient's weight at each node, in the banded form that LAPACK takes."""
    positions = _positions(axis, order)
    cells, bands = positions.astype(int), np.zeros((2 * order + 1, positions.size))
    for lane in range(order + 1):
        polynomial = [basis(order, lane, k) for k in range(order, -1, -1)]
        weights = np.polyval(polynomial, positions - cells)
        bands[order + np.arange(positions.size) - cells - lane, cells + lane] = weights
    return bands


def interpolate(axes: tuple[Axis, ...], values: np.ndarray, order: int = 5) -> np.ndarray:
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


def _sample(chart: int, nodes: list[np.ndarray], progress: Progress) -> np.ndarray:
    """For density and tail: the log of the quantity over its envelope, the weight, the trend."""
    out = np.empty((2, 3, nodes[0].size))

    def work(part: slice) -> None:
        abscissa, alpha, beta = points = _points(chart, [coordinate[part] for coordinate in nodes])
        exact = integrals(abscissa, alpha, beta, s1=chart != BODY)
        if chart == BODY:
            quantities = exact[LOG_PDF], exact[LOG_SF]
        else:
            quantities = exact[LOG_PDF] - np.log1p(beta), exact[LOG_ODDS]
        for kind in (DENSITY, TAIL):
            envelope, trend, weight = frames(chart, kind, points)
            out[kind, :, part] = quantities[kind] - envelope, weight, trend
        progress(alpha.size)

    in_pieces(work, nodes[0].size, PIECE)
    return out


def tabulate_chart(design: Design, chart: int, progress: Progress) -> dict[str, Grid]:
    """The four grids of one chart."""
    names = [[f"{CHARTS[chart]}/{kind}/{part}" for kind in KINDS] for part in ("edge", "rest")]
    edge_axes, rest_axes = (design.grids()[pair[0]] for pair in names)
    grids = {}

    edge = _sample(chart, nodes_of(edge_axes), progress)
    for name, (value, _, trend) in zip(names[0], edge, strict=True):
        depth = np.log(charts.CEILING - value) - trend
        grids[name] = Grid(edge_axes, interpolate(edge_axes, depth))

    shape = [axis.cells + 5 for axis in rest_axes]
    # One point on the edge serves each line along β.
    alpha, place = nodes_of(rest_axes[::2])
    edge = _sample(chart, [alpha, np.full_like(alpha, _EDGE_BETA[chart]), place], lambda _: None)
    inside = _sample(chart, nodes_of(rest_axes), progress)
    for name, (value, weight, _), (on_edge, _, _) in zip(names[1], inside, edge, strict=True):
        rest = np.exp(value).reshape(shape) - np.exp(on_edge).reshape(shape[0], 1, shape[2])
        grids[name] = Grid(rest_axes, interpolate(rest_axes, rest.ravel() / weight))
    return grids


# The cubic grids: two shortcuts, each with its reach, and the quantiles' starting points.

# Of the estimated error.
_DENSITY_TOLERANCES = 2.5e-5, 1.5e-5  # below α = 1, and above
_TAIL_TOLERANCES = 2e-7, 6e-8  # about the charts' own worst: in the middle, and far out
_LEAST = 1e-30  # of a value that float32 holds well


def _over_corners(extreme: np.ufunc, values: np.ndarray) -> np.ndarray:
    """For each cell of a cubic, the extreme of the values at its corners."""
    for _ in range(values.ndim):
        values = np.moveaxis(extreme(values[1:-2], values[2:-1]), 0, -1)
    return values


def _rough(values: np.ndarray, tolerance: np.ndarray | float) -> np.ndarray:
    """The cells in which the logarithm of the spline may err by more than the tolerance."""
    # A cubic errs by a 384th of its fourth difference.
    error = np.zeros_like(values)
    for k in range(3):
        margins = [(2 * (j == k),) * 2 for j in range(3)]
        error += np.pad(np.abs(np.diff(values, 4, axis=k)), margins, "edge")
    worst, least = _over_corners(np.maximum, error / 384), _over_corners(np.minimum, values)
    allowed = tolerance * least * np.maximum(1, -np.log(np.maximum(least, _LEAST)))
    return ~(worst <= allowed) | (least < _LEAST)


def density_shortcut(contents: Contents) -> dict[str, Grid]:
    """From the finished charts, with NaN around each cell that is too rough."""
    axes, data = contents.design.grids()["shortcut"], pack(contents)
    alpha, beta, place = nodes_of(axes, 3)
    log_density = look_up(data, DENSITY, route(shortcuts=False), np.sinh(place), alpha, beta)
    values = interpolate(axes, np.exp(log_density), 3)
    tolerance = np.where(axes[0].values(np.arange(axes[0].cells)) < 1, *_DENSITY_TOLERANCES)
    rough = np.argwhere(_rough(values, tolerance[:, None, None]))
    # A cell reads coefficients 0 to 3 from its corner, so this also declines one cell before a
    # rough one and two after it.
    values[tuple(rough.T + 2)] = np.nan
    return {"shortcut": Grid(axes, values.astype(np.float32))}


def tail_shortcut(design: Design) -> dict[str, Grid]:
    """From the integral. A span is the run of smooth cells along z that holds the most mass."""
    axes = design.grids()["tail_shortcut"]
    alpha, beta, place = nodes_of(axes, 3)
    values = interpolate(axes, np.exp(integrals(np.sinh(place), alpha, beta)[LOG_SF]), 3)
    ends = np.arange(1, axes[2].cells + 1)
    tolerance = np.interp(axes[2].values(ends), [2, 4], _TAIL_TOLERANCES)
    starts = np.maximum.accumulate(np.where(_rough(values, tolerance), ends, 0), axis=2)
    beyond = values[1:-2, 1:-2, 1:-1]
    mass = np.take_along_axis(beyond, starts, axis=2) - beyond[..., 1:]
    best = np.argmax(mass, axis=2)[..., None]
    bridge = 2 * charts.BRIDGE / axes[2].values(np.ones(1))  # in cells, with a margin
    first = np.maximum(np.take_along_axis(starts, best, axis=2), bridge)
    spans = np.concatenate([first, ends[best]], axis=2)
    return {
        "tail_shortcut": Grid(axes, values.astype(np.float32)),
        "tail_spans": Grid(design.grids()["tail_spans"], spans.astype(np.float32)),
    }


def quantile_starts(contents: Contents) -> dict[str, Grid]:
    axes = contents.design.grids()["quantile_starts"]
    alpha, beta, place = nodes_of(axes, 3)
    p, z = 1 / (1 + np.exp(-2 * np.sinh(place))), np.empty(place.size)
    invert(pack(contents), False, NO_GUIDE, *(flat(a, a.shape) for a in (p, alpha, beta)), z)
    starts = interpolate(axes, np.exp(np.arcsinh(z / 2)), 3)
    return {"quantile_starts": Grid(axes, starts.astype(np.float32))}
