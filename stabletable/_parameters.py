"""Conversions among Nolan's S0 and S1 and the dispersion. α and β are the same in all."""

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import Values, law, reals, require


def tan_half_pi(alpha: np.ndarray) -> np.ndarray:
    """tan(πα/2), accurate beside α = 1 and 2 and exact at 1/2. At α = 1 it gives 0."""
    with np.errstate(divide="ignore"):
        near_pole = 1 / np.tan(np.pi / 2 * (1 - alpha))
    elsewhere = np.tan(np.pi / 2 * np.where(alpha < 1, alpha, alpha - 2))
    tan = np.where(np.abs(alpha - 1) < 0.5, near_pole, elsewhere)
    return np.where(alpha == 1, 0.0, np.where(alpha % 1 == 0.5, np.sign(tan), tan))


def s1_shift(alpha: np.ndarray, beta: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The S0 location less the S1 location, in scales."""
    return beta * np.where(alpha == 1, 2 / np.pi * np.log(scale), tan_half_pi(alpha))


def s1_to_s0(alpha: ArrayLike, beta: ArrayLike, loc: ArrayLike, scale: ArrayLike) -> Values:
    """The S0 location of the law whose S1 location is `loc`."""
    alpha, beta, loc, scale = law(alpha, beta, loc, scale)
    return loc + scale * s1_shift(alpha, beta, scale)


def s0_to_s1(alpha: ArrayLike, beta: ArrayLike, loc: ArrayLike, scale: ArrayLike) -> Values:
    """The S1 location of the law whose S0 location is `loc`. It diverges as α nears 1."""
    alpha, beta, loc, scale = law(alpha, beta, loc, scale)
    return loc - scale * s1_shift(alpha, beta, scale)


def scale_to_dispersion(alpha: ArrayLike, scale: ArrayLike) -> Values:
    """The dispersion γ = scale^α of the signal-processing literature."""
    alpha, _, _, scale = law(alpha, 0.0, 0.0, scale)
    return scale**alpha


def dispersion_to_scale(alpha: ArrayLike, dispersion: ArrayLike) -> Values:
    """The scale γ^(1/α)."""
    alpha, dispersion = reals(alpha=alpha, dispersion=dispersion)
    law(alpha, 0.0, 0.0, 1.0)
    require("dispersion", dispersion, (dispersion > 0) & (dispersion < np.inf), "in (0, inf)")
    return dispersion ** (1 / alpha)
