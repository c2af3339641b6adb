"""The choice of order by log score."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tvar_filter._base.checks import settled_seed
from tvar_filter._base.errors import DataError, SettingError
from tvar_filter._data.containers import as_table
from tvar_filter._data.inputs import as_values
from tvar_filter._data.prepared import Prepared
from tvar_filter._models.tvar import TVAR
from tvar_filter._running.passes import Run
from tvar_filter._workflows.search import Search

ORDERS = (0, 1, 2, 3, 4, 5, 6, 8, 12, 16)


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
    return (
        np.size(y[0]) if isinstance(y, list | np.ndarray) and np.iterable(y) and len(y) > 1 else 1
    )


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
    kind, channels = Search, _channels(y)
    if channels > 1:
        from tvar_filter._workflows.vector_order import ChannelSearch, affordable

        kind, orders = ChannelSearch, affordable(ORDERS, channels) if orders is ORDERS else orders
    orders = sorted({kind.kind(order, **settings).order for order in orders})
    if not orders:
        raise SettingError("orders is empty")
    seed = settled_seed(seed)

    def filtered(model: TVAR) -> Run:
        if channels > 1:
            return model.filter(y, particles=particles, exog=exog, progress=progress)._run
        return model.filter(y, seed, particles=particles, exog=exog, progress=progress)._run

    search = kind(settings | {"order": orders[0]}, filtered)
    by_name = {search.tried(order=order): order for order in orders}
    if search.table().isna().any(axis=None):
        raise DataError("y is too short to compare orders: too few values follow the start-up")
    best = str(search.table()["mean_log_score"].idxmax())
    search.adopt(order=by_name[best])
    scores = search.table().rename(by_name).rename_axis("order")
    return OrderSelection(by_name[best], search.models[best], scores)
