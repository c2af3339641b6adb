"""The commands clean and fill, and the resonances' outputs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from scipy import signal
from scipy.io import wavfile

from tvar_filter import TVAR, read_series
from tvar_filter._cli import main
from tvar_filter._recovery import pieces

STEPS = np.arange(800)
NOISE = np.random.default_rng(0).normal(size=(800, 2))
TONES = 0.4 * np.sin(STEPS[:, None] * [0.11, 0.23]) + 0.002 * NOISE


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, status=0):
    assert main(line.split()) == status


@pytest.mark.parametrize(
    ("name", "subtype", "more"),
    [
        *(("a.wav", subtype, {}) for subtype in ("PCM_U8", "PCM_16", "PCM_32", "FLOAT", "ULAW")),
        ("a.wav", "PCM_24", {"format": "WAVEX"}),
        ("a.wav", "PCM_24", {"endian": "BIG"}),
        ("a.flac", "PCM_24", {}),
        *((f"a.{suffix}", "PCM_16", {}) for suffix in ("aiff", "au", "caf", "w64")),
    ],
)
@pytest.mark.slow
def test_sound_comes_back_in_its_own_coding(name, subtype, more):
    clicked = TONES.copy()
    clicked[400, 1] -= 0.5 * np.sign(clicked[400, 1])
    soundfile.write(name, clicked, 11025, subtype, **more)
    run(f"clean {name} --out b{name} --order 4")
    given, found = soundfile.info(name), soundfile.info(f"b{name}")
    for fact in ("format", "subtype", "samplerate", "channels", "frames"):
        assert getattr(found, fact) == getattr(given, fact)
    before, after = soundfile.read(name)[0], soundfile.read(f"b{name}")[0]
    assert np.argwhere(before != after).tolist() == [[400, 1]]
    assert after[400, 1] == pytest.approx(TONES[400, 1], abs=0.02)


def test_peaks_beyond_full_scale_clip_and_tags_stay(capsys):
    loud = (2.55 * 32768 * TONES[:, 0]).clip(-32768, 32767).astype(np.int16)
    wavfile.write("a.wav", 8000, loud)
    Path("a.wav").write_bytes(Path("a.wav").read_bytes() + b"note\4\0\0\0mine")
    run("fill a.wav --out b.wav --missing 32767 --missing -32768 --json --plot b.png")
    facts = json.loads(capsys.readouterr().out)["series"][0]
    assert facts["clipped"] > facts["filled"] / 2 > 10
    np.testing.assert_allclose(soundfile.read("b.wav", dtype="int16")[0], loud * 1.0, atol=600)
    assert Path("b.wav").read_bytes().endswith(b"mine") and Path("b.png").stat().st_size


@pytest.mark.parametrize(("subtype", "mark"), [("ULAW", 0), ("ALAW", 8)])
def test_a_clipped_trough_keeps_its_sign(subtype, mark):
    loud = 2.63 * 32767 * TONES[:, 0]
    soundfile.write("a.wav", np.where(abs(loud) > 31000, 0, loud).astype("i2"), 8000, subtype)
    run(f"fill a.wav --out b.wav --missing {mark} --order 4")
    assert soundfile.read("b.wav")[0][loud < -31000].max() < -0.8


@pytest.mark.parametrize("suffix", ["flac", "mp3", "ogg"])
def test_packed_sound_keeps_its_tags_and_its_quality(suffix):
    clicked = np.resize(TONES[:571, 0], 20_000) + 0.5 * (np.arange(20_000) == 9000)
    best = {"compression_level": 0, "bitrate_mode": "CONSTANT"} if suffix == "mp3" else {}
    with soundfile.SoundFile(given := f"a.{suffix}", "w", 44100, 1, **best) as file:
        file.title = "Side A"
        file.write(clicked)
    run(f"fill {given} --out same.{suffix} --order 2")
    assert Path(f"same.{suffix}").read_bytes() == Path(given).read_bytes()
    lost = float(read_series(given).iloc[9000])
    run(f"fill {given} --out b.{suffix} --order 2 --missing {lost!r}")
    assert soundfile.SoundFile(f"b.{suffix}").title == "Side A"
    assert Path(f"b.{suffix}").stat().st_size > 0.9 * Path(given).stat().st_size
    before, after = soundfile.read(given)[0], soundfile.read(f"b.{suffix}")[0]
    assert len(after) == len(before) and abs(after[9000] - before[9000]) > 0.3
    # The second coding loses no more than the first did.
    assert np.std((after - before)[:8000]) <= 1.1 * np.std((before - clicked)[:8000])


def test_threads_do_not_change_the_answer(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE", 200)
    y = TONES[:, 0] + (STEPS % 150 == 70)
    wavfile.write("a.wav", 8000, y)
    run("clean a.wav --out b.wav --order 4 --workers 2")
    np.testing.assert_array_equal(wavfile.read("b.wav")[1], TVAR(4).clean(y).signal)


def test_a_table_comes_back_with_its_times():
    days = pd.date_range("2021-03-01", periods=800, name="day")
    table = pd.DataFrame(np.exp(TONES), days, ["a", "b"])
    table.iloc[100, 0] = np.nan
    table.drop(days[300]).to_csv("a.csv")
    run("fill a.csv --out b.csv --add-rows --transform log")
    found = pd.read_csv("b.csv", index_col="time", parse_dates=True, converters={"a": float})
    assert list(found) == ["a", "b", "a_lower", "a_upper", "b_lower", "b_upper"]
    assert found.index.tolist() == days.tolist()
    np.testing.assert_allclose(found[["a", "b"]], np.exp(TONES), rtol=0.01)
    assert np.flatnonzero(found["a"].to_numpy() != table["a"].to_numpy()).tolist() == [100, 300]
    assert np.flatnonzero(found["b_upper"] > found["b_lower"]).tolist() == [300]


def test_a_repeated_hour_keeps_its_rows_though_one_column_agrees_in_it():
    hours = pd.date_range("2021-10-10", periods=800, freq="h", tz="Europe/Berlin").tz_localize(None)
    table = pd.DataFrame(TONES, hours, ["a", "b"]).round(4)
    table.loc[hours.duplicated(keep=False), "a"] = 0.25
    table.to_csv("a.csv")
    run("fill a.csv --out b.csv --order 2")
    np.testing.assert_array_equal(pd.read_csv("b.csv")[["a", "b"]], table)


def test_logarithms_and_added_rows_keep_both_values_of_a_repeated_hour():
    hours = pd.date_range("2021-10-10", periods=800, freq="h", tz="Europe/Berlin").tz_localize(None)
    table = pd.DataFrame(np.exp(TONES), hours, ["a", "b"]).round(4)
    table.drop(hours[100]).to_csv("a.csv")
    run("fill a.csv --out b.csv --order 2 --transform log --add-rows")
    found = pd.read_csv("b.csv")[["a", "b"]]
    np.testing.assert_array_equal(found.drop(100), table.drop(hours[100]))
    np.testing.assert_allclose(found.loc[100], table.iloc[100], rtol=0.01)


def test_the_calendar_gives_a_missing_day_its_shape():
    hours = pd.date_range("2021-03-01", periods=800, freq="h")
    load = pd.Series((hours.hour > 7) + 0.01 * NOISE[:, 0], hours, name="load")
    load.mask(hours.day == 17).to_csv("a.csv")
    errors = []
    for more in ("", "--season none"):
        run(f"fill a.csv --out b.csv --order 2 {more}")
        errors.append(abs(pd.read_csv("b.csv")["load"] - load.to_numpy()).max())
    assert errors[0] < 0.1 < 0.4 < errors[1]


def test_each_series_of_a_long_table_is_cleaned_alone():
    values = TONES + np.outer(STEPS == 50, [0, 1])
    long = {"t": np.repeat(STEPS, 2), "id": ["x", "y"] * 800, "v": values.ravel()}
    pd.DataFrame(long).to_csv("a.csv", index=False)
    run("clean a.csv --by id --time t --out b.csv")
    found = pd.read_csv("b.csv")
    assert found.loc[found["v_probability"] > 0.5, ["id", "time"]].to_numpy().tolist() == [
        ["y", 50]
    ]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("clean a.wav --out a.wav", "will not be overwritten"),
        ("clean a.csv --out b.wav", "is no sound"),
        ("clean a.wav --out b.flac", "cannot hold"),
        ("clean a.wav --out b.opus", "cannot hold"),
        ("clean a.wav --out b.wav --start 0", "comes back whole"),
        ("clean a.wav --out b.wav --channel 3", "no channel 3"),
        ("fill a.csv --out b.csv --transform diff", "can only be log"),
        ("fill a.csv --out b.csv --add-rows", "dates or times"),
    ],
)
def test_refusals_name_the_cause_and_write_nothing(line, cause, capsys):
    wavfile.write("a.wav", 8000, TONES)
    pd.Series(TONES[:, 0], name="y").to_csv("a.csv", index=False)
    run(line, status=2)
    assert cause in capsys.readouterr().err
    assert sorted(path.name for path in Path().iterdir()) == ["a.csv", "a.wav"]


def test_resonances_as_a_table_and_a_picture():
    y = signal.lfilter([1], np.poly(0.95 * np.exp([1j, -1j])).real, NOISE[:, 0])
    wavfile.write("a.wav", 1000, y)
    run("filter a.wav --order 1 --resonances b.csv --json", status=2)
    run("filter a.wav --resonances b.csv --json")
    run("filter a.wav --order 2 --resonances b.png --json")
    assert pd.read_csv("b.csv").query("radius > 0.9")["frequency"].median() == pytest.approx(
        1000 / (2 * np.pi), rel=0.03
    )
    assert Path("b.png").stat().st_size


def test_recurring_impulses_are_reported_and_can_be_removed(tmp_path, capsys):
    rows, source, out = np.arange(3000), str(tmp_path / "in.csv"), str(tmp_path / "out.csv")
    y = (
        np.sin(rows / 9)
        + 0.02 * np.random.default_rng(0).normal(size=3000)
        + 5 * (rows % 100 == 50)
    )
    pd.DataFrame({"y": y}).to_csv(source, index=False)
    assert main(["clean", source, "--out", out]) == 0
    assert "30 recurring impulses left" in capsys.readouterr().out
    np.testing.assert_allclose(pd.read_csv(out)["y"], y, atol=1e-6)
    assert main(["clean", source, "--out", out, "--remove-recurring"]) == 0
    assert pd.read_csv(out)["y"].max() < 1.2
