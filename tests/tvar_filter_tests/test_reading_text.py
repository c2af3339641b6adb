"""Text as publishers, instruments and spreadsheets write it. All values here are made up."""

import io
import re

import numpy as np
import pandas as pd
import pytest

from tvar_filter import read_series

COUNT = 40
VALUES = np.round(np.random.default_rng(0).normal(0, 3000, COUNT), 2)
DAYS = pd.date_range("2023-01-05", periods=COUNT)
MINUTES = pd.date_range("2023-01-25 23:45", periods=COUNT, freq="min")


def read(text, *args, **options):
    return read_series(io.BytesIO(text.encode()), *args, **options)


def rows(template, times=DAYS):
    """`v` is the value; `de`, `fr` and `ch` are it as those countries write it."""
    lines = []
    for i, (t, v) in enumerate(zip(times, VALUES.tolist(), strict=True)):
        grouped = f"{v:,.2f}"
        lines.append(
            template.format(
                i=i,
                t=t,
                v=v,
                epoch=int(t.timestamp()),
                serial=(t - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1),
                de=grouped.translate(str.maketrans(",.", ".,")),
                fr=grouped.translate(str.maketrans(",.", "\u202f,")),
                ch=grouped.replace(",", "’"),
                comma=str(v).replace(".", ","),
                s=i / 100,
            )
        )
    return "\n".join(lines) + "\n"


def newest_first(text):
    return "".join(text.splitlines(keepends=True)[::-1])


CLEAN = "date,value\n" + rows("{t:%F},{v}")

