"""Where a command's report goes. Files are checked before the run, and replaced only when whole."""

import io
import os
import stat
import sys
import tempfile
import threading
import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import pandas as pd

from stabletable._native.files import replacing
from tvar_filter._base.extras import require

from . import console, interrupts
from .arguments import UsageError
from .tables import TableWriter, as_plain

TABLES = {".csv": "csv", ".txt": "csv", ".tsv": "tsv", ".csv.gz": "csv.gz"}
TABLES |= {".parquet": "parquet", ".pq": "parquet", ".h5": "hdf5", ".hdf5": "hdf5"}
PICTURES = {suffix: suffix[1:] for suffix in (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")}
EACH = "{series}"
_BESIDE_OUT = dict.fromkeys(("plot", "diagnostics"), PICTURES)
_BESIDE_OUT |= dict.fromkeys(("spectrum", "resonances"), PICTURES | TABLES)
_drawing = threading.Lock()  # matplotlib is not safe in threads

Formats = dict[str, str]  # of each output that is wanted, by the option that asks for it


@dataclass
class Report:
    """What a command has found. Tables and files are under the option that asks for each."""

    facts: dict[str, Any]  # for --json
    text: str  # for people
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    files: dict[str, list[bytes]] = field(default_factory=dict)  # pictures and sounds
    rows: bytes | None = None  # the `out` table as text, if a worker has spelled it
    reading: str = ""  # what was understood of the file

    def draw(self, formats: Formats, **drawings: Callable[[io.BytesIO], object]) -> "Report":
        """Add those of the pictures that are wanted."""
        for name in (name for name in formats if formats[name] in PICTURES.values()):
            file = io.BytesIO()
            file.name = f"picture.{formats[name]}"
            with _drawing, warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
                drawings[name](file)
            self.files[name] = [file.getvalue()]
        return self


class Outputs:
    """The files that the options ask for, none of them an input or another's twin."""

    def __init__(self, options: Namespace, endings_of_out: dict[str, str] = TABLES) -> None:
        self.options, self.command = options, options.command
        self.paths: dict[str, str] = {}
        self.formats: Formats = {}
        self._claimed: set[str] = set()
        inputs = filter(None, [*options.files, options.table])
        self._inputs = {_identity(sys.stdin if path == "-" else path) for path in inputs} - {None}
        if _identity(sys.stdout) in self._inputs:
            raise UsageError("standard output goes into an input file; send it elsewhere")
        for name, endings in ({"out": endings_of_out} | _BESIDE_OUT).items():
            if (path := getattr(options, name)) is not None:
                self.add(name, path, endings)
        if list(self.paths.values()).count("-") + options.json > 1:
            raise UsageError("only one of --json and the tables can go to standard output")

    def add(self, name: str, path: str, endings: dict[str, str]) -> None:
        kind = _format_of(path, endings)
        self.claim(path)
        self.paths[name], self.formats[name] = "-" if path == "/dev/stdout" else path, kind

    def claim(self, path: str) -> None:
        if is_pipe(path):
            return
        if _identity(path) in self._inputs:
            raise UsageError(f"{path} is an input, and will not be overwritten; give another name")
        target = Path(os.path.realpath(path))
        if os.path.normcase(target) in self._claimed:
            raise UsageError(f"{path} is given for two outputs")
        if target.is_dir():
            raise UsageError(f"cannot write {path}: it is a folder")
        if EACH in os.path.dirname(path):
            raise UsageError(f"{EACH} belongs in the file's name, not in its folder's")
        if not target.parent.is_dir():
            raise UsageError(f"cannot write {path}: there is no folder {Path(path).parent}")
        if target.exists() and not os.access(target, os.W_OK):
            raise UsageError(f"cannot write {path}: it is read-only")
        try:
            tempfile.TemporaryFile(dir=target.parent).close()
        except OSError as error:
            raise UsageError(f"cannot write {path}: {error.strerror}") from None
        self._claimed.add(os.path.normcase(target))

    def write(self, report: Report, paths: dict[str, str]) -> None:
        with ExitStack() as stack:
            for name, path in paths.items():
                file = open_output(stack, path)
                if name in report.files:
                    file.writelines(report.files[name])
                else:
                    what, rows = (self.command, report.rows) if name == "out" else (name, None)
                    writer = TableWriter(stack, file, self.formats[name], what)
                    writer.write(report.tables[name], rows)

    def deliver(self, report: Report) -> None:
        """Write the files, and show the rest."""
        paths = self.paths
        self.write(report, paths)
        if self.options.json:
            console.print_json(self.command, report.facts)
            return
        if "table" in report.facts and "out" not in paths and len(report.tables["out"]):
            print(
                as_plain(report.tables["out"]).to_string(index=False, float_format="{:.6g}".format)
            )
        if report.text:
            print(report.text, file=sys.stderr if "-" in paths.values() else sys.stdout, flush=True)
        if written := [path for path in paths.values() if path != "-"]:
            console.note(self.options, f"wrote {', '.join(written)}")


def _format_of(path: str, formats: dict[str, str]) -> str:
    """The format that a name asks for, once its library is known to be there."""
    found = [kind for suffix, kind in formats.items() if path.lower().endswith(suffix)]
    if not found and "csv" in formats.values() and is_pipe(path):
        return "csv"
    if not found:
        raise UsageError(f"{path}: the name must end in one of {', '.join(formats)}")
    if found[0] == "parquet":
        require("pyarrow", "Writing Parquet")
    elif found[0] in PICTURES.values():
        require("matplotlib", "Plotting")
    return found[0]


def is_pipe(path: str) -> bool:
    """Standard output, a device or a named pipe: to be written into, never replaced."""
    special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return special or path in ("-", "/dev/stdout")


def _identity(file: str | IO[str]) -> tuple[int, int] | None:
    """The same for every name of a regular file."""
    with suppress(OSError, ValueError, AttributeError):
        status = os.stat(file if isinstance(file, str) else file.fileno())
        if stat.S_ISREG(status.st_mode):
            return status.st_dev, status.st_ino
    return None


def open_output(stack: ExitStack, path: str) -> Any:
    """A binary file that becomes `path` if the stack closes without an error."""
    if path == "-":
        sys.stdout.flush()
        return sys.stdout.buffer
    if is_pipe(path):
        return stack.enter_context(open(path, "wb"))
    temporary = stack.enter_context(replacing(path))
    interrupts.unfinished.add(temporary)
    stack.callback(interrupts.unfinished.discard, temporary)
    return stack.enter_context(temporary.open("w+b"))
