"""The table and the picture of `forecast`."""

import io
import warnings
from argparse import Namespace
from contextlib import suppress
from typing import Any

import pandas as pd

from tvar_filter._base.errors import DataError
from tvar_filter._data.transforms import TRANSFORMED
from tvar_filter._reading.series import Reading
from tvar_filter._results.result import Result
from tvar_filter._running.forecast import EXPLOSIVE

from .tables import stored_times

warnings.filterwarnings("ignore", EXPLOSIVE)  # the advice has it, without Python's trimmings


def forecast_table(options: Namespace, reading: Reading, result: Result) -> pd.DataFrame:
    table = _forecast(options, reading, result, list(dict.fromkeys(options.quantiles)))
    table = table.rename(columns=lambda p: f"q{p:.12g}").rename_axis(columns=None).reset_index()
    with suppress(DataError):  # the file has no times
        times = result._timeline.following(options.steps)
        table["time"] = stored_times(times if options.future is None else options.future.index)
    if options.mixed_times:  # one table of several files, whose times may be of any kind
        table["time"] = table["time"].astype(str) if "time" in table else ""
    return table


def forecast_advice(result: Result) -> list[str]:
    return [EXPLOSIVE] if result._run.engine().is_explosive() else []


def draw_forecast(
    options: Namespace, reading: Reading, result: Result, file: io.BytesIO, title: str
) -> None:
    from tvar_filter._plotting.forecast import LEVELS, draw_fan

    shown = _original(options, reading) if options.undo_transform else reading.series
    draw_fan(shown, _forecast(options, reading, result, LEVELS), file, title)


def _original(options: Namespace, reading: Reading) -> pd.Series:
    name = str(reading.series.name).removeprefix(TRANSFORMED[options.transform]).strip()
    return pd.Series(reading.original, reading.series.index, name=name)


def _forecast(
    options: Namespace, reading: Reading, result: Result, levels: list[float]
) -> pd.DataFrame:
    undo: dict[str, Any] = {}
    if options.undo_transform:
        undo = {"undo": options.transform, "last": _original(options, reading).dropna().iloc[-1]}
    return result.forecast(options.steps, levels, exog=options.future, **undo)
