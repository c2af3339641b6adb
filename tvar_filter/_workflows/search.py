"""Comparing models by the log score of their one-step predictions, all on the same rows.

Predictions come before the values that they score, so a needless parameter costs score, and no
penalty is needed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from tvar_filter._models.tvar import TVAR
from tvar_filter._running.passes import Run

WILD = 1e-9  # a value that every model finds less likely than this says nothing of them
LEAST_ERROR = 1e-4  # of a lead, so that the margin's sign decides between models that score alike

Choice = dict[str, Any]  # arguments of TVAR


class Search:
    """Holds the best choice so far, and the scores of all the models that were tried, by name."""

    kind: Any = TVAR

    def __init__(self, first: Choice, filtered: Callable[[TVAR], Run], warm_up: int = 0) -> None:
        self.best, self._filtered, self._warm_up = first, filtered, warm_up
        self.models: dict[str, TVAR] = {}
        self._scores: dict[str, np.ndarray] = {}
        self._wild = np.array(True)

    def tried(self, **changes: Any) -> str:
        """Score the best choice with these changes, unless that is done. Returns its name."""
        model = self.kind(**self.best | changes)
        name = repr(model)
        if name not in self.models:
            self._scores[name], tails = self._scored(model)
            self.models[name], self._wild = model, self._wild & (tails < WILD)
        return name

    def _scored(self, model: TVAR) -> tuple[np.ndarray, np.ndarray]:
        """Each step's log score, and its tail probability."""
        run = self._filtered(model)
        # A density at a value that merely repeats the last can be made as high as one likes.
        is_new = np.diff(run.values, prepend=np.nan) != 0
        is_new[: self._warm_up] = False
        return np.where(is_new, run.trace["log_score"], np.nan), run.trace["tail_probability"]

    def lead(self, **changes: Any) -> float:
        """How much better the changes predict, in standard errors; NaN if too few rows tell."""
        ours, best = self.tried(**changes), self.tried()
        differences = (self._scores[ours] - self._scores[best])[~self._wild]
        differences = differences[~np.isnan(differences)]
        if len(differences) < 2:
            return np.nan
        error = differences.std() / len(differences) ** 0.5
        return float(differences.mean() / max(error, LEAST_ERROR))

    def consider(self, margin: float = 0.0, **changes: Any) -> bool:
        """Make the changes if they lead by `margin` standard errors. Returns whether they do."""
        if is_better := self.lead(**changes) > margin:
            self.adopt(**changes)
        return is_better

    def adopt(self, **changes: Any) -> None:
        self.best = self.best | changes

    def table(self) -> pd.DataFrame:
        """Each model's mean score, its difference from the best choice's, and the doubt of that."""
        best = self.tried()
        scores = pd.DataFrame(self._scores)[~self._wild].dropna()
        differences = scores.sub(scores[best], axis=0)
        return pd.DataFrame(
            {
                "mean_log_score": scores.mean(),
                "difference": differences.mean(),
                "std_error": differences.sem(),
            }
        )
