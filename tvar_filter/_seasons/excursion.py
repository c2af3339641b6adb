"""A series that has left its usual range and not come back: a long spike, or a new level.

Its past holds no lesson on which it is. So it is forecast as if it had stayed, and the excursion is
added with the probability that it still lasts.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tvar_filter._seasons.cycle import Past, replayed

Array = NDArray[np.float64]

BEYOND = 3.0  # times the 90% quantile of the earlier deviations
BRIEF = 4  # rows; a run of so few must lie twice as far, since the regressions know its like
LONGEST = 3  # periods of the longest season; by then the profiles and the level have followed


class Excursion(NamedTuple):
    rows: int
    size: float

    def removed(self, past: Past) -> Past:
        """The rows as they would have been without it."""
        values = past.values.copy()
        values[-self.rows :] -= self.size
        return replayed(values, past.seasons)

    def added(self, table: Array, levels: Array, day: int, wanted: Array) -> Array:
        """The `wanted` quantiles of each step, from those at `levels` without the excursion.

        At first it is as likely as not to last as long again. After half a day that grows fast.
        """
        half_life = (self.rows - 1) * (1 + (2 * self.rows / day) ** 2)
        shares = np.diff(np.r_[0, (levels[1:] + levels[:-1]) / 2, 1])
        mixed = np.empty((len(table), len(wanted)))
        for step, quantiles in enumerate(table):
            lasts = half_life / (half_life + step + 1)
            values = np.r_[quantiles, quantiles + self.size]
            order = values.argsort()
            weights = np.outer([1 - lasts, lasts], shares).ravel()[order]
            mixed[step] = np.interp(wanted, weights.cumsum() - weights / 2, values[order])
        return mixed


def find_excursion(past: Past, usual: Array) -> Excursion | None:
    """The longest run of last rows, two or more, all far to one side of the level before them.

    `usual` has the height that the profiles expected at each row.
    """
    flat, most = past.values - usual, min(LONGEST * past.seasons[-1], len(usual) // 2)
    earlier = abs(flat - past.levels)[:-most]
    if np.isnan(earlier).all():
        return None
    latest, before = flat[::-1][:most], past.levels[::-1][1 : most + 1]
    nearest = np.fmax(np.fmin.accumulate(latest) - before, before - np.fmax.accumulate(latest))
    is_present = ~np.isnan(latest)
    count = is_present.cumsum()
    reach = BEYOND * (1 + BRIEF / count.clip(1)) * np.nanquantile(earlier, 0.9)
    is_run = (nearest > reach) & is_present & (count > 1)
    if not is_run.any():
        return None
    rows = int(np.flatnonzero(is_run)[-1]) + 1
    return Excursion(rows, float(np.nanmedian(latest[:rows]) - before[rows - 1]))
