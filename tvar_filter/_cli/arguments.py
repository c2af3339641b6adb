"""The commands and their options."""

import argparse
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any, NoReturn

from tvar_filter._alarms.rate import HIGHEST_RATE, RATE
from tvar_filter._reading.options import CHOICES, Options

NOISES = ("stable", "gaussian", "gaussian_mixture", "laplace", "cauchy", "student_t", "skew_t")
METHODS = ("gencaga2007", "djuric2002")
_SHAPES = ("alpha", "beta", "df", "skew")
STEPS = 10  # of a forecast
_QUANTILES = "0.05,0.25,0.5,0.75,0.95"
# What a command that lacks an option has in its place.
_ABSENT = "out plot spectrum resonances diagnostics table order season lags method steps"
_OFF = "json quiet joint change_points undo_transform add_rows remove_recurring mixed_times"
_ALARMS = f"about how many false alarms to accept for each value (default {RATE:g})"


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
        if text in words:
            return text
        with suppress(ValueError):
            if fits(value := convert(text)):
                return value
        raise argparse.ArgumentTypeError(f"expected {what}, not {text!r}")

    return read


_count = _typed(int, lambda n: n >= 1, "a whole number from 1")
_natural = _typed(int, lambda n: n >= 0, "a whole number from 0")
_order = _typed(int, lambda n: n >= 0, "a whole number from 0, or auto", "auto")
_probability = _typed(float, lambda p: 0 < p < 1, "a probability between 0 and 1")
_alarm_rate = _typed(float, lambda p: 0 < p <= HIGHEST_RATE, f"a rate above 0, to {HIGHEST_RATE:g}")
_setting = _typed(float, lambda _: True, "a number, constant or drifting", "constant", "drifting")


def _counts(text: str) -> list[int]:
    return sorted({_count(part) for part in text.split(",")})


def _probabilities(text: str) -> list[float]:
    return list(dict.fromkeys(map(_probability, text.split(","))))


def _group(sub: Any, title: str = "", more: str | None = None) -> Callable[..., None]:
    """A function that adds an option: its usage, such as `--out -o FILE`, its help and its type.

    An option without a value is a switch, and `...` after the value lets it be repeated.
    """
    group = sub.add_argument_group(title, more) if title else sub

    def add(usage: str, purpose: str, kind: object = None, **how: object) -> None:
        flags = [word for word in usage.split() if word.startswith("-")]
        value, *again = usage.split()[len(flags) :] or [""]
        how |= {"action": "append", "default": []} if again else {}
        how |= {"metavar": value, "type": kind} if value else {"action": "store_true"}
        group.add_argument(*flags, help=purpose, **how)

    return add


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="tvar-filter",
        description="Track a time series whose dynamics and heavy-tailed noise change over time.",
        epilog="Start with `tvar-filter demo`, or `tvar-filter filter FILE --plot out.png`. "
        "Each command has its own --help.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    parser.set_defaults(**dict.fromkeys(_ABSENT.split()), **dict.fromkeys(_OFF.split(), False))
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, purpose: str, run: str, files: str = "") -> Any:
        """`run` names the function that takes the options, and returns the exit status."""
        usage, about = f"tvar-filter {name} {files}[options]", f"{purpose.capitalize()}."
        sub = commands.add_parser(name, help=purpose, description=about, usage=usage)
        sub.set_defaults(run=run, files=["-"] * (name == "stream"))
        if name in ("filter", "smooth", "forecast", "fill"):
            _group(sub)("--joint", "take the columns or channels together, as one vector model")
        return sub

    def on_files(name: str, purpose: str) -> Callable[..., None]:
        sub = command(name, purpose, "files:run", "FILE [FILE ...] ")
        sub.add_argument("files", nargs="+", metavar="FILE", help="data or sound; - for a pipe")
        _add_outputs(sub, spectra=name not in ("fit", "backtest"))
        _add_reading(sub)
        (_add_law if name == "fit" else _add_model)(sub)
        _add_many(sub)
        return _group(sub)

    add = _group(
        command("demo", "filter a simulated series and compare with the truth", "simulated:demo")
    )
    add("--seed N", "default 0", _natural, default=0)
    add("--plot FILE", "the picture (default tvar-demo.png)")
    add("--out FILE", "also write the filter's table")

    on_files("filter", "estimate the parameters at each time from the values so far")
    on_files("smooth", "estimate the parameters at each time from the whole series")

    add = on_files("forecast", "predict quantiles of the next values")
    add("--steps H", f"how many (default {STEPS})", _count)
    add("--quantiles P,P,...", "default %(default)s", _probabilities, default=_QUANTILES)
    add("--undo-transform", "in the file's own units, such as prices")

    add = on_files("backtest", "score past forecasts beside the seasonal naive one")
    add("--steps H", f"default: the shortest season, or {STEPS}", _count)
    add("--every ROWS", "between origins (default: for about 50 origins)", _count)
    add("--first-origin ROWS", "seen before the first forecast (default half)", _count)
    add("--naive-season ROWS", "of the naive forecast (default: the longest season)", _count)

    add = on_files("incidents", "list what the series did that it had not done before, and why")
    add("--false-alarm-rate P", _ALARMS, _alarm_rate, default=RATE)

    add = on_files("anomalies", "list the values that their prediction did not expect")
    listed = "the share of ordinary values that will be listed (default 0.001)"
    add("--false-alarm-rate P", listed, _probability, default=0.001)
    add("--change-points", "list the lasting changes instead")

    recovery = "recovery:run", "FILE --out FILE "
    _add_recovery(command("clean", "remove clicks, bursts and other added noise", *recovery), True)
    _add_recovery(command("fill", "estimate the missing values from both sides", *recovery))
    on_files("fit", "fit one stable law to all the values")
    _add_simulate(
        command("simulate", "write a simulated series and its parameters", "simulated:run")
    )
    _add_stream(
        command("stream", "filter values from a pipe, a row for each at once", "stream:run")
    )
    options = parser.parse_args(arguments)
    if options.lags and options.order != commands.choices[options.command].get_default("order"):
        raise UsageError("give --order or --lags, not both")
    return options


