"""Quantiles and expected shortfalls, against closed forms and on real returns."""

import numpy as np
import pytest
from draw_examples import run_page
from scipy import stats

import stabletable
from tvar_filter import TVAR, SettingError, published, simulate
from tvar_filter._results.risk import integrated_cdf
from tvar_filter._spec.noise import noise_law

Z = np.array([-6.0, -2.0, -0.3, 0.0, 1.0, 5.0, 300.0])


def t_integral(z, df):
    return z * stats.t.cdf(z, df) + (df + z * z) / (df - 1) * stats.t.pdf(z, df)


@pytest.mark.parametrize(
    ("noise", "shapes", "expected"),
    [
        ("gaussian", (0, 0), Z * stats.norm.cdf(Z) + stats.norm.pdf(Z)),
        ("laplace", (0, 0), np.maximum(Z, 0) + np.exp(-abs(Z)) / 2),
        *[("student_t", (df, 0), t_integral(Z, df)) for df in (1.01, 4, 30)],
        ("student_t", (1, 0), np.inf),
        ("cauchy", (0, 0), np.inf),
        ("stable", (1, 0.5), np.inf),
        ("stable", (0.7, 0.99), np.inf),
    ],
)
def test_the_tails_integral_matches_closed_forms(noise, shapes, expected):
    first, second = np.outer(shapes, np.ones(len(Z)))
    found = integrated_cdf(noise_law(noise), Z, first, second)
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def known(phi, **noise):
    y = simulate(100, phi, scale=2.0, seed=5, **noise).y
    return TVAR(1, phi=phi, scale=2.0, location=0.0, glitches=False, **noise).filter(y)


@pytest.mark.parametrize("p", [1e-4, 0.025, 0.9])
def test_the_shortfall_of_a_known_model_is_the_laws_own(p):
    result, z = known(0.5, noise="student_t", df=3.0), stats.t.ppf(p, 3)
    expected = (0.5 * result.y.shift() + 2 * (z - t_integral(z, 3) / p))[50:]
    np.testing.assert_allclose(result.expected_shortfall(p)[50:], expected, atol=1e-3)
    assert result.expected_shortfall(p)[:50].isna().all()
    result = known(0.5, alpha=1.4, beta=0.6)
    expected = stabletable.load().expected_shortfall(p, 1.4, 0.6, 0.5 * result.y.shift()[50:], 2.0)
    np.testing.assert_allclose(result.expected_shortfall(p)[50:], expected, rtol=1e-3, atol=1e-3)


def test_the_shortfall_of_a_learned_model_is_the_mean_of_its_quantiles():
    y = simulate(600, 0.5, noise="skew_t", df=8, skew=-0.3, location=np.tile([9, 0, -9], 200)).y
    result = TVAR(1, season=3, noise="skew_t").filter(y)
    u = (np.arange(40) + 0.5) / 40
    mean = np.mean([2 * v * result.predictive_quantile(0.2 * v * v) for v in u], axis=0)
    median = result.predicted
    ratio = (result.expected_shortfall(0.2) - median) / (mean - median)
    np.testing.assert_allclose(ratio[200:], 1, atol=0.01)


def test_rows_without_a_mean_say_so():
    y = simulate(1200, [], alpha=lambda t: np.where(t < 600, 1.8, 0.6), seed=2).y
    with pytest.warns(UserWarning, match=r"no mean in .* of 1,150 rows"):
        shortfall = TVAR(0).filter(y).expected_shortfall(0.025)
    assert np.isfinite(shortfall[100:600]).all() and (shortfall[800:] == -np.inf).all()
    with pytest.raises(SettingError, match="keep no predictive law"):
        published.djuric2002(1).filter(y[:60]).expected_shortfall(0.025)


def test_the_sum_of_a_known_gaussian_autoregression():
    result = known(0.5, noise="gaussian")
    powers = 0.5 ** np.arange(5)
    centre = result.y.iloc[-1] * np.cumsum(0.5 * powers)
    deviation, z = 2 * np.sqrt(np.cumsum(np.cumsum(powers) ** 2)), stats.norm.ppf(0.025)
    away = result.risk(5, 0.025).sub(centre, axis=0).div(deviation, axis=0)
    np.testing.assert_allclose(away, [[z, -stats.norm.pdf(z) / 0.025]] * 5, rtol=0.015)


def test_the_shortfall_of_a_stable_sum_does_not_hang_on_the_farthest_paths():
    result, table = known(0.0, alpha=1.3, beta=0.0), stabletable.load()
    u = np.linspace(0, 1, 2001)[1:] - 1 / 4000  # the mean of the quantiles, at p·u⁸
    one = np.mean(8 * u**7 * table.ppf(0.025 * u**8, 1.3, 0.0))
    for seed in range(3):
        found = result.risk(4, 0.025, seed=seed).expected_shortfall
        np.testing.assert_allclose(found, 2 * one * np.arange(1, 5) ** (1 / 1.3), rtol=0.12)


def test_a_sum_without_a_mean_says_so():
    result = known(0.5, noise="student_t", df=0.9)
    with pytest.warns(UserWarning, match=r"\(student_t, df 0.9\) has no mean") as caught:
        table = result.risk(2, paths=2000)
    assert caught[0].filename == __file__
    assert np.isfinite(table["quantile"]).all() and (table.expected_shortfall == -np.inf).all()
    with pytest.raises(SettingError, match="too few of 100,000 paths"):
        result.risk(2, 1e-5)


def test_the_default_models_far_quantile_stays_sane_in_a_crash():
    prices = pytest.importorskip("arch.data.sp500").load()["Adj Close"]
    y = 100 * np.log(prices["2000":]).diff().dropna()
    quantile = TVAR(1).filter(y).predictive_quantile(0.001)
    # The index had lost 7% the day before, and its worst day ever was -23%.
    assert -50 < quantile["2011-08-09"] < -7
    assert quantile.min() > -100


def test_the_manuals_examples(tmp_path, monkeypatch):
    pytest.importorskip("arch")
    monkeypatch.chdir(tmp_path)
    page = run_page("risk.md")
    assert 0.02 < (page["index"] < page["quantile"]).mean() < 0.035
    assert (page["shortfall"] < page["quantile"])[50:].all()
    ratio, holding, index = (page[name]["2000":] for name in ("ratio", "holding", "index"))
    assert ratio[:"2001"].max() > 2 and ratio["2008":].median() == pytest.approx(1.1, abs=0.05)
    fixed = holding - holding.cov(index) / index.var() * index
    deviations = [series.std() for series in (holding, page["left"], fixed)]
    assert deviations == pytest.approx([1.59, 0.64, 0.72], abs=0.01)


def test_what_lies_below_a_floor_counts_at_the_floor():
    y = np.maximum(np.random.default_rng(0).normal(1, 1, 1000), 0)
    result = TVAR(0, noise="gaussian", location=1.0, scale=1.0).filter(y)
    edge = stats.norm.ppf(0.4, 1)
    exact = stats.norm(1).expect(lambda x: x, lb=0, ub=edge) / 0.4
    assert result.expected_shortfall(0.4).iloc[-1] == pytest.approx(exact, rel=1e-3)
    assert result.expected_shortfall(0.1).iloc[-1] == 0
