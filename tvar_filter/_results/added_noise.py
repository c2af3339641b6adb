"""Whether a run's errors look like noise that was added to the series, and does not drive it."""

import numpy as np

from tvar_filter._data.robust import NORMAL_MAD
from tvar_filter._recovery.floor import white_floor
from tvar_filter._results.estimates import Estimates

_MOST_VALUES = 20_000  # the last so many are judged
_LARGE = 6.0  # deviations of the errors, for an impulse
_PLAIN_ECHO = 3.0  # and for the echo that it would leave
_FEWEST_ECHOES, _ECHOING_SHARE = 5, 0.4
_ECHO_RANGE = (0.7, 1.4)  # an added impulse has 1, and an innovation 0
_FLOOR_EVIDENCE, _LOUD = 25.0, 0.1  # nats, and the share of the variance
_AS_GOOD = 1.05  # times the run's squared errors
_LOPSIDED = 1.2  # the ratio of the errors' upper reach to their lower


def hint(result: Estimates) -> list[str]:
    """A pointer to `clean`, or nothing."""
    lags = np.array(result._spec.lags, np.int64)
    y = (result.y - result.cycle).to_numpy()[-_MOST_VALUES:]
    if not len(lags) or result._run.exog.shape[1] or len(y) < 100 + 4 * lags[-1]:
        return []
    if _is_own_scatter(result):
        return []
    with np.errstate(all="ignore"):
        if not (_impulses_echo(result, y, lags) or _has_floor(result, y, lags)):
            return []
    return [
        "The errors look like noise added to the series, which pulls phi towards 0. "
        "model.clean(y) removes such noise, and estimates the signal's own parameters."
    ]


def _is_own_scatter(result: Estimates) -> bool:
    """Counts, and sizes that scatter to one side as magnitudes do, are the data and no damage."""
    y = result.y.dropna().to_numpy()[-_MOST_VALUES:]
    if y.min() < 0:
        return False
    low, middle, high = result.residual.quantile([0.05, 0.5, 0.95])
    return bool((y % 1 == 0).all() or high - middle > _LOPSIDED * (middle - low))


def _impulses_echo(result: Estimates, y: np.ndarray, lags: np.ndarray) -> bool:
    """The series does not follow on from an added impulse, so later errors repeat it times −φ."""
    mean, reach = result.mean.iloc[-len(y) :], int(lags[-1])
    phi, location = mean.to_numpy()[:, : len(lags)], mean["location"].to_numpy()

    def errors(rows: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Of the values as they were read, by the estimates at the rows `known`."""
        return y[rows] - location[known] - np.sum(phi[known] * y[rows[:, None] - lags], axis=1)

    rows = np.arange(reach, len(y) - reach)
    error = np.nan_to_num(errors(rows, rows - 1))
    size = np.abs(error / mean["scale"].to_numpy()[rows - 1])
    size *= NORMAL_MAD / np.median(size[size > 0]) if size.any() else 0.0
    strength = np.sum(phi[rows - 1] ** 2, axis=1)
    large = np.flatnonzero(size > _LARGE)
    first = large[np.diff(large, prepend=-np.inf) > reach]  # the others may be its echo
    first = first[size[first] * np.sqrt(strength[first]) > _PLAIN_ECHO]
    at = rows[first]
    echo = sum(-phi[at - 1, k] * errors(at + lag, at - 1) for k, lag in enumerate(lags))
    ratio = echo / (error[first] * strength[first])
    echoes = np.count_nonzero((ratio > _ECHO_RANGE[0]) & (ratio < _ECHO_RANGE[1]))
    return bool(echoes >= max(_FEWEST_ECHOES, _ECHOING_SHARE * len(first)))


def _has_floor(result: Estimates, y: np.ndarray, lags: np.ndarray) -> bool:
    """White noise leaves a floor in the spectrum.

    So do parameters that change, but then the run predicts better than a fixed model can.
    """
    low, high = np.nanquantile(y, [0.01, 0.99])
    if not high > low:
        return False
    predicted = (result.predicted - result.cycle).to_numpy()[-len(y) :]
    x, predicted = ((np.clip(a, low, high) - low) / (high - low) for a in (y, predicted))
    floor = white_floor(x[~np.isnan(x)], np.r_[0, lags])
    loud = floor.evidence > _FLOOR_EVIDENCE and floor.noise > _LOUD * np.nanvar(x)
    return bool(loud and floor.error < _AS_GOOD * np.nanmean((x - predicted) ** 2))
