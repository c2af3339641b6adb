"""`--joint`: a file's columns, or a recording's channels, as one vector autoregression."""

from argparse import Namespace
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
import pandas as pd

from tvar_filter._base.errors import DataError, ReadError
from tvar_filter._data.prepared import prepare
from tvar_filter._models.vector import VectorTVAR
from tvar_filter._reading.series import Reader
from tvar_filter._running.forecast import undone
from tvar_filter._workflows.order import select_order, verdict

from . import console, files, recovery, sounds
from .analysis import Report
from .arguments import STEPS, UsageError, reading_options
from .destinations import PICTURES, TABLES, Destinations, drawn, format_of, open_output
from .tables import as_plain, stored_times, with_times

_LACKING = """season exog lags method particles noise alpha beta df skew scale location no_glitches
    table by scheduler spectrum resonances diagnostics"""
_ROWS_TO_CHOOSE = 4000  # for the order of `fill`, which hardly depends on it


def run(options: Namespace) -> int:
    command, fills = options.command, options.command == "fill"
    for name in _LACKING.split() + ["coverage"] * (not fills):
        given = getattr(options, name, None)
        if given is not False and given not in (None, [], *("none", "auto") * fills):
            flag = name.replace("_", "-")
            raise UsageError(f"--joint takes no --{flag}; leave out one or the other")
    file, *others = [options.file] if fills else options.files
    if others:
        raise UsageError("--joint takes the columns of one file")
    if fills:
        recovery.check(options)
    paths = {"out": options.out, "plot": options.plot} if fills else files.outputs(options)
    paths = {name: path for name, path in paths.items() if path}
    as_sound = fills and bool(sounds.containers_of(options.out))
    kinds = {
        "out": TABLES | dict.fromkeys(sounds.CONTAINERS if fills else (), ""),
        "plot": PICTURES,
    }
    formats = {name: format_of(path, kinds[name]) for name, path in paths.items()}
    destinations = Destinations([file])
    for path in paths.values():
        destinations.claim(path)
    if as_sound:
        sound = recovery.whole_sound(options, reading_options(options))
        coding = sounds.coding_for(options.out, sound)

    y, original, facts = _read(file, options)
    model, said = _model(options, y)
    asked = {"coverage": options.coverage} if fills else {}
    with console.progress(len(y), command, "rows") as update:
        call = getattr(model, "filter" if command == "forecast" else command)
        result = call(y, progress=update, **asked)
    report, drawing = Report({"input": facts, "model": repr(model)}, f"{said}{result!r}", {}), {}
    if fills:
        report.facts["filled"] = int(result.y.isna().to_numpy().sum())
        report.tables |= {} if as_sound else {"out": _filled(result, options, original)}
    elif command == "forecast":
        report.tables["out"] = table = _forecast(result, options, original)
        report.facts["table"] = as_plain(table).to_dict("records")
        drawing = {"kind": "forecast", "steps": options.steps or STEPS}
    else:
        report.facts |= {"loglik": result.loglik, "anomalies": len(result.anomalies())}
        report.tables |= {"out": with_times(result.to_frame())} if "out" in paths else {}
    if "plot" in paths:
        report.pictures["plot"] = drawn(formats["plot"], lambda to: result.plot(to, **drawing))
    with ExitStack() as stack:
        if as_sound:
            samples, channels = sound.samples.copy(), [fact["column"] - 1 for fact in facts]
            filled = sounds.as_samples(result.signal.to_numpy(), sound)[0]
            samples[:, channels] = np.where(y.isna(), filled, samples[:, channels])
            sounds.write_sound(open_output(stack, options.out), samples, sound, coding)
        report.write({k: path for k, path in paths.items() if formats[k]}, formats, command)
    report.text *= not (fills and options.quiet)
    files.show(report, options, paths)
    return 0


def _read(file: str, options: Namespace) -> tuple[pd.DataFrame, pd.DataFrame, list[Any]]:
    """The channels, the same before any transform, and what was understood of each."""
    reader = Reader(file, reading_options(options), options.column, not options.column)
    if len(set(reader.columns)) < max(2, len(reader.columns)):
        raise UsageError("--joint needs two or more columns of numbers, each once")
    series: dict[str, pd.Series] = {}
    originals, facts, said = {}, [], set()
    for column in reader.columns:
        if (reading := reader.read(column)).doubt:
            raise ReadError(reading.doubt)
        lines = [line for line in reading.describe().split("\n") if line not in said]
        said |= set(lines)
        if not options.quiet:
            console.say("\n".join(lines))
        name = reader.table.names[column] or f"{reader.table.column_noun}{column + 1}"
        name += f".{column + 1}" * (name in ("time", "row", *series))
        series[name] = own = reading.series
        originals[name] = (
            own if reading.original is None else pd.Series(reading.original, own.index)
        )
        facts.append(reading.to_dict())
    if not all(y.index.is_unique or y.index.equals(own.index) for y in series.values()):
        raise DataError(
            "some times come twice, in some columns only; mend them, or give --time none"
        )
    y = pd.DataFrame(series)
    y.attrs = {"rate": reading.rate} if reading.rate else {}
    if getattr(options, "add_rows", False):
        steps = prepare(y, channels=True)
        if steps.timeline.times is None:
            raise UsageError("--add-rows needs a column of dates or times")
        y = pd.DataFrame(steps.values, steps.timeline.without_gaps.index, y.columns)
    return y, pd.DataFrame(originals).reindex(None if y.index.has_duplicates else y.index), facts


def _model(options: Namespace, y: pd.DataFrame) -> tuple[Any, str]:
    if options.order != "auto":
        return VectorTVAR(1 if options.order is None else options.order), ""
    if options.command == "fill":  # from the first row that moves
        y = y.iloc[int((y.diff().abs() > 0).any(axis=1).argmax()) :].iloc[:_ROWS_TO_CHOOSE]
    with console.progress(None, "choosing the order", "rows") as update:
        best = select_order(y, progress=update)
    return best.model, f"{verdict(best.order, best.scores.index)}\n"


def _filled(found: Any, options: Namespace, original: pd.DataFrame) -> pd.DataFrame:
    """As without --joint: each series under its own name, and then the ends of its interval."""
    parts = {"": found.signal, "_lower": found.lower, "_upper": found.upper}
    if options.transform:
        parts = {kind: np.exp(part).where(found.y.isna(), original) for kind, part in parts.items()}
    table = parts.pop("").copy()
    for name in found.y:
        for kind, part in parts.items():
            table[name + kind + "_" * (name + kind in found.y)] = part[name]
    return with_times(table)


def _forecast(result: Any, options: Namespace, original: pd.DataFrame) -> pd.DataFrame:
    """The long table of many series."""
    steps, levels = options.steps or STEPS, list(dict.fromkeys(options.quantiles))
    paths, tables = result.forecast_paths(steps, 10_000, seed=options.seed or 0), []
    for name in result.y:
        own, last = paths[name], original[name].dropna().iloc[-1]
        if options.undo_transform:
            own = undone(own.to_numpy(), options.transform, last)
        table = pd.DataFrame(
            np.quantile(own, levels, axis=1).T, columns=[f"q{p:.12g}" for p in levels]
        )
        table.insert(0, "step", paths.index)
        table.insert(0, "series", name)
        with suppress(DataError):  # the file has no times
            table["time"] = stored_times(result._following(steps))
        tables.append(table)
    return pd.concat(tables, ignore_index=True)
