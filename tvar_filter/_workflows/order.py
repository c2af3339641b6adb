"""Comparing models by the log score of their one-step predictions, and so choosing an order.

All are scored on the same rows. Predictions come before the values that they score, so a needless
parameter costs score, and no penalty is needed.
"""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tvar_filter._base.checks import settled_seed
from tvar_filter._base.errors import DataError, SettingError
from tvar_filter._data.inputs import as_table, as_values
from tvar_filter._data.prepared import Prepared
from tvar_filter._models.tvar import TVAR
from tvar_filter._running.passes import Run

WILD = 1e-9  # a value that every model finds less likely than this says nothing of them
LEAST_ERROR = 1e-4  # of a lead, so that the margin's sign decides between models that score alike

Choice = dict[str, Any]  # arguments of TVAR

_MOST_LAGS = 256  # channels times order; the time grows as its square

ORDERS = (0, 1, 2, 3, 4, 5, 6, 8, 12, 16)


class Search:
    """Holds the best choice so far, and the scores of all the models that were tried, by name."""

    def __init__(
        self, first: Choice, filtered: Callable[[TVAR], Run], warm_up: int = 0, kind: type = TVAR
    ) -> None:
        self.best, self._filtered, self._warm_up, self._kind = first, filtered, warm_up, kind
        self.models: dict[str, TVAR] = {}
        self._scores: dict[str, np.ndarray] = {}
        self._wild = np.array(True)

    def tried(self, **changes: Any) -> str:
        """Score the best choice with these changes, unless that is done. Returns its name."""
        model = self._kind(**self.best | changes)
        name = repr(model)
        if name not in self.models:
            self._scores[name], tails = self._scored(model)
            self.models[name], self._wild = model, self._wild & (tails < WILD)
        return name

    def _scored(self, model: TVAR) -> tuple[np.ndarray, np.ndarray]:
        """Each step's log score, and its tail probability."""
        run: Any = self._filtered(model)
        if self._kind is not TVAR:
            from tvar_filter._engine.vector.state import SCORE

            return run.track.trace[:, SCORE].copy(), run.tail_probability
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


def verdict(order: int, tried: Iterable[int]) -> str:
    doubt = " It is the highest tried, so a higher one may do better." * int(order == max(tried))
    return f"Order {order} predicts best.{doubt}"


@dataclasses.dataclass(frozen=True)
class OrderSelection:
    """What `select_order` returns.

    Attributes:
        order: The order with the highest log score.
        model: The model of that order.
        scores: For each order, `mean_log_score`, its `difference` from the best, and the
            `std_error` of that difference.
    """

    order: int
    model: TVAR
    scores: pd.DataFrame

    def __repr__(self) -> str:
        return f"{verdict(self.order, self.scores.index)}\n\n{self.scores}"

    def _repr_html_(self) -> str:
        return f"<p>{verdict(self.order, self.scores.index)}</p>{self.scores.to_html()}"


def _channels(y: Any) -> int:
    if isinstance(y, Prepared):
        return y.values[0].size
    if table := as_table(y):
        return sum(getattr(getattr(c, "dtype", None), "kind", "") != "M" for c in table.columns)
    has_rows = isinstance(y, list | np.ndarray) and np.iterable(y) and len(y) > 1
    return np.size(y[0]) if has_rows else 1


def select_order(
    y: ArrayLike,
    orders: Iterable[int] = ORDERS,
    seed: int | None = 0,
    *,
    particles: int | None = None,
    exog: ArrayLike | None = None,
    progress: Callable[[int], Any] | None = None,
    **settings: Any,
) -> OrderSelection:
    """Filter the series at each order, and choose the one that predicts it best.

    Predictions come before the values that they score, so a needless lag costs score and no
    penalty is needed. All orders are compared on the same rows, less any value that only repeats
    the last, or is so wild that no order gave it a chance of one in a billion.

    Args:
        y: As for `TVAR.filter`. With several columns, the models are `VectorTVAR`s.
        orders: Those to try.
        seed: As for `TVAR.filter`.
        particles: As for `TVAR.filter`.
        exog: As for `TVAR.filter`.
        progress: As for `TVAR.filter`. Its counts add up to the number of values times the
            number of orders.
        **settings: Passed to `TVAR`.
    """
    if not isinstance(orders, Iterable):
        raise SettingError(f"orders must be a sequence such as range(9), not {orders!r}")
    y = as_values(y) if isinstance(y, Iterator) else y
    kind: type = TVAR
    if (channels := _channels(y)) > 1:
        from tvar_filter._models.vector import VectorTVAR as kind
    if orders is ORDERS:
        orders = [order for order in ORDERS if order * channels <= _MOST_LAGS]
    orders = sorted({kind(order, **settings).order for order in orders})
    if not orders:
        raise SettingError("orders is empty")
    seed = settled_seed(seed)
    asked: Choice = {"particles": particles, "exog": exog, "progress": progress}
    asked |= {"seed": seed} if kind is TVAR else {}
    first = settings | {"order": orders[0]}
    search = Search(first, lambda model: model.filter(y, **asked)._run, kind=kind)
    by_name = {search.tried(order=order): order for order in orders}
    if search.table().isna().any(axis=None):
        raise DataError("y is too short to compare orders: too few values follow the start-up")
    best = str(search.table()["mean_log_score"].idxmax())
    search.adopt(order=by_name[best])
    scores = search.table().rename(by_name).rename_axis("order")
    return OrderSelection(by_name[best], search.models[best], scores)
