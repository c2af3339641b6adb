"""The commands, called in this process."""

import csv
import hashlib
import io
import json
import os
import sys

import h5py
import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest

import stabletable
from tvar_filter import TVAR, load_stream, read_series, simulate
from tvar_filter._cli import arguments, main, tables

# Older pandas reads floats exactly only when asked to.
pytestmark = pytest.mark.filterwarnings("ignore:The .float_precision")

Y = simulate(300, 0.6, alpha=1.7, seed=3)["y"].round(4).to_numpy().copy()
Y[120], Y[200] = np.nan, 5000
TIMES = pd.date_range("2024-03-13", periods=len(Y), freq="100ms")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"when": TIMES, "level": Y}).to_csv("a.csv", index=False)
    return tmp_path


@pytest.fixture
def run(capsys, monkeypatch):
    def call(line, stdin="", status=0):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        found = main(line.split())
        out, err = capsys.readouterr()
        assert found == status, err
        return out, err

    return call


def table(text):
    return pd.read_csv(io.StringIO(text), float_precision="round_trip")


@pytest.mark.parametrize("command", ["filter", "smooth"])
def test_the_table_is_exactly_the_librarys(run, command):
    out, err = run(f"{command} a.csv --order 2 --seed 4 --coverage 0.8 --beta 0")
    expected = getattr(TVAR(2, beta=0), command)(Y, 4, coverage=0.8).to_frame()
    found = table(out)
    assert list(pd.to_datetime(found.pop("time"))) == list(TIMES)
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert "column 2 ('level'), 300 rows, 1 missing" in err
    assert "Log-likelihood" in err
    assert "\r" not in err  # no progress bar off a terminal


def test_the_promised_columns(run):
    out, _ = run("filter - --transform diff", stdin="\n".join(map(str, Y)))
    parameters = ["phi1", "alpha", "beta", "scale", "location"]
    promised = ["row", "y", *parameters, "predicted", "residual", "log_score", "pit"]
    promised += [f"{name}_{kind}" for kind in ("std", "lower", "upper") for name in parameters]
    found = table(out)
    assert {*promised, "tail_probability", "ess", "recent_change", "original"} <= set(found)
    assert found["y"][121] == Y[121] - Y[119]
    np.testing.assert_array_equal(found["original"], Y)
    assert out.splitlines()[121].startswith("121,,")


def test_every_format_holds_the_same_and_has_a_version(run):
    for name in ("o.csv", "o.TSV", "o.csv.gz", "o.parquet", "o.h5"):
        out, _ = run(f"filter a.csv --out {name}")
        assert "Log-likelihood" in out
        for column in ("y", "alpha_upper"):
            found = read_series(name, column)
            np.testing.assert_array_equal(found, read_series("o.csv", column))
            assert list(found.index) == list(TIMES)
    assert pyarrow.parquet.read_schema("o.parquet").metadata[b"format_version"] == b"1"
    with h5py.File("o.h5") as file:
        assert file.attrs["format_version"] == 1


def test_json_and_the_choice_of_order(run):
    simulate(400, [0.2, -0.7], seed=1)["y"].to_csv("b.csv", index=False)
    document = json.loads(run("filter b.csv --order auto --json")[0])
    best = max(document["orders"], key=lambda row: row["mean_log_score"])
    assert document["summary"]["order"] == best["order"] >= 2
    assert (document["format_version"], document["input"]["rows"]) == (1, 400)


def test_forecast(run):
    found = table(run("forecast a.csv --steps 3 --quantiles 0.1,0.9")[0])
    expected = TVAR().filter(Y).forecast(3, [0.1, 0.9])
    np.testing.assert_array_equal(found[["q0.1", "q0.9"]], expected)
    assert found["step"].tolist() == [1, 2, 3]


def test_anomalies(run):
    found = table(run("anomalies a.csv")[0]).set_index("position")
    assert found.loc[201, "y"] == 5000
    assert pd.Timestamp(found.loc[201, "time"]) == TIMES[200]
    for name in ("o.csv", "o.parquet", "o.h5"):  # a table without rows
        run(f"anomalies a.csv --rows 1:100 --false-alarm-rate 1e-12 --out {name}")
    assert len(pd.read_parquet("o.parquet")) == len(pd.read_csv("o.csv")) == 0


