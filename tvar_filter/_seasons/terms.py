"""What a seasonal forecast is made of: a first guess, and terms that may correct it."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from tvar_filter._base.arrays import Array, Rows
from tvar_filter._seasons.cycle import PERIODS_KEPT, Past, smoothing_reach

# In the first guess:
LONGER_WEIGHT = 0.7  # of a season's profile, against the shorter ones together
RECENT_WEIGHT = 0.3  # of the last short period's mean deviation from the profiles
OLD_LEVEL_WEIGHT = 0.4  # of the median level in earlier periods, against the present one

SPIKE = 2.0  # times the 90% quantile of the deviations' distances from their recent median
PULSE = 3.0  # times the 90% quantile of a profile's distances from the shorter one
TALLEST = 20.0  # times that reach: no spike counts for more
FEWEST_RECENT = 5  # rows in that median


def _earlier(rows: Array, by: int) -> Array:
    return np.r_[np.full(by, np.nan), rows][: len(rows)]


def _split_spikes(deviation: pd.Series, span: int) -> tuple[Array, Array]:
    """The deviations without spikes, and the spikes, cut short."""
    recent = deviation.rolling(max(span, FEWEST_RECENT), min_periods=1).median()
    reach = SPIKE * (deviation - recent).abs().quantile(0.9)
    tamed = deviation.clip(recent - reach, recent + reach).to_numpy()
    return tamed, (deviation.to_numpy() - tamed).clip(-TALLEST * reach, TALLEST * reach)


def _near_the_shorter(profiles: Array) -> Array:
    """A longer season's profile rests on few periods, so two chance spikes can put a pulse in it.

    What is cut off here becomes a term of its own, which counts once it has proved to recur.
    """
    near = profiles.copy()
    for j in range(1, len(profiles) - 1):
        apart = profiles[j] - near[j - 1]
        reach = PULSE * np.nanquantile(abs(apart), 0.9)
        near[j] = near[j - 1] + apart.clip(-reach, reach)
    return near


class Terms:
    """For any origin among the kept rows and any horizon, from the rows up to that origin.

    The methods take an origin and a horizon for each forecast that is wanted.
    """

    def __init__(self, past: Past) -> None:
        near = _near_the_shorter(past.heights)
        self._pulses = past.heights - near
        self.past = past = past._replace(heights=near, steps=_near_the_shorter(past.steps))
        self._periods = [*past.seasons, past.seasons[0]]
        shortest, before = past.seasons[0], np.arange(len(past.values)) - 1
        *self._heights, missed = self._usual(past.heights, before, 1)
        *steps, _ = self._usual(past.steps, before, 1)

        self.usual = self._heights[-1]
        deviation = pd.Series(past.values - past.levels - self.usual).ffill().fillna(0.0)
        self.deviation, (tamed, spikes) = deviation.to_numpy(), _split_spikes(deviation, shortest)
        height = self.usual + tamed
        deviations = [height - usual for usual in self._heights]
        self._recent = pd.DataFrame(deviations).T.rolling(shortest, min_periods=1).mean().to_numpy()
        levels = [_earlier(past.levels, k * past.seasons[-1]) for k in range(PERIODS_KEPT)]
        self._old_level = np.nanmedian(levels, axis=0) - past.levels
        latest = {
            "height missed lately": missed,
            "step": np.r_[0.0, np.diff(past.levels + height)],
            **self._each_season("usual step", steps),
        }
        self._at_origin = {
            **self._each_season("deviation", deviations),
            **self._each_season("recent deviation", self._recent.T),
            "old level": self._old_level,
            "spike": spikes,
            **latest,
            **{f"{name}, a row before": _earlier(rows, 1) for name, rows in latest.items()},
        }

        self._climbs = np.pad(np.nancumsum(past.steps, axis=1), ((0, 0), (1, 0)))
        width = 2 * smoothing_reach(shortest) + 1
        window = pd.DataFrame(past.heights.T).rolling(width, center=True)
        self._roughness = past.heights - window.mean().to_numpy().T

    def guess(self, origins: Rows, horizons: Rows | int) -> Array:
        *heights, _ = self._usual(self.past.heights, origins, horizons)
        guess, *longer_ones = heights + RECENT_WEIGHT * self._recent[origins].T
        for longer in longer_ones:
            guess += LONGER_WEIGHT * (longer - guess)
        return self.past.levels[origins] + OLD_LEVEL_WEIGHT * self._old_level[origins] + guess

    def corrections(self, origins: Rows, horizons: Rows | int) -> Array:
        """A column for each term: those of the target, and those of the origin."""
        at_origin = np.nan_to_num([rows[origins] for rows in self._at_origin.values()])
        return np.column_stack([*self._at_target(origins, horizons).values(), *at_origin])

    def _at_target(self, origins: Rows, horizons: Rows | int) -> dict[str, Array]:
        *heights, missed = self._usual(self.past.heights, origins, horizons)
        *_, roughness, _ = self._usual(self._roughness, origins, horizons)
        *_, pulse, _ = self._usual(self._pulses, origins, horizons)
        return {
            "height missed lately": missed,
            "roughness of the longest profile": roughness,
            "pulse in the longest profile": pulse,
            **self._each_season("excess of the next longer profile", np.diff(heights, axis=0)),
            **self._each_season("rise by steps, less by heights", self._rises(origins, horizons)),
        }

    def _rises(self, origins: Rows, horizons: Rows | int) -> Iterator[Array]:
        """Within the shortest season, the usual steps add up to a second opinion on the rise."""
        near = np.minimum(horizons, self._periods[0])
        reached = self._usual(self.past.heights, origins, near)
        for j, period in enumerate(self.past.seasons):
            first = origins + 1 - period
            climb = self._climbs[j, (first + near).clip(0)] - self._climbs[j, first.clip(0)]
            yield np.where(first > 0, climb - reached[j] + self._heights[j][origins], 0.0)

    def _each_season(self, name: str, columns: Iterable[Array]) -> dict[str, Array]:
        return {f"{name}, {m}": rows for m, rows in zip(self.past.seasons, columns, strict=False)}

    def _usual(self, profiles: Array, origins: Rows, horizons: Rows | int) -> list[Array]:
        """Each profile at the targets. Where a season has none yet, the shorter one's stands in."""
        found: list[Array] = []
        for j, period in enumerate(self._periods):
            rows = origins + (horizons - 1) % period + 1 - period
            usual = profiles[j, rows.clip(0)]
            shorter = found[-1] if 0 < j < len(self.past.seasons) else 0.0
            found.append(np.where((rows < 0) | np.isnan(usual), shorter, usual))
        return found
