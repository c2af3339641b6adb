import io

import numpy as np
import pandas as pd
import pytest

from tvar_filter import read_series
from tvar_filter._reading.options import Options
from tvar_filter._reading.series import Reader

TEXT = """time,type,depth,mag
2020-01-30 10:00,eq,5.0,2.0
2020-01-31 10:00,qb,0.0,1.0
2020-01-31 23:00,eq,12.5,0.00
2020-02-01 10:00,EQ,7.0,
2020-02-02 10:00,eq,3.0,8.0
"""
NAN = np.nan


def read(text=TEXT, column="mag", **options):
    return read_series(io.StringIO(text), column, **options)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [2, 1, 0, NAN, 8]),
        ({"rows": (2, 3)}, [1, 0]),
        ({"rows": "4:"}, [NAN, 8]),
        ({"start": "2020-01-31", "end": "2020-01-31"}, [1, 0]),
        ({"end": "2020-01"}, [2, 1, 0]),
        ({"start": pd.Timestamp("2020-01-31 23:00")}, [0, NAN, 8]),
        ({"where": "type=eq"}, [2, 0, NAN, 8]),
        ({"where": "type=qb|xx"}, [1]),
        ({"where": ["TYPE != qb", "depth<6"]}, [2, 8]),
        ({"where": "depth=5"}, [2]),
        ({"missing": 0}, [2, 1, NAN, NAN, 8]),
        ({"missing": "0.00", "missing_rows": "skip"}, [2, 1, 8]),
        ({"transform": "diff"}, [NAN, -1, -1, NAN, 8]),
        ({"transform": "log", "missing": 0}, np.log([2, 1, NAN, NAN, 8])),
        ({"transform": "log-return", "missing": 0}, np.log([NAN, 0.5, NAN, NAN, 8])),
    ],
)
def test_choosing_and_transforming(options, expected):
    np.testing.assert_allclose(read(**options), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": "log"}, r"line 4 \(2020-01-31 23:00:00\): 0 has no logarithm"),
        ({"transform": "square"}, "must be one of"),
        ({"where": "type=quake"}, "no row has 'quake'.*'eq', 'qb'"),
        ({"where": "kind=eq"}, "no column 'kind'"),
        ({"where": "type"}, "condition such as"),
        ({"rows": "0:3"}, "counted from 1"),
        ({"rows": "9:"}, "has 5 rows"),
        ({"start": "2021"}, "times run from 2020-01-30"),
        ({"start": "01/02/2020"}, "a date such as"),
        ({"column": 0}, "counted from 1"),
        ({"column": "type"}, "line 2: 'eq'"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        read(**options)


def test_a_fault_outside_the_chosen_rows_does_no_harm():
    assert read(TEXT.replace(",1.0", ",oops"), where="type=eq").iloc[-1] == 8


def test_rows_are_put_in_order_before_their_changes_are_taken():
    days = np.random.default_rng(0).permutation([*range(1, 15), *range(16, 31), 7])
    series = read(
        "t,v\n" + "".join(f"2020-01-{d:02},{d * d}\n" for d in days), "v", transform="diff"
    )
    assert series.tolist()[1:] == np.diff(np.unique(days) ** 2).tolist()
    assert "1 absent row taken as missing" in series.attrs["description"]
    assert series.attrs["rate"] == pytest.approx(1 / 86_400)


def test_stacked_series_and_a_value_without_a_time_are_refused():
    rows = [f"{k},2020-01-{d:02},{d % 3 + 9 * (k == 'b')}\n" for k in "ab" for d in range(1, 30)]
    with pytest.raises(ValueError, match=r"stacked.*where='id=a'"):
        read("id,t,v\n" + "".join(rows), "v")
    with pytest.raises(ValueError, match="line 3 has a value but no time"):
        read(TEXT.replace("2020-01-31 10:00", ""))


def test_rate_comes_from_the_times():
    text = "Time (ms),v\n" + "".join(f"{4 * i},{i % 3}\n" for i in range(30))
    assert read(text, None).attrs["rate"] == 250


def test_hints():
    steps = np.random.default_rng(0).standard_t(3, 500)

    def described(values):
        return read("\n".join(map(str, values)), None).attrs["description"]

    assert "look like prices" in described(100 * np.exp(np.cumsum(steps) / 100))
    assert "look like prices" not in described(100 + steps)
    assert "-999 is taken as missing" in described([*steps, -999])


def test_a_long_table_gives_each_label_its_own_rows_times_and_changes():
    text = "id,day,y,x\n" + "".join(
        f"a,2020-01-1{d},{d * d},{-d}\n7,2020-02-1{4 - d},{d or ''},{d}\n" for d in range(4)
    )
    options = Options(transform="diff", missing_rows="skip")
    reader = Reader(io.StringIO(text), options, beside=["x"], by="id")
    found = {label: part.read(reader.columns[0]) for label, part in reader.groups()}
    assert list(found) == ["a", "7"]
    np.testing.assert_array_equal(found["a"].series, [NAN, 1, 3, 5])
    np.testing.assert_array_equal(found["7"].series, [NAN, -1, -1])
    assert found["7"].beside["x"].tolist() == [3, 2, 1]
    assert list(found["7"].series.index) == list(pd.date_range("2020-02-11", periods=3))
