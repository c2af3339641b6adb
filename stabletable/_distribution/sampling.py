"""Random draws, by the method of Chambers, Mallows and Stuck (1976)."""

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Values, common_shape, is_s1, law
from .._parameters import s1_shift, tan_half_pi

Seed = int | np.random.SeedSequence | np.random.Generator | np.random.RandomState | None


def _standard(
    angle: np.ndarray, wait: np.ndarray, alpha: np.ndarray, beta: np.ndarray, s1: bool
) -> np.ndarray:
    # α = 1 is the limit of the S0 formula, which is written so that it can be taken.
    excess = np.where(alpha == 1, 1e-20, alpha - 1)
    skew = beta * np.where(alpha == 1, -2 / np.pi / excess, tan_half_pi(alpha))
    cosine = np.cos(angle)
    lever = np.maximum(np.cos(excess * angle) - skew * np.sin(excess * angle), 1e-300)
    exponent = -excess / alpha * np.log(lever / (wait * cosine))
    stretch = np.exp(exponent) / cosine
    in_s1 = (np.sin(alpha * angle) + skew * np.cos(alpha * angle)) * stretch
    draws = in_s1 if s1 else in_s1 - skew
    cancels = alpha == 1 if s1 else np.abs(excess) < 0.1
    if not cancels.any():
        return draws
    turn = -2 * np.sin((alpha + 1) / 2 * angle) * np.sin(excess / 2 * angle)
    in_s0 = np.sin(alpha * angle) * stretch + skew * (np.expm1(exponent) + turn * stretch)
    return np.where(cancels, in_s0, draws)


def rvs(
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    loc: ArrayLike = 0.0,
    scale: ArrayLike = 1.0,
    size: int | tuple[int, ...] | None = None,
    seed: Seed = None,
    parameterization: str = "S0",
) -> Values:
    """Draws from a stable law, for any α in (0, 2]. They need no table.

    The parameters broadcast, to `size` if it is given. `seed` may also be a NumPy generator.
    """
    s1 = is_s1(parameterization)
    alpha, beta, loc, scale = law(alpha, beta, loc, scale)
    shape = common_shape(alpha=alpha, beta=beta, loc=loc, scale=scale)
    if size is not None:
        asked = np.broadcast_shapes(size)
        if len(shape) > len(asked) or any(
            a not in (1, b) for a, b in zip(shape[::-1], asked[::-1], strict=False)
        ):
            raise ValueError(f"size {asked} cannot hold parameters of shape {shape}")
        shape = asked
    generator = seed if isinstance(seed, np.random.RandomState) else np.random.default_rng(seed)
    angle = generator.uniform(-np.pi / 2, np.pi / 2, shape)
    wait = generator.standard_exponential(shape)
    with np.errstate(over="ignore", invalid="ignore"):  # a tiny α can pass the largest double
        draws = _standard(angle, wait, alpha, beta, s1)
        if s1:
            draws = draws + np.where(alpha == 1, s1_shift(alpha, beta, scale), 0.0)
        return (loc + scale * draws)[()]
