"""Each row's predictive law as plain arrays, for what is worked out after a run."""

import numpy as np
from scipy.ndimage import map_coordinates

from tvar_filter._engine.default.prediction import NODES, WEIGHTS
from tvar_filter._engine.default.workspace import MEDIAN_GRID, Model
from tvar_filter._engine.interface import Component
from tvar_filter._engine.trace import Trace


def components(model: Model, trace: Trace) -> list[Component]:
    """The two widths of the noise law, without the Cauchy law that is kept for surprises."""
    shapes = np.array([trace["first_shape"], trace["second_shape"]])
    low, high = (np.asarray(model.shapes[end])[:, None] for end in ("low", "high"))
    places = (shapes - low) / np.maximum(high - low, 1e-300) * (np.array(MEDIAN_GRID)[:, None] - 1)
    median = map_coordinates(np.asarray(model.medians), places, order=1, mode="nearest")
    return [
        Component(weight, trace["width"] * np.exp(node * trace["blur"]), median, *shapes)
        for node, weight in zip(NODES, WEIGHTS, strict=True)
    ]
