"""Uniform B-splines on a grid, for a block of points, as explicit vector code.

numba cannot express a load of a row of coefficients, so this is written in LLVM's vectors.
A block goes through three short loops (locate, gather, add up), because one long loop spends
most of its time waiting for its own results.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._native.vectors import DOUBLE, INT, LONG, SINGLE, Vectors

BLOCK = 64  # the most points in a call, and the distance between rows of positions
GROUP = 8  # points in a vector: a block is read and written up to a multiple of it
_LEAD = 10
_CELLS, _STRIDE = 3, 4  # fields of a layout.Axis


def basis(degree: int, lane: int, power: int) -> float:
    """The coefficient of t^power in the weight of a cell's coefficient number `lane`."""
    total = sum(
        (-1) ** k * math.comb(degree + 1, k) * (degree - lane - k) ** (degree - power)
        for k in range(degree - lane + 1)
    )
    return math.comb(degree, power) * total / math.factorial(degree)


class _Spline(Vectors):
    """Writes the evaluation of a spline of doubles, whose last axis lies along the vectors."""

    def __init__(self, builder: Any, degree: int, group: int, coefficients: Any, axes: Any) -> None:
        super().__init__(builder)
        self.degree, self.group, self.coefficients = degree, group, coefficients
        self.lanes = 4 if degree == 3 else 8
        self.axes = cgutils.unpack_tuple(builder, axes)
        points = BLOCK if group > 1 else 1
        self.offsets = self.room(INT, points)
        self.weights = [[self.room(DOUBLE, points) for _ in range(degree + 1)] for _ in self.axes]
        self.rows = self.room(DOUBLE, points * self.lanes)

    def field(self, number: int, field: int) -> Any:
        return self.builder.extract_value(self.axes[number], field)

    def at(self, row: Any, point: Any, count: int) -> Any:
        return self.spread(self.builder.load(self.builder.gep(row, [point])), count)

    def weight(self, within: Any, lane: int) -> Any:
        """The weight of a cell's coefficient number `lane`, at places `within` it."""
        total, *lower = (
            within.type([basis(self.degree, lane, power)] * self.group)
            for power in range(self.degree, -1, -1)
        )
        for term in lower:
            total = self.multiply_add(total, within, term)
        return total

    def locate(self, positions: Any, first: Any) -> None:
        """Find a group's cells and weights.

        Cells are clamped, so that no position reads out of bounds. NaN gives NaN weights.
        """
        builder, group = self.builder, self.group
        offset = ir.VectorType(INT, group)(None)
        for number in range(len(self.axes)):
            place = self.load(positions, builder.add(first, LONG(number * BLOCK)), group)
            last = builder.sitofp(builder.sub(self.field(number, _CELLS), LONG(1)), DOUBLE)
            cell = builder.fptosi(self.clamp(place, self.spread(last, group)), offset.type)
            stride = self.spread(builder.trunc(self.field(number, _STRIDE), INT), group)
            offset = builder.add(offset, builder.mul(cell, stride))
            within = builder.fsub(place, builder.sitofp(cell, place.type))
            for lane, row in enumerate(self.weights[number]):
                self.store(self.weight(within, lane), row, first)
        self.store(offset, self.offsets, first)

    def corner(self, point: Any) -> Any:
        offset = self.builder.load(self.builder.gep(self.offsets, [point]))
        return self.builder.sext(offset, LONG)

    def sum_along(self, number: int, point: Any, start: Any, term: Callable[[Any], Any]) -> Any:
        builder, stride = self.builder, self.field(number, _STRIDE)
        rows = [
            term(builder.add(start, builder.mul(stride, LONG(k)))) for k in range(self.degree + 1)
        ]
        count = rows[0].type.count
        return self.weighted_sum(rows, [self.at(row, point, count) for row in self.weights[number]])

    def row(self, point: Any, start: Any, outer: int, number: int = 0) -> Any:
        """Sum out the `outer` first axes, leaving a vector of coefficients along the last."""
        if number == outer:
            return self.load(self.coefficients, start, self.lanes)
        return self.sum_along(
            number, point, start, lambda at: self.row(point, at, outer, number + 1)
        )

    def prefetch(self, point: Any) -> None:
        """Ask for a point's coefficients ahead of their use, if the grid is a large one."""
        if len(self.axes) < 3:
            return
        builder = self.builder
        start = builder.gep(self.coefficients, [self.corner(point)])
        for i, j in itertools.product(range(self.degree + 1), repeat=2):
            steps = (builder.mul(self.field(n, _STRIDE), LONG(k)) for n, k in enumerate((i, j)))
            self.fetch(builder.gep(start, [builder.add(builder.add(*steps), LONG(3))]))

    def gather(self, point: Any) -> None:
        row = self.row(point, self.corner(point), len(self.axes) - 1)
        self.store(row, self.rows, self.builder.mul(point, LONG(self.lanes)))

    def add_up(self, first: Any, out: Any) -> None:
        """Transpose a group's rows, and sum out the last axis."""
        place = self.builder.mul(first, LONG(self.lanes))
        columns = [self.load(self.rows, place, self.group * self.lanes)]
        while len(columns) < self.lanes:
            count = columns[0].type.count
            columns = [self.pick(column, range(k, count, 2)) for k in (0, 1) for column in columns]
        weights = [self.load(row, first, self.group) for row in self.weights[-1]]
        self.store(self.weighted_sum(columns[: len(weights)], weights), out, first)


