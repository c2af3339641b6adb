"""Many series at once, on any executor."""

import functools
import warnings
from collections.abc import Callable, Hashable
from contextlib import closing
from typing import Any

import pandas as pd

from tvar_filter._base import checks
from tvar_filter._base.errors import SettingError
from tvar_filter._base.parallel import Brake, outcomes
from tvar_filter._models.tvar import TVAR
from tvar_filter._results.result import Result
from tvar_filter._spec.spec import checked_options
from tvar_filter._workflows.splitting import Task, split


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
    exog: object = None,
    by: Hashable | list[Hashable] = None,
    time: Hashable = None,
    column: Hashable = None,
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
        series: A table or a two-dimensional array (its columns), a long table with `by` or with
            an index of ids and times, a pandas `groupby`, a mapping of names to series, or any
            other iterable of series (numbered from 0). In place of a series, a path is
            read with `read_series`, by the worker, and is its own name.
        seed: As for `TVAR.filter`.
        exog: Regressors for every series; or a mapping from each series' name to its own; or the
            names of the columns that hold them.
        by: The column of a long table that names each row's series, or a list of such columns.
        time: The column of times, if it is not the only one that looks so.
        column: The column of values in a long table or in files, if there are other numbers.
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
    seed = checks.settled_seed(seed)
    # A wrong setting is no one series' failure.
    checked_options(model._spec, seed, particles, coverage)
    settings: dict[str, Any] = {"seed": seed, "particles": particles, "coverage": coverage}
    results, brake = Results(), Brake()
    workers = None if workers is None else checks.whole(workers, "workers", 1)
    settings["progress"] = brake if executor is None else None
    work = functools.partial(_run, model, smooth, settings, keep)
    tasks = split(series, exog, by, time, column)
    with outcomes(work, tasks, executor, workers) as found, closing(brake):
        for name, outcome in found:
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


def _run(model: TVAR, smooth: bool, settings: dict[str, Any], keep: Any, task: Task) -> Any:
    y, exog, _ = task.opened()
    result = (model.smooth if smooth else model.filter)(y, exog=exog, **settings)
    return result if keep is None else keep(result)
