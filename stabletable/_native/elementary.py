"""Elementary functions without branches or calls, so that loops over them vectorize.

They are written straight into the caller's LLVM code, which costs almost no compile time.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .jit import primitive

_DOUBLE = ir.DoubleType()
_LONG = ir.IntType(64)
_LN2_HIGH = 0.6931471803691238  # 32 significant bits: its product with an exponent is exact
_LN2_LOW = 1.9082149292705877e-10
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_LOG_SERIES = tuple(2 / k for k in range(1, 20, 2))
# Twice the series times half the power, since 2^1024 itself cannot be represented.
_EXP_SERIES = tuple(2 / math.factorial(k) for k in range(14))


def call(builder: ir.IRBuilder, name: str, *values: ir.Value) -> ir.Value:
    """Emit one of LLVM's own functions of doubles."""
    kind = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(values))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.f64")
    return builder.call(function, values)


def _polynomial(builder: ir.IRBuilder, x: ir.Value, coefficients: Sequence[float]) -> ir.Value:
    """Estrin's scheme, whose short chains suit a processor better than Horner's."""
    terms = [_DOUBLE(c) for c in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        odd_one = terms[-1:] if len(terms) % 2 else []
        terms = [call(builder, "fmuladd", high, x, low) for low, high in pairs] + odd_one
        x = builder.fmul(x, x)
    return terms[0]


@functools.cache
def _shortened(series: tuple[float, ...], low: float, high: float, terms: int) -> list[float]:
    """The polynomial of so many terms that is near a series from low to high, and equal at 0."""
    rest = np.polynomial.Polynomial(series[1:]).convert([low, high], np.polynomial.Chebyshev)
    return [series[0], *rest.truncate(terms - 1).convert(kind=np.polynomial.Polynomial).coef]


def _log_normal(builder: ir.IRBuilder, x: ir.Value, is_quick: bool = False) -> ir.Value:
    bits = builder.bitcast(x, _LONG)
    exponent = builder.ashr(builder.sub(bits, _LONG(_SQRT_HALF_BITS)), _LONG(52))
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, _LONG(52))), _DOUBLE)
    ratio = builder.fdiv(builder.fsub(mantissa, _DOUBLE(1)), builder.fadd(mantissa, _DOUBLE(1)))
    terms = _shortened(_LOG_SERIES, 0.0, 0.0295, 5) if is_quick else _LOG_SERIES
    series = _polynomial(builder, builder.fmul(ratio, ratio), terms)
    doublings = builder.sitofp(builder.trunc(exponent, ir.IntType(32)), _DOUBLE)
    return call(builder, "fmuladd", doublings, _DOUBLE(math.log(2)), builder.fmul(ratio, series))


def _log(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    subnormal = builder.fcmp_ordered("<", x, _DOUBLE(2.0**-1022))
    scaled = builder.fmul(x, builder.select(subnormal, _DOUBLE(2.0**64), _DOUBLE(1)))
    shift = builder.select(subnormal, _DOUBLE(64 * math.log(2)), _DOUBLE(0))
    value = builder.fsub(_log_normal(builder, scaled), shift)
    value = builder.select(builder.fcmp_ordered("<", x, _DOUBLE(math.inf)), value, x)
    value = builder.select(builder.fcmp_ordered("==", x, _DOUBLE(0)), _DOUBLE(-math.inf), value)
    return builder.select(builder.fcmp_ordered("<", x, _DOUBLE(0)), _DOUBLE(math.nan), value)


def _exp(builder: ir.IRBuilder, x: ir.Value, is_quick: bool = False) -> ir.Value:
    x = builder.select(builder.fcmp_ordered(">", x, _DOUBLE(710)), _DOUBLE(710), x)
    vanishes = builder.fcmp_ordered("<", x, _DOUBLE(-707))
    x = builder.select(vanishes, _DOUBLE(0), x)
    rounded = call(builder, "fmuladd", x, _DOUBLE(1 / math.log(2)), _DOUBLE(_ROUNDER))
    doublings = builder.fsub(rounded, _DOUBLE(_ROUNDER))
    for part in (math.log(2),) if is_quick else (_LN2_HIGH, _LN2_LOW):
        x = call(builder, "fmuladd", doublings, _DOUBLE(-part), x)
    terms = _shortened(_EXP_SERIES, -0.347, 0.347, 8) if is_quick else _EXP_SERIES
    series = _polynomial(builder, x, terms)
    power = builder.shl(builder.add(builder.bitcast(rounded, _LONG), _LONG(1022)), _LONG(52))
    value = builder.fmul(series, builder.bitcast(power, _DOUBLE))
    return builder.select(vanishes, _DOUBLE(0), value)


def _log1p(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    total = builder.fadd(x, _DOUBLE(1))
    lost = builder.fdiv(builder.fsub(x, builder.fsub(total, _DOUBLE(1))), total)
    small = builder.fcmp_ordered("<", call(builder, "fabs", x), _DOUBLE(0.5))
    return builder.fadd(_log(builder, total), builder.select(small, lost, _DOUBLE(0)))


def _asinh(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    root = call(builder, "sqrt", call(builder, "fmuladd", x, x, _DOUBLE(1)))
    size = _log_normal(builder, builder.fadd(call(builder, "fabs", x), root))
    return call(builder, "copysign", size, x)


def _sin(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    series = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]
    return builder.fmul(x, _polynomial(builder, builder.fmul(x, x), series))


def _atan(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    for _ in range(2):  # each pass halves the angle
        root = call(builder, "sqrt", call(builder, "fmuladd", x, x, _DOUBLE(1)))
        x = builder.fdiv(x, builder.fadd(root, _DOUBLE(1)))
    series = [4 * (-1) ** k / (2 * k + 1) for k in range(18)]
    return builder.fmul(x, _polynomial(builder, builder.fmul(x, x), series))


def _quick_exp(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    return _exp(builder, x, is_quick=True)


def _quick_log(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    return _log_normal(builder, x, is_quick=True)


_compiled = primitive(types.float64(types.float64))
log = _compiled(_log)
log_normal = _compiled(_log_normal)  # for positive, finite, normal numbers only
exp = _compiled(_exp)  # gives 0 below -707, since subnormal numbers are slow
quick_exp, quick_log = _compiled(_quick_exp), _compiled(_quick_log)  # those two, to ten digits
log1p = _compiled(_log1p)
asinh = _compiled(_asinh)  # for |x| < 1e150, with an absolute error of 1e-16
sin = _compiled(_sin)  # for |x| <= π/2
atan = _compiled(_atan)  # for |x| <= 5
