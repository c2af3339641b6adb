"""The manual's code runs, and says what is so."""

import io
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from draw_examples import DOCS, blocks, copy_inputs, run_page
from scipy.io import wavfile

import tvar_filter
from tvar_filter._cli import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run_commands(page, monkeypatch):
    lines = "".join(blocks(page, "sh")).splitlines()
    assert lines
    for line in lines:
        command, _, source = line.partition(" < ")
        data = Path(source).read_bytes() if source else b""
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        assert main(shlex.split(command)[1:]) == 0, line


def write_stand_ins():
    """Made-up values in the layouts of the four public files."""
    noise = np.random.default_rng(0).standard_t(4, 1500)
    times = pd.date_range("2014-04-10", periods=len(noise), freq="5min")
    events = [f"{t:%Y/%m/%d %T} eq {2 + v / 4:.2f}" for t, v in zip(times, noise, strict=True)]
    Path("northridge_scedc_3000.catalog").write_text("\n".join(["#DAY TIME ET MAG", *events]))
    wavfile.write("sealbomb_ci05.wav", 4000, (100 * noise).astype(np.int16))
    days = pd.bdate_range("2014", periods=len(noise))
    pd.Series(np.exp(noise.cumsum() / 100), days, name="DEXSZUS").to_csv("fred_chf_usd.csv")
    pd.Series(np.exp(12 + noise / 10), times, name="value").to_csv("ec2_network_in_257a54.csv")


@pytest.mark.slow
def test_examples_run_and_draw_their_pictures(folder, monkeypatch):
    write_stand_ins()
    run_page("examples.md")
    shown = re.findall(r"\]\(images/(.+?)\)", (DOCS / "examples.md").read_text(encoding="utf-8"))
    assert {path.name for path in folder.glob("*.png")} == set(shown)
    assert all((DOCS / "images" / name).exists() for name in shown)
    run_commands("examples.md", monkeypatch)


def test_what_the_examples_say_of_the_real_files(folder, shared):
    copy_inputs(shared / "data", folder)
    page = run_page("examples.md")
    assert len(page["quakes"].change_points()["1994-01-17 12:30":"1994-01-17 12:40"])
    daily = page["quakes"].predicted.resample("D").median()
    assert daily["1994-01-16"] < daily["1994-01-21"] < daily["1994-01-19"] < daily["1994-01-17"]
    assert page["spectrum"].columns[-1] == 2000
    assert (page["spectrum"].loc[1.0:1.1].idxmax(axis=1) < 500).all()
    assert 0.005 < page["breaches"] < 0.02
    assert pd.Timestamp("2015-01-15") in page["franc"].anomalies().index
    found = page["server"].incidents()
    flood = found["severity"].idxmax()
    assert flood == found["start"][flood] == pd.Timestamp("2014-04-15 16:44") and len(found) < 8


def test_the_pages_on_alarms_and_change_points():
    page = run_page("alarms.md")
    found = page["result"].incidents()
    assert list(found["position"]) == page["raised"]
    assert "did not come" in found["reason"][3024]
    assert list(run_page("change-points.md")["result"].change_points()["what"]) == [
        "level",
        "slope",
    ]


def test_the_page_on_times():
    assert len(run_page("times.md")["result"].y) == 295


@pytest.mark.slow
def test_the_commands_page(monkeypatch):
    run_commands("commands.md", monkeypatch)


def test_the_api_page_runs_and_names_everything_public():
    page = run_page("api.md")
    assert page["stream"].count == 400
    text = (DOCS / "api.md").read_text(encoding="utf-8")
    names = [*tvar_filter.__all__, *dir(page["result"]), *dir(page["stream"])]
    assert [name for name in names if name[0] != "_" and not re.search(rf"\b{name}\b", text)] == []


@pytest.mark.parametrize(
    "command", ["filter", "forecast", "anomalies", "fit", "simulate", "stream"]
)
def test_every_option_is_documented(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flag = r"--[a-z][a-z-]*[a-z]\b"
    manual = "".join((DOCS / page).read_text("utf-8") for page in ("commands.md", "files.md"))
    flags = set(re.findall(r"(?m)^  (" + flag + ")", capsys.readouterr().out))
    assert flags and flags <= set(re.findall(flag, manual))
