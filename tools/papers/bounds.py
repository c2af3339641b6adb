"""Gençağa et al.'s posterior Cramér–Rao bounds, with A1's empirical variances on them."""

from functools import partial

import numpy as np
from scenarios import LENGTH

from tvar_filter import simulate
from tvar_filter.baselines import cramer_rao_bound

from .common import COLOURS, DEFAULT, PUBLISHED, SYMBOLS, Claim, Experiment, panels, realizations
from .gencaga import SETTLED, estimate

_A1 = {"phi1": 0.9, "alpha": 1.5, "dispersion": 1.5}  # its first half
_SWEEPS = {
    "phi1": np.linspace(0.1, 0.9, 5),
    "alpha": np.linspace(0.7, 1.9, 7),
    "dispersion": np.linspace(0.5, 5.5, 6),
}
_STEPS = {"phi": 0.0, "alpha": 5e-4, "log_dispersion": 5e-4}
_CLOSE = 3.0  # the factor within which a variance counts as close to its bound


def _bound(column: str, value: float, seeds: range) -> float:
    """The settled bound, averaged over time and over realizations' own regressors."""
    phi, alpha, dispersion = (_A1 | {column: value}).values()
    settings = {
        "alpha": alpha,
        "dispersion": dispersion,
        "step_variance": _STEPS,
        "forgetting": 0.9,
    }
    series = (
        simulate(800, phi, alpha=alpha, scale=dispersion ** (1 / alpha), seed=s)["y"] for s in seeds
    )
    bound = sum(cramer_rao_bound(y, 1, **settings)[300:].mean() for y in series) / len(seeds)
    return dispersion**2 * bound["log_dispersion"] if column == "dispersion" else bound[column]


def _report(results: list) -> tuple[dict, list[Claim]]:
    figure, axes = panels("Gençağa et al.: bounds, and the variances in A1's first half", 1, 3)
    first_half, claims = SETTLED & (np.arange(LENGTH) < LENGTH // 2), []
    runs = results[sum(map(len, _SWEEPS.values())) :]
    for (column, values), axis in zip(_SWEEPS.items(), axes.flat, strict=True):
        curve, results = results[: len(values)], results[len(values) :]
        axis.semilogy(values, curve, "k", linewidth=0.9, label="bound")
        axis.set_xlabel(SYMBOLS[column])
        ratios = {}
        for method in (PUBLISHED, DEFAULT):
            variance = np.var(
                [run[method][column][first_half] for run in runs], axis=0, ddof=1
            ).mean()
            axis.plot(
                _A1[column], variance, "*", color=COLOURS[method], markersize=10, label=method
            )
            ratios[method] = variance / np.interp(_A1[column], values, curve)
        measured = (f"{ratio:.2g} times the bound" for ratio in ratios.values())
        close = 1 / _CLOSE < ratios[PUBLISHED] < _CLOSE
        claims.append(
            Claim(
                "Bounds",
                f"The variance of {SYMBOLS[column]} is close to its bound",
                *measured,
                close,
            )
        )
    axes[0, 0].set_ylabel("variance")
    return {"gencaga_bounds": figure}, claims


def experiments(quick: bool) -> list[Experiment]:
    seeds = realizations(20, quick)
    jobs = [
        partial(_bound, column, value, seeds) for column in _SWEEPS for value in _SWEEPS[column]
    ]
    jobs += [partial(estimate, "A1", seed) for seed in realizations(100, quick)]
    return [Experiment(jobs, _report)]
