import numpy as np
import pytest

from tvar_filter import TVARError, simulate
from tvar_filter.baselines import cramer_rao_bound, nmse, rls


def test_rls_is_weighted_least_squares():
    y = simulate(300, [0.5, -0.3, 0.2], alpha=1.1, seed=0)["y"].to_numpy().copy()
    y[100] = np.nan
    rows = np.lib.stride_tricks.sliding_window_view(y, 4)
    rows = rows[~np.isnan(rows).any(axis=1)]
    weights = 0.98 ** np.arange(len(rows))[::-1, None]
    lags, targets = rows[:, 2::-1], rows[:, 3]
    precision = (weights * lags).T @ lags + 0.98 ** len(rows) / 10 * np.eye(3)
    found = rls(y, 3, forgetting=0.98, prior_variance=10)
    np.testing.assert_allclose(
        found.iloc[-1], np.linalg.solve(precision, (weights * lags).T @ targets)
    )
    assert found.iloc[99].equals(found.iloc[103])


def test_rls_survives_silence_and_a_spike():
    y = simulate(400, 0.7, alpha=2, seed=1)["y"].to_numpy()
    found = rls(np.r_[y, np.zeros(30_000), 1e200, y, y, y, y], forgetting=0.5)["phi1"]
    assert np.isfinite(found).all()
    assert found[-200:].median() == pytest.approx(0.7, abs=0.2)


def test_nmse():
    np.testing.assert_allclose(nmse([[1, 4], [3, 2]], [1, 2]), [0.4, 0.4])
    with pytest.raises(TVARError, match="0 throughout"):
        nmse([1, 2], [0, 0])


def test_the_gaussian_bound_is_the_kalman_filters_variance():
    y = simulate(200, [0.6, -0.2], alpha=2, scale=1.5, seed=2)["y"].to_numpy()
    steps = {"phi": 1e-3, "location": 1e-2}
    bound = cramer_rao_bound(y, 2, alpha=2, dispersion=1.5**2, step_variance=steps)
    covariance = np.eye(3)
    for t in range(2, 200):
        covariance = covariance + np.diag([1e-3, 1e-3, 1e-2])
        row = np.array([y[t - 1], y[t - 2], 1])
        gain = covariance @ row
        covariance = covariance - np.outer(gain, gain) / (row @ gain + 2 * 1.5**2)
        np.testing.assert_allclose(bound.iloc[t], covariance.diagonal(), rtol=1e-4)


def test_the_cauchy_bound_has_the_known_information():
    steps = dict.fromkeys(["location", "alpha", "log_dispersion"], 0.0)
    bound = cramer_rao_bound(np.ones(100), 0, alpha=1, step_variance=steps, prior_variance=1e9)
    # Matsui and Takemura (2006) give the information at the Cauchy law.
    shift = np.euler_gamma + np.log(2) - 1
    information = [
        [0.5, 0, 0],
        [0, (np.pi**2 / 6 + shift**2) / 2, -shift / 2],
        [0, -shift / 2, 0.5],
    ]
    np.testing.assert_allclose(
        100 * bound.iloc[-1], np.linalg.inv(information).diagonal(), rtol=1e-4
    )


def test_an_ensemble_averages_the_squared_regressors():
    settings = {"alpha": 1.5, "step_variance": {"phi": 1e-4}}
    both = cramer_rao_bound(np.array([[1.0] * 20, [7.0] * 20]), 1, **settings)
    np.testing.assert_allclose(both, cramer_rao_bound([5.0] * 20, 1, **settings))


@pytest.mark.parametrize(
    ("y", "settings", "message"),
    [
        ([1, np.nan], {"alpha": 1.5, "step_variance": {"phi": 0}}, "missing"),
        ([1, 2], {"alpha": 2, "step_variance": {"alpha": 0}}, "does not hold"),
        ([1, 2], {"alpha": 1.5, "step_variance": {"gamma": 0}}, "must name"),
    ],
)
def test_the_bound_refuses(y, settings, message):
    with pytest.raises(TVARError, match=message):
        cramer_rao_bound(y, 1, **settings)
