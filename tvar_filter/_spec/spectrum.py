"""The spectrum, the poles and the resonances of the autoregression at each time."""

import numbers
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tvar_filter._base.checks import real, refuse_if_too_large, whole
from tvar_filter._base.errors import SettingError

_COMPANION_CELLS = 2**20  # of the matrices whose roots are found at once


def _thinned(mean: pd.DataFrame, max_rows: int | None) -> pd.DataFrame:
    if max_rows is None or len(mean) <= whole(max_rows, "max_rows", 1):
        return mean
    return mean.iloc[np.linspace(0, len(mean) - 1, max_rows).round().astype(int)]


def _rate(rate: float | None) -> float:
    return 1.0 if rate is None else real(rate, "rate", 0, ends=False)


def frequency_grid(frequencies: int | ArrayLike, rate: float) -> np.ndarray:
    """So many from 0 to half the rate, or those given."""
    highest = _rate(rate) / 2
    if isinstance(frequencies, numbers.Integral):
        return np.linspace(0, highest, whole(frequencies, "frequencies", 2, 1_000_000))
    return np.array([real(f, "a frequency", 0, highest) for f in np.ravel(frequencies)])


def spectrum(
    mean: pd.DataFrame,
    lags: Sequence[int],
    frequencies: int | ArrayLike,
    rate: float | None,
    max_rows: int | None,
) -> pd.DataFrame:
    mean, rate = _thinned(mean, max_rows), _rate(rate)
    grid = frequency_grid(frequencies, rate)
    refuse_if_too_large(40.0 * len(mean) * len(grid), "this spectrum", "lower max_rows")
    waves = np.exp(-2j * np.pi * np.outer(lags, grid / rate))
    response = np.abs(1 - mean.to_numpy()[:, : len(lags)] @ waves)
    with np.errstate(divide="ignore"):
        power = (mean["scale"].to_numpy()[:, None] / response) ** 2
    return pd.DataFrame(power, mean.index, pd.Index(grid, name="frequency"))


def scaled(
    power: pd.DataFrame, scaling: str, rate: float | None, errors: pd.Series, scale: pd.Series
) -> pd.DataFrame:
    """The spectrum on the scale asked for. "density" is that of `scipy.signal.welch`."""
    if scaling not in ("scale", "density"):
        raise SettingError(f"scaling must be 'scale' or 'density', not {scaling!r}")
    if scaling == "scale":
        return power
    # A law's variance is no fixed multiple of its squared scale, and may be infinite. The errors
    # say what power the noise has had.
    scored, unit = errors.notna().to_numpy(), scale.median()
    if not scored.any():
        raise SettingError("a density needs values beyond the start-up")
    multiple = np.sum((errors[scored] / unit) ** 2) / np.sum((scale[scored] / unit) ** 2)
    sides = np.where(np.isin(power.columns, (0, _rate(rate) / 2)), 1, 2)
    return power * (multiple * sides / _rate(rate))


def poles(
    mean: pd.DataFrame, lags: Sequence[int], rate: float | None, max_rows: int | None
) -> pd.DataFrame:
    mean, rate = _thinned(mean, max_rows), _rate(rate)
    order = max(lags, default=0)
    size = 80.0 * len(mean) * order + 24.0 * order**2
    refuse_if_too_large(size, "these poles", "lower max_rows")
    roots = np.empty((len(mean), order), complex)
    phi = mean.to_numpy()[:, : len(lags)]
    batch = max(1, _COMPANION_CELLS // max(order, 1) ** 2)
    for start in range(0, len(mean) if order else 0, batch):
        rows = slice(start, start + batch)
        companions = np.tile(np.eye(order, k=-1), (len(phi[rows]), 1, 1))
        companions[:, 0, np.array(lags) - 1] = phi[rows]
        roots[rows] = np.linalg.eigvals(companions)
    ranks = np.lexsort((-roots.imag, -np.abs(roots)))
    flat = np.take_along_axis(roots, ranks, axis=1).ravel()
    table = {
        "number": np.tile(np.arange(1, order + 1), len(mean)),
        "pole": flat,
        "radius": np.abs(flat),
        "frequency": np.angle(flat) * rate / (2 * np.pi),
        "stable": np.abs(flat) < 1,
    }
    return pd.DataFrame(table, mean.index.repeat(order))


def resonances(
    mean: pd.DataFrame, lags: Sequence[int], rate: float | None, max_rows: int | None
) -> pd.DataFrame:
    """One of each pair of complex poles, by rising frequency.

    A pole outside the unit circle is replaced by its mirror image inside, which gives the
    spectrum the same shape.
    """
    found, order = poles(mean, lags, rate, max_rows), max(lags, default=0)
    upper = np.flatnonzero(found["pole"].to_numpy().imag > 0)
    upper = upper[np.lexsort((found["frequency"].to_numpy()[upper], upper // max(order, 1)))]
    times, found = upper // max(order, 1), found.iloc[upper]
    decay = np.abs(np.log(found["radius"].to_numpy()))
    table = {
        "number": np.arange(len(times)) - np.searchsorted(times, times) + 1,
        "frequency": found["frequency"].to_numpy(),
        "bandwidth": decay * _rate(rate) / np.pi,
        "radius": np.exp(-decay),
        "reflected": found["radius"].to_numpy() > 1,
    }
    return pd.DataFrame(table, found.index)
