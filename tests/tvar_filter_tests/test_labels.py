"""Names and times that come with the data decide how it is taken."""

import datetime
import pickle
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_index_equal

from tvar_filter import TVAR, DataError, load_stream

pytestmark = pytest.mark.filterwarnings("error")
DAYS = pd.date_range("2024-01-01", periods=200, name="day")
X = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)), DAYS, ["a", "b"])
Y = (5 * X.a + 0.1 * np.random.default_rng(1).normal(size=200)).rename("load")
MODEL = TVAR(1)
AHEAD = pd.DataFrame({"a": [1.0, 2.0], "b": [0.0, 0.0]}, DAYS[-2:] + pd.Timedelta(days=2))


@pytest.fixture(scope="module")
def result():
    return MODEL.filter(Y, exog=X)


def medians(source, exog):
    return source.forecast(2, [0.5], paths=200, exog=exog)[0.5].to_list()


@pytest.mark.parametrize(
    "exog",
    [
        AHEAD[["b", "a"]],
        AHEAD[::-1],
        AHEAD.assign(note="unused")[["note", "b", "a"]],
        {"b": [0, 0], "a": [1, 2]},
        AHEAD[["b", "a"]].to_records(index=False),
        AHEAD.to_numpy(),
        pd.DataFrame(AHEAD.to_numpy()),
    ],
)
def test_a_forecast_matches_regressors_by_name_and_time(result, exog):
    assert medians(result, exog) == pytest.approx([5, 10], abs=0.2)


def test_other_names_are_refused(result):
    for names in (["p", "q"], ["a", "q"], ["b", "c"]):
        with pytest.raises(DataError, match=r"but .* were 'a', 'b'; rename them"):
            medians(result, AHEAD.set_axis(names, axis=1))
    with pytest.raises(DataError, match="must have 2 regressors"):
        medians(result, AHEAD[["b"]])


def test_numbers_are_names_too():
    numbered = MODEL.filter(Y, exog=X.set_axis([10, 20], axis=1))
    assert list(numbered.mean)[1:3] == ["exog1", "exog2"]
    swapped = AHEAD.set_axis([10, 20], axis=1)[[20, 10]]
    assert medians(numbered, swapped) == pytest.approx([5, 10], abs=0.2)


@pytest.mark.parametrize("declared", [["a", "b"], 2])
def test_a_stream_matches_by_name_before_and_after_a_checkpoint(result, declared, tmp_path):
    stream, swapped = MODEL.stream(exog=declared), X[["b", "a"]]
    stream.update_many(Y[:100], X[:100])
    stream.save(tmp_path / "state")
    stream = pickle.loads(pickle.dumps(load_stream(tmp_path / "state")))
    stream.update_many(Y[100:196][::-1], swapped[100:196][::-1])
    row = namedtuple("row", ["b", "a"])(*swapped.iloc[198])
    rows = swapped.iloc[196], swapped.iloc[197].to_dict(), row, swapped[199:]
    steps = [stream.update(value, exog) for value, exog in zip(Y[196:], rows, strict=True)]
    assert [step.predicted for step in steps] == result.predicted[196:].to_list()
    assert medians(stream, AHEAD[["b", "a"]]) == medians(result, AHEAD)


@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        DAYS.tz_localize("Europe/Paris"),
        DAYS.to_period(),
        DAYS - DAYS[0],
        pd.Index(DAYS.date),
        DAYS.strftime("%Y-%m-%d"),
        DAYS.strftime("%d/%m/%Y"),
        pd.Index(range(1800, 2000), name="year"),
        pd.MultiIndex.from_product([["north"], DAYS]),
    ],
)
def test_a_series_that_is_newest_first_is_reversed(result, index):
    y, x = Y.set_axis(index), X.set_axis(index)
    for exog in (x[::-1], x, x.to_numpy()[::-1]):
        table = MODEL.filter(y[::-1], exog=exog).to_frame()
        assert_index_equal(table.index, index)
        np.testing.assert_array_equal(table, result.to_frame())


def test_row_numbers_are_no_times(result):
    for numbers in (np.arange(200)[::-1], np.random.default_rng(0).permutation(200)):
        again = MODEL.filter(Y.set_axis(numbers), exog=X.to_numpy())
        np.testing.assert_array_equal(again.mean, result.mean)


def test_regressors_are_taken_at_the_times_of_y():
    wanted = MODEL.smooth(Y[50:], exog=X[50:]).mean
    assert_frame_equal(MODEL.smooth(Y[50:], exog=X.sample(frac=1, random_state=0)).mean, wanted)
    with pytest.raises(DataError, match="different indexes"):
        MODEL.filter(Y[1:], exog=X[:-1])
    with pytest.raises(DataError, match="times of exog do not rise"):
        MODEL.filter(Y.to_numpy(), exog=X[::-1])


def test_polars_keeps_its_names_and_times(result):
    pl = pytest.importorskip("polars")
    days = pl.date_range(datetime.date(2024, 1, 1), DAYS[-1].date(), eager=True)
    table = pl.DataFrame({"day": days, "load": Y.to_numpy(), **X.to_dict("list")})
    plain = MODEL.filter(table["load"], exog=table[["a", "b"]])
    assert plain.y.name == "load"
    assert_frame_equal(plain.mean, result.mean.reset_index(drop=True))
    dated = MODEL.filter(table[["day", "load"]].reverse(), exog=table[["day", "a", "b"]])
    assert_frame_equal(dated.mean, result.mean, check_freq=False, check_index_type=False)
    assert medians(dated, pl.DataFrame({"b": [0, 0], "a": [1, 2]})) == medians(result, AHEAD)


def test_xarray_keeps_its_names_and_times(result):
    pytest.importorskip("xarray")
    y, x = Y.to_xarray()[::-1].assign_attrs(rate=2.0), X.to_xarray()
    for exog in (x, x.to_dataarray(), x.to_dataarray().T):
        again = MODEL.filter(y, exog=exog)
        assert_frame_equal(again.mean, result.mean, check_freq=False)
    assert (again.y.name, again.y.attrs) == ("load", {"rate": 2.0})
