"""Spreading fixed pieces of work over threads. The compiled code releases the GIL."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numba

T = TypeVar("T")


def thread_count() -> int:
    """numba's setting, read without starting its thread pool, which is not safe to fork."""
    try:
        numba.threading_layer()
    except ValueError:
        return int(getattr(numba.config, "NUMBA_NUM_THREADS", 1))
    return numba.get_num_threads()


def in_pieces(work: Callable[[slice], T], size: int, piece: int, run_length: int = 1) -> list[T]:
    """`work` on each slice of `piece` elements. The slices do not depend on the threads."""
    slices = [slice(start, min(start + piece, size)) for start in range(0, size, piece)]
    threads = min(thread_count(), len(slices) // 2) if len(slices) > 3 else 1
    if threads == 1:
        return [work(part) for part in slices]
    # A thread takes a run of neighbours, or two threads would fault in the same huge page.
    length = max(1, min(len(slices) // (2 * threads), run_length))
    runs = [slices[start : start + length] for start in range(0, len(slices), length)]
    pool = ThreadPoolExecutor(threads)
    try:
        return [
            result for run in pool.map(lambda run: list(map(work, run)), runs) for result in run
        ]
    finally:
        pool.shutdown(cancel_futures=True)  # Ctrl-C waits for no queued work