def _add_recovery(sub: Any, cleaning: bool = False) -> None:
    sub.add_argument("files", nargs=1, metavar="FILE", help="a sound or a table; - for a pipe")
    _add_outputs(sub, spectra=False, required=True)
    _add_reading(sub, regressors=False)
    add = _add_lags(sub, ("auto", "none"), default="auto")
    if cleaning:
        add("--remove-recurring", "take out even impulses that recur like heartbeats")
    add("--add-rows", "give each absent time a row, and fill it")
    add("--by NAME|NUMBER", "a long table's column that names each row's series")
    add("--workers N", "threads (default: one for each core)", _count)
    sub.set_defaults(coverage=0.9)


def _add_outputs(sub: Any, spectra: bool, required: bool = False) -> None:
    add, what = _group(sub, "output"), "a sound, or " * required
    add("--out -o FILE", f"{what}the table: .csv, .tsv, .parquet, .h5, or -", required=required)
    add("--json", "print the summary as JSON")
    add("--quiet -q", "do not say what was read")
    add("--plot FILE", "a picture of the result: .png, .pdf or .svg")
    if spectra:
        add("--spectrum FILE", "the time-varying spectrum, as a picture or a table")
        add("--resonances FILE", "their frequencies and bandwidths, likewise; chooses the order")
        add("--diagnostics FILE", "a picture of the PIT and effective sample size")


def _add_reading(sub: Any, regressors: bool = True) -> None:
    add = _group(sub, "what to read")
    add("--column -c NAME|NUMBER ...", "counted from 1; may be repeated")
    add("--channel NUMBER ...", "a sound's channel", dest="column")
    add("--sheet NAME", "a workbook's sheet, or an HDF5 dataset or group")
    add("--rows FIRST:LAST", "a span of rows, counted from 1, both included")
    add("--start TIME", "the first time: 2020-03-31, or seconds for sound")
    add("--end TIME", "the last time, included")
    add("--where CONDITION ...", "such as type=eq or 'depth<10'; may be repeated")
    add("--missing MARK ...", "a further mark for missing, or none to keep such as -999")
    gaps = {"choices": CHOICES["missing_rows"]}
    add("--missing-rows gap|skip", "rows without a value (default gap)", default="gap", **gaps)
    add("--transform diff|log|log-return", "filter these instead", choices=CHOICES["transform"])
    if regressors:
        add("--exog NAME|NUMBER ...", "a regressor's column; may be repeated")
        add("--transform-exog", "transform the regressors too")
    add = _group(sub, "where the file leaves it open")
    add("--time NAME|NUMBER|none", "the column of times")
    add("--rate HZ", "the sampling rate", float)
    add("--empty-lines gap|skip", "among values without times", **gaps)
    add("--dates ORDER", "in 01/02/03: %(choices)s", choices=CHOICES["dates"])
    _add_spelling(add)
    add("--header LINE", "the line of the names; 0 for none", _natural)
    add("--encoding NAME", "such as cp1250")


