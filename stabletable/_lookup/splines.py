"""Uniform B-splines on a grid, for a block of points, as explicit vector code.

numba cannot express a load of a row of coefficients, so this is written in LLVM's vectors, which
it splits to the processor's width. A block goes through four short loops (place, locate, gather,
add up), as one long loop spends most of its time waiting for its own results.

Coefficients may be singles. The sums are in doubles, so that a result can be differenced twice.
The density's are stored twice, in pairs, which halves the number of loads that a point waits for.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite.ir import FloatType, IRBuilder, Type, Value, VectorType
from numba import types
from numba.core import cgutils

from .._native.jit import primitive
from .._native.lanes import Lanes, LanesType, Widened
from .._native.memory import DOUBLE, INT, LONG, POINTER, fetch, room, store, vector_at
from . import layout
from .layout import BEND, CELLS, GAIN, HIGH, LINE, LOW, STRIDE

BLOCK = 64  # the most points in a call, and the distance between rows of results
GROUP = Lanes.WIDTH  # points in a vector: a block is read and written up to a multiple of it
_LEAD = 4  # points between the request for coefficients and their use

Sums = list[Value]  # a partial sum, then its slope along each axis summed out, if slopes are wanted


def basis(degree: int, lane: int, power: int) -> float:
    """The coefficient of t^power in the weight of a cell's coefficient number `lane`."""
    total = sum(
        (-1) ** k * math.comb(degree + 1, k) * (degree - lane - k) ** (degree - power)
        for k in range(degree - lane + 1)
    )
    return math.comb(degree, power) * total / math.factorial(degree)


@dataclass(frozen=True)
class _Form:
    """A kind of spline. Off its grid a cubic gives NaN, and a quintic carries on."""

    degree: int
    axes: int
    slopes: bool = False
    sided: bool = False  # two lines: one more coordinate comes first, and below 0 takes the second
    cells: bool = False  # the last axis is not summed out
    group: int = GROUP
    paired: bool = False  # each coefficient lies beside a copy of the next along the first axis

    @property
    def lanes(self) -> int:
        """Coefficients that are loaded at once."""
        return 4 if self.degree == 3 and not self.paired else 8

    def step(self, axis: int) -> int:
        """How many of a cell's coefficients along an axis one load brings."""
        return 2 if self.paired and axis == 0 else 1

    def row(self, axis: int, order: int = 0) -> int:
        """The row of work with an axis's positions, or their slopes. Its weights follow."""
        return 1 + (axis * (1 + self.slopes) + order) * (self.degree + 2)

    @property
    def room(self) -> int:
        return BLOCK * (self.row(self.axes) + self.lanes * (self.axes if self.slopes else 1))


