"""Incidents: what is caught, how often nothing is, and that a stream says the same."""

import io
import pickle
import sys
from pathlib import Path

import benchmark_alarms as benchmark
import numpy as np
import pandas as pd
import pytest
from benchmark_alarms import EVENTFUL, ONSET, UNEVENTFUL, noise

from tvar_filter import TVAR, SettingError, load_stream, read_series
from tvar_filter._alarms import gauges
from tvar_filter._alarms.gauges import reach
from tvar_filter._alarms.watch import Watch
from tvar_filter._cli import main


@pytest.fixture(scope="module")
def y():
    values = noise(1500, 3, 0.5, 1.8)
    values[600:700] -= 30
    values[1200] = 200
    values[[0, 20, *range(300, 350), 650]] = np.nan
    return pd.Series(values, pd.date_range("2024", periods=len(values), freq="5min"))


@pytest.fixture(scope="module")
def result(y):
    return TVAR(1).filter(y)


def alarms(values, rate=0.001):
    """Without a filter, whose place the last value takes."""
    return np.flatnonzero(Watch(rate).alarms(values, np.full(len(values), np.nan)))


def test_the_distances_are_those_to_the_nearest_earlier_stretch():
    values = noise(500, 0, 0.8)
    watch = Watch(0.001)
    watch.advance(values, values)
    state = watch.state()
    padded, ages = np.r_[np.full(2048, values[0]), values], np.arange(500)[::-1]
    apart = np.abs([values - padded[2048 - lag : -lag] for lag in range(16, 2048)])
    short = np.sqrt(apart**2 @ (0.5 * 0.5**ages)).min()
    short -= 0.1 * np.sqrt(np.diff(values) ** 2 @ (0.5 * 0.5 ** ages[1:]))
    long = (np.sqrt(apart) @ ((15 / 16) ** ages / 16)).min() ** 2
    readings = state["readings"] * state["unit"]
    assert readings[gauges.SHORT] == pytest.approx(short, rel=1e-4)
    assert readings[gauges.LONG] == pytest.approx(long, rel=0.1)


def test_a_limit_is_passed_at_its_rate_by_exponential_peaks():
    peaks = np.random.default_rng(0).exponential(size=(20_000, 40))
    highest = -np.sort(-peaks)[:, :21]
    excess = (highest - highest[:, -1:]).sum(axis=1)
    limit = highest[:, -1] + reach(40, 40 * 16, np.log(0.0002)) * excess
    assert np.exp(-limit).mean() / 16 == pytest.approx(0.0002, rel=0.05)


def test_a_low_rate_holds_under_heavy_tails():
    series = (noise(100_000, seed, 0.5, 1.2) for seed in range(3))
    assert 1 / 1.5 < sum(len(alarms(values, 1e-4)) for values in series) / 30 < 1.5


@pytest.mark.parametrize("kind", UNEVENTFUL)
@pytest.mark.slow
def test_false_alarms_come_at_the_set_rate(kind):
    series = [UNEVENTFUL[kind](10_000, seed) for seed in range(4)]
    for rate in (0.01, 0.001):
        count = sum(len(alarms(values, rate)) for values in series)
        assert 1 / 1.5 < count / (rate * 40_000) < 1.5


WORDS = {
    "A spike of 8 deviations": "a spike",
    "The level up by 2 deviations": "level rose",
    "An outage under heavy tails": "level fell",
    "A shift of 3 after a wild value": "level fell",
    "The spread doubled": "wider swings",
    "The spread down to a third": "steadier",
    "A stuck sensor": "stuck at 0.25",
    "φ from 0.8 to -0.8": "wider swings",
    "A cycle of 24 turns to 36": "usual",
    "A day's rise fails": "did not come",
    "A scheduled spike fails": "did not come",
}


@pytest.mark.parametrize("kind", EVENTFUL)
def test_each_kind_of_event_is_caught_and_named(kind):
    incident = benchmark.caught(kind, seed=1)
    assert ONSET <= incident["position"] <= ONSET + 30
    assert WORDS[kind] in incident["reason"]


def test_an_outage_is_one_incident_from_its_start_to_its_end(result, y):
    found = result.incidents().set_index("position")
    outage = found.loc[600]
    assert outage["start"] == y.index[600] and y.index[699] <= outage["end"] <= y.index[740]
    assert not len(found.loc[601:740])
    assert found["severity"].min() >= 1 and set(found["severity"].nlargest(2).index) == {600, 1200}


def test_a_cycle_and_a_scheduled_spike_stop_being_news():
    rows = np.arange(4000)
    for values in (20.0 * (rows % 288 > 140), 30.0 * (rows % 100 == 70), np.sin(rows * np.pi / 50)):
        assert alarms(values).max(initial=0) < 288
    assert alarms(30.0 * (rows % 500 == 100)).max() <= 600  # twice makes a schedule
    assert not len(alarms(0.1 * rows))


@pytest.mark.parametrize(("flat", "burst"), [(50, 1.0), (1000, 1e9), (1000, -1e-200)])
def test_the_first_burst_after_a_flat_start_raises_an_alarm(flat, burst):
    values = np.r_[np.zeros(flat), burst, np.zeros(10)]
    assert list(TVAR(1).filter(values).incidents()["position"]) == [flat]
    stream = TVAR(1).stream()
    assert [row for row, value in enumerate(values) if stream.update(value).alarm] == [flat]


