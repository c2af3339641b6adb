"""How the engine calls a noise law, whichever it is.

A law is a compiled `function(data, z, first, second, out)` on one-dimensional arrays. The engine
calls it by its address, so that it is compiled once for all laws, users' own included.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from tvar_filter._engine.old.compiling import helper, inline
from tvar_filter._engine.old.lanes import WIDTH, clip, doubles, exp, fill, minimum, vectors

ARRAY = types.float64[::1]
# A shape's range is stretched by this share at each end and then clipped, so that the ends
# themselves (α = 2, β = ±1) have some probability.
OVERHANG = 0.015


@intrinsic
def _call(typing_context: Any, function: Any, arrays: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = []
        for k in range(arrays.count):
            address, size, itemsize = (builder.extract_value(values[1], [k, j]) for j in range(3))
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


@helper
def look_up(run: Any, function: int, blocks: int) -> None:
    """Evaluate a law's function at `run.points`, with shapes `run.first` and `run.second`."""
    size, item = blocks * WIDTH, np.int64(8)
    _call(
        function,
        (
            (run.law_data, run.law_size, run.law_itemsize),
            (run.points, size, item),
            (run.first, size, item),
            (run.second, size, item),
            (run.densities, size, item),
        ),
    )


@inline
def ask(run: Any, slot: int, z: Any, first: Any, second: Any) -> None:
    """Put eight points in place for `look_up`."""
    vectors(run.points)[slot] = z
    vectors(run.first)[slot] = first
    vectors(run.second)[slot] = second


@inline
def shape_value(run: Any, k: int, unbounded: Any) -> Any:
    """Shape `k` of the law, from the unbounded scale on which it is tracked."""
    low, high = doubles(run.low)[k], doubles(run.high)[k]
    share = (1 + 2 * OVERHANG) / (1.0 + exp(0.0 - unbounded)) - OVERHANG
    return clip(low + (high - low) * share, low, high)


@inline
def tail_index(run: Any, first: Any) -> Any:
    """The power in which the scales of independent noise terms add."""
    return first if run.stable else fill(run.tail_index)


@inline
def is_gaussian(run: Any, first: Any) -> Any:
    return (first if run.stable else fill(2.0 * run.gaussian)) >= 2.0


@inline
def peak_width(run: Any, first: Any) -> Any:
    """How narrow the peak of the standard density is."""
    return exp(minimum(1.7 - 1.7 / first, 0.0)) if run.stable else fill(1.0)
