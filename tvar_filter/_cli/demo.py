"""`tvar-filter demo`: a series whose truth is known, so that the errors can be shown."""

import os
import sys
from argparse import Namespace
from contextlib import ExitStack

import numpy as np
import pandas as pd

from tvar_filter._base.extras import MissingExtra
from tvar_filter._models.simulation import simulate
from tvar_filter._models.tvar import TVAR
from tvar_filter._results.result import Result

from . import console
from .arguments import UsageError
from .destinations import PICTURES, TABLES, Destinations, format_of
from .tables import TableWriter

_LENGTH = 3000
_PICTURE = "tvar-demo.png"


def run(options: Namespace) -> int:
    destinations, picture, no_picture = Destinations(), options.plot or _PICTURE, None
    kind = options.out and format_of(options.out, TABLES)
    if options.out:
        destinations.claim(options.out)
    try:
        format_of(picture, PICTURES)
        destinations.claim(picture)
    except MissingExtra as error:
        no_picture = str(error)
    except UsageError as error:
        if options.plot:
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
    print(_errors(result, truth), file=sys.stderr if options.out == "-" else sys.stdout, flush=True)

    if options.out:
        table = result.to_frame().set_axis(pd.RangeIndex(1, _LENGTH + 1, name="row"))
        with ExitStack() as stack:
            TableWriter(stack, options.out, kind, "filter").write(table.reset_index())
    if no_picture:
        console.say(f"No plot was drawn. {no_picture}")
    else:
        result.plot(picture, truth=truth, title="A simulated series, filtered with nothing set")
        console.say(f"wrote {os.path.abspath(picture)}")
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
