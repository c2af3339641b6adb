"""Change points of a smoothed result: where they are, what changed, and how sure it is."""

import io

import benchmark_changes as benchmark
import numpy as np
import pandas as pd
import pytest
from scenarios import SCENARIOS
from scipy.signal import lfilter

from tvar_filter import TVAR, DataError, read_series
from tvar_filter._changes import probability
from tvar_filter._changes.points import points, standard
from tvar_filter._changes.probability import SHARES, Habit
from tvar_filter._cli import main

ROWS = np.arange(400)
NOISE = np.random.default_rng(0).normal(size=400)
LATE = ROWS >= 200


def table(y, model=None, **options):
    return (model or TVAR(1)).smooth(y, **options).change_points()


def positions(y, lags=(1,)):
    """Without the smoother's estimates, which the positions do not need."""
    changes = probability.change_probability(standard(y, np.zeros((len(y), 0)), lags))
    return [point.position for point in points(changes, 0.5)]


@pytest.mark.slow
def test_the_backward_pass_is_the_derivative_of_the_forward_one():
    """A change's expected count is the evidence's derivative by the log of its hazard."""
    series = standard((NOISE + 1.5 * LATE)[170:230], np.zeros((60, 0)), (1,))
    hazards, nudge = SHARES / 60, 1e-6
    verdict = probability._judge(series, Habit(), hazards, 1)
    nudged = probability._judge(series, Habit(), hazards * (1 + nudge), 1)
    expected = (nudged.log_evidence - verdict.log_evidence) / nudge + 58 / 61
    assert verdict.changes.sum() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("length", "row"), [(15, 7), (30, 25), (49, 5), (400, 25), (400, 392)])
@pytest.mark.parametrize("deviation", [0.0, 0.1])
@pytest.mark.slow
def test_a_step_is_found_anywhere_with_or_without_noise(length, row, deviation):
    y = (3 + (row <= ROWS) + deviation * NOISE)[:length]
    (point,) = TVAR(1).smooth(y).change_points(0.8).itertuples()
    assert (point.position, point.what) == (row, "level")
    assert (point.before, point.after) == pytest.approx((3, 4), abs=deviation + 1e-9)


def test_fourteen_values_are_too_few():
    with pytest.raises(DataError, match="at least 15"):
        TVAR(1).smooth(NOISE[:14])
    with pytest.raises(DataError, match="at least 15"):
        TVAR(1).filter(NOISE[:14])
    short = TVAR(1).smooth(NOISE[:15])
    assert np.isfinite(short.mean.to_numpy()).all() and np.isfinite(short.forecast(2)).all(
        axis=None
    )
    assert "15 values" in short.summary()


def switching(first, second):
    return np.r_[lfilter([1], [1, -first], NOISE[:200]), lfilter([1], [1, -second], NOISE[200:])]


@pytest.mark.parametrize(
    ("y", "what", "before", "after", "error"),
    [
        (NOISE.cumsum() + 25 * LATE, "level", NOISE[:200].sum(), NOISE[:200].sum() + 25, 3),
        ((NOISE + 2 * LATE).cumsum(), "slope", 0, 2, 0.25),
        (NOISE - 0.1 * np.abs(ROWS - 200), "slope", 0.1, -0.1, 0.01),
        (-np.abs(ROWS - 200.0), "slope", 1, -1, 1e-9),
        (switching(0.8, -0.3), "phi1", 0.8, -0.3, 0.15),
        (NOISE * np.where(LATE, 4, 1), "scale", 0.71, 2.83, 0.4),
        (NOISE * np.where(LATE, 1e-6, 1), "scale", 0.71, 0, 0.15),
    ],
)
def test_the_table_says_what_changed(y, what, before, after, error):
    (point,) = table(y).itertuples()
    assert abs(point.position - 200) <= 10 and point.what == what
    assert (point.before, point.after) == pytest.approx((before, after), abs=error)
    assert point.description.startswith(f"{what} from ")


@pytest.mark.slow
def test_regressors_and_seasons_are_taken_into_account():
    x = np.random.default_rng(1).normal(size=400)
    (point,) = table(NOISE + x * np.where(LATE, 23, 20), exog=x).itertuples()
    assert (point.what, point.after) == ("exog1", pytest.approx(23, abs=0.3))
    seasonal = 10 * np.sin(ROWS * np.pi / 12) ** 3 + NOISE + 2 * LATE
    (point,) = table(seasonal, TVAR(1, season=24)).itertuples()
    assert abs(point.position - 200) <= 3 and point.what == "level"


