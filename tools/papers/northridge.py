"""Gençağa et al.'s application: the magnitudes around the Northridge earthquake of 1994."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import stabletable
from tvar_filter import TVAR, read_series, simulate
from tvar_filter.published import gencaga2007

from .common import (
    COLOURS,
    DEFAULT,
    PUBLISHED,
    SYMBOLS,
    Claim,
    Experiment,
    draw,
    in_papers_terms,
    limit_to,
    panels,
)

_SEEDS = range(20)
_PAPERS_FIT = (1.9, 1.0, 0.4949, 1.9651)
_MAGNITUDES = np.arange(1.0, 7.01, 0.1)
_COMPARED = (_MAGNITUDES > 1.95) & (_MAGNITUDES < 4.05)  # complete, and still well populated


def _run(y: np.ndarray, seed: int) -> dict[str, tuple[pd.DataFrame, np.ndarray]]:
    """Each method's paths, and aftershocks that those paths give with fresh noise."""
    after, found = int(y.argmax()) + 1, {}
    for method, model in {PUBLISHED: gencaga2007(1), DEFAULT: TVAR(1)}.items():
        result = model.filter(y, seed)
        paths = {name: path.to_numpy()[after:] for name, path in result.mean.items()}
        again = simulate(
            len(y) - after, paths.pop("phi1"), **paths, initial=[y.max()], seed=1000 + seed
        )
        found[method] = (
            in_papers_terms(result).assign(predicted=result.predicted),
            again["y"].to_numpy(),
        )
    return found


def _counts(magnitudes: np.ndarray) -> np.ndarray:
    return (magnitudes[:, None] > _MAGNITUDES).sum(axis=0)


def _slope(counts: np.ndarray) -> float:
    return -np.polyfit(_MAGNITUDES[_COMPARED], np.log10(counts[_COMPARED]), 1)[0]


def _paths(y: np.ndarray, runs: list[dict], fit: stabletable.Fit) -> tuple[object, list[Claim]]:
    shock = int(y.argmax())
    paths = {m: pd.concat([run[m][0] for run in runs]).groupby(level=0).median() for m in runs[0]}
    figure, axes = panels(
        f"Gençağa et al., Northridge: medians over {len(runs)} seeds", 6, 1, sharex=True
    )
    axes[0, 0].plot(y, ".", color="0.6", markersize=1)
    static = {"alpha": fit.alpha, "beta": fit.beta, "dispersion": fit.scale**fit.alpha}
    for axis, (column, label) in zip(
        axes.flat, ({"predicted": "magnitude"} | SYMBOLS).items(), strict=True
    ):
        draw(axis, {method: frame[column] for method, frame in paths.items()})
        axis.axvline(shock, color="k", linewidth=0.5)
        axis.set_ylabel(label)
        if column in static:
            axis.axhline(
                static[column], color="k", linestyle=":", linewidth=0.9, label="static fit"
            )
        if column in ("dispersion", "location"):
            limit_to(axis, *(frame[column] for frame in paths.values()))
    axes[-1, 0].set_xlabel("event")

    def levels(method: str, column: str, at: int, *offsets: tuple[int, int]) -> list[float]:
        return [paths[method][column].iloc[at + low : at + high].mean() for low, high in offsets]

    claims = []
    for text, column, at, offsets, holds in (
        ("α drops at the mainshock", "alpha", shock, [(-10, 0), (0, 10)], lambda a, b: b < a - 0.1),
        ("α drops near event 562", "alpha", 561, [(-20, -10), (0, 10)], lambda a, b: b < a - 0.1),
        (
            "φ changes at the mainshock",
            "phi1",
            shock,
            [(-10, 0), (0, 10)],
            lambda a, b: abs(b - a) > 0.1,
        ),
        (
            "μ jumps, then decays",
            "location",
            shock,
            [(-100, 0), (0, 100), (1000, 1500)],
            lambda a, b, c: b > max(a, c) + 0.2,
        ),
    ):
        values = {method: levels(method, column, at, *offsets) for method in paths}
        measured = (" → ".join(f"{value:.2f}" for value in row) for row in values.values())
        claims.append(Claim("Northridge", text, *measured, holds(*values[PUBLISHED])))
    return figure, claims


def _gutenberg_richter(y: np.ndarray, runs: list[dict]) -> tuple[object, Claim]:
    figure, axes = panels(
        f"Gençağa et al., aftershocks: median and range of {len(runs)} reconstructions",
        1,
        2,
        sharey=True,
    )
    real, slopes = _counts(y[y.argmax() + 1 :]), {}
    for method, axis in zip(runs[0], axes.flat, strict=True):
        counts = np.array([_counts(run[method][1]) for run in runs])
        axis.fill_between(
            _MAGNITUDES,
            counts.min(axis=0),
            counts.max(axis=0),
            color=COLOURS[method],
            alpha=0.2,
            linewidth=0,
        )
        draw(axis, {method: np.median(counts, axis=0)}, _MAGNITUDES)
        axis.semilogy(_MAGNITUDES[real > 0], real[real > 0], "k.", markersize=3, label="catalogue")
        axis.set(xlabel="magnitude m", ylim=(0.7, 3000))
        slopes[method] = (
            _slope(np.median(counts, axis=0)),
            np.median([(run[method][1] > y.max()).sum() for run in runs]),
        )
    axes[0, 0].set_ylabel("aftershocks above m")
    text = f"Reconstructed aftershocks have the real slope (b = {_slope(real):.2f} from 2 to 4)"
    measured = (
        f"b = {slope:.2f}; {above:.0f} above the mainshock" for slope, above in slopes.values()
    )
    return figure, Claim(
        "Northridge", text, *measured, abs(slopes[PUBLISHED][0] / _slope(real) - 1) < 0.2
    )


def _report(y: np.ndarray, runs: list[dict]) -> tuple[dict, list[Claim]]:
    fit = stabletable.load().fit(y)
    paths, claims = _paths(y, runs, fit)
    counts, claim = _gutenberg_richter(y, runs)
    ours = fit.alpha, fit.beta, fit.scale, fit.loc
    measured = "α {:.3f}, β {:.0f}, scale {:.3f}, S0 location {:.3f}".format(*ours)
    same = np.allclose(ours, _PAPERS_FIT, rtol=0.05)
    static = Claim("Northridge", f"The static fit is {_PAPERS_FIT}", measured, "the same", same)
    return {"gencaga_northridge": paths, "gencaga_aftershocks": counts}, [*claims, static, claim]


def experiments(catalogue: Path) -> list[Experiment]:
    y = read_series(catalogue, column="MAG").to_numpy()
    if len(y) != 3000 or y.argmax() != 1161:
        raise ValueError(f"{catalogue} is not the paper's 3,000 events, with the mainshock at 1162")
    return [Experiment([partial(_run, y, seed) for seed in _SEEDS], partial(_report, y))]
