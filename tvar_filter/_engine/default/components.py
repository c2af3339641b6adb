"""Each row's predictive law as plain arrays, for what is worked out after a run."""

import numpy as np

from tvar_filter._engine.default.centres import median_at
from tvar_filter._engine.default.prediction import NODES, WEIGHTS
from tvar_filter._engine.default.workspace import Model
from tvar_filter._engine.interface import Component
from tvar_filter._engine.trace import Trace


def components(model: Model, trace: Trace) -> list[Component]:
    """The two widths of the noise law, without the Cauchy law that is kept for surprises."""
    shapes = np.array([trace["first_shape"], trace["second_shape"]])
    median = median_at(model, shapes)
    return [
        Component(weight, trace["width"] * np.exp(node * trace["blur"]), median, *shapes)
        for node, weight in zip(NODES, WEIGHTS, strict=True)
    ]
