"""How an engine calls a noise law, whichever it is.

A law is a compiled `function(data, z, first, second, out)` on one-dimensional arrays. An engine
calls it by its address, so that it is compiled once for all laws, users' own included.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from stabletable._native.jit import helper, inline
from stabletable._native.lanes import Lanes
from stabletable._native.structs import Struct, Vector, address_of, put_lanes, shaped
from tvar_filter._spec.noise import ARRAY, MATRIX, Kernels


class Lookups(Struct):
    """A law's functions, and room for a batch of points and their answers."""

    logpdf: int
    logcdf: int
    logsf: int  # 0 if the upper tail is the lower tail of the mirrored law
    slopes: int  # 0 if the law has no kernel for the log density with its three derivatives
    data: int
    data_size: int
    z: Vector[float] = shaped("points")
    first: Vector[float] = shaped("points")
    second: Vector[float] = shaped("points")
    answers: Vector[float] = shaped("points")


def connect(lookups: Lookups, kernels: Kernels) -> None:
    """Hand compiled code the addresses. They are good for as long as `kernels` lives."""
    lookups.logpdf, lookups.logcdf, lookups.logsf = map(kernels.address, kernels[1:4])
    lookups.data, lookups.data_size = kernels.data.ctypes.data, kernels.data.size


@intrinsic
def _call(typing_context: object, function: types.Type, arrays: types.BaseTuple) -> tuple:
    def generate(context: Any, builder: ir.IRBuilder, signature: object, values: tuple) -> ir.Value:
        arguments, itemsize = [], context.get_constant(types.intp, 8)
        kinds = [ARRAY if len(array) == 2 else MATRIX for array in arrays]
        for kind, described in zip(kinds, cgutils.unpack_tuple(builder, values[1]), strict=True):
            address, *shape = cgutils.unpack_tuple(builder, described)
            array = context.make_array(kind)(context, builder)
            strides = [builder.mul(length, itemsize) for length in shape[1:]] + [itemsize]
            data = builder.inttoptr(address, array.data.type)
            populate_array(array, data, shape, strides, itemsize, None)
            arguments.append(array._getvalue())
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


@helper
def look_up_slopes(lookups: Lookups, count: int) -> None:
    """Fill `answers` with `count` log densities, then as many of each of their derivatives."""
    points = address_of(lookups.z), address_of(lookups.first), address_of(lookups.second)
    _call(
        lookups.slopes,
        (
            (lookups.data, lookups.data_size),
            (points[0], count),
            (points[1], count),
            (points[2], count),
            (address_of(lookups.answers), np.int64(4), count),
        ),
    )
