"""The commands that analyse files: one series, one joint model, or many series.

Many series make one long table or a file for each, and no failure stops the rest.
"""

import functools
import glob
import itertools
import logging
import os
import re
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from tvar_filter._base.extras import MissingExtra, require
from tvar_filter._base.parallel import InThisThread, WorkLostError, core_count, outcomes
from tvar_filter._base.processes import processes
from tvar_filter._reading.series import Reading
from tvar_filter._workflows.many import summary_row

from . import console, joint
from .analysis import analyse, check_settings, warm_up
from .arguments import UsageError
from .inputs import open_file
from .outputs import EACH, Formats, Outputs, Report, open_output
from .tables import SEPARATORS, TableWriter, as_plain, text_rows

_FEW = 8  # series; fewer short ones are done before a new process has started
_SHORT = 20_000  # values
_SHOWN = 60  # rows of the summary
_PATIENCE = 10  # seconds, for a scheduler to answer
Task = tuple[str, Reading]


def run(options: Namespace) -> int:
    _settle(options)
    if options.joint:
        return joint.run(options)
    options.files = _expanded(options.files)
    outputs = Outputs(options)
    several = options.files[1:] or options.column[1:] or options.all_columns or options.by
    if several or options.scheduler or any(EACH in path for path in outputs.paths.values()):
        return Batch(outputs).run()
    reader = open_file(options.files[0], options)
    reading = reader.read(reader.columns[0])
    del reader  # its text may be large
    check_settings(options)
    console.note(options, reading.describe())
    outputs.deliver(analyse(options, outputs.formats, reading, console.progress))
    return 0


def _settle(options: Namespace) -> None:
    """Refuse options that do not go together, and fill in those that follow from others."""
    if options.all_columns and options.column:
        raise UsageError("give --all-columns or --column, not both")
    if options.transform_exog and not (options.transform and options.exog):
        raise UsageError("--transform-exog needs --transform and --exog")
    if options.undo_transform and not options.transform:
        raise UsageError("--undo-transform needs --transform")
    if options.resonances is not None and not options.lags:
        if options.order in (0, 1) or (options.method and options.order is None):
            raise UsageError("a resonance takes two lags; give --order 2 or more")
        options.order = options.order or "auto"
    if options.out is None and not options.json and not sys.stdout.isatty():
        options.out = "-"


def _expanded(patterns: list[str]) -> list[str]:
    """Windows' shells leave wildcards to us, and 10,000 names may not fit on a command line."""
    files = []
    for pattern in patterns:
        matches = [] if os.path.exists(pattern) else sorted(glob.glob(pattern))
        files += matches or [pattern]
    return list(dict.fromkeys(files))


