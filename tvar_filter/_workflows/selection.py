"""The choice of seasons, order and noise law by log score."""

import dataclasses
import html
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tvar_filter._base.errors import DataError
from tvar_filter._data.prepared import Prepared, prepare
from tvar_filter._models.tvar import TVAR
from tvar_filter._running.passes import run_series
from tvar_filter._seasons.lengths import (
    ABOUT,
    CLEAR_CYCLE,
    WEEK,
    YEAR,
    spectral_lengths,
)
from tvar_filter._spec.spec import checked_options
from tvar_filter._workflows.order import WILD

ORDERS = (2, 3, 4, 6, 8, 12, 16)  # climbed from the first
PATIENCE = 2  # orders in a row that may fail to improve
FAIRLY, CLEARLY = 1.0, 2.0  # leads, in standard errors
LEAST_ERROR = 1e-4  # of a lead, so that the margin's sign decides between models that score alike
# The leads that take the place of the skewed t. The log score hardly sees the far tail, where
# a stable law that is wrong costs most.
LAWS = {"student_t": FAIRLY, "gaussian": FAIRLY, "stable": CLEARLY}
MOST_ROWS = 20_000  # the last ones are filtered, or as many as ten of the longest cycle
SUSPICION = 6.0  # the evidence in the spectrum for which a length is tried
MULTIPLES = (1, 2, 3)  # of a length in the spectrum, which may be a harmonic of the true one
LEARNING = 4  # periods, before a profile can show its worth
_OF_A_LAW = {"noise", "alpha", "beta", "table", "df", "skew", "outlier_share", "outlier_ratio"}

Choice = dict[str, Any]  # arguments of TVAR


@dataclasses.dataclass(frozen=True)
class ModelSelection:
    """What `select_model` returns.

    Attributes:
        model: The chosen `TVAR`.
        scores: A row for each model tried, the chosen one first: its `order`, `season` and `noise`,
            its `mean_log_score`, the `difference` from the chosen one's, and the `std_error` of
            that difference.
    """

    model: TVAR
    scores: pd.DataFrame

    @property
    def verdict(self) -> str:
        return f"Chose {self.model!r}, of {len(self.scores)} tried."

    def __repr__(self) -> str:
        return f"{self.verdict}\n\n{self.scores.iloc[:, 3:].to_string(float_format='%.4f')}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self.verdict)}</p>{self.scores.iloc[:, 3:].to_html()}"


class _Search:
    """Holds the best model so far, and the scores of all that were tried."""

    def __init__(
        self, seen: Prepared, first: Choice, warm_up: int, filtered: Callable[..., Any]
    ) -> None:
        self.best, self._filtered = first, filtered
        self.models: dict[str, TVAR] = {}
        self._scores: dict[str, np.ndarray] = {}
        # A density at a value that merely repeats the last can be made as high as one likes.
        self._fair = np.diff(seen.values, prepend=np.nan) != 0
        self._fair[:warm_up] = False
        self._wild = np.ones(len(seen.values), dtype=bool)

    def lead(self, choice: Choice) -> tuple[float, float]:
        """How much better than the best so far it predicts, and the standard error of that."""
        ours, best = self._scored(choice), self._scored(self.best)
        differences = (ours - best)[self._fair & ~self._wild]
        differences = differences[~np.isnan(differences)]
        if len(differences) < 2:
            raise DataError("y is too short to compare models: too few values follow the start-up")
        return differences.mean(), differences.std() / len(differences) ** 0.5

    def consider(self, margin: float = 0.0, **changes: object) -> bool:
        """Make the changes if they lead by `margin` standard errors. Returns whether they do."""
        lead, error = self.lead(self.best | changes)
        if is_better := lead > margin * max(error, LEAST_ERROR):
            self.adopt(**changes)
        return is_better

    def adopt(self, **changes: object) -> None:
        self.best = self.best | changes

    def table(self) -> pd.DataFrame:
        self.lead(self.best)
        scores, best = pd.DataFrame(self._scores)[self._fair & ~self._wild].dropna(), self.name()
        differences = scores.sub(scores[best], axis=0)
        table = pd.DataFrame(
            [(model.order, model.season, model._spec.law.name) for model in self.models.values()],
            pd.Index(self.models, name="model"),
            ["order", "season", "noise"],
        ).assign(
            mean_log_score=scores.mean(), difference=differences.mean(), std_error=differences.sem()
        )
        return table.loc[[best, *table["difference"].drop(best).sort_values().index[::-1]]]

    def name(self) -> str:
        return repr(TVAR(**self.best))

    def _scored(self, choice: Choice) -> np.ndarray:
        model = TVAR(**choice)
        name = repr(model)
        if name not in self.models:
            trace = self._filtered(model)
            self.models[name], self._scores[name] = model, trace["log_score"].copy()
            self._wild &= trace["tail_probability"] < WILD
        return self._scores[name]


