"""State that is declared once, and read by name from Python and from compiled code alike.

    class Bank(Struct):
        time: int
        weight: Lanes
        mean: Vector[Lanes] = shaped("size")
        cov: Symmetric[Lanes] = shaped("size")

    bank = Bank(size=3)        # zeros in one buffer; arrays are NumPy views, with lanes last
    bank_at = pointer_to(Bank)  # in compiled code: bank_at(address).cov[i, j] -= lost * gain[j]

A field is an int, a float, lanes, another struct, or an array of those. In compiled code one more
index picks a lane: `bank.mean[i, lane]`. Nothing is checked against bounds there. A struct holds no
address of its own, so a copy of its `buffer` is a copy of it.
"""

import functools
import math
import operator
import typing
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Self, TypeVar, overload

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate

from .jit import primitive
from .lanes import Lanes, LanesType, LLVMValue, ValueModel, Widened

T = TypeVar("T")
_LONG, _WORDS = ir.IntType(64), ir.DoubleType().as_pointer()
_LINE = 8  # words in a cache line
_START, _LENGTH, _STRIDE, _DESCRIPTION = range(4)  # what a struct holds of an array, in words


class Vector(Generic[T]):
    """Annotates an array with one index."""

    if TYPE_CHECKING:

        def __len__(self) -> int: ...
        @overload
        def __getitem__(self, index: int | tuple[int, ...]) -> T: ...
        @overload
        def __getitem__(self, index: slice | str) -> np.ndarray: ...  # from Python
        def __getitem__(self, index: object) -> object: ...
        def __setitem__(self, index: object, value: object) -> None: ...
        def __array__(self) -> np.ndarray: ...
        def __get__(self, struct: object, kind: type) -> Self: ...
        def __set__(self, struct: object, value: object) -> None: ...


class Matrix(Vector[T]):
    """Annotates an array with two indices."""


class Symmetric(Vector[T]):
    """Annotates a symmetric matrix. It is stored as its lower triangle, row by row."""


def shaped(*lengths: int | str, **renamed: int | str) -> Any:
    """An array's lengths, as numbers or the names of sizes; then the sizes of a struct in it."""
    return lengths, renamed


class _Field(NamedTuple):
    place: int  # in words from the struct's start
    container: type | None
    element: type
    lengths: tuple[int | str, ...]
    renamed: dict[str, int | str]

    @property
    def is_described(self) -> bool:
        """Whether its size is open, so that the struct holds a description, and it lies behind."""
        return self.container is not None or issubclass(self.element, Struct)


def _words(element: type) -> int:
    return element.WIDTH if issubclass(element, Lanes) else 1


