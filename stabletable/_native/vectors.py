"""A thin layer over LLVM's portable vectors, which it splits to the processor's width."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

DOUBLE, SINGLE = ir.DoubleType(), ir.FloatType()
LONG, INT = ir.IntType(64), ir.IntType(32)


class Vectors:
    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def room(self, kind: Any, count: int) -> Any:
        with self.builder.goto_entry_block():
            room = self.builder.alloca(ir.ArrayType(kind, count))
        room.align = 64
        return self.builder.bitcast(room, kind.as_pointer())

    def load(self, pointer: Any, index: Any, count: int) -> Any:
        kind = ir.VectorType(pointer.type.pointee, count).as_pointer()
        place = self.builder.bitcast(self.builder.gep(pointer, [index]), kind)
        return self.builder.load(place, align=4)

    def store(self, vector: Any, pointer: Any, index: Any) -> None:
        place = self.builder.bitcast(self.builder.gep(pointer, [index]), vector.type.as_pointer())
        self.builder.store(vector, place, align=4)

    def fetch(self, pointer: Any) -> None:
        """Start bringing a cache line in."""
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT, INT, INT])
        function = cgutils.get_or_insert_function(self.builder.module, kind, "llvm.prefetch.p0")
        address = self.builder.bitcast(pointer, cgutils.voidptr_t)
        self.builder.call(function, [address, INT(0), INT(3), INT(1)])

    def pick(self, vector: Any, lanes: Sequence[int]) -> Any:
        mask = ir.Constant(ir.VectorType(INT, len(lanes)), list(lanes))
        return self.builder.shuffle_vector(vector, vector, mask)

    def spread(self, scalar: Any, count: int) -> Any:
        alone = self.builder.insert_element(ir.VectorType(scalar.type, 1)(None), scalar, INT(0))
        return self.pick(alone, [0] * count)

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        kind, name = ir.FunctionType(a.type, [a.type] * 3), f"llvm.fmuladd.v{a.type.count}f64"
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, [a, b, c])

    def add_halves(self, vector: Any) -> Any:
        half = vector.type.count // 2
        return self.builder.fadd(*(self.pick(vector, range(k, k + half)) for k in (0, half)))

    def weighted_sum(self, terms: Sequence[Any], weights: Sequence[Any]) -> Any:
        total = self.builder.fmul(terms[0], weights[0])
        for term, weight in zip(terms[1:], weights[1:], strict=True):
            total = self.multiply_add(term, weight, total)
        return total

    def join(self, low: Any, high: Any) -> Any:
        lanes = list(range(2 * low.type.count))
        return self.builder.shuffle_vector(low, high, ir.VectorType(INT, len(lanes))(lanes))

    def clamp(self, vector: Any, high: Any) -> Any:
        """To [0, high]. NaN becomes 0."""
        builder, zero = self.builder, vector.type(None)
        vector = builder.select(builder.fcmp_ordered(">", vector, zero), vector, zero)
        return builder.select(builder.fcmp_ordered("<", vector, high), vector, high)
