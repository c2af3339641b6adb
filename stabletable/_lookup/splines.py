"""Uniform B-splines on a grid, for a block of points, as explicit vector code.

numba cannot express a load of a row of coefficients, so this is written in LLVM's vectors.
A block goes through three short loops (locate, gather, add up), because one long loop spends
most of its time waiting for its own results.
"""

import itertools
import math
from collections.abc import Callable, Sequence

from llvmlite.ir import IRBuilder, Value, VectorType
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from .._native.vectors import DOUBLE, INT, LONG, SINGLE, Definition, Vectors
from .layout import LONGEST_LINE

BLOCK = 64  # the most points in a call, and the distance between rows of positions or results
GROUP = 8  # points in a vector: a block is read and written up to a multiple of it
_LEAD = 10  # points between the request for coefficients and their use
_CELLS, _STRIDE = 3, 4  # fields of a layout.Axis

Sums = list[Value]  # a partial sum, then its slope along each axis summed out, if slopes are wanted


def basis(degree: int, lane: int, power: int) -> float:
    """The coefficient of t^power in the weight of a cell's coefficient number `lane`."""
    total = sum(
        (-1) ** k * math.comb(degree + 1, k) * (degree - lane - k) ** (degree - power)
        for k in range(degree - lane + 1)
    )
    return math.comb(degree, power) * total / math.factorial(degree)


class _Spline(Vectors):
    """Writes the evaluation of a spline of doubles, whose last axis lies along the vectors."""

    degree, lanes = 5, 8

    def __init__(
        self, builder: IRBuilder, group: int, slopes: bool, coefficients: Value, axes: Value
    ) -> None:
        super().__init__(builder)
        self.group, self.slopes, self.coefficients = group, slopes, coefficients
        self.axes = cgutils.unpack_tuple(builder, axes)
        points = BLOCK if group > 1 else 1
        self.offsets = self.room(INT, points)
        self.weights = {  # by axis and order of derivative
            key: [self.room(DOUBLE, points) for _ in range(self.degree + 1)]
            for key in itertools.product(range(len(self.axes)), range(1 + slopes))
        }
        self.rows = [
            self.room(DOUBLE, points * self.lanes) for _ in range(len(self.axes) if slopes else 1)
        ]

    def field(self, number: int, field: int) -> Value:
        return self.builder.extract_value(self.axes[number], field)

    def weights_at(self, number: int, order: int, point: Value, count: int) -> list[Value]:
        places = (self.builder.gep(row, [point]) for row in self.weights[number, order])
        return [self.spread(self.builder.load(place), count) for place in places]

    def weight(self, within: Value, lane: int, order: int) -> Value:
        """The weight of a cell's coefficient number `lane`, or its slope, at places `within` it."""
        total, *lower = (
            within.type([math.perm(power, order) * basis(self.degree, lane, power)] * self.group)
            for power in range(self.degree, order - 1, -1)
        )
        for term in lower:
            total = self.multiply_add(total, within, term)
        return total

    def locate(self, positions: Value, first: Value) -> None:
        """Find a group's cells and weights.

        Cells are clamped, so that no position reads out of bounds. NaN gives NaN weights.
        """
        builder, group = self.builder, self.group
        offset = VectorType(INT, group)(None)
        for number in range(len(self.axes)):
            place = self.load(positions, builder.add(first, LONG(number * BLOCK)), group)
            last = builder.sitofp(builder.sub(self.field(number, _CELLS), LONG(1)), DOUBLE)
            cell = builder.fptosi(self.clamp(place, self.spread(last, group)), offset.type)
            stride = self.spread(builder.trunc(self.field(number, _STRIDE), INT), group)
            offset = builder.add(offset, builder.mul(cell, stride))
            within = builder.fsub(place, builder.sitofp(cell, place.type))
            for order in range(1 + self.slopes):
                for lane, row in enumerate(self.weights[number, order]):
                    self.store(self.weight(within, lane, order), row, first)
        self.store(offset, self.offsets, first)

    def corner(self, point: Value) -> Value:
        offset = self.builder.load(self.builder.gep(self.offsets, [point]))
        return self.builder.sext(offset, LONG)

    def starts(self, number: int, start: Value) -> list[Value]:
        """Where a cell's coefficients along an axis begin."""
        builder, stride = self.builder, self.field(number, _STRIDE)
        return [builder.add(start, builder.mul(stride, LONG(k))) for k in range(self.degree + 1)]

    def sum_along(self, number: int, point: Value, terms: Sequence[Sums]) -> Sums:
        count, columns = terms[0][0].type.count, list(zip(*terms, strict=True))
        weights = self.weights_at(number, 0, point, count)
        sums = [self.weighted_sum(column, weights) for column in columns]
        if self.slopes:
            sums.insert(1, self.weighted_sum(columns[0], self.weights_at(number, 1, point, count)))
        return sums

    def row(self, point: Value, start: Value, outer: int, number: int = 0) -> Sums:
        """Sum out the `outer` first axes, leaving a vector of coefficients along the last."""
        if number == outer:
            return [self.load(self.coefficients, start, self.lanes)]
        terms = [self.row(point, at, outer, number + 1) for at in self.starts(number, start)]
        return self.sum_along(number, point, terms)

    def prefetch(self, point: Value) -> None:
        """Ask for a point's coefficients ahead of their use."""
        for start in self.starts(0, self.builder.add(self.corner(point), LONG(3))):
            for at in self.starts(1, start):
                self.fetch(self.builder.gep(self.coefficients, [at]))

    def gather(self, point: Value) -> None:
        sums = self.row(point, self.corner(point), len(self.axes) - 1)
        for row, room in zip(sums, self.rows, strict=True):
            self.store(row, room, self.builder.mul(point, LONG(self.lanes)))

    def add_up(self, first: Value, out: Value) -> None:
        """Transpose a group's rows, and sum out the last axis."""
        builder, last = self.builder, len(self.axes) - 1
        wanted = [(room, 0) for room in self.rows] + [(self.rows[0], 1)] * self.slopes
        results = []
        for room, order in wanted:
            place = builder.mul(first, LONG(self.lanes))
            columns = [self.load(room, place, self.group * self.lanes)]
            while len(columns) < self.lanes:
                count = columns[0].type.count
                columns = [self.pick(each, range(k, count, 2)) for k in (0, 1) for each in columns]
            weights = [self.load(row, first, self.group) for row in self.weights[last, order]]
            results.append(self.weighted_sum(columns[: len(weights)], weights))
        for k, result in enumerate(results):
            self.store(result, out, builder.add(first, LONG(k * BLOCK)))


