"""The laws of a seasonal series' next values.

What the calendar foretells is taken out of the kept rows: a trend, and the effects of regressors
that repeat. The rest is forecast by a `Structure` if the rows are few, and otherwise by an
`Outlook`. Then those parts are put back, and their doubt widens the bands.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tvar_filter._seasons.cycle import Past, replayed
from tvar_filter._seasons.effects import find_effects
from tvar_filter._seasons.outlook import SCORES, Outlook, has_enough
from tvar_filter._seasons.structure import Structure
from tvar_filter._seasons.trend import Trend, find_trend

Array = NDArray[np.float64]

FEW_ROWS = 500
MOST_PHASES = 60  # in a structure's state, whose cost grows as their square
SELDOM = 0.2  # of the rows: an outlook learns from regressors that leave their cycle more often


def _is_short(past: Past) -> bool:
    """Whether the rows are for a `Structure`: quarters or months, or too few for an `Outlook`."""
    if past.seasons in ((4,), (12,)) and len(past.values) <= FEW_ROWS:
        return True
    return sum(past.seasons) <= MOST_PHASES and not has_enough(past)


def can_forecast(past: Past) -> bool:
    return int(np.isfinite(past.values).sum()) > 2 and (_is_short(past) or has_enough(past))


class Ahead:
    """There is a step for each row of `future`, the regressors.

    `first` gives the filter's own quantiles of the first step, if it makes predictions yet.
    """

    def __init__(
        self,
        own: Past,
        theirs: Sequence[Past],
        future: Array,
        first: Callable[[Array], Array] | None,
    ) -> None:
        seasons, rows, steps = own.seasons, len(own.values), len(future)
        exog = np.r_[np.reshape([past.values for past in theirs], (-1, rows)).T, future]
        is_short = _is_short(own)
        effects = find_effects(own.values, exog, seasons, 0.0 if is_short else SELDOM)
        values, others = own.values - effects.total[:rows], np.flatnonzero(~effects.is_taken)
        self._first = None if effects.is_untried else first
        self._effects, self._doubt = effects.total[rows:, None], effects.doubt
        self._trend: Trend | None = None
        self._rest: Structure | Outlook
        if is_short:
            self._rest = Structure(values, exog[:, others], seasons)
            return
        theirs = [theirs[int(k)] for k in others]
        if trend := find_trend(values, seasons[-1], steps):
            self._trend, self._doubt = trend, np.hypot(self._doubt, trend.doubt[rows:])
            values = trend.removed(values)
            for k in others:  # or their own trends would be counted twice
                if its := find_trend(exog[:rows, k], seasons[-1], steps):
                    exog[:, k] -= its.line
            theirs = [replayed(exog[:rows, k], seasons) for k in others]
        if trend or effects.is_taken.any():
            own = replayed(values, seasons)
        self._rest = Outlook(own, theirs, exog[rows:, others])

    def quantiles(self, probabilities: Array) -> Array:
        """As (steps, probabilities)."""
        table = self._rest.quantiles(np.r_[0.5, probabilities])
        table = self._effects + (self._trend.added(table) if self._trend else table)
        median, doubts = table[:, :1], np.outer(self._doubt, special.ndtri(probabilities))
        table = median + np.sign(probabilities - 0.5) * np.hypot(table[:, 1:] - median, doubts)
        if self._first:
            table[0] = self._first(probabilities)
        return np.asarray(table)

    def paths(self, count: int, rng: np.random.Generator) -> Array:
        """As (steps, count): those quantiles, joined by a Gaussian copula."""
        scores = self._rest.scores(count, rng)
        # A doubtful slope or effect errs to one side all along a path.
        width = np.ptp(self._rest.quantiles(special.ndtr([-0.5, 0.5])), axis=1)
        angle = np.arctan2(self._doubt, width)[:, None]
        scores = np.cos(angle) * scores + np.sin(angle) * rng.standard_normal(count)
        rows = zip(scores, self.quantiles(special.ndtr(SCORES)), strict=True)
        return np.array([np.interp(row, SCORES, quantiles) for row, quantiles in rows])
