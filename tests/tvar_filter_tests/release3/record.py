"""How this folder was made: `python record.py`, here, with the commit that added it installed.

It holds checkpoints of version 3, saved results of version 2, and both for several channels. Its
files stand for what users have stored, so they are never made again.
"""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from tvar_filter import TVAR, VectorTVAR
from tvar_filter.published import gencaga2007

HERE = Path(__file__).parent
AFTER = 10  # rows that follow what was stored
# The clocks go forward in the 99th hour, and four rows are absent: one among those that follow.
HOURS = pd.date_range(
    "2024-03-27", periods=164, freq="h", tz="Europe/Berlin", name="time", unit="us"
)
ABSENT = [70, 71, 130, 154]
# Each case's model, and the number of rows that were stored.
CASES = {
    "default": (TVAR(2), 150),
    "seasonal": (TVAR(1, season=6), 150),  # with a regressor
    "floor": (TVAR(1), 150),
    "gencaga": (gencaga2007(1), 150),
    "channels": (VectorTVAR(2), 150),
}
STREAMS = [*CASES, "starting"]
RESULTS = [(name, "filter") for name in ("seasonal", "gencaga", "channels")]
RESULTS += [(name, "smooth") for name in ("default", "channels")]


def case(name):
    """The model, and the arguments for the rows that were stored and for those that follow."""
    model, stored = (TVAR(1), 45) if name == "starting" else CASES[name]
    values, hours = np.loadtxt(HERE.parent / "release2/values.txt"), np.arange(len(HOURS))
    y = pd.Series(values[hours], HOURS, name="load")
    x = pd.DataFrame({"wind": np.sin(0.7 * hours**2)}, HOURS)
    if name == "seasonal":
        y += 20 * np.sin(HOURS.hour * np.pi / 3) + 2 * x.wind
    if name == "floor":
        y = (y - y.median()).clip(0)
    if name == "channels":
        y = pd.DataFrame({"north": y, "south": y / 2 + values[-hours], "up": values[hours + 99]})
        y.iloc[[40, stored + 2], 1] = np.nan  # it is stored within a gap
    y, x = y.drop(HOURS[ABSENT]), x.drop(HOURS[ABSENT])
    y.attrs = {"rate": 8.0}

    def arguments(rows):
        return y[rows], {"exog": x[rows]} if name == "seasonal" else {}

    return model, arguments(slice(stored)), arguments(slice(stored, stored + AFTER))


def _write_stream(name):
    model, (first, exog), (later, later_exog) = case(name)
    stream = model.stream(**{key: list(x) for key, x in exog.items()})
    stream.update_many(first, **exog)
    stream.save(f"{name}.checkpoint")
    return {"count": stream.count, "after": stream.update_many(later, **later_exog).to_dict("list")}


def _write_result(name, method):
    model, (first, exog), (later, later_exog) = case(name)
    result = getattr(model, method)(first, **exog)
    result.save(f"{name}_{method}.h5")
    after = result.extend(later, **later_exog).to_frame()[-AFTER:]
    return {"sums": sums(result), "after": after.to_dict("list")}


def sums(result):
    """Of each column, and for several channels of the matrices too."""
    found = result.to_frame().sum().to_dict()
    if result.y.ndim == 2:
        for name in ("coefficients", "correlations"):
            found[name] = abs(getattr(result, name)(range(len(result.y)))).sum()
    return found | {"glitch_probability": result.glitch_probability.sum()}


if __name__ == "__main__":
    expected = {f"{name}.checkpoint": _write_stream(name) for name in STREAMS}
    expected |= {f"{name}_{method}.h5": _write_result(name, method) for name, method in RESULTS}
    with zipfile.ZipFile("stored.zip", "w", zipfile.ZIP_LZMA) as archive:
        archive.writestr("expected.json", json.dumps(expected))
        for path in map(Path, expected):
            archive.write(path)
            path.unlink()
