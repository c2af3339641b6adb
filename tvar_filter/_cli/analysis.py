"""What a command does with one series. It touches no file, so it can run on any worker."""

import io
import warnings
from argparse import Namespace
from contextlib import nullcontext
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from tvar_filter._base.checks import refuse_if_too_large
from tvar_filter._base.errors import LabelWarning, ReadError
from tvar_filter._data.prepared import Prepared, prepare
from tvar_filter._plotting.diagnostics import plot_diagnostics
from tvar_filter._plotting.forecast import LEVELS, draw_fan
from tvar_filter._plotting.spectrum import plot_resonances, plot_spectrum
from tvar_filter._reading.series import Reading
from tvar_filter._running.forecast import EXPLOSIVE
from tvar_filter._workflows.backtest import backtest, first_origin

from . import law
from .arguments import STEPS, run_settings
from .console import Bars, reworded
from .inputs import with_regressors
from .models import Chosen, choose, model_of
from .outputs import TABLES, Formats, Report
from .tables import as_plain, forecast_table, stored_times, with_times

# The report has these, without Python's trimmings.
warnings.simplefilter("ignore", LabelWarning)
warnings.filterwarnings("ignore", EXPLOSIVE)


def check_settings(options: Namespace) -> None:
    """Refuse what is wrong for every series, before any is read."""
    if options.command == "fit":
        law.table_of(options)
    else:
        model_of(options).stream(**run_settings(options))


def _smooths(options: Namespace) -> bool:
    return options.command == "smooth" or options.change_points


def warm_up(options: Namespace) -> None:
    """Compile once, here, instead of in every worker at the same time."""
    values = np.random.default_rng(0).normal(size=60)
    if options.command == "fit":
        law.table_of(options).fit(values)
        return
    model = model_of(options, 1)
    result = (model.smooth if _smooths(options) else model.filter)(values)
    if options.command == "incidents":
        result.incidents()
    elif result.smoothed:
        result.summary()  # which looks for change points


def analyse(
    options: Namespace, formats: Formats, reading: Reading, bars: Bars = lambda *_: nullcontext()
) -> Report:
    if reading.doubt and (options.season or options.lags):
        raise ReadError(reading.doubt)
    reading = with_regressors(options, reading)
    if options.command == "fit":
        return law.fit(options, formats, reading)
    if options.command == "backtest":
        return _backtest(options, formats, reading, bars)
    result, chosen = _run_model(options, prepare(reading.series, reading.beside), bars)
    facts = {"input": reading.to_dict(), "summary": result.to_dict(), **chosen.facts}
    if options.command in ("filter", "smooth"):
        tables = {"out": _estimates(options, reading, result)} if "out" in formats else {}
        text = result.summary()
    else:
        make = _forecast if options.command == "forecast" else _events
        table, text = make(options, reading, result)
        tables, facts["table"] = {"out": table}, as_plain(table).to_dict("records")
    if formats.get("resonances") in TABLES.values():
        found = result.resonances(rate=reading.rate)
        tables["resonances"] = with_times(found.astype({"reflected": int}))
    if formats.get("spectrum") in TABLES.values():
        power = result.spectrum(rate=reading.rate)
        tables["spectrum"] = with_times(power.set_axis([f"{f:.8g}" for f in power], axis=1))
    report = Report(facts, reworded(f"{chosen.verdict}\n{text.strip()}".strip()), tables)
    return report.draw(formats, **_drawings(options, reading, result))


def _run_model(options: Namespace, y: Prepared, bars: Bars) -> tuple[Any, Chosen]:
    chosen, count, smooth = choose(options, y, bars), len(y.values), _smooths(options)
    size = 64.0 * (len(chosen.model.lags) + 8) * count  # the result, and its table
    advice = "take fewer with --rows, or use tvar-filter stream"
    refuse_if_too_large(size, f"{count:,} values at order {chosen.model.order}", advice)
    run: Any = chosen.model.smooth if smooth else chosen.model.filter
    with bars(count, "smoothing" if smooth else "filtering", "values") as update:
        return run(y, progress=update, **run_settings(options)), chosen


def _backtest(options: Namespace, formats: Formats, reading: Reading, bars: Bars) -> Report:
    """What is left to be chosen is chosen before the first origin."""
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
    plot = partial(tested.plot, title=f"{PurePath(reading.file).name}: {tested.model!r}")
    return Report(facts, tested.verdict, {"out": table}).draw(formats, plot=plot)


def _estimates(options: Namespace, reading: Reading, result: Any) -> pd.DataFrame:
    table = result.to_frame()
    if options.transform:
        table["original"] = reading.original.to_numpy()
    return with_times(table)


def _forecast(options: Namespace, reading: Reading, result: Any) -> tuple[pd.DataFrame, str]:
    quantiles, future = _quantiles(options, reading, result, options.quantiles), reading.future
    table = forecast_table(quantiles, result._timeline.following)
    if future is not None and "time" in table:
        table["time"] = stored_times(future.index)
    if options.mixed_times:  # one table of several files, whose times may be of any kind
        table["time"] = table["time"].astype(str) if "time" in table else ""
    return table, _warned(result.warnings + [EXPLOSIVE] * bool(result._run.engine().is_explosive()))


def _quantiles(options: Namespace, reading: Reading, result: Any, levels: list[float]) -> Any:
    steps = (options.steps or STEPS) if reading.future is None else len(reading.future)
    undo = {"undo": options.transform, "last": reading.original.dropna().iloc[-1]}
    return result.forecast(
        steps, levels, exog=reading.future, **undo if options.undo_transform else {}
    )


def _events(options: Namespace, _: Reading, result: Any) -> tuple[pd.DataFrame, str]:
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
    # The warnings are about the filter's predictions, which incidents hardly lean on.
    return with_times(table), found + _warned(result.warnings) * (options.command != "incidents")


def _warned(doubts: list[str]) -> str:
    return "".join(f"\nWarning: {doubt}" for doubt in doubts)


def _drawings(options: Namespace, reading: Reading, result: Any) -> dict[str, Any]:
    """A function that draws each picture into a file."""
    how = "smoothed" if result.smoothed else "filtered"
    spec = result._spec
    what = f"order {spec.order}" if spec.has_every_lag else f"lags {list(spec.lags)}"
    what += f", season {list(spec.season)}" * bool(spec.season)
    title = f"{PurePath(reading.file).name}: {what}, {how}"

    def plot(file: io.BytesIO) -> None:
        if options.command == "forecast":
            shown = reading.original if options.undo_transform else reading.series
            fan = _quantiles(options, reading, result, LEVELS)
            draw_fan(shown.iloc[: len(reading.series)], fan, file, title)
        else:
            rate = getattr(options, "false_alarm_rate", 0.001)
            result.plot(file, false_alarm_rate=rate, title=title)

    return {
        "plot": plot,
        "spectrum": partial(plot_spectrum, result, rate=reading.rate, title=title),
        "resonances": partial(plot_resonances, result, rate=reading.rate, title=title),
        "diagnostics": partial(plot_diagnostics, result, title=title),
    }
