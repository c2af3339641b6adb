"""The search for an order, with several channels."""

from typing import Any

import numpy as np

from tvar_filter._engine.vector.state import SCORE
from tvar_filter._models.vector import VectorTVAR
from tvar_filter._workflows.search import Search

_MOST_LAGS = 256  # channels times order; the time grows as its square


def affordable(orders: tuple[int, ...], channels: int) -> list[int]:
    return [order for order in orders if order * channels <= _MOST_LAGS]


class ChannelSearch(Search):
    kind = VectorTVAR

    def _scored(self, model: Any) -> tuple[np.ndarray, np.ndarray]:
        run: Any = self._filtered(model)
        return run.track.trace[:, SCORE].copy(), run.tail_probability
