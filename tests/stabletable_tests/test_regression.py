"""`Table.regress`, and what a `Fit` says of itself."""

import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from stabletable import rvs

SLOPES = np.array([2.0, -1.0])


def simulated(alpha, beta, size=400, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(size, 2)) @ [[1, 0.8], [0, 0.6]] + [3, 0]
    return x @ SLOPES + rvs(alpha, beta, 1, 0.5, size, rng), x


def estimates(fit):
    return np.array([fit.alpha, fit.beta, fit.loc, fit.scale, *fit.coefficients])


@pytest.mark.parametrize(("alpha", "beta"), [(1.5, 0.3), (1.9, -1), (1, 0), (0.7, 1)])
def test_it_finds_the_maximum(table, alpha, beta):
    y, x = simulated(alpha, beta)
    fit = table.regress(y, x)

    def cost(point):
        return -table.logpdf(y - x @ point[4:], *point[:4]).sum()

    bounds = [(0.1, 2), (-1, 1), (None, None), (0.01, None), (None, None), (None, None)]
    rival = optimize.minimize(
        cost, [alpha, beta, 1, 0.5, *SLOPES], bounds=bounds, method="Nelder-Mead"
    )
    assert fit.loglik == pytest.approx(-cost(estimates(fit)), abs=0.01)
    assert fit.loglik > -rival.fun - 0.01


def test_gaussian_errors_give_least_squares(table):
    _, x = simulated(2, 0)
    errors = np.random.default_rng(1).permutation(stats.norm.ppf((np.arange(400) + 0.5) / 400))
    y, design = x @ SLOPES + errors, np.column_stack([np.ones(400), x])
    fit, (line, (squares,), *_) = table.regress(y, x), np.linalg.lstsq(design, y)
    assert (fit.alpha, fit.beta) == (2, 0)
    np.testing.assert_allclose([fit.loc, *fit.coefficients], line, atol=1e-6)
    wanted = squares / 400 * np.linalg.inv(design.T @ design)
    np.testing.assert_allclose(fit.covariance[np.ix_([2, 4, 5], [2, 4, 5])], wanted, rtol=5e-3)
    assert fit.intervals()["beta"].tolist() == [-1, 1]
    assert 1.8 < fit.intervals()["alpha"][0] < fit.intervals()["alpha"][1] == 2


@pytest.mark.parametrize("factor", [1e-100, -1e9])
def test_units_do_not_matter(table, factor):
    y, x = simulated(1.4, 0.5)
    units = np.array([1e-150, 1e12])
    fit, moved = table.regress(y, x), table.regress(factor * y, (x + 1e5) * units)
    assert (moved.alpha, moved.beta) == pytest.approx((fit.alpha, np.sign(factor) * fit.beta))
    np.testing.assert_allclose(moved.coefficients * units / factor, fit.coefficients, rtol=1e-6)
    found = moved.coefficients_stderr * units / abs(factor)
    np.testing.assert_allclose(found, fit.coefficients_stderr, rtol=1e-3)


def test_blunders_in_x_and_y_do_not_capture_the_line(table):
    y, x = simulated(1.7, 0)
    x[:3, 0], y[3] = 1e6, 1e12
    np.testing.assert_allclose(table.regress(y, x).coefficients, SLOPES, atol=0.2)


def test_no_intercept_and_one_regressor(table):
    y, x = simulated(1, 0)
    fit = table.regress(y - 1 + x[:, 1], x[:, 0], alpha=1, beta=0, loc=0, scale=0.5)
    rival = optimize.minimize_scalar(
        lambda slope: -stats.cauchy.logpdf(y - 1 + x[:, 1], slope * x[:, 0], 0.5).sum(), (1.9, 2.1)
    )
    assert (fit.loc, fit.stderr["loc"]) == (0, 0)
    assert fit.coefficients == pytest.approx([rival.x], abs=1e-5)


@pytest.mark.slow
def test_the_covariance_and_the_intervals_match_the_scatter(table):
    fits = [table.regress(*simulated(1.5, -0.4, seed=seed)) for seed in range(80)]
    stated, found = (
        np.mean([fit.covariance for fit in fits], 0),
        np.cov([*map(estimates, fits)], rowvar=False),
    )
    sizes = np.sqrt(np.outer(np.diag(stated), np.diag(stated)))
    np.testing.assert_allclose(found / sizes, stated / sizes, atol=0.4)
    ends = np.array([np.vstack(list(fit.intervals(0.8).values())) for fit in fits])
    truth = [1.5, -0.4, 1, 0.5, *SLOPES]
    assert np.mean((ends[..., 0] < truth) & (truth < ends[..., 1])) == pytest.approx(0.8, abs=0.06)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y, x: (y, x[1:]), "a row for each"),
        (lambda y, x: (y, np.where(x > 5, np.nan, x)), "each value of x"),
        (lambda y, x: (y, np.column_stack([x, np.ones(400)])), "column 2 .* constant"),
        (lambda y, x: (y, np.column_stack([x, 5 + x @ [1e3, 1]])), "column 2 .* combination"),
        (lambda y, x: (np.where(np.arange(400) < 300, x @ SLOPES, y), x), "no maximum"),
        (lambda y, x: (y[:6], x[:6]), "too short"),
    ],
)
def test_bad_input_is_named(table, change, message):
    with pytest.raises(ValueError, match=message):
        table.regress(*change(*simulated(1.5, 0)))


