"""Random numbers: SplitMix64 (Steele, Lea and Flood 2014), whose whole state is a counter."""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tvar_filter._engine.old.compiling import inline
from tvar_filter._engine.old.lanes import DOUBLE, LANES, LONG, VECTOR, WIDTH, Widened, splat

_INT, _SINGLE = ir.IntType(32), ir.FloatType()
_SQRT_HALF_BITS = 0x3F3504F3


def _mix(builder: Any, key: Any, counter: Any) -> Any:
    bits = builder.add(key, builder.mul(counter, LONG(0x9E3779B97F4A7C15)))
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = builder.mul(builder.xor(bits, builder.lshr(bits, LONG(shift))), LONG(factor))
    return builder.xor(bits, builder.lshr(bits, LONG(31)))


def _mix_eight(builder: Any, key: Any, counter: Any) -> Any:
    steps = ir.VectorType(LONG, WIDTH)(list(range(WIDTH)))
    return _mix(Widened(builder), key, builder.add(splat(builder, counter), steps))


def _fraction(builder: Any, bits: Any) -> Any:
    one_to_two = builder.or_(builder.lshr(bits, LONG(12)), LONG(0x3FF0000000000000))
    return builder.fsub(builder.bitcast(one_to_two, DOUBLE), DOUBLE(1 - 2.0**-53))


def _series(wide: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """A polynomial in x², in single precision."""
    square, total = wide.fmul(x, x), _SINGLE(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = wide.fadd(wide.fmul(total, square), _SINGLE(coefficient))
    return total


def _radius(wide: Any, bits: Any) -> Any:
    """√(−2 log u), for the fraction u that the leading 31 bits make."""
    whole = wide.sitofp(wide.trunc(wide.lshr(bits, LONG(33)), _INT), _SINGLE)
    u = wide.bitcast(wide.fmul(wide.fadd(whole, _SINGLE(0.5)), _SINGLE(2.0**-31)), _INT)
    exponent = wide.ashr(wide.sub(u, _INT(_SQRT_HALF_BITS)), _INT(23))
    mantissa = wide.bitcast(wide.sub(u, wide.shl(exponent, _INT(23))), _SINGLE)
    ratio = wide.fdiv(wide.fsub(_SINGLE(1), mantissa), wide.fadd(mantissa, _SINGLE(1)))
    square = wide.fsub(
        wide.fmul(ratio, _series(wide, ratio, [4 / k for k in (1, 3, 5, 7)])),
        wide.fmul(wide.sitofp(exponent, _SINGLE), _SINGLE(math.log(4))),
    )
    kind = ir.FunctionType(square.type, [square.type])
    root = cgutils.get_or_insert_function(wide.module, kind, f"llvm.sqrt.v{WIDTH}f32")
    return wide.builder.call(root, [square])


def _direction(wide: Any, bits: Any) -> tuple[Any, Any]:
    """The sine and cosine of the angle that the last 32 bits make, from those of half of it."""
    half = wide.fmul(wide.sitofp(wide.trunc(bits, _INT), _SINGLE), _SINGLE(math.pi * 2.0**-32))
    terms = [(-1) ** (k // 2) / math.factorial(k) for k in range(13)]
    up, across = wide.fmul(half, _series(wide, half, terms[1::2])), _series(wide, half, terms[::2])
    twice = wide.fadd(up, up)
    return wide.fmul(twice, across), wide.fsub(_SINGLE(1), wide.fmul(twice, up))


@intrinsic
def _one(typing_context: Any, key: Any, counter: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _fraction(builder, _mix(builder, *values))

    return types.float64(types.int64, types.int64), generate


@intrinsic
def _eight(typing_context: Any, key: Any, counter: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _fraction(Widened(builder), _mix_eight(builder, *values))

    return LANES(types.int64, types.int64), generate


@intrinsic
def _box_muller(typing_context: Any, key: Any, counter: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide, bits = Widened(builder), _mix_eight(builder, *values)
        radius = _radius(wide, bits)
        pair = [builder.fpext(builder.fmul(radius, x), VECTOR) for x in _direction(wide, bits)]
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(LANES, 2)(types.int64, types.int64), generate


@inline
def uniform(run: Any) -> float:
    """A number strictly between 0 and 1."""
    run.counter += 1
    return _one(run.key, run.counter)


@inline
def uniforms(run: Any) -> Any:
    """The next eight values of `uniform`."""
    run.counter += WIDTH
    return _eight(run.key, run.counter - (WIDTH - 1))


@inline
def normals(run: Any) -> tuple[Any, Any]:
    """Sixteen standard normal numbers, by Box and Muller's method.

    They are random steps, for which single precision and a reach of 6.6 are plenty.
    """
    run.counter += WIDTH
    return _box_muller(run.key, run.counter - (WIDTH - 1))
