"""`--joint` gives what `VectorTVAR` gives."""

import json

import numpy as np
import pandas as pd
import pytest
from draw_examples import blocks, run_page
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import wavfile

from tvar_filter import VectorTVAR
from tvar_filter._cli import main

pytestmark = pytest.mark.slow


@pytest.fixture
def prices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steps = np.random.default_rng(0).standard_normal((300, 3)) @ np.triu(np.ones((3, 3))) / 100
    y = pd.DataFrame(
        50 * np.exp(steps.cumsum(axis=0)), pd.date_range("2020", periods=300), [*"abc"]
    )
    y.iloc[200:205, 1] = np.nan
    y.drop(y.index[100]).to_csv("y.csv", index_label="date")
    return y.drop(y.index[100])


def run(line):
    assert main([*line.split(), "--joint", "--out", "out.csv"]) == 0
    return pd.read_csv("out.csv")


@pytest.mark.parametrize("command", ["filter", "smooth"])
@pytest.mark.slow
def test_the_table_is_the_results(prices, command, capsys):
    table = run(f"{command} y.csv --column c --column b --order 2 --json")
    result = getattr(VectorTVAR(2), command)(prices[["c", "b"]])
    assert list(table) == ["time", *result.to_frame()]
    assert_allclose(table.iloc[:, 1:], result.to_frame(), rtol=1e-6, atol=1e-6)
    assert json.loads(capsys.readouterr().out)["loglik"] == pytest.approx(result.loglik)


def test_a_forecast_of_returns_comes_back_in_prices(prices):
    table = run("forecast y.csv --transform log-return --undo-transform --steps 2 --order auto")
    assert list(table["series"]) == [*"aabbcc"] and table["time"][0].startswith("2020-10-27")
    first = table[table["step"] == 1]
    assert_allclose(first["q0.5"], prices.iloc[-1], rtol=0.005)
    assert_allclose(np.log(first["q0.95"] / first["q0.05"]), 0.0329 * np.sqrt([1, 2, 3]), rtol=0.25)


def test_fill_keeps_the_values_and_adds_rows(prices):
    table = run("fill y.csv --transform log --add-rows --plot out.png")
    assert len(table) == 300 and table.notna().all(axis=None)
    assert_allclose(table[[*"abc"]].drop(100).where(prices.notna().to_numpy()), prices, rtol=1e-12)
    assert list(np.flatnonzero(table["b_upper"] > table["b_lower"])) == [100, *range(200, 205)]


def test_a_sound_is_filled_from_its_other_channel(prices):
    left = np.random.default_rng(1).normal(0, 1000, 2000)
    clean = np.c_[left, np.roll(left, 1) / 2].round().astype(np.int16)
    holed = clean.copy()
    holed[1000:1040, 1] = -32768
    wavfile.write("in.wav", 8000, holed)
    assert main(["fill", "in.wav", "--joint", "--missing", "-32768", "--out", "out.wav"]) == 0
    found = wavfile.read("out.wav")[1]
    assert_allclose(found, clean, atol=5)
    assert_array_equal(found[holed == clean], clean[holed == clean])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("filter y.csv --season 7", "takes no --season"),
        ("filter y.csv --exog c", "takes no --exog"),
        ("smooth y.csv --beta 0", "takes no --beta"),
        ("fill y.csv --season 7", "takes no --season"),
        ("filter y.csv --column a", "two or more columns"),
        ("filter y.csv y.csv", "one file"),
        ("clean y.csv", "--joint"),
    ],
)
def test_refusals(prices, capsys, line, words):
    assert main([*line.split(), "--joint", "--out", "out.csv"]) == 2
    assert words in capsys.readouterr().err


def test_the_manuals_page_runs(prices):
    np.save("eeg.npy", prices.ffill().to_numpy())
    prices.to_csv("prices.csv", index_label="date")
    assert run_page("channels.md")["at_risk"].iloc[-1] < 0
    for line in "".join(blocks("channels.md", "sh")).splitlines():
        assert main(line.split()[1:]) == 0
