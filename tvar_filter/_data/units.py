"""The data's units, as the start-up shows them."""

from typing import NamedTuple

import numpy as np

from tvar_filter._base.arrays import Array
from tvar_filter._data.robust import noise_spread, robust_spread


class Units(NamedTuple):
    """What the engine divides the values by, and what it centres the regressors on."""

    unit: float
    exog_unit: Array
    exog_centre: Array  # in `exog_unit`s


def learn_units(values: Array, exog: Array, centre_exog: bool) -> Units:
    present = ~np.isnan(values)
    columns = exog[present].T
    exog_unit = np.array([robust_spread(x) or abs(x[0]) or 1.0 for x in columns])
    centre = np.median(columns, axis=1) / exog_unit if len(columns) else np.zeros(0)
    return Units(noise_spread(values[present]), exog_unit, centre * centre_exog)
