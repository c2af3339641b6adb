"""The terms of a chart that do not depend on its splines, for tabulating those."""

import numpy as np

from .._integral.tangent import tangent
from .._lookup.charts import body_frame, peak_frame
from .._lookup.layout import BODY
from .._native.jit import jit


@jit
def frames(chart: int, kind: int, points: np.ndarray) -> np.ndarray:
    """Rows of envelope, trend and weight, for rows of abscissa, α and β on the right half."""
    out = np.empty_like(points)
    for i in range(points.shape[1]):
        x, alpha, beta = points[0, i], points[1, i], points[2, i]
        if chart == BODY:
            frame = body_frame(x, alpha, beta, kind)
        else:
            frame = peak_frame(x, beta * tangent(alpha)[0], alpha, beta, kind)
        out[0, i], out[1, i], out[2, i] = frame[2:]
    return out
