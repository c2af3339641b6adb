"""Pausing the garbage collector where it costs much and finds nothing."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """For imports and compilation, which make many objects that all stay."""
    was_on = gc.isenabled()
    if was_on:  # otherwise another thread's pause may end first, and nobody would switch it on
        gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
