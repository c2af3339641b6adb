"""What a command does with one series. It touches no file, so it can run on any worker."""

import io
import warnings
from argparse import Namespace
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from tvar_filter._base.checks import refuse_if_too_large
from tvar_filter._base.errors import LabelWarning, ReadError
from tvar_filter._data.prepared import Prepared, prepare
from tvar_filter._reading.series import Reading

from .arguments import run_settings
from .console import Bars, reworded
from .destinations import PICTURES, drawn, open_output
from .law import describe, draw_law, fit_law, table_of
from .regressors import with_regressors
from .tables import TableWriter, as_plain, with_times

warnings.simplefilter("ignore", LabelWarning)  # the summary has it, without Python's trimmings


@dataclass
class Report:
    facts: dict[str, Any]  # for --json
    text: str  # for people
    tables: dict[str, pd.DataFrame]  # by the option that asks for each
    pictures: dict[str, bytes] = field(default_factory=dict)
    rows: bytes | None = None  # the `out` table as text, if the worker has spelled it
    reading: str = ""  # what was understood of the file

    def write(self, paths: dict[str, str], formats: dict[str, str], command: str) -> None:
        with ExitStack() as stack:
            for name, path in paths.items():
                if name in self.pictures:
                    open_output(stack, path).write(self.pictures[name])
                else:
                    what, rows = (command, self.rows) if name == "out" else (name, None)
                    TableWriter(stack, path, formats[name], what).write(self.tables[name], rows)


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
    result, chosen = _run_model(options, prepare(reading.series, reading.beside), bars)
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
            report.tables[output] = with_times(power.set_axis([f"{f:.8g}" for f in power], axis=1))
    return report


def _run_model(options: Namespace, y: Prepared, bars: Bars) -> tuple[Any, Any]:
    from .models import choose

    chosen, count, smooth = choose(options, y, bars), len(y.values), _smooths(options)
    size = 64.0 * (len(chosen.model.lags) + 8) * count  # the result, and its table
    advice = "take fewer with --rows, or use tvar-filter stream"
    refuse_if_too_large(size, f"{count:,} values at order {chosen.model.order}", advice)
    run: Any = chosen.model.smooth if smooth else chosen.model.filter
    with bars(count, "smoothing" if smooth else "filtering", "values") as update:
        return run(y, progress=update, **run_settings(options)), chosen


def _backtest(options: Namespace, formats: dict[str, str], reading: Reading, bars: Bars) -> Report:
    """What is left to be chosen is chosen before the first origin."""
    from tvar_filter._workflows.backtest import backtest, first_origin

    from .models import choose

    y: Any = prepare(reading.series, reading.beside)
    start = first_origin(len(y.values), options.first_origin)
    chosen = choose(options, y.part(slice(start)), bars)
    asked = {name: getattr(options, name) for name in ("steps", "every", "naive_season")}
    asked |= {"start": start, "seed": options.seed or 0}
    with bars(len(y.values), "testing", "values") as update:
        tested = backtest(chosen.model, y, progress=update, **asked)
    table = tested.scores.reset_index()
    facts = {"input": reading.to_dict(), "model": repr(tested.model), **chosen.facts}
    facts |= {"means": tested.means().to_dict(), "table": table.to_dict("records")}
    report = Report(facts, tested.verdict, {"out": table})
    if kind := formats.get("plot"):
        title = f"{PurePath(reading.file).name}: {tested.model!r}"
        report.pictures["plot"] = drawn(kind, lambda file: tested.plot(file, title=title))
    return report


def _estimates(result: Any, reading: Reading) -> pd.DataFrame:
    table = result.to_frame()
    if reading.original is not None:
        table["original"] = reading.original
    return with_times(table)


def _events(options: Namespace, result: Any) -> tuple[pd.DataFrame, str]:
    rate = options.false_alarm_rate
    chance = f"at a false-alarm rate of {rate:g}, chance alone would give about"
    if options.command == "incidents":
        table, count = result.incidents(rate), result.y.count()
        found = f"Incidents: {len(table):,} in {count:,} values; {chance} {rate * count:.2g}."
    elif options.change_points:
        table = result.change_points()
        found = f"Change points: {len(table):,}."
    else:
        table, count = result.anomalies(rate), result.pit.count()
        found = f"Anomalies: {len(table):,} among {count:,} predicted values; "
        found += f"{chance} {rate * count:.2g}."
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

    return drawn(kind, draw)


def _fit(options: Namespace, formats: dict[str, str], reading: Reading) -> Report:
    fit = fit_law(options, reading)
    row, text = describe(options, reading, fit)
    report = Report({"input": reading.to_dict(), "fit": row}, text, {"out": pd.DataFrame([row])})
    if kind := formats.get("plot"):
        report.pictures["plot"] = drawn(kind, lambda file: draw_law(options, reading, fit, file))
    return report
