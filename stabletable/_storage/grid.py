"""What a table's grids are: their axes, and the presets."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._lookup.charts import BODY_REACH, EDGE_REACH, PEAK_REACH, SEAM
from .._lookup.elliptical import FLAT, MOST_CHANNELS, REACH, WIDTH

LEAST_ALPHA = 0.1
CHARTS = ("body", "peak")
KINDS = ("density", "tail")
PARTS = ("edge", "rest")
_CHART_GRIDS = tuple(f"{c}/{k}/{p}" for c in CHARTS for k in KINDS for p in PARTS)
# In the order of the compiled layout.
GRID_NAMES = (*_CHART_GRIDS, "shortcut", "tail_shortcut", "tail_spans", "quantile_starts")
_SHORTCUT_LEAST_ALPHA = 0.5
_SHORTCUT_REACH = 7.6  # of asinh z: |z| up to 1000


@dataclass(frozen=True)
class Axis:
    """`cells` cells from `low` to `high`, those at `low` being (1 + warp)² times narrower."""

    low: float
    high: float
    cells: int
    warp: float = 0.0

    def values(self, positions: np.ndarray) -> np.ndarray:
        """The coordinates at positions counted in cells."""
        share = positions / self.cells
        return self.low + (self.high - self.low) * share / (1 + self.warp * (1 - share))

    def cut(self, low: float, high: float) -> "Axis":
        """The part from `low` to `high`, with cells no wider than they were."""
        bend = self.warp / (self.high - self.low)
        stretch = [1 + bend * (end - self.low) for end in (low, high)]
        share = (1 + self.warp) * (high - low) / (self.high - self.low) / math.prod(stretch)
        cells = max(6, math.ceil(self.cells * share - 1e-9))
        return Axis(low, high, cells, stretch[1] / stretch[0] - 1)


# At resolution 1. The cells crowd where the light tail falls away, at small α and |β| near 1.
_AXES = {
    "body/edge": (Axis(SEAM, 2.0, 96), Axis(0.0, EDGE_REACH, 256, 12.0)),
    "body/rest": (
        Axis(SEAM, 2.0, 56, 2.0),
        Axis(-1.0, 1.0, 40, 0.8),
        Axis(0.0, BODY_REACH, 192, 18.0),
    ),
    "peak/edge": (Axis(LEAST_ALPHA, SEAM, 96, 0.8), Axis(-PEAK_REACH, PEAK_REACH, 320)),
    "peak/rest": (
        Axis(LEAST_ALPHA, SEAM, 76, 0.55),
        Axis(-1.0, 1.0, 22),
        Axis(-PEAK_REACH, PEAK_REACH, 184),
    ),
    "shortcut": (
        Axis(_SHORTCUT_LEAST_ALPHA, 2.0, 56, 0.7),
        Axis(0.0, 1.0, 18, -0.2),
        Axis(-_SHORTCUT_REACH, _SHORTCUT_REACH, 448),
    ),
    "tail_shortcut": (
        Axis(_SHORTCUT_LEAST_ALPHA, 2.0, 76, 0.7),
        Axis(-1.0, 1.0, 40, 0.3),
        Axis(0.0, _SHORTCUT_REACH, 176, 1.5),
    ),
    "quantile_starts": (
        Axis(_SHORTCUT_LEAST_ALPHA, 2.0, 32, 0.7),
        Axis(0.0, 1.0, 20, -0.4),
        Axis(-3.0, 3.0, 144),
    ),
}
ELLIPTICAL_AXES = (
    Axis(0.0, math.log(2 / LEAST_ALPHA), 36, 0.7),
    Axis(math.log(0.5), math.log(MOST_CHANNELS / 2), 12, -0.3),
    Axis(math.asinh(math.log(FLAT) / WIDTH), math.asinh(REACH / WIDTH), 136, 0.3),
)


@dataclass(frozen=True)
class Design:
    """All that decides a table's contents."""

    alpha_low: float = LEAST_ALPHA
    alpha_high: float = 2.0
    beta_limit: float = 1.0
    resolution: float = 1.0  # cells along each axis, relative to the default table

    def __post_init__(self) -> None:
        if not LEAST_ALPHA <= self.alpha_low < self.alpha_high <= 2:
            raise ValueError(
                f"the range of alpha must rise, within [{LEAST_ALPHA}, 2]; "
                f"got {self.alpha_low} to {self.alpha_high}"
            )
        if not 0 < self.beta_limit <= 1:
            raise ValueError(f"the range of beta must lie within [-1, 1]; got {self.beta_limit}")
        if not 0.25 <= self.resolution < math.inf:
            raise ValueError(f"resolution must be at least 0.25; got {self.resolution}")

    @property
    def single(self) -> bool:
        """Whether float32 coefficients, and so the shortcuts, cost no accuracy."""
        return self.resolution <= 1.25

    def grids(self) -> dict[str, tuple[Axis, ...]]:
        """The axes of each grid that the ranges need."""
        grids = {}
        shortcuts = ["shortcut", "tail_shortcut"] if self.single else []
        for name in (*_CHART_GRIDS, *shortcuts, "quantile_starts"):
            fineness = min(self.resolution, 1) if name == "quantile_starts" else self.resolution
            axes = [
                replace(axis, cells=max(6, round(axis.cells * fineness)))
                for axis in _AXES["/".join(name.split("/")[::2])]
            ]
            low, high = max(axes[0].low, self.alpha_low), min(axes[0].high, self.alpha_high)
            if low == high == SEAM and name.startswith("body"):
                high += 0.01  # the seam itself belongs to the body
            if low >= high:
                continue
            axes[0] = axes[0].cut(low, high)
            if len(axes) == 3:
                axes[1] = axes[1].cut(max(axes[1].low, -self.beta_limit), self.beta_limit)
            grids[name] = tuple(axes)
        if "tail_shortcut" in grids:  # a span's two ends, for each cell of α and β
            grids["tail_spans"] = (*grids["tail_shortcut"][:2], Axis(0.0, 2.0, 2))
        return grids


PRESETS = {"default": Design(), "precise": Design(resolution=2.0)}
