"""Layouts of instruments and agencies. All values here and in files/ are made up."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from tvar_filter import TVAR, read_series
from tvar_filter._reading import text as bulk

FILES = Path(__file__).parent / "files"
CASES = list(csv.DictReader((FILES / "cases.tsv").read_text().splitlines(), delimiter="\t"))
NOISE = np.round(np.random.default_rng(0).normal(0, 3, 240), 3)
HOURS = pd.date_range("2019-12-27", periods=len(NOISE), freq="h")
DAYS = pd.date_range("2019-10-13", periods=len(NOISE))
MONTHS = pd.date_range("2001-01-01", periods=len(NOISE), freq="MS")
CLOCKS = ("%H.%M.%S", "%Hh%M", "%I %p", "1900-01-01 %T")
QUARTERS = pd.date_range("1960-01-01", periods=len(NOISE), freq="QS")


def read(text, *args, **options):
    return read_series(io.BytesIO(text.encode()), *args, **options)


def said(text, *args, **options):
    return read(text, *args, **options).attrs["description"]


def rows(template, times=DAYS, values=NOISE):
    """`u` is the time an hour later."""
    pairs = enumerate(zip(times, values, strict=False))
    hour = pd.Timedelta(hours=1)
    return "".join(template.format(i=i, t=t, u=t + hour, v=v) + "\n" for i, (t, v) in pairs)


def wrapped(values, width, form="{:10.3f}"):
    lines = [values[at : at + width] for at in range(0, len(values), width)]
    return "".join("".join(map(form.format, line)) + "\n" for line in lines)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_files(case):
    path, column = FILES / case["file"], case["column"] or None
    if path.name.startswith("worldbank"):
        with pytest.raises(ValueError, match=case["says"]):
            read_series(path, column)
        return
    series = read_series(path, column)
    assert case["says"] in series.attrs["description"]
    assert series.count() == int(case["values"])
    assert series.sum() == pytest.approx(float(case["sum"]), rel=1e-6)
    for time, text in ((series.index[0], case["first"]), (series.index[-1], case["last"])):
        if text.endswith(" s"):
            assert (series.index.name, time) == ("seconds", pytest.approx(float(text[:-2])))
        else:
            assert time == (int(text) if text.isdecimal() else pd.Timestamp(text))


@pytest.mark.parametrize(
    ("header", "row", "times"),
    [
        ("", "{t:%Y %m %d} {v}", DAYS),
        ("", "{t:%Y %m %d %H} {v}", HOURS),
        ("", "{t:%Y} {t.day_of_year:3} {t.hour:2} {v}", HOURS),
        ("", "101,{t:%Y},{t.day_of_year},{t.hour}00,{v}", HOURS),
        ("YEAR,DOY,v", "{t:%Y,%j},{v}", DAYS),
        ("Year Day Hour v", "{t:%Y %j %H} {v}", HOURS),
        ("Year,Month,v", "{t:%Y,%b},{v}", MONTHS),
        ("Day,Month,Year,v", "{t:%d,%m,%Y},{v}", DAYS),
        ("Año;Mes;Día;v", "{t:%Y;%m;%d};{v}", DAYS),
        ("year,quarter,v", "{t:%Y},Q{t.quarter},{v}", QUARTERS),
        ("Year,Period,v", "{t:%Y},M{t:%m},{v}", MONTHS),
        ("Year,Period,v", "{t:%Y},Q0{t.quarter},{v}", QUARTERS),
        ("Year,Period,v", "{t:%Y,%b},{v}", MONTHS),
        ("Date,Time,v", "{t:%m/%d/%Y} 12:00:00 AM,{t:%I:%M %p},{v}", HOURS),
        ("Year,Period,v", "{t:%Y},{t.month},{v}", MONTHS),
        *(("Date,Time,v", f"{{t:%F,{form}}},{{v}}", HOURS) for form in CLOCKS),
        ("Date,Stamp,v", "{t:%F},{t},{v}", HOURS),
        ("Year,Month,Day,Time,v", "{t:%Y,%m,%d,%H:%M},{v}", HOURS),
        ("Date,Hour,v", "{t:%F},{t.hour},{v}", HOURS),
        ("date,time,v", "{t:%Y%m%d},{t.hour}00,{v}", HOURS),
        ("date,time,v", "{t:%Y%m%d,%H:%M},{v}", HOURS),
        ("YYYYMM,v", "{t:%Y%m},{v}", MONTHS),
        ("stn;mess;v", "44;{t:%Y%m%d%H};{v}", HOURS),
        ("date,v", "{t:%Y%j},{v}", DAYS),
        ("date,v", "{t:%y%m%d},{v}", DAYS),
        ("STN,YYYYMMDD,HH,v", "260,{t:%Y%m%d},{t.hour},{v}", HOURS),
        ("", "53131 {t:%Y%m%d %H%M} {v}", HOURS),
        ("date,v", "{t:%Y-%j},{v}", DAYS),
        ("date,v", "{t:%Y-%jT%T},{v}", HOURS),
        ("date,v", "{t:%m / %d / %Y},{v}", DAYS),
        ("date,v", "{t:%Y / %m / %d %H:%M},{v}", HOURS),
        ("date,v", "{t.month:2}/{t.day:2}/{t.year},{v}", DAYS),
        ("date,v", "{t:%Y %m %d},{v}", DAYS),
        ("date,v", "{t:%Y%m%d%H:%M},{v}", HOURS),
        ("date,v", "{t:%FT%H},{v}", HOURS),
        ("date,v", "{t:%F_%H-%M-%S},{v}", HOURS),
        ("date;v", "{t:%d.%m.%Y %H.%M.%S};{v}", HOURS),
        ("date,v", "{t:%d/%m/%Y},{v}", MONTHS),
        ("date,v", "{t:%m/%d/%Y},{v}", QUARTERS),
        ("span,v", "{t:%FT%T}/{u:%FT%T},{v}", HOURS),
        ("span,v", "{t:%F %H:%M} to {u:%F %H:%M},{v}", HOURS),
        ("span,v", "{t:%d.%m.%Y %H:%M}-{u:%H:%M},{v}", HOURS),
        ("day;span;v", "{t:%d.%m.%Y;%H:%M} - {u:%H:%M};{v}", HOURS),
    ],
)
def test_spellings_of_the_time(header, row, times):
    series = read(f"{header}\n" + rows(row, times))
    np.testing.assert_array_equal(series, NOISE)
    assert list(series.index) == list(times)


def test_a_date_may_stand_on_its_first_row_alone():
    cells = [f"{t:%F}" * (t.hour == 0) + f",{t:%H:%M}" for t in HOURS]
    assert list(read("date,time,v\n" + rows("{v},{i}", values=cells)).index) == list(HOURS)


def test_weeks_are_not_taken_for_days_nor_counts_for_months():
    weeks = "".join(f"{2001 + i // 52} {i % 52 + 1} {v}\n" for i, v in enumerate(NOISE))
    assert read(weeks, 3).index[-1] == 2005
    counts = "".join(f"{1901 + i} {i % 12 + 1} {v}\n" for i, v in enumerate(NOISE[:99]))
    assert read(counts, 3).index[-1] == 1999


def test_without_times_it_says_so():
    assert "no times were found" in said(rows("k{i},{v}"))


@pytest.mark.parametrize(
    ("heading", "values", "form", "rate"),
    [
        ("240  0.005  NPTS, DT\n", NOISE, "{:10.3f}", 200),
        ("Sampling Freq(Hz) 40Hz\nDuration Time(s)  6\nMemo.\n", NOISE, "{:9.3f} ", 40),
        ("Record 7\nsample interval = 4 ms\n", NOISE[:-3], "{:.3f},", 250),
        ("", np.round(np.cumsum(NOISE) / 5, 2), "{:9.2f}", None),
        ("NPTS= 240, DT= .02 SEC\n", NOISE, "{: .4E}", 50),
    ],
)
def test_a_wrapped_series_is_read_whole(heading, values, form, rate):
    series = read(heading + wrapped(values, 8, form))
    np.testing.assert_array_equal(series, values)
    assert series.attrs.get("rate") == rate


def test_columns_are_not_taken_for_a_wrapped_series():
    text = wrapped(NOISE, 4)
    with pytest.raises(ValueError, match="column='wrapped'"):
        read(text)
    np.testing.assert_array_equal(read(text, "wrapped"), NOISE)
    np.testing.assert_array_equal(read(text, 2), NOISE[1::4])
    sensors = (np.cumsum(NOISE[:60])[:, None] + NOISE.reshape(60, 4) / 9).round(2)
    np.testing.assert_array_equal(read(wrapped(sensors.ravel(), 4), 1), sensors[:, 0])


@pytest.mark.parametrize(
    "between",
    ["\nAnnual\nmonth,v\n", "\nmonth,v\n", "\nyear,mean\n", "year,mean\n", "\n# Annual\n"],
)
def test_only_the_first_of_two_tables_is_read(between):
    text = "month,v\n" + rows("{t:%Y%m},{v}", MONTHS[:48]) + between
    text += "".join(f"{1901 + i},{v}\n" for i, v in enumerate(NOISE[:99]))
    series = read(text)
    np.testing.assert_array_equal(series, NOISE[:48])
    line = 49 + between.count("\n")
    assert f"header={line} reads that one" in series.attrs["description"]
    np.testing.assert_array_equal(read(text, header=line), NOISE[:99])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (rows("{t.month}/{t.day}/{t.year},{v}").replace("\n1/1/", "\n\n1/1/"), {}),
        (rows("{t:%F},{v}").replace("2019-11-02", "NaT,NaN\n2019-11-02"), {}),
        ("v\n" + rows("{v}").replace(f"\n{NOISE[20]}\n", "\n\nERR\n"), {"missing": "ERR"}),
    ],
    ids=["a blank line at the new year", "a row of missing marks", "the user's mark"],
)
def test_one_table_is_not_cut_in_two(text, options):
    assert len(read(text, **options)) == len(NOISE)


def test_periods_of_several_lengths_are_asked_about():
    years = pd.date_range("1990", periods=9, freq="YS")
    kinds = [("{t:%Y}", years), ("{t:%Y} Q{t.quarter}", QUARTERS), ("{t:%Y %b}", MONTHS)]
    text = "Title,sun\n" + "".join(rows(f'"{form}",{{v}}', times) for form, times in kinds)
    with pytest.raises(ValueError, match=r"header=1 for the years, or header=10 .* header=250"):
        read(text)
    for line, (_, times) in zip((1, 10, 250), kinds, strict=True):
        series = read(text, "sun", header=line)
        assert series.tolist() == NOISE[: len(times)].tolist()
        assert [str(time)[:4] for time in series.index] == list(times.strftime("%Y"))


def test_a_start_and_a_rate_above_the_values_are_asked_about():
    text = "1577836800.000000\n4.000000\n" + rows("{v}")
    with pytest.raises(ValueError, match="header=2 rate=4"):
        read(text)
    np.testing.assert_array_equal(read(text, header=2, rate=4), NOISE)


def test_yearly_means_among_the_months_are_left_out():
    text = "Year,Period,v\n" + rows("{t:%Y},M{t:%m},{v}", MONTHS)
    series = read(text.replace("\n2002,M01", "\n2001,M13,7.5\n2002,M01"))
    assert (series.tolist(), list(series.index)) == (NOISE.tolist(), list(MONTHS))


@pytest.mark.parametrize("flag", ["*", "#", " p", " bep", "E", "s", " A", " (r)", " [p]", "†"])
@pytest.mark.parametrize("row", ["{t:%F},{v}", "{v}"])
def test_a_flag_is_no_part_of_its_number(flag, row):
    values = [f"{v}{flag * (i % 7 == 0 or i > 236)}" for i, v in enumerate(NOISE)]
    series = read(("t,v\n" if "," in row else "v\n") + rows(row, values=values))
    np.testing.assert_array_equal(series, NOISE)
    assert "flags" in series.attrs["description"]


@pytest.mark.parametrize(
    ("row", "zone", "start"),
    [
        ("{t:%F %H:%M %Z},{v}", "America/New_York", "2023-11-01"),
        ("{t:%a %b %d %T %Z %Y},{v}", "America/Chicago", "2023-11-01"),
        ("{t:%d/%m/%Y %H:%M %Z},{v}", "Europe/London", "2023-10-25"),
        ("{t:%F},{t:%H:%M %Z},{v}", "Australia/Adelaide", "2023-03-28"),
        ("{t:%F %H:%M}\t{t:%Z}\t{v}", "America/Denver", "2023-11-01"),
        ("{t:%F %T} Europe/Paris,{v}", "Europe/Paris", "2023-10-25"),
        ("{t:%FT%T%z}[Europe/Paris],{v}", "Europe/Paris", "2023-10-25"),
    ],
)
def test_a_zones_name_tells_the_repeated_hour_apart(row, zone, start):
    times = pd.date_range(start, periods=len(NOISE), freq="h", tz=zone)
    assert list(map(str, read(rows(row, times)).index)) == list(map(str, times))


@pytest.mark.parametrize("row", ["{t:%d-%b-%y},{v}", "{t:%m/%d/%y},{v}", "{t:%b-%y},{v}"])
@pytest.mark.parametrize(("first", "last"), [("1928", "1990"), ("1900", "2020"), ("1995", "2030")])
@pytest.mark.parametrize("way", [1, -1])
def test_two_digit_years_run_on(row, first, last, way):
    times = pd.date_range(first, last, freq="QS")
    assert list(read(rows(row, times[::way], np.resize(NOISE, 999))).index) == list(times)


@pytest.mark.parametrize(
    "labels",
    [["a", "#3 pump", "% idle"], ["# of users", "%", "b"], ["#1", "#2", "#3"], ["7", "8", "#9"]],
)
def test_a_label_that_begins_like_a_comment_keeps_its_rows(labels):
    body = "".join(rows(label + ",{t:%F},{v}") for label in labels)
    text = f"#made in 2020\nid,day,v\n{body}# {labels[0]},2030-01-01,5\n"
    for label in labels:
        np.testing.assert_array_equal(read(text, "v", where=f"id={label}"), NOISE)


def test_a_row_behind_a_comment_sign_stays_out():
    for row in ("{t:%F},{v}", "a,{t:%F},{v}", "{i},{v}"):
        lines = rows(row).splitlines(keepends=True)
        assert len(read("".join([*lines[:-1], "#" + lines[-1]]), len(row.split(",")))) == 239


@pytest.mark.parametrize(("row", "empty"), [("{v}", ""), ("{v},x", ",")])
def test_empty_lines_are_gaps_on_request(row, empty):
    lines = rows(row).splitlines()
    lines[30:33] = [empty] * 3
    text, kept = "\n".join(lines), np.r_[NOISE[:30], [np.nan] * 3, NOISE[33:]]
    np.testing.assert_array_equal(read(text, empty_lines="gap"), kept)
    np.testing.assert_array_equal(read(text), kept[~np.isnan(kept)])
    for method in (TVAR(season=24).filter, TVAR().fill):
        with pytest.raises(ValueError, match="3 empty lines, from line 31 on; give empty_lines="):
            method(read(text))


def test_four_prices_a_line_are_not_one_series():
    ticks = 100 + np.random.default_rng(0).normal(size=6000).cumsum().reshape(300, 20)
    bars = np.c_[ticks[:, 0], ticks.max(1), ticks.min(1), ticks[:, -1]].round(3)
    with pytest.raises(ValueError, match="several columns"):
        read(text := wrapped(bars.ravel(), 4))
    np.testing.assert_array_equal(read(text, 1), bars[:, 0])


def test_a_long_line_is_a_series_or_is_refused():
    line = ",".join(map(str, values := np.resize(NOISE, 200_000)))
    np.testing.assert_array_equal(read(line + "\n"), values)
    for text in (f"v\n1\n{line}\n", "x" * 2**21):
        with pytest.raises(ValueError, match=r"line 3 is over 1 MiB|no rows of numbers"):
            read(text)


@pytest.mark.parametrize(
    "names", [range(1990, 2002), MONTHS[:12].strftime("%b"), DAYS[:12].strftime("%m/%d/%y")]
)
def test_times_across_the_columns_are_refused(names):
    text = f"land,{','.join(map(str, names))},\n" + rows("land{i}," + "{v}," * 12)
    with pytest.raises(ValueError, match="the series are rows"):
        read(text)


def test_one_channel_below_its_settings():
    heading = "Samples\t240\t\nUnit\tVolts\t\nDelta_X\t0,001\t\n\nX_Value\tVoltage\tComment\n"
    series = read(heading + rows("\t{v}"))
    np.testing.assert_array_equal(series, NOISE)
    assert (series.name, series.attrs["rate"]) == ("Voltage", 1000)


def test_a_second_station_is_not_joined_to_the_first():
    text = "date,v\n" + rows("{t:%F},{v}")
    assert len(read(text + text)) == len(NOISE)


@pytest.mark.parametrize(
    ("heading", "name"),
    [
        ("# cite this record\n", "value"),
        ("# day site flow\n# by the agency.\n", "flow"),
        ("day site flow\nd hPa m/s^2\n", "flow"),
    ],
)
def test_names_come_from_neither_prose_nor_units(heading, name):
    assert read(heading + rows("{t:%F} A {v}")).name == name


@pytest.mark.parametrize("mark", ["99", "9999.9", "-9.99", "-7999", "1e+20", "-999"])
def test_a_customary_mark_far_from_the_rest_is_missing(mark):
    lost = np.arange(len(NOISE)) % 9 == 0
    text = rows("{v}", values=np.where(lost, mark, abs(NOISE).astype(str)))
    np.testing.assert_array_equal(read(text), np.where(lost, np.nan, abs(NOISE)))
    assert f"{mark} is taken as missing, in 27 rows" in said(text)
    assert read(text, missing="none").iloc[0] == float(mark)


def test_marks_are_found_beside_each_other_and_beside_true_outliers():
    values = np.r_[20 + NOISE[:200], -999, -999, -9999, -9999, 4000]
    assert read(rows("{v}", values=values)).dropna().tolist() == [*values[:200], 4000]


@pytest.mark.parametrize("mark", [-1, -200])
def test_a_doubtful_mark_stays_and_is_named(mark):
    series = read(rows("{v}", values=[mark if i % 9 == 0 else abs(v) for i, v in enumerate(NOISE)]))
    assert series.iloc[0] == mark and f"missing='{mark}'" in series.attrs["description"]


def test_ordinary_values_are_no_marks():
    for values in (np.sign(NOISE), NOISE.clip(0), NOISE.clip(-1), np.arange(100)):
        assert "missing=" not in said(rows("{v}", values=values))
    for values in (np.r_[99, abs(NOISE).round()], np.r_[999, 999, 1020 + NOISE]):
        assert not read(rows("{v}", values=values)).hasnans


def test_wind_speeds_are_not_prices():
    gusts = lfilter([1], [1, -0.97], np.random.default_rng(0).normal(0, 0.3, (2, 3000)))
    assert "prices" not in said("\n".join(map(str, np.hypot(6 + gusts[0], gusts[1]))))
    assert "prices" not in said("wind_speed\n" + rows("{v}", values=9 + np.cumsum(NOISE) / 50))


@pytest.mark.parametrize("cell", ["12.3²", "1½", "7①"])
def test_a_raised_digit_is_no_digit(cell):
    with pytest.raises(ValueError, match=f"line 3: '{cell}'"):
        read(f"v\n1.5\n{cell}\n2.5\n3.5\n")


LONG = pd.date_range("2020", periods=600, freq="min")
MIDDLE = "\n2020-01-01 05:03:00,"


@pytest.mark.parametrize(
    ("row", "old", "new", "quick"),
    [
        ("{t},{v},a", "", "", True),
        ("{t},{v},a", "\n", "\r\n", True),
        ('"{t:%FT%T}+02:00","{v}","a"', "", "", True),
        ("{t:%d.%m.%Y %H:%M},{v},a", "", "", True),
        ("{t:%F},{v},{t:%H:%M}", "", "", True),
        ("{t:%FT%T},{v},a", ",", "  ", True),
        ("{t:%FT%T} {v} 7", " 7\n2020-01-01T05:03", "\n2020-01-01T05:03", False),
        ("{t},{v},a", MIDDLE, "\n,", False),
        ("{t},{v},a", MIDDLE, "\n#" + MIDDLE[1:], False),
        ("{t},{v},a", MIDDLE, "\n" + MIDDLE, False),
        ("{t},{v},a", MIDDLE, "\ntime,v,k" + MIDDLE, False),
        ("{t},{v},a", MIDDLE, MIDDLE + "1,", False),
        ("{t},{v},a", MIDDLE, MIDDLE + "x", None),
        ("{t},{v},a", MIDDLE, MIDDLE[:-9] + MIDDLE, False),
        ("{t},{v},a", MIDDLE, MIDDLE.replace("-01 ", "-41 "), True),
    ],
)
@pytest.mark.slow
def test_pandas_reads_long_text_as_the_line_reader_does(monkeypatch, row, old, new, quick):
    values = np.random.default_rng(0).standard_cauchy(len(LONG))
    text = (
        "time,v,k\n".replace(",", "," if "," in row else " ") + rows(row, LONG, values)
    ).replace(old, new)

    def outcome():
        try:
            series = read(text, "v")
        except ValueError as error:
            return str(error)
        return repr(series.tolist()), list(map(str, series.index)), series.attrs

    expected = outcome()
    monkeypatch.setattr(bulk, "_LONG", 10_000)
    assert outcome() == expected
    assert quick is None or bool(bulk.read_bulk(text.encode(), bulk.Options(), ["v"])) == quick
