"""How an engine calls a noise law, whichever it is.

A law is a compiled `function(data, z, first, second, out)` on one-dimensional arrays. An engine
calls it by its address, so that it is compiled once for all laws, users' own included.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from stabletable._native.jit import helper, inline
from stabletable._native.lanes import Lanes
from stabletable._native.structs import Struct, Vector, address_of, put_lanes, shaped

ARRAY = types.float64[::1]


class Lookups(Struct):
    """A law's functions, and room for a batch of points and their answers."""

    logpdf: int
    logcdf: int
    logsf: int  # 0 if the upper tail is the lower tail of the mirrored law
    data: int
    data_size: int
    z: Vector[float] = shaped("points")
    first: Vector[float] = shaped("points")
    second: Vector[float] = shaped("points")
    answers: Vector[float] = shaped("points")


@intrinsic
def _call(typing_context: object, function: types.Type, arrays: types.UniTuple) -> tuple:
    def generate(context: Any, builder: ir.IRBuilder, signature: object, values: tuple) -> ir.Value:
        arguments, itemsize = [], context.get_constant(types.intp, 8)
        for k in range(arrays.count):
            address, size = (builder.extract_value(values[1], [k, j]) for j in range(2))
            array = context.make_array(ARRAY)(context, builder)
            data = builder.inttoptr(address, array.data.type)
            populate_array(array, data, [size], [itemsize], itemsize, None)
            arguments.append(array._getvalue())
        kinds = [ARRAY] * arrays.count
        kind = context.call_conv.get_function_type(types.none, kinds)
        callee = builder.inttoptr(values[0], kind.as_pointer())
        context.call_conv.call_function(builder, callee, types.none, kinds, arguments)
        return context.get_dummy_value()

    return types.none(types.int64, arrays), generate


@inline
def ask(lookups: Lookups, group: int, z: Lanes, first: Lanes, second: Lanes) -> None:
    """Put a group of points in place for `look_up`."""
    put_lanes(lookups.z, group, z)
    put_lanes(lookups.first, group, first)
    put_lanes(lookups.second, group, second)


@helper
def look_up(lookups: Lookups, function: int, count: int) -> None:
    """Fill `answers` with one of the law's functions at the first `count` points."""
    _call(
        function,
        (
            (lookups.data, lookups.data_size),
            (address_of(lookups.z), count),
            (address_of(lookups.first), count),
            (address_of(lookups.second), count),
            (address_of(lookups.answers), count),
        ),
    )
