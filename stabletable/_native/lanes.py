"""Several numbers that compute as one.

A filter's loops touch too many arrays for LLVM to vectorize them by itself. Written on `Lanes`
they are vector code by construction, on any processor: LLVM splits what is too wide for it.
A scalar operand stands for copies of itself. All of this is for compiled code only.
"""

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from . import elementary

Emit = Callable[..., ir.Value]
_INDEX = ir.IntType(32)


class Mask:
    """The result of comparing lanes, for `where` and `any_of`."""

    if TYPE_CHECKING:

        def __and__(self, other: "Mask") -> "Mask": ...
        def __or__(self, other: "Mask") -> "Mask": ...


class Lanes:
    """What annotations call the type. A subclass may have another width, a power of two."""

    WIDTH = 8

    if TYPE_CHECKING:

        def __add__(self, other: Self | float) -> Self: ...
        def __lt__(self, other: Self | float) -> Mask: ...
        def __neg__(self) -> Self: ...
        def __getitem__(self, lane: int) -> float: ...

        # As a struct's field, it is an array to Python, and takes whatever fills it.
        def __array__(self) -> np.ndarray: ...
        def __get__(self, struct: object, kind: type) -> Self: ...
        def __set__(self, struct: object, value: object) -> None: ...

        __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __add__
        __truediv__ = __rtruediv__ = __add__
        __le__ = __gt__ = __ge__ = __lt__


class LLVMValue(types.Type):
    """A numba type that is one LLVM value. The name must say all about it."""

    def llvm(self) -> ir.Type:
        raise NotImplementedError


class LanesType(LLVMValue):
    def __init__(self, width: int) -> None:
        super().__init__(f"Lanes{width}")
        self.width = width

    def llvm(self) -> ir.Type:
        return ir.VectorType(ir.DoubleType(), self.width)


class _MaskType(LLVMValue):
    def __init__(self, width: int) -> None:
        super().__init__(f"Mask{width}")
        self.width = width

    def llvm(self) -> ir.Type:
        return ir.VectorType(ir.IntType(1), self.width)


class ValueModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: LLVMValue) -> None:
        super().__init__(manager, kind, kind.llvm())


register_model(LanesType)(ValueModel)
register_model(_MaskType)(ValueModel)


class Widened:
    """An LLVM builder that turns scalar instructions into their vector forms."""

    def __init__(self, builder: ir.IRBuilder, width: int) -> None:
        self.builder, self.module, self.width = builder, builder.module, width

    def splat(self, value: ir.Value | ir.Type | str) -> Any:
        """A scalar, or its type, as a vector; anything else as it is."""
        if isinstance(value, ir.Type):
            return ir.VectorType(value, self.width)
        if not isinstance(value, ir.Value) or isinstance(value.type, ir.VectorType):
            return value
        empty = ir.VectorType(value.type, self.width)(ir.Undefined)
        first = self.builder.insert_element(empty, value, _INDEX(0))
        return self.builder.shuffle_vector(first, empty, ir.VectorType(_INDEX, self.width)(None))

    def named(self, name: str, *values: ir.Value) -> ir.Value:
        """Call one of LLVM's own functions."""
        vector = LanesType(self.width).llvm()
        kind, full = ir.FunctionType(vector, [vector] * len(values)), f"{name}.v{self.width}f64"
        function = cgutils.get_or_insert_function(self.module, kind, f"llvm.{full}")
        return self.builder.call(function, [self.splat(value) for value in values])

    def call(self, function: ir.Function, values: list[ir.Value]) -> ir.Value:
        return self.named(function.name.split(".")[1], *values)

    def larger(self, a: ir.Value, b: ir.Value) -> ir.Value:
        return self.select(self.fcmp_ordered(">", a, b), a, b)

    def smaller(self, a: ir.Value, b: ir.Value) -> ir.Value:
        return self.select(self.fcmp_ordered("<", a, b), a, b)

    def __getattr__(self, name: str) -> Emit:
        emit = getattr(self.builder, name)
        return lambda *values: emit(*(self.splat(value) for value in values))


def _width(*kinds: types.Type) -> int:
    return max(getattr(kind, "width", 0) for kind in kinds)


