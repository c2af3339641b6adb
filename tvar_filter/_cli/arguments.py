"""The commands and their options."""

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from tvar_filter._alarms.rate import HIGHEST_RATE, RATE
from tvar_filter._reading.options import CHOICES

NOISES = ("stable", "gaussian", "gaussian_mixture", "laplace", "cauchy", "student_t", "skew_t")
METHODS = ("gencaga2007", "djuric2002")
_SHAPES = ("alpha", "beta", "df", "skew")
STEPS = 10  # of a forecast


class UsageError(ValueError):
    """The command line itself is wrong."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break with tomorrow's option.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d|-inf")  # also -1e3 and -0.5:0.5

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib import metadata

        try:
            print("tvar-filter", metadata.version("tvar-filter"))
        except metadata.PackageNotFoundError:
            print("tvar-filter (not installed)")
        parser.exit()


def _typed(
    convert: Callable[[str], Any], fits: Callable[[Any], bool], what: str, *words: str
) -> Any:
    def read(text: str) -> Any:
        try:
            if text in words:
                return text
            if fits(value := convert(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"expected {what}, not {text!r}")

    return read


_count = _typed(int, lambda n: n >= 1, "a whole number from 1")
_natural = _typed(int, lambda n: n >= 0, "a whole number from 0")
_order = _typed(int, lambda n: n >= 0, "a whole number from 0, or auto", "auto")
_probability = _typed(float, lambda p: 0 < p < 1, "a probability between 0 and 1")
_setting = _typed(float, lambda _: True, "a number, constant or drifting", "constant", "drifting")


def _counts(text: str) -> list[int]:
    return sorted({_count(part) for part in text.split(",")})


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="tvar-filter",
        description="Track a time series whose dynamics and heavy-tailed noise change over time.",
        epilog="Start with `tvar-filter demo`, or `tvar-filter filter FILE --plot out.png`. "
        "Each command has its own --help.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, purpose: str, usage: str = "FILE [FILE ...] [options]") -> Any:
        return commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.",
            usage=f"tvar-filter {name} {usage}",
        )  # fmt: skip

    def on_files(sub: Any, model: Callable[[Any], None] = _add_model) -> None:
        _add_outputs(sub, pictures=model is _add_model)
        _add_reading(sub)
        model(sub)
        _add_many(sub)

    _add_demo(command("demo", "filter a simulated series and compare with the truth", "[options]"))
    on_files(command("filter", "estimate the parameters at each time from the values so far"))
    on_files(command("smooth", "estimate the parameters at each time from the whole series"))

    sub = command("forecast", "predict quantiles of the next values")
    sub.add_argument("--steps", type=_count, metavar="H", help=f"how many (default {STEPS})")
    sub.add_argument(
        "--quantiles",
        type=lambda text: [_probability(part) for part in text.split(",")],
        default=[0.05, 0.25, 0.5, 0.75, 0.95],
        metavar="P,P,...",
        help="their probabilities (default 0.05,0.25,0.5,0.75,0.95)",
    )
    sub.add_argument(
        "--undo-transform", action="store_true", help="in the file's own units, such as prices"
    )
    sub.set_defaults(mixed_times=False)
    on_files(sub)
    _add_backtest(command("backtest", "score past forecasts beside the seasonal naive one"))

    sub = command("incidents", "list what the series did that it had not done before, and why")
    _add_alarm_rate(sub, RATE)
    on_files(sub)

    sub = command("anomalies", "list the values that their prediction did not expect")
    sub.add_argument(
        "--false-alarm-rate",
        type=_probability,
        default=0.001,
        metavar="P",
        help="the share of ordinary values that will be listed (default 0.001)",
    )
    sub.add_argument(
        "--change-points", action="store_true", help="list the lasting changes instead"
    )
    on_files(sub)

    usage = "FILE --out FILE [options]"
    _add_recovery(command("clean", "remove clicks, bursts and other added noise", usage))
    _add_recovery(command("fill", "estimate the missing values from both sides", usage))
    on_files(command("fit", "fit one stable law to all the values"), _add_law)
    _add_simulate(command("simulate", "write a simulated series and its parameters", "[options]"))
    _add_stream(command("stream", "filter values from a pipe, a row for each at once", "[options]"))
    return parser.parse_args(arguments)


def _add_demo(sub: Any) -> None:
    sub.add_argument("--seed", type=_natural, default=0, metavar="N", help="default 0")
    sub.add_argument("--plot", metavar="FILE", help="the picture (default tvar-demo.png)")
    sub.add_argument("--out", metavar="FILE", help="also write the filter's table")


def _add_backtest(sub: Any) -> None:
    add, rows = sub.add_argument, {"type": _count, "metavar": "ROWS"}
    add("--steps", type=_count, metavar="H", help=f"default: the shortest season, or {STEPS}")
    add("--every", help="between origins (default: for about 50 origins)", **rows)
    add("--first-origin", help="seen before the first forecast (default half)", **rows)
    add("--naive-season", help="of the naive forecast (default: the longest season)", **rows)
    _add_outputs(sub, pictures=False)
    add("--plot", metavar="FILE", help="a picture of the scores: .png, .pdf or .svg")
    _add_reading(sub)
    _add_model(sub)
    _add_many(sub)


def _add_recovery(sub: Any) -> None:
    sub.add_argument("file", metavar="FILE", help="a sound or a table; - for a pipe")
    add = sub.add_argument_group("output").add_argument
    add("--out", "-o", metavar="FILE", required=True, help="a sound, a table, or - for CSV")
    add("--plot", metavar="FILE", help="a picture of before and after: .png, .pdf or .svg")
    add("--json", action="store_true", help="print what was done as JSON")
    add("--quiet", "-q", action="store_true", help="do not say what was read and done")
    _add_reading(sub, regressors=False)
    add = sub.add_argument_group("model (nothing needs setting)").add_argument
    add("--order", type=_order, default="auto", metavar="K|auto", help="the number of lags")
    add("--lags", type=_counts, metavar="K,K,...", help="in place of --order, such as 1,2,24")
    add(
        "--season",
        type=lambda text: text if text in ("auto", "none") else _counts(text),
        default="auto",
        metavar="ROWS,...|auto|none",
        help="the cycles' lengths, such as 24,168; by default the calendar's",
    )
    add("--coverage", type=_probability, default=0.9, metavar="P", help="default 0.9")
    add("--table", metavar="NAME|FILE", help="the table of stable densities")
    add = sub.add_argument_group("more").add_argument
    add("--add-rows", action="store_true", help="give each absent time a row, and fill it")
    add("--by", metavar="NAME|NUMBER", help="a long table's column that names each row's series")
    add("--workers", type=_count, metavar="N", help="threads (default: one for each core)")


def _add_outputs(sub: Any, pictures: bool) -> None:
    sub.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="CSV or other text, xlsx, Parquet, NPY, HDF5 or WAV, packed or not; - for a pipe",
    )
    add = sub.add_argument_group("output").add_argument
    add("--out", "-o", metavar="FILE", help="the table: .csv, .tsv, .csv.gz, .parquet, .h5, or -")
    add("--json", action="store_true", help="print the summary as JSON")
    add("--quiet", "-q", action="store_true", help="do not say what was read")
    if pictures:
        add("--plot", metavar="FILE", help="a picture of the result: .png, .pdf or .svg")
        add("--spectrum", metavar="FILE", help="the time-varying spectrum, as a picture or a table")
        add("--resonances", metavar="FILE", help="their frequencies and bandwidths, likewise")
        add("--diagnostics", metavar="FILE", help="a picture of the PIT and effective sample size")


def _add_reading(sub: Any, regressors: bool = True) -> None:
    add = sub.add_argument_group("what to read").add_argument
    many: dict[str, Any] = {"action": "append", "default": []}
    add("--column", "-c", metavar="NAME|NUMBER", help="counted from 1; may be repeated", **many)
    add("--channel", dest="column", action="append", metavar="NUMBER", help="a sound's channel")
    add("--sheet", metavar="NAME", help="a workbook's sheet, or an HDF5 dataset or group")
    add("--rows", metavar="FIRST:LAST", help="a span of rows, counted from 1, both included")
    add("--start", metavar="TIME", help="the first time: 2020-03-31, or seconds for sound")
    add("--end", metavar="TIME", help="the last time, included")
    add(
        "--where",
        metavar="CONDITION",
        help="such as type=eq or 'depth<10'; may be repeated",
        **many,
    )
    add("--missing", metavar="MARK", help="a further mark for missing; may be repeated", **many)
    add(
        "--missing-rows",
        choices=CHOICES["missing_rows"],
        default="gap",
        help="whether a row without a value is a gap in time (default) or is skipped",
    )
    add("--transform", choices=CHOICES["transform"], help="filter changes or logarithms")
    if regressors:
        add("--exog", metavar="NAME|NUMBER", help="a regressor's column; may be repeated", **many)
        add("--transform-exog", action="store_true", help="transform the regressors too")
    add = sub.add_argument_group("where the file leaves it open").add_argument
    add("--time", metavar="NAME|NUMBER|none", help="the column of times")
    add("--rate", type=float, metavar="HZ", help="the sampling rate")
    add("--empty-lines", choices=CHOICES["empty_lines"], help="among values without times")
    add("--dates", choices=CHOICES["dates"], help="the order in 01/02/03")
    _add_spelling(add)
    add("--header", type=_natural, metavar="LINE", help="the line of the names; 0 for none")
    add("--encoding", metavar="NAME", help="such as cp1250")


def _add_spelling(add: Any) -> None:
    add("--decimal", choices=CHOICES["decimal"], metavar=".|,", help="the decimal mark")
    add("--separator", metavar="CHARACTER", help="or tab, space or none")


def _add_model(sub: Any, auto: bool = True) -> None:
    add = sub.add_argument_group("model (nothing needs setting)").add_argument
    add(
        "--order",
        type=_order if auto else _natural,
        metavar="K|auto" if auto else "K",
        help="the number of lags (default 1)" + "; auto chooses by log score" * auto,
    )
    add("--lags", type=_counts, metavar="K,K,...", help="in place of --order, such as 1,2,24")
    add(
        "--season",
        type=lambda text: text if auto and text == "auto" else _counts(text),
        metavar="ROWS,..." + "|auto" * auto,
        help="the cycles' lengths, such as 24,168"
        + "; auto chooses them, the order and the law" * auto,
    )
    add("--method", choices=METHODS, metavar="PAPER", help=f"run {' or '.join(METHODS)} instead")
    add("--seed", type=_natural, metavar="N", help="for forecasts and --method; default 0")
    add("--particles", type=_count, metavar="N", help="for --method")
    add("--coverage", type=_probability, metavar="P", help="of the intervals (default 0.9)")
    add("--noise", choices=NOISES, metavar="LAW", help=f"{', '.join(NOISES)} (default stable)")
    for name in (*_SHAPES, "scale", "location"):
        add(f"--{name}", type=_setting, metavar="X", help="a known value, or: constant")
    add("--no-glitches", action="store_true", help="take no wild value for a corrupted reading")
    add("--table", metavar="NAME|FILE", help="the table of stable densities")


def _add_law(sub: Any) -> None:
    add = sub.add_argument_group("law").add_argument
    for name in ("alpha", "beta", "scale", "location"):
        add(f"--{name}", type=float, metavar="X", help="hold it at this value")
    add("--parameterization", choices=("S0", "S1"), default="S0", help="Nolan's (default S0)")
    add("--table", metavar="NAME|FILE", help="the table of stable densities")
    add("--plot", metavar="FILE", help="a picture of the law beside the values: .png, .pdf or .svg")


def _add_many(sub: Any) -> None:
    add = sub.add_argument_group(
        "many series", "An output whose name holds {series} is written once for each series."
    ).add_argument
    add("--all-columns", action="store_true", help="take every column of numbers")
    add("--by", metavar="NAME|NUMBER", help="a long table's column that names each row's series")
    add("--workers", type=_count, metavar="N", help="default: one for each core")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's cluster")


def _add_simulate(sub: Any) -> None:
    sub.epilog = "A PATH is a number; A:B:... for straight lines; or A/B/... for equal regimes."
    add = sub.add_argument
    add("--length", "-n", type=_count, default=1000, metavar="N", help="default 1000")
    add("--phi", nargs="*", default=["0.5"], metavar="PATH", help="one for each lag (default 0.5)")
    for name, default in zip((*_SHAPES, "scale", "location"), (1.5, 0, 4, 0, 1, 0), strict=True):
        add(f"--{name}", metavar="PATH", help=f"default {default}")
    add("--noise", choices=NOISES, default="stable", metavar="LAW", help=", ".join(NOISES))
    add("--seed", type=_natural, default=0, metavar="N", help="default 0")
    add("--out", "-o", metavar="FILE", help="the table (default: standard output)")


def _add_alarm_rate(sub: Any, default: float | None) -> None:
    sub.add_argument(
        "--false-alarm-rate",
        type=_typed(float, lambda p: 0 < p <= HIGHEST_RATE, f"a rate above 0, to {HIGHEST_RATE:g}"),
        default=default,
        metavar="P",
        help=f"about how many false alarms to accept for each value (default {RATE:g})",
    )


def _add_stream(sub: Any) -> None:
    add = sub.add_argument
    add("--alarms", action="store_true", help="add the column alarm: 1 where an incident opens")
    _add_alarm_rate(sub, None)
    add("--state", metavar="FILE", help="keep the filter's state here, and resume from it")
    add("--replay", action="store_true", help="the input starts over: skip what the state has seen")
    add("--column", "-c", metavar="NAME|NUMBER", help="the field that holds the value")
    add("--exog", action="append", default=[], metavar="NAME|NUMBER", help="a regressor's field")
    add("--missing", action="append", default=[], metavar="MARK", help="a further mark for missing")
    add("--keep-going", action="store_true", help="name a faulty line and take it as missing")
    _add_spelling(add)
    _add_model(sub, auto=False)


def model_settings(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `TVAR`, but the order, that the user gave."""
    names = ("noise", *_SHAPES, "scale", "location", "table", "lags")
    given = {name: getattr(options, name) for name in names}
    given["season"] = None if options.season == "auto" else options.season
    given["glitches"] = False if options.no_glitches else None
    return {name: value for name, value in given.items() if value is not None}


def run_settings(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `filter`, `smooth` and `stream` that the user gave."""
    given = {name: getattr(options, name) for name in ("seed", "particles", "coverage")}
    return {name: value for name, value in given.items() if value is not None}
