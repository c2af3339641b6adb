"""The `tvar-filter` command. Nothing heavy is imported until a command runs."""

import errno
import os
import pkgutil
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress

from stabletable._native.process import start_quickly
from tvar_filter._base.extras import MissingExtra

from .arguments import UsageError, parse
from .console import Screen, explain, say
from .interrupts import prompt_interrupts


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if arguments is None:
        start_quickly()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a name may not fit the locale
    with redirect_stdout(Screen(sys.stdout)), redirect_stderr(Screen(sys.stderr)):
        return _run(arguments)


def _run(arguments: Sequence[str] | None) -> int:
    try:
        options = parse(arguments)
        with prompt_interrupts():
            status: int = pkgutil.resolve_name(f"{__name__}.{options.run}")(options)
            sys.stdout.flush()
            return status
    except KeyboardInterrupt as interrupt:
        say("tvar-filter: interrupted")
        return getattr(interrupt, "status", 130)
    except (ValueError, OSError, MissingExtra, MemoryError) as error:
        if _is_closed_pipe(error):  # as after `| head`
            with suppress(OSError, AttributeError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        say(f"tvar-filter: error: {explain(error)}")
        return 2 if isinstance(error, UsageError) else 1


def _is_closed_pipe(error: Exception) -> bool:
    """Windows calls it an invalid argument, as it does much else, so the output is tried again."""
    if isinstance(error, OSError) and error.errno == errno.EINVAL and not error.filename:
        try:
            print(flush=True)
        except OSError:
            return True
    return isinstance(error, BrokenPipeError)
