"""What users do with a result: quantiles, forecasts, events, spectra and summaries."""

import json
import pickle

import numpy as np
import pytest
from scenarios import SCENARIOS
from scipy import signal

import stabletable
from tvar_filter import TVAR, SettingError, read_series, simulate
from tvar_filter.published import gencaga2007


@pytest.fixture(scope="module")
def result():
    return TVAR(2).filter(simulate(1500, [1.2, -0.6], beta=0.5, scale=2, location=3, seed=21).y)


@pytest.mark.parametrize("probability", [1e-12, 0.01, 0.3, 0.5, 0.9, 1 - 1e-9])
def test_a_value_at_a_quantile_has_that_pit(result, probability):
    quantile, y = result.predictive_quantile(probability), result.y.copy()
    assert list(quantile.isna()) == list(result.pit.isna())
    for row in (60, 400):
        y[row] = quantile[row]
        tail = TVAR(2).filter(y[: row + 1]).tail_probability[row] / 2
        assert tail == pytest.approx(min(probability, 1 - probability), rel=2e-3)
        y[row] = result.y[row]


def test_the_log_score_is_the_slope_of_the_pit(result):
    y = result.y[:200].copy()
    for value in (-40.0, 5.0, 300.0):
        rows = []
        for nudge in (-1e-3, 0, 1e-3):
            y[199] = value + nudge
            rows.append(TVAR(2).filter(y).to_frame().iloc[-1])
        slope = (rows[2].pit - rows[0].pit) / 2e-3
        assert np.log(slope) == pytest.approx(rows[1].log_score, abs=2e-3)


def test_known_parameters_give_the_stable_law_itself():
    y = simulate(300, 0.5, alpha=1.1, beta=-0.7, scale=2, location=1, seed=22).y
    result = TVAR(1, phi=0.5, alpha=1.1, beta=-0.7, scale=2, location=1, glitches=False).filter(y)
    table, law = stabletable.load(), (1.1, -0.7, (1 + 0.5 * y.shift())[50:].to_numpy(), 2)
    np.testing.assert_allclose(result.log_score[50:], table.logpdf(y[50:], *law), atol=1e-6)
    np.testing.assert_allclose(result.pit[50:], table.cdf(y[50:], *law), atol=1e-6)
    np.testing.assert_allclose(result.predicted[50:], table.ppf(0.5, *law), atol=2e-3)
    np.testing.assert_allclose(
        result.predictive_quantile(1e-6)[50:], table.ppf(1e-6, *law), rtol=1e-4
    )
    two_steps = result.forecast(2, [0.1, 0.5, 0.9], paths=100_000).iloc[0]
    np.testing.assert_allclose(
        table.cdf(two_steps, 1.1, -0.7, 1 + 0.5 * y[299], 2), [0.1, 0.5, 0.9], atol=0.005
    )


@pytest.mark.parametrize("model", [TVAR(1), gencaga2007(1, particles=200)], ids=repr)
@pytest.mark.slow
def test_forecast_bands_cover(model):
    y = simulate(6300, 0.8, alpha=1.4, beta=0.4, location=1, seed=23).y.to_numpy()
    stream, inside = model.stream(), []
    stream.update_many(y[:300])
    for start in range(300, 6300, 20):
        band = stream.forecast(10, (0.05, 0.95), paths=300, seed=start).to_numpy()[[0, 9]]
        inside.append((band[:, 0] < y[[start, start + 9]]) & (y[[start, start + 9]] < band[:, 1]))
        stream.update_many(y[start : start + 20])
    assert np.mean(inside, axis=0) == pytest.approx(0.9, abs=0.07)


def test_forecasts_repeat_and_widen(result):
    bands = result.forecast(10)
    assert bands.equals(result.forecast(10))
    assert list(bands.index) == list(range(1, 11))
    assert (np.diff(bands, axis=1) > 0).all()
    assert (bands[0.95] - bands[0.05])[10] > 1.5 * (bands[0.95] - bands[0.05])[1]
    assert result.forecast_paths(4, 7).shape == (4, 7)
    with pytest.raises(SettingError, match="memory"):
        result.forecast(10**9)


@pytest.mark.parametrize("alpha", [1.2, 2.0])
def test_false_alarms_come_at_the_set_rate(alpha):
    result = TVAR(1).filter(simulate(20_000, alpha=alpha, beta=0.5, seed=24).y)
    for rate in (0.05, 0.01):
        assert 1 / 1.5 < len(result.anomalies(rate)) / (rate * 20_000) < 1.5


