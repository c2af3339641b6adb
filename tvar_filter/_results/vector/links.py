"""What an autoregression says of the links between channels, in time and in frequency.

Coefficients are [position, lag − 1, to, from].
"""

import numpy as np

from tvar_filter._engine.vector.engine import Array


def impulse_response(coefficients: Array, shock: Array, steps: int) -> Array:
    """[step, to, from] at one position, after the shocks that are the columns of `shock`."""
    responses = np.zeros((steps + 1, *shock.shape))
    responses[0] = shock
    for step in range(1, steps + 1):
        earlier = responses[:step][::-1][: len(coefficients)]
        responses[step] = (coefficients[: len(earlier)] @ earlier).sum(axis=0)
    return responses


def whitening(coefficients: Array, scales: Array, cycles: Array) -> Array:
    """I − Σ A[k]·exp(−2πi·f·k), in the noise's scales, as [position, frequency, to, from]."""
    scales = np.where(scales > 0, scales, np.nan)
    scaled = np.nan_to_num(coefficients * (scales[:, None, :] / scales[:, :, None])[:, None])
    waves = np.exp(-2j * np.pi * np.outer(cycles, np.arange(1, coefficients.shape[1] + 1)))
    return np.eye(scales.shape[1]) - np.einsum("fk,tkij->tfij", waves, scaled, optimize=True)


def directed(whitening: Array, correlations: Array) -> Array:
    power = abs(whitening) ** 2
    return power / power.sum(axis=2, keepdims=True)


def coherence(whitening: Array, correlations: Array) -> Array:
    transfer = np.linalg.inv(whitening)
    spectra = transfer @ correlations[:, None] @ transfer.conj().swapaxes(2, 3)
    power = spectra.diagonal(axis1=2, axis2=3).real
    return np.minimum(abs(spectra) ** 2 / (power[..., None] * power[..., None, :]), 1.0)