class _Cubic(_Spline):
    degree, lanes = 3, 4


class _TiledCubic(_Cubic):
    """A tricubic of float32, stored as [α][z cell][β][that cell's four coefficients].

    That takes four times the memory, but a point then reads 4 runs of 64 bytes, not 16 runs of
    16. The arithmetic is in doubles, so that the result is smooth enough to differentiate.
    """

    def runs(self, start: Value) -> list[Value]:
        singles = self.builder.bitcast(self.coefficients, SINGLE.as_pointer())
        return [self.builder.gep(singles, [at]) for at in self.starts(0, start)]

    def row(self, point: Value, start: Value, outer: int, number: int = 0) -> Sums:
        def sum_out_beta(tile: Value, order: int) -> Value:
            weights = self.weights_at(1, order, point, 4)
            halves = [self.pick(tile, range(k, k + 8)) for k in (0, 8)]
            pairs = [self.join(*weights[:2]), self.join(*weights[2:])]
            return self.add_halves(self.weighted_sum(halves, pairs))

        wide = VectorType(DOUBLE, 16)
        terms = [
            [self.builder.fpext(self.load(run, LONG(0), 16), wide)] for run in self.runs(start)
        ]
        tiles = self.sum_along(0, point, terms)
        sums = [sum_out_beta(tile, 0) for tile in tiles]
        return [*sums, sum_out_beta(tiles[0], 1)] if self.slopes else sums

    def prefetch(self, point: Value) -> None:
        for run in self.runs(self.corner(point)):
            self.fetch(run)
            self.fetch(self.builder.gep(run, [LONG(15)]))


