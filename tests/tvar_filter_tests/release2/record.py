"""How this folder was made: `python record.py`, here, with commit 1b3d42e installed.

Its files stand for what users have written and stored, so they are never made again.
"""

import json
import runpy
import subprocess
import sys
import zipfile
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pandas as pd

from tvar_filter import TVAR, simulate
from tvar_filter.published import gencaga2007

first = runpy.run_path(str(Path(__file__).parent.parent / "release/record.py"))
AFTER = 20  # values that follow what was stored
HOURS = pd.date_range(
    "2024-01-08", periods=400, freq="h", tz="Europe/Berlin", name="time", unit="us"
)
# Each case's model, its number of regressors, and the number of values that were stored.
STREAMS = {
    "default": (TVAR(2), 0, 300),
    "seasonal": (TVAR(1, season=[6, 24]), 0, 300),
    "regressors": (TVAR(1), 2, 300),
    "seasonal_regressors": (TVAR(1, season=6), 1, 300),
    "skew_t": (TVAR(lags=[1, 5], noise="skew_t", location="constant"), 0, 300),
    "gencaga": (gencaga2007(1), 0, 300),
    "starting": (TVAR(1), 2, 40),
}
# Each result's case, its method and its labels.
RESULTS = {
    "default": ("default", "filter", pd.RangeIndex(400)),
    "smoothed": ("default", "smooth", pd.period_range("1990-01", periods=400, freq="M")),
    "seasonal": ("seasonal", "filter", HOURS),
    "regressors": ("regressors", "filter", pd.bdate_range("2020", periods=400, unit="us")),
    "gencaga": ("gencaga", "filter", HOURS),
    "absent": ("default", "filter", HOURS.delete([70, 71, 130])),
    "shuffled": ("default", "filter", HOURS[np.r_[np.arange(300) * 7 % 300, 300:400]]),
}


def case(name):
    """The model, all the values and their regressors, and how many were stored."""
    model, regressors, stored = STREAMS[name]
    rows = np.arange(stored + AFTER)
    x = pd.DataFrame(np.sin(np.outer(rows**2, [0.7, 1.3])) * [1, 100], columns=["a", "b"])
    y = np.loadtxt(Path(__file__).with_name("values.txt"))[: len(rows)]
    y += 20 * np.sin(rows * np.pi / 3) * bool(model.season) + x.to_numpy() @ np.where(
        np.arange(2) < regressors, [2, 0.03], 0
    )
    if name == "regressors":  # it is stored within a gap
        y[[stored - 3, stored - 1]] = np.nan
    return model, pd.Series(y, name="load"), x.iloc[:, :regressors], stored


def _write_streams():
    expected = {}
    for name in STREAMS:
        model, y, x, stored = case(name)
        stream = model.stream(7, exog=list(x))
        stream.update_many(y[:stored], x[:stored])
        stream.save(f"{name}.checkpoint")
        expected[name] = stream.update_many(y[stored:], x[stored:], alarms=True).to_dict("list")
    return expected


def _write_results():
    expected = {}
    for name, (kind, method, labels) in RESULTS.items():
        model, y, x, stored = case(kind)
        y, x = y.set_axis(labels[: len(y)]), x.set_axis(labels[: len(y)])
        y.attrs = {"rate": 8.0}
        result = getattr(model, method)(y[:stored], 7, exog=x[:stored])
        result.save(f"{name}.h5")
        later = result.extend(y[stored:], x[stored:]).to_frame()[stored:]
        expected[name] = {"sums": result.to_frame().sum().to_dict(), "after": later.to_dict("list")}
    return expected


def _write_state_of_the_command():
    lines = "".join(f"{value}\n" for value in case("default")[1][:100])
    command = [sys.executable, "-m", "tvar_filter", "stream", "--state", "command.checkpoint"]
    subprocess.run(command, input=lines, text=True, capture_output=True, check=True)


if __name__ == "__main__":
    values = simulate(320, [0.6, -0.2], alpha=1.6, scale=3, location=5, seed=1).y
    np.savetxt("values.txt", values, "%.3f")
    scripts = (entry.value for entry in distribution("tvar-filter").entry_points)
    for name, content in {
        "names": first["public_names"](),
        "flags": first["flags"](scripts),
        "streams": _write_streams(),
        "results": _write_results(),
    }.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        Path(f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    _write_state_of_the_command()
    with zipfile.ZipFile("stored.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted([*Path().glob("*.checkpoint"), *Path().glob("*.h5")]):
            archive.write(path)
            path.unlink()