DATED = {
    "clean": (CLEAN, None),
    "no header": (rows("{t:%F},{v}"), None),
    "crlf": (CLEAN.replace("\n", "\r\n"), None),
    "cr": (CLEAN.replace("\n", "\r"), None),
    "tabs": (CLEAN.replace(",", "\t"), "VALUE"),
    "spaces": (CLEAN.replace(",", "   "), "value"),
    "padded": (CLEAN.replace(",", " , "), "value"),
    "quoted": ('"date","value"\n' + rows('"{t:%F}","{v}"'), "value"),
    "sep line": ("sep=;\n" + CLEAN.replace(",", ";"), "value"),
    "trailing separator": ("date,value\n" + rows("{t:%F},{v},"), "value"),
    "trailing separator in header": ("date,value,\n" + rows("{t:%F},{v}"), "value"),
    "german": ("Datum;Wert\n" + rows("{t:%d.%m.%Y};{de}"), "wert"),
    "german, two-digit year": ("Datum;Wert\n" + rows("{t:%d.%m.%y};{de} €"), None),
    "french": ("jour\tvaleur\n" + rows("{t:%d/%m/%Y}\t{fr}"), None),
    "swiss": ("Datum;Wert\n" + rows("{t:%F};{ch}"), None),
    "decimal comma between spaces": (rows("{t:%F} {comma}"), None),
    "typographic minus": ("date,value\n" + rows("{t:%F},{v}").replace(",-", ",−"), None),
    "accounting": (re.sub(r",-(.*)", r",($\1)", CLEAN), None),
    "percent": ("date,value\n" + rows("{t:%F},{v}%"), None),
    "title and notes": ("Rates, 2023\n\n" + CLEAN + "\nSource: us, 2024\n", "value"),
    "padded title": ("Rates 2023,\n,\n" + CLEAN + ",\nSource: us,\n", "value"),
    "details": ("Station,12\nExported,2024-01-02\n" + CLEAN, "value"),
    "dated details": ("from,to\n2023-01-05,2023-02-13\n\n" + CLEAN, "value"),
    "total": (CLEAN + "Total,123.5\n", "value"),
    "units": ("date,level\n(UTC),(m)\n" + rows("{t:%F},{v}"), "level"),
    "empty rows": (CLEAN.replace("\n2023-01-2", "\n\n,\n2023-01-2"), None),
    "header again": (CLEAN.replace("2023-02-01", "date,value\n2023-02-01"), None),
    "code fence": (f"```csv\n{CLEAN}```\n", None),
    "markdown": ("| date | value |\n|---|---|\n" + rows("| {t:%F} | {v} |"), "value"),
    "row numbers": (",date,value\n" + rows("{i},{t:%F},{v}"), None),
    "r": ('"date" "value"\n' + rows('"{i}" "{t:%F}" {v}'), "value"),
    "line end in a field": ("date,note,value\n" + rows('{t:%F},"one\ntwo, three",{v}'), "value"),
    "stray quotes": (
        "date,value,note\n" + rows("{t:%F},{v},n{i}").replace("n4\n", '"4\n').replace("n9", '9"'),
        "value",
    ),
    "newest first": ("date,value\n" + newest_first(rows("{t:%F},{v}")), None),
    "month names": ("date,value\n" + rows('"{t:%b %d, %Y}",{v}'), None),
    "weekdays": ("date;value\n" + rows("{t:%A, %d %B %Y};{v}"), None),
    "day-month-year": ("date,value\n" + rows("{t:%d-%b-%y},{v}"), None),
    "short iso": ("date,value\n" + rows("{t:%y-%m-%d},{v}"), None),
    "short american": ("date,value\n" + rows("{t.month}/{t.day}/{t:%y},{v}"), None),
    "compact dates": (",Mkt-RF\n" + rows("{t:%Y%m%d},  {v}") + "\nCopyright 2024\n", None),
    "serial dates": ("date,value\n" + rows("{serial:.0f},{v}"), None),
    "date in parts": ("Year Month Day Flow\n" + rows("{t.year} {t.month} {t.day} {v}"), None),
    "nasdaq": (
        "Date,Close/Last,Volume\n" + newest_first(rows("{t:%m/%d/%Y},${v},{i}")),
        "close",
    ),
    "investing": (
        '"Date","Price","Vol.","Change %"\n'
        + newest_first(rows('"{t:%m/%d/%Y}","{v:,.2f}","1.{i}K","0.{i}%"')),
        "Price",
    ),
    "stooq": (
        "<TICKER>,<PER>,<DATE>,<TIME>,<CLOSE>,<VOL>\n" + rows("X.US,D,{t:%Y%m%d},000000,{v},{i}"),
        "close",
    ),
    "yfinance": ("Price,Close,High\nTicker,X,X\nDate,,\n" + rows("{t:%F},{v},{i}.5"), "Close"),
    "two tickers": ("Price,Close,Close\nTicker,X,Y\nDate,,\n" + rows("{t:%F},{i},{v}"), "Close Y"),
    "maturities": ('Date,"1 Mo","10 Yr"\n' + rows("{t:%m/%d/%Y},{i}.1,{v}"), "10 yr"),
    "central bank": (
        '"CubeId";"rates"\n"PublishingDate";"2023-03-01 14:30"\n\n"Date";"D0";"Value"\n'
        + rows('"{t:%F}";"EUR1";"{v}"'),
        None,
    ),
    "two spellings of the date": (
        '"DATE","TIME PERIOD","Dollar/Euro"\n' + rows('"{t:%F}","{t:%d %b %Y}","{v}"'),
        None,
    ),
    "constant columns": ("TIME_PERIOD,OBS_VALUE,DECIMALS\n" + rows("{t:%F},{v},2"), None),
    "whole rows in quotes": ('"date,value"\n' + rows('"{t:%F},{v}"'), "value"),
    "header in a comment": ("Report\n# day level\n" + rows("{t:%F} {v}"), "level"),
    "river gauge": (
        "# Provisional\n#\nagency\tsite\tdatetime\tflow\tcode\n5s\t15s\t20d\t14n\t10s\n"
        + rows("XX\t0123\t{t:%F}\t{v}\tA"),
        "flow",
    ),
}

