"""`select_model`, the summary's hint at it, backtests, and their commands."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from draw_examples import blocks, copy_inputs, run_page
from scipy import signal

from tvar_filter import TVAR, DataError, backtest, select_model, simulate
from tvar_filter._cli import main
from tvar_filter._data.prepared import prepare
from tvar_filter._seasons.lengths import spectral_lengths


def noise(rows, phi=(0.5,), seed=0):
    shocks = np.random.default_rng(seed).standard_t(3, rows)
    return signal.lfilter([1], np.r_[1, -np.array(phi)], shocks)


def wave(rows, period):
    return 6 * np.sin(2 * np.pi * np.arange(rows) / period) ** 3


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("step", "lengths"),
    [
        ("h", [24, 168]),
        ("15min", [96, 672]),
        ("D", [7, 365]),
        ("B", [5]),
        ("W", [52]),
        ("ME", [12]),
        ("bh", [8, 40]),
    ],
)
def test_the_calendars_lengths(step, lengths):
    y = pd.Series(0.0, pd.date_range("2001-01-01", periods=1500, freq=step))
    assert prepare(y).timeline.seasons() == lengths


def test_the_spectrum_shows_cycles_and_nothing_else():
    for period in (5, 12, 37, 100):
        assert spectral_lengths(wave(1500, period) + noise(1500), 14, most=1) == [period]
    for seed, phi in enumerate([(0,), (0.9,), (1,), (-0.8,), (1.5, -0.8)] * 4):
        assert spectral_lengths(noise(1500, phi, seed), 14) == []


def test_a_season_is_found_without_times_and_the_summary_points_to_it():
    y = wave(1200, 37) + noise(1200)
    choice = select_model(y)
    assert choice.model.season == (37,) and choice.model.noise != "gaussian"
    assert "season=[37]" in repr(choice) and choice.scores["difference"].iloc[0] == 0
    assert "cycle of about 37 rows" in " ".join(TVAR().filter(y).warnings)
    assert "cycle" not in " ".join(choice.model.filter(y).warnings)


@pytest.mark.filterwarnings("error")
def test_a_harmonic_does_not_take_the_days_place():
    times = pd.date_range("2020", periods=1700, freq="15min")
    y = pd.Series(3 * wave(1700, 48) + wave(1700, 96) + noise(1700, (0.97,)), times)
    assert select_model(y).model.season == (96, 672)


def test_the_law_and_the_order_change_on_evidence_alone():
    assert select_model(simulate(4000, 0.5, alpha=1.7, seed=1).y).model.noise == "stable"
    model = select_model(noise(2000, (0,))).model
    assert model.order == 0 and model.noise in ("skew_t", "student_t")


def test_a_crash_after_a_calm_past_is_no_glitch():
    y = np.random.default_rng(1).standard_normal(1000)
    model = select_model(y, noise="student_t", order=0).model
    quantile = model.filter(np.r_[y, -30, 0]).predictive_quantile(0.01)
    assert quantile.iloc[-1] < 1.1 * quantile.iloc[-2]


def test_a_resonance_is_no_season_and_what_is_given_is_held():
    y = pd.Series(
        noise(1500, (1.2, -0.8, 0.0, -0.15)), pd.date_range("2020", periods=1500, freq="h")
    )
    model = select_model(y).model
    assert model.season == () and 2 <= model.order <= 6
    held = select_model(y, order=1, noise="laplace", season=12).model
    assert (held.order, held.noise, held.season) == (1, "laplace", (12,))


def test_a_backtest_scores_forecasts_that_have_seen_the_past_alone():
    y = pd.Series(wave(500, 12) + noise(500), pd.date_range("2020", periods=500, freq="h"))
    y.iloc[452] = np.nan
    model, levels = TVAR(season=12), np.arange(1, 20) / 20
    tested = backtest(model, y, 15, start=400, every=25)
    origins = [400, 425, 450, 475]
    quantiles = np.array([model.filter(y[:t]).forecast(15, levels) for t in origins])
    np.testing.assert_array_equal(tested.forecasts.loc[y.index[424]].iloc[:, 1:], quantiles[1])
    assert list(tested.scores["origins"][:4]) == [4, 4, 3, 4]

    def crps(value, quantiles):
        return 2 * np.mean((levels - (value < quantiles)) * (value - quantiles))

    def naive(t):  # of step 14, from two periods before it
        errors = (y - y.ffill().shift(24))[:t].dropna().drop(y.index[476:477], errors="ignore")
        return y.iloc[t + 13 - 24] + np.quantile(np.r_[errors, -errors], levels)

    truth, scores = y.iloc[np.add(origins, 13)], tested.scores.loc[14]
    assert scores["crps"] == pytest.approx(np.mean(list(map(crps, truth, quantiles[:, 13]))))
    assert scores["naive_crps"] == pytest.approx(
        np.mean(list(map(crps, truth, map(naive, origins))))
    )
    assert scores["coverage"] == truth.between(quantiles[:, 13, 0], quantiles[:, 13, -1]).mean()
    with pytest.raises(DataError, match="too short"):
        backtest(model, y, 300)


def test_the_commands(capsys):
    days = pd.bdate_range("2023-01-02", periods=400, name="date")
    prices = pd.Series(
        100 * np.exp(wave(400, 5) / 100 + noise(400, (1,)) / 300), days, name="price"
    )
    prices.to_csv("prices.csv")

    def run(line):
        assert main(shlex.split(f"{line} --json -q")) == 0
        return json.loads(capsys.readouterr().out)

    answer = run("forecast prices.csv --season auto --transform log-return --undo-transform")
    assert "season=[5]" in answer["summary"]["model"] and len(answer["models"]) > 5
    table = pd.DataFrame(answer["table"])
    assert list(table["time"][:2]) == ["2024-07-15", "2024-07-16"]
    assert table["q0.5"][4] == pytest.approx(prices.iloc[-1], rel=0.01)

    answer = run("backtest prices.csv --season 5 --steps 3 --every 60 --plot scores.svg")
    expected = backtest(TVAR(season=5), prices, 3, every=60).scores.reset_index()
    pd.testing.assert_frame_equal(pd.DataFrame(answer["table"]), expected, check_dtype=False)
    assert list(run("filter prices.csv --lags 5,1")["summary"]["parameters"])[:2] == [
        "phi1",
        "phi5",
    ]
    for wrong in (
        "--lags 1 --order 1",
        "--season day",
        "--undo-transform",
        "--season 5 --method djuric2002",
    ):
        assert main(shlex.split(f"forecast prices.csv {wrong}")) == 2


@pytest.mark.slow
def test_the_manuals_example(shared, folder):
    copy_inputs(shared / "data", folder, "forecasts.md")
    page = run_page("forecasts.md")
    assert page["choice"].model.season == (24, 168)
    median, ratios = page["week"][0.5], page["tested"].scores["ratio"]
    assert median["2014-10-25 23:00"] > 1.5 * median["2014-10-20 23:00"]
    assert ratios.mean() < 0.9 and 0.84 < page["tested"].scores["coverage"].mean() < 0.95
    for line in "".join(blocks("forecasts.md", "sh")).splitlines():
        assert main(shlex.split(line)[1:]) == 0
