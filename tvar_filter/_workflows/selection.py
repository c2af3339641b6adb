"""The choice of seasons, order and noise law by log score."""

import dataclasses
import html
from collections.abc import Callable, Set
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tvar_filter._data.prepared import Prepared, prepare
from tvar_filter._engine.interface import STARTUP
from tvar_filter._models.tvar import TVAR
from tvar_filter._running.passes import Run, run_series
from tvar_filter._seasons.ahead import FEW_ROWS
from tvar_filter._seasons.lengths import ABOUT, CLEAR_CYCLE, WEEK, YEAR, spectral_lengths
from tvar_filter._seasons.structure import shows_seasons
from tvar_filter._spec.spec import checked_options
from tvar_filter._workflows.order import Choice, Search

ORDERS = (2, 3, 4, 6, 8, 12, 16)  # climbed from the first
PATIENCE = 2  # orders in a row that may fail to improve
FAIRLY, CLEARLY = 1.0, 2.0  # leads, in standard errors
# The leads that take the place of the skewed t. The log score hardly sees the far tail, where
# a stable law that is wrong costs most.
LAWS = {"student_t": FAIRLY, "gaussian": FAIRLY, "stable": CLEARLY}
MOST_ROWS = 20_000  # the last ones are filtered, or as many as ten of the longest cycle
SUSPICION = 6.0  # the evidence in the spectrum for which a length is tried
MULTIPLES = (1, 2, 3)  # of a length in the spectrum, which may be a harmonic of the true one
LEARNING = 4  # periods, before a profile can show its worth
FEWEST_PERIODS = 1.25  # of a calendar's season
FEWEST_SCORED = 30  # values after the start-up; fewer tell no model from another
YEARS = ([4], [12], [52])  # of quarters, months and weeks
_OF_THE_LAGS = {"order", "lags"}
_OF_A_LAW = {"noise", "alpha", "beta", "table", "df", "skew", "outlier_share", "outlier_ratio"}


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
        if self.scores["mean_log_score"].isna().all():
            return f"Chose {self.model!r} unscored: y is too short to compare models."
        return f"Chose {self.model!r}, of {len(self.scores)} tried."

    def __repr__(self) -> str:
        return f"{self.verdict}\n\n{self.scores.iloc[:, 3:].to_string(float_format='%.4f')}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self.verdict)}</p>{self.scores.iloc[:, 3:].to_html()}"


class _Lengths(NamedTuple):
    """Of cycles that the series may have."""

    calendar: list[int]
    shown: list[int]  # by the spectrum
    certain: list[int]  # of the calendar, and clearly in the spectrum, if only by a harmonic
    is_short: bool = False  # so that the calendar alone is asked, and is presumed to be right


def _can_be_scored(seen: Prepared) -> bool:
    return int(np.count_nonzero(~np.isnan(seen.values))) >= STARTUP + FEWEST_SCORED


def _candidate_lengths(seen: Prepared) -> _Lengths:
    whole = seen.timeline.seasons()
    calendar = [m for m in whole if 2 <= m <= len(seen.values) / FEWEST_PERIODS]
    if (whole in YEARS and len(seen.values) <= FEW_ROWS) or not _can_be_scored(seen):
        return _Lengths(calendar, [], [], is_short=True)

    def found(evidence: float) -> list[int]:
        return [
            next((m for m in calendar if abs(m - length) <= ABOUT * m), length)
            for length in spectral_lengths(seen.values, evidence)
        ]

    wholes = {length * k for length in found(CLEAR_CYCLE) for k in MULTIPLES}
    return _Lengths(calendar, found(SUSPICION), [m for m in calendar if m in wholes])


def _choose_seasons(search: Search, lengths: _Lengths, rows: int) -> None:
    """One step ahead a cycle may add little, and half a day serve as well as a day.

    Yet a forecast of tomorrow needs the day, and one of Sunday the week. So a series that follows
    the calendar at all gets both.
    """
    calendar, shown, certain, _ = lengths
    search.adopt(season=certain[:1])
    others = {*calendar, *shown} - {*certain}
    for length in sorted(others, key=lambda m: (-search.lead(season=m), m)):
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


def _choose_law(search: Search) -> None:
    search.adopt(noise="skew_t")
    for law, margin in LAWS.items():
        search.consider(margin, noise=law)


def _choose_order(search: Search) -> None:
    if search.consider(-FAIRLY, order=1):
        search.consider(-FAIRLY, order=0)
    failures = 0
    for order in ORDERS[1:]:
        failures = 0 if search.consider(FAIRLY, order=order) else failures + 1
        if failures == PATIENCE:
            break


def _choose_the_rest(
    search: Search, lengths: _Lengths, values: np.ndarray, given: Set[str]
) -> None:
    if "season" not in given and not lengths.is_short:
        _choose_seasons(search, lengths, len(values))
    if not given & _OF_A_LAW:
        _choose_law(search)
    if not given & _OF_THE_LAGS:
        _choose_order(search)
    # One step ahead, a season that is learned from few periods may cost more than it brings.
    is_behind = lengths.is_short and search.lead(season=[]) > CLEARLY
    if is_behind and not shows_seasons(values, lengths.calendar):
        search.adopt(season=[])
    if "location" not in given and not search.best["season"]:
        search.consider(location="constant")
    if "glitches" not in given and search.best.get("order") == 0:
        search.consider(-FAIRLY, glitches=False)  # without lags, nothing tells one from noise
    is_doubtful = "season" not in given and not (lengths.certain or lengths.is_short)
    if is_doubtful and search.best.get("order", 0) > ORDERS[0]:
        search.consider(season=[])  # more lags may have explained a resonance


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
    A short series gets the calendar's seasons, or none.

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
    first |= {} if settings.keys() & _OF_THE_LAGS else {"order": ORDERS[0]}
    longest = max([0, *lengths.calendar, *lengths.shown, *TVAR(**first).season])
    seen = seen.part(slice(-max(MOST_ROWS, 10 * longest), None))
    options = checked_options(TVAR(**first)._spec, seed, None, 0.9, seen.exog_names)

    def filtered(model: TVAR) -> Run:
        return run_series(model._spec, options, seen, progress=progress)

    search = Search(first, filtered, min(longest, len(seen.values) // 3))
    if lengths.is_short:
        search.adopt(season=lengths.calendar)
    if _can_be_scored(seen):
        _choose_the_rest(search, lengths, seen.values, settings.keys())
    scores, best = search.table(), search.tried()
    models = [(model.order, model.season, model._spec.law.name) for model in search.models.values()]
    table = pd.DataFrame(models, scores.index, ["order", "season", "noise"]).join(scores)
    others = table["difference"].drop(best).sort_values().index[::-1]
    return ModelSelection(search.models[best], table.loc[[best, *others]].rename_axis("model"))
