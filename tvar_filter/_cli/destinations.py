"""Where outputs go: checked before the run, and replaced only once all of them are whole."""

import io
import os
import stat
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

from stabletable._native.files import replacing
from tvar_filter._base.extras import require

from . import interrupts
from .arguments import UsageError

TABLES = {".csv": "csv", ".txt": "csv", ".tsv": "tsv", ".csv.gz": "csv.gz"}
TABLES |= {".parquet": "parquet", ".pq": "parquet", ".h5": "hdf5", ".hdf5": "hdf5"}
PICTURES = {suffix: suffix[1:] for suffix in (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")}
EACH = "{series}"
_drawing = threading.Lock()  # matplotlib is not safe in threads


def format_of(path: str, formats: dict[str, str]) -> str:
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


class Destinations:
    """The files that a command may write, none of them an input or another's twin."""

    def __init__(self, inputs: Iterable[str | None] = ()) -> None:
        self._inputs = {_identity(sys.stdin if p == "-" else p) for p in inputs if p} - {None}
        self._claimed: set[str] = set()
        if _identity(sys.stdout) in self._inputs:
            raise UsageError("standard output goes into an input file; send it elsewhere")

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
        if not target.parent.is_dir():
            raise UsageError(f"cannot write {path}: there is no folder {Path(path).parent}")
        if target.exists() and not os.access(target, os.W_OK):
            raise UsageError(f"cannot write {path}: it is read-only")
        try:
            tempfile.TemporaryFile(dir=target.parent).close()
        except OSError as error:
            raise UsageError(f"cannot write {path}: {error.strerror}") from None
        self._claimed.add(os.path.normcase(target))


def _identity(file: str | IO[str]) -> tuple[int, int] | None:
    """The same for every name of a regular file."""
    with suppress(OSError, ValueError, AttributeError):
        status = os.stat(file if isinstance(file, str) else file.fileno())
        if stat.S_ISREG(status.st_mode):
            return status.st_dev, status.st_ino
    return None


def open_output(stack: ExitStack, path: str) -> Any:
    """A binary file that becomes `path` if the stack closes without an error."""
    if path in ("-", "/dev/stdout"):
        sys.stdout.flush()
        return sys.stdout.buffer
    if is_pipe(path):
        return stack.enter_context(open(path, "wb"))
    temporary = stack.enter_context(replacing(path))
    interrupts.unfinished.add(temporary)
    stack.callback(interrupts.unfinished.discard, temporary)
    return stack.enter_context(temporary.open("w+b"))


def drawn(kind: str, draw: Callable[[io.BytesIO], object]) -> bytes:
    """A picture's bytes, so that it is written like any other output."""
    file = io.BytesIO()
    file.name = f"picture.{kind}"
    with _drawing, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        draw(file)
    return file.getvalue()