TIMED = {
    "iso": ("t,v\n" + rows("{t:%FT%T},{v}", MINUTES), None),
    "one name for two fields": ("timestamp value\n" + rows("{t:%F %T} {v}", MINUTES), "value"),
    "date and time apart": ("Date;Time;V\n" + rows("{t:%d/%m/%Y};{t:%H:%M};{v}", MINUTES), None),
    "twelve hours": ("t,v\n" + rows("{t:%m/%d/%Y %I:%M:%S %p},{v}", MINUTES), None),
    "log line": (rows("{t:%F %T},000 {v}", MINUTES), None),
    "ctime": (rows("{t:%a %b %d %T %Y}\t{v}", MINUTES), None),
    "epoch": ("timestamp,v\n" + rows("{epoch},{v}", MINUTES), None),
    "epoch ms, no header": (rows("{epoch}000,{v}", MINUTES), None),
    "serial": ("date,v\n" + rows("{serial:.6f},{v}", MINUTES), None),
    "compact": (rows("{t:%Y%m%d %H%M%S};{v}", MINUTES), None),
    "terminal": (rows("{t:%Y.%m.%d},{t:%H:%M},{v},{i}", MINUTES), 3),
    "cloudwatch": (
        "Id,m1\nStatusCode,Complete\nMessages,\nFull label,EC2 NetworkIn\nLabel,NetworkIn\n"
        + rows("{t:%Y/%m/%d %T},{v}", MINUTES),
        "NetworkIn",
    ),
    "logger": (
        '"TOA5","Site","CR1000","1234"\n"TIMESTAMP","RECORD","Wind"\n"TS","RN","m/s"\n"","","Smp"\n'
        + rows('"{t:%F %T}",{i},{v}', MINUTES),
        "wind",
    ),
    "catalogue": (
        "updated,time,mag,place\n"
        + newest_first(
            rows('2024-01-{t:%d}T00:00:00,{t:%FT%T}.000,{v},"3 km N of X, CA"', MINUTES)
        ),
        "mag",
    ),
    "fdsn": ("#EventID|Time|Magnitude|Place\n" + rows("a{i}|{t:%FT%T}|{v}|X, Y", MINUTES), None),
}

UNDATED = {
    "bare": (rows("{v}"), None),
    "named": ("level\n" + rows("{v}"), "Level"),
    "no unit": ("level\n-\n" + rows("{v}"), None),
    "title": ("Run 7 of 2023\n\nlevel\n" + rows("{v}") + "\nend\n", "level"),
    "decimal commas": ("level\n" + rows("{comma}"), None),
    "thousands commas": (rows("{v:,.2f}"), None),
    "thousands points": (rows("{de}"), None),
    "thousands spaces": (rows("{fr}").replace("\u202f", " "), None),
    "fortran": (rows(" {v:.8E}").replace("E", "D"), None),
    "one line": (rows("{v}").replace("\n", ",")[:-1], None),
    "list": (str(VALUES.tolist()), None),
    "total without a label": (rows("{v}") + f"{VALUES.sum():.2f}\n", None),
    "instrument": (
        "Lab Measurement\t\nChannels\t1\t\nX0\t0.0E+0\t\nX_Value\tVoltage\tComment\n"
        + rows("{s}\t{v}"),
        None,
    ),
    "counter": (rows("{i},{v}"), None),
    "pandas series": (",0\n" + rows("{i},{v}"), None),
    "pandas frame": ("0,1\n" + rows("{s},{v}"), 2),
    "savetxt": ("# a b\n" + rows("{s:.18e} {v:.18e}"), "b"),
    "names with units": ("Time (s)  Voltage (V)\n" + rows("{s}  {v}"), "voltage"),
    "oscilloscope": ("Model,X1\nLength,40\nInterval,1e-2\n\nTIME,CH1\n" + rows("{s},{v}"), None),
    "units row": ("x-axis,1\nsecond,Volt\n" + rows("{s:+E},{v:+E}"), 2),
    "labels and total": ("name,value\n" + rows("item{i},{v}") + "Total,5.5\n", None),
    "statistics below": ("n,value\n" + rows("{i},{v}") + "mean,5.5\nmax,7\n", "value"),
    "free text at the end": (
        "n value place\n" + rows("{i} {v} Ojai").replace("Ojai\n7", "San Luis Obispo\n7"),
        "value",
    ),
    "blank field in fixed columns": (
        "  n depth     value\n" + rows("{i:3}  {s:4.2f} {v:9.2f}").replace("0.07", "    "),
        "value",
    ),
}


