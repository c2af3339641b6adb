"""The commands that take files: filter, smooth, forecast, backtest, anomalies and fit."""

import glob
import os
import sys
from argparse import Namespace

from . import console
from .analysis import Report, analyse, check_settings
from .arguments import UsageError
from .destinations import EACH, PICTURES, TABLES, Destinations, format_of
from .regressors import open_file
from .tables import as_plain

_OUTPUTS = {"out": TABLES, "plot": PICTURES, "diagnostics": PICTURES}
_OUTPUTS |= dict.fromkeys(("spectrum", "resonances"), PICTURES | TABLES)


def outputs(options: Namespace) -> dict[str, str]:
    """Check the options, and return the path of each output."""
    if options.all_columns and options.column:
        raise UsageError("give --all-columns or --column, not both")
    if options.transform_exog and not (options.transform and options.exog):
        raise UsageError("--transform-exog needs --transform and --exog")
    if getattr(options, "undo_transform", False) and not options.transform:
        raise UsageError("--undo-transform needs --transform")
    paths = {name: path for name in _OUTPUTS if (path := getattr(options, name, None)) is not None}
    if "resonances" in paths and not options.lags:
        if options.order in (0, 1) or (options.method and options.order is None):
            raise UsageError("a resonance takes two lags; give --order 2 or more")
        options.order = options.order or "auto"
    paths = {name: "-" if path == "/dev/stdout" else path for name, path in paths.items()}
    if "out" not in paths and not options.json and not sys.stdout.isatty():
        paths["out"] = "-"
    if list(paths.values()).count("-") + options.json > 1:
        raise UsageError("only one of --json and the tables can go to standard output")
    return paths


def run(options: Namespace) -> int:
    files, paths = _expanded(options.files), outputs(options)
    formats = {name: format_of(path, _OUTPUTS[name]) for name, path in paths.items()}
    destinations = Destinations([*files, options.table])
    several = len(files) > 1 or len(options.column) > 1 or options.all_columns or options.by
    if several or options.scheduler or any(EACH in path for path in paths.values()):
        from .batch import Batch

        return Batch(options, files, paths, formats, destinations).run()

    for path in paths.values():
        destinations.claim(path)
    reader = open_file(files[0], options)
    reading = reader.read(reader.columns[0])
    del reader  # its text may be large
    check_settings(options)
    if not options.quiet:
        console.say(reading.describe())
    report = analyse(options, formats, reading, console.progress)
    report.write(paths, formats, options.command)
    show(report, options, paths)
    return 0


def _expanded(patterns: list[str]) -> list[str]:
    """Windows' shells leave wildcards to us, and 10,000 names may not fit on a command line."""
    files = []
    for pattern in patterns:
        matches = [] if os.path.exists(pattern) else sorted(glob.glob(pattern))
        files += matches or [pattern]
    return list(dict.fromkeys(files))


def show(report: Report, options: Namespace, paths: dict[str, str]) -> None:
    if options.json:
        console.print_json(options.command, report.facts)
        return
    if "table" in report.facts and "out" not in paths and len(report.tables["out"]):
        print(as_plain(report.tables["out"]).to_string(index=False, float_format="{:.6g}".format))
    if report.text:
        print(report.text, file=sys.stderr if "-" in paths.values() else sys.stdout)
    if not options.quiet and (written := [path for path in paths.values() if path != "-"]):
        sys.stdout.flush()
        console.say(f"wrote {', '.join(written)}")
