"""An order for a series that may be damaged, chosen in a moment."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .suspects import stands_out

ORDERS = (1, 2, 4, 8, 16, 32)
LONG = 1_000_000  # values; beyond this the last order is not worth its time
_EXCERPT, _EXCERPTS = 1024, 32
_EQUATIONS_A_LAG, _FEWEST_A_LAG = 12, 5  # in the series, and free of guesses in an excerpt
_LEAST_GAIN = 0.01  # nats a value, for which a higher order is taken


def choose_order(y: np.ndarray, least: int = 1) -> int:
    """The order that Schwarz's criterion prefers in excerpts from all through the series."""
    orders = np.array(ORDERS[:-1] if len(y) > LONG else ORDERS)
    orders = orders[(orders * _EQUATIONS_A_LAG <= len(y)) | (orders == 1)]
    count = min(len(y) // _EXCERPT + 1, _EXCERPTS)
    starts = np.linspace(0, max(len(y) - _EXCERPT, 0), count, dtype=int)
    mean = np.mean([_costs(y[start:][:_EXCERPT].astype(float), orders) for start in starts], axis=0)
    best = orders[np.argmax(mean <= mean.min() + _LEAST_GAIN)]
    return int(min(max(best, least), orders[-1]))


def _costs(y: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Each order's criterion, in nats a value."""
    rows, present, most = np.arange(len(y)), ~np.isnan(y), int(orders[-1])
    if present.sum() < 3 * most + 3:
        return np.zeros(len(orders))
    sound = present & ~stands_out(np.interp(rows, rows[present], y[present]))
    x = np.interp(rows, rows[sound], y[sound])
    if not np.ptp(x):
        return np.zeros(len(orders))
    lagged = sliding_window_view((x - x.mean()) / np.ptp(x), most + 1)[:, ::-1]
    whole = sliding_window_view(sound, most + 1).all(axis=1)
    lagged = lagged[whole if whole.sum() > _FEWEST_A_LAG * (most + 1) else sound[most:]]
    if len(lagged) < most + 3:
        return np.zeros(len(orders))
    # The last column of R holds what each further lag explains of the value.
    terms = np.c_[np.ones(len(lagged)), lagged[:, 1:], lagged[:, 0]]
    left = np.cumsum(np.asarray(np.linalg.qr(terms, "r"))[::-1, -1] ** 2)[::-1]
    return 0.5 * (np.log(left[orders + 1] + 1e-20) + orders * np.log(len(terms)) / len(terms))
