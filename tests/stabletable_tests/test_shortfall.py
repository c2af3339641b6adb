import numpy as np
import pytest
from scipy import integrate, special, stats

from stabletable import direct

LEVELS = np.array([1e-300, 1e-20, 1e-4, 0.025, 0.5, 0.9, 1 - 1e-9])


def test_the_gaussian(table):
    wanted = 3 - 2 * np.sqrt(2) * np.exp(stats.norm.logpdf(stats.norm.ppf(LEVELS))) / LEVELS
    np.testing.assert_allclose(table.expected_shortfall(LEVELS, 2, 0, 3, 2), wanted, rtol=3e-7)


def test_levys_law(table):
    q = stats.levy.ppf(LEVELS)
    wanted = np.exp(np.log(2 * q / np.pi) / 2 - 0.5 / q - np.log(LEVELS)) - 1
    found = table.expected_shortfall(LEVELS, 0.5, 1, parameterization="S1")
    np.testing.assert_allclose(found, wanted, rtol=2e-6)
    np.testing.assert_allclose(table.expected_shortfall(LEVELS, 0.5, 1), found - 1)


def test_half_of_a_symmetric_law(table):
    alpha = np.array([1.001, 1.1, 1.5, 1.9999])
    wanted = -2 / np.pi * special.gamma(1 - 1 / alpha)
    np.testing.assert_allclose(table.expected_shortfall(0.5, alpha), wanted, rtol=1e-5)


@pytest.mark.parametrize(("alpha", "beta"), [(1.7, -0.4), (1.999, 0.9), (1, 1), (0.8, 1)])
@pytest.mark.parametrize("p", [1e-7, 0.025, 0.8])
def test_against_the_integral(table, alpha, beta, p):
    q, u = table.ppf(p, alpha, beta), np.arange(-14, 45, 0.02)
    x = q - np.exp(u)
    density = np.exp(direct.logpdf(x, alpha, beta) + u)
    wanted = q - integrate.trapezoid(np.exp(u) * density, u) / p
    assert table.expected_shortfall(p, alpha, beta) == pytest.approx(wanted, rel=2e-6, abs=2e-6)


def test_the_ends_and_laws_with_no_mean(table):
    far = table.expected_shortfall([1e-15, 1e-250], 1.4, 0.5) / table.ppf([1e-15, 1e-250], 1.4, 0.5)
    np.testing.assert_allclose(far, 1.4 / 0.4, rtol=1e-6)
    np.testing.assert_equal(table.expected_shortfall([0, np.nan], 1.5), [-np.inf, np.nan])
    assert table.expected_shortfall(1, 1.5, 0.7, 3, 2, "S1") == pytest.approx(3)
    assert (table.expected_shortfall([[0.01], [1]], [0.4, 0.9, 1], 0.99) == -np.inf).all()
    assert table.expected_shortfall([0, 1], 0.5, 1).tolist() == [-1, np.inf]
    with pytest.raises(ValueError, match="probability"):
        table.expected_shortfall(1.5, 1.5)
    with pytest.raises(ValueError, match="alpha must be"):
        table.expected_shortfall(0.1, 2.5)
