"""The effects of regressors that repeat with a season on nearly all rows, such as a day off.

Only the rows where one leaves its cycle tell its effect from the season's. Until there are such
rows, the effect is anything from none to the whole of what goes with the regressor.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tvar_filter._data.robust import deviation_of, robust_regression, robust_spread
from tvar_filter._seasons.regressions import TINY

Array = NDArray[np.float64]

CREDIT, DOUBT = 0.8, 0.5  # the prior's mean and deviation, in what goes with the regressor
SLIGHT = 0.01  # of a regressor's range: a smaller departure from its cycle is none


class Effects(NamedTuple):
    is_taken: NDArray[np.bool_]  # for each regressor
    total: Array  # at each kept row, and then at each step ahead
    doubt: Array  # its deviation, at each step ahead
    is_untried: bool  # whether one leaves its cycle at the first step, as it never did


def _changes(rows: Array, period: int) -> Array:
    return rows[period:] - rows[:-period]


def find_effects(values: Array, exog: Array, seasons: Sequence[int], most: float) -> Effects:
    """Of the regressors that leave their cycle on at most that share of the rows.

    `exog` has a row for each value, and then for each step ahead.
    """
    rows, periods = len(values), [m for m in seasons[::-1] if m < len(values)]
    nothing = Effects(np.zeros(exog.shape[1], bool), np.zeros(len(exog)), np.zeros(1), False)
    if not (exog.size and periods):
        return nothing
    ranges = np.nanmax(exog, axis=0) - np.nanmin(exog, axis=0)
    exog = (exog - np.nanmean(exog[:rows], axis=0)) / np.where(ranges > 0, ranges, 1.0)
    shares = {m: (abs(_changes(exog[:rows], m)) > SLIGHT).mean(axis=0) for m in periods}
    period = min(periods, key=lambda m: shares[m].sum())
    is_taken = shares[period] <= most
    exog, unit = exog[:, is_taken], robust_spread(values[~np.isnan(values)]) or 1.0
    moves, changes = _changes(exog[:rows], period), _changes(values / unit, period)
    is_pair = ~np.isnan(changes)
    if not (is_taken.any() and is_pair.any()):
        return nothing

    swings = pd.Series(values / unit)
    swings -= swings.rolling(period, center=True, min_periods=1).mean()
    terms, swings = exog[:rows][swings.notna()], swings.dropna().to_numpy()
    along = np.linalg.solve(terms.T @ terms + np.eye(exog.shape[1]) / 4, terms.T @ swings)
    mean, variance = CREDIT * along, (DOUBT * along) ** 2 + 4 * np.var(swings - terms @ along)

    moves, errors = moves[is_pair], changes[is_pair] - np.median(changes[is_pair])
    errors, precision = errors - moves @ mean, 1 / (variance + TINY)
    mean += robust_regression(moves, errors, errors, precision, TINY)[0]
    # Each departure shows twice, a period apart, and the errors of neighbouring rows go together.
    fresh = np.diff(moves, axis=0)
    cov = np.linalg.inv(
        fresh.T @ fresh / (2 * deviation_of(errors, TINY)) ** 2 + np.diag(precision)
    )

    phases = np.arange(len(exog)) % period
    usual = pd.DataFrame(exog[:rows]).groupby(phases[:rows]).median().fillna(0.0).to_numpy()
    departures = exog[rows:] - usual[phases[rows:]]
    doubt = np.sqrt(np.einsum("ti,ij,tj->t", departures, cov, departures).clip(0))
    is_untried = ((abs(departures[0]) > SLIGHT) & (shares[period][is_taken] == 0)).any()
    return Effects(is_taken, unit * exog @ mean, unit * doubt, bool(is_untried))
