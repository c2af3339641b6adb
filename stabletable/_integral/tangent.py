"""tan(πα/2) to about 26 digits, as the sum of two doubles.

For α < 1 the density changes on scales down to 1e-13 around ζ = −β tan(πα/2), and the support
can end there, so z − ζ has to be right even when most of its digits cancel.
"""

import math

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .._native.elementary import call
from .._native.jit import inline, primitive

_DOUBLE = ir.DoubleType()
HALF_PI = (math.pi / 2, 6.123233995736766e-17)
# α = 1 is treated as this much more. Every formula is written in α − 1 and is smooth in it.
_OFFSET_AT_ONE = 1e-20
# The twelfth convergent of Lambert's continued fraction: tan y = y·P(y²) / Q(y²).
_LAMBERT = [
    float((-1) ** (k // 2) * (math.perm(24 - k, 12) // math.factorial(k) >> (12 - k)))
    for k in range(13)
]
Pair = tuple[ir.Value, ir.Value]


def _multiply(builder: ir.IRBuilder, a: Pair, b: Pair) -> Pair:
    high = builder.fmul(a[0], b[0])
    low = call(builder, "fma", a[0], b[0], builder.fneg(high))
    low = call(builder, "fmuladd", a[0], b[1], low)
    return high, call(builder, "fmuladd", a[1], b[0], low)


def _horner(builder: ir.IRBuilder, x: Pair, coefficients: list[float]) -> Pair:
    total = (_DOUBLE(coefficients[-1]), _DOUBLE(0))
    for coefficient in map(_DOUBLE, coefficients[-2::-1]):
        high, low = _multiply(builder, total, x)
        rounded = builder.fadd(coefficient, high)  # the coefficient is always the larger
        lost = builder.fsub(high, builder.fsub(rounded, coefficient))
        total = rounded, builder.fadd(lost, low)
    return total


def _divide(builder: ir.IRBuilder, a: Pair, b: Pair) -> Pair:
    high = builder.fdiv(a[0], b[0])
    rest = builder.fadd(call(builder, "fma", builder.fneg(high), b[0], a[0]), a[1])
    return high, builder.fdiv(builder.fsub(rest, builder.fmul(high, b[1])), b[0])


@primitive(types.UniTuple(types.float64, 2)(types.float64, types.boolean))
def _reduced_tangent(builder: ir.IRBuilder, turn: ir.Value, invert: ir.Value) -> ir.Value:
    """tan(turn·π/2), or its reciprocal, for |turn| <= 1/2."""
    angle = _multiply(builder, (_DOUBLE(HALF_PI[0]), _DOUBLE(HALF_PI[1])), (turn, _DOUBLE(0)))
    square = _multiply(builder, angle, angle)
    sine = _multiply(builder, angle, _horner(builder, square, _LAMBERT[1::2]))
    cosine = _horner(builder, square, _LAMBERT[0::2])
    above, below = (
        (builder.select(invert, b[0], a[0]), builder.select(invert, b[1], a[1]))
        for a, b in ((sine, cosine), (cosine, sine))
    )
    return cgutils.pack_array(builder, _divide(builder, above, below))


@primitive(types.float64(types.float64, types.float64, types.float64))
def _fused(builder: ir.IRBuilder, *values: ir.Value) -> ir.Value:
    """a·b + c with one rounding, on any processor."""
    return call(builder, "fma", *values)


@inline
def excess(alpha: float) -> float:
    """α − 1, but never quite 0."""
    return _OFFSET_AT_ONE if alpha == 1.0 else alpha - 1.0


@inline
def tangent(alpha: float) -> tuple[float, float]:
    """tan(πα/2) and its rounding error."""
    near_pole = abs(alpha - 1.0) < 0.5
    turn = -excess(alpha) if near_pole else (alpha if alpha < 1.0 else alpha - 2.0)
    high, low = _reduced_tangent(turn, near_pole)
    exact = abs(turn) == 0.5  # Lévy's support must end exactly at −1
    return (2.0 * turn if exact else high), (0.0 if exact else low)


@inline
def plus_skew(z: float, beta: float, tan: tuple[float, float]) -> float:
    """z + β·tan(πα/2), which is z − ζ: the S1 abscissa of the S0 abscissa z."""
    return _fused(beta, tan[0], z) + beta * tan[1]
