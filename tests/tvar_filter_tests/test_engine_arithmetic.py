"""The hand-made vectors, generator and resampling, against NumPy and their definitions."""

import re

import numba
import numpy as np
import pytest
from scipy import stats

from tvar_filter._engine.old import lanes, random
from tvar_filter._engine.old import layout as at
from tvar_filter._engine.old.resampling import choose_ancestors
from tvar_filter._engine.old.run import SCHEMES


@numba.njit(error_model="numpy")
def elementary(source, target, blocks):
    for b in range(blocks):
        x, out = lanes.vectors(source)[b], lanes.vectors(target + 8 * lanes.BYTES * b)
        out[0], out[1], out[2] = lanes.exp(x), lanes.log(x), lanes.sqrt(lanes.absolute(x))
        out[3], out[4] = lanes.sine(x), lanes.floor(x)
        out[5] = lanes.where(x > 0.5, lanes.clip(x, 1.0, 2.0), lanes.copysign(3.0, x))
        out[6], out[7] = lanes.total(x), lanes.largest(x)


def evaluate(x):
    out = np.empty((len(x) // 8, 8, 8))
    elementary(x.ctypes.data, out.ctypes.data, len(out))
    return out.transpose(1, 0, 2).reshape(8, -1)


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


@numba.njit(error_model="numpy")
def draw(address, singly, together, normal, blocks):
    run = at.run_at(address)
    for k in range(8 * blocks):
        lanes.doubles(singly)[k] = random.uniform(run)
    run.counter = 0
    for b in range(blocks):
        lanes.vectors(together)[b] = random.uniforms(run)
    for b in range(0, blocks, 2):
        lanes.vectors(normal)[b], lanes.vectors(normal)[b + 1] = random.normals(run)


def splitmix(key, count):
    bits = np.uint64(key) + np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)


def test_the_generator_is_splitmix_and_its_normals_are_normal():
    assert splitmix(0, 1)[0] == 0xE220A8397B1DCDAF  # the reference implementation's first output
    record = np.zeros(1, at.RUN)
    record["key"] = 12345
    singly, together, normal = np.empty((3, 400_000))
    draw(*(array.ctypes.data for array in (record, singly, together, normal)), 50_000)
    np.testing.assert_array_equal(singly, together)
    expected = ((splitmix(12345, 400_000) >> np.uint64(12)) + 0.5) / 2**52
    np.testing.assert_array_equal(singly, expected)
    bits = splitmix(12345, 600_000)[400_000:].reshape(-1, 1, 8)
    radius = np.sqrt(-2 * np.log(((bits >> np.uint64(33)) + 0.5) / 2**31))
    angle = bits.astype(np.int32) * (np.pi / 2**31)
    twin = np.hstack([radius * np.sin(angle), radius * np.cos(angle)]).ravel()
    np.testing.assert_allclose(normal, twin, atol=3e-5)
    assert stats.kstest(normal, "norm").pvalue > 0.001
    assert np.mean(abs(normal) > 3.5) == pytest.approx(2 * stats.norm.sf(3.5), rel=0.25)
    for lag in (1, 8):
        assert abs(np.corrcoef(normal[lag:] ** 2, normal[:-lag] ** 2)[0, 1]) < 0.006
        assert abs(np.corrcoef(normal[lag:], normal[:-lag])[0, 1]) < 0.006


@numba.njit(error_model="numpy")
def offspring(address, weights, counts):
    run = at.run_at(address)
    for trial in range(len(counts)):
        for i in range(16):
            lanes.doubles(run.scratch)[i] = weights[i] if i < len(weights) else 0.0
        choose_ancestors(run)
        for i in range(len(weights)):
            counts[trial, lanes.integers(run.indices)[i]] += 1


def resampled(scheme, weights, trials=20_000):
    record, room = np.zeros(1, at.RUN), np.zeros((2, 72))
    record["scheme"], record["count"], record["blocks"] = SCHEMES[scheme], len(weights), 2
    record["scratch"], record["indices"] = room[0].ctypes.data, room[1].ctypes.data
    counts = np.zeros((trials, len(weights)))
    offspring(record.ctypes.data, weights, counts)
    return counts


@pytest.mark.parametrize("scheme", SCHEMES)
def test_resampling_is_unbiased_and_as_even_as_its_scheme(scheme):
    weights = np.array([0, 0.31, 0.02, 0.17, 0, 0.005, 0.25, 0.1, 0.045, 0.1, 0])
    counts, expected = resampled(scheme, weights), weights * len(weights)
    assert (counts.sum(1) == len(weights)).all()
    assert not counts[:, weights == 0].any()
    multinomial = expected * (1 - weights)
    assert (abs(counts.mean(0) - expected) <= 4 * np.sqrt(multinomial / len(counts))).all()
    if scheme == "multinomial":
        np.testing.assert_allclose(counts.var(0), multinomial, rtol=0.1)
    else:
        assert counts.var(0).sum() < 0.6 * multinomial.sum()
    assert (counts >= np.floor(expected)).all() == (scheme in ("residual", "systematic"))
    assert (counts <= np.ceil(expected)).all() == (scheme == "systematic")


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("heir", [0, 4, 8])
def test_one_particle_with_all_the_weight_has_all_the_offspring(scheme, heir):
    assert (resampled(scheme, np.eye(9)[heir], 10)[:, heir] == 9).all()
