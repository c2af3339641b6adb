"""Forecasts without seasons stay near the series, unless it is explosive."""

import numpy as np
import pytest
from scipy import signal, stats

from tvar_filter import TVAR, read_series

pytestmark = pytest.mark.filterwarnings("error")


def driven(phi, rows, seed=0, drift=0.0):
    shocks = np.random.default_rng(seed).standard_t(4, rows) + drift
    return signal.lfilter([1], np.r_[1, -np.array(phi)], shocks)


def bands(model, y, origins, steps):
    """The 90% bands, as (origins, steps, 2)."""
    stream, done, found = model.stream(), 0, []
    for origin in origins:
        stream.update_many(y[done:origin])
        found.append(stream.forecast(steps, [0.05, 0.95], paths=300).to_numpy())
        done = origin
    return np.array(found)


def test_known_parameters_give_the_closed_form():
    y = driven([0.5, 0, 0, 0.4], 200)
    model = TVAR(lags=[1, 4], phi=[0.5, 0.4], noise="gaussian", scale=2.0, location=1.0)
    recursion = [1, -0.5, 0, 0, -0.4]
    centre = signal.lfilter(
        [1], recursion, np.ones(30), zi=signal.lfiltic([1], recursion, y[::-1])
    )[0]
    deviation = 2 * np.sqrt(np.cumsum(signal.lfilter([1], recursion, np.eye(1, 30)[0]) ** 2))
    expected = stats.norm.ppf([0.1, 0.5, 0.9], centre[:, None], deviation[:, None])
    np.testing.assert_allclose(model.filter(y).forecast(30, [0.1, 0.5, 0.9]), expected, atol=0.2)


@pytest.mark.parametrize("model", [TVAR(2), TVAR(12), TVAR(lags=[1, 2, 96])], ids=repr)
@pytest.mark.slow
def test_a_smooth_cycle_does_not_explode(model):
    y = 1000 * np.sin(2 * np.pi * np.arange(1500) / 96) ** 3 + driven([1.5, -0.6], 1500)
    y[300] = 1e12  # which must not pass for the series' range
    assert abs(bands(model, y, range(700, 1500, 170), 400)).max() < 10_000


def test_a_trend_is_not_damped_away():
    y, origins = driven([1], 2000, drift=0.5), np.arange(400, 1900, 150)
    low, high = bands(TVAR(), y, origins, 100)[:, -1].T
    assert np.mean((low < y[origins + 99]) & (y[origins + 99] < high)) >= 0.8
    assert np.median((low + high) / 2 - y[origins - 1]) == pytest.approx(50, abs=15)


@pytest.mark.parametrize("growth", [1.01, 1.05, -1.03])
def test_an_explosive_series_goes_on_with_a_warning(growth):
    y = driven([growth], int(9 / np.log(abs(growth))))
    with pytest.warns(RuntimeWarning, match="explosive"):
        median = TVAR().filter(y).forecast(40, [0.5], paths=500).iloc[-1, 0]
    assert median == pytest.approx(y[-1] * growth**40, rel=0.05)


def test_a_known_explosive_coefficient_warns_and_a_unit_root_does_not():
    y = driven([1], 100)
    TVAR(2, phi=[2.0, -1.0]).filter(y).forecast(5, paths=10)
    with pytest.warns(RuntimeWarning, match="explosive"):
        TVAR(phi=1.02).filter(y).forecast(5, paths=10)


@pytest.mark.parametrize(
    ("file", "order"),
    [("nab/realKnownCause/nyc_taxi.csv", 16), ("speech.wav", 16), ("ec2_network_in_5abac7.csv", 2)],
)
@pytest.mark.slow
def test_real_series_do_not_explode(shared, file, order):
    y = read_series(shared / "data" / file).to_numpy()[-30_000:][:4000]
    assert abs(bands(TVAR(order), y, range(950, 4000, 556), 336)).max() < 10 * abs(y).max()


def test_a_very_short_series_is_forecast_near_its_range():
    y = np.random.default_rng(0).standard_normal(15).cumsum()
    assert abs(TVAR(1).smooth(y).forecast(100) - y.mean()).max(axis=None) < 20 * np.ptp(y)
