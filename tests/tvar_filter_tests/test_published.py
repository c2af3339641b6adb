"""The published filters against plain NumPy versions of the papers' pseudo-code."""

import itertools

import numpy as np
import pytest
from scipy import stats

import stabletable
from tvar_filter import TVAR, SettingError, simulate
from tvar_filter.published import djuric2002, gencaga2007


def truncated_step(rng, values, variance, low, high):
    moved = np.full(len(values), np.inf)
    while (outside := (moved < low) | (moved > high)).any():
        moved[outside] = rng.normal(values[outside], np.sqrt(variance))
    return moved


def plain_gencaga(y, count):
    """Table 1 of the paper, with the B2 settings."""
    rng, table = np.random.default_rng(0), stabletable.load()
    phi, log_dispersion, mu = rng.normal(size=(3, count))
    alpha, beta = rng.uniform(1.2, 2, count), rng.uniform(-1, 1, count)
    rows = []
    for t in range(len(y)):
        phi = rng.normal(phi, np.sqrt((1 / 0.9 - 1) * phi.var()))
        alpha, beta = (
            truncated_step(rng, alpha, 5e-4, 0.1, 2),
            truncated_step(rng, beta, 5e-3, -1, 1),
        )
        log_dispersion, mu = (
            rng.normal(log_dispersion, np.sqrt(5e-4)),
            rng.normal(mu, np.sqrt(5e-3)),
        )
        scale = np.exp(log_dispersion / alpha)
        weights = (
            table.pdf(y[t] - phi * y[t - 1], alpha, beta, mu, scale, "S1") if t else np.ones(count)
        )
        means = [
            np.average(x, weights=weights) for x in (phi, alpha, beta, np.exp(log_dispersion), mu)
        ]
        ends = np.quantile(phi, [0.05, 0.95], weights=weights, method="inverted_cdf")
        rows.append([*means, *ends, np.log(weights.mean())])
        picks = rng.choice(count, count, p=weights / weights.sum())
        phi, alpha, beta, log_dispersion, mu = (
            x[picks] for x in (phi, alpha, beta, log_dispersion, mu)
        )
    return np.array(rows)


def test_gencaga2007_is_the_papers_table_1():
    y = simulate(200, 0.7, alpha=1.6, beta=0.5, location=1, seed=51).y.to_numpy()
    priors = {"alpha_prior": (1.2, 2), "dispersion_prior": (1, 1), "location_prior": (0, 1)}
    result = gencaga2007(1, **priors).filter(y, particles=10_000)
    ours = [result.mean[["phi1", "alpha", "beta"]], result.s1_mean]
    ours += [result.lower.phi1, result.upper.phi1, result.log_score]
    errors = abs(np.column_stack(ours) - plain_gencaga(y, 10_000))[50:].mean(axis=0)
    # About twice the difference between two runs of either version.
    np.testing.assert_array_less(errors, [0.02, 0.06, 0.07, 0.1, 0.15, 0.025, 0.025, 0.07])


@pytest.mark.parametrize("resample_below", [0.5, 1.0])
@pytest.mark.parametrize("resampling", ["multinomial", "residual", "stratified", "systematic"])
def test_djuric2002_with_gaussian_noise_is_rls(resampling, resample_below):
    y = simulate(300, 0.8, alpha=2, seed=52).y.to_numpy()
    model = djuric2002(
        1, forgetting=0.97, particles=3000, noise="stable", alpha=2,
        resampling=resampling, resample_below=resample_below,
    )  # fmt: skip
    mean, variance, means, scores = 0.0, 1 / 0.97, [], []
    for before, value in itertools.pairwise(y):
        variance /= 0.97
        total = 2 + variance * before**2
        scores.append(stats.norm.logpdf(value, mean * before, np.sqrt(total)))
        mean += variance * before * (value - mean * before) / total
        variance *= 2 / total
        means.append(mean)
    result = model.filter(y)
    assert abs(result.mean.phi1[1:] - means)[50:].mean() < 0.015
    assert result.loglik == pytest.approx(sum(scores[49:]), abs=1)


def test_known_parameters_stay_known():
    y = simulate(300, seed=53).y
    result = gencaga2007(1, alpha=1.0, beta=0.5, dispersion=3.0, location=2.0).filter(y)
    np.testing.assert_allclose(result.s1_mean, np.tile([3.0, 2.0], (300, 1)))
    location = 2 + 0.5 * 3 * 2 / np.pi * np.log(3)
    np.testing.assert_allclose(result.mean.iloc[-1, 1:], [1, 0.5, 3, location])
    assert (result.std.iloc[:, 1:] == 0).all().all()


def test_they_smooth_and_bear_gaps_and_wild_values():
    truth = simulate(1500, 0.7, seed=54)
    model = gencaga2007(1, particles=300)
    filtered, smoothed = (
        (run(truth.y).mean - truth).phi1[100:].std() for run in (model.filter, model.smooth)
    )
    assert smoothed < 0.8 * filtered
    truth.loc[500:900, "y"], truth.loc[1400, "y"] = np.nan, 1e300
    for result in (model.filter(truth.y), djuric2002(particles=100).smooth(truth.y)):
        assert np.isfinite(result.mean).all().all()
        assert np.isfinite(result.loglik)
        assert result.mean.phi1[1100:1300].mean() == pytest.approx(0.7, abs=0.15)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gencaga2007(forgetting=1.1), "forgetting"),
        (lambda: gencaga2007(alpha_variance=-1), "alpha_variance"),
        (lambda: gencaga2007(dispersion=0), "dispersion"),
        (lambda: gencaga2007(alpha_prior=(2, 1)), "alpha_prior"),
        (lambda: djuric2002(noise="student_t"), "give its df"),
    ],
)
def test_an_impossible_setting_is_named(make, cause):
    with pytest.raises(SettingError, match=cause):
        make()


def test_impossible_particles_are_refused():
    for count in (0, 10**9):
        with pytest.raises(SettingError, match="particles must be from 2"):
            gencaga2007().filter(np.arange(60.0), particles=count)
    with pytest.raises(SettingError, match="resampling must be one of"):
        djuric2002(resampling="often")
    model = gencaga2007()
    model.resample_below = 0.5
    assert (model.resample_below, TVAR().resample_below) == (0.5, None)
