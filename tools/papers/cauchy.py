"""The Cauchy paper's three experiments. It gives no lengths, jump times or sinusoid."""

from functools import partial

import numpy as np

from tvar_filter import TVAR, simulate
from tvar_filter.published import djuric2002

from .common import DEFAULT, PUBLISHED, Claim, Experiment, draw, limit_to, panels, realizations

_TIMES = np.arange(1000)
_LARGEST = 1e12  # beyond it rounding starts to swallow the noise
_TRACKS = 0.25  # the median error, as a share of the true path's range
_PATHS = {
    "step": lambda rng: np.where(_TIMES < 500, 0.99, 0.95),
    "random jumps": lambda rng: np.repeat(0.99 * (1 + rng.uniform(0, 0.1, 10)), 100),
    "sinusoid": lambda rng: 0.9 * np.sin(2 * np.pi * _TIMES / 1000),
}


def _run(name: str, seed: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    truth = _PATHS[name](np.random.default_rng(seed))
    y = simulate(len(truth), truth, noise="cauchy", seed=seed)["y"].to_numpy()
    y = y[np.maximum.accumulate(np.abs(y)) < _LARGEST]
    models = {PUBLISHED: djuric2002(1, forgetting=0.9, noise="cauchy"), DEFAULT: TVAR(1)}
    return truth[: len(y)], {
        m: model.filter(y, seed).mean["phi1"].to_numpy() for m, model in models.items()
    }


def _report(name: str, runs: list) -> tuple[dict, list[Claim]]:
    figure, axes = panels(
        f"The Cauchy paper, {name}: the first of {len(runs)} realizations", 1, 2, sharey=True
    )
    truth, first = runs[0]
    errors = {}
    for method, axis in zip(first, axes.flat, strict=True):
        draw(axis, {method: first[method]}, truth=truth)
        limit_to(axis, truth, *(estimate[50:] for estimate in first.values()))
        axis.set_xlabel("t")
        errors[method] = np.concatenate([np.abs(found[method] - path)[50:] for path, found in runs])
    axes[0, 0].set_ylabel("φ")
    measured = (
        f"median error {np.median(e):.2g}, RMSE {np.sqrt(np.mean(e**2)):.2g}"
        for e in errors.values()
    )
    tracks = np.median(errors[PUBLISHED]) < _TRACKS * np.ptp(
        np.concatenate([run[0] for run in runs])
    )
    return {f"cauchy_{name.replace(' ', '_')}": figure}, [
        Claim(f"Cauchy, {name}", "φ is tracked", *measured, tracks)
    ]


def experiments(quick: bool) -> list[Experiment]:
    seeds = realizations(20, quick)
    return [
        Experiment([partial(_run, name, seed) for seed in seeds], partial(_report, name))
        for name in _PATHS
    ]
