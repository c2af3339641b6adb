"""Hourly electricity prices from a toy market, with spikes, negative hours and shifts of level."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

# The strength of the wind, the sun, the spikes and the hourly noise.
MARKETS = {
    "spiky": (0.3, 0.1, 1.0, 0.17),
    "windy": (0.9, 0.4, 0.1, 0.13),
    "tight": (0.3, 0.1, 1.0, 0.11),
    "hydro": (0.3, 0.0, 0.15, 0.05),
    "thermal": (0.35, 0.1, 0.3, 0.08),
}


def prices(seed: int, days: int, wind: float, sun: float, spikes: float, noise: float) -> pd.Series:
    """The price rises with the load that wind and sun leave, steeply where that is high or low."""
    rng = np.random.default_rng(seed)
    day, hour = np.divmod(np.arange(24 * days), 24)

    def persistent(shape: int | tuple[int, int], memory: float, df: float = 30) -> np.ndarray:
        kept = np.exp(-1 / memory)
        return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.standard_t(df, shape), axis=0)

    def around(peak: float | np.ndarray, hours: float) -> np.ndarray:
        return np.exp(-0.5 * ((hour - peak) / hours) ** 2)

    holiday = (day % 7 == 6) | (rng.random(days) < 0.02)[day]
    rest, dusk = np.select([holiday, day % 7 == 5], [1, 0.65]), 19 - 1.5 * day / days
    load = (1 - 0.85 * rest) * (0.75 * around(8.3, 1.4) + 0.5 * around(12, 3.5)) - 0.45 * rest
    load += 0.9 * ((1 - 0.3 * rest) * around(dusk, 1.6) - around(3.5, 2.3))
    load *= np.exp(0.25 * persistent(days, 4))[day]
    load += wind * lfilter([0.25], [1, -0.75], persistent(len(day), 35))
    load += 0.35 * persistent(len(day), 300) + 0.15 * persistent(days, 1, df=4)[day]
    load -= sun * np.exp(0.5 * persistent(days, 2))[day] * around(13, 2.3)
    hourly = persistent(len(day), 1.5, df=3) + 0.7 * persistent((days, 24), 4, df=5).ravel()
    load += noise * np.exp(0.4 * persistent(len(day), 60)) * hourly

    shifts = (rng.random(days) < 0.02) * rng.normal(0, 0.2, days)
    fuel = 45 * np.exp(np.cumsum(rng.normal(0, 0.012, days) + shifts))[day]
    scarce, surplus = np.maximum(load - 0.9, 0), np.maximum(-load - 1.8, 0)
    tight = (persistent(days, 3) > 1.1) * np.minimum(rng.pareto(1.3, days), 20)
    peaks = (
        (1 - rest) * (around(dusk, 0.8) + 0.3 * around(8.3, 0.8)) * rng.lognormal(0, 0.4, len(day))
    )
    price = fuel * (
        1 + 0.22 * load + 0.12 * scarce**2 - 0.25 * surplus**2 + spikes * tight[day] * peaks
    )
    return pd.Series(price.round(2), pd.date_range("2021-10-04", periods=len(day), freq="h"))


def markets(first_seed: int = 100) -> dict[str, pd.Series]:
    """Each market for 10 weeks, and again for 18."""
    cases = [(name, days) for days in (70, 126) for name in MARKETS]
    return {
        f"{name}, {days} days": prices(first_seed + k, days, *MARKETS[name])
        for k, (name, days) in enumerate(cases)
    }
