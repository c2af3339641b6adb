"""The papers' particle filter: its random numbers, resampling, gaps and smoother's product."""

import numba
import numpy as np
import pytest
from scipy import stats

from stabletable._native.structs import Struct, Vector, pointer_to, put_lanes, shaped
from tvar_filter import simulate
from tvar_filter._engine.particles import engine, product, random
from tvar_filter._engine.particles.state import Generator, Resampler
from tvar_filter._engine.particles.weights import SCHEMES, choose_ancestors
from tvar_filter.published import djuric2002, gencaga2007


class Bench(Struct):
    random: Generator
    resampler: Resampler
    uniform: Vector[float] = shaped("draws")
    normal: Vector[float] = shaped("draws")


bench_at = pointer_to(Bench)


@numba.njit(error_model="numpy")
def draw(address):
    bench = bench_at(address)
    for b in range(len(bench.uniform) // 8):
        put_lanes(bench.uniform, b, random.uniforms(bench.random))
    for b in range(0, len(bench.normal) // 8, 2):
        one, other = random.normals(bench.random)
        put_lanes(bench.normal, b, one)
        put_lanes(bench.normal, b + 1, other)


def splitmix(key, count):
    bits = np.uint64(key) + np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)


def test_the_generator_is_splitmix_and_its_normals_are_normal():
    assert splitmix(0, 1)[0] == 0xE220A8397B1DCDAF  # the reference implementation's first output
    bench = Bench(slots=0, draws=400_000)
    bench.random.key = 12345
    draw(bench.address)
    normal = bench.normal
    expected = ((splitmix(12345, 400_000) >> np.uint64(12)) + 0.5) / 2**52
    np.testing.assert_array_equal(bench.uniform, expected)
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
    bench = bench_at(address)
    for trial in range(len(counts)):
        for i in range(16):
            bench.resampler.shares[i] = weights[i] if i < len(weights) else 0.0
        choose_ancestors(bench.resampler, bench.random)
        for i in range(len(weights)):
            counts[trial, bench.resampler.ancestors[i]] += 1


def resampled(scheme, weights, trials=20_000):
    bench, counts = Bench(slots=24, draws=0), np.zeros((trials, len(weights)))
    bench.resampler.scheme, bench.resampler.count = SCHEMES.index(scheme), len(weights)
    offspring(bench.address, weights, counts)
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


def test_with_known_parameters_a_gap_is_bridged_as_a_kalman_filter_does():
    phi = np.array([0.5, -0.3, 0.2])
    y = simulate(120, phi, noise="gaussian", seed=2).y.to_numpy().copy()
    y[[70, 71, 73, 90, 91, 92, 93, 94]] = np.nan
    known = {"alpha": 2.0, "beta": 0.0, "dispersion": 0.5, "location": 0.0}  # of variance 1
    result = gencaga2007(3, phi=phi, particles=8, **known).filter(y)
    move, mean, cov = np.vstack([phi, np.eye(2, 3)]), y[59:56:-1], np.zeros((3, 3))
    for t in range(60, 120):
        mean, cov = move @ mean, move @ cov @ move.T + np.diag([1.0, 0, 0])
        law = stats.norm(mean[0], cov[0, 0] ** 0.5)
        assert result.predicted[t] == pytest.approx(mean[0], abs=1e-6)
        if not np.isnan(y[t]):
            assert result.log_score[t] == pytest.approx(law.logpdf(y[t]), abs=1e-5)
            assert result.pit[t] == pytest.approx(law.cdf(y[t]), abs=1e-5)
            gain = cov[0] / cov[0, 0]
            mean, cov = mean + gain * (y[t] - mean[0]), cov - np.outer(gain, cov[0])


def test_the_smoothers_product_adds_the_precisions():
    rng = np.random.default_rng(0)
    roots, means = rng.normal(size=(2, 5, 6, 9)), rng.normal(size=(2, 5, 6))
    linear = np.array([1, 0, 0, 0, 1, 1])
    covs = roots @ roots.swapaxes(2, 3) * np.maximum(np.outer(linear, linear), np.eye(6))
    means[1, 4] += 100
    ahead, behind = map(product.Gaussians, means, covs)
    mean, variance, at_odds = product.multiply(ahead, behind, np.ones(6, bool))
    precisions = np.linalg.inv(covs)
    cov = np.linalg.inv(precisions.sum(0))
    np.testing.assert_allclose(variance, np.diagonal(cov, axis1=1, axis2=2))
    np.testing.assert_allclose(mean, (cov @ (precisions @ means[..., None]).sum(0))[..., 0])
    assert at_odds.tolist() == [False] * 4 + [True]


@pytest.mark.parametrize("model", [gencaga2007(2), djuric2002(1, particles=100)], ids=repr)
def test_smoothing_in_spans_changes_nothing(model, monkeypatch):
    y = simulate(400, [0.6, -0.2], alpha=1.4, seed=1).y.to_numpy().copy()
    y[[100, 101, 250]] = np.nan
    whole, done = model.smooth(y), []
    monkeypatch.setattr(engine, "_NOTES_MEMORY", 1)
    pieces = model.smooth(y, progress=done.append)
    assert sum(done) == 400 and len(done) > 6
    assert pieces.to_frame().equals(whole.to_frame())
    assert pieces.forecast(2, paths=20).equals(model.filter(y).forecast(2, paths=20))