@pytest.mark.parametrize(
    ("text", "column", "index"),
    [
        pytest.param(*case, index, id=name)
        for cases, index in ((DATED, DAYS), (TIMED, MINUTES), (UNDATED, None))
        for name, case in cases.items()
    ],
)
def test_every_layout_gives_the_same_series(text, column, index):
    series = read(text, column)
    np.testing.assert_array_equal(series, VALUES)
    if index is not None:
        assert list(series.index) == list(index)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((codec, "Größe") for codec in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        ("mac-roman", "Stück"),
        ("cp1251", "Значение курса"),
    ],
)
def test_encodings(encoding, name):
    data = CLEAN.replace("value", name).encode(encoding)
    np.testing.assert_array_equal(read_series(io.BytesIO(data), name), VALUES)


@pytest.mark.parametrize("mark", ["", ".", "NA", "n/a", "NaN", "null", "-", "#N/A", "—", '""'])
@pytest.mark.parametrize("row", [0, 17, COUNT - 1])
def test_a_missing_value_keeps_its_row(mark, row):
    expected = np.where(np.arange(COUNT) == row, np.nan, VALUES)
    alone = mark != "" and (mark, row) != ("-", 0)  # else an empty line, or the row of units
    texts = [CLEAN, "a,value\n" + rows("{s},{v}")] + ["value\n" + rows("{v}")] * alone
    for text in texts:
        np.testing.assert_array_equal(read(text.replace(str(VALUES[row]), mark), "value"), expected)


