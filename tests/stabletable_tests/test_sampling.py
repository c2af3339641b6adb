import numpy as np
import pytest
from scipy import stats

from stabletable import kernels, rvs
from stabletable._distribution import sampling


@pytest.mark.parametrize("parameterization", ["S0", "S1"])
@pytest.mark.parametrize("alpha", [0.2, 0.5, 0.95, 1, 1.001, 1.5, 2])
@pytest.mark.parametrize("beta", [-1, 0, 0.4, 1])
def test_draws_follow_the_cdf(table, alpha, beta, parameterization):
    draws = rvs(alpha, beta, 3, 7, 20_000, seed=0, parameterization=parameterization)
    levels = table.cdf(draws, alpha, beta, 3, 7, parameterization)
    assert stats.kstest(levels, "uniform").pvalue > 1e-3


def test_s0_draws_are_continuous_through_alpha_one():
    at_one = rvs(1, 0.8, size=1000, seed=1)
    for alpha in (1 - 1e-13, 1 + 1e-13):
        np.testing.assert_allclose(rvs(alpha, 0.8, size=1000, seed=1), at_one, rtol=1e-9, atol=1e-9)


def test_s1_draws_at_alpha_one_are_placed_right():
    draws = rvs(1, -0.5, 1000, 100, 400_000, seed=2, parameterization="S1")
    assert np.median(draws) == pytest.approx(831.06366965, abs=1)


def test_shapes_and_seeds():
    assert isinstance(rvs(1.5, seed=0), float)
    assert rvs([1, 2], size=(3, 2), seed=0).shape == (3, 2)
    assert len(set(rvs(1.5, loc=np.zeros(4), seed=0))) == 4
    assert rvs(1.5, seed=5) == rvs(1.5, seed=np.random.default_rng(5))
    with pytest.raises(ValueError, match="size"):
        rvs([1, 2], size=3)
    with pytest.raises(ValueError, match=r"alpha must be in \(0, 2\]"):
        rvs(0)


@pytest.mark.parametrize(
    ("alpha", "beta"), [(0.05, 1), (0.6, -0.3), (0.93, 1), (1.5, -1), (2, 0.5)]
)
def test_a_seed_gives_the_textbook_draws(alpha, beta):
    rng = np.random.default_rng(3)
    angle, wait = rng.uniform(-np.pi / 2, np.pi / 2, 2000), rng.standard_exponential(2000)
    skew = beta * np.tan(np.pi * alpha / 2)
    turned = alpha * angle + np.arctan(skew)
    wanted = np.sin(turned) * (np.hypot(1, skew) / np.cos(angle)) ** (1 / alpha)
    wanted *= (np.cos(angle - turned) / wait) ** (1 / alpha - 1)
    for alphas in (alpha, np.full(2000, alpha)):
        found = rvs(alphas, beta, size=2000, seed=3, parameterization="S1")
        np.testing.assert_allclose(found, wanted, rtol=1e-9)
    np.testing.assert_allclose(rvs(alpha, beta, size=2000, seed=3), wanted - skew, 1e-9, 1e-12)


@pytest.mark.parametrize("parameterization", ["S0", "S1"])
@pytest.mark.parametrize("alpha", [0.05, 0.6, 0.93, 1, 1 + 1e-9, 1.5, 2, np.linspace(0.1, 2, 20)])
def test_compiled_draws_are_the_plain_ones(monkeypatch, alpha, parameterization):
    for beta in (-1, 0, 0.4):
        law = alpha, beta, 0, 3, (100, 20), 5, parameterization
        plain = rvs(*law)
        with monkeypatch.context() as patch:
            patch.setattr(sampling, "_FEW", 0)
            np.testing.assert_allclose(rvs(*law), plain, rtol=1e-11, atol=1e-12)


@pytest.mark.slow
def test_the_kernel():
    assert kernels.rvs(np.random.default_rng(4), 1.0, 0.7) == pytest.approx(rvs(1, 0.7, seed=4))
    assert np.isnan(kernels.rvs(np.random.default_rng(4), 2.1, 0.0))
