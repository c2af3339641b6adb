"""Times become steps: absent rows are missing values, in any calendar and under every method."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal, assert_index_equal, assert_series_equal

from tvar_filter import TVAR, DataError, backtest, load_result, load_stream, simulate
from tvar_filter._cli import main
from tvar_filter._data.prepared import prepare

pytestmark = pytest.mark.filterwarnings("error")


def dated(freq, start="2023-01-02", periods=400, **more):
    return pd.date_range(start, periods=periods, freq=freq, **more)


def trading_hours():
    times = dated("30min", "2024-02-05", 3000, tz="America/New_York")
    minutes = 60 * times.hour + times.minute
    return times[(times.day_of_week < 5) & (minutes >= 570) & (minutes < 960)]


def shop_hours():
    times = dated("h", periods=1200)
    closing = np.array([20, 20, 20, 20, 20, 14, 0])[times.day_of_week]
    return times[(times.hour >= 9) & (times.hour < closing)]


CALENDARS = {
    "hours into summer time": dated("h", "2024-03-15", tz="Europe/Berlin"),
    "quarter hours out of it": dated("15min", "2024-10-23", tz="Europe/Berlin"),
    "days over a clock change": dated("D", "2023-03-01", tz="Europe/Berlin"),
    "universal days in local time": dated("D", "2023-03-01", tz="UTC").tz_convert("Europe/Berlin"),
    "business days": dated("B"),
    "Sunday to Thursday": dated(pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")),
    "trading hours": trading_hours()[:350],
    "Monday, Wednesday, Friday": dated(pd.offsets.CustomBusinessDay(weekmask="Mon Wed Fri")),
    "three times a day": dated("h", periods=3000)[np.isin(np.arange(3000) % 24, [8, 12, 18])],
    "trading hours in universal time": trading_hours().tz_convert("UTC"),
    "trading hours as London sees them": trading_hours().tz_convert("Europe/London"),
    "short Saturdays": shop_hours(),
    "every 28 days": dated("28D"),
    "twice a month": dated("SMS"),
    "mid-month and month ends": dated("SME"),
    "third Fridays": dated("WOM-3FRI"),
    "first business days of quarters": dated("BQS", "1950"),
    "local midnights of months": dated("MS", "1990", tz="Europe/London"),
    "six hours of universal time": dated("6h", "2023-03-01", tz="UTC").tz_convert("Europe/Berlin"),
    "daily periods": pd.period_range("2000-01-01", periods=200, freq="D"),
    "quarterly periods": pd.period_range("1950", periods=200, freq="Q"),
    "numbered months": pd.Index(dated("MS").strftime("%Y%m").astype(int), name="month"),
    "quarter seconds": pd.Index(np.arange(300) / 4, name="seconds"),
    "weeks": dated("W-FRI"),
    "every third day": dated("3D"),
    "seven minutes": dated("7min", periods=1500),
    "milliseconds": dated("4ms"),
    "month ends": dated("ME"),
    "month starts": dated("MS"),
    "last business days": dated("BME"),
    "the 15th": dated("MS") + pd.Timedelta(days=14),
    "quarters": dated("QE", "1950"),
    "years": dated("YS", "1900", 120),
    "periods": pd.period_range("2000-01", periods=100, freq="M"),
    "durations": pd.timedelta_range(0, periods=100, freq="10s"),
    "numbered years": pd.Index(np.arange(1900, 2000), name="year"),
}


def series(times, seed=0):
    values = simulate(len(times), phi=0.7, alpha=1.7, seed=seed)["y"].to_numpy()
    return pd.Series(values + 8 * (np.arange(len(times)) > 0.7 * len(times)), times)


def thinned(y, share, seed=0):
    """As from a file: no frequency, and rows left out. Also the same with NaN rows."""
    absent = np.random.default_rng(seed).random(len(y)) < share
    absent[[0, -1]], absent[len(y) // 2 :][:4] = False, True
    return y[~absent], y.mask(absent)


def steps_of(times, values=None):
    values = np.random.default_rng(0).normal(size=len(times)) if values is None else values
    return prepare(pd.Series(values, times)).timeline.places.steps


@pytest.mark.parametrize("name", CALENDARS)
def test_the_next_times_are_those_that_were_cut_off(name):
    times = CALENDARS[name]
    known = times[:-40].delete([20, 33])
    assert list(prepare(pd.Series(0.0, known)).timeline.following(40)) == list(times[-40:])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.sampled_from(sorted(CALENDARS)), st.floats(0, 0.15), st.integers(0, 1000))
@pytest.mark.slow
def test_absent_rows_become_missing_values(name, share, seed):
    times = CALENDARS[name]
    holes, whole = thinned(pd.Series(np.arange(len(times), dtype=float), times), share, seed)
    prepared = prepare(holes.sample(frac=1, random_state=seed))
    np.testing.assert_array_equal(prepared.values, whole)
    assert list(prepared.timeline.index) == list(holes.index)
    assert list(prepared.timeline.without_gaps.index) == list(times)


@pytest.mark.parametrize("name", ["business days", "trading hours", "twice a month"])
@pytest.mark.slow
def test_every_method_gives_the_numbers_of_nan_rows(name):
    (holes, whole), model = thinned(series(CALENDARS[name]), 0.05), TVAR(2, season=5)
    for method in (model.filter, model.smooth):
        ours, theirs = method(holes), method(whole)
        assert_frame_equal(ours.to_frame(), theirs.to_frame().loc[holes.index])
        assert_series_equal(
            ours.predictive_quantile(0.1), theirs.predictive_quantile(0.1)[holes.index]
        )
        assert_frame_equal(
            ours.forecast(5, dates=True), theirs.forecast(5, dates=True), check_freq=False
        )
        for table, column in (("incidents", "severity"), ("change_points", "probability")):
            found, expected = (getattr(result, table)() for result in (ours, theirs))
            np.testing.assert_array_equal(found[column], expected[column])
            assert_index_equal(holes.index[found["position"]], found.index)
    assert len(found)
    assert_frame_equal(model.fill(holes).to_frame(), model.fill(whole).to_frame().loc[holes.index])
    assert_frame_equal(*(backtest(model, y, 3, every=40).forecasts for y in (holes, whole)))
    stream = model.stream()
    pieces = [stream.update_many(holes[:120]), stream.update_many(holes[100:200])]
    pieces += [stream.update_many(holes[k : k + 1]) for k in range(200, len(holes))]
    assert_frame_equal(pd.concat(pieces), model.stream().update_many(whole).loc[holes.index])


@pytest.mark.parametrize("jitter", [0.02, 0.15, 0.3])
def test_jitter_is_no_gap_and_hides_none(jitter):
    rng = np.random.default_rng(1)
    steps = np.flatnonzero(rng.random(3000) > 0.03)
    seconds = 60 * (steps + rng.uniform(-1, 1, len(steps)) * jitter)
    times = pd.Timestamp("2024-05-01") + pd.to_timedelta(seconds.round(), "s")
    np.testing.assert_array_equal(steps_of(times), steps - steps[0])


def test_a_logger_that_drifts_and_stamps_that_are_rounded_keep_their_steps():
    rng, steps = np.random.default_rng(2), np.r_[0:1000, 1040:2000, 2001:2500]
    drifting = np.cumsum(60.3 + rng.exponential(0.5, 2500))[steps]
    for seconds in (drifting, (steps / 256).round(3)):
        np.testing.assert_array_equal(steps_of(pd.to_datetime(1e9 + seconds, unit="s")), steps)


@pytest.mark.parametrize(("unit", "wait"), [("s", 9), ("D", 9), ("D", 2)])
def test_events_at_random_times_are_a_step_each(unit, wait):
    for seed in range(20):
        days = np.random.default_rng(seed).exponential(wait, 200).cumsum()
        times = pd.to_datetime(days, unit="D").floor(unit)
        np.testing.assert_array_equal(steps_of(times), np.arange(200))


def test_a_stray_saturday_and_any_day_of_the_month_keep_the_rhythm():
    days = dated("B").append(pd.DatetimeIndex(["2023-03-04"])).sort_values()
    timeline = prepare(series(days)).timeline
    assert (len(timeline), timeline.following(1)[0]) == (401, dated("B", periods=401)[-1])
    late = pd.to_timedelta(np.random.default_rng(0).integers(0, 27, 400), "D")
    assert steps_of((dated("MS") + late).delete(9))[-1] == 399


def test_waits_that_merely_resemble_each_other_are_a_step_each():
    times = pd.to_datetime(np.random.default_rng(0).gamma(5, 100, 3000).cumsum(), unit="s")
    np.testing.assert_array_equal(steps_of(times), np.arange(3000))


def test_differing_values_at_one_time_stay_and_copies_go():
    times = dated("5min")
    crowded = times[:100].append(times[[112] * 12]).append(times[113:])
    assert np.diff(steps_of(crowded)).tolist() == [1] * 99 + [2] + [1] * 298
    for step in ("h", "15min"):
        y = series(dated(step, "2024-10-25", tz="Europe/Paris").tz_localize(None))
        for rows in (y, y[::-1]):
            assert_series_equal(prepare(rows).series(), y)
    coarse = series(dated("100ms").floor("s")).round()
    assert_series_equal(prepare(coarse).series(), coarse)
    y = series(times)
    for copies in (
        pd.concat([y, y]),
        pd.concat([y[:300], y[200:]]),
        pd.concat([y, y[:9] * np.nan]),
    ):
        assert_series_equal(prepare(copies).series(), y, check_freq=False)


def test_stacked_series_are_refused():
    days = dated("D")
    a, b = series(days), series(days, 1) + 50
    later = b.set_axis(days + pd.Timedelta(hours=7))
    labelled = pd.concat({"a": a, "b": b - 50}).swaplevel().sort_index()
    for y in (pd.concat([a, b]), pd.concat([a, b]).sort_index(), pd.concat([a, later]), labelled):
        with pytest.raises(DataError, match=r"stacked.*filter_many"):
            TVAR().filter(y)


def test_a_mistyped_year_is_named_and_a_vast_gap_is_cut():
    times = dated("s").to_list()
    times[77] = times[77].replace(year=2032)
    with pytest.raises(DataError, match="2032-01-02 00:01:17 is far from the others"):
        prepare(series(pd.DatetimeIndex(times)))
    assert steps_of(dated("s").append(dated("s", "2032")))[-1] < 110_000
    with pytest.raises(DataError, match="position 3 is missing"):
        prepare(series(dated("D").insert(3, pd.NaT)))


@pytest.mark.parametrize("end", ["2024-03-30", "2024-04-02", "2024-10-26", "2024-10-29"])
@pytest.mark.slow
def test_seasons_follow_the_local_clock(end, tmp_path):
    times = pd.date_range(end=end, periods=48 * 30, freq="30min", tz="Europe/Berlin")
    ahead = pd.date_range(times[-1], periods=97, freq="30min")[1:]
    y, truth = (20.0 + 40 * ((each.hour >= 8) & (each.hour < 17)) for each in (times, ahead))
    y, model = pd.Series(y + np.random.default_rng(0).normal(size=len(y)), times), TVAR(season=48)
    result, stream = model.filter(y), model.stream()
    assert result.residual[-200:].abs().max() < 8
    assert (result.forecast(96, [0.5])[0.5] - truth).abs().max() < 8
    model.filter(y[:-150]).save(tmp_path / "result")
    extended = load_result(tmp_path / "result")
    for start in range(len(y) - 150, len(y), 3):
        extended = extended.extend(y[start : start + 3])
    stream.update_many(y[:-97])
    stream.save(tmp_path / "state")
    stream = load_stream(tmp_path / "state")
    stream.update_many(y[-120:])
    for other in (extended, stream):
        assert_frame_equal(other.forecast(96, dates=True), result.forecast(96, dates=True))


def test_extend_skips_what_it_has_and_refuses_a_contradiction(tmp_path):
    (y, _), model = thinned(series(dated("B")), 0.05), TVAR()
    first, whole = model.filter(y[:300].drop(y.index[280])), model.filter(y)
    first.save(tmp_path / "result")
    for start in (first, load_result(tmp_path / "result")):
        assert_frame_equal(start.extend(y[250:]).to_frame(), whole.to_frame())
    assert_frame_equal(model.filter(y[:300]).extend(y[290:]).to_frame(), whole.to_frame())
    with pytest.raises(DataError, match=f"at {y.index[299].date()} contradict the stored"):
        first.extend(y[299:] + 1)
    assert len(first.y) == 299


def test_a_stream_cannot_go_back():
    y, stream = series(dated("h")), TVAR().stream()
    stream.update_many(y[:200].drop(y.index[190]))
    with pytest.raises(DataError, match="cannot go back for 100 new or changed values"):
        stream.update_many(y[100:300] + 1)
    with pytest.warns(UserWarning, match="left out"):
        assert_index_equal(stream.update_many(y[180:300]).index, y.index[200:300])
    assert stream.count == 300


def test_a_forecast_takes_regressors_at_their_times():
    x = series(dated("D"), 1).rename("x")
    result = TVAR().filter((3 * x + series(x.index) / 50)[:350], exog=x)
    expected = result.forecast(4, exog=x[350:354].to_numpy(), dates=True)
    assert_frame_equal(result.forecast(4, exog=x, dates=True), expected, check_freq=False)
    skipping = result.forecast(3, exog=x.iloc[[350, 351, 353]], dates=True)
    assert list(skipping.index) == list(expected.index[[0, 1, 3]])
    with pytest.raises(DataError, match="exog has 0 rows after"):
        result.forecast(4, exog=x[346:350])


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y"])
@pytest.mark.slow
def test_a_stream_reads_written_dates_one_by_one(spelling):
    (holes, whole), stream = thinned(series(dated("D", periods=120)), 0), TVAR().stream()
    written = holes.set_axis(holes.index.strftime(spelling))
    for k in range(len(written)):
        last = stream.update_many(written[k : k + 1])
    np.testing.assert_array_equal(last, TVAR().filter(whole).to_frame()[-1:])


def test_the_stream_command_keeps_to_the_clock(monkeypatch, capsys, tmp_path):
    holes, whole = thinned(series(dated("h")), 0.05)
    for rows in (holes[:200], holes[150:]):
        lines = io.BytesIO(rows.to_csv(header=False).encode())
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BufferedReader(lines)))
        assert main(["stream", "--state", str(tmp_path / "state")]) == 0
        table = pd.read_csv(
            io.StringIO(capsys.readouterr().out), index_col="time", parse_dates=True
        )
    expected = TVAR().filter(whole).predicted[holes.index[200:]]
    assert list(table.index) == list(expected.index)
    np.testing.assert_allclose(table["predicted"], expected, rtol=1e-6)


DAYS = dated("D")
KINDS = {
    "dates": pd.Index(DAYS.date),
    "text": DAYS.strftime("%d.%m.%Y"),
    "text with offsets": pd.Index([day.isoformat() for day in DAYS.tz_localize("Europe/Paris")]),
    "levels": pd.MultiIndex.from_product([["north"], DAYS]),
    "periods": pd.period_range("1990", periods=400, freq="M"),
    "durations": DAYS - DAYS[0],
    "seconds": pd.Index(np.arange(400) / 10, name="seconds"),
    "numbered days": pd.Index(DAYS.strftime("%Y%m%d").astype(int), name="date"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_label_goes_on_through_files(kind, tmp_path):
    (holes, whole), model = thinned(series(KINDS[kind]), 0.02), TVAR()
    expected, stream = (
        model.filter(whole.to_numpy()).predicted[whole.notna().to_numpy()],
        model.stream(),
    )
    model.filter(holes.iloc[:250]).save(tmp_path / "result")
    stream.update_many(holes.iloc[:250])
    stream.save(tmp_path / "state")
    result = (
        load_result(tmp_path / "result").extend(holes.iloc[240:300]).extend(holes.iloc[300:301])
    )
    np.testing.assert_array_equal(result.predicted, expected[:301])
    later = load_stream(tmp_path / "state").update_many(holes.iloc[240:])
    np.testing.assert_array_equal(later["predicted"], expected[250:])


@pytest.mark.parametrize(
    ("freq", "spelling"),
    [
        ("D", "%d/%m/%y"),
        ("D", "%d-%b-%y"),
        ("h", "%m/%d/%Y %I:%M %p"),
        ("MS", "%b %Y"),
        ("MS", "%Y/%m"),
    ],
)
def test_an_index_of_text_is_read_as_a_file_is(freq, spelling):
    times = dated(freq, "1995-01-01")
    y = pd.Series(np.arange(400.0), times.strftime(spelling))
    series = prepare(y.drop(y.index[100:103])[::-1])
    np.testing.assert_array_equal(series.values, y.mask(y.between(100, 102)))
    assert list(series.timeline.times) == list(times.delete([100, 101, 102]))


def test_days_without_a_year_stay_as_they_stand():
    y = pd.Series(np.arange(90.0), dated("D", "2023-11-30", 90).strftime("%b %d"))
    np.testing.assert_array_equal(prepare(y).values, y)


@pytest.mark.parametrize("seed", range(6))
def test_a_sensor_that_is_quiet_at_night_has_no_opening_hours(seed):
    rng, slots = np.random.default_rng(seed), np.arange(6000)
    busy = 0.5 - 0.48 * np.cos(2 * np.pi * slots / 144)
    slots = slots[np.repeat(rng.random(3000), 2) < busy]
    late = rng.choice([0, 1, 2], len(slots), p=[0.9, 0.07, 0.03])
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(10 * slots + late, "min")
    for count in (1000, 2000, len(slots)):
        np.testing.assert_array_equal(steps_of(times[:count]), slots[:count] - slots[0])
