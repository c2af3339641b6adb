"""A trace as the table that users get."""

import functools

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tvar_filter._engine import trace as columns
from tvar_filter._engine.trace import Trace


@functools.lru_cache(maxsize=32)
def _names(parameters: tuple[str, ...], seasonal: bool) -> pd.Index:
    scores = ["predicted", "residual", "log_score", "pit", "tail_probability"]
    others = [f"{name}_{kind}" for kind in columns.ESTIMATES[1:] for name in parameters]
    return pd.Index(
        ["y", *parameters, *scores, *others, "ess", "recent_change"] + [columns.CYCLE] * seasonal
    )


def as_frame(trace: Trace, values: NDArray[np.float64], index: pd.Index) -> pd.DataFrame:
    """The table of `Result.to_frame`, in one new block of memory."""
    data, count = trace.data, len(trace.parameters)
    seasonal = columns.CYCLE in trace.extras
    block = np.concatenate(
        [
            values[None],
            trace.estimates[:count],
            data[columns.PREDICTED, None],
            (values - data[columns.PREDICTED])[None],
            data[columns.LOG_SCORE : columns.TAIL_PROBABILITY + 1],
            trace.estimates[count:],
            data[columns.ESS : columns.RECENT_CHANGE + 1],
            data[len(data) - seasonal :],
        ]
    )
    # A view of the names, since a user may rename a frame's axis in place.
    return pd.DataFrame(block.T, index, _names(trace.parameters, seasonal).view(), copy=False)
