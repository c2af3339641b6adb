"""Random draws, by Chambers, Mallows and Stuck's (1976) map from an angle and a wait."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Values, common_shape, flat, is_s1, law, s1_shift, tan_half_pi
from .._integral.tangent import HALF_PI, excess, tangent
from .._native.elementary import exp, log, sin
from .._native.jit import inline, jit
from .._native.memory import Doubles, stack

_CANCELS = 0.1  # of |α − 1|: within it, S0 is not S1 less its shift, since both are huge
_BLOCK = 128
# The rows of a block. The caller fills in the first four; the skew is β·tan(πα/2).
ANGLE, WAIT, ALPHA, SKEW, _COSINE, _EXPONENT, _POWER, DRAW, ROOM = range(0, 9 * _BLOCK, _BLOCK)

Seed = int | np.random.SeedSequence | np.random.Generator | np.random.RandomState | None
_FEW = 1 << 15  # draws, which NumPy makes in 2 ms, where compiling takes a second


@inline
def _cos(x: float) -> float:
    """For |x| <= π, with its relative accuracy at its zeros."""
    return sin((HALF_PI[0] - abs(x)) + HALF_PI[1])


@inline
def _sin(x: float) -> float:
    """Likewise."""
    return math.copysign(sin(min(abs(x), (math.pi - abs(x)) + 2.0 * HALF_PI[1])), x)


@inline
def _expm1(x: float, power: float) -> float:
    series = x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720)))))
    return series if abs(x) < 0.01 else power - 1.0


@inline
def _cancels(alpha: float, s1: bool) -> bool:
    return (alpha == 1.0) | ((not s1) & (abs(alpha - 1.0) < _CANCELS))


@inline
def draw(block: Doubles, count: int, s1: bool) -> None:
    """Fill the row of draws. α = 1 is the limit of the S0 formula, in S1 too.

    Short loops are faster than one long one, which waits for its own results.
    """
    for k in range(count):
        angle, turn = block[ANGLE + k], excess(block[ALPHA + k]) * block[ANGLE + k]
        lever = max(_cos(turn) - block[SKEW + k] * sin(turn), 1e-300)
        block[_COSINE + k] = _cos(angle)
        block[_EXPONENT + k] = lever / (block[WAIT + k] * block[_COSINE + k])
    for k in range(count):
        alpha = block[ALPHA + k]
        block[_EXPONENT + k] = -excess(alpha) / alpha * log(block[_EXPONENT + k])
    for k in range(count):
        block[_POWER + k] = exp(block[_EXPONENT + k])
    near_one = False
    for k in range(count):
        angle, alpha, skew = block[ANGLE + k], block[ALPHA + k], block[SKEW + k]
        stretch = block[_POWER + k] / block[_COSINE + k]
        in_s1 = (_sin(alpha * angle) + skew * _cos(alpha * angle)) * stretch
        block[DRAW + k] = in_s1 - (0.0 if s1 else skew)
        near_one |= _cancels(alpha, s1)
    for k in range(count if near_one else 0):
        angle, alpha, power = block[ANGLE + k], block[ALPHA + k], block[_POWER + k]
        stretch = power / block[_COSINE + k]
        turn = -2.0 * _sin(0.5 * (alpha + 1.0) * angle) * sin(0.5 * excess(alpha) * angle)
        rest = block[SKEW + k] * (_expm1(block[_EXPONENT + k], power) + turn * stretch)
        in_s0 = _sin(alpha * angle) * stretch + rest
        block[DRAW + k] = in_s0 if _cancels(alpha, s1) else block[DRAW + k]


@jit
def draw_all(
    angle: np.ndarray,
    wait: np.ndarray,
    alpha: np.ndarray,
    beta: np.ndarray,
    s1: bool,
    out: np.ndarray,
) -> None:
    """`alpha` and `beta` both have the length of `out`, or both have one element."""
    block, step = stack(ROOM), int(alpha.size == out.size)
    for start in range(0, out.size, _BLOCK):
        count = min(_BLOCK, out.size - start)
        for k in range(count if step or not start else 0):
            i = np.uintp((start + k) * step)
            block[ALPHA + k], block[SKEW + k] = alpha[i], beta[i]
        for k in range(count if step or not start else 0):
            block[SKEW + k] *= tangent(block[ALPHA + k])[0]
        for k in range(count):
            i = np.uintp(start + k)
            block[ANGLE + k], block[WAIT + k] = angle[i], wait[i]
        draw(block, count, s1)
        for k in range(count):
            out[np.uintp(start + k)] = block[DRAW + k]


def _draw_few(
    angle: np.ndarray, wait: np.ndarray, alpha: np.ndarray, beta: np.ndarray, s1: bool
) -> np.ndarray:
    """`draw` in plain NumPy. The two agree to rounding."""
    gap, cosine = np.where(alpha == 1, 1e-20, alpha - 1), np.cos(angle)
    skew = beta * np.where(alpha == 1, -2 / np.pi / gap, tan_half_pi(alpha))
    lever = np.maximum(np.cos(gap * angle) - skew * np.sin(gap * angle), 1e-300)
    exponent = -gap / alpha * np.log(lever / (wait * cosine))
    stretch, sine = np.exp(exponent) / cosine, np.sin(alpha * angle)
    draws = (sine + skew * np.cos(alpha * angle)) * stretch - (0.0 if s1 else skew)
    cancels = alpha == 1 if s1 else np.abs(gap) < _CANCELS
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
