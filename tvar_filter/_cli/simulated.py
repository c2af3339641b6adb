"""`simulate` and `demo`: series whose truth is known, so that the errors can be shown."""

import os
import re
from argparse import Namespace

import numpy as np
import pandas as pd

from tvar_filter._base.checks import refuse_if_too_large
from tvar_filter._base.extras import MissingExtra
from tvar_filter._models.simulation import simulate
from tvar_filter._models.tvar import TVAR
from tvar_filter._results.result import Result

from . import console
from .arguments import UsageError
from .outputs import PICTURES, Outputs, Report

_LENGTH = 3000  # of the demo
_PICTURE = "tvar-demo.png"


def run(options: Namespace) -> int:
    outputs, length = Outputs(options), options.length
    size = 16.0 * length * (10 + len(options.phi))
    refuse_if_too_large(size, f"{length:,} values", "simulate fewer")
    lags = [_path("phi", text, length) for entry in options.phi for text in entry.split(",")]
    paths = {
        name: _path(name, text, length)
        for name in ("alpha", "beta", "df", "skew", "scale", "location")
        if (text := getattr(options, name)) is not None
    }
    phi = np.array(lags).reshape(-1, length).T
    table = simulate(length, phi, noise=options.noise, seed=options.seed, **paths)
    outputs.write(Report({}, "", {"out": _numbered(table)}), outputs.paths)
    return 0


def _path(name: str, text: str, length: int) -> np.ndarray:
    try:
        points = np.array([float(part) for part in re.split("/" if "/" in text else ":", text)])
    except ValueError:
        raise UsageError(
            f"--{name} takes a number, A:B for a straight line or A/B for regimes, not {text!r}"
        ) from None
    if "/" in text:
        return points[np.arange(length) * len(points) // length]
    return np.interp(np.linspace(0, len(points) - 1, length), np.arange(len(points)), points)


def _numbered(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row")).reset_index()


def demo(options: Namespace) -> int:
    picture, options.plot = options.plot, None  # the demo is worth running without one
    outputs, no_picture = Outputs(options), ""
    outputs.command = "filter"  # whose table it writes
    try:
        outputs.add("plot", picture or os.path.abspath(_PICTURE), PICTURES)
    except MissingExtra as error:
        no_picture = str(error)
    except UsageError as error:
        if picture:
            raise
        no_picture = f"{error}; name another place with --plot"

    share = np.arange(_LENGTH) / _LENGTH
    truth = simulate(
        _LENGTH,
        np.where(share < 0.5, 0.9, -0.5),
        alpha=1.8 - 0.6 * share,
        beta=0.3,
        scale=1 + 2 * np.sin(np.pi * share) ** 2,
        seed=options.seed,
    )
    with console.progress(_LENGTH, "filtering", "values") as update:
        result = TVAR(order=1).filter(truth["y"], options.seed, progress=update)
    report = Report({}, _errors(result, truth), {"out": _numbered(result.to_frame())})
    title = "A simulated series, filtered with nothing set"
    report.draw(outputs.formats, plot=lambda file: result.plot(file, truth=truth, title=title))
    outputs.deliver(report)
    if no_picture:
        console.say(f"No plot was drawn. {no_picture}")
    return 0


def _errors(result: Result, truth: pd.DataFrame) -> str:
    lines = [
        f"Simulated {_LENGTH:,} values of an AR(1) with stable noise: phi1 jumps from 0.9 to -0.5",
        "halfway, alpha falls from 1.8 to 1.2, and the scale swells from 1 to 3 and back.",
        "The filter was told only the order. Its errors against the truth, after the start-up:",
        "",
        f"{'':9}{'RMSE':>7}   truth within the 90% interval",
    ]
    later = slice(result.startup, None)
    for name in result.mean:
        true = truth[name].iloc[later]
        error = np.sqrt(np.mean((result.mean[name].iloc[later] - true) ** 2))
        inside = true.between(result.lower[name].iloc[later], result.upper[name].iloc[later])
        lines.append(f"{name:9}{error:7.3f}   {inside.mean():4.0%} of the time")
    seen = np.flatnonzero(result.recent_change.iloc[_LENGTH // 2 :] > 0.5)
    when = f"{seen[0]:,} values after it" if len(seen) else "never"
    return "\n".join([*lines, "", f"The jump was noticed {when}."])
