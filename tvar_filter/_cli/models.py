"""The model that the options describe, or that a series' own scores choose under `auto`."""

from argparse import Namespace
from typing import Any, NamedTuple

from tvar_filter._data.prepared import Prepared
from tvar_filter._models.tvar import TVAR
from tvar_filter._workflows.order import select_order, verdict
from tvar_filter.published import djuric2002, gencaga2007

from .arguments import UsageError, model_settings
from .console import Bars


class Chosen(NamedTuple):
    model: TVAR
    verdict: str  # empty if nothing was left to choose
    facts: dict[str, Any]  # for --json


def choose(options: Namespace, y: Prepared, bars: Bars) -> Chosen:
    if "auto" not in (options.season, options.order):
        return Chosen(model_of(options), "", {})
    settings: dict[str, Any] = model_settings(options) | {"y": y, "seed": options.seed or 0}
    with bars(None, "choosing the model", "values") as update:
        if options.season != "auto":
            best = select_order(progress=update, **settings)
            tried = best.scores.reset_index().to_dict("records")
            return Chosen(best.model, verdict(best.order, best.scores.index), {"orders": tried})
        from tvar_filter._workflows.selection import select_model  # slow to import

        settings |= {"order": options.order} if isinstance(options.order, int) else {}
        choice = select_model(progress=update, **settings)
        tried = choice.scores.reset_index().to_dict("records")
        return Chosen(choice.model, choice.verdict, {"models": tried})


def model_of(options: Namespace, order: int | None = None) -> TVAR:
    """Of the given order, or else the user's; 1 if that is left open."""
    if order is None:
        order = options.order if isinstance(options.order, int) else 1
    settings, method = model_settings(options), options.method
    if method is None:
        return TVAR(**settings) if options.lags else TVAR(order, **settings)
    if options.order == "auto":
        raise UsageError(f"--method {method} needs a number for --order")
    if options.change_points:
        raise UsageError(f"--method {method} has no jumps; leave it out for --change-points")
    settings.pop("glitches", None)  # neither paper has any
    if options.season or options.lags:
        raise UsageError(f"--method {method} takes no --season or --lags")
    return (_gencaga if method == "gencaga2007" else _djuric)(order, settings)


def _gencaga(order: int, settings: dict[str, Any]) -> TVAR:
    """The paper has the dispersion and the S1 location where the options have the S0 form."""
    if settings.pop("noise", "stable") != "stable":
        raise UsageError("--method gencaga2007 is for stable noise only")
    arguments = {"table": settings.pop("table", None)}
    for name, value in settings.items():
        if name not in ("alpha", "beta", "scale", "location"):
            raise UsageError(f"--method gencaga2007 takes no --{name}")
        theirs = "dispersion" if name == "scale" else name
        if value == "constant":
            arguments[f"{theirs}_variance"] = 0.0
        elif value != "drifting":
            arguments[theirs] = value
    if "dispersion" in arguments:
        if "alpha" not in arguments or not arguments["dispersion"] > 0:
            raise UsageError("--method gencaga2007 takes a positive --scale, with a known --alpha")
        arguments["dispersion"] **= arguments["alpha"]
    if "location" in arguments and arguments.get("beta") != 0:
        raise UsageError("--method gencaga2007 takes a known --location only with --beta 0")
    return gencaga2007(order, **arguments)


def _djuric(order: int, settings: dict[str, Any]) -> TVAR:
    if settings.pop("location", 0) != 0:
        raise UsageError("--method djuric2002 has its location at 0")
    for name, value in settings.items():
        if name not in ("noise", "table") and isinstance(value, str):
            raise UsageError(f"--method djuric2002 knows its noise; give a number for --{name}")
    return djuric2002(order, **settings)