@pytest.mark.parametrize("cell", ["about 3", "3.1.4", "#DIV/0!", "12 kg", "1_000", "inf", "<0.5"])
@pytest.mark.parametrize("row", [0, 1, 17, COUNT - 1])
@pytest.mark.parametrize("head", ["{t:%F},{v}", "{v}", "{s},{v}", "{v},{s}", "x{i},{v}"])
def test_a_faulty_cell_is_named_with_its_line(cell, row, head):
    header = ",".join("value" if field == "{v}" else "other" for field in head.split(","))
    text = f"{header}\n" + rows(head).replace(str(VALUES[row]), cell)
    with pytest.raises(ValueError, match=f"line {row + 2}: '{re.escape(cell)}'"):
        read(text, "value")
    assert np.isnan(read(text, "value", missing=cell).iloc[row])


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        ("a,b\n5.5,1.5\n2.5,7.5\n3.5,2.5\n", "column=: 1 'a', 2 'b'", {"column": "b"}, 1.5),
        ("k;v\na;1.234\nb;2.345\n", "line 2: '1.234'.*decimal=','", {"decimal": ","}, 1234),
        ("v\n1.234\n987\n2.345\n", "'1.234'.*decimal='.'", {"decimal": "."}, 1.234),
        ('k,v\na,"1,234"\nb,"2,345"\n', "'1,234'.*ambiguous", {"decimal": "."}, 1234),
        ("1,5\n7,25\n3,75\n", "one number or two", {"decimal": ","}, 1.5),
        ("t,v\n01/02/2024,4\n01/03/2024,5\n", "dates='day-first'", {"dates": "day-first"}, 4),
        (CLEAN.replace("2023-01-09", "2023-13-45"), "line 6.*time='none'", {"time": "none"}, None),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(text, message, options, expected):
    with pytest.raises(ValueError, match=message):
        read(text)
    assert read(text, **options).iloc[0] == (expected or VALUES[0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("k;v;w\na;1.234;0,5\nb;2.345;1,5\n", [1234, 2345]),
        ("k,v\na,1.234\nb,2.345\n", [1.234, 2.345]),
        ("k;v\na;1,234\nb;2,345\n", [1.234, 2.345]),
        ('k,v\na,"1,234"\nb,987\n', [1234, 987]),
        ('k,v\na,"12,34,567.5"\nb,1\n', [1234567.5, 1]),
        ("k,v\na,1.5K\nb,2.25M\nc,3B\nd,12\n", [1500, 2.25e6, 3e9, 12]),
        ("k,v\na,900 B/s\nb,1.5 kB/s\nc,2 MiB/s\n", [900, 1500, 2**21]),
        ("k,v\na,250 ms\nb,1.5 s\n", [0.25, 1.5]),
        ("k,v\na,273.5 K\nb,280 K\nc,290 K\n", [273.5, 280, 290]),
    ],
)
def test_marks_and_units_are_read_from_their_context(text, expected):
    assert read(text, "v").tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("date,value\n", "no rows of numbers"),
        ("date,value\n" + rows("{t:%F},"), "all 40 are missing"),
        ("<!DOCTYPE html><html>404</html>", "web page"),
        ('{"values": [1, 2]}', "JSON"),
        ("date,value\n" + rows("{t:%F},{comma}"), "line 1 names 2 columns, but the rows have 3"),
        (CLEAN.replace(str(VALUES[9]), "1,234.5"), "line 11 has 3 fields"),
        (CLEAN.replace(str(VALUES[9]), '"12,5"'), "line 11: '12,5'.*decimal point"),
        (CLEAN.replace("2023-01-14", "Subtotal"), "line 11: 'Subtotal'"),
        (rows("{v}").replace(str(VALUES[9]), "*******"), r"line 10: '\*+'"),
        (CLEAN.replace("2023-01-14", "########"), "line 11: '#+'"),
        ("k,v\na,$1\nb,$2\nc,€3\n", "line 4.*currency"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_an_empty_field_between_spaces_never_shifts_a_column():
    text = "a b c\n" + rows("{s} {v} {i}").replace(f" {VALUES[9]} ", " ")
    with pytest.raises(ValueError, match="line 11 has 2 fields"):
        read(text, "b")


def test_rows_that_are_left_out_are_reported():
    description = read(CLEAN + "Total,123.5\n").attrs["description"]
    assert "line 42 is not taken as data" in description


def test_offsets_keep_the_instant():
    winter = "t,v\n2023-10-29 02:30:00+02:00,1\n2023-10-29 02:30:00+01:00,2\n"
    assert list(read(winter).index) == list(
        pd.to_datetime(["2023-10-29 00:30", "2023-10-29 01:30"], utc=True)
    )
    fixed = read("t,v\n25/Oct/2023:13:55:36 -0700,1\n25/Oct/2023:13:55:37 -0700,2\n")
    assert str(fixed.index[0]) == "2023-10-25 13:55:36-07:00"


def test_times_of_day_run_on_past_midnight():
    series = read(rows("{t:%T},{v}", MINUTES))
    np.testing.assert_array_equal(series.index, 85_500 + 60 * np.arange(COUNT))
    assert series.attrs["rate"] == pytest.approx(1 / 60)


@pytest.mark.parametrize(
    "cells",
    [("2023Q4", "2024Q1"), ("Oct-23", "Jan-24"), ("2023M10", "2024M01"), ("Okt 2023", "Jän 2024")],
)
def test_periods_begin_on_their_first_day(cells):
    index = read(f"t;v\n{cells[0]};1\n{cells[1]};2\n").index
    assert list(index) == [pd.Timestamp("2023-10-01"), pd.Timestamp("2024-01-01")]


HOURS = pd.date_range("2023-01-21 20:00", periods=COUNT, freq="h")
MONTHS = pd.date_range("1990", periods=COUNT, freq="MS")
QUARTERS = pd.date_range("1990", periods=COUNT, freq="QS")


def assert_series(series, times):
    np.testing.assert_array_equal(series, VALUES)
    assert list(series.index.tz_localize(None)) == list(times)


@pytest.mark.parametrize(
    ("spelling", "times"),
    [
        ('"{t:%b %d, %Y @ %T}.000"', HOURS),
        ("{t:%F %T} +0000 UTC", HOURS),
        ("[{t:%d/%b/%Y:%T} +0000]", HOURS),
        ("{t:%m/%d/%Y %I %p}", HOURS),
        ("{t:%d.%m.%Y %H.%M}", HOURS),
        ("{t:%d/%m/%Y} à {t:%Hh%M}", HOURS),
        ("{t:%Y:%m:%d %T}", HOURS),
        ("{t:%Y年%m月%d日 %H時%M分}", HOURS),
        ("{t.year}년 {t.month}월 {t.day}일", DAYS),
        ("mar. {t:%d/%m/%Y}", DAYS),
        ("{t:%m.%Y}", MONTHS),
        ("{t:%b%y}", MONTHS),
        ("{t.quarter}Q{t:%y}", QUARTERS),
        ("{t:%Y}:Q{t.quarter}", QUARTERS),
        ("{t:%Y}K{t.quarter}", QUARTERS),
        ("{t.quarter}. Quartal {t:%Y}", QUARTERS),
    ],
)
def test_rarer_spellings_of_times(spelling, times):
    assert_series(read("date,v\n" + rows(spelling + ",{v}", times)), times)


def test_the_half_of_the_day_in_other_words_or_another_column():
    assert_series(read(rows("{t:%F} {t:%I:%M:%S} {t:%p} {v}", HOURS)), HOURS)
    text = "t,v\n" + rows("{t:%Y/%m/%d %p %I:%M:%S},{v}", HOURS)
    assert_series(read(text.replace("AM", "上午").replace("PM", "下午")), HOURS)


@pytest.mark.parametrize("header", ["when,v\n", ""])
def test_a_date_that_is_not_understood_is_not_torn_into_values(header):
    np.testing.assert_array_equal(read(header + rows("{t:%F} {i} bells,{v}")), VALUES)


def test_two_digit_years_do_not_lie_in_the_future():
    months = pd.date_range(str(pd.Timestamp.now().year + 1 - 100), periods=COUNT, freq="MS")
    assert_series(read("date,v\n" + rows("{t:%d-%b-%y},{v}", months)), months)


def test_a_year_on_its_first_row_alone():
    text = "Year,Month,v\n" + rows("{t.year},{t:%b},{v}", MONTHS)
    assert_series(read(re.sub(r"(?m)^\d{4}(?!,Jan)", "", text)), MONTHS)


def test_tables_side_by_side_keep_their_own_dates():
    lines = zip(rows("{t:%F},{i}.5", MONTHS).split(), rows("{t:%F},{v}").split(), strict=True)
    text = "Date,a,Date,b\n" + "".join(f"{left},{right}\n" for left, right in lines)
    assert_series(read(text, "b"), DAYS)
    assert list(read(text, "a").index) == list(MONTHS)
    with pytest.raises(ValueError, match="side by side"):
        read(text)


def test_dates_that_a_spreadsheet_swapped_get_their_order_back():
    cells = [f"{t:%Y-%d-%m}" if t.day <= 12 else f"{t:%d/%m/%Y}" for t in DAYS]
    text = "date,v\n" + "".join(f"{cell},{v}\n" for cell, v in zip(cells, VALUES, strict=True))
    assert_series(read(text), DAYS)


def test_numbers_that_only_look_like_times_do_not_reorder_the_rows():
    text = "period,v\n" + rows("{t.month}{t.year},{v}", MONTHS)
    with pytest.raises(ValueError, match="go back again and again"):
        read(text)
    np.testing.assert_array_equal(read(text, "v", time="none"), VALUES)


@pytest.mark.parametrize(
    ("name", "spell", "step"),
    [
        ("time (mm:ss)", lambda k: f"{k * 7 // 60:02}:{k * 7 % 60:02}", 7),
        ("elapsed", lambda k: f"{24 * k}:00:00", 86_400),
        ("elapsed", lambda k: pd.Timedelta(hours=k), 3600),
    ],
)
def test_the_time_that_has_passed(name, spell, step):
    series = read(f"{name},v\n" + "".join(f"{spell(k)},{v}\n" for k, v in enumerate(VALUES)))
    assert list(series.index) == [k * step for k in range(COUNT)]


@pytest.mark.parametrize("cell", ["Rs. {v}", "kr {v}", "{v} µg/m3"])
def test_further_units_and_marks(cell):
    text = "date;v\n" + rows("{t:%F};" + cell) + "2023-02-14;n/e\n2023-02-15;-nan(ind)\n"
    np.testing.assert_array_equal(read(text), [*VALUES, np.nan, np.nan])
