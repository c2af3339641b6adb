"""A result that is saved, loaded and extended is the whole series' result."""

import datetime
import itertools

import h5py
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_index_equal, assert_series_equal

from tvar_filter import TVAR, CheckpointError, DataError, load_result, published, simulate
from tvar_filter._results import storage

DAYS = pd.bdate_range("2023-01-02", periods=420, name="day")
X = pd.DataFrame(np.random.default_rng(0).normal(size=(420, 2)), DAYS, ["a", "b"])
PHI = np.where(np.arange(420) < 290, 0.8, -0.5)
Y = simulate(420, PHI, location=2 * X.a, seed=1).y.set_axis(DAYS).rename("load")
Y.iloc[[10, 11, 12, 13, 299, 300]], Y.iloc[349] = np.nan, 1e5
Y.attrs = {"rate": 2.0}


def assert_same(found, expected):
    assert_frame_equal(found.to_frame(), expected.to_frame(), check_exact=True)
    for name in ("y", "change_probability", "glitch_probability"):
        assert_series_equal(getattr(found, name), getattr(expected, name), check_exact=True)
    assert found.y.attrs == expected.y.attrs
    assert found.to_dict() == expected.to_dict()
    ahead = [result.forecast_paths(2, 20, exog=X[:2].to_numpy()) for result in (found, expected)]
    assert_frame_equal(*ahead, check_exact=True)


@pytest.mark.parametrize(
    "run",
    [
        TVAR(2).filter,
        TVAR(1, season=5).filter,
        TVAR(1, noise="skew_t").smooth,
        published.djuric2002(1).filter,
    ],
)
@pytest.mark.slow
def test_piece_by_piece_through_a_file_equals_the_whole(run, tmp_path):
    result, cuts = run(Y[:60], 3, exog=X[:60]), [60, 200, 300, 300, 350, 351, 420]
    for start, stop in itertools.pairwise(cuts):
        result.save(tmp_path / "result.h5")
        result = load_result(tmp_path / "result.h5")
        result = result.extend(Y[start:stop], exog=X[["b", "a"]][start:stop])
    assert_same(result, run(Y, 3, exog=X))
    assert [path.name for path in tmp_path.iterdir()] == ["result.h5"]


def test_only_the_new_values_are_filtered_and_the_old_result_stays():
    old, done = TVAR(1).filter(Y[:300], exog=X[:300]), []
    new = old.extend(Y[300:].to_numpy(), exog=X[300:].to_numpy(), progress=done.append)
    assert sum(done) == 120
    assert_same(new, TVAR(1).filter(Y, exog=X))
    assert_same(old, TVAR(1).filter(Y[:300], exog=X[:300]))


def test_labels_go_on_or_are_refused():
    values = Y.to_numpy()
    counted = TVAR(1).filter(values[:200]).extend(pd.Series(values[200:])).extend(1.0)
    assert_index_equal(counted.y.index, pd.RangeIndex(421))
    with pytest.raises(DataError, match="of another kind"):
        counted.extend(Y[:5])
    assert TVAR(1).filter(Y[:200].drop(DAYS[100])).extend([1.0]).y.index[-1] == DAYS[200]
    events = pd.to_datetime(np.random.default_rng(0).exponential(size=420).cumsum(), unit="D")
    with pytest.raises(DataError, match="pass a Series"):
        TVAR(1).filter(Y.set_axis(events)).extend([1.0])


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-10-26", periods=60, freq="h", tz="Europe/Paris", unit="s"),
        pd.date_range("2024", periods=60, tz=datetime.timezone(datetime.timedelta(hours=-3.5))),
        pd.period_range("2000", periods=60, freq="M"),
        pd.timedelta_range(0, periods=60, freq="10ms"),
        pd.Index(np.arange(60) / 8, name="seconds"),
        pd.Index([f"é{k}" for k in range(60)]),
        pd.Index(DAYS[:60].date),
        pd.MultiIndex.from_product([["north"], DAYS[:60]], names=["shop", "day"]),
    ],
)
def test_every_kind_of_index_comes_back(index, tmp_path):
    y = pd.Series(Y[20:80].to_numpy(), index, name=("sales", 1))
    TVAR(1).filter(y).save(tmp_path / "r.h5")
    assert_series_equal(load_result(tmp_path / "r.h5").y, y)


def test_a_damaged_foreign_or_later_file_gets_one_clear_line(tmp_path):
    path = tmp_path / "r.h5"
    TVAR(1).filter(Y).save(path)
    with h5py.File(path) as store:
        assert store.attrs["format_version"] == 2
        np.testing.assert_array_equal(store["y"], Y)
    whole = path.read_bytes()

    def complaint(data):
        path.write_bytes(data)
        with pytest.raises(CheckpointError, match=r"r\.h5") as error:
            load_result(path)
        assert "\n" not in str(error.value)
        return str(error.value)

    for k in [0, 19, 30, 300, *range(512, len(whole), len(whole) // 40)]:
        assert "damaged" in complaint(whole[:k])
        assert "damaged" in complaint(whole[:k] + bytes([whole[k] ^ 4]) + whole[k + 1 :])
    assert "later release" in complaint(whole.replace(b"result 2", b"result 3", 1))
    assert "not a saved result" in complaint(whole[512:])


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path, result = tmp_path / "r.h5", TVAR(1).filter(Y[:100])
    result.save(path)
    monkeypatch.setattr(storage, "_head", lambda file: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        result.extend(Y[100:]).save(path)
    monkeypatch.undo()
    assert len(load_result(path).y) == 100
    assert list(tmp_path.iterdir()) == [path]