def test_simulate_then_find_its_jump(run):
    run("simulate --length 600 --phi -0.8/0.8 --alpha 1.9:1.5 --out s.csv")
    truth = pd.read_csv("s.csv")
    assert truth["phi1"][[299, 300]].tolist() == [-0.8, 0.8]
    assert truth["alpha"][[0, 599]].tolist() == [1.9, 1.5]
    found = table(run("anomalies s.csv --column y --change-points")[0])
    assert (found["position"] - 301).abs().min() < 25


def test_fit(run):
    found = json.loads(run("fit a.csv --beta 0 --json")[0])["fit"]
    expected = stabletable.load().fit(Y[~np.isnan(Y)], beta=0)
    assert (found["alpha"], found["location"], found["beta"]) == (expected.alpha, expected.loc, 0)
    assert found["scale_stderr"] == expected.stderr["scale"]


@pytest.mark.slow
def test_pictures_and_a_spectrum_in_hertz(run, folder):
    run("filter a.csv --plot p.png --diagnostics d.pdf --spectrum s.csv")
    assert (folder / "p.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / "d.pdf").read_bytes().startswith(b"%PDF")
    assert float(pd.read_csv("s.csv").columns[-1]) == 5


def test_demo(run, folder):
    out, _ = run("demo")
    error = float(next(line for line in out.splitlines() if line.startswith("phi1")).split()[1])
    assert 0 < error < 0.1
    assert (folder / "tvar-demo.png").read_bytes().startswith(b"\x89PNG")


def test_without_matplotlib(run, folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    out, err = run("demo")
    assert "RMSE" in out
    assert "install" in err and "matplotlib" in err
    assert "install" in run("filter a.csv --out o.csv --plot p.png", status=1)[1]
    assert os.listdir(folder) == ["a.csv"]


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "COMMAND"),
        ("filter", 2, "FILE"),
        ("filter nowhere.csv", 1, "nowhere.csv: No such file"),
        ("filter .", 1, "directory"),
        ("filter a.csv --column depth", 1, "no column 'depth'"),
        ("filter a.csv --order two", 2, "or auto"),
        ("filter a.csv --order 100000", 1, "order must be"),
        ("filter a.csv --method djuric2002 --particles 99999999999", 1, "particles must be"),
        ("filter a.csv --particles 100", 1, "for the published methods"),
        ("filter a.csv --alpha 3", 1, "alpha must be"),
        ("filter a.csv --table nowhere.h5", 1, "nowhere.h5"),
        ("filter a.csv --rows 1:10", 1, "too short"),
        ("filter a.csv --transform log", 1, "no logarithm"),
        ("filter a.csv --out a.csv", 2, "is an input"),
        ("filter a.csv --out ./link.csv", 2, "is an input"),
        ("filter a.csv --out o.csv --spectrum o.csv", 2, "two outputs"),
        ("filter a.csv --out no/o.csv", 2, "no folder"),
        ("filter a.csv --out o.docx", 2, "must end in"),
        ("filter a.csv --out - --json", 2, "only one"),
        ("filter a.csv link.csv --plot p.png", 2, "{series}"),
        ("forecast a.csv --steps 99999999999", 1, "memory"),
        ("simulate --length 99999999999999", 1, "memory"),
        ("simulate --phi high", 2, "--phi takes"),
        ("stream --state a.csv", 1, "checkpoint"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(run, folder, line, status, message):
    os.symlink("a.csv", "link.csv")
    (folder / "o.csv").write_text("old")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    out, err = run(line + " --quiet" * line.startswith(("filter ", "forecast")), status=status)
    assert message in err
    assert (out, err.count("\n")) == ("", 1)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_failure_while_writing_leaves_the_old_output(run, folder, monkeypatch):
    def full_disk(*_):
        yield b"1,2\n"
        raise OSError(28, "No space left on device")

    (folder / "o.csv").write_text("old")
    monkeypatch.setattr(tables, "text_rows", full_disk)
    assert "No space" in run("filter a.csv --out o.csv", status=1)[1]
    assert (folder / "o.csv").read_text() == "old"
    assert sorted(os.listdir(folder)) == ["a.csv", "o.csv"]


def test_the_help_lists_the_librarys_noise_laws():
    from tvar_filter._spec.noise import NAMES

    assert arguments.NOISES == NAMES


@pytest.fixture
def wide():
    columns = {"when": TIMES, "=1+1": Y, "flat": 1.0, "../up": -Y, "bad": Y.astype(object)}
    frame = pd.DataFrame(columns)
    frame.loc[7, "bad"] = "oops"
    frame.to_csv("wide.csv", index=False)


def test_many_columns_make_one_table_and_failures_are_named(run, wide):
    out, err = run("filter wide.csv --all-columns", status=1)
    assert "flat failed" in err and "constant" in err
    assert "line 9: 'oops'" in err
    assert {row[0] for row in csv.reader(io.StringIO(out))} == {"series", "'=1+1", "../up"}
    found = table(out).query("series == '../up'")
    np.testing.assert_array_equal(found["phi1"], TVAR().filter(-Y).mean["phi1"])
    for name in ("o.parquet", "o.h5"):
        run(f"filter wide.csv --all-columns --out {name}", status=1)
        np.testing.assert_array_equal(read_series(name, "y", where="series=../up"), -Y)


def test_a_file_for_each_series_stays_in_its_folder(run, wide, folder):
    os.mkdir("out")
    out, _ = run("smooth wide.csv -c 2 -c 4 --out out/{series}.csv --json")
    assert [entry["name"] for entry in json.loads(out)["series"]] == ["=1+1", "../up"]
    assert sorted(os.listdir("out")) == ["_1+1.csv", "_up.csv"]
    before = (folder / "a.csv").read_bytes()
    assert "is an input" in run("filter a.csv wide.csv -c 2 --out {series}.csv", status=1)[1]
    assert (folder / "a.csv").read_bytes() == before


def test_worker_processes_give_the_same_table(run):
    for k in range(9):
        np.savetxt(f"s{k}.txt", np.roll(Y, 7 * k))
    assert run("filter s?.txt --workers 2")[0] == run("filter s?.txt --workers 1")[0]


LINES = [f"{time:%FT%T.%f},{value}\n" for time, value in zip(TIMES, Y, strict=True)]


def test_a_stream_in_pieces_gives_what_filter_gives(run):
    first, _ = run("stream --order 2 --state s", "when,level\n" + "".join(LINES[:30]))
    second, _ = run("stream --state s", "".join(LINES[30:170]))
    third, err = run("stream --order 2 --state s --replay", "".join(LINES))
    assert "resuming from value 171" in err
    found = pd.concat(map(table, (first, second, third)), ignore_index=True)
    assert found.pop("row").tolist() == list(range(1, 301))
    assert list(pd.to_datetime(found.pop("time"))) == list(TIMES)
    expected = TVAR(2).filter(Y).to_frame()
    pd.testing.assert_frame_equal(found[50:], expected[50:], check_exact=True)
    assert "another order" in run("stream --order 3 --state s", status=2)[1]


def test_a_stream_names_a_faulty_line_and_keeps_its_state(run):
    out, err = run("stream --state s", "1.5\n2.5\noops\n3.5\n", status=1)
    assert "line 3: 'oops'" in err
    assert len(table(out)) == load_stream("s").count == 2
    out, err = run("stream --keep-going --missing -999", "1.5\r\noops\r\n-999.0\r\nNA\r\n3.5")
    np.testing.assert_array_equal(table(out)["y"], [1.5, np.nan, np.nan, np.nan, 3.5])
    assert "line 2" in err


@pytest.mark.parametrize(
    ("options", "text", "expected"),
    [
        ("--decimal ,", "1,5\n1.234\n", [1.5, 1234]),
        ("--column B", "a;b\n1;2\n3;4\n", [2, 4]),
        ("--column 1", "1 2\n3 4\n", [1, 3]),
        ("", "NA\n2\n", [np.nan, 2]),
        ("", "time,v\n0.1,\n0.2,7\n", [np.nan, 7]),
        ("", "#1,5.5\n# a remark, 2\n#2,6.5\n", [5.5, 6.5]),
        ("", "room,v\n#news,5\nhall,6\n#news,7\n", [5, 6, 7]),
        ("", "room,v\nhall,5\n#hall,9\n#news,7\n", [5, 7]),
        ("--column v", "v,w\n#9,1\n5,1\n#9,1\n", [5]),
        ("--column v", "#a,v\n1,5.5\n", [5.5]),
        ("", "#rate,100\n#2024-01-01,9\n2024-01-02,5\n#2024-01-03,9\n", [5]),
    ],
)
def test_stream_layouts(run, options, text, expected):
    np.testing.assert_array_equal(table(run(f"stream {options}", text)[0])["y"], expected)


@pytest.mark.parametrize("text", ["1,5\n", "1\n2,500\n", "1 2\n", "1\ninf\n"])
def test_a_stream_does_not_guess(run, text):
    assert "error" in run("stream", text, status=1)[1]


def test_a_stream_takes_a_far_customary_mark_as_missing(run):
    text = "".join(f"{20 + k % 7 / 3}\n" for k in range(40)) + "-999\n21\n-999.0\n"
    out, err = run("stream", text)
    np.testing.assert_array_equal(table(out)["y"][-3:], [np.nan, 21, np.nan])
    assert err.count("-999 is taken as missing") == 1
    assert table(run("stream --missing none", text)[0])["y"].min() == -999


@pytest.mark.slow
def test_northridge(run, shared):
    catalogue = shared / "data" / "northridge_scedc_3000.catalog"
    run(f"filter {catalogue} --column MAG --out o.csv --plot o.png")
    found = pd.read_csv("o.csv")
    assert (len(found), found["y"].idxmax()) == (3000, 1161)
    before, after, late = (
        found["predicted"][a:b].mean() for a, b in ((1061, 1161), (1165, 1200), (2800, 3000))
    )
    assert after > before + 1.2
    assert late < after - 1


def test_names_stay_text_on_the_screen_and_in_hdf5(run):
    pd.DataFrame({"when": TIMES, "\x1b[2Jkm/h": Y}).to_csv("b.csv", index=False)
    assert "\x1b" not in "".join(run("fill b.csv --out o.h5 --order 1"))
    with h5py.File("o.h5") as file:
        assert all(isinstance(item, h5py.Dataset) for item in file.values())
    assert read_series("o.h5", "\\x1b[2Jkm/h").iloc[0] == Y[0]


def test_a_stream_is_not_appended_to_its_input(folder, monkeypatch):
    before = (folder / "a.csv").read_bytes()
    with open("a.csv") as source, open("a.csv", "a") as sink:
        monkeypatch.setattr(sys, "stdin", source)
        monkeypatch.setattr(sys, "stdout", sink)
        assert main(["stream"]) == 2
    assert (folder / "a.csv").read_bytes() == before


def test_a_deeply_nested_checkpoint_is_called_damaged(run, folder):
    body = "[" * 100_000 + "\n"
    checksum = hashlib.sha256(body.encode()).hexdigest()
    (folder / "s").write_bytes(f"tvar-filter checkpoint 2\n{checksum}\n{body}".encode())
    assert "damaged" in run("stream --state s", "1\n", status=1)[1]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
def test_a_private_output_is_private_while_it_is_written(run, folder, monkeypatch):
    def rows(*_):
        modes.extend(path.stat().st_mode & 0o777 for path in folder.glob(".o.*"))
        yield b""

    modes = []
    (folder / "o.csv").touch(0o600)
    monkeypatch.setattr(tables, "text_rows", rows)
    run("filter a.csv --out o.csv")
    assert [*modes, (folder / "o.csv").stat().st_mode & 0o777] == [0o600, 0o600]


def test_every_series_note_is_shown(run):
    frame = pd.DataFrame(dict.fromkeys("abcde", Y.clip(-9, 9)), TIMES)
    frame.loc[TIMES[-3:], "e"] = -999
    frame.to_csv("b.csv")
    out, err = run("forecast b.csv --all-columns --steps 1")
    assert "-999 is taken as missing, in 3 rows" in err.partition("('e')")[2]
    assert abs(table(out)["q0.5"]).max() < 9


@pytest.mark.parametrize("line", ["fill b.csv --out - --order 1", "filter b.csv --lags 1,24"])
def test_empty_lines_are_asked_about_where_they_matter(run, folder, line):
    (folder / "b.csv").write_text("v\n" + "".join(f"{v}\n" for v in Y).replace("nan", ""))
    assert "line 122 on; give --empty-lines" in run(line, status=1)[1]
    assert len(table(run(f"{line} --empty-lines gap")[0])) == 300
    assert len(table(run(f"{line} --empty-lines skip")[0])) == 299
