import numpy as np
import pytest
from scipy import optimize, stats

from stabletable import rvs, s0_to_s1

NAMES = ("alpha", "beta", "loc", "scale")


def values(fit):
    return np.array([getattr(fit, name) for name in NAMES])


@pytest.mark.parametrize(
    ("alpha", "beta"),
    [(1.5, 0.3), (1.9, -1), (1.2, 1), (1, 0), (0.85, -1), (0.5, 1), (0.6, -0.2), (0.25, 0.5)],
)
def test_it_finds_the_maximum(table, alpha, beta):
    sample = rvs(alpha, beta, 3, 2, 2000, seed=0)
    fit = table.fit(sample)
    errors = np.array(list(fit.stderr.values()))
    assert (np.abs(values(fit) - [alpha, beta, 3, 2]) < 4 * errors).all()
    assert fit.loglik == pytest.approx(table.logpdf(sample, *values(fit)).sum(), abs=0.02)
    rival = optimize.minimize(
        lambda law: -table.logpdf(sample, *law).sum(),
        [alpha, beta, 3, 2],
        method="Nelder-Mead",
        bounds=[(0.1, 2), (-1, 1), (None, None), (0.01, None)],
    )
    assert fit.loglik > -rival.fun - 0.02


@pytest.mark.parametrize("parameterization", ["S0", "S1"])
@pytest.mark.slow
def test_standard_errors_match_the_scatter(table, parameterization):
    samples = rvs(1.5, 0.3, size=(60, 1000), seed=1)
    fits = [table.fit(sample, parameterization=parameterization) for sample in samples]
    stated = np.mean([list(fit.stderr.values()) for fit in fits], axis=0)
    np.testing.assert_allclose(np.std([values(fit) for fit in fits], axis=0), stated, rtol=0.3)


def test_gaussian_data_give_the_gaussian_fit(table):
    sample = stats.norm(5, 3).ppf((np.arange(500) + 0.5) / 500)
    fit = table.fit(sample)
    np.testing.assert_allclose(values(fit), [2, 0, 5, sample.std() / np.sqrt(2)], rtol=1e-5)
    assert fit.stderr["loc"] == pytest.approx(sample.std() / np.sqrt(500), rel=1e-2)
    assert 0 < fit.stderr["alpha"] < 0.1
    assert fit.stderr["beta"] == np.inf


@pytest.mark.parametrize("factor", [1e-200, 1e-9, 1e9, 1e200, -1.0])
def test_units_and_mirroring(table, factor):
    sample = rvs(1.3, 0.6, 1, 2, 500, seed=2)
    fit, moved = table.fit(sample), table.fit(factor * (sample + 1e4))
    wanted = [fit.alpha, np.sign(factor) * fit.beta, fit.loc + 1e4, fit.scale]
    np.testing.assert_allclose(values(moved) / [1, 1, factor, abs(factor)], wanted, rtol=1e-6)
    assert moved.stderr["loc"] / abs(factor) == pytest.approx(fit.stderr["loc"], rel=1e-3)


def test_fixed_parameters(table):
    sample = rvs(1, 0, 3, 2, 1000, seed=3)
    fit = table.fit(sample, alpha=1, beta=0)
    assert (fit.alpha, fit.beta, fit.stderr["alpha"]) == (1, 0, 0)
    assert (fit.loc, fit.scale) == pytest.approx(stats.cauchy.fit(sample), rel=1e-4)
    fit = table.fit(sample, loc=3.1, scale=1.9)
    assert (fit.loc, fit.scale, fit.stderr["loc"]) == (3.1, 1.9, 0)
    fit = table.fit(sample, alpha=1, beta=0, loc=3, scale=2)
    assert fit.loglik == pytest.approx(stats.cauchy(3, 2).logpdf(sample).sum(), abs=1e-3)


def test_a_one_sided_law(table):
    sample = stats.levy(2, 3).rvs(1000, random_state=4)
    fit = table.fit(sample, alpha=0.5, beta=1, parameterization="S1")
    assert (fit.loc, fit.scale) == pytest.approx(stats.levy.fit(sample), rel=1e-3)
    assert s0_to_s1(*values(table.fit(sample, alpha=0.5, beta=1))) == pytest.approx(fit.loc)
    with pytest.raises(ValueError, match="support"):
        table.fit(sample, alpha=0.5, beta=1, loc=10, parameterization="S1")


def test_one_absurd_value_does_not_hide_the_maximum(table):
    sample = np.append(rvs(1.9, 0, 5, 3, 200, seed=5), 1e300)
    rival = optimize.minimize(
        lambda law: -table.logpdf(sample, *law).sum(), [0.25, 0, 5, 3], method="Nelder-Mead"
    )
    assert table.fit(sample).loglik > -rival.fun - 1


def test_northridge(table, shared):
    magnitudes = np.loadtxt(shared / "data" / "northridge_scedc_3000.catalog", usecols=4)
    for fit in (table.fit(magnitudes), table.fit(magnitudes, beta=1)):
        np.testing.assert_allclose(values(fit), [1.828, 1, 1.919, 0.478], atol=1e-3)


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ([], "too short"),
        ([1.0] * 20, "constant"),
        ([1, 2, 3, 4, 5, np.nan], "finite"),
        (np.eye(4), "one-dimensional"),
        ([0] * 80 + list(range(-10, 10)), "tied"),
    ],
)
def test_bad_samples(table, sample, message):
    with pytest.raises(ValueError, match=message):
        table.fit(sample)
