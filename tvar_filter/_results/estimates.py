"""A run's numbers as pandas objects. Events, reports and plots take this; `Result` calls them."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from tvar_filter._changes.units import Standard, standard
from tvar_filter._running.passes import Run
from tvar_filter._seasons.profile import profiles
from tvar_filter._spec.model import Model


def _series(name: str) -> "functools.cached_property[pd.Series]":
    def view(self: "Estimates") -> pd.Series:
        return pd.Series(self._run.trace[name], self._index, name=name, copy=False)

    return functools.cached_property(view)


def _frame(name: str) -> "functools.cached_property[pd.DataFrame]":
    def view(self: "Estimates") -> pd.DataFrame:
        trace = self._run.trace
        return pd.DataFrame(trace[name].T, self._index, list(trace.parameters), copy=False)

    return functools.cached_property(view)


class Estimates:
    """Views of a run's trace, each made when it is first asked for. `Result` describes them."""

    def __init__(self, model: Model, run: Run, given: object = None) -> None:
        """`given` is y as the user gave it. A Series lends its index, name and attributes."""
        self._model, self._run, self._spec, self._values = model, run, run.spec, run.values
        self.smoothed, self.startup = run.smoothed, run.startup
        self.seed, self.particles, self.coverage = run.options[:3]
        self._index, self._name, self._attrs = pd.RangeIndex(len(run.values)), "y", {}
        if isinstance(given, pd.Series):
            self._index, self._attrs = given.index, dict(given.attrs)
            self._name = "y" if given.name is None else given.name

    mean = _frame("mean")
    std = _frame("std")
    lower = _frame("lower")
    upper = _frame("upper")
    predicted = _series("predicted")
    log_score = _series("log_score")
    pit = _series("pit")
    tail_probability = _series("tail_probability")
    ess = _series("ess")
    recent_change = _series("recent_change")
    glitch_probability = _series("glitch_probability")

    @property
    def model(self) -> Any:
        """The `TVAR` as it was run."""
        return self._model._as_of(self._spec)

    @functools.cached_property
    def y(self) -> pd.Series:
        y = pd.Series(self._values, self._index, name=self._name, copy=True)
        y.attrs = self._attrs
        return y

    @functools.cached_property
    def residual(self) -> pd.Series:
        residual = self._values - self._run.trace["predicted"]
        return pd.Series(residual, self._index, name="residual", copy=False)

    @functools.cached_property
    def cycle(self) -> pd.Series:
        cycle = self._run.trace["cycle"] if self._spec.season else 0.0
        return pd.Series(cycle, self._index, name="cycle", copy=False)

    @functools.cached_property
    def change_probability(self) -> pd.Series:
        changes = self._run.trace["change_probability"]
        if self.smoothed and not self._spec.paper:
            from tvar_filter._changes.probability import change_probability

            changes = change_probability(self._standard())
        return pd.Series(changes, self._index, name="change_probability", copy=False)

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
