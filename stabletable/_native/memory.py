"""Raw memory for the hot loops: no allocation, no reference counts and no index wrapping."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from .vectors import LONG, Definition, Vectors

Doubles = Any  # a pointer to float64, indexed like an array
SCAN = 32  # numbers that `first_above` reads
_POINTER = types.CPointer(types.float64)


@intrinsic(prefer_literal=True)
def stack(typing_context: Context, count: types.Type) -> Definition | None:
    """Room for a constant number of doubles, until the calling function returns."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        with builder.goto_entry_block():
            room = builder.alloca(ir.ArrayType(ir.DoubleType(), count.literal_value))
            room.align = 64
        return builder.bitcast(room, ir.DoubleType().as_pointer())

    return _POINTER(count), generate


@intrinsic
def doubles(typing_context: Context, array: types.Type) -> Definition | None:
    """The memory of a contiguous array, which the caller must keep alive."""
    if not isinstance(array, types.Array) or array.layout != "C":
        return None

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        start = cgutils.create_struct_proxy(array)(context, builder, arguments[0]).data
        return builder.bitcast(start, ir.DoubleType().as_pointer())

    return _POINTER(array), generate


@intrinsic
def advance(typing_context: Context, pointer: types.Type, count: types.Type) -> Definition:
    """The pointer `count` doubles further on."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        return builder.gep(arguments[0], [arguments[1]])

    return _POINTER(_POINTER, types.intp), generate


@intrinsic
def prefetch(typing_context: Context, pointer: types.Type) -> Definition:
    """Start loading the cache line at the pointer, which need not be valid."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        Vectors(builder).fetch(arguments[0])
        return context.get_dummy_value()

    return types.none(_POINTER), generate


@intrinsic
def first_above(typing_context: Context, pointer: types.Type, limit: types.Type) -> Definition:
    """The index of the first of `SCAN` numbers that is above the limit or NaN, or else `SCAN`."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        vectors = Vectors(builder)
        values = vectors.load(arguments[0], LONG(0), SCAN)
        above = builder.fcmp_unordered(">", values, vectors.spread(arguments[1], SCAN))
        bits = builder.bitcast(above, ir.IntType(SCAN))
        return builder.zext(builder.cttz(bits, ir.IntType(1)(0)), LONG)

    return types.intp(_POINTER, types.float64), generate
