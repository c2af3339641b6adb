"""Simulated series with known parameters: the papers' experiments, and our own.

`SCENARIOS[name].simulate(seed)` gives the series in the column `y` and the truth beside it, in the
S0 form. `SCENARIOS[name].published()` gives the paper's filter with that experiment's settings.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from tvar_filter import TVAR, simulate
from tvar_filter.published import gencaga2007

LENGTH = 3000
Path = Callable[[np.ndarray], Any]  # of the share of the series that has passed


def steps(*values: Any) -> Path:
    """Each value for an equal stretch of the series."""
    return lambda u: np.array(values, dtype=float)[(u * len(values) + 1e-9).astype(int)]


def wave(middle: float, amplitude: float, cycles: float = 1.0) -> Path:
    return lambda u: middle + amplitude * np.sin(2 * np.pi * cycles * u)


def ramp(first: float, last: float) -> Path:
    return lambda u: first + (last - first) * u


def from_poles(radii: list[Path], angles: list[Path]) -> Path:
    """The coefficients of an autoregression with these pairs of poles."""

    def path(u: np.ndarray) -> np.ndarray:
        roots = np.array([r(u) * np.exp(1j * a(u)) for r, a in zip(radii, angles, strict=True)]).T
        return np.array([-np.poly(np.r_[row, row.conj()])[1:].real for row in roots])

    return path


@dataclasses.dataclass(frozen=True)
class Scenario:
    """Paths of the parameters. With `dispersion`, the location is the papers' S1 location."""

    phi: Path
    alpha: Path
    beta: Path = np.zeros_like
    scale: Path = np.ones_like
    location: Path = np.zeros_like
    dispersion: Path | None = None
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)  # for the paper's filter
    length: int = LENGTH

    @property
    def order(self) -> int:
        return np.size(self.phi(np.zeros(1)))

    def simulate(self, seed: int) -> pd.DataFrame:
        u = np.arange(self.length) / self.length
        alpha, beta, scale, location = self.alpha(u), self.beta(u), self.scale(u), self.location(u)
        if self.dispersion is not None:
            scale = self.dispersion(u) ** (1 / alpha)
            location = location + beta * scale * np.tan(np.pi / 2 * alpha)
        phi = self.phi(u)
        return simulate(
            self.length, phi, alpha=alpha, beta=beta, scale=scale, location=location, seed=seed
        )

    def published(self, **settings: Any) -> TVAR:
        return gencaga2007(self.order, **self.settings | settings)


_PHI, _ALPHA, _BETA = steps(0.9, 0.5), steps(1.5, 1.1), steps(0.5, -0.5)
_SYMMETRIC = {"beta": 0.0, "location": 0.0}
_WAVY = {"dispersion_variance": 5e-3}

# Gençağa, Ertüzün and Kuruoğlu (2007); C1 is from its preprint.
PAPER = {
    "A1": Scenario(_PHI, _ALPHA, dispersion=steps(1.5, 5), settings=_SYMMETRIC),
    "A2": Scenario(_PHI, _ALPHA, dispersion=wave(1.5, 1), settings=_SYMMETRIC | _WAVY),
    "B1": Scenario(
        _PHI, _ALPHA, _BETA, dispersion=wave(1.5, 1), settings={"location": 0.0} | _WAVY
    ),
    "B2": Scenario(_PHI, _ALPHA, _BETA, dispersion=steps(2, 1), location=steps(1, -1)),
    "C1": Scenario(wave(0, 1), _ALPHA, dispersion=steps(2, 1), settings=_SYMMETRIC),
}

# The AR(4) of Djurić et al. (2002).
SWITCHING_AR4 = steps(
    (-0.7348, -1.8820, -0.7057, -0.8851), (1.352, -1.338, 0.662, -0.240), (0.37, 0.56, 0, 0)
)

OWN = {
    "constant": Scenario(steps(0.6), steps(1.4), steps(0.3)),
    "regimes": Scenario(
        steps(0.8, -0.4, 0.3, 0.95, 0),
        steps(1.8, 1.2, 1.5, 0.9, 1.6),
        steps(0, 0.6, -0.4, 0, 0.3),
        steps(1, 3, 0.7, 1.5, 1),
        steps(0, 1, -1, 0, 2),
    ),
    "fast drift": Scenario(
        wave(0, 0.8, 6), wave(1.4, 0.4, 3), wave(0, 0.6, 2), wave(1.5, 1, 8), wave(0, 1.5, 5)
    ),
    "alpha through 1": Scenario(steps(0.5), ramp(1.4, 0.6), steps(0.5)),
    "gaussian": Scenario(ramp(0.8, 0.2), steps(2)),
    "skewed": Scenario(steps(0.3), steps(1.3), steps(1), ramp(1, 2), steps(5)),
    "switching AR(4)": Scenario(SWITCHING_AR4, steps(1.5), length=1500),
    "drifting AR(8)": Scenario(
        from_poles(
            [steps(0.9), ramp(0.7, 0.95), steps(0.85), ramp(0.9, 0.7)],
            [wave(0.45, 0.2), ramp(1.0, 1.4), wave(1.9, 0.15, 2), ramp(2.8, 2.5)],
        ),
        steps(1.6),
    ),
}
SCENARIOS = PAPER | OWN