def _add_spelling(add: Callable[..., None]) -> None:
    add("--decimal .|,", "the decimal mark", choices=CHOICES["decimal"])
    add("--separator CHARACTER", "or tab, space or none")


def _add_lags(sub: Any, words: Sequence[str], default: str | None = None) -> Callable[..., None]:
    """The options of every model. `words` may stand for the seasons; if any may, so may auto."""

    def seasons(text: str) -> object:
        return text if text in words else _counts(text)

    add, order = _group(sub, "model (nothing needs setting)"), _order if words else _natural
    lags, cycles = f"the number of lags (default {default or 1})", "the cycles' lengths, as 24,168"
    add("--order K" + "|auto" * bool(words), lags, order, default=default)
    add("--lags K,K,...", "in place of --order, such as 1,2,24", _counts)
    add("|".join(["--season ROWS,...", *words]), cycles, seasons, default=default)
    add("--coverage P", "of the intervals (default 0.9)", _probability)
    add("--table NAME|FILE", "the table of stable densities")
    return add


def _add_model(sub: Any, auto: bool = True) -> None:
    add = _add_lags(sub, ["auto"] * auto)
    add("--method PAPER", f"run {' or '.join(METHODS)} instead", choices=METHODS)
    add("--seed N", "for forecasts and --method; default 0", _natural)
    add("--particles N", "for --method", _count)
    add("--noise LAW", "%(choices)s (default stable)", choices=NOISES)
    for name in (*_SHAPES, "scale", "location"):
        add(f"--{name} X", "a known value, or: constant", _setting)
    add("--no-glitches", "take no wild value for a corrupted reading")


def _add_law(sub: Any) -> None:
    add = _group(sub, "law")
    for name in ("alpha", "beta", "scale", "location"):
        add(f"--{name} X", "hold it at this value", float)
    add("--parameterization S0|S1", "Nolan's (default S0)", choices=("S0", "S1"), default="S0")
    add("--table NAME|FILE", "the table of stable densities")


def _add_many(sub: Any) -> None:
    add = _group(sub, "many series", "An output whose name holds {series} is written for each.")
    add("--all-columns", "take every column of numbers")
    add("--by NAME|NUMBER", "a long table's column that names each row's series")
    add("--workers N", "default: one for each core", _count)
    add("--scheduler ADDRESS", "run on this Dask scheduler's cluster")


def _add_simulate(sub: Any) -> None:
    sub.epilog = "A PATH is a number; A:B:... for straight lines; or A/B/... for equal regimes."
    add = _group(sub)
    add("--length -n N", "default 1000", _count, default=1000)
    add("--phi PATH", "one for each lag (default 0.5)", nargs="*", default=["0.5"])
    for name, default in zip((*_SHAPES, "scale", "location"), (1.5, 0, 4, 0, 1, 0), strict=True):
        add(f"--{name} PATH", f"default {default}")
    add("--noise LAW", "%(choices)s", choices=NOISES, default="stable")
    add("--seed N", "default 0", _natural, default=0)
    add("--out -o FILE", "the table (default: standard output)", default="-")


def _add_stream(sub: Any) -> None:
    add = _group(sub)
    add("--alarms", "add the column alarm: 1 where an incident opens")
    add("--false-alarm-rate P", _ALARMS, _alarm_rate)
    add("--state FILE", "keep the filter's state here, and resume from it")
    add("--replay", "the input starts over: skip what the state has seen")
    add("--column -c NAME|NUMBER", "the field that holds the value")
    add("--exog NAME|NUMBER ...", "a regressor's field")
    add("--missing MARK ...", "a further mark for missing")
    add("--keep-going", "name a faulty line and take it as missing")
    _add_spelling(add)
    _add_model(sub, auto=False)


def reading_options(options: argparse.Namespace) -> Options:
    return Options(**{field.name: getattr(options, field.name) for field in fields(Options)})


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
