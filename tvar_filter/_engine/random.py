"""Random numbers: SplitMix64 (Steele, Lea and Flood 2014), whose whole state is a counter."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from tvar_filter._engine.compiling import inline
from tvar_filter._engine.lanes import (
    DOUBLE,
    LANES,
    LONG,
    WIDTH,
    Widened,
    absolute,
    log,
    sine,
    splat,
    sqrt,
)


def _mix(builder: Any, key: Any, counter: Any) -> Any:
    bits = builder.add(key, builder.mul(counter, LONG(0x9E3779B97F4A7C15)))
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = builder.mul(builder.xor(bits, builder.lshr(bits, LONG(shift))), LONG(factor))
    bits = builder.xor(bits, builder.lshr(bits, LONG(31)))
    one_to_two = builder.or_(builder.lshr(bits, LONG(12)), LONG(0x3FF0000000000000))
    return builder.fsub(builder.bitcast(one_to_two, DOUBLE), DOUBLE(1 - 2.0**-53))


@intrinsic
def _one(typing_context: Any, key: Any, counter: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _mix(builder, *values)

    return types.float64(types.int64, types.int64), generate


@intrinsic
def _eight(typing_context: Any, key: Any, counter: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        steps = ir.VectorType(LONG, WIDTH)(list(range(WIDTH)))
        return _mix(Widened(builder), values[0], builder.add(splat(builder, values[1]), steps))

    return LANES(types.int64, types.int64), generate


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
def sine_and_cosine(x: Any) -> tuple[Any, Any]:
    """For |x| ≤ π/2."""
    return sine(x), sine(0.5 * math.pi - absolute(x))


@inline
def normals(run: Any) -> tuple[Any, Any]:
    """Sixteen standard normal numbers, by Box and Muller's method on half the angle."""
    radius = sqrt(-2.0 * log(uniforms(run)))
    up, across = sine_and_cosine(math.pi * (uniforms(run) - 0.5))
    return radius * (2.0 * up * across), radius * (1.0 - 2.0 * up * up)
