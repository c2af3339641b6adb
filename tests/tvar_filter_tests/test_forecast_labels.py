"""Forecasts with dates and in original units, from results and from streams."""

import numpy as np
import pandas as pd
import pytest

from tvar_filter import TVAR, DataError, SettingError, read_series


def dated(freq, start="2023-01-02", periods=400, **more):
    return pd.date_range(start, periods=periods, freq=freq, **more)


@pytest.fixture(scope="module")
def prices():
    returns = 0.01 * np.random.default_rng(0).standard_t(5, 300)
    return pd.Series(100 * np.exp(returns.cumsum()), dated("B", periods=300), name="price")


def test_dates_change_nothing_but_the_index(prices):
    result = TVAR().filter(prices)
    plain, with_dates = result.forecast(3), result.forecast(3, dates=True)
    assert list(plain.index) == [1, 2, 3]
    assert list(with_dates.index) == list(dated("B", periods=303)[-3:])
    np.testing.assert_array_equal(plain, with_dates)
    assert list(result.forecast_paths(2, 5, dates=["a", "b"]).index) == ["a", "b"]
    with pytest.raises(SettingError, match="2 dates for 3 steps"):
        result.forecast(3, dates=["a", "b"])
    with pytest.raises(DataError, match="no times"):
        TVAR().filter(prices.to_numpy()).forecast(3, dates=True)


def test_a_stream_gives_the_paths_and_the_dates_of_a_result(prices):
    stream = TVAR().stream()
    stream.update_many(prices[:200])
    stream.update_many(prices[200:-2])
    for value in prices[-2:]:
        stream.update(value)
    expected = TVAR().filter(prices).forecast_paths(4, 20, dates=True)
    pd.testing.assert_frame_equal(
        stream.forecast_paths(4, 20, dates=True), expected, check_freq=False, check_index_type=False
    )


@pytest.mark.parametrize("transform", ["diff", "log", "log-return"])
def test_undone_paths_give_the_same_paths_when_transformed_again(prices, transform, tmp_path):
    prices.to_csv(tmp_path / "prices.csv", index_label="date")
    y = read_series(tmp_path / "prices.csv", transform=transform)
    result = TVAR().filter(y)
    undone = result.forecast_paths(5, 400, undo=True)
    whole = np.vstack([np.full(400, prices.iloc[-1]), undone])
    again = whole if transform == "diff" else np.log(whole)
    again = again[1:] if transform == "log" else np.diff(again, axis=0)
    np.testing.assert_allclose(again, result.forecast_paths(5, 400), atol=1e-10)
    medians = result.forecast(5, [0.5], paths=400, undo=True)[0.5]
    np.testing.assert_allclose(medians, undone.median(axis=1))
    for other in (y[:-1], 100 * y):  # they keep the attrs, which are wrong for them
        with pytest.raises(DataError, match="name the transform"):
            TVAR().filter(other).forecast(undo=True)


def test_a_transform_of_ones_own_is_undone_from_the_last_value(prices):
    result = TVAR(0).filter(prices.diff())
    median = result.forecast(1, [0.5], undo="diff", last=7.0).iloc[0, 0]
    assert median == pytest.approx(7 + result.forecast(1, [0.5]).iloc[0, 0])
    with pytest.raises(SettingError, match="needs last="):
        result.forecast(undo="diff")
    with pytest.raises(SettingError, match="above 0"):
        result.forecast(undo="log-return", last=-1)
