"""Forecasts with trends, of short series, above floors, and with regressors that repeat."""

import pickle

import numpy as np
import pandas as pd
import pytest

from tvar_filter import TVAR, select_model
from tvar_filter._running.floor import Floor
from tvar_filter._seasons import structure

BAND = [0.05, 0.5, 0.95]
SHAPES = {
    "rising": lambda age, wave: 100 + 200 * age + 15 * wave,
    "falling through zero": lambda age, wave: 220 - 200 * age + 15 * wave,
    "growing season": lambda age, wave: (100 + 300 * age) * (1 + 0.3 * wave),
    "by factors": lambda age, wave: 100 * 4**age * (1 + 0.3 * wave),
}


def noise(rows, seed=0):
    return np.random.default_rng(seed).standard_normal(rows)


def monthly(values):
    return pd.Series(values, pd.date_range("2015", periods=len(values), freq="MS"))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("rows", "steps", "season"), [(96, 24, 12), (1000, 182, 7)])
@pytest.mark.slow
def test_a_trend_goes_on_and_a_season_grows_with_it(shape, rows, steps, season):
    time = np.arange(rows + steps)
    truth = SHAPES[shape](time / rows, np.sin(2 * np.pi * time / season))
    y = truth + 3 * noise(len(time))
    y[[rows // 3, rows - 30]] += 500
    y[rows // 2 : rows // 2 + 5] = np.nan
    low, median, high = TVAR(season=season).filter(y[:rows]).forecast(steps, BAND).T.to_numpy()
    ours, true = median[-season:], truth[-season:]
    climb = true.mean() - truth[rows - season : rows].mean()
    assert ours.mean() == pytest.approx(true.mean(), abs=0.3 * abs(climb))
    terms = np.c_[np.sin(2 * np.pi * time / season), time, time**0][-2 * season :]
    height, true_height = (np.linalg.lstsq(terms, x[-2 * season :])[0][0] for x in (median, truth))
    assert height == pytest.approx(true_height, rel=0.1)
    assert np.mean((low < y[rows:]) & (y[rows:] < high)) > 0.75


@pytest.mark.parametrize(("rows", "season"), [(60, 12), (130, 4), (700, 24)])
def test_the_first_step_is_the_filters_prediction(rows, season):
    y = np.cumsum(noise(rows + 1)) + 5 * np.sin(2 * np.pi * np.arange(rows + 1) / season)
    model, x = TVAR(season=season), noise(rows + 1, 1)
    first = model.filter(y[:-1], exog=x[:-1]).forecast(1, BAND, exog=x[-1:]).iloc[0]
    later = model.filter(y, exog=x)
    expected = [later.predictive_quantile(p).iloc[-1] for p in BAND]
    np.testing.assert_allclose(first, expected, rtol=1e-6)


def test_a_members_filter_is_gaussian_conditioning():
    """A level that walks, seen through noise."""
    y, rows = 0.3 * noise(12), np.arange(13)
    cov, out = np.diag([4.0, 0, 0, 0]), np.empty((2, 13))
    design, drift = np.tile([1.0, 0, 0, 1], (13, 1)), np.array([0.3, 0, 0, 0])
    member = structure._Member(0.5, np.ones(4), drift, np.zeros(4), cov)
    structure._filter(np.r_[y, np.nan], design, member, out)
    joint = 4 + 0.3 * np.minimum.outer(rows, rows) + 0.5 * np.eye(13)
    weights = np.linalg.solve(joint[:-1, :-1], joint[-1, :-1])
    np.testing.assert_allclose(out[:, -1], [weights @ y, joint[-1, -1] - weights @ joint[-1, :-1]])


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "widest"), [(16, 50), (40, 20)])
def test_short_series_get_the_calendars_season_and_honest_bands(rows, widest):
    covered, widths = [], []
    for seed in range(12):
        level = 100 + np.cumsum(noise(rows + 12, seed))
        y = level + np.resize(6 * noise(12, seed + 50), rows + 12) + noise(rows + 12, seed + 99)
        model = select_model(monthly(y[:rows])).model
        assert model.season == (12,)
        low, _, high = model.filter(y[:rows]).forecast(12, BAND).T.to_numpy()
        covered.append((low < y[rows:]) & (y[rows:] < high))
        widths.append(high - low)
    assert np.mean(covered) > 0.8 and np.mean(widths) < widest  # 10, if all were known


def test_months_get_no_season_but_the_calendars():
    y = monthly(10 * np.sin(2 * np.pi * np.arange(120) / 13) + noise(120))
    assert select_model(y).model.season in [(), (12,)]


def test_a_short_result_is_whole_and_goes_on():
    y = monthly(np.resize(10 * noise(12), 70) + noise(70, 1))
    model = TVAR(season=12)
    result = model.filter(y[:16])
    assert result.startup == 16 and "16 values" in result.summary()
    pd.testing.assert_frame_equal(result.extend(y[16:]).to_frame(), model.filter(y).to_frame())


def test_a_gap_in_the_start_up_does_not_shift_the_season():
    y = np.resize(10 * noise(12), 60) + 0.1 * noise(60, 1)
    given = np.where((np.arange(48) > 30) & (np.arange(48) < 36), np.nan, y[:48])
    assert abs(TVAR(season=12).filter(given).forecast(12, [0.5])[0.5] - y[48:]).max() < 1


def test_a_short_series_paths_have_its_quantiles_and_wander():
    y = 100 + np.cumsum(noise(120)) + np.resize(5 * noise(12, 1), 120)
    result = TVAR(season=12).filter(y)
    paths, band = result.forecast_paths(12, 4000), result.forecast(12, BAND)
    np.testing.assert_allclose(paths.lt(band[0.05], axis=0).mean(axis=1), 0.05, atol=0.015)
    assert paths.loc[4].corr(paths.loc[9]) == pytest.approx(2 / 3, abs=0.2)  # √(4/9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rows", [16, 60, 600])
@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_series_without_noise_go_on_in_any_unit(rows, unit):
    y = unit * (np.arange(rows + 4.0) + np.resize([3, 9, 1, 5], rows + 4))
    median = TVAR(season=4).filter(y[:rows]).forecast(4, [0.5])[0.5]
    np.testing.assert_allclose(median, y[rows:], rtol=0.015)


@pytest.fixture(scope="module")
def demand():
    spells = np.repeat(np.tile([600.0, 300, 0, 300], 16), np.tile([13, 2, 6, 2], 16))
    return (spells * (1 + 0.06 * noise(len(spells)))).round()[:-3]


@pytest.mark.parametrize("model", [TVAR(2), TVAR(season=7)], ids=repr)
def test_nothing_is_predicted_below_a_floor(model, demand):
    result, stream = model.filter(demand), model.stream()
    assert result.forecast(14).min(axis=None) == result.forecast_paths(14).min(axis=None) == 0
    assert result.predictive_quantile(0.01).min() == 0 <= result.predicted.min()
    stream.update_many(demand[:100])
    stream = pickle.loads(pickle.dumps(stream))
    predicted = [stream.update(value).predicted for value in demand[100:]]
    assert predicted == list(result.predicted[100:]) == list(result.to_frame()["predicted"][100:])
    assert stream.forecast(14).equals(result.forecast(14))


def test_what_has_not_crossed_zero_yet_may_cross_it():
    y = (np.linspace(300, 4, 300) + noise(300)).round()
    assert TVAR(season=7).filter(y).forecast(30, [0.5])[0.5].iloc[-1] < -15


def test_a_floor_is_judged_from_earlier_values_and_gives_way():
    y = np.r_[noise(3000).clip(0), noise(3000, 1)]
    floors, floor = Floor(False).advance(y), Floor(False)
    assert list(floors) == [floor.take(value) for value in y]
    assert (floors[50:3001] == 0).all() and (floors[3010:] < 0).all()


def days_off(rows, holidays=0):
    off = 1.0 * (np.arange(rows) % 7 > 4)
    off[np.random.default_rng(0).integers(60, rows, holidays)] = 1
    return TVAR(season=7).filter(100 - 40 * off + noise(rows), exog=off)


@pytest.mark.parametrize("rows", [42, 420, 2800])
def test_a_flag_that_has_marked_only_weekends_may_mean_all_or_nothing(rows):
    result = days_off(rows)
    for low, median, high in result.forecast(2, BAND, exog=[1.0, 1.0]).to_numpy():
        assert 20 < low < 60 < median < 80 and 100 < high < 120
    usual = result.forecast(7, BAND, exog=[0.0] * 5 + [1.0] * 2)
    assert abs(usual.sub([100] * 5 + [60] * 2, axis=0)).max(axis=None) < 3.5


def test_a_few_holidays_tell_the_flag_from_the_season():
    band = days_off(2800, 6).forecast(9, BAND, exog=[0.0] * 5 + [1.0, 1, 0, 1]).iloc[-1]
    assert 55 < band[0.05] < 60 < band[0.95] < 65


def test_a_regressor_may_take_a_series_below_its_usual_rest():
    assert days_off(420, 8).forecast(2, [0.5], exog=[0, 2.0]).iloc[1, 0] == pytest.approx(20, abs=3)


def test_the_filter_learns_a_flags_effect_from_its_first_holidays():
    result = days_off(420, 8)
    assert result.mean["exog1"].iloc[-1] == pytest.approx(-40, abs=5)
    assert result.forecast(1, [0.5], exog=[1.0]).iloc[0, 0] == pytest.approx(60, abs=2)
