"""Tasks on any executor, with their outcomes in order."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from typing import Any, TypeVar

Key = TypeVar("Key")
_CLUSTER_BACKLOG = 1024  # tasks in flight, where we do not know the number of workers


class WorkLostError(ConnectionError):
    """In place of the empty error of a cancelled task."""

    def __init__(self, *_: object) -> None:
        super().__init__("the executor dropped the work, as when Dask's scheduler is lost")


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Brake:
    """A progress callback that, once closed, ends the runs in other threads, as Ctrl-C cannot."""

    def __init__(self) -> None:
        self._closed = threading.Event()

    def __call__(self, _: int) -> None:
        if self._closed.is_set():
            raise InterruptedError

    def close(self) -> None:
        self._closed.set()


class InThisThread(Executor):
    def submit(self, work: Callable[..., Any], /, *given: object, **named: object) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(work(*given, **named))
        return future


@contextmanager
def outcomes(
    work: Callable[[Any], Any],
    tasks: Iterable[tuple[Key, Any]],
    executor: Any = None,
    workers: int | None = None,
    pool: Callable[[int], AbstractContextManager[Executor]] = ThreadPoolExecutor,
) -> Iterator[Iterator[tuple[Key, Any]]]:
    """Many series, `in_order`: on an executor or a Dask client, or else on a `pool` of our own."""
    with ExitStack() as stack:
        backlog = _CLUSTER_BACKLOG
        if executor is None:
            workers = workers or core_count()
            executor, backlog = stack.enter_context(pool(workers)), 8 * workers
        elif hasattr(executor, "get_executor"):
            executor = executor.get_executor(pure=False)
        yield stack.enter_context(closing(in_order(executor, work, tasks, backlog)))


def in_order(
    executor: Executor, work: Callable[[Any], Any], tasks: Iterable[tuple[Key, Any]], backlog: int
) -> Any:
    """Yield each task's key with its outcome or its exception, with a bounded number in flight."""
    pending: deque[tuple[Key, Future[Any]]] = deque()
    lost: list[Key] = []

    def oldest() -> tuple[Key, Any]:
        key, future = pending[0]
        while not wait([future], 0.2).done and not future.done():
            pass  # Windows delivers Ctrl-C only between waits
        pending.popleft()
        try:
            return key, future.result()
        except CancelledError:
            lost.append(key)
            return key, WorkLostError()
        except Exception as error:
            return key, error.with_traceback(None)

    try:
        for key, task in tasks:
            try:
                if isinstance(task, Exception):
                    raise task
                future = executor.submit(work, task)
            except Exception as error:  # a pool whose worker died takes no more
                future = Future()
                future.set_exception(WorkLostError() if lost and error is not task else error)
            pending.append((key, future))
            while pending and (len(pending) >= backlog or pending[0][1].done()):
                yield oldest()
        while pending:
            yield oldest()
    finally:
        for _, future in pending:
            future.cancel()
