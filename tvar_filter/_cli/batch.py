"""A command on many series: one long table or a file for each, and no failure stops the rest."""

import functools
import itertools
import os
import re
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from tvar_filter._base.extras import MissingExtra
from tvar_filter._base.parallel import CLUSTER_BACKLOG, WorkLostError, core_count, in_order
from tvar_filter._reading.options import Options
from tvar_filter._reading.series import Reading
from tvar_filter._workflows.many import summary_row

from . import console, workers
from .analysis import Report, analyse, check_settings, warm_up
from .arguments import UsageError
from .destinations import EACH, Destinations
from .regressors import open_file
from .reports import write_report
from .tables import SEPARATORS, TableWriter, as_plain, text_rows

_FEW = 8  # series; fewer short ones are done before a new process has started
_SHORT = 20_000  # values
_SHOWN = 60  # rows of the summary
Task = tuple[str, Reading]


@dataclass
class Batch:
    options: Namespace
    files: list[str]
    reading_options: Options
    paths: dict[str, str]
    formats: dict[str, str]
    destinations: Destinations

    def run(self) -> int:
        options = self.options
        self.each = {name: path for name, path in self.paths.items() if EACH in path}
        self.long = None if "out" in self.each else self.paths.get("out")
        options.mixed_times = self.long is not None and len(self.files) > 1
        self._check_outputs()
        check_settings(options)
        self.facts: dict[str, dict[str, Any]] = {}
        self.errors: dict[str, str] = {}
        self.lost = False
        self.common: set[str] = set()
        self.file_names: set[str] = set()
        self.expected = len(self.files) * max(1, len(options.column))
        with ExitStack() as stack:
            self.writer = None
            if self.long is not None:
                self.writer = TableWriter(stack, self.long, self.formats["out"], options.command)
            tasks = self._tasks()
            first = list(itertools.islice(tasks, _FEW))
            update = stack.enter_context(console.progress(self.expected, options.command, "series"))
            work = functools.partial(_work, options, self.formats, self.long is not None)
            for name, outcome in self._outcomes(stack, work, first, tasks):
                self._take(name, outcome)
                if update is not None:
                    update(1)
            if not self.facts:
                raise ValueError(f"all {len(self.errors):,} series failed")
        self._show()
        return 1 if self.errors else 0

    def _check_outputs(self) -> None:
        for name, path in self.paths.items():
            if name in self.each:
                if EACH in os.path.dirname(path):
                    raise UsageError(f"{EACH} belongs in the file's name, not in its folder's")
                self.destinations.claim(path)
            elif name == "out":
                self.destinations.claim(path)
            else:
                suffix = Path(path).suffix
                raise UsageError(f"with many series, give --{name} a name like '{EACH}{suffix}'")
        estimates = self.options.command in ("filter", "smooth")
        if (
            self.long is not None
            and estimates
            and "auto" in (self.options.order, self.options.season)
        ):
            raise UsageError(
                f"with auto the series differ in their columns; give --out '{EACH}.csv'"
            )

    def _tasks(self) -> Iterator[tuple[str, Task | Exception]]:
        options, taken = self.options, set()
        stems = [Path(file).name.removesuffix(".gz").rsplit(".", 1)[0] for file in self.files]
        if len(set(stems)) < len(stems):
            stems = self.files
        for file, stem in zip(self.files, stems, strict=True):
            try:
                reader = open_file(file, self.reading_options, options)
            except (ValueError, OSError, MissingExtra) as error:
                yield stem, error
                continue
            parts = list(reader.groups()) if options.by else [(None, reader)]
            if file == self.files[0]:
                self.expected = len(self.files) * len(parts) * len(reader.columns)
            several = len(options.column) > 1 or options.all_columns
            for (label, part), column in itertools.product(parts, reader.columns):
                # A name is made of what tells the series apart: file, label and column.
                words = [stem] * (len(self.files) > 1) + [label] * bool(options.by)
                if several or not words:
                    words.append(reader.table.names[column] or str(column + 1))
                name = ".".join(map(str, words))
                while name in taken:
                    name += f".{column + 1}"
                taken.add(name)
                try:
                    yield name, (name, part.read(column))
                except ValueError as error:
                    yield name, error

    def _outcomes(self, stack: ExitStack, work: Any, first: list[Any], rest: Any) -> Iterator[Any]:
        count = self.options.workers or core_count()
        sound = [task for _, task in first if not isinstance(task, Exception)]
        brief = len(first) < _FEW and sum(len(r.series) for _, r in sound) < _SHORT
        if self.options.scheduler:
            executor, backlog = (
                stack.enter_context(workers.cluster(self.options.scheduler)),
                CLUSTER_BACKLOG,
            )
        elif count == 1 or brief:
            executor, backlog = workers.InThisProcess(), 1
        else:
            warm_up(self.options)
            executor, backlog = stack.enter_context(workers.processes(count)), 4 * count
        tasks = itertools.chain(first, rest)
        return stack.enter_context(closing(in_order(executor, work, tasks, backlog)))

    def _take(self, name: str, outcome: Report | BaseException) -> None:
        if isinstance(outcome, Report):
            try:
                self._write(name, outcome)
            except UsageError as error:
                outcome = error
        if not isinstance(outcome, Report):
            self.errors[name] = console.explain(outcome)
            if not isinstance(outcome, WorkLostError):
                tqdm.write(f"tvar-filter: {name} failed: {self.errors[name]}", sys.stderr)
            elif not self.lost:
                self.lost = True
                tqdm.write(f"tvar-filter: from {name} on, {self.errors[name]}", sys.stderr)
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
            raise UsageError(
                f"its times are of another kind than the first series'; give --out '{EACH}.csv', "
                "or --time none"
            )
        # A name from a file must not lead out of the folder, nor meet another in a different case.
        safe = re.sub(r"[^\w.+-]+", "_", name).strip(".")[-100:] or "_"
        while safe.casefold() in self.file_names:
            safe += "_"
        self.file_names.add(safe.casefold())
        paths = {output: path.replace(EACH, safe) for output, path in self.each.items()}
        for path in paths.values():
            self.destinations.claim(path)
        write_report(report, paths, self.formats, self.options.command)
        if self.writer is not None:
            self.writer.write(report.tables["out"], report.rows)

    def _show(self) -> None:
        options = self.options
        if options.json:
            series = [{"name": name, **facts} for name, facts in self.facts.items()]
            errors = [{"name": name, "error": error} for name, error in self.errors.items()]
            console.print_json(options.command, {"series": series, "errors": errors})
        elif self.long != "-":
            rows = [
                {"series": name, **row}
                for name, facts in self.facts.items()
                for row in _rows(facts, listing="out" not in self.paths)
            ]
            if rows:
                table = as_plain(pd.DataFrame(rows))
                print(table.to_string(index=False, max_rows=_SHOWN, float_format="{:.4g}".format))
        sys.stdout.flush()
        doubtful = sum(bool(f.get("summary", {}).get("warnings")) for f in self.facts.values())
        if self.errors or not options.quiet:
            console.say(
                f"{len(self.facts):,} series done, {len(self.errors):,} failed"
                + (f"; {doubtful:,} have warnings, which --json lists" if doubtful else "")
            )


def _rows(facts: dict[str, Any], listing: bool) -> list[dict[str, Any]]:
    if "fit" in facts:
        return [facts["fit"]]
    if "summary" not in facts:  # a backtest
        return facts["table"] if listing else [facts["means"]]
    return facts["table"] if listing and "table" in facts else [summary_row(facts["summary"])]


def _work(options: Namespace, formats: dict[str, str], long: bool, task: Task) -> Report:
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