def test_the_jump_of_a1_is_found_and_little_else(result):
    for seed in range(5):
        found = TVAR(1).filter(SCENARIOS["A1"].simulate(seed).y).change_points()
        assert (abs(found.position - 1500) <= 50).any()
        assert len(found) <= 2
    assert result.change_points().empty


def test_a_jump_just_before_the_end_is_found():
    result = TVAR(1).filter(simulate(500, scale=lambda t: np.where(t < 480, 1, 30), seed=25).y)
    assert list(result.change_points().position) == [pytest.approx(480, abs=2)]
    assert result.recent_change[499] > 0.9 > 0.3 > result.recent_change[470]


def test_spectrum_and_poles(result):
    last = result.mean.iloc[-1]
    polynomial = [1, -last.phi1, -last.phi2]
    frequencies, response = signal.freqz(last.scale, polynomial, 65, fs=100, include_nyquist=True)
    spectrum = result.spectrum(65, rate=100)
    np.testing.assert_allclose(spectrum.columns, frequencies)
    np.testing.assert_allclose(spectrum.iloc[-1], abs(response) ** 2)
    poles = result.poles(rate=100).loc[1499]
    np.testing.assert_allclose(poles.pole, sorted(np.roots(polynomial), key=lambda z: -z.imag))
    assert poles.frequency.iloc[0] == pytest.approx(spectrum.iloc[-1].idxmax(), abs=1.5)
    assert list(result.spectrum([0.1], max_rows=2).index) == [0, 1499]


def test_the_summary_in_words_as_json_and_in_a_notebook(result):
    assert result.warnings == []
    assert "No sign of trouble" in result.summary() == repr(result)
    facts = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert facts["parameters"]["phi2"]["last"] == result.mean.phi2.iloc[-1]
    assert "<td>phi2</td>" in result.summary()._repr_html_()
    assert result._repr_html_().count("<table") == 2


@pytest.mark.parametrize(
    ("model", "series", "words"),
    [
        (TVAR(1, noise="gaussian", scale=5), simulate(1000).y, "poorly calibrated"),
        (TVAR(1), simulate(1000, [0.2, 0, 0, 0.7]).y, "higher order"),
        (TVAR(0), simulate(1000, [], alpha=0.12).y, "near its floor"),
        (gencaga2007(particles=4), simulate(1000).y, "effective particles"),
        (TVAR(1), simulate(50).y, "Only 50 values"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_summary_says_when_not_to_trust_a_run(model, series, words):
    summary = " ".join(model.filter(series).summary().split())
    assert words in summary
    assert "Try" in summary


def test_a_pickled_result_is_whole(result):
    copy = pickle.loads(pickle.dumps(result))
    assert copy.to_frame().equals(result.to_frame())
    assert copy.forecast(3).equals(result.forecast(3))
    assert copy.predictive_quantile(0.2).equals(result.predictive_quantile(0.2))


def test_the_simulator_follows_its_paths():
    phi = np.c_[np.linspace(-0.5, 0.5, 3000), np.full(3000, 0.3)]
    series = simulate(3000, phi, alpha=1.2, beta=-1, scale=lambda t: 1 + t, initial=[5, 7], seed=26)
    y = np.r_[5, 7, series.y]
    noise = (y[2:] - phi[:, 0] * y[1:-1] - phi[:, 1] * y[:-2]) / series.scale
    np.testing.assert_allclose(noise, simulate(3000, [], alpha=1.2, beta=-1, seed=26).y, atol=1e-9)
    assert np.mean(stabletable.load().cdf(noise, 1.2, -1) < 0.25) == pytest.approx(0.25, abs=0.03)
    with pytest.raises(SettingError, match="explosive"):
        simulate(3000, 2.0)
    with pytest.raises(SettingError, match="alpha must be from"):
        simulate(10, alpha=np.linspace(1, 3, 10))


def test_counts_magnitudes_and_music_get_no_misleading_advice(shared):
    rng = np.random.default_rng(0)
    counts = rng.poisson(5 * np.exp(0.03 * rng.normal(size=3000).cumsum()))
    magnitudes = read_series(shared / "data/northridge_scedc_3000.catalog", "MAG")
    for y in (counts, magnitudes):
        assert "clean" not in TVAR().filter(y).summary()
    assert "season" not in TVAR().filter(read_series(shared / "data/strings.wav")).summary()