def test_a_filter_has_the_smoothers_points_when_asked():
    y = NOISE * np.where(LATE, 10, 1)
    filtered, smoothed = TVAR(1).filter(y), TVAR(1).smooth(y)
    assert (filtered.to_dict()["change_points"], smoothed.to_dict()["change_points"]) == (None, 1)
    for result in (filtered, smoothed):
        (point,) = result.change_points().itertuples()
        assert abs(point.position - 200) < 5 and point.what == "scale"
    assert filtered.change_probability.equals(smoothed.change_probability)


@pytest.mark.slow
def test_a_change_is_seen_across_a_long_gap_and_at_a_windows_edge():
    y = np.random.default_rng(2).normal(size=9000)
    assert positions(y + 5 * (np.arange(9000) >= 3000)) == [3000]
    y[200:8800], y[8800:] = np.nan, y[8800:] + 8
    assert positions(y) == [8800]


@pytest.mark.parametrize(
    "y",
    [
        NOISE,
        NOISE.cumsum(),
        np.where(ROWS == 100, 1e300, NOISE),
        NOISE.cumsum() + 30 * (ROWS == 100),
        (NOISE > 0.5) * 1.0,
        0.1 * ROWS,
        np.sin(ROWS / 7),
        lfilter([1], [1, -1.6, 0.9], NOISE),
    ],
)
def test_spikes_ties_trends_and_too_low_an_order_are_no_changes(y):
    assert positions(y) == []


@pytest.mark.parametrize(
    ("name", "truth"),
    [("constant", []), ("alpha through 1", []), ("C1", [1500]), ("switching AR(4)", [500, 1000])],
)
@pytest.mark.slow
def test_jumps_are_told_from_drift_and_the_last_digits_do_not_matter(name, truth):
    y, lags = SCENARIOS[name].simulate(0).y.to_numpy(), range(1, SCENARIOS[name].order + 1)
    found = positions(y, lags)
    assert found == pytest.approx(truth, abs=50)
    assert positions(y * (1 + 1e-13), lags) == found


def test_the_command_judges_from_both_sides(tmp_path, capsys):
    np.savetxt(tmp_path / "y.csv", 3 + (ROWS[:20] >= 12), header="y", comments="")
    assert main(["anomalies", str(tmp_path / "y.csv"), "--change-points"]) == 0
    (point,) = pd.read_csv(io.StringIO(capsys.readouterr().out)).itertuples()
    assert (point.position, point.description) == (13, "level from 3 to 4")


def test_heavy_tails_do_not_explain_away_an_early_leap_in_a_gaussian_walk():
    walks = np.random.default_rng(4).normal(size=(5, 300)).cumsum(axis=1) + 12 * (ROWS[:300] >= 10)
    assert [positions(walk) for walk in walks] == [[10]] * 5


def test_two_faint_changes_make_no_point_between_them():
    changes = np.full(400, 1e-6)
    changes[[180, 220]] = 0.3
    assert points(changes, 0.5) == []
    assert [point.position for point in points(changes, 0.25)] == [180, 220]


@pytest.mark.slow
def test_the_probabilities_are_honest():
    found = benchmark.simulated(range(42))
    for band in (found[found["probability"] < 0.8], found[found["probability"] >= 0.8]):
        assert len(band) > 10
        assert band["real"].mean() == pytest.approx(band["probability"].mean(), abs=0.15)
    assert found["held"][found["real"]].mean() > 0.85


def test_the_turing_data_set(shared):
    scores = benchmark.measure(benchmark.load(shared / "data/tcpd")).mean()
    assert scores["covering"] >= 0.76 and scores["F1"] >= 0.78


@pytest.mark.parametrize("method", ["filter", "smooth"])
@pytest.mark.slow
def test_the_last_digits_change_no_point(shared, method):
    run = getattr(TVAR(1), method)
    for name, (y, _) in benchmark.load(shared / "data/tcpd").items():
        if len(y) >= 50:
            first, second = (run(y * k).change_points() for k in (1, 1 + 1e-13))
            assert list(first["position"]) == list(second["position"]), name


def test_the_oil_prices_march_2020_has_one_answer(shared):
    prices = read_series(shared / "data/fred_wti_new_layout.csv")
    returns = np.log(prices[prices > 0]).diff().dropna()
    for seed, factor in (0, 1), (1, 1 + 1e-13):
        (point,) = table(returns * factor, seed=seed).loc["2020":"2020"].itertuples()
        assert (str(point.Index.date()), point.what) == ("2020-03-06", "scale")
        assert point.after > 3 * point.before


def test_a_flat_series_is_not_taken_for_a_walk_that_changes_at_once(shared):
    y = read_series(shared / "data/nab/artificialNoAnomaly/art_daily_small_noise.csv")
    assert positions(y.to_numpy())[0] == 108