def _evaluation(
    kind: type[_Spline], slopes: bool = False, group: int = GROUP
) -> Callable[..., None]:
    def generate(
        context: BaseContext, builder: IRBuilder, signature: Signature, arguments: Sequence[Value]
    ) -> Value:
        coefficients, axes, positions, count, out = arguments
        spline = kind(builder, group, slopes, coefficients, axes)
        with cgutils.for_range_slice(builder, LONG(0), count, LONG(group)) as (first, _):
            spline.locate(positions, first)

        def ask_for(point: Value) -> None:
            if group > 1 and len(spline.axes) == 3:  # other grids stay in the cache
                within = builder.icmp_signed("<", point, count)
                spline.prefetch(builder.select(within, point, LONG(0)))

        with cgutils.for_range(builder, LONG(_LEAD)) as loop:
            ask_for(loop.index)
        with cgutils.for_range(builder, count) as loop:
            ask_for(builder.add(loop.index, LONG(_LEAD)))
            spline.gather(loop.index)
        with cgutils.for_range_slice(builder, LONG(0), count, LONG(group)) as (first, _):
            spline.add_up(first, out)
        return context.get_dummy_value()

    def define(
        context: Context,
        coefficients: types.CPointer,
        axes: types.UniTuple,
        positions: types.CPointer,
        count: types.Integer,
        out: types.CPointer,
    ) -> Definition:
        return types.none(coefficients, axes, positions, types.intp, out), generate

    return intrinsic(define)


def _reduction(kind: type[_Spline], slopes: bool = False) -> Callable[..., None]:
    def generate(
        context: BaseContext, builder: IRBuilder, signature: Signature, arguments: Sequence[Value]
    ) -> Value:
        coefficients, axes, positions, rows, lines = arguments
        spline, point = kind(builder, 1, slopes, coefficients, axes), LONG(0)
        spline.locate(positions, point)
        with cgutils.for_range(builder, builder.extract_value(rows, 0)) as loop:
            along = builder.mul(loop.index, builder.extract_value(rows, 1))
            sums = spline.row(point, builder.add(spline.corner(point), along), len(spline.axes))
            place = builder.mul(loop.index, LONG(spline.lanes))
            for k, row in enumerate(sums):
                spline.store(row, lines, builder.add(place, LONG(k * LONGEST_LINE)))
        return context.get_dummy_value()

    def define(
        context: Context,
        coefficients: types.CPointer,
        axes: types.UniTuple,
        positions: types.CPointer,
        rows: types.UniTuple,
        lines: types.CPointer,
    ) -> Definition:
        pair = types.UniTuple(types.intp, 2)
        return types.none(coefficients, axes, positions, pair, lines), generate

    return intrinsic(define)


# Each takes the coefficients, a tuple of axes, a row of positions for each axis, a count of
# points and a row for their values. Slopes, by position, fill one more row for each axis.
quintic = _evaluation(_Spline)
cubic = _evaluation(_Cubic)
tiled_cubic = _evaluation(_TiledCubic)
one_tiled_cubic = _evaluation(_TiledCubic, group=1)
quintic_with_slopes = _evaluation(_Spline, slopes=True)
cubic_with_slopes = _evaluation(_Cubic, slopes=True)
tiled_cubic_with_slopes = _evaluation(_TiledCubic, slopes=True)
one_tiled_cubic_with_slopes = _evaluation(_TiledCubic, slopes=True, group=1)

# Each takes the coefficients, all the axes but the last, one point's positions on them, the
# count and stride of the rows along the last, and room for the line that those rows leave.
# Slopes fill one more line for each of those axes.
reduce_quintic = _reduction(_Spline)
reduce_tiled_cubic = _reduction(_TiledCubic)
reduce_tiled_cubic_with_slopes = _reduction(_TiledCubic, slopes=True)
