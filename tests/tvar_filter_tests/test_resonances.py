"""Resonances, the spectrum as a density, and pictures at high order."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from tvar_filter import TVAR, SettingError
from tvar_filter._spec import spectrum

RNG = np.random.default_rng(0)


def test_bandwidths_are_at_half_power_and_unstable_poles_are_reflected():
    pairs = np.exp([0.5j, -0.5j]), np.exp([2j, -2j])
    poles = [[*(r * pairs[1]), *(0.99 * pairs[0]), 0.3] for r in (0.98, 1 / 0.98)]
    mean = pd.DataFrame([-np.poly(p).real[1:] for p in poles], [7, 7])
    found = spectrum.resonances(mean, range(1, 6), 1000, None)
    assert found["number"].tolist() == [1, 2, 1, 2]
    assert found["reflected"].tolist() == [False, False, False, True]
    np.testing.assert_allclose(found["radius"], [0.99, 0.98] * 2)
    assert spectrum.poles(mean, range(1, 6), None, None)["stable"].sum() == 8

    frequencies, response = signal.freqz([1], np.poly(poles[1]).real, 2**16, fs=1000)
    for row in found.iloc[2:].itertuples():
        near = np.abs(frequencies - row.frequency) < 30
        power = np.abs(response[near]) ** 2
        half = frequencies[near][power > power.max() / 2]
        assert half.mean() == pytest.approx(row.frequency, abs=0.3)
        assert np.ptp(half) == pytest.approx(row.bandwidth, rel=0.02)
    assert spectrum.resonances(mean, [], None, None).empty


@pytest.mark.parametrize("noise", ["stable", "gaussian"])
def test_the_density_is_on_the_scale_of_welch(noise):
    y = signal.lfilter([30], [1, -1, 0.6], RNG.laplace(size=8000))
    result = TVAR(2, noise=noise).filter(y)
    frequencies, wanted = signal.welch(y, 250, nperseg=32, detrend=False)
    found = result.spectrum(frequencies, rate=250, scaling="density").median()
    np.testing.assert_allclose(10 * np.log10(found / wanted), 0, atol=1.2)
    with pytest.raises(SettingError, match="density"):
        result.spectrum(scaling="welch")


@pytest.mark.slow
def test_many_coefficients_are_heat_maps_within_the_picture(tmp_path):
    exog = pd.DataFrame(RNG.normal(size=(150, 20))).add_prefix("a_regressor_with_a_long_name_")
    figure = TVAR(6).filter(RNG.normal(size=150), exog=exog).plot(tmp_path / "a.png")
    series, phi, regressors, _, beta = figure.axes[:5]
    assert [len(axes.collections[0].get_array()) for axes in (phi, regressors)] == [6, 20]
    assert "skew" in beta.get_title("left")
    layers = {line.get_label(): line.get_zorder() for line in series.lines}
    assert layers["predicted"] < layers["observed"]
    drawn = figure.get_tightbbox()
    assert drawn.x0 >= 0 and drawn.x1 <= figure.get_figwidth()
