"""A run's numbers as pandas objects. Events, reports and plots take this; `Result` calls them."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from tvar_filter._changes.points import Standard, standard
from tvar_filter._results.extension import Piece, joined
from tvar_filter._running.floor import Floor
from tvar_filter._seasons.profile import profiles
from tvar_filter._spec.arguments import Model


def _column(name: str) -> "functools.cached_property[pd.Series]":
    def view(self: "Estimates") -> pd.Series:
        return self._series.labelled(self._run.trace[name], name)

    return functools.cached_property(view)


def _frame(name: str) -> "functools.cached_property[pd.DataFrame]":
    def view(self: "Estimates") -> pd.DataFrame:
        trace = self._run.trace
        rows = self._timeline.on_rows(trace[name], axis=1)
        return pd.DataFrame(rows.T, self._index, list(trace.parameters), copy=False)

    return functools.cached_property(view)


class Estimates:
    """Views of a run's trace, each made when it is first asked for. `Result` describes them."""

    def __init__(self, model: Model, pieces: list[Piece]) -> None:
        run = pieces[-1].run
        self._model, self._pieces, self._spec = model, pieces, run.spec
        self.smoothed = run.smoothed
        self.seed, self.coverage = run.options.seed, run.options.coverage
        self.particles = run.options.particles or None

    def _whole(self) -> Piece:
        self._pieces = [joined(self._pieces)]
        return self._pieces[0]

    # The run and its values have a number for each step; the views leave out those without a row.
    _run = property(lambda self: self._whole().run)
    _series = property(lambda self: self._whole().series)
    _values = property(lambda self: self._series.values)
    _timeline = property(lambda self: self._series.timeline)
    _index = property(lambda self: self._timeline.index)

    @property
    def startup(self) -> int:
        return int(self._timeline.row_at(self._run.startup))

    mean = _frame("mean")
    std = _frame("std")
    lower = _frame("lower")
    upper = _frame("upper")
    log_score = _column("log_score")
    pit = _column("pit")
    tail_probability = _column("tail_probability")
    ess = _column("ess")
    recent_change = _column("recent_change")
    glitch_probability = _column("glitch_probability")

    @property
    def model(self) -> Any:
        """The `TVAR` as it was run."""
        return self._model._as_of(self._spec)

    @functools.cached_property
    def y(self) -> pd.Series:
        y = self._series.series()
        y.name = "y" if y.name is None else y.name
        return y

    @functools.cached_property
    def _floors(self) -> np.ndarray:
        return Floor(bool(self._run.options.exog_names)).advance(self._values)

    def _predictions(self) -> np.ndarray:
        return np.maximum(self._run.trace["predicted"], self._floors)

    @functools.cached_property
    def predicted(self) -> pd.Series:
        return self._series.labelled(self._predictions(), "predicted")

    @functools.cached_property
    def residual(self) -> pd.Series:
        return self._series.labelled(self._values - self._predictions(), "residual")

    @functools.cached_property
    def cycle(self) -> pd.Series:
        cycle = self._run.trace["cycle"] if self._spec.season else np.zeros(len(self._values))
        return self._series.labelled(cycle, "cycle")

    @functools.cached_property
    def change_probability(self) -> pd.Series:
        return self._series.labelled(self._changes, "change_probability")

    @functools.cached_property
    def _changes(self) -> np.ndarray:
        from tvar_filter._changes.probability import change_probability

        if self._spec.paper:  # their parameters never jump
            return np.full(len(self._values), np.nan)
        return change_probability(self._standard())

    def _standard(self) -> Standard:
        """The series as change points are judged in it: less its seasons, in its own units."""
        seasons = tuple(s for s in self._spec.season if 3 * s <= len(self._values))
        values = self._values - profiles(self._values, seasons)
        return standard(values, self._run.exog, self._spec.lags)

    @functools.cached_property
    def loglik(self) -> float:
        return float(np.nansum(self._run.trace["log_score"]))

    def __getstate__(self) -> dict[str, Any]:
        """Without the views, which would be pickled as copies."""
        return {k: v for k, v in vars(self).items() if not isinstance(v, pd.Series | pd.DataFrame)}
