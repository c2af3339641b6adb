"""Random numbers: SplitMix64 (Steele, Lea and Flood 2014), whose whole state is a counter."""

import math
from collections.abc import Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils

from stabletable._native.jit import inline, primitive
from stabletable._native.lanes import Lanes, LanesType, Widened

from .state import WIDTH, Generator

_LONG, _DOUBLE, _INT, _SINGLE = ir.IntType(64), ir.DoubleType(), ir.IntType(32), ir.FloatType()
_LANES = LanesType(WIDTH)
_SQRT_HALF_BITS = 0x3F3504F3


def _random_bits(wide: Widened, key: ir.Value, counter: ir.Value) -> ir.Value:
    """Those of eight counters in a row."""
    counters = wide.add(counter, ir.VectorType(_LONG, WIDTH)(list(range(WIDTH))))
    bits = wide.add(key, wide.mul(counters, _LONG(0x9E3779B97F4A7C15)))
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = wide.mul(wide.xor(bits, wide.lshr(bits, _LONG(shift))), _LONG(factor))
    return wide.xor(bits, wide.lshr(bits, _LONG(31)))


def _series(wide: Widened, x: ir.Value, coefficients: Sequence[float]) -> ir.Value:
    """A polynomial in x², in single precision."""
    square, total = wide.fmul(x, x), _SINGLE(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = wide.fadd(wide.fmul(total, square), _SINGLE(coefficient))
    return total


def _radius(wide: Widened, bits: ir.Value) -> ir.Value:
    """√(−2 log u), for the fraction u that the leading 31 bits make."""
    whole = wide.sitofp(wide.trunc(wide.lshr(bits, _LONG(33)), _INT), _SINGLE)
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


def _direction(wide: Widened, bits: ir.Value) -> tuple[ir.Value, ir.Value]:
    """The sine and cosine of the angle that the last 32 bits make, from those of half of it."""
    half = wide.fmul(wide.sitofp(wide.trunc(bits, _INT), _SINGLE), _SINGLE(math.pi * 2.0**-32))
    terms = [(-1) ** (k // 2) / math.factorial(k) for k in range(13)]
    up, across = wide.fmul(half, _series(wide, half, terms[1::2])), _series(wide, half, terms[::2])
    twice = wide.fadd(up, up)
    return wide.fmul(twice, across), wide.fsub(_SINGLE(1), wide.fmul(twice, up))


@primitive(_LANES(types.int64, types.int64))
def _fractions(builder: ir.IRBuilder, key: ir.Value, counter: ir.Value) -> ir.Value:
    wide = Widened(builder, WIDTH)
    mantissa = wide.lshr(_random_bits(wide, key, counter), _LONG(12))
    one_to_two = wide.bitcast(wide.or_(mantissa, _LONG(0x3FF0000000000000)), _DOUBLE)
    return wide.fsub(one_to_two, _DOUBLE(1 - 2.0**-53))


@primitive(types.UniTuple(_LANES, 2)(types.int64, types.int64))
def _box_muller(builder: ir.IRBuilder, key: ir.Value, counter: ir.Value) -> ir.Value:
    wide = Widened(builder, WIDTH)
    bits = _random_bits(wide, key, counter)
    radius = _radius(wide, bits)
    both = [wide.fpext(wide.fmul(radius, x), _DOUBLE) for x in _direction(wide, bits)]
    return cgutils.pack_array(builder, both)


@inline
def uniforms(random: Generator) -> Lanes:
    """Eight numbers strictly between 0 and 1."""
    random.counter += WIDTH
    return _fractions(random.key, random.counter - (WIDTH - 1))


@inline
def normals(random: Generator) -> tuple[Lanes, Lanes]:
    """Sixteen standard normal numbers, by Box and Muller's method.

    They are random steps, for which single precision and a reach of 6.6 are plenty.
    """
    random.counter += WIDTH
    return _box_muller(random.key, random.counter - (WIDTH - 1))
