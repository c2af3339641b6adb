"""`--joint`: a file's columns, or a recording's channels, as one vector autoregression."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tvar_filter._base.errors import DataError
from tvar_filter._models.vector import VectorTVAR
from tvar_filter._reading.series import Reader, Reading
from tvar_filter._reading.sources import Source
from tvar_filter._running.forecast import undone
from tvar_filter._workflows.order import select_order, verdict

from . import console
from .arguments import STEPS, UsageError, reading_options
from .inputs import by_name, on_every_step
from .outputs import Outputs, Report
from .tables import as_plain, forecast_table, stacked, with_times

_LACKING = """season exog lags method particles noise alpha beta df skew scale location no_glitches
    table by scheduler spectrum resonances diagnostics"""
_ROWS_TO_CHOOSE = 4000  # for the order of `fill`, which hardly depends on it


def run(options: Namespace) -> int:
    """`filter`, `smooth` and `forecast`."""
    check(options)
    outputs, drawing = Outputs(options), {}
    result, readings, report = modelled(options, options.files[0])
    if options.command == "forecast":
        report.tables["out"] = table = _forecast(options, readings, result)
        report.facts["table"] = as_plain(table).to_dict("records")
        drawing = {"kind": "forecast", "steps": options.steps or STEPS}
    else:
        report.facts |= {"loglik": result.loglik, "anomalies": len(result.anomalies())}
        report.tables |= {"out": with_times(result.to_frame())} if "out" in outputs.paths else {}
    outputs.deliver(report.draw(outputs.formats, plot=partial(result.plot, **drawing)))
    return 0


def check(options: Namespace) -> None:
    fills = options.command == "fill"
    for name in _LACKING.split() + ["coverage"] * (not fills):
        given = getattr(options, name, None)
        if given is not False and given not in (None, [], *("none", "auto") * fills):
            flag = name.replace("_", "-")
            raise UsageError(f"--joint takes no --{flag}; leave out one or the other")
    if len(options.files) > 1:
        raise UsageError("--joint takes the columns of one file")


def modelled(options: Namespace, source: Source) -> tuple[Any, dict[str, Reading], Report]:
    """What the command's method gives, the channels as they were read, and a report of both."""
    reader = Reader(source, reading_options(options), options.column, not options.column)
    if len(set(reader.columns)) < max(2, len(reader.columns)):
        raise UsageError("--joint needs two or more columns of numbers, each once")
    readings = by_name(reader, reader.table.column_noun)
    lines = (line for reading in readings.values() for line in reading.describe().split("\n"))
    console.note(options, "\n".join(dict.fromkeys(lines)))
    y = _channels({name: reading.series for name, reading in readings.items()})
    model, said = _model(options, y)
    method = getattr(model, "filter" if options.command == "forecast" else options.command)
    asked = {"coverage": options.coverage} if options.command == "fill" else {}
    with console.progress(len(y), options.command, "rows") as update:
        result = method(on_every_step(y) if options.add_rows else y, progress=update, **asked)
    facts = {"input": [reading.to_dict() for reading in readings.values()], "model": repr(model)}
    return result, readings, Report(facts, f"{said}{result!r}")


def _channels(series: dict[str, pd.Series]) -> pd.DataFrame:
    *others, last = series.values()
    if not all(y.index.is_unique or y.index.equals(last.index) for y in others):
        raise DataError(
            "some times come twice, in some columns only; mend them, or give --time none"
        )
    y = pd.DataFrame(series)
    y.attrs = last.attrs
    return y


def _model(options: Namespace, y: pd.DataFrame) -> tuple[Any, str]:
    if options.order != "auto":
        return VectorTVAR(1 if options.order is None else options.order), ""
    if options.command == "fill":  # from the first row that moves
        y = y.iloc[int((y.diff().abs() > 0).any(axis=1).argmax()) :].iloc[:_ROWS_TO_CHOOSE]
    with console.progress(None, "choosing the order", "rows") as update:
        best = select_order(y, progress=update)
    return best.model, f"{verdict(best.order, best.scores.index)}\n"


def _forecast(options: Namespace, readings: dict[str, Reading], result: Any) -> pd.DataFrame:
    """The long table of many series."""
    paths = result.forecast_paths(options.steps or STEPS, 10_000, seed=options.seed or 0)
    tables = {}
    for name, reading in readings.items():
        own = paths[name].to_numpy()
        if options.undo_transform:
            own = undone(own, options.transform, reading.original.dropna().iloc[-1])
        quantiles = pd.DataFrame(
            np.quantile(own, options.quantiles, axis=1).T, paths.index, options.quantiles
        )
        tables[name] = forecast_table(quantiles, result._following)
    return stacked(tables, "series")
