"""Compute the spline behind `elliptical_logpdf`, which ships inside the package.

python tools/make_elliptical.py

An elliptical stable vector is √A times a Gaussian one, where E exp(−sA) = exp(−s^a) and a = α/2.
Since E A^−p = Γ(1 + p/a) / Γ(1 + p), its density in 2h dimensions, at r² = 4q, is

    (4π)^−h / (2πi) · ∫ Γ(s) · Γ(1 + (h − s)/a) / Γ(1 + h − s) · q^−s ds

along any upright line between the poles at 0 and h + a. The trapezoid rule converges
geometrically there, and little cancels on the line where the integrand is least.
"""

import numba
import numpy as np
from scipy.special import gammaln, loggamma

from stabletable._building.tabulate import interpolate, nodes_of
from stabletable._lookup.elliptical import FLAT, WIDTH, log_peak_and_knee
from stabletable._storage.contents import ELLIPTICAL_FILE
from stabletable._storage.grid import ELLIPTICAL_AXES

_LINES = 14
_POWER_LAW = 22.0  # of a·log q: beyond it the tail's first term errs by 1e-9


def log_density(index: float, half: float, log_q: np.ndarray) -> np.ndarray:
    """For 0 < a < 1."""

    def log_transform(s: np.ndarray) -> np.ndarray:
        return (
            loggamma(s + 0j) + loggamma(1 + (half - s) / index + 0j) - loggamma(1 + half - s + 0j)
        )

    out = np.log(index) + gammaln(half + index) - gammaln(1 - index) - (half + index) * log_q
    near = index * (log_q - np.log(half + 1)) < _POWER_LAW
    lines = 0.25 + (half + index / 2 - 0.25) * np.sin(np.linspace(0, np.pi / 2, _LINES)) ** 2
    best = lines[np.argmin(log_transform(lines).real - np.outer(log_q, lines), axis=1)]
    for line in np.unique(best[near]):
        chosen, peak, end = near & (best == line), log_transform(line).real, 0.5
        step = 2 * np.pi / (50 / min(line, half + index - line) + 60 / np.sqrt(index))
        while log_transform(line + 1j * end).real > peak - 40:
            end *= 1.3
        heights = np.arange(step / 2, end, step)
        logs = log_transform(line + 1j * heights) - peak
        total = np.cos(logs.imag - np.outer(log_q[chosen], heights)) @ np.exp(logs.real)
        out[chosen] = peak - line * log_q[chosen] + np.log(total * step / np.pi)
    return out - half * np.log(4 * np.pi)


@numba.njit
def _law(index: float, half: float) -> tuple[float, float]:
    return log_peak_and_knee(index, np.log(index), half)


def rest(index: float, half: float, place: np.ndarray) -> np.ndarray:
    """The formula of `stabletable._lookup.elliptical`, solved for its spline."""
    y, (log_peak, log_knee) = np.exp(WIDTH * np.sinh(place)) - FLAT, _law(index, half)
    total = log_density(index, half, np.log(y / 4) + log_knee) - log_peak
    tail = total + np.log1p(-index * np.exp(-(half + 1) * y - total))
    return tail - np.log1p(-index) + (half + index) * np.log1p(y)


def coefficients() -> np.ndarray:
    (places,), laws = (
        nodes_of(ELLIPTICAL_AXES[2:]),
        zip(*nodes_of(ELLIPTICAL_AXES[:2]), strict=True),
    )
    values = [rest(np.exp(-depth), np.exp(log_half), places) for depth, log_half in laws]
    return interpolate(ELLIPTICAL_AXES, np.array(values))


if __name__ == "__main__":
    np.save(ELLIPTICAL_FILE, coefficients().astype("<f8"))
