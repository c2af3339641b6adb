"""The default filter and smoother: the interface, exact cases, and tracking."""

import concurrent.futures
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scenarios import SCENARIOS
from scipy import stats

import stabletable
from tvar_filter import TVAR, Constant, Drifting, SettingError, select_order, simulate
from tvar_filter._engine.default import engine
from tvar_filter.published import gencaga2007


@pytest.fixture(scope="module")
def y():
    series = simulate(600, 0.6, beta=0.3, seed=1).y
    return series.set_axis(pd.date_range("2020", periods=600))


@pytest.mark.parametrize("method", ["filter", "smooth"])
def test_the_result_has_a_row_for_each_value(y, method):
    result = getattr(TVAR(order=2), method)(y, seed=0)
    for frame in (result.mean, result.std, result.lower, result.upper):
        assert list(frame) == ["phi1", "phi2", "alpha", "beta", "scale", "location"]
        assert frame.index.equals(y.index)
        assert np.isfinite(frame).all().all()
    assert ((result.lower <= result.mean) & (result.mean <= result.upper)).all().all()
    for series in (result.predicted, result.residual, result.log_score, result.pit):
        assert series.index.equals(y.index)
        assert list(series.isna()) == [True] * 50 + [False] * 550
    assert result.loglik == pytest.approx(result.log_score.sum())
    pd.testing.assert_series_equal(result.residual, y - result.predicted, check_names=False)


def test_the_filter_is_causal(y):
    whole, part = TVAR(2).filter(y), TVAR(2).filter(y[:300])
    pd.testing.assert_frame_equal(whole.to_frame()[:300], part.to_frame(), check_exact=True)
    changed = TVAR(2).filter(y.where(y.index != y.index[300], 40.0))
    assert changed.predicted.iloc[300] == whole.predicted.iloc[300]


def test_a_wider_coverage_gives_wider_intervals(y):
    usual, wide = TVAR(1).filter(y), TVAR(1).filter(y, coverage=0.99)
    pd.testing.assert_frame_equal(usual.mean, wide.mean)
    assert (wide.upper.phi1 - wide.lower.phi1 > 1.2 * (usual.upper.phi1 - usual.lower.phi1)).all()


@pytest.mark.slow
def test_there_is_one_answer_in_threads_in_a_new_process_and_for_any_seed(y):
    np.random.seed(5)  # noqa: NPY002
    expected = TVAR(1).filter(y, seed=3)
    assert np.random.random() == np.random.RandomState(5).random()  # noqa: NPY002
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        for result in pool.map(lambda _: TVAR(1).filter(y, seed=3), range(3)):
            assert result.to_frame().equals(expected.to_frame())
    code = "import pickle, sys; m, y = pickle.load(sys.stdin.buffer); print(m.filter(y, 3).loglik)"
    child = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps((TVAR(1), y)), capture_output=True
    )
    assert float(child.stdout) == expected.loglik
    assert b"compiling" not in child.stderr  # it found this process's work in the cache
    for seed in (4, None):
        other = TVAR(1).filter(y, seed)
        assert other.to_frame().equals(expected.to_frame())
    assert TVAR(1).smooth(y, 1).to_frame().equals(TVAR(1).smooth(y, 2).to_frame())


@pytest.mark.parametrize("method", ["filter", "smooth"])
def test_progress_adds_up_to_the_length(y, method):
    counts = []
    getattr(TVAR(1), method)(np.r_[[np.nan] * 7, y], progress=counts.append)
    assert sum(counts) == 607


def test_a_long_run_returns_to_python_where_it_can_be_interrupted():
    def interrupt(count):
        assert count < 5000
        raise KeyboardInterrupt

    for run in (TVAR(1).filter, TVAR(1).smooth):
        with pytest.raises(KeyboardInterrupt):
            run(np.sin(np.arange(100_000) ** 2), progress=interrupt)


