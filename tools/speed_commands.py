"""The speed of the command line, the reader, the plots and many series."""

import io
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import POINTS, Row, run_python, seconds

from tvar_filter import TVAR, filter_many, read_series, simulate

COMMAND = "-m", "tvar_filter"
_run = partial(run_python, *COMMAND)


def _start_up(folder: Path) -> list[Row]:
    simulate(3000)["y"].to_csv(folder / "short.csv", index=False)
    arguments = "filter", folder / "short.csv", "--out", folder / "out.csv"
    run = partial(_run, *arguments, NUMBA_CACHE_DIR=str(folder / "cache"))
    (first,), (later, usage) = seconds(run, repeats=0), seconds(run, partial(_run, "--help"))
    return [
        ("The first run after installing, with compilation: s", first),
        ("A later run on 3,000 values, to CSV: s", later),
        ("`--help`: s", usage),
    ]


def _reading(folder: Path) -> list[Row]:
    times = pd.date_range("2020", periods=POINTS, freq="min")
    values = np.random.default_rng(0).normal(0, 3000, POINTS).round(2)
    pd.DataFrame({"time": times, "value": values}).to_csv(folder / "ISO", index=False)
    german = [f"{value:,.2f}".translate(str.maketrans(",.", ".,")) for value in values]
    frame = pd.DataFrame({"time": times.strftime("%d.%m.%Y %H:%M"), "value": german})
    frame.to_csv(folder / "German", sep=";", index=False)
    told = {"sep": ";", "decimal": ",", "thousands": ".", "date_format": "%d.%m.%Y %H:%M"}
    rows = []
    for name, layout, repeats in (("ISO", {}, 9), ("German", told, 2)):
        peer = partial(pd.read_csv, folder / name, parse_dates=[0], **layout)
        ours, theirs = seconds(partial(read_series, folder / name), peer, repeats=repeats)
        what = f"Reading a million {name} rows, over `pandas.read_csv` told the layout"
        rows.append((what, ours / theirs))
    return rows


def _long_series(folder: Path) -> list[Row]:
    y = np.tile(simulate(10_000)["y"], 100)
    result = TVAR().filter(y)
    (plot,) = seconds(lambda: result.plot(io.BytesIO()), repeats=1)
    np.save(folder / "long.npy", np.tile(y, 5))
    command = [sys.executable, *COMMAND, "filter", str(folder / "long.npy"), "--json"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        time.sleep(4)
        process.send_signal(signal.SIGINT)
        (wait,) = seconds(process.wait, repeats=0)
    return [("A plot of a million values: s", plot), ("Ctrl-C in a long run: s", wait)]


def _many(folder: Path) -> list[Row]:
    frame = pd.DataFrame({f"s{k}": simulate(3000, seed=k)["y"] for k in range(300)})
    frame.to_parquet(folder / "wide.parquet")
    command = ["filter", folder / "wide.parquet", "--all-columns", "--out", folder / "out.csv"]
    rows = []
    for name, work in (
        ("`filter_many`", lambda count: filter_many(TVAR(), frame, workers=count)),
        ("the command, to CSV", lambda count: _run(*command, "--workers", count)),
    ):
        one, two = seconds(partial(work, 1), partial(work, 2), repeats=0)
        rows.append((f"Two cores over one, 300 series of 3,000, {name}", one / two))
    return rows


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        parts = _start_up, _reading, _long_series, _many
        return [row for part in parts for row in part(Path(scratch))]
