import numpy as np
import pytest
from table_accuracy import gradient_errors

from stabletable import kernels
from stabletable._building.regions import REGIONS, draw, error
from stabletable._distribution import differentiable


def check(table, points, longest_step=1e-5):
    value, gradient = table.logpdf_and_gradient(*points)
    assert error(value, table.logpdf(*points)).max() < 1e-12
    inside = value > -np.inf
    assert np.isnan(np.array(gradient)[:, ~inside]).all()
    assert np.isfinite(np.array(gradient)[:3, inside]).all()
    errors = gradient_errors(table, points, longest_step)
    assert (np.isnan(errors).mean(axis=1) < 0.2).all()
    assert np.nanmax(errors) < 1e-3


@pytest.mark.parametrize("region", REGIONS)
def test_against_the_integral(table, region):
    check(table, draw(region, 500, np.random.default_rng(0)))


def test_where_the_splines_are_stretched(table):
    rng = np.random.default_rng(1)
    alpha, beta = rng.choice([0.69, 0.7 - 1e-12, 0.7, 0.73], 1500), 1 - rng.random(1500) ** 3
    z = rng.uniform(-0.8, 0.6, 1500) - beta * np.tan(np.pi / 2 * alpha)
    check(table, np.array([z, alpha, beta]))
    check(table, np.array([np.linspace(-5.3, -4.7, 50), np.full(50, 2), np.full(50, 0.75)]))


def test_left_of_zeta_where_the_density_all_but_vanishes(table):
    z, alpha = -np.tan(0.33 * np.pi) - np.geomspace(1e-4, 1, 20), np.full(20, 0.66)
    near, nearer = (table.logpdf_gradient(z, alpha, 1 - gap) for gap in (2.0**-27, 2.0**-50))
    np.testing.assert_allclose(nearer[:2], near[:2], rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(nearer.beta, -(2.0**50), rtol=1e-3)


def test_on_top_of_a_narrow_peak(table):
    x = np.geomspace(1e-8, 1e-2, 40)
    for alpha in (0.25, 0.4, 0.6):
        check(table, np.array([x, np.full(40, alpha), np.zeros(40)]), 1e-7)


def test_a_slope_past_the_largest_double_stays_finite(table):
    z, alpha, beta = np.meshgrid([-1e3, -60, -8, 0, 1e100], [1, 1.3, 2], [-1, 0, 1])
    value, gradient = table.logpdf_and_gradient(z, alpha, beta)
    assert np.isfinite(np.array(gradient)[:, np.isfinite(value)]).all()
    assert table.logpdf_gradient(60.0, 2).alpha < -1e300


@pytest.mark.parametrize("law", [(1.5, -0.3), (2, 0), (0.8, 0.99), (0.3, -1)])
def test_one_law_for_all_points_changes_nothing(table, law):
    z = np.sinh(np.linspace(-9, 9, 300))
    one, each = (table.logpdf_gradient(z, law[0] * ones, law[1]) for ones in (1, np.ones(300)))
    np.testing.assert_allclose(one, each, rtol=1e-9, atol=1e-11)


@pytest.mark.slow
def test_the_kernels(table):
    z, alpha, beta = draw("corners", 1500, np.random.default_rng(2))
    value, gradient = table.logpdf_and_gradient(z, alpha, beta)
    wanted, found = np.array([value, *gradient[:3]]), np.empty((4, 1500))
    alpha[0], wanted[:, 0] = 2.5, np.nan
    kernels.logpdf_and_gradient_batch(table.data, z, alpha, beta, found)
    np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-11)
    points = zip(z, alpha, beta, strict=True)
    found = np.array([kernels.logpdf_and_gradient(table.data, *point) for point in points]).T
    np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-11)
    with pytest.raises(ValueError, match="one length"):
        kernels.logpdf_and_gradient_batch(table.data, z, alpha, beta, np.empty((3, 1500)))


@pytest.mark.parametrize("name", ["logpdf", "cdf", "ppf"])
@pytest.mark.parametrize("alpha", [1.4, [0.6, 1.4, 1.9]])
def test_what_jax_and_pytorch_wrap(table, name, alpha):
    point, method = (
        [np.array([0.1, 0.4, 0.8]), np.array(alpha), np.array(0.3)],
        getattr(table, name),
    )
    value, *slopes = differentiable.call(getattr(differentiable, name), 4, np.float64, *point)
    np.testing.assert_allclose(value, method(*point), rtol=1e-10)
    for slope, step in zip(slopes, 1e-5 * np.eye(3), strict=True):
        rise = method(*map(np.add, point, step)) - method(*map(np.subtract, point, step))
        assert error(slope, rise / 2e-5).max() < 1e-3