def kalman(y, order, deviation, steps, prior):
    """Filtered and smoothed means, filtered deviations and log scores of [phi…, intercept]."""
    mean, covariance = np.zeros(order + 1), np.diag(prior) ** 2.0
    means, covariances, scores = [], [], np.full(len(y), np.nan)
    for t in range(len(y)):
        covariance = covariance + np.diag(steps) ** 2
        if t >= order:
            x = np.r_[y[t - order : t][::-1], 1]
            variance = x @ covariance @ x + deviation**2
            scores[t] = stats.norm.logpdf(y[t], x @ mean, np.sqrt(variance))
            gain = covariance @ x / variance
            mean = mean + gain * (y[t] - x @ mean)
            covariance = covariance - np.outer(gain, gain) * variance
        means.append(mean)
        covariances.append(covariance)
    smoothed = [mean]
    for mean, covariance in zip(means[-2::-1], covariances[-2::-1], strict=True):
        gain = covariance @ np.linalg.inv(covariance + np.diag(steps) ** 2)
        smoothed.append(mean + gain @ (smoothed[-1] - mean))
    deviations = np.sqrt([np.diag(covariance) for covariance in covariances])
    return np.array(means), np.array(smoothed[::-1]), deviations, scores


@pytest.mark.parametrize("order", [1, 2])
def test_gaussian_noise_of_known_scale_gives_the_kalman_filter(order):
    y = simulate(500, [0.7, -0.3][:order], alpha=2, scale=3, location=2, seed=2).y.to_numpy()
    model = TVAR(
        order,
        phi=Drifting(0.01, prior=(0, 1)),
        location=Drifting(0.05, prior=(0, 4)),
        alpha=2,
        beta=0,
        scale=3,
        glitches=False,
    )
    means, smoothed, deviations, scores = kalman(
        y, order, 3 * np.sqrt(2), [0.01] * order + [0.05], [1] * order + [4]
    )
    result, columns = model.filter(y), [f"phi{k + 1}" for k in range(order)] + ["location"]
    np.testing.assert_allclose(result.mean[columns], means, atol=1e-9)
    np.testing.assert_allclose(result.std[columns], deviations, rtol=1e-8)
    np.testing.assert_allclose(result.upper[columns], means + 1.64485 * deviations, atol=0.01)
    np.testing.assert_allclose(result.log_score[50:], scores[50:], atol=1e-5)
    error = abs(model.smooth(y).mean[columns] - smoothed) / deviations
    assert error[:-100].mean().max() < 0.01  # at the end, the backward pass's own prior shows


def test_moment_matching_agrees_with_very_many_sampled_particles():
    y = simulate(300, 0.6, alpha=1.3, scale=2, location=lambda t: np.sin(t / 30), seed=3).y
    sampled = gencaga2007(
        1, phi=0.6, alpha=1.3, beta=0.0, location_variance=0.4**2, location_prior=(0, 2),
        dispersion_variance=(1.3 * 0.03) ** 2, dispersion_prior=(2**1.3, 1.3 * 0.5),
    ).filter(y, particles=20_000)  # fmt: skip
    matched = TVAR(
        1, phi=0.6, alpha=1.3, beta=0, location=Drifting(0.4, (0, 2)),
        scale=Drifting(0.03, (2, 0.5)), glitches=False,
    ).filter(y)  # fmt: skip
    for name in ("location", "scale"):
        error = (matched.mean[name] - sampled.mean[name]) / sampled.std[name]
        assert abs(error[50:]).mean() < 0.25
        assert (matched.std[name] / sampled.std[name])[50:].mean() == pytest.approx(1, abs=0.2)
    assert matched.loglik == pytest.approx(sampled.loglik, abs=2)


def rmse(result, truth, name):
    error = (
        np.log(result.mean[name] / truth[name]) if name == "scale" else (result.mean - truth)[name]
    )
    return np.sqrt(np.mean(error[100:] ** 2))


@pytest.mark.parametrize("name", ["A1", "B2"])
@pytest.mark.slow
def test_it_beats_the_tuned_paper_and_smoothing_beats_it(name):
    scenario, errors = SCENARIOS[name], []
    for seed in range(4):
        truth = scenario.simulate(seed)
        paper = scenario.published(particles=300).filter(truth.y)
        results = paper, TVAR(1).filter(truth.y), TVAR(1).smooth(truth.y)
        errors.append([[rmse(r, truth, p) for p in ("phi1", "alpha", "scale")] for r in results])
        assert results[1].loglik > paper.loglik
        assert stats.kstest(results[1].pit.dropna(), "uniform").pvalue > 0.001
    paper, filtered, smoothed = np.mean(errors, axis=0)
    assert (filtered < [0.6, 0.8, 0.9] * paper).all()
    assert (smoothed < 0.75 * filtered).all()