def _on_line(words: int) -> int:
    return -(-words // _LINE) * _LINE


class Struct:
    """Subclass it and annotate the fields. Keyword arguments give the named sizes."""

    _fields: ClassVar[dict[str, _Field]]
    _head: ClassVar[int]
    buffer: np.ndarray
    address: int

    def __init_subclass__(cls) -> None:
        cls._fields, place = {}, 1  # the first word holds the size
        for name, hint in cls.__annotations__.items():
            container: Any = typing.get_origin(hint)
            element = typing.get_args(hint)[0] if container else hint
            lengths, renamed = cls.__dict__.get(name, ((), {}))
            if container is None and issubclass(element, Lanes):
                place = _on_line(place)
            field = cls._fields[name] = _Field(place, container, element, lengths, renamed)
            place += _DESCRIPTION if field.is_described else _words(element)
            setattr(cls, name, _property(name, field))
        cls._head = _on_line(place)

    def __init__(self, **sizes: int) -> None:
        words = self._plan(sizes)[0]
        room = np.zeros(words + _LINE)
        self._occupy(room[-room.ctypes.data // 8 % _LINE :][:words], sizes)

    @classmethod
    def _plan(cls, sizes: Mapping[str, int]) -> tuple[int, dict[str, tuple]]:
        """The words in all, and each described field's start, shape, step and inner sizes."""
        return cls._cached_plan(tuple(sizes.items()))

    @classmethod
    @functools.lru_cache(maxsize=256)  # planning would be much of a short run's time
    def _cached_plan(cls, pairs: tuple[tuple[str, int], ...]) -> tuple[int, dict[str, tuple]]:
        end, plan, sizes = cls._head, {}, dict(pairs)
        for name, field in cls._fields.items():
            if field.is_described:
                named = [*field.lengths, *field.renamed.values()]
                numbers = [sizes[n] if isinstance(n, str) else n for n in named]
                shape = numbers[: len(field.lengths)]
                inner = {**sizes, **dict(zip(field.renamed, numbers[len(shape) :], strict=True))}
                is_struct = issubclass(field.element, Struct)
                step = field.element._plan(inner)[0] if is_struct else _words(field.element)  # type: ignore[attr-defined]
                plan[name] = end, shape, step, inner
                end = _on_line(end + step * math.prod(_stored(field, shape)))
        return end, plan

    @classmethod
    def bytes_needed(cls, **sizes: int) -> int:
        return 8 * cls._plan(sizes)[0]

    def _occupy(self, buffer: np.ndarray, sizes: Mapping[str, int]) -> None:
        self.buffer, self.address, self._integers = (
            buffer,
            buffer.ctypes.data,
            buffer.view(np.int64),
        )
        self._integers[0], self._parts = len(buffer), dict[str, Any]()
        for name, (start, shape, step, inner) in self._plan(sizes)[1].items():
            field = self._fields[name]
            stride = step * math.prod(shape[1:])
            self._integers[field.place : field.place + _DESCRIPTION] = start, [*shape, 1][0], stride
            stored = _stored(field, shape)
            room = buffer[start : start + step * math.prod(stored)]
            if issubclass(field.element, Struct):
                part = object.__new__(field.element)
                if room.size:
                    part._occupy(room[:step], inner)
                    room.reshape(-1, step)[1:] = room[:step]
                self._parts[name] = Structs(part, room.reshape(-1, step)) if shape else part
            else:
                room = room.view(np.int64) if field.element is int else room
                self._parts[name] = room.reshape(stored + [step] * (step > 1))

    def to_dict(self) -> dict[str, Any]:
        """A copy of every number and array. Those of an inner struct have dotted names."""
        fields: dict[str, Any] = {}
        for name in self._fields:
            value = getattr(self, name)
            if isinstance(value, Struct):
                fields |= {f"{name}.{inner}": part for inner, part in value.to_dict().items()}
            else:
                fields[name] = value.copy() if isinstance(value, np.ndarray) else value
        return fields

    def load(self, fields: Mapping[str, Any], prefix: str = "") -> None:
        """The inverse of `to_dict`. Raises KeyError or ValueError if the fields do not fit."""
        for name in self._fields:
            here = getattr(self, name)
            if isinstance(here, Struct):
                here.load(fields, f"{prefix}{name}.")
            else:
                setattr(self, name, np.reshape(fields[prefix + name], np.shape(here)))


class Structs:
    """An array of structs, from Python. `structs[name]` is a view of that field in all of them."""

    def __init__(self, first: Struct, rows: np.ndarray) -> None:
        self._first, self.rows = first, rows

    def __getitem__(self, name: str) -> np.ndarray:
        first, field = self._first, self._first._fields[name]
        rows = self.rows.view(np.int64) if field.element is int else self.rows
        shape = np.shape(getattr(first, name))
        start = first._integers[field.place + _START] if field.is_described else field.place
        return rows[:, start : start + math.prod(shape)].reshape(len(rows), *shape)


def _stored(field: _Field, shape: list[int]) -> list[int]:
    return [shape[0] * (shape[0] + 1) // 2] if field.container is Symmetric else shape


def _property(name: str, field: _Field) -> property:
    def view(struct: Struct) -> np.ndarray:
        if field.is_described:
            return struct._parts[name]
        words = struct._integers if field.element is int else struct.buffer
        return words[field.place : field.place + _words(field.element)]

    def get(struct: Struct) -> float | np.ndarray:
        is_number = field.container is None and field.element in (int, float)
        return view(struct).item() if is_number else view(struct)

    def put(struct: Struct, value: float | np.ndarray) -> None:
        view(struct)[...] = value

    return property(get, put)


# The rest teaches numba the same layout.


class _StructType(LLVMValue):
    def __init__(self, struct: type[Struct]) -> None:
        super().__init__(f"{struct.__module__}.{struct.__name__}")
        self.struct = struct

    def llvm(self) -> ir.Type:
        return _WORDS


class _ArrayType(LLVMValue):
    def __init__(self, container: type, element: type) -> None:
        self.container, self.element = container, element
        super().__init__(f"{container.__name__}[{_numba_type(element)}]")

    def llvm(self) -> ir.Type:
        return ir.LiteralStructType([_WORDS, _LONG, _LONG])

    def indexed(self, index: types.Type) -> types.Type:
        """An element's type, or a number's where there is an index to spare."""
        count = len(index) if isinstance(index, types.BaseTuple) else 1
        is_lane = count > (1 if self.container is Vector else 2)
        return types.float64 if is_lane else _numba_type(self.element)


extending.register_model(_StructType)(ValueModel)
extending.register_model(_ArrayType)(ValueModel)


def _numba_type(element: type) -> types.Type:
    if issubclass(element, Struct):
        return _StructType(element)
    if issubclass(element, Lanes):
        return LanesType(element.WIDTH)
    return {int: types.int64, float: types.float64}[element]


def _field_type(field: _Field) -> types.Type:
    if field.container is None:
        return _numba_type(field.element)
    return _ArrayType(field.container, field.element)


def _read(context: Any, builder: ir.IRBuilder, place: ir.Value, kind: types.Type) -> ir.Value:
    if isinstance(kind, _StructType):
        return place
    return builder.load(builder.bitcast(place, context.get_value_type(kind).as_pointer()), align=8)


def _write(
    context: Any, builder: ir.IRBuilder, place: ir.Value, kind: types.Type, typed: tuple
) -> None:
    value, given = typed
    if isinstance(kind, LanesType) and given != kind:
        number = context.cast(builder, value, given, types.float64)
        value = Widened(builder, kind.width).splat(number)
    else:
        value = context.cast(builder, value, given, kind)
    builder.store(value, builder.bitcast(place, value.type.as_pointer()), align=8)


def _fixed_word(builder: ir.IRBuilder, struct: ir.Value, place: int) -> ir.Value:
    """A word that never changes, so that LLVM need not read it again after every store."""
    word = builder.load(builder.bitcast(builder.gep(struct, [_LONG(place)]), _LONG.as_pointer()))
    word.set_metadata("invariant.load", builder.module.add_metadata([]))
    return word


@extending.infer_getattr
class _Attributes(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, kind: _StructType, name: str) -> types.Type | None:
        field = kind.struct._fields.get(name)
        return field and _field_type(field)


@extending.lower_getattr_generic(_StructType)
def _get(
    context: Any, builder: ir.IRBuilder, kind: _StructType, struct: ir.Value, name: str
) -> ir.Value:
    field = kind.struct._fields[name]
    if not field.is_described:
        return _read(
            context, builder, builder.gep(struct, [_LONG(field.place)]), _field_type(field)
        )
    start = builder.gep(struct, [_fixed_word(builder, struct, field.place + _START)])
    if field.container is None:
        return start
    length, stride = (_fixed_word(builder, struct, field.place + k) for k in (_LENGTH, _STRIDE))
    return cgutils.make_anonymous_struct(builder, [start, length, stride])


@extending.lower_setattr_generic(_StructType)
def _set(context: Any, builder: ir.IRBuilder, signature: Any, values: tuple, name: str) -> None:
    field = signature.args[0].struct._fields[name]
    if field.is_described:
        raise TypeError(f"{name} cannot be assigned as a whole")
    place = builder.gep(values[0], [_LONG(field.place)])
    _write(context, builder, place, _field_type(field), (values[1], signature.args[1]))


def _before_row(builder: ir.IRBuilder, row: ir.Value) -> ir.Value:
    """How many entries a lower triangle has above this row."""
    return builder.lshr(builder.mul(row, builder.add(row, _LONG(1))), _LONG(1))


def _element(context: Any, builder: ir.IRBuilder, signature: Any, values: tuple) -> ir.Value:
    array, given = signature.args[:2]
    is_tuple = isinstance(given, types.BaseTuple)
    parts = cgutils.unpack_tuple(builder, values[1]) if is_tuple else [values[1]]
    kinds = given if is_tuple else [given]
    row, *rest = (context.cast(builder, *p, types.int64) for p in zip(parts, kinds, strict=True))
    start, _, stride = cgutils.unpack_tuple(builder, values[0], 3)
    step = stride if issubclass(array.element, Struct) else _LONG(_words(array.element))
    if array.container is Matrix:
        offset = builder.add(builder.mul(row, stride), builder.mul(rest.pop(0), step))
    elif array.container is Symmetric:
        column = rest.pop(0)
        lower = builder.icmp_signed(">=", row, column)
        row, column = builder.select(lower, row, column), builder.select(lower, column, row)
        offset = builder.mul(builder.add(_before_row(builder, row), column), step)
    else:
        offset = builder.mul(row, step)
    return builder.gep(start, [builder.add(offset, rest[0]) if rest else offset])


def _for_arrays(function: Callable[..., object], typer: Callable[..., object]) -> None:
    extending.type_callable(function)(lambda context: typer)


_for_arrays(len, lambda a: types.int64 if isinstance(a, _ArrayType) else None)
_for_arrays(operator.getitem, lambda a, i: a.indexed(i) if isinstance(a, _ArrayType) else None)
_for_arrays(operator.setitem, lambda a, i, v: types.none if isinstance(a, _ArrayType) else None)


@extending.lower_builtin(len, _ArrayType)
def _length(context: object, builder: ir.IRBuilder, signature: object, values: tuple) -> ir.Value:
    return builder.extract_value(values[0], 1)


@extending.lower_builtin(operator.getitem, _ArrayType, types.Any)
def _get_element(context: Any, builder: ir.IRBuilder, signature: Any, values: tuple) -> ir.Value:
    place = _element(context, builder, signature, values)
    return _read(context, builder, place, signature.return_type)


@extending.lower_builtin(operator.setitem, _ArrayType, types.Any, types.Any)
def _set_element(context: Any, builder: ir.IRBuilder, signature: Any, values: tuple) -> ir.Value:
    place, (array, index, given) = _element(context, builder, signature, values), signature.args
    _write(context, builder, place, array.indexed(index), (values[2], given))
    return context.get_dummy_value()


def pointer_to(struct: type[T]) -> Callable[[int], T]:
    """A compiled function that gives the struct at an address."""
    declare = primitive(_numba_type(struct)(types.int64))
    return declare(lambda builder, address: builder.inttoptr(address, _WORDS))


@primitive(lambda array: types.int64(array))
def address_of(builder: ir.IRBuilder, array: ir.Value) -> ir.Value:
    return builder.ptrtoint(builder.extract_value(array, 0), _LONG)


@extending.intrinsic
def row_of(typing_context: object, matrix: _ArrayType, index: object) -> tuple:
    """A symmetric matrix's row as far as the diagonal, as a vector: a loop indexes that faster."""

    def generate(context: Any, builder: ir.IRBuilder, signature: object, values: tuple) -> ir.Value:
        offset = builder.mul(_before_row(builder, values[1]), _LONG(_words(matrix.element)))
        start = builder.gep(builder.extract_value(values[0], 0), [offset])
        length = builder.add(values[1], _LONG(1))
        return cgutils.make_anonymous_struct(builder, [start, length, _LONG(1)])

    return _ArrayType(Vector, matrix.element)(matrix, types.int64), generate


@primitive(lambda target, source: types.none(target, target))
def copy_struct(builder: ir.IRBuilder, target: ir.Value, source: ir.Value) -> None:
    """Overwrite a struct with another of the same sizes."""
    cgutils.raw_memmove(builder, target, source, _fixed_word(builder, source, 0), 8)


def _group(builder: ir.IRBuilder, numbers: ir.Value, group: ir.Value, kind: ir.Type) -> ir.Value:
    start = builder.bitcast(builder.extract_value(numbers, 0), kind.as_pointer())
    return builder.gep(start, [group])


@primitive(lambda numbers, group, x: types.none(numbers, types.int64, x))
def put_lanes(builder: ir.IRBuilder, numbers: ir.Value, group: ir.Value, x: ir.Value) -> None:
    """Write lanes over a vector of numbers, taken in groups of their width."""
    builder.store(x, _group(builder, numbers, group, x.type), align=8)


def lanes_getter(lanes: type[T]) -> Callable[[Vector[float], int], T]:
    """A compiled function that reads what `put_lanes` wrote."""
    kind = _numba_type(lanes)
    declare = primitive(lambda numbers, group: kind(numbers, types.int64))
    return declare(
        lambda builder, *at: builder.load(_group(builder, at[0], at[1], kind.llvm()), align=8)
    )


@primitive(lambda x: _ArrayType(Vector, float)(x))
def spilled(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """The lanes as a vector of numbers on the stack, which a loop indexes faster."""
    start = builder.bitcast(cgutils.alloca_once_value(builder, x), _WORDS)
    return cgutils.make_anonymous_struct(builder, [start, _LONG(x.type.count), _LONG(1)])
