"""Estimates from both sides of each row, for several channels.

Where a filter forgets at the rate g, the smoother is estimate[t] = g · filtered[t] + (1 − g) ·
estimate[t + 1]. That gives the coefficients. The noise is averaged with that of a second filter,
which reads the residuals backwards.
"""

import numpy as np

from tvar_filter._base.arrays import Array

from . import state as s
from .engine import Track, VectorEngine

_MATURE = 200  # rows after which a filter's estimate counts in full


def _maturity(seen: np.ndarray) -> Array:
    """For each row and channel, from nearly 0 to 1. A channel that never lives holds none back."""
    counts = np.where(seen.any(axis=0), np.cumsum(seen, axis=0), _MATURE)
    return np.minimum(counts / _MATURE, 1.0) ** 2 + 1e-9


def smooth(values: Array, track: Track, jointly: bool) -> Array:
    """Overwrite the track's coefficients and its noise. Returns α at each step.

    `jointly` holds the coefficients still back from where every channel is well known.
    """
    steps, stride = np.arange(len(values)), track.stride
    seen = ~np.isnan(values) & (track.block(s.SCALE) > 0)
    ahead, behind = _maturity(seen), _maturity(seen[::-1])[::-1]

    # A regression that forgets nothing still gains 1 / n from its n-th row.
    gains = track.trace[:, s.GAIN] - seen.any(axis=1) / (1 + np.cumsum(seen.any(axis=1)))
    gains *= ahead.min(axis=1) if jointly else ahead.max(axis=1)
    coefficients, owed = track.coefficients, 0.0
    for k, gain in reversed(list(enumerate(np.add.reduceat(gains, steps[::stride])[:-1]))):
        gain, owed = max(gain + owed, 0.0), 0.9 * min(gain + owed, 0.0)
        coefficients[k] += np.exp(-gain) * (coefficients[k + 1] - coefficients[k])

    engine, residuals = VectorEngine(values.shape[1], 0), values - track.block(s.PREDICTED)
    back = engine.new_track(len(values), stride)
    engine.advance(np.where(seen, residuals, np.nan)[::-1], back, steps[::-1])
    scale, other = track.block(s.NOISE_SCALE), back.block(s.NOISE_SCALE)[::-1]
    share = behind / (ahead + behind)
    both = scale ** (1 - share) * other**share
    scale[:] = np.where(np.isnan(both), np.fmax(scale, other), both)
    share = behind.min(axis=1) / (ahead.min(axis=1) + behind.min(axis=1))
    correlations = track.correlations[:, 1]
    correlations += share[::stride, None, None] * (back.correlations[:, 1] - correlations)
    return (1 - share) * track.trace[:, s.ALPHA] + share * back.trace[::-1, s.ALPHA]