@pytest.mark.parametrize("alpha", [1.2, 2.0])
def test_it_follows_a_jump_from_one_end_to_the_other(alpha):
    """Where the series is near zero at the jump, or an impulse follows, ten values are too few."""
    errors = []
    for seed in range(40):
        y = simulate(700, lambda t: np.where(t < 600, 0.99, -0.99), alpha=alpha, seed=seed).y
        errors.append(abs(TVAR(1).filter(y).mean.phi1[[610, 650]].to_numpy() + 0.99))
    soon, later = np.transpose(errors)
    assert np.mean(soon < 0.25) >= 0.85
    assert later.max() < 0.25


def test_intervals_reach_the_ends_of_the_ranges():
    gaussian = TVAR(1).filter(simulate(2000, alpha=2, seed=4).y)
    assert (gaussian.upper.alpha[100:] == 2).mean() > 0.9
    assert gaussian.mean.alpha[1000:].mean() > 1.95
    skewed = TVAR(1).filter(simulate(2000, alpha=1.2, beta=1, seed=4).y)
    assert (skewed.upper.beta[100:] == 1).mean() > 0.7


def test_orders_0_and_32():
    phi = np.zeros(32)
    phi[[0, 15, 31]] = 0.4, -0.25, 0.3
    y = simulate(2000, phi, alpha=1.6, seed=5).y
    high, none = TVAR(32).filter(y), TVAR(0).smooth(y)
    np.testing.assert_allclose(high.mean.iloc[-1, :32], phi, atol=0.06)
    assert list(none.mean) == ["alpha", "beta", "scale", "location"]
    assert high.log_score.isna().equals(none.log_score.isna())
    assert high.loglik > none.loglik


def test_fixed_constant_and_drifting_parameters():
    y = simulate(2000, [0.5, -0.2], alpha=1.4, beta=0.5, scale=3, location=10, seed=6).y
    result = TVAR(
        2, phi=[0.5, "constant"], alpha=Constant(), beta=0.5, scale=3, location=10
    ).smooth(y)
    np.testing.assert_allclose(
        result.mean[["phi1", "beta", "scale", "location"]] / [0.5, 0.5, 3, 10], 1
    )
    assert (result.std[["phi1", "beta", "scale", "location"]] == 0).all().all()
    assert result.mean.alpha[100:-100].std() < 0.01
    assert result.mean.phi2[1000] == pytest.approx(-0.2, abs=0.01)

    constant = dict.fromkeys(["phi", "alpha", "beta", "scale", "location"], "constant")
    apart = []
    for seed in range(8):
        last = TVAR(0, **constant).filter(simulate(3000, [], beta=0.5, seed=seed).y)
        fit = stabletable.load().fit(last.y)
        expected = [fit.alpha, fit.beta, fit.scale, fit.loc]
        apart.append(abs(last.mean.iloc[-1] - expected) / last.std.iloc[-1])
    assert np.mean(apart, axis=0).max() < 1

    slow, fast = (
        TVAR(2, alpha=Drifting(rate)).filter(y).std.alpha[1000:].mean() for rate in (1e-3, 0.03)
    )
    assert fast > 2 * slow


