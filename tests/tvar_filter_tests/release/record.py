"""How this folder was made: `python record.py`, here, with release 0.1.0 installed.

Its files stand for what users have written and stored, so they are never made again. The three
`version1-*.txt` came from the same release.
"""

import argparse
import contextlib
import importlib
import inspect
import json
import pkgutil
from importlib.metadata import distribution
from pathlib import Path
from unittest import mock

import numpy as np

from tvar_filter import TVAR, Constant, Drifting, simulate
from tvar_filter.published import djuric2002, gencaga2007

MODULES = (
    "stabletable", "stabletable.direct", "stabletable.kernels",
    "tvar_filter", "tvar_filter.baselines", "tvar_filter.published",
)  # fmt: skip
SAVED, TAKEN = 300, 320  # values before the checkpoint, and in all
# Each checkpoint's model, particles and number of regressors. Those with regressors are in a gap.
STREAMS = {
    "default": (TVAR(2), None, 0),
    "regressors": (TVAR(3), 24, 2),
    "student": (TVAR(1, noise="student_t", location=Constant()), 24, 0),
    "known": (TVAR(2, phi=[0.6, Drifting(0.01)], alpha=1.6, beta=0.0, glitches=False), 24, 0),
    "level": (TVAR(0, noise="gaussian"), 24, 0),
    "gencaga": (gencaga2007(2), None, 2),
    "djuric": (djuric2002(2, scale=3.0, resample_below=0.5), 101, 0),
}
COMMANDS = {
    "filter.csv": "filter",
    "smooth.parquet": "smooth --transform diff",
    "gaussian.h5": "filter --noise gaussian",
    "forecast.csv": "forecast",
    "anomalies.csv": "anomalies --false-alarm-rate 0.2",
    "fit.csv": "fit",
}


def parameters(function):
    """Each one's name, kind and default; nothing for what is not plain Python."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in found
        if p.name != "self"
    ]


def public_names():
    """Every public function, class and attribute, with the parameters of those that are called."""
    import stabletable
    import tvar_filter

    y = simulate(100, 0.5).y
    model, table = TVAR(), stabletable.load()
    things = {name: importlib.import_module(name) for name in MODULES}
    made = model, model.filter(y), model.stream(), model.stream().update(1.0), table, table.fit(y)
    made += tvar_filter.select_order(y, [0, 1]), tvar_filter.filter_many(model, [y])
    things |= {type(thing).__name__: thing for thing in made}
    names = {}
    for owner, thing in things.items():
        inherited = dir(dict) if isinstance(thing, dict) else ()
        for name in getattr(thing, "__all__", None) or dir(thing):
            if not name.startswith("_") and name not in inherited:
                value = getattr(thing, name)
                names[f"{owner}.{name}"] = parameters(value) if callable(value) else []
    return names


def flags(scripts):
    """Each command's options, with their choices. A script is given as `module:function`."""
    found = {}

    def note(parser, *_):
        for action in parser._actions:
            for flag in action.option_strings:
                found[f"{parser.prog} {flag}"] = sorted(action.choices or ())
            if isinstance(action, argparse._SubParsersAction):
                for command in action.choices.values():
                    note(command)
        return found

    def stop(parser, *_):
        raise SystemExit(note(parser))

    for script in scripts:
        with (
            mock.patch.object(argparse.ArgumentParser, "parse_args", stop),
            contextlib.suppress(SystemExit),
        ):
            pkgutil.resolve_name(script)([])
    return found


def _write_streams():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(TAKEN, 2)) * [1, 100]
    y = simulate(TAKEN, [0.6, -0.2], alpha=1.6, scale=3, location=5, seed=1).y.to_numpy()
    expected = {}
    for name, (model, particles, regressors) in STREAMS.items():
        values, exog = (y + x @ [2, 0.03]).round(3) if regressors else y.round(3), None
        if regressors:
            values[[SAVED - 3, SAVED - 1]], exog = np.nan, x.round(3)
        stream = model.stream(7, particles=particles, exog=["a", "b"][:regressors])
        before = stream.update_many(values[:SAVED], None if exog is None else exog[:SAVED])
        stream.save(f"{name}.checkpoint")
        later = None if exog is None else exog[SAVED:].tolist()
        after = stream.update_many(values[SAVED:], later)
        expected[name] = {
            "exog": later,
            "before": before.iloc[-1].to_dict(),
            "after": after.to_dict("list"),
        }
    return expected


def _write_results():
    from tvar_filter._cli import main

    simulate(70, 0.5, seed=2).y.round(3).to_csv("series.csv", index=False)
    for name, command in COMMANDS.items():
        with open(f"{name.split('.')[0]}.json", "w") as file, contextlib.redirect_stdout(file):
            assert main([*command.split(), "series.csv", "--out", name, "--json"]) == 0


def _dump(name, content):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    Path(name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    _dump("names.json", public_names())
    _dump("flags.json", flags(e.value for e in distribution("tvar-filter").entry_points))
    _dump("streams.json", _write_streams())
    _write_results()
