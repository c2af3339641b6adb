"""Messages and progress, which go to standard error."""

import json
import math
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TextIO

JSON_VERSION = 1
_CONTROLS = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")

Bars = Callable[[int | None, str, str], AbstractContextManager[Any]]  # as `progress` is

# The library's advice, in the command line's words.
_TERMS = {
    "select_model": "--season auto",
    "a later start": "a later --first-origin",
    "select_order": "--order auto",
    "glitches=False": "--no-glitches",
    "filter_many(by=...)": "--by",
    "model.clean(y)": "tvar-filter clean",
    "model.stream()": "tvar-filter stream",
    "value of y ": "value ",
}


def printable(text: str) -> str:
    """The text with its control characters spelled out, so that no terminal obeys them."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


class Screen:
    """Standard output or error, with all that is printed made `printable`."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        return self.stream.write(printable(text))

    def flush(self) -> None:
        self.stream.flush()

    def __getattr__(self, name: str) -> object:
        return getattr(self.stream, name)


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def note(options: Namespace, message: str) -> None:
    if not options.quiet:
        say(message)


def reworded(text: str) -> str:
    for term, replacement in _TERMS.items():
        text = text.replace(term, replacement)
    return f"the series{text[1:]}" if text.startswith("y is ") else text


def explain(error: BaseException) -> str:
    """An exception as one line."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "out of memory; take fewer rows with --rows, or use tvar-filter stream"
    return reworded(" ".join(str(error).splitlines())) or type(error).__name__


def print_json(command: str, content: dict[str, Any]) -> None:
    document = {"format_version": JSON_VERSION, "command": command, **content}
    print(json.dumps(_plain(document), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


@contextmanager
def progress(total: int | None, what: str, unit: str) -> Iterator[Callable[[int], Any]]:
    """A bar's update function on a terminal. Elsewhere it does nothing."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm

    long = unit == "values"
    with tqdm(desc=what, total=total, leave=False, unit=f" {unit}", unit_scale=long) as bar:
        yield bar.update