def test_labelled_rows_are_never_paired_by_position(table):
    y, x = simulated(1.5, 0)
    dates = pd.date_range("2020", periods=400, tz="UTC")
    wanted, y, x = table.regress(y, x), pd.Series(y, dates), pd.DataFrame(x, dates)
    assert table.regress(y, x.tz_convert("Asia/Tokyo")) == table.regress(y, x.values) == wanted
    for pair in ((y, x[::-1]), (y[1:], x[:-1]), (y.to_frame(), x[0].reset_index(drop=True))):
        with pytest.raises(ValueError, match="y and x are labelled differently"):
            table.regress(*pair)


@pytest.mark.slow
def test_goodness_of_fit(table):
    sample = rvs(2, size=200, seed=0)
    gaussian = table.fit(sample, alpha=2, beta=0).goodness_of_fit(39)
    known = {"loc": sample.mean(), "scale": sample.std()}
    wanted = stats.goodness_of_fit(stats.norm, sample, known_params=known, n_mc_samples=1)
    assert gaussian.statistic == pytest.approx(wanted.statistic, rel=1e-4)
    assert table.fit(rvs(1.4, 0.5, size=200, seed=1)).goodness_of_fit(39).pvalue > 0.05
    flat = np.random.default_rng(2).random(200)
    assert table.fit(flat).goodness_of_fit(39).pvalue == 1 / 40


def test_the_probability_plot(table):
    y, x = simulated(1, 0)
    fit = table.regress(y, x, alpha=1, beta=0)
    points, law = fit.probability_plot(), stats.cauchy(fit.loc, fit.scale)
    np.testing.assert_allclose(points.values, np.sort(y - x @ fit.coefficients))
    np.testing.assert_allclose(points.quantiles, law.ppf((np.arange(400) + 0.5) / 400), atol=1e-4)
    np.testing.assert_allclose(points.cdf, law.cdf(points.values), rtol=1e-6)


@pytest.mark.parametrize("size", [30, 400])
def test_a_fit_can_be_stored(table, size):
    fit = table.regress(*simulated(1.5, 0, size))
    again = pickle.loads(pickle.dumps(fit))
    assert again == fit
    assert again.coefficients.tolist() == fit.coefficients.tolist()
    assert json.loads(json.dumps(dataclasses.asdict(fit)))["alpha"] == fit.alpha
    assert "coefficients=" in repr(fit)


def test_a_short_gaussian_sample_gets_students_intervals(table):
    y, x = simulated(2, 0, size=9)
    design = np.column_stack([np.ones(9), x])
    fit, (line, (squares,), *_) = table.regress(y, x, alpha=2, beta=0), np.linalg.lstsq(design, y)
    errors = np.sqrt(squares / 6 * np.diag(np.linalg.inv(design.T @ design)))
    found = fit.intervals(0.9)
    reach = (np.vstack([found["loc"], found["coefficients"]]) - line[:, None]) / errors[:, None]
    np.testing.assert_allclose(reach, [stats.t(6).interval(0.9)] * 3, rtol=0.12)
    wanted = np.sqrt(squares / 2 / stats.chi2(6).ppf([0.95, 0.05]))
    np.testing.assert_allclose(found["scale"], wanted, rtol=0.08)
    np.testing.assert_allclose(1.96 * fit.coefficients_stderr, 2.447 * errors[1:], rtol=0.12)
    assert (found["alpha"].tolist(), fit.stderr["alpha"]) == ([2, 2], 0)


@pytest.mark.slow
def test_intervals_from_twenty_rows_cover(table):
    """The curvature's intervals cover two thirds of these."""
    covered = []
    for seed in range(25):
        ends = table.regress(*simulated(1.6, 0, size=20, seed=seed)).intervals(0.9)["coefficients"]
        covered.append((ends[:, 0] < SLOPES) & (ends[:, 1] > SLOPES))
    assert np.mean(covered) >= 0.82


def test_a_short_samples_errors_follow_its_units(table):
    y, x = simulated(1.4, 0.5, size=40)
    fit, moved = table.regress(y, x), table.regress(-1e200 * y, 1e100 * x)
    np.testing.assert_allclose(moved.coefficients_stderr, 1e100 * fit.coefficients_stderr, rtol=0.1)
    np.testing.assert_allclose(moved.intervals()["beta"], -fit.intervals()["beta"][::-1], atol=0.1)
