"""The spectrum and the poles of the autoregression at each time."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from tvar_filter._checks import real, refuse_if_too_large, whole


def _thinned(mean: pd.DataFrame, max_rows: int | None) -> pd.DataFrame:
    if max_rows is None or len(mean) <= whole(max_rows, "max_rows", 1):
        return mean
    return mean.iloc[np.linspace(0, len(mean) - 1, max_rows).round().astype(int)]


def _rate(rate: float | None) -> float:
    return 1.0 if rate is None else real(rate, "rate", 0, ends=False)


def spectrum(
    mean: pd.DataFrame, order: int, frequencies: Any, rate: float | None, max_rows: int | None
) -> pd.DataFrame:
    mean, rate = _thinned(mean, max_rows), _rate(rate)
    if isinstance(frequencies, numbers.Integral):
        frequencies = np.linspace(0, rate / 2, whole(frequencies, "frequencies", 2, 1_000_000))
    else:
        frequencies = np.array([real(f, "a frequency", 0, rate / 2) for f in np.ravel(frequencies)])
    refuse_if_too_large(40.0 * len(mean) * len(frequencies), "this spectrum", "lower max_rows")
    waves = np.exp(-2j * np.pi * np.outer(np.arange(1, order + 1), frequencies / rate))
    response = np.abs(1 - mean.to_numpy()[:, :order] @ waves)
    with np.errstate(divide="ignore"):
        power = (mean["scale"].to_numpy()[:, None] / response) ** 2
    return pd.DataFrame(power, mean.index, pd.Index(frequencies, name="frequency"))


def poles(mean: pd.DataFrame, order: int, rate: float | None, max_rows: int | None) -> pd.DataFrame:
    mean, rate = _thinned(mean, max_rows), _rate(rate)
    roots = np.empty((len(mean), order), complex)
    phi = mean.to_numpy()[:, :order]
    for start in range(0, len(mean) if order else 0, 256):
        companions = np.tile(np.eye(order, k=-1), (len(phi[start : start + 256]), 1, 1))
        companions[:, 0] = phi[start : start + 256]
        roots[start : start + 256] = np.linalg.eigvals(companions)
    ranks = np.lexsort((-roots.imag, -np.abs(roots)))
    flat = np.take_along_axis(roots, ranks, axis=1).ravel()
    table = {
        "number": np.tile(np.arange(1, order + 1), len(mean)),
        "pole": flat,
        "radius": np.abs(flat),
        "frequency": np.angle(flat) * rate / (2 * np.pi),
    }
    return pd.DataFrame(table, mean.index.repeat(order))
