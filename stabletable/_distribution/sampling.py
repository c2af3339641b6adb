"""Random draws."""

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Values, common_shape, flat, is_s1, law
from .._parameters import s1_shift
from .draws import draw_all

Seed = int | np.random.SeedSequence | np.random.Generator | np.random.RandomState | None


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
    laws = (flat(values, values.shape if one_law else shape) for values in (alpha, beta))
    draw_all(np.ravel(angle), np.ravel(wait), *laws, s1, draws.reshape(-1))
    with np.errstate(over="ignore", invalid="ignore"):  # a tiny α can pass the largest double
        if s1 and (alpha == 1).any():
            draws += np.where(alpha == 1, s1_shift(alpha, beta, scale), 0.0)
        draws *= scale
        draws += loc
    return draws[()]
