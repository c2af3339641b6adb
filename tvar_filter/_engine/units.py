"""The data's units, as the start-up shows them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Units(NamedTuple):
    """What the engine divides the values by, and what it centres the regressors on."""

    unit: float
    exog_unit: Array
    exog_centre: Array  # in `exog_unit`s


def _median(values: Array) -> float:
    """NumPy's, in a tenth of the time on a start-up's few values."""
    ordered = np.sort(values)
    return ordered[(len(values) - 1) // 2] / 2 + ordered[len(values) // 2] / 2


def robust_spread(values: Array) -> float:
    """The median distance from the median; where that is zero, the least distance that is not."""
    distances = np.abs(values / 2 - _median(values / 2))
    positive = distances[distances > 0]
    if positive.size == 0:
        return 0.0
    return 2 * float(max(_median(distances), positive.min()))


def noise_spread(values: Array) -> float:
    """A first guess at the noise's scale, from the values or their steps."""
    spreads = robust_spread(values), math.sqrt(2) * robust_spread(np.diff(values / 2))
    # The steps of a straight line differ by rounding alone.
    return max(min(spreads) if spreads[1] > 1e-9 * spreads[0] else spreads[0], 1e-300)


def learn_units(values: Array, exog: Array, centre_exog: bool) -> Units:
    present = ~np.isnan(values)
    columns = exog[present].T
    exog_unit = np.array([robust_spread(x) or abs(x[0]) or 1.0 for x in columns])
    centre = np.median(columns, axis=1) / exog_unit if len(columns) else np.zeros(0)
    return Units(noise_spread(values[present]), exog_unit, centre * centre_exog)