class _Lengths(NamedTuple):
    """Of cycles that the series may have."""

    calendar: list[int]
    shown: list[int]  # by the spectrum
    certain: list[int]  # of the calendar, and clearly in the spectrum, if only by a harmonic


def _candidate_lengths(seen: Prepared) -> _Lengths:
    calendar = [m for m in seen.timeline.seasons() if 2 <= m <= len(seen.values) / 1.5]

    def found(evidence: float) -> list[int]:
        return [
            next((m for m in calendar if abs(m - length) <= ABOUT * m), length)
            for length in spectral_lengths(seen.values, evidence)
        ]

    wholes = {length * k for length in found(CLEAR_CYCLE) for k in MULTIPLES}
    return _Lengths(calendar, found(SUSPICION), [m for m in calendar if m in wholes])


def _choose_seasons(search: _Search, lengths: _Lengths, rows: int) -> None:
    """One step ahead a cycle may add little, and half a day serve as well as a day.

    Yet a forecast of tomorrow needs the day, and one of Sunday the week. So a series that follows
    the calendar at all gets both.
    """
    calendar, shown, certain = lengths
    search.adopt(season=certain[:1])
    others = {*calendar, *shown} - {*certain}
    for length in sorted(others, key=lambda m: (-search.lead(search.best | {"season": m})[0], m)):
        chosen = search.best["season"]
        if length not in calendar and any(season % length == 0 for season in chosen):
            search.consider(CLEARLY, season=[length])
        else:
            margin = 0 if length in shown and not certain else CLEARLY
            search.consider(margin, season=[*chosen, length])
    if set(calendar) & set(search.best["season"]):
        seasons = {*search.best["season"], *certain}
        if calendar[-1] % calendar[0] == 0:  # a day and a week
            seasons |= {*calendar}
        elif seasons >= {WEEK, YEAR}:  # or last year's Monday would stand for a Tuesday
            seasons = seasons - {YEAR} | {YEAR - YEAR % WEEK}
        search.adopt(season=sorted(seasons))
    elif len(search.best["season"]) == 1:
        (part,) = search.best["season"]
        for k in MULTIPLES[1:]:
            if LEARNING * k * part <= rows:
                search.consider(FAIRLY, season=[k * part])
        (length,) = search.best["season"]
        for other in (length * WEEK, length / WEEK):
            if other % 1 == 0 and 2 <= other <= rows / 2:
                search.consider(season=[length, int(other)])


def _choose_law(search: _Search) -> None:
    search.adopt(noise="skew_t")
    for law, margin in LAWS.items():
        search.consider(margin, noise=law)


def _choose_order(search: _Search) -> None:
    if search.consider(-FAIRLY, order=1):
        search.consider(-FAIRLY, order=0)
    failures = 0
    for order in ORDERS[1:]:
        failures = 0 if search.consider(FAIRLY, order=order) else failures + 1
        if failures == PATIENCE:
            break


def select_model(
    y: ArrayLike,
    seed: int | None = 0,
    *,
    exog: ArrayLike | None = None,
    progress: Callable[[int], object] | None = None,
    **settings: Any,
) -> ModelSelection:
    """Choose the seasons, the noise law and the order that predict the series best.

    Each is chosen in turn, by the log score of one-step predictions on the same rows. The lengths
    tried for a season are a day, a week or a year if y has times, and any that its spectrum shows.

    Args:
        y: As for `TVAR.filter`.
        seed: As for `TVAR.filter`.
        exog: As for `TVAR.filter`.
        progress: As for `TVAR.filter`, over all the runs.
        **settings: Passed to `TVAR`. What they settle is not chosen: `season=[]` means none.
    """
    seen = prepare(y, exog)
    lengths = _Lengths([], [], []) if "season" in settings else _candidate_lengths(seen)
    first: Choice = {"season": []} | settings
    free_order = not settings.keys() & {"order", "lags"}
    first |= {"order": ORDERS[0]} if free_order else {}
    longest = max([0, *lengths.calendar, *lengths.shown, *TVAR(**first).season])
    seen = seen.part(slice(-max(MOST_ROWS, 10 * longest), None))
    options = checked_options(TVAR(**first)._spec, seed, None, 0.9, seen.exog_names)

    def filtered(model: TVAR) -> Any:
        return run_series(model._spec, options, seen, progress=progress).trace

    search = _Search(seen, first, min(longest, len(seen.values) // 3), filtered)
    if "season" not in settings:
        _choose_seasons(search, lengths, len(seen.values))
    if not settings.keys() & _OF_A_LAW:
        _choose_law(search)
    if free_order:
        _choose_order(search)
    if "location" not in settings and not search.best["season"]:
        search.consider(location="constant")
    if "glitches" not in settings and search.best.get("order") == 0:
        search.consider(-FAIRLY, glitches=False)  # without lags, nothing tells one from noise
    if "season" not in settings and not lengths.certain and search.best.get("order", 0) > ORDERS[0]:
        search.consider(season=[])  # more lags may have explained a resonance
    scores = search.table()
    return ModelSelection(search.models[search.name()], scores)
