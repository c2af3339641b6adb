"""Many series at once, on any executor."""

import functools
import os
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import Any

import numpy as np
import pandas as pd

from tvar_filter import _checks
from tvar_filter._errors import DataError, SettingError
from tvar_filter._model import TVAR
from tvar_filter._results.result import Result
from tvar_filter._running.parallel import CLUSTER_BACKLOG, Brake, core_count, in_order
from tvar_filter._spec.spec import checked_options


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
    model: TVAR,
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
    if not isinstance(model, TVAR):
        raise SettingError(f"the first argument must be a TVAR, not a {type(model).__name__}")
    if executor is not None and workers is not None:
        raise SettingError("give executor or workers, not both")
    seed = _checks.settled_seed(seed)
    # A wrong setting is no one series' failure.
    checked_options(model._spec, seed, particles, coverage)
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


def _run(model: TVAR, smooth: bool, settings: dict[str, Any], keep: Any, y: Any) -> Any:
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
