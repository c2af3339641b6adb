"""A trace as the table that users get."""

import functools

import numpy as np
import pandas as pd

from tvar_filter._data.prepared import Prepared
from tvar_filter._engine import trace as columns
from tvar_filter._engine.trace import Trace


@functools.lru_cache(maxsize=32)
def _names(parameters: tuple[str, ...], seasonal: bool) -> pd.Index:
    scores = ["predicted", "residual", "log_score", "pit", "tail_probability"]
    others = [f"{name}_{kind}" for kind in columns.ESTIMATES[1:] for name in parameters]
    return pd.Index(
        ["y", *parameters, *scores, *others, "ess", "recent_change"] + [columns.CYCLE] * seasonal
    )


def as_frame(trace: Trace, series: Prepared, floors: np.ndarray | float = -np.inf) -> pd.DataFrame:
    """The table of `Result.to_frame`, in one new block of memory."""
    data, count, values = trace.data, len(trace.parameters), series.values
    seasonal = columns.CYCLE in trace.extras
    predicted = data[columns.PREDICTED].clip(floors)
    block = np.concatenate(
        [
            values[None],
            trace.estimates[:count],
            predicted[None],
            (values - predicted)[None],
            data[columns.LOG_SCORE : columns.TAIL_PROBABILITY + 1],
            trace.estimates[count:],
            data[columns.ESS : columns.RECENT_CHANGE + 1],
            data[len(data) - seasonal :],
        ]
    )
    block, index = series.timeline.on_rows(block, axis=1), series.timeline.index
    # A view of the names, since a user may rename a frame's axis in place.
    return pd.DataFrame(block.T, index, _names(trace.parameters, seasonal).view(), copy=False)
