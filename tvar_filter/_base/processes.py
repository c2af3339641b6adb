"""A pool of processes that end with the program, however it ends."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

from stabletable._native.process import start_quickly

_MOST_ON_WINDOWS = 61  # processes in a pool


@contextmanager
def processes(count: int) -> Iterator[Executor]:
    """Threads would do for the filter, but spelling numbers and drawing hold the GIL."""
    # A fork starts with everything loaded. It is safe while the only other threads are our own
    # idle ones: the watch for Ctrl-C, and the progress bar's.
    forks = sys.platform == "linux" and threading.active_count() <= 3
    context: Any = multiprocessing.get_context("fork" if forks else "spawn")
    if sys.platform == "win32":
        count = min(count, _MOST_ON_WINDOWS)
    lifeline, our_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _serve_while_open, (lifeline, our_end))
    try:
        yield pool
    finally:
        our_end.close()
        pool.shutdown(cancel_futures=True)
        lifeline.close()


def _serve_while_open(lifeline: Connection, other_end: Connection) -> None:
    """End this worker as soon as the command is done, interrupted or killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    other_end.close()
    start_quickly()
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()