@pytest.mark.parametrize("method", ["filter", "smooth"])
def test_exogenous_coefficients_drift_too(method):
    rng = np.random.default_rng(8)
    exog = pd.DataFrame(
        {"heat": rng.normal(2000, 100, 2000), "holiday": np.arange(2000) % 100 > 79}
    )
    effect = np.linspace(0.02, 0.05, 2000)
    y = simulate(2000, location=effect * (exog.heat - 2000) + 4 * exog.holiday, seed=8).y
    result = getattr(TVAR(1), method)(y, exog=exog)
    assert list(result.mean)[:3] == ["phi1", "exog_heat", "exog_holiday"]
    assert abs(result.mean.exog_heat - effect)[200:].mean() < 0.003
    assert result.mean.exog_holiday[1000:].mean() == pytest.approx(4, abs=0.5)
    assert (result.mean.location + 2000 * effect)[200:].abs().mean() < 6
    calm, hot = (result.forecast(1, [0.5], exog=[[heat, 0]]).iloc[0, 0] for heat in (2000, 2200))
    assert hot - calm == pytest.approx(10, rel=0.15)
    with pytest.raises(ValueError, match="needs exog"):
        result.forecast(1)


def test_smoothing_in_spans_changes_nothing(y, monkeypatch):
    whole = TVAR(2).smooth(y)
    monkeypatch.setattr(engine, "_USUAL_SPAN", 1000)
    pd.testing.assert_frame_equal(TVAR(2).smooth(y).to_frame(), whole.to_frame(), atol=0.01)
    assert whole.log_score.equals(TVAR(2).filter(y).log_score)


def test_the_order_is_chosen_by_log_score():
    y = simulate(1500, [0.4, 0, -0.4], seed=9).y
    y[900] = 1e200
    chosen = select_order(y, range(6))
    assert chosen.order == chosen.model.order == 3
    assert chosen.scores.difference[3] == 0 > chosen.scores.difference[2] + 0.05
    assert "<table" in chosen._repr_html_()
    assert "highest" not in repr(chosen)
    assert "highest" in repr(select_order(y, range(4)))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"order": -1}, "order must be from 0 to 256"),
        ({"order": 10**6}, "order must be from 0 to 256"),
        ({"order": 1.5}, "whole number"),
        ({"alpha": 2.5}, "alpha must be from 0.1 to 2"),
        ({"alpha": "fixed"}, "'constant' or 'drifting'"),
        ({"beta": np.nan}, "finite"),
        ({"scale": 0}, "scale must be"),
        ({"phi": [0.1, 0.2]}, "1 entries"),
        ({"noise": "normal"}, "noise must be one of"),
        ({"noise": "laplace", "alpha": 1}, "laplace noise has scale, location"),
        ({"noise": "laplace", "table": "default"}, "stable noise only"),
        ({"resampling": "residual"}, "resampling is for the published methods"),
        ({"resample_below": 0.5}, "resample_below is for the published methods"),
    ],
)
def test_an_impossible_model_is_named(settings, cause):
    with pytest.raises(SettingError, match=cause):
        TVAR(**settings)


@pytest.mark.parametrize(
    ("order", "options", "cause"),
    [
        (1, {"particles": 64}, "particles is for the published methods"),
        (1, {"coverage": 90}, "coverage must be strictly between"),
        (1, {"seed": -1}, "seed"),
    ],
)
def test_an_impossible_run_is_refused_at_once(y, order, options, cause):
    with pytest.raises(SettingError, match=cause):
        TVAR(order).filter(y, **options)


@pytest.mark.slow
def test_the_filter_keeps_to_a_custom_tables_range(tmp_path):
    path = tmp_path / "narrow.h5"
    command = [
        "--out",
        path,
        "--alpha",
        "1.4",
        "1.7",
        "--beta",
        "-0.3",
        "0.3",
        "--resolution",
        "0.5",
    ]
    subprocess.run([sys.executable, "-m", "stabletable", *command], check=True, capture_output=True)
    table, y = stabletable.load(path), simulate(1000, alpha=1.1, beta=0.8, seed=10).y
    for model in (TVAR(1, table=path), gencaga2007(table=table)):
        result = model.smooth(y)
        assert result.lower.alpha.min() >= table.alpha_range[0] > 1.2
        assert result.upper.beta.max() <= table.beta_range[1] < 0.6
        assert np.isfinite(result.log_score[50:]).all()
    with pytest.raises(SettingError, match="alpha must be from"):
        TVAR(1, table=path, alpha=1.0)


def test_the_manuals_code_runs(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/filter.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert abs(names["result"].change_points().position - 1500).min() < 50
