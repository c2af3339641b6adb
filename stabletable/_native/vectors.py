"""A thin layer over LLVM's portable vectors, which it splits to the processor's width."""

from collections.abc import Callable, Sequence

from llvmlite import ir
from numba.core import cgutils
from numba.core.typing import Signature

DOUBLE, SINGLE = ir.DoubleType(), ir.FloatType()
LONG, INT = ir.IntType(64), ir.IntType(32)
Definition = tuple[Signature, Callable[..., ir.Value]]  # what an intrinsic gives numba


class Vectors:
    def __init__(self, builder: ir.IRBuilder) -> None:
        self.builder = builder

    def room(self, kind: ir.Type, count: int) -> ir.Value:
        with self.builder.goto_entry_block():
            room = self.builder.alloca(ir.ArrayType(kind, count))
        room.align = 64
        return self.builder.bitcast(room, kind.as_pointer())

    def load(self, pointer: ir.Value, index: ir.Value, count: int) -> ir.Value:
        kind = ir.VectorType(pointer.type.pointee, count).as_pointer()
        place = self.builder.bitcast(self.builder.gep(pointer, [index]), kind)
        return self.builder.load(place, align=4)

    def store(self, vector: ir.Value, pointer: ir.Value, index: ir.Value) -> None:
        place = self.builder.bitcast(self.builder.gep(pointer, [index]), vector.type.as_pointer())
        self.builder.store(vector, place, align=4)

    def fetch(self, pointer: ir.Value) -> None:
        """Start bringing a cache line in."""
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT, INT, INT])
        function = cgutils.get_or_insert_function(self.builder.module, kind, "llvm.prefetch.p0")
        address = self.builder.bitcast(pointer, cgutils.voidptr_t)
        self.builder.call(function, [address, INT(0), INT(3), INT(1)])

    def pick(self, vector: ir.Value, lanes: Sequence[int]) -> ir.Value:
        mask = ir.Constant(ir.VectorType(INT, len(lanes)), list(lanes))
        return self.builder.shuffle_vector(vector, vector, mask)

    def spread(self, scalar: ir.Value, count: int) -> ir.Value:
        alone = self.builder.insert_element(ir.VectorType(scalar.type, 1)(None), scalar, INT(0))
        return self.pick(alone, [0] * count)

    def multiply_add(self, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
        kind, name = ir.FunctionType(a.type, [a.type] * 3), f"llvm.fmuladd.v{a.type.count}f64"
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, [a, b, c])

    def add_halves(self, vector: ir.Value) -> ir.Value:
        half = vector.type.count // 2
        return self.builder.fadd(*(self.pick(vector, range(k, k + half)) for k in (0, half)))

    def weighted_sum(self, terms: Sequence[ir.Value], weights: Sequence[ir.Value]) -> ir.Value:
        total = self.builder.fmul(terms[0], weights[0])
        for term, weight in zip(terms[1:], weights[1:], strict=True):
            total = self.multiply_add(term, weight, total)
        return total

    def join(self, low: ir.Value, high: ir.Value) -> ir.Value:
        lanes = list(range(2 * low.type.count))
        return self.builder.shuffle_vector(low, high, ir.VectorType(INT, len(lanes))(lanes))

    def clamp(self, vector: ir.Value, high: ir.Value) -> ir.Value:
        """To [0, high]. NaN becomes 0."""
        builder, zero = self.builder, vector.type(None)
        vector = builder.select(builder.fcmp_ordered(">", vector, zero), vector, zero)
        return builder.select(builder.fcmp_ordered("<", vector, high), vector, high)
