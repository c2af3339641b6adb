"""Time the reader, the command line, the plots and many series. Run it on a quiet machine."""

import io
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from tvar_filter import TVAR, filter_many, read_series, simulate

COMMAND = [sys.executable, "-m", "tvar_filter"]
MILLION = 10**6


def best(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def run(*arguments: object) -> None:
    subprocess.run([*COMMAND, *map(str, arguments)], check=True, capture_output=True)


def start_up(folder: Path) -> None:
    simulate(3000)["y"].to_csv(folder / "short.csv", index=False)
    warm = partial(run, "filter", folder / "short.csv", "--out", folder / "out.csv")
    print(f"--help: {best(partial(run, '--help'), 5):.2f} s")
    print(f"filter, 3,000 values, to CSV: {best(warm, 5):.2f} s")


def reading(folder: Path) -> None:
    times = pd.date_range("2020", periods=MILLION, freq="min")
    values = np.random.default_rng(0).normal(0, 3000, MILLION).round(2)
    pd.DataFrame({"time": times, "value": values}).to_csv(folder / "iso.csv", index=False)
    german = [f"{value:,.2f}".translate(str.maketrans(",.", ".,")) for value in values]
    frame = pd.DataFrame({"time": times.strftime("%d.%m.%Y %H:%M"), "value": german})
    frame.to_csv(folder / "german.csv", sep=";", index=False)
    told = {"sep": ";", "decimal": ",", "thousands": ".", "date_format": "%d.%m.%Y %H:%M"}
    for name, layout in (("iso.csv", {}), ("german.csv", told)):
        ours = best(partial(read_series, folder / name))
        theirs = best(partial(pd.read_csv, folder / name, parse_dates=[0], **layout))
        print(f"a million rows, {name}: {ours:.1f} s, {ours / theirs:.1f} times pandas.read_csv")


def interrupt(folder: Path) -> None:
    np.save(folder / "long.npy", np.tile(simulate(10_000)["y"], 100))
    command = [*COMMAND, "filter", str(folder / "long.npy"), "--json"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        time.sleep(4)
        process.send_signal(signal.SIGINT)
        print(f"Ctrl-C: {best(process.wait, 1):.2f} s")


def plotting(folder: Path) -> None:
    result = TVAR().filter(np.tile(simulate(10_000)["y"], 100))
    print(f"a plot of a million values: {best(lambda: result.plot(io.BytesIO())):.1f} s")


def many(folder: Path) -> None:
    frame = pd.DataFrame({f"s{k}": simulate(3000, seed=k)["y"] for k in range(400)})
    frame.to_parquet(folder / "wide.parquet")
    command = ["filter", folder / "wide.parquet", "--all-columns", "--out", folder / "out.csv"]
    for name, work in (
        ("filter_many", lambda count: filter_many(TVAR(), frame, workers=count)),
        ("the command, to CSV", lambda count: run(*command, "--workers", count)),
    ):
        one, two = (best(partial(work, count), 1) for count in (1, 2))
        print(f"400 series of 3,000, {name}: {one:.1f} s; two cores {one / two:.2f} times one")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start_up, reading, interrupt, plotting, many)}
    TVAR().filter(simulate(100)["y"])  # compile
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or parts:
            parts[name](Path(scratch))
