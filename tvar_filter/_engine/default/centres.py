"""Where the standard noise law has its median and its anchor, on a grid of its shapes."""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tvar_filter._engine.default import prior
from tvar_filter._engine.default.workspace import MEDIAN_GRID, Model
from tvar_filter._spec.noise import Law

Array = NDArray[np.float64]
Bounds = tuple[float, float]


def _grid(*bounds: Bounds) -> tuple[Array, ...]:
    axes = [
        np.linspace(*ends, count if ends[0] < ends[1] else 1)
        for ends, count in zip(bounds, MEDIAN_GRID, strict=True)
    ]
    return tuple(np.meshgrid(*axes, indexing="ij"))


def _bisected(is_below: Callable[..., NDArray[np.bool_]], first: Array, second: Array) -> Array:
    """Where `is_below(z, first, second)` turns false."""
    place, shapes = np.zeros(first.size), (first.flatten(), second.flatten())
    for halvings in range(30):
        place += np.where(is_below(np.sinh(place), *shapes), 8.0, -8.0) / 2**halvings
    return np.sinh(place).reshape(first.shape)


@functools.lru_cache(maxsize=16)
def medians(law: Law, first: Bounds, second: Bounds) -> Array:
    kernels = law.kernels()

    def is_below(z: Array, *shapes: Array) -> NDArray[np.bool_]:
        kernels.logcdf(kernels.data, z, *shapes, logs := np.empty(len(z)))
        return logs < math.log(0.5)

    return _bisected(is_below, *_grid(first, second))


@functools.lru_cache(maxsize=16)
def anchors(law: Law, first: Bounds, second: Bounds) -> Array:
    """For a stable law: 0 from alpha = 1 up, and nearly the mode once the peak is sharp."""
    kernels, (alpha, beta) = law.kernels(), _grid(first, second)

    def is_below(z: Array, alpha: Array, beta: Array) -> NDArray[np.bool_]:
        assert kernels.slopes is not None
        kernels.slopes(kernels.data, z, alpha, beta, answers := np.empty((4, len(z))))
        return np.where(answers[0] > -1e100, answers[1] > 0, beta > 0)  # or beyond the law's edge

    peak = np.exp(prior.SHARPENING * np.minimum(1 - 1 / alpha, 0))
    return _bisected(is_below, alpha, beta) * (1 - peak) ** prior.ANCHORING


def interpolated(model: Model, grid: ArrayLike, shapes: ArrayLike) -> Array:
    """The model's `medians` or `anchors`, at shapes that are given as two rows."""
    from scipy.ndimage import map_coordinates

    low, high = (np.asarray(model.shapes[end])[:, None] for end in ("low", "high"))
    places = (shapes - low) / np.maximum(high - low, 1e-300) * (np.array(MEDIAN_GRID)[:, None] - 1)
    return map_coordinates(np.asarray(grid), places, order=1, mode="nearest")
