"""Many series at once, on any executor."""

import functools
import os
import threading
import warnings
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from tvar_filter import _checks
from tvar_filter._errors import DataError, SettingError

if TYPE_CHECKING:
    from tvar_filter._model import TVAR

Key = TypeVar("Key")
CLUSTER_BACKLOG = 1024  # tasks in flight, where we do not know the number of workers


class Results(dict[Hashable, Any]):
    """What `filter_many` returns: each series' result under its name, in the order given.

    Attributes:
        errors (dict): The exception of each series that has no result.
    """

    def __init__(self) -> None:
        super().__init__()
        self.errors: dict[Hashable, BaseException] = {}

    def summary(self) -> pd.DataFrame:
        """A row for each series: its last estimates and its scores, or its error."""
        from tvar_filter._results.result import Result

        rows = [
            summary_row(kept.to_dict()) if isinstance(kept, Result) else {"kept": kept}
            for kept in self.values()
        ]
        rows += [{"error": str(error)} for error in self.errors.values()]
        names = pd.Index([*self, *self.errors], name="series", tupleize_cols=False)
        return pd.DataFrame(rows, names)

    def __repr__(self) -> str:
        return f"<results of {len(self):,} series; {len(self.errors):,} failed>"

    def _repr_html_(self) -> str | None:
        return self.summary()._repr_html_()


def summary_row(facts: dict[str, Any]) -> dict[str, Any]:
    row = {"values": facts["values"]}
    row |= {name: estimate["last"] for name, estimate in facts["parameters"].items()}
    row |= {name: facts[name] for name in ("mean_log_score", "anomalies", "change_points")}
    return row | {"warnings": len(facts["warnings"])}


def filter_many(
    model: "TVAR",
    series: Any,
    seed: int | None = 0,
    *,
    smooth: bool = False,
    particles: int | None = None,
    coverage: float = 0.9,
    keep: Callable[[Any], Any] | None = None,
    executor: Any = None,
    workers: int | None = None,
    progress: Callable[[int], Any] | None = None,
) -> Results:
    """Filter many series, on all cores or on an executor of your own.

    Each result is exactly that of `model.filter(y, seed)`, wherever and whenever it ran. A series
    that fails is put in the result's `errors`, with a warning, and the others go on.

    Args:
        model: The model for every series.
        series: A DataFrame or a two-dimensional array (its columns), a mapping of names to
            series, or any other iterable of series (numbered from 0). In place of a series, a
            path is read with `read_series`, by the worker, and is its own name.
        seed: As for `TVAR.filter`.
        smooth: Whether to run `model.smooth` instead.
        particles: As for `TVAR.filter`.
        coverage: As for `TVAR.filter`.
        keep: A function of a result. The worker applies it and returns only that, to save memory.
        executor: Any `concurrent.futures.Executor`, or a Dask `Client`. It is left open.
        workers: Without an executor, the number of threads. By default one for each core.
        progress: Called with 1 as each series ends.
    """
    if not hasattr(model, "_options"):
        raise SettingError(f"the first argument must be a TVAR, not a {type(model).__name__}")
    if executor is not None and workers is not None:
        raise SettingError("give executor or workers, not both")
    seed = _checks.settled_seed(seed)
    model._options(seed, particles, coverage, ())  # a wrong setting is no one series' failure
    settings: dict[str, Any] = {"seed": seed, "particles": particles, "coverage": coverage}
    results = Results()
    with ExitStack() as stack:
        backlog = CLUSTER_BACKLOG
        if executor is None:
            workers = core_count() if workers is None else _checks.whole(workers, "workers", 1)
            executor, backlog = stack.enter_context(ThreadPoolExecutor(workers)), 16 * workers
            settings["progress"] = stack.enter_context(closing(Brake()))
        elif hasattr(executor, "get_executor"):
            executor = executor.get_executor(pure=False)
        work = functools.partial(_run, model, smooth, settings, keep)
        outcomes = stack.enter_context(closing(in_order(executor, work, _named(series), backlog)))
        for name, outcome in outcomes:
            (results.errors if isinstance(outcome, BaseException) else results)[name] = outcome
            if progress is not None:
                progress(1)
    if results.errors:
        name, error = next(iter(results.errors.items()))
        total = len(results) + len(results.errors)
        warnings.warn(
            f"{len(results.errors):,} of {total:,} series failed (see .errors); {name!r}: {error}",
            stacklevel=2,
        )
    return results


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


def in_order(
    executor: Executor, work: Callable[[Any], Any], tasks: Iterable[tuple[Key, Any]], backlog: int
) -> Any:
    """Yield each task's key with its outcome or its exception, with a bounded number in flight."""
    pending: deque[tuple[Key, Future[Any]]] = deque()

    def oldest() -> tuple[Key, Any]:
        key, future = pending[0]
        while not wait([future], 0.2).done and not future.done():
            pass  # Windows delivers Ctrl-C only between waits
        pending.popleft()
        try:
            return key, future.result()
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
                future.set_exception(error)
            pending.append((key, future))
            while pending and (len(pending) >= backlog or pending[0][1].done()):
                yield oldest()
        while pending:
            yield oldest()
    finally:
        for _, future in pending:
            future.cancel()


def _run(model: "TVAR", smooth: bool, settings: dict[str, Any], keep: Any, y: Any) -> Any:
    if isinstance(y, str | os.PathLike):
        from tvar_filter._reading.public import read_series

        y = read_series(y)
    result = (model.smooth if smooth else model.filter)(y, **settings)
    return result if keep is None else keep(result)


def _named(series: Any) -> Iterator[tuple[Hashable, Any]]:
    if isinstance(series, pd.DataFrame | Mapping):
        items: Iterable[tuple[Hashable, Any]] = series.items()
    elif isinstance(series, np.ndarray) and series.ndim == 2:
        items = enumerate(series.T)
    elif isinstance(series, Iterable) and not isinstance(series, str):
        items = (
            (os.fspath(y) if isinstance(y, str | os.PathLike) else k, y)
            for k, y in enumerate(series)
        )
    else:
        raise DataError(f"expected many series, such as a DataFrame or a list, not {series!r:.40}")
    if isinstance(series, pd.DataFrame) and series.columns.has_duplicates:
        raise DataError(f"two series are called {series.columns[series.columns.duplicated()][0]!r}")
    for name, y in items:
        if isinstance(y, int | float | np.number):
            raise DataError("this is one series, not many; use model.filter")
        yield name, y
