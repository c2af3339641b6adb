"""Regressors and long tables, on the command line and in `filter_many`."""

import io
import sys

import numpy as np
import pandas as pd
import pytest

from tvar_filter import TVAR, DataError, filter_many
from tvar_filter._cli import main

# Older pandas reads floats exactly only when asked to.
pytestmark = pytest.mark.filterwarnings("ignore:The .float_precision")

DAYS = pd.date_range("2024-01-01", periods=120, name="day")
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(120, 2)).round(3), DAYS, ["a", "b"])
TABLE = X.assign(y=(5 * X.a - X.b + 0.1 * RNG.normal(size=120)).round(3))
SHOPS = {"north": TABLE, "south": TABLE.assign(y=-TABLE.y)[20:]}
LONG = pd.concat(SHOPS, names=["shop"]).sort_index(level="day").reset_index()
MODEL = TVAR(1)


def alone(table, method="filter"):
    return getattr(MODEL, method)(table.y, exog=table[["a", "b"]]).to_frame()


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def call(line, table, status=0):
        text = table.to_csv(index=table.index.name is not None)
        (tmp_path / "in.csv").write_text(text)
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
        found = main(line.split())
        out, err = capsys.readouterr()
        assert found == status, err
        return err if status else pd.read_csv(io.StringIO(out), float_precision="round_trip")

    return call


def assert_same_numbers(found, expected):
    np.testing.assert_array_equal(found[expected.columns], expected)


@pytest.mark.parametrize("command", ["filter", "smooth"])
def test_exog_adds_a_column_for_each_regressor(run, command):
    found = run(f"{command} in.csv --exog a --exog b", TABLE[::-1])
    assert_same_numbers(found, alone(TABLE, command))
    assert found[["exog_a", "exog_b"]].iloc[-1].to_list() == pytest.approx([5, -1], abs=0.1)


def test_a_forecast_takes_the_regressors_from_the_rows_without_a_value(run):
    table = TABLE.assign(y=TABLE.y[:-3])
    line = "forecast in.csv -c y --exog a --exog b"
    found = run(f"{line} --plot f.png --out -", table)
    assert found["q0.5"].to_list() == pytest.approx((5 * X.a - X.b)[-3:].to_list(), abs=0.2)
    assert len(run(f"{line} --steps 2", table)) == 2
    assert "it has 3, and --steps is 4" in run(f"{line} --steps 4", table, 1)
    assert "needs the regressors' next values" in run(line, TABLE, 1)


def test_regressors_are_transformed_over_the_same_gaps(run):
    prices = np.exp(TABLE.cumsum() / 100)
    prices.loc[DAYS[80], "y"] = np.nan
    found = run("filter in.csv --exog a --exog b --transform log-return --transform-exog", prices)
    returns = np.log(prices.dropna()).diff().reindex(DAYS)
    np.testing.assert_allclose(found.exog_a, alone(returns).exog_a, rtol=1e-6)


def test_faulty_regressors_are_named(run):
    gappy = TABLE.assign(b=X.b.drop(DAYS[70]))
    assert "'b' is missing at 2024-03-11" in run("filter in.csv -c y --exog b", gappy, 1)
    assert "line 72: " in run("stream -c y --exog b", gappy, 1)
    assert "given twice" in run("filter in.csv -c y --exog y", TABLE, 2)


def test_a_stream_resumes_with_its_regressors_in_another_order(run):
    first = run("stream --exog a --exog b --state s", TABLE[:70])
    rest = run("stream --exog b --exog a --state s", TABLE[["b", "y", "a"]][70:])
    assert_same_numbers(pd.concat([first, rest])[50:], alone(TABLE)[50:])
    assert "started with --exog a --exog b" in run("stream -c y --state s", TABLE, 2)


def test_by_takes_a_long_table_apart(run):
    found = run("filter in.csv --by shop --exog a --exog b", LONG[::-1])
    assert set(found.series) == set(SHOPS)
    for name, table in SHOPS.items():
        assert_same_numbers(found[found.series == name], alone(table))


def assert_each_as_alone(results):
    assert set(results) == set(SHOPS)
    for name, table in SHOPS.items():
        assert list(results[name].y.index) == list(table.index)
        assert_same_numbers(results[name].to_frame(), alone(table))


@pytest.mark.parametrize(
    ("series", "arguments"),
    [
        (LONG, {"by": "shop", "exog": ["a", "b"]}),
        (LONG.drop(columns=["a", "b"]), {"exog": X}),
        (LONG[::-1], {"by": "shop", "time": "day", "column": "y", "exog": X}),
        (LONG.set_index(["shop", "day"]), {"exog": ["a", "b"]}),
        (pd.concat(SHOPS).y, {"exog": X}),
        (LONG.groupby("shop"), {"exog": ["a", "b"]}),
        (LONG.set_index("day").groupby("shop").y, {"exog": X}),
        (SHOPS, {"exog": ["a", "b"]}),
        (
            {k: t.y for k, t in SHOPS.items()},
            {"exog": {k: t[["a", "b"]] for k, t in SHOPS.items()}},
        ),
    ],
)
def test_filter_many_takes_long_tables_and_regressors(series, arguments):
    assert_each_as_alone(filter_many(MODEL, series, **arguments))


def test_filter_many_takes_regressors_from_files_and_wide_tables(tmp_path):
    paths = {name: tmp_path / f"{name}.csv" for name in SHOPS}
    for name, table in SHOPS.items():
        table.to_csv(paths[name])
    assert_each_as_alone(filter_many(MODEL, paths, column="y", exog=["a", "b"]))
    wide = filter_many(MODEL, TABLE.reset_index()[::-1], exog=["a", "b"])
    assert list(wide) == ["y"]
    assert_same_numbers(wide["y"].to_frame(), alone(TABLE))


@pytest.mark.parametrize("library", ["polars", "xarray"])
def test_filter_many_keeps_the_labels_of_other_libraries(library):
    module = pytest.importorskip(library)
    if library == "polars":
        long, wide = module.from_pandas(LONG), module.from_pandas(X.reset_index())
        assert_each_as_alone(filter_many(MODEL, long, by="shop", exog=["a", "b"]))
    else:
        wide = X.to_xarray().to_dataarray()
    results = filter_many(MODEL, wide)
    assert list(results) == ["a", "b"]
    assert results["b"].y.to_dict() == X.b.to_dict()


def test_filter_many_names_what_is_unclear():
    with pytest.raises(DataError, match="column=; the columns of numbers are 'a', 'b', 'y'"):
        filter_many(MODEL, LONG, by="shop")
    with pytest.raises(DataError, match="no column 'store'"):
        filter_many(MODEL, LONG, by="store")
    with pytest.warns(UserWarning, match="'b': exog has no regressors"):
        assert list(filter_many(MODEL, X, exog={"a": X.b})) == ["a"]
