"""Random points in each region of the domain, and the measure of a table's error."""

import numpy as np

from .._arguments import tan_half_pi
from .._lookup.charts import BRIDGE, SEAM
from .._storage.grid import Design

REGIONS = (
    "core",
    "below_one",
    "near_one",
    "near_two",
    "skew_edge",
    "near_zeta",
    "far_tail",
    "small_alpha",
    "corners",
)


def error(found: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """|found − wanted| / max(1, |wanted|), of logarithms. NaN is an infinite error."""
    with np.errstate(invalid="ignore"):
        relative = np.abs(found - wanted) / np.maximum(1, np.abs(wanted))
    return np.where(found == wanted, 0.0, np.nan_to_num(relative, nan=np.inf, posinf=np.inf))


def seams(design: Design) -> np.ndarray:
    """Rows of z, α and β on every edge of a table and every seam of its formulas."""
    low, high, limit = design.alpha_low, design.alpha_high, design.beta_limit
    alphas = {low, 0.5, np.nextafter(SEAM, 0), SEAM, 1 - 1e-9, 1.0, 1 + 1e-9, 1.5, 2 - 1e-9, high}
    sizes = np.array([BRIDGE / 2, BRIDGE, 1.0, 5.0, 1e3, 1e15])
    rows = [
        (z, alpha, beta)
        for alpha in sorted(alpha for alpha in alphas if low <= alpha <= high)
        for beta in limit * np.array([-1, -0.5, 0, 0.5, 1])
        for zeta in [-beta * tan_half_pi(np.array(alpha))]
        for z in [0.0, *sizes, *-sizes, *([zeta - 1e-3, zeta + 1e-3] if alpha <= SEAM else [])]
    ]
    return np.array(rows).T


def draw(region: str, count: int, rng: np.random.Generator) -> np.ndarray:
    """Rows of z, α and β. In `corners`, each of the three is in a hard region half the time."""

    def gap(largest: float) -> np.ndarray:
        least = -16 if region == "corners" else -8
        return 10 ** rng.uniform(least, np.log10(largest), count) * (rng.random(count) > 0.1)

    def sign() -> np.ndarray:
        return rng.choice([-1.0, 1.0], count)

    def choose(usual: np.ndarray, **hard: np.ndarray) -> np.ndarray:
        if region != "corners":
            return hard.get(region, usual)
        return np.choose(
            rng.integers(2 * len(hard), size=count), [*hard.values(), *[usual] * len(hard)]
        )

    in_core = region == "core"
    alpha = choose(
        rng.uniform(*((1.05, 1.95) if in_core else (0.5, 2.0)), count),
        below_one=rng.uniform(0.5, 0.95, count),
        near_one=1 + sign() * gap(0.05),
        near_two=2 - gap(0.05),
        small_alpha=rng.uniform(0.1, 0.5, count),
    )
    beta = choose(
        rng.uniform(-1, 1, count) * (0.95 if in_core else 1), skew_edge=sign() * (1 - gap(0.05))
    )
    z = choose(
        np.sinh(rng.uniform(-1, 1, count) * np.arcsinh(100)),
        near_zeta=sign() * gap(0.1) - beta * tan_half_pi(alpha),
        far_tail=sign() * 10 ** rng.uniform(2, 30, count),
    )
    return np.array([z, alpha, beta])
