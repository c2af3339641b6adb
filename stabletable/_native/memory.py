"""Raw memory for the hot loops: no allocation, no reference counts and no index wrapping."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .jit import primitive
from .lanes import Lanes, LanesType, Widened

Doubles = Any  # a pointer to float64, indexed like an array
POINTER = types.CPointer(types.float64)
SCAN = 32  # numbers that `bits_above` reads
DOUBLE, LONG, INT = ir.DoubleType(), ir.IntType(64), ir.IntType(32)


def room(builder: ir.IRBuilder, kind: ir.Type, count: int) -> ir.Value:
    with builder.goto_entry_block():
        place = builder.alloca(ir.ArrayType(kind, count))
        place.align = 64
        return builder.bitcast(place, kind.as_pointer())


def vector_at(builder: ir.IRBuilder, pointer: ir.Value, index: ir.Value, count: int) -> ir.Value:
    kind = ir.VectorType(pointer.type.pointee, count).as_pointer()
    return builder.bitcast(builder.gep(pointer, [index]), kind)


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, *values: ir.Value) -> ir.Value:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def fetch(builder: ir.IRBuilder, pointer: ir.Value) -> None:
    """Start bringing a cache line in. The pointer need not be valid."""
    address = builder.bitcast(pointer, cgutils.voidptr_t)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, INT(0), INT(3), INT(1))


def _within(builder: ir.IRBuilder, index: ir.Value, end: ir.Value, count: int) -> ir.Value:
    """Which of `count` places from `index` on lie before `end`."""
    wide = Widened(builder, count)
    return wide.icmp_signed("<", wide.splat(LONG)(list(range(count))), builder.sub(end, index))


def _load_part(
    builder: ir.IRBuilder, pointer: ir.Value, index: ir.Value, end: ir.Value, count: int
) -> ir.Value:
    place = vector_at(builder, pointer, index, count)
    kind = place.type.pointee
    found = cgutils.alloca_once(builder, kind)
    # Only the last vector is masked, since some processors must take a mask lane by lane.
    with builder.if_else(builder.icmp_signed("<=", builder.add(index, LONG(count)), end)) as cases:
        with cases[0]:
            builder.store(builder.load(place, align=8), found)
        with cases[1]:
            rest = INT(8), _within(builder, index, end, count), kind(None)
            builder.store(
                _call(builder, f"llvm.masked.load.v{count}f64.p0", kind, place, *rest), found
            )
    return builder.load(found)


@primitive(lambda count: POINTER(count) if isinstance(count, types.IntegerLiteral) else None)
def stack(builder: ir.IRBuilder, count: ir.Value) -> ir.Value:
    """Room for a constant number of doubles, until the calling function returns."""
    return room(builder, DOUBLE, count.constant)


@primitive(lambda array: POINTER(array) if getattr(array, "layout", "") == "C" else None)
def doubles(builder: ir.IRBuilder, array: ir.Value) -> ir.Value:
    """The memory of a contiguous array, which the caller must keep alive."""
    return builder.bitcast(builder.extract_value(array, 4), DOUBLE.as_pointer())


@primitive(POINTER(POINTER, types.intp))
def advance(builder: ir.IRBuilder, pointer: ir.Value, count: ir.Value) -> ir.Value:
    """The pointer `count` doubles further on."""
    return builder.gep(pointer, [count])


@primitive(types.none(POINTER, types.intp))
def prefetch(builder: ir.IRBuilder, pointer: ir.Value, index: ir.Value) -> None:
    fetch(builder, builder.gep(pointer, [index]))


@primitive(LanesType(Lanes.WIDTH)(POINTER, types.intp))
def load(builder: ir.IRBuilder, pointer: ir.Value, index: ir.Value) -> ir.Value:
    """The lanes from an index on."""
    return builder.load(vector_at(builder, pointer, index, Lanes.WIDTH), align=8)


@primitive(LanesType(Lanes.WIDTH)(POINTER, types.intp, types.intp))
def load_part(builder: ir.IRBuilder, pointer: ir.Value, index: ir.Value, end: ir.Value) -> ir.Value:
    """As `load`, with 0 for what lies from `end` on, which is not touched."""
    return _load_part(builder, pointer, index, end, Lanes.WIDTH)


@primitive(lambda pointer, index, x: types.none(POINTER, types.intp, x))
def store(builder: ir.IRBuilder, pointer: ir.Value, index: ir.Value, x: ir.Value) -> None:
    builder.store(x, vector_at(builder, pointer, index, x.type.count), align=4)


@primitive(lambda pointer, index, end, x: types.none(POINTER, types.intp, types.intp, x))
def store_part(
    builder: ir.IRBuilder, pointer: ir.Value, index: ir.Value, end: ir.Value, x: ir.Value
) -> None:
    """As `store`, up to `end`."""
    count = x.type.count
    with builder.if_else(builder.icmp_signed("<=", builder.add(index, LONG(count)), end)) as cases:
        with cases[0]:
            store(builder, pointer, index, x)
        with cases[1]:
            rest = (
                vector_at(builder, pointer, index, count),
                INT(8),
                _within(builder, index, end, count),
            )
            _call(builder, f"llvm.masked.store.v{count}f64.p0", ir.VoidType(), x, *rest)


@primitive(types.intp(POINTER, types.intp, types.intp, types.float64))
def bits_above(
    builder: ir.IRBuilder, pointer: ir.Value, index: ir.Value, end: ir.Value, limit: ir.Value
) -> ir.Value:
    """A bit for each of `SCAN` numbers from `index` on, set if it is NaN or above a limit >= 0."""
    values = _load_part(builder, pointer, index, end, SCAN)
    above = Widened(builder, SCAN).fcmp_unordered(">", values, limit)
    return builder.zext(builder.bitcast(above, ir.IntType(SCAN)), LONG)


@primitive(types.intp(types.intp))
def lowest_bit(builder: ir.IRBuilder, bits: ir.Value) -> ir.Value:
    return builder.cttz(bits, ir.IntType(1)(0))
