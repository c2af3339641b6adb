"""Functions of lanes against NumPy's."""

import re

import numba
import numpy as np

from stabletable._native import lanes
from stabletable._native.lanes import Lanes
from stabletable._native.structs import Matrix, Struct, Vector, pointer_to, shaped


class Sheet(Struct):
    x: Vector[Lanes] = shaped("blocks")
    out: Matrix[Lanes] = shaped(8, "blocks")


sheet_at = pointer_to(Sheet)


@numba.njit(error_model="numpy")
def elementary(address):
    sheet = sheet_at(address)
    for b in range(len(sheet.x)):
        x, out = sheet.x[b], sheet.out
        out[0, b], out[1, b], out[2, b] = lanes.exp(x), lanes.log(x), lanes.sqrt(lanes.absolute(x))
        out[3, b], out[4, b] = lanes.sine(x), lanes.floor(x)
        out[5, b] = lanes.where(x > 0.5, lanes.clip(x, 1.0, 2.0), lanes.copysign(3.0, x))
        out[6, b], out[7, b] = lanes.total(x), lanes.largest(x)


def evaluate(x):
    sheet = Sheet(blocks=len(x) // 8)
    sheet.x = x.reshape(-1, 8)
    elementary(sheet.address)
    return sheet.out.reshape(8, -1)


def test_vector_functions_match_numpy():
    rng = np.random.default_rng(0)
    x = rng.uniform(-np.pi / 2, np.pi / 2, 4000)
    _, _, root, sine, floor, chosen, total, largest = evaluate(x)
    np.testing.assert_array_equal(root, np.sqrt(abs(x)))
    np.testing.assert_allclose(sine, np.sin(x), rtol=0, atol=1e-15)
    np.testing.assert_array_equal(floor, np.floor(x))
    np.testing.assert_array_equal(chosen, np.where(x > 0.5, x.clip(1, 2), 3 * np.sign(x)))
    np.testing.assert_allclose(total[::8], x.reshape(-1, 8).sum(1), atol=1e-14)
    np.testing.assert_array_equal(largest[::8], x.reshape(-1, 8).max(1))
    wide = rng.uniform(-700, 700, 4000)
    np.testing.assert_allclose(evaluate(wide)[0], np.exp(wide), rtol=1e-14)
    np.testing.assert_allclose(evaluate(np.exp(wide))[1], wide, rtol=1e-14)
    assert evaluate(np.zeros(8))[1][0] == -np.inf


def test_the_generated_code_is_vector_code_without_calls():
    evaluate(np.ones(8))
    code = elementary.inspect_llvm(elementary.signatures[0])
    assert len(re.findall(r"(fmul|fmuladd|fadd).*<8 x double>", code)) > 30
    assert not re.search(r"call .*@(llvm\.)?(exp|log|sin|cos)\b", code)
