"""White noise beneath a stationary autoregression, seen as a floor in the spectrum."""

from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from tvar_filter._base.arrays import Array, Rows

_SHARES = 1 - np.geomspace(1, 0.002, 40)  # of the highest floor that there can be, from none


class Floor(NamedTuple):
    evidence: float  # the log of the likelihood's ratio to that without noise
    noise: float  # the variances of the white noise
    innovation: float  # and of the innovations
    error: float  # and of the best linear prediction's errors
    polynomial: Array  # 1, then minus each coefficient


def white_floor(x: Array, lags: Rows) -> Floor:
    """The likeliest floor under a series that is not constant. `lags` begins with 0.

    For each variance of the noise, the Yule–Walker equations without it give a spectrum, and
    Whittle's likelihood judges that.
    """
    size = fft.next_fast_len(len(x) + int(lags[-1]))
    power = np.abs(fft.rfft(x - x.mean(), size)) ** 2 / len(x)
    values, vectors = linalg.eigh(fft.irfft(power, size)[np.abs(lags[:, None] - lags)])
    tried = []
    for noise in values[0] * _SHARES:
        inverse = vectors @ (vectors[0] / (values - noise))
        polynomial = np.zeros(size)
        polynomial[lags] = inverse / inverse[0]
        spectrum = 1 / (inverse[0] * np.abs(fft.rfft(polynomial)) ** 2) + noise
        likelihood = -np.sum(np.log(spectrum) + power / spectrum) * len(x) / size
        error = np.exp(np.log(spectrum).mean())
        tried.append(Floor(likelihood, noise, 1 / inverse[0], error, polynomial[lags]))
    best = max(tried, key=lambda floor: floor.evidence)
    return best._replace(evidence=best.evidence - tried[0].evidence)
