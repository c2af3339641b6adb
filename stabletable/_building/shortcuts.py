"""The cubic grids: two shortcuts, each with its reach, and the quantiles' starting points."""

import numpy as np

from .._arguments import flat
from .._integral.integral import LOG_SF, integrals
from .._lookup.charts import BRIDGE
from .._lookup.entries import look_up, route
from .._lookup.layout import DENSITY
from .._lookup.quantiles import NO_GUIDE, invert
from .._storage.contents import Contents, Grid, pack
from .._storage.grid import Design
from .tabulate import interpolate, nodes_of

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
    bridge = 2 * BRIDGE / axes[2].values(np.ones(1))  # in cells, with a margin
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
    return {
        "quantile_starts": Grid(axes, interpolate(axes, np.exp(np.arcsinh(z / 2)), 3).astype("f4"))
    }
