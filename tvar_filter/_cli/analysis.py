"""What a command does with one series. It touches no file, so it can run on any worker."""

import io
import threading
import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvar_filter._base.checks import refuse_if_too_large
from tvar_filter._base.errors import LabelWarning, ReadError
from tvar_filter._reading.series import Reading

from .arguments import run_settings
from .console import Bars, reworded
from .destinations import PICTURES
from .law import describe, draw_law, fit_law, table_of
from .regressors import with_regressors
from .tables import as_plain, with_times

if TYPE_CHECKING:
    from .choosing import Chosen

warnings.simplefilter("ignore", LabelWarning)  # the summary has it, without Python's trimmings
_drawing = threading.Lock()  # matplotlib is not safe in threads


@dataclass
class Report:
    facts: dict[str, Any]  # for --json
    text: str  # for people
    tables: dict[str, pd.DataFrame]  # by the option that asks for each
    pictures: dict[str, bytes] = field(default_factory=dict)
    rows: bytes | None = None  # the `out` table as text, if the worker has spelled it
    reading: str = ""  # what was understood of the file


def check_settings(options: Namespace) -> None:
    """Refuse what is wrong for every series, before any is read."""
    if options.command == "fit":
        table_of(options)
        return
    from .models import model_of

    model_of(options).stream(**run_settings(options))


def _smooths(options: Namespace) -> bool:
    return options.command == "smooth" or getattr(options, "change_points", False)


def warm_up(options: Namespace) -> None:
    """Compile once, here, instead of in every worker at the same time."""
    values = np.random.default_rng(0).normal(size=60)
    if options.command == "fit":
        table_of(options).fit(values)
        return
    from .models import model_of

    model = model_of(options, 1)
    result = (model.smooth if _smooths(options) else model.filter)(values)
    if options.command == "incidents":
        result.incidents()
    elif result.smoothed:
        result.summary()  # which looks for change points


def analyse(
    options: Namespace,
    formats: dict[str, str],
    reading: Reading,
    bars: Bars = lambda *_: nullcontext(),
) -> Report:
    """Run the command. `formats` has the format of each output that is wanted."""
    if reading.doubt and (getattr(options, "season", None) or getattr(options, "lags", None)):
        raise ReadError(reading.doubt)
    options, reading = with_regressors(options, reading)
    if options.command == "fit":
        return _fit(options, formats, reading)
    if options.command == "backtest":
        return _backtest(options, formats, reading, bars)
    result, chosen = _run_model(options, reading, bars)
    facts = {"input": reading.to_dict(), "summary": result.to_dict(), **chosen.facts}
    advice = "\n".join(f"Warning: {warning}" for warning in result.warnings)
    if options.command == "forecast":
        from .forecasts import forecast_advice, forecast_table

        table = forecast_table(options, reading, result)
        advice += "".join(f"\nWarning: {warning}" for warning in forecast_advice(result))
    elif options.command in ("anomalies", "incidents"):
        table, found = _events(options, result)
        # The warnings are about the filter's predictions, which incidents hardly lean on.
        advice = found if options.command == "incidents" else f"{found}\n{advice}".strip()
    else:
        table, advice = _estimates(result, reading) if "out" in formats else None, result.summary()
    if options.command in ("forecast", "anomalies", "incidents"):
        facts["table"] = as_plain(table).to_dict("records")
    advice = f"{chosen.verdict}\n{advice.strip()}".strip()
    report = Report(facts, reworded(advice), {} if table is None else {"out": table})
    for output, kind in formats.items():
        if kind in PICTURES.values():
            report.pictures[output] = _picture(output, kind, options, reading, result)
        elif output == "resonances":
            found = result.resonances(rate=reading.rate)
            report.tables[output] = with_times(found.astype({"reflected": int}))
        elif output == "spectrum":
            power = result.spectrum(rate=reading.rate)
            names = {f: f"{f:.8g}" for f in power.columns}
            report.tables[output] = with_times(
                power.rename(columns=names).rename_axis(columns=None)
            )
    return report


