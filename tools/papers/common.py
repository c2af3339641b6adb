"""What every experiment shares: its shape, its verdicts and the look of its figures."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from tvar_filter import TVAR, Result, simulate
from tvar_filter.baselines import rls
from tvar_filter.published import djuric2002, gencaga2007

PUBLISHED, DEFAULT, RLS = "published method", "our default", "RLS"
COLOURS = {PUBLISHED: "#D55E00", DEFAULT: "#0072B2", RLS: "#999999"}
S0_LOCATION = "S0 location"
SYMBOLS = {"phi1": "φ", "alpha": "α", "beta": "β", "dispersion": "γ", "location": "μ"}


class Claim(NamedTuple):
    experiment: str
    claim: str
    published: str  # what the published method measures here
    default: str
    agrees: bool  # of the published method, by a rule that was set before the run


class Experiment(NamedTuple):
    jobs: list[Callable[[], Any]]  # they run in other processes
    report: Callable[[list[Any]], tuple[dict[str, Figure], list[Claim]]]


def realizations(count: int, quick: bool) -> range:
    return range(2 if quick else count)


def warm_up() -> None:
    y = simulate(60)["y"]
    for model in (
        TVAR(),
        gencaga2007(),
        *(djuric2002(noise=n) for n in ("gaussian_mixture", "laplace", "cauchy")),
    ):
        model.filter(y)
    rls(y)


def in_papers_terms(result: Result) -> pd.DataFrame:
    """φ, α, β, the dispersion and the S1 location; and the S0 location, which stays finite."""
    ours = result.mean.rename(columns={"location": S0_LOCATION})
    return ours.drop(columns="scale").join(result.s1_mean)


def panels(title: str, rows: int, columns: int, **options: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure(
        figsize=(max(7.0, 3.6 * columns), 1.0 + (1.5 if rows > 2 else 2.3) * rows),
        layout="constrained",
    )
    figure.suptitle(title, fontsize=11)
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    for axis in axes.flat:
        axis.spines[["top", "right"]].set_visible(False)
        axis.tick_params(which="both", labelsize=8)
    return figure, axes


def draw(axis: Any, curves: dict[str, Any], x: Any = None, truth: Any = None, **style: Any) -> None:
    """A line for each method, with RLS at the back, and the truth on top."""
    for method, curve in curves.items():
        places = np.arange(len(curve)) if x is None else x
        look = {"color": COLOURS[method], "linewidth": 0.9, "zorder": 2 - (method == RLS)} | style
        axis.plot(places, curve, label=method, **look)
    if truth is not None:
        axis.plot(truth, "k--", linewidth=0.9, label="truth")


def limit_to(axis: Any, *curves: Any) -> None:
    """Fit the view to the curves, leaving out their wildest hundredth."""
    low, high = np.nanquantile(np.concatenate(curves), [0.005, 0.995])
    axis.set_ylim(low - 0.2 * (high - low), high + 0.2 * (high - low))


def save(figure: Figure, path: Path) -> None:
    lines = {
        label: line
        for axis in figure.axes
        for line, label in zip(*axis.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        lines.values(), lines, loc="outside lower center", ncols=4, frameon=False, fontsize=9
    )
    drawn = io.BytesIO()
    figure.savefig(drawn, dpi=90)
    Image.open(drawn).convert("RGB").quantize(48, Image.Quantize.MAXCOVERAGE).save(
        path, optimize=True
    )


def claims_table(claims: list[Claim]) -> str:
    lines = [
        "| Experiment | The paper says | Published method | Our default | Agrees |",
        "|---" * 5 + "|",
    ]
    lines += [
        f"| {' | '.join(claim[:4])} | {'yes' if claim.agrees else '**no**'} |" for claim in claims
    ]
    return "\n".join(lines) + "\n"