def _generator(emit: Emit) -> Emit:
    """numba's lowering of `emit(widened builder, *vectors)`."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: tuple) -> ir.Value:
        wide = Widened(builder, _width(signature.return_type, *signature.args))
        operands = [
            value
            if isinstance(kind, LLVMValue)
            else wide.splat(context.cast(builder, value, kind, types.float64))
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return emit(wide, *operands)

    return generate


def _operator(name: str, emit: Emit, result: type, operand: type = LanesType) -> None:
    def typer(a: types.Type, b: types.Type) -> types.Type | None:
        return result(_width(a, b)) if operand in (type(a), type(b)) else None

    function = getattr(operator, name)
    type_callable(function)(lambda context: typer)
    for kinds in ((operand, operand), (operand, types.Number), (types.Number, operand)):
        lower_builtin(function, *kinds)(_generator(emit))


def _arithmetic(name: str) -> Emit:
    return lambda wide, a, b: getattr(wide.builder, name)(a, b)


def _comparison(sign: str) -> Emit:
    return lambda wide, a, b: wide.fcmp_ordered(sign, a, b)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _operator(_name, _arithmetic(_code), LanesType)
    _operator("i" + _name, _arithmetic(_code), LanesType)
for _name, _code in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _operator(_name, _comparison(_code), _MaskType)
for _name in ("and_", "or_"):
    _operator(_name, _arithmetic(_name), _MaskType, _MaskType)

type_callable(operator.neg)(lambda context: lambda x: x if isinstance(x, LanesType) else None)
lower_builtin(operator.neg, LanesType)(_generator(lambda wide, x: wide.fneg(x)))


@type_callable(operator.getitem)
def _type_lane(context: object) -> Callable[..., types.Type | None]:
    return lambda source, lane: types.float64 if isinstance(source, LanesType) else None


@lower_builtin(operator.getitem, LanesType, types.Integer)
def _lane(context: object, builder: ir.IRBuilder, signature: Any, values: tuple) -> ir.Value:
    return builder.extract_element(*values)


def _unary(emit: Emit, result: types.Type | None = None) -> Any:
    return intrinsic(lambda typing_context, x: ((result or x)(x), _generator(emit)))


def _binary(emit: Emit) -> Any:
    return intrinsic(lambda typing_context, x, y: (LanesType(_width(x, y))(x, y), _generator(emit)))


def _ternary(emit: Emit) -> Any:
    return intrinsic(
        lambda typing_context, x, y, z: (LanesType(_width(x, y, z))(x, y, z), _generator(emit))
    )


def _fold(combine: Emit) -> Emit:
    def emit(wide: Widened, x: ir.Value) -> ir.Value:
        # Neighbours come early, or LLVM would end on x86's slow horizontal addition.
        halves = [wide.width >> k for k in range(1, wide.width.bit_length())]
        for apart in halves[:-3] + halves[-1:] + halves[-3:-1]:
            partners = ir.VectorType(_INDEX, wide.width)([k ^ apart for k in range(wide.width)])
            x = combine(wide, x, wide.builder.shuffle_vector(x, x, partners))
        return wide.builder.extract_element(x, _INDEX(0))

    return emit


def filler(kind: type[Lanes]) -> Any:
    """A compiled function that gives lanes of this kind, all of one number."""
    return _unary(lambda wide, x: x, LanesType(kind.WIDTH))


fill = filler(Lanes)
sqrt = _unary(lambda wide, x: wide.named("sqrt", x))
floor = _unary(lambda wide, x: wide.named("floor", x))
absolute = _unary(lambda wide, x: wide.named("fabs", x))
exp = _unary(elementary._exp)
log = _unary(elementary._log)
log_normal = _unary(elementary._log_normal)  # for positive, finite, normal numbers only
quick_exp, quick_log = _unary(elementary._quick_exp), _unary(elementary._quick_log)
sine = _unary(elementary._sin)  # for |x| ≤ π/2
atan = _unary(elementary._atan)  # for |x| ≤ 5
copysign = _binary(lambda wide, x, y: wide.named("copysign", x, y))
maximum = _binary(Widened.larger)  # gives the second operand if either is NaN
minimum = _binary(Widened.smaller)
multiply_add = _ternary(lambda wide, x, y, z: wide.named("fmuladd", x, y, z))
where = _ternary(lambda wide, mask, yes, no: wide.select(mask, yes, no))
clip = _ternary(lambda wide, x, low, high: wide.smaller(wide.larger(x, low), high))
total = _unary(_fold(_arithmetic("fadd")), types.float64)
largest = _unary(_fold(Widened.larger), types.float64)
smallest = _unary(_fold(Widened.smaller), types.float64)
any_of = _unary(_fold(_arithmetic("or_")), types.boolean)
