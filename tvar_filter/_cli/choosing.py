"""`--order auto` and `--season auto`: the model that a series' own scores choose."""

from argparse import Namespace
from typing import Any, NamedTuple

import pandas as pd

from tvar_filter._models.tvar import TVAR

from .arguments import model_settings
from .console import Bars
from .models import model_of


class Chosen(NamedTuple):
    model: TVAR
    verdict: str  # empty if nothing was left to choose
    facts: dict[str, Any]  # for --json


def choose(options: Namespace, y: pd.Series, exog: pd.DataFrame | None, bars: Bars) -> Chosen:
    settings: dict[str, Any] = model_settings(options) | {"seed": options.seed or 0, "exog": exog}
    if options.season == "auto":
        from tvar_filter._workflows.selection import select_model

        settings |= {"order": options.order} if isinstance(options.order, int) else {}
        with bars(None, "choosing the model", "values") as update:
            choice = select_model(y, progress=update, **settings)
        tried = choice.scores.reset_index().to_dict("records")
        return Chosen(choice.model, choice.verdict, {"models": tried})
    if options.order == "auto":
        from tvar_filter._workflows.order import ORDERS, select_order, verdict

        with bars(len(y) * len(ORDERS), "choosing the order", "values") as update:
            best = select_order(y, particles=options.particles, progress=update, **settings)
        tried = best.scores.reset_index().to_dict("records")
        return Chosen(best.model, verdict(best.order, ORDERS), {"orders": tried})
    return Chosen(model_of(options), "", {})