def _run_model(options: Namespace, reading: Reading, bars: Bars) -> tuple[Any, "Chosen"]:
    from .choosing import choose

    y, exog = reading.series, reading.beside
    chosen = choose(options, y, exog, bars)
    refuse_if_too_large(
        64.0 * (len(chosen.model.lags) + 8) * len(y),  # the result, and its table
        f"{len(y):,} values at order {chosen.model.order}",
        "take fewer with --rows, or use tvar-filter stream",
    )
    smooth = _smooths(options)
    run = chosen.model.smooth if smooth else chosen.model.filter
    with bars(len(y), "smoothing" if smooth else "filtering", "values") as update:
        return run(y, exog=exog, progress=update, **run_settings(options)), chosen


def _backtest(options: Namespace, formats: dict[str, str], reading: Reading, bars: Bars) -> Report:
    from .forecasts import run_backtest

    tested, chosen = run_backtest(options, reading, bars)
    table = tested.scores.reset_index()
    facts = {"input": reading.to_dict(), "model": repr(tested.model), **chosen.facts}
    facts |= {"means": tested.means().to_dict(), "table": table.to_dict("records")}
    report = Report(facts, tested.verdict, {"out": table})
    if "plot" in formats:
        title = f"{PurePath(reading.file).name}: {tested.model!r}"
        report.pictures["plot"] = _drawn(
            formats["plot"], lambda file: tested.plot(file, title=title)
        )
    return report


def _estimates(result: Any, reading: Reading) -> pd.DataFrame:
    table = result.to_frame()
    if reading.original is not None:
        table["original"] = reading.original
    return with_times(table)


def _events(options: Namespace, result: Any) -> tuple[pd.DataFrame, str]:
    if options.command == "incidents":
        table, rate = result.incidents(options.false_alarm_rate), options.false_alarm_rate
        present = int(result.y.notna().sum())
        found = (
            f"Incidents: {len(table):,} in {present:,} values; at a false-alarm rate of {rate:g}, "
            f"chance alone would give about {rate * present:.2g}."
        )
    elif options.change_points:
        table = result.change_points()
        found = f"Change points: {len(table):,}."
    else:
        table, rate = result.anomalies(options.false_alarm_rate), options.false_alarm_rate
        scored = int(result.pit.notna().sum())
        found = (
            f"Anomalies: {len(table):,} among {scored:,} predicted values; at a false-alarm rate "
            f"of {rate:g}, chance alone would give about {rate * scored:.2g}."
        )
    table["position"] += 1  # as everything on the command line counts
    return with_times(table), found


def _picture(output: str, kind: str, options: Namespace, reading: Reading, result: Any) -> bytes:
    from tvar_filter._plotting.diagnostics import plot_diagnostics
    from tvar_filter._plotting.spectrum import plot_resonances, plot_spectrum

    from .forecasts import draw_forecast

    how = "smoothed" if result.smoothed else "filtered"
    spec = result._spec
    what = f"order {spec.order}" if spec.has_every_lag else f"lags {list(spec.lags)}"
    what += f", season {list(spec.season)}" * bool(spec.season)
    title = f"{PurePath(reading.file).name}: {what}, {how}"

    def draw(file: io.BytesIO) -> None:
        if output == "spectrum":
            plot_spectrum(result, file, rate=reading.rate, title=title)
        elif output == "resonances":
            plot_resonances(result, file, rate=reading.rate, title=title)
        elif output == "diagnostics":
            plot_diagnostics(result, file, title=title)
        elif options.command == "forecast":
            draw_forecast(options, reading, result, file, title)
        else:
            rate = getattr(options, "false_alarm_rate", 0.001)
            result.plot(file, false_alarm_rate=rate, title=title)

    return _drawn(kind, draw)


def _drawn(kind: str, draw: Callable[[io.BytesIO], object]) -> bytes:
    file = io.BytesIO()
    file.name = f"picture.{kind}"
    with _drawing, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        draw(file)
    return file.getvalue()


def _fit(options: Namespace, formats: dict[str, str], reading: Reading) -> Report:
    fit = fit_law(options, reading)
    row, text = describe(options, reading, fit)
    report = Report({"input": reading.to_dict(), "fit": row}, text, {"out": pd.DataFrame([row])})
    if kind := formats.get("plot"):
        report.pictures["plot"] = _drawn(kind, lambda file: draw_law(options, reading, fit, file))
    return report