class _TiledCubic(_Spline):
    """A tricubic of float32, stored as [α][z cell][β][that cell's four coefficients].

    That takes four times the memory, but a point then reads 4 runs of 64 bytes, not 16 runs of
    16. The arithmetic is in doubles, so that the result is smooth enough to differentiate.
    """

    def row(self, point: Any, start: Any, outer: int, number: int = 0) -> Any:
        builder = self.builder
        singles = builder.bitcast(self.coefficients, SINGLE.as_pointer())

        def tile(at: Any) -> Any:
            return builder.fpext(self.load(singles, at, 16), ir.VectorType(DOUBLE, 16))

        summed = self.sum_along(0, point, start, tile)
        by_beta = [self.at(row, point, 4) for row in self.weights[1]]
        halves = [self.pick(summed, range(k, k + 8)) for k in (0, 8)]
        weights = [self.join(*by_beta[:2]), self.join(*by_beta[2:])]
        return self.add_halves(self.weighted_sum(halves, weights))

    def prefetch(self, point: Any) -> None:
        builder = self.builder
        start = builder.gep(
            builder.bitcast(self.coefficients, SINGLE.as_pointer()), [self.corner(point)]
        )
        for k in range(4):
            run = builder.gep(start, [builder.mul(self.field(0, _STRIDE), LONG(k))])
            self.fetch(run)
            self.fetch(builder.gep(run, [LONG(15)]))


def _evaluation(kind: type[_Spline], degree: int, group: int = GROUP) -> Callable[..., None]:
    def define(
        typing_context: Any, coefficients: Any, axes: Any, positions: Any, count: Any, out: Any
    ) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            coefficients, axes, positions, count, out = arguments
            spline = kind(builder, degree, group, coefficients, axes)
            with cgutils.for_range_slice(builder, LONG(0), count, LONG(group)) as (first, _):
                spline.locate(positions, first)
            # Coefficients are fetched `_LEAD` points before they are gathered.
            lead = LONG(_LEAD if group > 1 else 0)
            with cgutils.for_range(builder, builder.add(count, lead)) as loop:
                with builder.if_then(builder.icmp_signed("<", loop.index, count)):
                    spline.prefetch(loop.index)
                with builder.if_then(builder.icmp_signed(">=", loop.index, lead)):
                    spline.gather(builder.sub(loop.index, lead))
            with cgutils.for_range_slice(builder, LONG(0), count, LONG(group)) as (first, _):
                spline.add_up(first, out)
            return context.get_dummy_value()

        return types.none(coefficients, axes, positions, types.intp, out), generate

    return intrinsic(define)


def _reduction(kind: type[_Spline], degree: int) -> Callable[..., None]:
    def define(
        typing_context: Any, coefficients: Any, axes: Any, positions: Any, rows: Any, line: Any
    ) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            coefficients, axes, positions, rows, line = arguments
            spline, point = kind(builder, degree, 1, coefficients, axes), LONG(0)
            spline.locate(positions, point)
            with cgutils.for_range(builder, builder.extract_value(rows, 0)) as loop:
                along = builder.mul(loop.index, builder.extract_value(rows, 1))
                row = spline.row(point, builder.add(spline.corner(point), along), len(spline.axes))
                spline.store(row, line, builder.mul(loop.index, LONG(spline.lanes)))
            return context.get_dummy_value()

        return types.none(
            coefficients, axes, positions, types.UniTuple(types.intp, 2), line
        ), generate

    return intrinsic(define)


# Each takes the coefficients, a tuple of axes, a row of positions for each axis, a count of
# points and a row for their values.
quintic = _evaluation(_Spline, 5)
cubic = _evaluation(_Spline, 3)
tiled_cubic = _evaluation(_TiledCubic, 3)
one_tiled_cubic = _evaluation(_TiledCubic, 3, group=1)

# Each takes the coefficients, all the axes but the last, one point's positions on them, the
# count and stride of the rows along the last, and room for the line that those rows leave.
reduce_quintic = _reduction(_Spline, 5)
reduce_tiled_cubic = _reduction(_TiledCubic, 3)
