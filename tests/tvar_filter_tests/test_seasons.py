"""Seasons in the filter, the smoother and streams, and the forecasts that they give."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from tvar_filter import TVAR, SettingError, load_result, load_stream

ROWS, PHI = 2400, 0.6
TIME = np.arange(ROWS + 400)
CYCLE = 10 * np.sin(2 * np.pi * TIME / 24) + 4 * (TIME % 24 == 18) - 6 * (TIME % 168 >= 120)
MODEL = TVAR(season=[24, 168])


def autoregression(seed, rows=ROWS):
    return signal.lfilter([1], [1, -PHI], np.random.default_rng(seed).standard_normal(rows))


@pytest.fixture(scope="module")
def y():
    return 50 + CYCLE[:ROWS] + autoregression(0)


@pytest.fixture(scope="module")
def result(y):
    return MODEL.filter(y)


def test_the_cycle_and_the_autoregression_are_told_apart(y, result):
    late = slice(1200, None)
    assert np.std(result.cycle[late] - CYCLE[:ROWS][late]) < 0.8  # of 7.7
    assert result.mean["phi1"][late].mean() == pytest.approx(PHI, abs=0.1)
    assert result.residual[late].std() < 1.15  # 1.09 is what a mean of 8 periods allows
    below = y[late] < result.predictive_quantile(0.1)[late]
    assert below.mean() == pytest.approx(0.1, abs=0.03)
    assert result.to_frame()["cycle"].equals(result.cycle)
    assert not TVAR().filter(y[:100]).cycle.any()


def test_the_smoother_keeps_the_filters_cycle_and_predictions(y, result):
    smoothed = MODEL.smooth(y[:600])
    np.testing.assert_array_equal(smoothed.cycle, result.cycle[:600])
    np.testing.assert_array_equal(smoothed.predicted, result.predicted[:600])


@pytest.mark.parametrize("row", [3, 100, 250, 1500])
def test_a_wild_value_does_not_come_back(y, result, row):
    wild = y.copy()
    wild[row] = 1e9
    change = MODEL.filter(wild).cycle - result.cycle
    assert abs(change).max() < 25  # while a profile has one period, it cannot tell
    assert abs(change[max(row, 400) :]).max() < 2


def test_a_wild_last_value_is_no_new_level_but_a_day_of_them_is(y, result):
    wild, shifted = np.r_[y[:-1], 1e12], np.r_[y[:-30], y[-30:] + 100]
    usual = result.forecast(48, [0.5])
    moved = abs(MODEL.filter(wild).forecast(48, [0.5]) - usual)[0.5]
    assert moved.max() < 15 and moved[6:].max() < 2  # it counts as a spike, which dies away
    np.testing.assert_allclose(MODEL.filter(shifted).forecast(48, [0.5]), usual + 100, atol=2)
    low, high = MODEL.filter(shifted[:-26]).forecast(4, [0.05, 0.95]).iloc[-1]
    assert low < y[-23] + 2 and y[-23] + 98 < high  # after four rows it may be either


def test_two_rows_a_little_out_of_range_go_on_as_the_autoregression_does(y):
    series = np.r_[y[:-2], 50 + CYCLE[ROWS - 2 : ROWS] + 10]
    bands = MODEL.filter(series).forecast(3, [0.05, 0.95]).sub(50 + CYCLE[ROWS : ROWS + 3], axis=0)
    truth = 10 * PHI**bands.index
    assert (bands[0.05] < truth).all() and (truth < bands[0.95]).all()
    assert bands[0.95][1] < 12 and bands[0.95][2] < 6  # a new level would keep them above 10


def test_a_cycle_outlasts_a_gap_longer_than_its_memory(y):
    gap = np.full(168 * 13, np.nan)
    after = MODEL.filter(np.r_[y[:1008], gap, y[1008:1300]]).residual.iloc[-290:]
    assert after.std() < 1.5


def test_units_do_not_matter(y, result):
    other = MODEL.filter(1e150 * (y - 7))
    np.testing.assert_allclose(other.cycle / 1e150, result.cycle, atol=1e-6)
    np.testing.assert_allclose(other.forecast(30) / 1e150 + 7, result.forecast(30), rtol=1e-6)


def test_streams_checkpoints_and_saved_results_go_on_exactly(y, tmp_path):
    gappy, x = y.copy(), np.sin(np.arange(ROWS + 5) ** 2)
    gappy[[10, 700, 701, 2300]] = np.nan
    whole, stream = MODEL.filter(gappy, exog=x[:ROWS]), MODEL.stream(exog=1)
    frame = whole.to_frame()
    stream.update_many(gappy[:90], x[:90])
    step = stream.update(gappy[90], x[90])
    assert list(step.to_dict().items()) == list(frame.iloc[90].items())
    stream = pickle.loads(pickle.dumps(stream))
    stream.update_many(gappy[91:2200], x[91:2200])
    stream.save(tmp_path / "state")
    size, stream = (tmp_path / "state").stat().st_size, load_stream(tmp_path / "state")
    assert stream.model.season == (24, 168)
    pd.testing.assert_frame_equal(stream.update_many(gappy[2200:], x[2200:ROWS]), frame[2200:])
    assert stream.forecast(5, exog=x[ROWS:]).equals(whole.forecast(5, exog=x[ROWS:]))
    stream.save(tmp_path / "state")
    assert (tmp_path / "state").stat().st_size < size + 100

    MODEL.filter(gappy[:500], exog=x[:500]).save(tmp_path / "result.h5")
    extended = load_result(tmp_path / "result.h5").extend(gappy[500:], x[500:ROWS])
    pd.testing.assert_frame_equal(extended.to_frame(), frame)


@pytest.mark.parametrize("season", [1, [24, 0], 7.5, "auto", [2, 3, 4, 5, 6], 10**6])
def test_impossible_seasons_are_refused(season):
    with pytest.raises(SettingError, match="season"):
        TVAR(season=season)


def test_the_forecast_is_close_to_the_true_law(y, result):
    steps = np.arange(1, 201)
    centre = 50 + CYCLE[ROWS - 1 + steps] + PHI**steps * autoregression(0)[-1]
    deviation = np.sqrt((1 - PHI ** (2 * steps)) / (1 - PHI**2))
    low, median, high = result.forecast(200, [0.05, 0.5, 0.95]).to_numpy().T
    assert np.sqrt(np.mean(((median - centre) / deviation) ** 2)) < 0.5
    widths = (high - low) / (2 * stats.norm.ppf(0.95) * deviation)
    assert widths.min() > 0.9 and widths.max() < 1.4


def test_paths_have_the_quantiles_and_the_correlation(result):
    paths, levels = result.forecast_paths(30, 4000), [0.1, 0.5, 0.9]
    np.testing.assert_allclose(
        paths.quantile(levels, axis=1).T, result.forecast(30, levels), atol=0.15
    )
    assert paths.loc[20].corr(paths.loc[21]) == pytest.approx(PHI, abs=0.12)
    far = result.forecast(5000, np.r_[1e-6, np.arange(1, 100) / 100, 1 - 1e-6]).to_numpy()
    assert (np.diff(far) > 0).all() and abs(far[:, 1:-1] - 50).max() < 25


def test_a_forecast_keeps_its_phase_after_missing_values(y):
    after_gap = MODEL.filter(np.r_[y, [np.nan] * 7]).forecast(20)
    np.testing.assert_allclose(after_gap[1:], MODEL.filter(y).forecast(27)[8:], atol=0.05)


def test_a_regressor_with_a_cycle_of_its_own_keeps_its_coefficient(y):
    x = 5 * np.cos(2 * np.pi * TIME / 24) + np.random.default_rng(1).standard_normal(len(TIME))
    series = 50 + CYCLE[:ROWS] + 2 * x[:ROWS] + np.random.default_rng(2).standard_normal(ROWS)
    result = TVAR(0, season=[24, 168]).filter(series, exog=x[:ROWS])
    assert result.mean["exog1"][1200:].mean() == pytest.approx(2, abs=0.1)
    median = result.forecast(48, [0.5], exog=x[ROWS : ROWS + 48])[0.5]
    assert np.std(median - (CYCLE + 2 * x)[ROWS : ROWS + 48]) < 0.7  # 2 without the regressor


@pytest.mark.parametrize("rows", [50, 75, 79, 110, 200])
def test_a_short_series_gets_a_forecast_with_its_cycle(y, rows):
    low, median, high = (
        TVAR(season=24).filter(y[:rows]).forecast(48, [0.05, 0.5, 0.95]).T.to_numpy()
    )
    assert np.corrcoef(median, CYCLE[rows : rows + 48])[0, 1] > 0.85
    assert (low < median).all() and (high - low).max() < 60


def test_a_series_without_noise_is_repeated():
    pattern = np.array([3.0, 1, 4, 1, 5, 9, 2])
    forecast = TVAR(season=7).filter(np.tile(pattern, 60)).forecast(14)
    np.testing.assert_allclose(forecast.T, np.tile(pattern, (5, 2)), atol=0.01)


def test_counts_are_not_forecast_below_zero():
    counts = np.random.default_rng(0).poisson(3 + 3 * np.sin(2 * np.pi * TIME[:800] / 24))
    assert TVAR(season=24).filter(counts).forecast_paths(48).to_numpy().min() == 0


def test_the_plot_shows_the_cycle(result, tmp_path):
    panel = result.plot(tmp_path / "plot.svg", parameters=["phi1"]).axes[1]
    assert panel.get_ylabel() == "cycle"
    np.testing.assert_array_equal(panel.lines[0].get_ydata(), result.cycle)