class _Spline:
    """Writes the evaluation of a spline, whose last axis lies along the vectors.

    `work` has a row for the offsets of the points' cells, then those of each axis, then the sums.
    """

    def __init__(self, builder: IRBuilder, form: _Form, grid: Value, work: Value = None) -> None:
        self.builder, self.form, self.grid = builder, form, grid
        self.work, self.wide = (
            work or room(builder, DOUBLE, form.room),
            Widened(builder, form.group),
        )
        self.offsets = builder.bitcast(self.work, INT.as_pointer())
        self.start = builder.gep(grid, [builder.fptosi(self.field(layout.OFFSET), LONG)])
        self.fields = [
            [self.field(layout.AXES + axis * layout.AXIS_FIELDS + k) for k in range(STRIDE + 1)]
            for axis in range(form.axes)
        ]
        self.strides = [builder.fptosi(fields[STRIDE], LONG) for fields in self.fields[:-1]]

    def field(self, number: int) -> Value:
        word = self.builder.load(self.builder.gep(self.grid, [LONG(number)]))
        if self.form.axes > 1:  # only lines are ever written, so LLVM need not read it again
            word.set_metadata("invariant.load", self.builder.module.add_metadata([]))
        return word

    def row(self, number: int) -> Value:
        return self.builder.gep(self.work, [LONG(number * BLOCK)])

    def load(self, pointer: Value, index: Value, count: int) -> Value:
        return self.builder.load(vector_at(self.builder, pointer, index, count), align=4)

    def pick(self, vector: Value, lanes: Sequence[int]) -> Value:
        return self.builder.shuffle_vector(vector, vector, VectorType(INT, len(lanes))([*lanes]))

    def fold(self, sums: Value) -> Value:
        """Add up each pair, if the sums are in pairs."""
        halves = (self.pick(sums, range(k, sums.type.count, 2)) for k in (0, 1))
        return self.builder.fadd(*halves) if self.form.paired else sums

    def weight(self, within: Value, lane: int, order: int) -> Value:
        """The weight of a cell's coefficient number `lane`, or its slope, at places `within` it."""
        total, *lower = (
            DOUBLE(math.perm(power, order) * basis(self.form.degree, lane, power))
            for power in range(self.form.degree, order - 1, -1)
        )
        for term in lower:
            total = self.wide.named("fmuladd", total, within, term)
        return total

    def weigh(self, terms: Sequence[Value], axis: int, order: int, at: Value, count: int) -> Value:
        """The sum of terms along an axis, with the weights of `count` points from `at` on."""
        wide, first = Widened(self.builder, terms[0].type.count), self.form.row(axis, order) + 1
        step = self.form.step(axis)
        at, count = self.builder.mul(at, LONG(step)), count * step
        weights = [
            self.pick(
                self.load(self.row(first + k), at, count), [*range(count)] * (wide.width // count)
            )
            for k in range(0, self.form.degree + 1, step)
        ]
        total = wide.fmul(terms[0], weights[0])
        for term, weight in zip(terms[1:], weights[1:], strict=False):
            total = wide.named("fmuladd", term, weight, total)
        return total

    def place(self, coordinates: Sequence[Value], first: Value) -> None:
        """Keep a group's positions, counted in cells, and their slopes."""
        form, wide = self.form, self.wide
        axes = [*zip(coordinates[form.sided :], self.fields, strict=False)]
        spans = [wide.fsub(value, fields[LOW]) for value, fields in axes]
        bends = [
            wide.named("fmuladd", spans[k], self.fields[k][BEND], DOUBLE(1))
            for k in range(len(axes))
        ]
        shared = wide.fdiv(DOUBLE(1), functools.reduce(wide.fmul, bends))  # one division for all
        for value, fields in axes if form.degree == 3 else ():
            ends = (wide.fcmp_ordered(s, value, fields[k]) for s, k in ((">=", LOW), ("<=", HIGH)))
            shared = wide.select(wide.and_(*ends), shared, DOUBLE(math.nan))
        for axis, (_, fields) in enumerate(axes):
            others = bends[:axis] + bends[axis + 1 :]
            place = functools.reduce(wide.fmul, [spans[axis], fields[GAIN], *others, shared])
            store(self.builder, self.row(form.row(axis)), first, place)
            if form.slopes:
                unbend = functools.reduce(wide.fmul, [*others, shared])
                rate = wide.fmul(wide.fmul(unbend, fields[GAIN]), unbend)
                store(self.builder, self.row(form.row(axis, 1)), first, rate)

    def locate(self, first: Value, axes: int, side: Value | None = None) -> list[Value]:
        """Turn those into cells and weights. Gives each axis's cells, then the place in the last.

        Cells are clamped, so that nothing reads out of bounds. NaN gives NaN weights.
        """
        form, wide, offset, cells = self.form, self.wide, DOUBLE(0), []
        if form.sided:
            offset = wide.select(wide.fcmp_ordered("<", side, offset), DOUBLE(LINE), offset)
        for axis, fields in enumerate(self.fields[:axes]):
            place, rate = (
                self.load(self.row(form.row(axis, k)), first, form.group) for k in (0, form.slopes)
            )
            last = self.builder.fsub(fields[CELLS], DOUBLE(1))
            cells.append(wide.named("floor", wide.smaller(wide.larger(place, DOUBLE(0)), last)))
            offset = wide.named("fmuladd", cells[-1], fields[STRIDE], offset)
            within = wide.fsub(place, cells[-1])
            for order in range(1 + form.slopes):
                weights = [self.weight(within, lane, order) for lane in range(form.degree + 1)]
                weights = [wide.fmul(rate, weight) for weight in weights] if order else weights
                self.keep(weights, form.row(axis, order) + 1, first, form.step(axis))
        store(self.builder, self.offsets, first, wide.fptosi(offset, INT))
        return [*cells, within]

    def keep(self, weights: Sequence[Value], row: int, first: Value, step: int) -> None:
        """Store a group's weights. Those of a pair lie side by side, as its coefficients do."""
        group = self.form.group
        order = [point + k * group for point in range(group) for k in range(step)]
        for k in range(0, len(weights), step):
            mixed = self.builder.shuffle_vector(
                weights[k], weights[k + step - 1], VectorType(INT, len(order))(order)
            )
            store(self.builder, self.row(row + k), self.builder.mul(first, LONG(step)), mixed)

    def corner(self, kind: Type, point: Value) -> Value:
        """A point's first coefficient."""
        offset = self.builder.load(self.builder.gep(self.offsets, [point]))
        return self.builder.gep(self.builder.bitcast(self.start, kind.as_pointer()), [offset])

    def starts(self, axis: int, start: Value) -> list[Value]:
        """Where a cell's coefficients along an axis begin."""
        return [
            self.builder.gep(start, [self.builder.mul(self.strides[axis], LONG(k))])
            for k in range(0, self.form.degree + 1, self.form.step(axis))
        ]

    def sums(self, point: Value, start: Value, axis: int = 0) -> Sums:
        """Sum out the axes from this one on, leaving a vector of coefficients along the last."""
        if axis == self.form.axes - 1:
            row = self.load(start, LONG(0), self.form.lanes)
            return [self.builder.fpext(row, VectorType(DOUBLE, self.form.lanes))]
        terms = [self.sums(point, at, axis + 1) for at in self.starts(axis, start)]
        columns = [*zip(*terms, strict=True)]
        sums = [self.weigh(column, axis, 0, point, 1) for column in columns]
        if self.form.slopes:
            sums.insert(1, self.weigh(columns[0], axis, 1, point, 1))
        return sums

    def kinds(self) -> Iterator[Type]:
        """Each type that the coefficients can have, while code is written for that case."""
        if self.form.axes < 3 or self.form.degree == 3:
            yield DOUBLE if self.form.axes < 3 else FloatType()
            return
        in_doubles = self.builder.fcmp_ordered(">", self.field(layout.IN_DOUBLES), DOUBLE(0))
        with self.builder.if_else(in_doubles) as cases:
            for case, kind in zip(cases, (DOUBLE, FloatType()), strict=True):
                with case:
                    yield kind

    def prefetch(self, kind: Type, point: Value) -> None:
        for start in self.starts(0, self.builder.gep(self.corner(kind, point), [LONG(3)])):
            for at in self.starts(1, start):
                fetch(self.builder, at)

    def gather(self, kind: Type, point: Value) -> None:
        form, place = self.form, self.builder.mul(point, LONG(self.form.lanes))
        for k, row in enumerate(self.sums(point, self.corner(kind, point))):
            store(self.builder, self.row(form.row(form.axes) + k * form.lanes), place, row)

    def add_up(self, first: Value) -> list[Value]:
        """Transpose a group's sums, and sum out the last axis."""
        form, place, rows = self.form, self.builder.mul(first, LONG(self.form.lanes)), []
        for k in range(form.axes if form.slopes else 1):
            sums = self.row(form.row(form.axes) + k * form.lanes)
            columns = [self.fold(self.load(sums, place, form.group * form.lanes))]
            while (count := columns[0].type.count) > form.group:
                columns = [self.pick(each, range(j, count, 2)) for j in (0, 1) for each in columns]
            rows.append(columns)
        wanted = [(columns, 0) for columns in rows] + [(rows[0], 1)] * form.slopes
        sums = [self.weigh(each, form.axes - 1, order, first, form.group) for each, order in wanted]
        return rows[0] if form.cells else sums


def _evaluation(degree: int, **options: Any) -> Callable[..., None]:
    @primitive(lambda grid, rows, count, out: types.none(grid, rows, types.intp, out))
    def evaluate(builder: IRBuilder, grid: Value, rows: Value, count: Value, out: Value) -> None:
        rows = cgutils.unpack_tuple(builder, rows)
        form = _Form(degree, len(rows) - options.get("sided", 0), **options)
        spline = _Spline(builder, form, grid)

        def write(results: list[Value], first: Value, row: int) -> None:
            for k, result in enumerate(results, row):
                store(builder, out, builder.add(first, LONG(k * BLOCK)), result)

        with cgutils.for_range_slice(builder, LONG(0), count, LONG(form.group)) as (first, _):
            spline.place([spline.load(row, first, form.group) for row in rows], first)
        with cgutils.for_range_slice(builder, LONG(0), count, LONG(form.group)) as (first, _):
            places = spline.locate(first, form.axes, spline.load(rows[0], first, form.group))
            write(places[::-1] * form.cells, first, degree + 1)
        for kind in spline.kinds():
            with cgutils.for_range(builder, count) as loop:
                if form.axes == 3 and kind == DOUBLE:  # such grids can be far larger than any cache
                    ahead = builder.add(loop.index, LONG(_LEAD))
                    within = builder.icmp_signed("<", ahead, count)
                    spline.prefetch(kind, builder.select(within, ahead, loop.index))
                spline.gather(kind, loop.index)
        with cgutils.for_range_slice(builder, LONG(0), count, LONG(form.group)) as (first, _):
            write(spline.add_up(first), first, 0)

    return evaluate


def _reduction(degree: int, **options: Any) -> Callable[..., None]:
    @primitive(lambda grid, law, lines: types.none(POINTER, law, POINTER))
    def reduce(builder: IRBuilder, grid: Value, law: Value, lines: Value) -> None:
        law = cgutils.unpack_tuple(builder, law)
        form = _Form(degree, len(law) + 1, group=1, **options)
        spline = _Spline(builder, form, grid)
        spline.place(law, LONG(0))
        spline.locate(LONG(0), len(law))
        header = [DOUBLE(layout.LINE_FIELDS), DOUBLE(1), *spline.fields[-1][:STRIDE], DOUBLE(1)]
        starts = [builder.gep(lines, [LONG(k * LINE)]) for k in range(1 + len(law) * form.slopes)]
        for start, (k, value) in itertools.product(starts, enumerate(header)):
            builder.store(value, builder.gep(start, [LONG(k)]))
        length = builder.add(builder.fptosi(spline.fields[-1][CELLS], LONG), LONG(degree))
        step = LONG(form.lanes // form.step(0))
        for kind in spline.kinds():
            with cgutils.for_range_slice(builder, LONG(0), length, step) as (at, _):
                offset = builder.mul(at, LONG(form.step(0)))
                sums = spline.sums(LONG(0), builder.gep(spline.corner(kind, LONG(0)), [offset]))
                for start, row in zip(starts, sums, strict=True):
                    store(builder, start, builder.add(at, LONG(len(header))), spline.fold(row))

    return reduce


# Each takes a grid, a tuple with a row of coordinates for each axis, a count of points and a row
# for their values. Slopes fill one more row for each axis.
quintic, quintic_with_slopes = _evaluation(5), _evaluation(5, slopes=True)
sided_quintic = _evaluation(5, sided=True)
cubic, cubic_with_slopes = _evaluation(3), _evaluation(3, slopes=True)
paired_cubic, one_cubic = (_evaluation(3, paired=True, group=size) for size in (GROUP, 1))
paired_cubic_with_slopes, one_cubic_with_slopes = (
    _evaluation(3, paired=True, slopes=True, group=size) for size in (GROUP, 1)
)
# These fill four rows with the coefficients along the last axis, one with the place within that
# cell, and one with the cell's number on each axis, from the last to the first.
cubic_cells, sided_cubic_cells = _evaluation(3, cells=True), _evaluation(3, cells=True, sided=True)

# Each takes a grid, a tuple of one point's coordinates on all axes but the last, and room for the
# line that is left. Slopes fill one more line for each of those axes.
reduce_quintic, reduce_cubic = _reduction(5), _reduction(3)
reduce_paired = _reduction(3, paired=True)
reduce_paired_with_slopes = _reduction(3, paired=True, slopes=True)

# The phases of `paired_cubic`, for a caller that interleaves them with other work.
_TRICUBIC, _LANES = _Form(3, 3, paired=True), LanesType(GROUP)
WORK_ROOM = _TRICUBIC.room


@primitive(types.none(POINTER, POINTER, types.intp, types.UniTuple(POINTER, 3)))
def place(builder: IRBuilder, grid: Value, work: Value, first: Value, rows: Value) -> None:
    spline = _Spline(builder, _TRICUBIC, grid, work)
    spline.place(
        [spline.load(row, first, GROUP) for row in cgutils.unpack_tuple(builder, rows)], first
    )


@primitive(types.none(POINTER, POINTER, types.intp))
def locate(builder: IRBuilder, grid: Value, work: Value, first: Value) -> None:
    _Spline(builder, _TRICUBIC, grid, work).locate(first, 3)


@primitive(types.none(POINTER, POINTER, types.intp))
def gather_two(builder: IRBuilder, grid: Value, work: Value, point: Value) -> None:
    for k in range(2):
        _Spline(builder, _TRICUBIC, grid, work).gather(FloatType(), builder.add(point, LONG(k)))


@primitive(_LANES(POINTER, POINTER, types.intp))
def add_up(builder: IRBuilder, grid: Value, work: Value, first: Value) -> Value:
    return _Spline(builder, _TRICUBIC, grid, work).add_up(first)[0]