class Batch:
    def __init__(self, outputs: Outputs) -> None:
        self.outputs, self.options = outputs, outputs.options
        self.each = {name: path for name, path in outputs.paths.items() if EACH in path}
        self.long = None if "out" in self.each else outputs.paths.get("out")
        self.writer: TableWriter | None = None  # of the long table
        self.expected: int | None = None  # series, to judge by the first file
        self.facts: dict[str, dict[str, Any]] = {}
        self.errors: dict[str, str] = {}
        self.common: set[str] = set()  # the notes that every series has had
        self.file_names: set[str] = set()

    def run(self) -> int:
        options, formats = self.options, self.outputs.formats
        options.mixed_times = self.long is not None and len(options.files) > 1
        self._check_outputs()
        check_settings(options)
        with ExitStack() as stack:
            if self.long is not None:
                file = open_output(stack, self.long)
                self.writer = TableWriter(stack, file, formats["out"], options.command)
            tasks = self._tasks()
            first = list(itertools.islice(tasks, _FEW))
            update = stack.enter_context(console.progress(self.expected, options.command, "series"))
            work = functools.partial(_work, options, formats, self.long is not None)
            every, where = itertools.chain(first, tasks), self._executor(stack, first)
            found = stack.enter_context(outcomes(work, every, where, options.workers, processes))
            for name, outcome in found:
                self._take(name, outcome)
                update(1)
            if not self.facts:
                raise ValueError(f"all {len(self.errors):,} series failed")
        self._show()
        return 1 if self.errors else 0

    def _check_outputs(self) -> None:
        options = self.options
        for name, path in self.outputs.paths.items():
            if name not in ("out", *self.each):
                example = EACH + Path(path).suffix
                raise UsageError(f"with many series, give --{name} a name like '{example}'")
        estimates = self.long and options.command in ("filter", "smooth")
        if estimates and "auto" in (options.order, options.season):
            raise UsageError(f"chosen models differ in their columns; give --out '{EACH}.csv'")

    def _tasks(self) -> Iterator[tuple[str, Task | Exception]]:
        options, files, taken = self.options, self.options.files, set()
        stems = [Path(file).name.removesuffix(".gz").rsplit(".", 1)[0] for file in files]
        stems = stems if len(set(stems)) == len(stems) else files
        for file, stem in zip(files, stems, strict=True):
            try:
                reader = open_file(file, options)
            except (ValueError, OSError, MissingExtra) as error:
                yield stem, error
                continue
            parts = list(reader.groups()) if options.by else [("", reader)]
            self.expected = self.expected or len(files) * len(parts) * len(reader.columns)
            for (label, part), column in itertools.product(parts, reader.columns):
                # A name is made of what tells the series apart: file, label and column.
                words = [stem] * (len(files) > 1) + [label] * bool(options.by)
                if len(options.column) > 1 or options.all_columns or not words:
                    words.append(reader.table.names[column] or str(column + 1))
                name = ".".join(words)
                while name in taken:
                    name += f".{column + 1}"
                taken.add(name)
                try:
                    yield name, (name, part.read(column))
                except ValueError as error:
                    yield name, error

    def _executor(self, stack: ExitStack, first: list[tuple[str, Task | Exception]]) -> object:
        """None for processes of our own."""
        if self.options.scheduler:
            return stack.enter_context(cluster(self.options.scheduler))
        values = sum(len(task[1].series) for _, task in first if isinstance(task, tuple))
        if (self.options.workers or core_count()) == 1 or (len(first) < _FEW and values < _SHORT):
            return InThisThread()
        warm_up(self.options)
        return None

    def _take(self, name: str, outcome: Report | BaseException) -> None:
        if isinstance(outcome, Report):
            try:
                self._write(name, outcome)
            except UsageError as error:
                outcome = error
        if not isinstance(outcome, Report):
            cause, lost = console.explain(outcome), isinstance(outcome, WorkLostError)
            if not (lost and cause in self.errors.values()):
                what = f"from {name} on, " if lost else f"{name} failed: "
                tqdm.write(f"tvar-filter: {what}{cause}", sys.stderr)
            self.errors[name] = cause
            return
        # The first series has every note, and each other those in which it differs.
        head, *notes = outcome.reading.split("\n")
        own = [note for note in notes if note not in self.common]
        self.common = self.common & {*notes} if self.facts else {*notes}
        if not self.options.quiet and (own or len(self.facts) < 3):
            tqdm.write("\n".join([f"{name}: {head}", *own]), sys.stderr)
        self.facts[name] = outcome.facts

    def _write(self, name: str, report: Report) -> None:
        if self.writer is not None and not self.writer.accepts(report.tables["out"]):
            advice = f"give --out '{EACH}.csv', or --time none"
            raise UsageError(f"its times are of another kind than the first series'; {advice}")
        # A name from a file must not lead out of the folder, nor meet another in a different case.
        safe = re.sub(r"[^\w.+-]+", "_", name).strip(".")[-100:] or "_"
        while safe.casefold() in self.file_names:
            safe += "_"
        self.file_names.add(safe.casefold())
        paths = {output: path.replace(EACH, safe) for output, path in self.each.items()}
        for path in paths.values():
            self.outputs.claim(path)
        self.outputs.write(report, paths)
        if self.writer is not None:
            self.writer.write(report.tables["out"], report.rows)

    def _show(self) -> None:
        options = self.options
        if options.json:
            series = [{"name": name, **facts} for name, facts in self.facts.items()]
            errors = [{"name": name, "error": error} for name, error in self.errors.items()]
            console.print_json(options.command, {"series": series, "errors": errors})
        elif self.long != "-":
            listing, named = "out" not in self.outputs.paths, self.facts.items()
            rows = [{"series": name} | row for name, own in named for row in _rows(own, listing)]
            if rows:
                table = as_plain(pd.DataFrame(rows))
                print(table.to_string(index=False, max_rows=_SHOWN, float_format="{:.4g}".format))
        sys.stdout.flush()
        doubtful = sum(bool(f.get("summary", {}).get("warnings")) for f in self.facts.values())
        if self.errors or not options.quiet:
            more = f"; {doubtful:,} have warnings, which --json lists" * bool(doubtful)
            console.say(f"{len(self.facts):,} series done, {len(self.errors):,} failed{more}")


def cluster(address: str) -> Any:
    distributed = require("distributed", "Running on a Dask cluster")
    # It logs pages about a lost scheduler, of which the series' errors tell in a line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(f"no Dask scheduler answers at {address} ({error})") from None
    if not client.nthreads():
        console.say(f"the scheduler at {address} has no workers yet; waiting for one")
    return client


def _rows(facts: dict[str, Any], listing: bool) -> list[dict[str, Any]]:
    if "fit" in facts:
        return [facts["fit"]]
    if "summary" not in facts:  # a backtest
        return facts["table"] if listing else [facts["means"]]
    return facts["table"] if listing and "table" in facts else [summary_row(facts["summary"])]


def _work(options: Namespace, formats: Formats, long: bool, task: Task) -> Report:
    name, reading = task
    report = analyse(options, formats, reading)
    report.reading = reading.describe()
    table = report.tables.get("out")
    if table is not None and long:
        table.insert(0, "series", pd.Series(name, table.index, dtype=object))
    if table is not None and formats.get("out") in SEPARATORS:
        report.rows = b"".join(text_rows(table, SEPARATORS[formats["out"]]))
        report.tables["out"] = table.iloc[:0]
    return report
