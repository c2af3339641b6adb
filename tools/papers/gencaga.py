"""Gençağa, Ertüzün and Kuruoğlu (2007) and its preprint: ensemble means and NMSE curves."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scenarios import LENGTH, PAPER, ramp, steps

from tvar_filter import TVAR
from tvar_filter.baselines import nmse

from .common import (
    DEFAULT,
    PUBLISHED,
    S0_LOCATION,
    SYMBOLS,
    Claim,
    Experiment,
    draw,
    in_papers_terms,
    limit_to,
    panels,
    realizations,
)

_PREPRINT_B2 = replace(PAPER["B1"], location=ramp(0, 1), settings={"dispersion_variance": 5e-3})
SCENARIOS = {name: PAPER[name] for name in ("A1", "A2", "B1", "B2")} | {
    "preprint A1": replace(PAPER["A1"], dispersion=steps(2, 5)),
    "preprint B2": _PREPRINT_B2,
    "preprint B3": replace(_PREPRINT_B2, dispersion=steps(2, 1), settings={}),
    "preprint C1": PAPER["C1"],
}
_TIMES = np.arange(LENGTH)
SETTLED = _TIMES % (LENGTH // 2) >= 300  # after the start, and after the change
_TRACKS = 0.25  # the ensemble mean's RMS error, as a share of the true path's range


def estimate(name: str, seed: int) -> dict[str, pd.DataFrame]:
    scenario = SCENARIOS[name]
    y = scenario.simulate(seed)["y"]
    models = {PUBLISHED: scenario.published(), DEFAULT: TVAR(1)}
    return {method: in_papers_terms(model.filter(y, seed)) for method, model in models.items()}


def _truth(name: str) -> dict[str, np.ndarray]:
    """The paths of the parameters that the paper's filter is not told."""
    scenario = SCENARIOS[name]
    paths = {column: getattr(scenario, column.rstrip("1"))(_TIMES / LENGTH) for column in SYMBOLS}
    paths = {column: path for column, path in paths.items() if column not in scenario.settings}
    if "location" in paths:
        paths[S0_LOCATION] = scenario.simulate(0)["location"].to_numpy()
    return paths


def _report(name: str, runs: list[dict[str, pd.DataFrame]]) -> tuple[dict, list[Claim]]:
    truth = _truth(name)
    figure, axes = panels(
        f"Gençağa et al., {name}: {len(runs)} realizations", len(truth), 2, sharex=True
    )
    bias, total = ({method: {} for method in runs[0]} for _ in range(2))
    for (column, path), (left, right) in zip(truth.items(), axes, strict=True):
        ensembles = {method: np.array([run[method][column] for run in runs]) for method in runs[0]}
        means = {method: ensemble.mean(axis=0) for method, ensemble in ensembles.items()}
        curves = {method: nmse(ensemble, path) for method, ensemble in ensembles.items()}
        if column == "location":  # the default's is converted from S0, and would hide the rest
            draw(left, {DEFAULT: means[DEFAULT]}, alpha=0.3)
            draw(left, {PUBLISHED: means[PUBLISHED]}, truth=path)
        else:
            draw(left, means, truth=path)
        limit_to(
            left,
            path,
            *(
                np.clip(mean, path.min() - np.ptp(path), path.max() + np.ptp(path))
                for mean in means.values()
            ),
        )
        draw(right, curves)
        left.set_ylabel(SYMBOLS.get(column, column))
        right.set_yscale("log")
        for method in runs[0]:
            bias[method][column] = np.sqrt(np.mean((means[method] - path)[SETTLED] ** 2)) / np.ptp(
                path
            )
            total[method][column] = curves[method].sum()
    axes[0, 0].set_title("ensemble mean", fontsize=9)
    axes[0, 1].set_title("NMSE", fontsize=9)
    for axis in axes[-1]:
        axis.set_xlabel("t")

    def listed(values: dict[str, float], form: str) -> str:
        return ", ".join(
            f"{SYMBOLS.get(column, column)} {value:{form}}" for column, value in values.items()
        )

    tracks = max(bias[PUBLISHED].get(column, 0) for column in SYMBOLS) < _TRACKS
    claims = [
        Claim(
            name,
            "Every parameter is tracked",
            *(f"bias {listed(bias[m], '.0%')}" for m in bias),
            tracks,
        )
    ]
    if name == "preprint B3":
        worst = max(SYMBOLS, key=total[PUBLISHED].__getitem__) == "location"
        measured = (f"NMSE {listed(total[method], '.2g')}" for method in total)
        claims.append(Claim(name, "μ is estimated worst", *measured, worst))
    return {f"gencaga_{name.replace(' ', '_')}": figure}, claims


def experiments(quick: bool) -> list[Experiment]:
    return [
        Experiment(
            [
                partial(estimate, name, seed)
                for seed in realizations(20 if "preprint" in name else 100, quick)
            ],
            partial(_report, name),
        )
        for name in SCENARIOS
    ]
