"""What a command takes from a file: its series, their regressors, and a forecast's future."""

from argparse import Namespace
from dataclasses import replace

import numpy as np
import pandas as pd

from tvar_filter._base.errors import DataError, ReadError
from tvar_filter._data.prepared import Prepared, prepare
from tvar_filter._data.times import shown
from tvar_filter._data.transforms import transform
from tvar_filter._reading.series import Reader, Reading

from .arguments import UsageError, reading_options


def open_file(file: str, options: Namespace) -> Reader:
    """A reader of the series that the command line asks for, with their regressors."""
    how = reading_options(options)
    reader = Reader(file, how, options.column, options.all_columns, options.exog, options.by)
    taken = [*reader.columns, *reader.beside, *reader.by]
    if len(set(taken)) < len(taken):
        twice = reader.table.label(max(taken, key=taken.count))
        raise UsageError(f"{twice} is given twice among --column, --exog and --by")
    if options.exog:
        plain = options.transform and not options.transform_exog
        reader.table.notes.append(
            f"regressors: {', '.join(map(reader.table.label, reader.beside))}"
            + ("; not transformed, as --transform-exog is not given" if plain else "")
        )
    return reader


def by_name(reader: Reader, noun: str = "column") -> dict[str, Reading]:
    """All of a reader's series, each under a name of its own in one table."""
    readings: dict[str, Reading] = {}
    for reading in map(reader.read, reader.columns):
        if reading.doubt:
            raise ReadError(reading.doubt)
        name = reading.name or f"{noun}{reading.column}"
        readings[name + f".{reading.column}" * (name in ("time", "row", *readings))] = reading
    return readings


def on_every_step(y: pd.Series | pd.DataFrame) -> Prepared:
    """For --add-rows: the series, with a label for each time that lacks a row."""
    steps = prepare(y, channels=y.ndim == 2)
    if steps.timeline.times is None:
        raise UsageError("--add-rows needs a column of dates or times")
    return steps._replace(timeline=steps.timeline.without_gaps)


def with_regressors(options: Namespace, reading: Reading) -> Reading:
    """Its regressors checked. For a forecast, the rows after the last value become its future."""
    y, exog, known = reading.series, reading.beside, reading.original.notna().to_numpy()
    if exog is None:
        return reading
    end = len(y) - int(known[::-1].argmax())
    if options.transform_exog:
        exog = _transformed(exog, options.transform, known | (np.arange(len(y)) >= end))
    _refuse_gaps(exog[y.notna().to_numpy()], "fill it in, or leave the value out too")
    if options.command != "forecast":
        return replace(reading, beside=exog)
    future = _future(exog.iloc[end:], options.steps)
    return replace(reading, series=y.iloc[:end], beside=exog.iloc[:end], future=future)


def _place(exog: pd.DataFrame, row: int) -> str:
    label = exog.index[row]
    return f"row {label:,}" if exog.index.name == "row" else shown(label)


def _transformed(exog: pd.DataFrame, how: str, used: np.ndarray) -> pd.DataFrame:
    """Only the `used` rows count, so that a change spans the same rows as the series' own."""

    def column(values: pd.Series) -> np.ndarray:
        kept = np.where(used, values, np.nan)
        return transform(kept, how, lambda row: f"{values.name!r} at {_place(exog, row)}")

    return pd.DataFrame({name: column(values) for name, values in exog.items()}, exog.index)


def _refuse_gaps(exog: pd.DataFrame, advice: str) -> None:
    for row, column in np.argwhere(exog.isna().to_numpy())[:1]:
        name = exog.columns[column]
        raise DataError(f"the regressor {name!r} is missing at {_place(exog, row)}; {advice}")


def _future(rows: pd.DataFrame, steps: int | None) -> pd.DataFrame:
    if len(rows) < (steps or 1):
        raise DataError(
            f"a forecast with --exog needs the regressors' next values: end the file with a row "
            f"for each step that has them but no value, and do not skip such rows; it has "
            f"{len(rows):,}" + (f", and --steps is {steps:,}" if steps else "")
        )
    _refuse_gaps(rows.iloc[:steps], "fill it in, or ask for fewer --steps")
    return rows.iloc[:steps]