def test_units_do_not_matter_and_a_wild_first_value_does_not_blind(y):
    values = y.to_numpy()
    for other in (values * 1e-250, values * -1e250, values + 1e7):
        assert list(alarms(other)) == list(alarms(values))
    assert {601, 1201} <= set(alarms(np.r_[1e300, values]))


@pytest.mark.parametrize("wild", [100, 1e9])
def test_a_wild_value_does_not_hide_a_later_spike(wild):
    values = noise(3100, 0)
    values[[2000, 3000]] = wild, 10
    assert {2000, 3000} <= set(alarms(values))


@pytest.mark.parametrize(("second", "expected"), [(10, [2000]), (100, [2000, 2025])])
def test_only_something_much_worse_interrupts_an_incident(second, expected):
    values = noise(2100, 0)
    values[[2000, 2025]] = -10, second
    assert [row for row in alarms(values) if row >= 1960] == expected


def test_alarms_are_causal_and_survive_extension(result, y):
    whole, first = result.incidents(), TVAR(1).filter(y[:601])
    assert list(first.incidents()["position"]) == [p for p in whole["position"] if p <= 600]
    pd.testing.assert_frame_equal(first.extend(y[601:]).incidents(), whole)


def test_a_stream_gives_the_same_alarms_across_a_checkpoint(result, y, tmp_path):
    stream = TVAR(1).stream(false_alarm_rate=0.005)
    raised = [stream.update(value).alarm for value in y[:640]]
    stream.save(tmp_path / "early")
    stream = pickle.loads(pickle.dumps(load_stream(tmp_path / "early")))
    raised += list(stream.update_many(y[640:], alarms=True)["alarm"])
    assert list(np.flatnonzero(raised)) == list(result.incidents(0.005)["position"])
    stream.save(tmp_path / "early")  # now with the times that it remembers
    stream.update_many(noise(10_000, 0))
    stream.save(tmp_path / "late")
    assert (tmp_path / "late").stat().st_size < 1.01 * (tmp_path / "early").stat().st_size


@pytest.mark.parametrize("rate", [0, 0.05, "often"])
def test_a_wrong_rate_is_refused(result, rate):
    with pytest.raises(SettingError, match="alarm"):
        result.incidents(rate)
    with pytest.raises(SettingError, match="alarm"):
        TVAR(1).stream(false_alarm_rate=rate)


def test_the_plot_marks_incidents(result):
    axes = result.plot(parameters=["scale"]).axes[0]
    (marks,) = (drawn for drawn in axes.collections if drawn.get_label() == "incident")
    assert len(marks.get_paths()) == len(result.incidents())


def test_the_commands_agree(result, y, tmp_path, capsys, monkeypatch):
    path = tmp_path / "y.csv"
    y.rename("load").rename_axis("time").to_csv(path, na_rep="NaN")
    expected = list(result.incidents(0.002)["position"] + 1)
    assert main(["incidents", str(path), "--false-alarm-rate", "0.002"]) == 0
    assert list(pd.read_csv(io.StringIO(capsys.readouterr().out))["position"]) == expected
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path(path).read_bytes())))
    assert main(["stream", "--alarms", "--false-alarm-rate", "0.002"]) == 0
    rows = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(rows["row"][rows["alarm"] == 1]) == expected


@pytest.mark.slow
def test_the_numenta_benchmark(shared):
    assert benchmark.measure(benchmark.load(shared / "data/nab")).score >= 72


def test_the_last_digits_change_no_incident(shared):
    for name, (y, _) in benchmark.load(shared / "data/nab").items():
        if y.nunique() > 1 and len(y) < 5000:
            first, second = (TVAR(1).filter(y.to_numpy() * k).incidents() for k in (1, 1 + 1e-13))
            assert first.iloc[:, :3].equals(second.iloc[:, :3]), name


def test_a_processors_outage_is_one_incident(shared):
    y = read_series(shared / "data/nab/realAWSCloudwatch/ec2_cpu_utilization_825cc2.csv")
    (outage,) = TVAR(1).filter(y).incidents().loc["2014-04-16"].itertuples()
    assert outage.reason.startswith("the level fell to 25")
    assert pd.Timedelta("10h") < outage.end - outage.start < pd.Timedelta("12h")


def test_a_clean_daily_pattern_is_news_on_its_first_day(shared):
    y = read_series(shared / "data/nab/artificialNoAnomaly/art_daily_small_noise.csv")
    first, *others = TVAR(1).filter(y).incidents().itertuples()
    assert first.position == 108 and len(others) <= 4  # as many as the rate allows
    assert not any("did not come" in other.reason for other in others)


@pytest.mark.parametrize("slope", [3.0, -0.5])
def test_a_trend_does_not_prolong_an_incident_or_turn_its_reason(slope):
    y = slope * np.arange(3000) + np.random.default_rng(0).normal(size=3000)
    y[2700:2712] -= 1000 * slope
    (found,) = TVAR().filter(y).incidents().query("2700 <= position <= 2712").itertuples()
    assert found.end < 2800
    assert ("slump" if slope > 0 else "surge") in found.reason
