"""Where a batch runs: in this process, in one process for each core, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

from stabletable._native.process import start_quickly
from tvar_filter._base.extras import require

from .arguments import UsageError
from .console import say

_MOST_ON_WINDOWS = 61  # processes in a pool
_PATIENCE = 10  # seconds, for a scheduler to answer


class InThisProcess(Executor):
    def submit(
        self, work: Callable[..., Any], /, *arguments: object, **options: object
    ) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(work(*arguments, **options))
        return future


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


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    distributed = require("distributed", "Running on a Dask cluster")
    # It logs pages about a lost scheduler, of which the series' errors tell in a line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(f"no Dask scheduler answers at {address} ({error})") from None
    with client:
        if not client.nthreads():
            say(f"the scheduler at {address} has no workers yet; waiting for one")
        yield client.get_executor(pure=False)
