import numpy as np
import pytest
from scipy import stats

POINT = np.array([-2.0, 0.3, 9.0]), np.array([0.4, 1.0, 1.8]), 0.4, -0.5, 1.5


@pytest.fixture(params=[True, False], ids=["float64", "float32"])
def jax(needs, request):
    needs("numpyro")
    jax = needs("jax")
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", request.param)
    yield jax
    jax.config.update("jax_enable_x64", before)


@pytest.fixture
def ours(jax):
    import stabletable.jax

    return stabletable.jax


def test_under_jit_vmap_and_grad(table, jax, ours):
    each = jax.vmap(jax.value_and_grad(ours.logpdf, range(5)), (0, 0, None, None, None))
    value, gradient = jax.jit(each)(*POINT)
    wanted, tolerance = table.logpdf_and_gradient(*POINT), 1e-11 if jax.config.x64_enabled else 1e-5
    assert value.dtype == jax.numpy.zeros(1).dtype
    np.testing.assert_allclose(value, wanted[0], atol=tolerance)
    np.testing.assert_allclose(gradient, wanted[1], atol=tolerance)
    crossed = jax.vmap(lambda alpha: ours.logpdf(POINT[0], alpha))(POINT[1][:2])
    np.testing.assert_allclose(crossed, table.logpdf(POINT[0], POINT[1][:2, None]), atol=tolerance)
    forward = jax.jacfwd(ours.logpdf, 2)(*POINT)
    np.testing.assert_allclose(forward, wanted[1].beta, atol=tolerance)


def test_without_the_callback_that_works_in_place(table, jax, ours, monkeypatch):
    monkeypatch.setattr(ours, "buffer_callback", None)
    x = np.linspace(-3, 3, 7)  # a shape that has not been compiled
    found = jax.vmap(jax.grad(ours.logpdf), (0, None))(x, 1.5)
    np.testing.assert_allclose(found, table.logpdf_gradient(x, 1.5).x, atol=1e-5)


def test_bad_parameters_and_far_points(jax, ours):
    assert np.isnan(ours.logpdf(0, np.array([2.1, 0.05, 1.5]), 0, 0, np.array([1, 1, -1]))).all()
    outside = jax.value_and_grad(ours.logpdf, (0, 1))(-5.0, 0.5, 1)
    assert (outside[0], *outside[1]) == (-np.inf, 0, 0)
    assert -np.inf < jax.grad(ours.logpdf, 1)(100.0, 2.0) < -1e30
    with pytest.raises(NotImplementedError, match="second derivatives"):
        jax.hessian(ours.logpdf, 4)(1.0, 1.5, 0.0, 0.0, 1.0)


def test_the_distribution(table, jax, ours):
    law = ours.Stable(np.array([0.8, 1.6]), -0.5, 1.0, 2.0)
    draws = law.sample(jax.random.key(0), (3000,))
    assert draws.shape == (3000, 2)
    levels = table.cdf(np.asarray(draws), [0.8, 1.6], -0.5, 1, 2)
    assert stats.kstest(levels.ravel(), "uniform").pvalue > 0.01
    np.testing.assert_allclose(jax.jit(lambda law: law.cdf(draws))(law), levels, atol=1e-6)
    np.testing.assert_allclose(law.mean, [np.nan, 1 + np.tan(0.8 * np.pi)], rtol=1e-5)
    slope = jax.grad(lambda alpha: ours.Stable(alpha, 0.3).icdf(0.05))(1.5)
    assert slope == pytest.approx(np.diff(table.ppf(0.05, [1.499, 1.501], 0.3))[0] / 2e-3, rel=1e-3)
