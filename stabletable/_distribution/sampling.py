"""Random draws."""

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Values, common_shape, flat, is_s1, law
from .._parameters import s1_shift, tan_half_pi
from .draws import CANCELS, draw_all

Seed = int | np.random.SeedSequence | np.random.Generator | np.random.RandomState | None
_FEW = 1 << 15  # draws, which NumPy makes in 2 ms, where compiling takes a second


def _draw_few(
    angle: np.ndarray, wait: np.ndarray, alpha: np.ndarray, beta: np.ndarray, s1: bool
) -> np.ndarray:
    """`draws.draw` in plain NumPy. The two agree to rounding."""
    gap, cosine = np.where(alpha == 1, 1e-20, alpha - 1), np.cos(angle)
    skew = beta * np.where(alpha == 1, -2 / np.pi / gap, tan_half_pi(alpha))
    lever = np.maximum(np.cos(gap * angle) - skew * np.sin(gap * angle), 1e-300)
    exponent = -gap / alpha * np.log(lever / (wait * cosine))
    stretch, sine = np.exp(exponent) / cosine, np.sin(alpha * angle)
    draws = (sine + skew * np.cos(alpha * angle)) * stretch - (0.0 if s1 else skew)
    cancels = alpha == 1 if s1 else np.abs(gap) < CANCELS
    if not cancels.any():
        return draws
    turn = -2 * np.sin((alpha + 1) / 2 * angle) * np.sin(gap / 2 * angle)
    return np.where(cancels, sine * stretch + skew * (np.expm1(exponent) + turn * stretch), draws)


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
    one_law, draws = alpha.size == beta.size == 1, np.empty(shape)
    with np.errstate(all="ignore"):  # a tiny α can pass the largest double
        if draws.size <= _FEW:
            draws[...] = _draw_few(angle, wait, alpha, beta, s1)
        else:
            laws = (flat(values, values.shape if one_law else shape) for values in (alpha, beta))
            draw_all(angle.ravel(), wait.ravel(), *laws, s1, draws.reshape(-1))
        if s1 and (alpha == 1).any():
            draws += np.where(alpha == 1, s1_shift(alpha, beta, scale), 0.0)
        draws *= scale
        draws += loc
    return draws[()]
