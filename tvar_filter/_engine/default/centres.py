"""Where the standard noise law has its median, on a grid of its shapes."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tvar_filter._engine.default.workspace import MEDIAN_GRID, Model
from tvar_filter._spec.noise import Law

Array = NDArray[np.float64]
Bounds = tuple[float, float]


@functools.lru_cache(maxsize=16)
def medians(law: Law, *bounds: Bounds) -> Array:
    """By bisection. A shape that is known has one place on its axis."""
    axes = [
        np.linspace(*ends, count if ends[0] < ends[1] else 1)
        for ends, count in zip(bounds, MEDIAN_GRID, strict=True)
    ]
    kernels, (first, second) = law.kernels(), np.meshgrid(*axes, indexing="ij")
    place, logs = np.zeros((2, first.size))
    for halvings in range(30):
        kernels.logcdf(kernels.data, np.sinh(place), first.flatten(), second.flatten(), logs)
        place += np.where(logs < math.log(0.5), 8.0, -8.0) / 2**halvings
    return np.sinh(place).reshape(first.shape)


def median_at(model: Model, shapes: ArrayLike) -> Array:
    """The shapes are given as two rows."""
    from scipy.ndimage import map_coordinates

    low, high = (np.asarray(model.shapes[end])[:, None] for end in ("low", "high"))
    places = (shapes - low) / np.maximum(high - low, 1e-300) * (np.array(MEDIAN_GRID)[:, None] - 1)
    return map_coordinates(np.asarray(model.medians), places, order=1, mode="nearest")
