"""Eight numbers that compute as one, and pointers to them.

The engine's loops touch too many arrays for LLVM to vectorize them by itself. Written on `Lanes`
they are vector code by construction, on any processor: LLVM splits what is too wide for it.
A scalar operand stands for eight copies of itself.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from stabletable._native import elementary

WIDTH = 8
BYTES = 8 * WIDTH
DOUBLE, LONG = ir.DoubleType(), ir.IntType(64)
VECTOR = ir.VectorType(DOUBLE, WIDTH)
_INDEX = ir.IntType(32)


class _Value(types.Type):
    """A numba type that is one LLVM value."""

    def __init__(self, name: str, llvm: str, stride: int = 0) -> None:
        super().__init__(f"tvar_filter.{name}")
        self.llvm, self.stride = llvm, stride


_LLVM = {
    "vector": VECTOR,
    "mask": ir.VectorType(ir.IntType(1), WIDTH),
    "pointer": DOUBLE.as_pointer(),
}
LANES, MASK = _Value("Lanes", "vector"), _Value("Mask", "mask")
_VECTORS, _ONE_LANE = _Value("Vectors", "pointer", WIDTH), _Value("OneLane", "pointer", WIDTH)
_DOUBLES = _Value("Doubles", "pointer", 1)


@register_model(_Value)
class _ValueModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Value) -> None:
        super().__init__(manager, kind, _LLVM[kind.llvm])


def splat(builder: Any, value: Any) -> Any:
    """An LLVM scalar as a vector; anything else as it is."""
    if isinstance(value, ir.Type):
        return ir.VectorType(value, WIDTH)
    if not isinstance(value, ir.Value) or isinstance(value.type, ir.VectorType):
        return value
    empty = ir.VectorType(value.type, WIDTH)(ir.Undefined)
    first = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INDEX, WIDTH)(None))


def _llvm(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(VECTOR, [VECTOR] * len(values))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, values)


class Widened:
    """An LLVM builder that turns scalar instructions into their vector forms."""

    def __init__(self, builder: Any) -> None:
        self.builder, self.module = builder, builder.module

    def call(self, function: Any, values: Any) -> Any:
        name = function.name.split(".")[1]
        return _llvm(self.builder, name, *(splat(self.builder, value) for value in values))

    def __getattr__(self, name: str) -> Any:
        emit = getattr(self.builder, name)
        return lambda *values: emit(*(splat(self.builder, value) for value in values))


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [
        value
        if isinstance(kind, _Value)
        else splat(builder, context.cast(builder, value, kind, types.float64))
        for kind, value in zip(signature.args, values, strict=True)
    ]


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, values: emit(
        builder, *_operands(context, builder, signature, values)
    )


def _operator(function: Any, emit: Callable[..., Any], result: Any, operand: Any = LANES) -> None:
    type_callable(function)(lambda context: lambda a, b: result if operand in (a, b) else None)
    for kinds in ((_Value, _Value), (_Value, types.Number), (types.Number, _Value)):
        lower_builtin(function, *kinds)(_generator(emit))


def _instruction(name: str, *first: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(*first, a, b)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _operator(getattr(operator, _name), _instruction(_code), LANES)
    _operator(getattr(operator, "i" + _name), _instruction(_code), LANES)
for _name, _code in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _operator(getattr(operator, _name), _instruction("fcmp_ordered", _code), MASK)
for _name in ("and_", "or_"):
    _operator(getattr(operator, _name), _instruction(_name), MASK, MASK)


def _unary(emit: Callable[..., Any], result: Any = LANES) -> Any:
    return intrinsic(lambda typing_context, x: (result(x), _generator(emit)))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing_context, x, y: (LANES(x, y), _generator(emit)))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _fold(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        for distance in (4, 2, 1):
            partners = ir.VectorType(_INDEX, WIDTH)([k ^ distance for k in range(WIDTH)])
            x = combine(builder, x, builder.shuffle_vector(x, x, partners))
        return builder.extract_element(x, _INDEX(0))

    return emit


fill = _unary(lambda builder, x: x)
sqrt = _unary(lambda builder, x: _llvm(builder, "sqrt", x))
floor = _unary(lambda builder, x: _llvm(builder, "floor", x))
absolute = _unary(lambda builder, x: _llvm(builder, "fabs", x))
exp = _unary(lambda builder, x: elementary._exp(Widened(builder), x))
log = _unary(lambda builder, x: elementary._log(Widened(builder), x))
sine = _unary(lambda builder, x: elementary._sin(Widened(builder), x))  # for |x| ≤ π/2
copysign = _binary(lambda builder, x, y: _llvm(builder, "copysign", x, y))
maximum = _binary(_larger)  # gives the second operand if either is NaN
minimum = _binary(_smaller)
total = _unary(_fold(_instruction("fadd")), types.float64)
largest = _unary(_fold(_larger), types.float64)
any_of = _unary(_fold(_instruction("or_")), types.boolean)


@intrinsic
def where(typing_context: Any, mask: Any, yes: Any, no: Any) -> Any:
    return LANES(MASK, yes, no), _generator(lambda builder, *values: builder.select(*values))


@intrinsic
def clip(typing_context: Any, x: Any, low: Any, high: Any) -> Any:
    def emit(builder: Any, x: Any, low: Any, high: Any) -> Any:
        return _smaller(builder, _larger(builder, x, low), high)

    return LANES(x, low, high), _generator(emit)


def pointer(kind: Any) -> Any:
    """A compiled function that reads an address as a pointer of the given numba type."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(kind))

    return intrinsic(lambda typing_context, address: (kind(types.int64), generate))


vectors = pointer(_VECTORS)  # element k is the k-th eight numbers
one_lane = pointer(_ONE_LANE)  # element k is the first of the k-th eight numbers
doubles = pointer(_DOUBLES)
integers = pointer(types.CPointer(types.int64))


@intrinsic
def gather(typing_context: Any, address: Any, offsets: Any) -> Any:
    """The numbers that lie so many bytes from the address. `offsets` is the address of eight."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result, first = VECTOR(ir.Undefined), builder.inttoptr(values[1], LONG.as_pointer())
        for k in range(WIDTH):
            place = builder.add(values[0], builder.load(builder.gep(first, [LONG(k)])))
            value = builder.load(builder.inttoptr(place, DOUBLE.as_pointer()))
            result = builder.insert_element(result, value, _INDEX(k))
        return result

    return LANES(types.int64, types.int64), generate


def _element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    index = context.cast(builder, values[1], signature.args[1], types.int64)
    address = builder.gep(values[0], [builder.mul(index, LONG(kind.stride))])
    return builder.bitcast(address, VECTOR.as_pointer()) if kind == _VECTORS else address


@type_callable(operator.getitem)
def _type_load(context: Any) -> Any:
    kinds = {_VECTORS: LANES, _ONE_LANE: types.float64, _DOUBLES: types.float64}
    return lambda source, index: kinds.get(source)


@type_callable(operator.setitem)
def _type_store(context: Any) -> Any:
    return lambda target, index, value: types.none if isinstance(target, _Value) else None


@lower_builtin(operator.getitem, _Value, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_element(context, builder, signature, values), align=8)


@lower_builtin(operator.setitem, _Value, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = values[2]
    if signature.args[2] != LANES:
        value = context.cast(builder, value, signature.args[2], types.float64)
    if signature.args[0] == _VECTORS:
        value = splat(builder, value)
    builder.store(value, _element(context, builder, signature, values), align=8)
    return context.get_dummy_value()
