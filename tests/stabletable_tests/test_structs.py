"""Compiled code and Python see the same fields of a struct, and lanes compute as NumPy does."""

import numba
import numpy as np

from stabletable._native.lanes import Lanes, clip, exp, largest, smallest, total, where
from stabletable._native.structs import (
    Matrix,
    Struct,
    Symmetric,
    Vector,
    copy_struct,
    lanes_getter,
    pointer_to,
    put_lanes,
    shaped,
)


class Wide(Lanes):
    WIDTH = 16


class Part(Struct):
    count: int
    weight: Wide
    cov: Symmetric[Wide] = shaped("size")


class Whole(Struct):
    level: float
    one: Part
    many: Vector[Part] = shaped(2, size="size")
    other: Part = shaped(size=1)
    grid: Matrix[float] = shaped(2, "size")
    numbers: Vector[float] = shaped(32)


whole_at, get_wide = pointer_to(Whole), lanes_getter(Wide)


@numba.njit
def work(address):
    whole = whole_at(address)
    part = whole.one
    part.count += len(part.cov) + len(whole.other.cov)
    part.cov[0, 2] = where(part.weight > 3, clip(exp(-part.weight), 1e-4, 1), 2 * part.weight)
    part.cov[1, 1] = 7
    part.cov[1, 1, 5] = part.cov[2, 0, 1] + part.weight[part.count]
    whole.grid[1, 2] = total(part.weight) + largest(part.weight) - smallest(part.weight - 1)
    put_lanes(whole.numbers, 1, part.weight)
    whole.other.weight = get_wide(whole.numbers, 1) / whole.level
    copy_struct(whole.many[1], part)


def test_compiled_code_and_python_share_the_fields():
    whole, x = Whole(size=3), np.arange(16.0)
    whole.level, whole.one.weight = 2, x
    work(whole.address)
    expected = np.zeros((6, 16))
    expected[3], expected[2] = np.where(x > 3, np.exp(-x).clip(1e-4, 1), 2 * x), 7
    expected[2, 5] = 6
    np.testing.assert_allclose(whole.one.cov, expected)
    np.testing.assert_allclose(whole.many["cov"], [0 * expected, expected])
    assert list(whole.many["count"]) == [0, 4]
    assert whole.grid.tolist() == [[0, 0, 0], [0, 0, 136]]
    assert list(whole.other.weight) == list(x / 2)
    again = Part(size=3)
    again.load(whole.one.to_dict())
    assert again.buffer.tobytes() == whole.one.buffer.tobytes()
