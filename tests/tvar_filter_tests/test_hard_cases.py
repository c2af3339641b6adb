"""Long gaps, sleeping regressors and rounding, where a filter can be wrong without showing it."""

import numpy as np
import pandas as pd
import pytest
from scenarios import from_poles, steps

from tvar_filter import TVAR, read_series, simulate


@pytest.mark.parametrize("seed", range(6))
def test_a_prediction_decays_in_a_long_gap(seed):
    phi = from_poles([steps(0.99), steps(0.98)], [steps(0.1), steps(0.25)])(np.zeros(1))[0]
    y = simulate(1200, phi, alpha=1.8, seed=seed).y.to_numpy().copy()
    spread, largest = y.std(), abs(y).max()
    y[600:1000] = np.nan
    result = TVAR(4).filter(y)
    assert abs(result.predicted[600:1000]).max() < 1.5 * largest
    assert abs(result.predicted[950:1000]).max() < spread
    assert result.mean.scale[1050:].median() == pytest.approx(1, abs=0.3)


def test_the_interval_after_thirty_missing_values_covers():
    y = simulate(130_000, 0.95, alpha=1.5, seed=1).y.to_numpy().copy()
    y[np.arange(len(y)) % 130 >= 100] = np.nan
    inside = TVAR(1).filter(y).tail_probability[130::130] > 0.1
    assert 0.875 < inside.mean() < 0.93


@pytest.mark.parametrize("method", ["filter", "smooth"])
@pytest.mark.parametrize("at_first", [0.0, 1e-6])
def test_a_regressors_units_do_not_matter_whenever_it_wakes(method, at_first):
    rows = np.arange(1500)
    x = np.where(rows < 300, at_first * np.sin(rows), rows % 100 < 30)
    y, run = simulate(1500, 0.5, location=4 * x, seed=2).y, getattr(TVAR(1), method)
    plain = run(y, exog=x)
    assert plain.mean.iloc[700:, 1].median() == pytest.approx(4, abs=0.5)
    for unit in (1e-4, 1e6):
        other = run(y, exog=unit * x)
        np.testing.assert_allclose(other.log_score, plain.log_score, atol=1e-6)
        effects = other.mean.iloc[400:, 1] * unit, plain.mean.iloc[400:, 1]
        np.testing.assert_allclose(*effects, atol=1e-5)


@pytest.mark.parametrize("method", ["filter", "smooth"])
@pytest.mark.slow
def test_every_second_value_leaves_the_sign_open(method):
    for seed, phi in enumerate([0.8, -0.8] * 3):
        y = simulate(1000, phi, seed=seed).y.to_numpy().copy()
        y[1::2] = np.nan
        result = getattr(TVAR(1), method)(y)
        assert ((result.lower.phi1 < phi) & (phi < result.upper.phi1))[200:].mean() > 0.9
        assert "sign" in result.summary() and "No sign of trouble" not in result.summary()


def test_it_follows_a_change_of_sixteen_regressors():
    errors = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x, taps = rng.standard_normal((560, 16)), rng.standard_normal((2, 16)) / 4
        truth = taps[1 * (np.arange(560) >= 500)]
        y = (x * truth).sum(axis=1) + simulate(560, [], alpha=1.2, scale=0.05, seed=seed).y
        mean = TVAR(0).filter(y, exog=x).mean.iloc[:, :16]
        errors.append(((mean - truth) ** 2).sum(axis=1) / ((taps[0] - taps[1]) ** 2).sum())
    assert np.median(errors, axis=0)[530] < 0.1


@pytest.mark.parametrize(
    "name",
    ["fred_wti.csv", "fred_chf_usd.csv", "ec2_network_in_257a54.csv", "ec2_network_in_5abac7.csv"],
)
@pytest.mark.parametrize("method", ["filter", "smooth"])
@pytest.mark.slow
def test_rounding_changes_no_verdict(shared, name, method):
    y = pd.Series(read_series(shared / "data" / name).to_numpy()[-5000:])
    one, other = (getattr(TVAR(1), method)(y * factor) for factor in (1, 1 + 1e-13))
    assert abs(one.loglik - other.loglik) < 0.01
    assert list(one.anomalies().position) == list(other.anomalies().position)
    assert list(one.change_points().position) == list(other.change_points().position)


def test_the_smoother_ends_where_the_filter_does(shared):
    """A vowel's coefficients lie far from the prior, which must not pull them back at the end."""
    speech, gaps = read_series(shared / "data/speech.wav").to_numpy(), []
    for end in range(7000, 12_000, 500):
        filtered, smoothed = (
            run(speech[end - 2000 : end]) for run in (TVAR(16).filter, TVAR(16).smooth)
        )
        gap = (smoothed.mean - filtered.mean).iloc[-1, :16].abs()
        assert (gap < 0.5 * filtered.std.iloc[-1, :16]).all()
        gaps.append(gap.max())
    assert np.median(gaps) < 0.02
