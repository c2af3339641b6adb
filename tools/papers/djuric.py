"""Djurić, Kotecha, Esteve and Perret (2002): known noise, against recursive least squares."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scenarios import SWITCHING_AR4, steps

from tvar_filter import TVAR, simulate
from tvar_filter.baselines import rls
from tvar_filter.published import djuric2002

from .common import DEFAULT, PUBLISHED, RLS, Claim, Experiment, draw, limit_to, panels, realizations

_PATHS = {
    "constant": steps(0.99)(np.arange(2000) / 2000)[:, None],
    "small jump": steps(0.99, 0.95)(np.arange(2000) / 2000)[:, None],
    "reversal": steps(0.99, -0.99)(np.arange(2000) / 2000)[:, None],
    "AR(4)": SWITCHING_AR4(np.arange(1500) / 1500),
}
_SKIPPED = 100  # the first errors reflect only the priors, which the paper does not give
_JUMP = 1000
Estimates = dict[str, np.ndarray]  # by method: realization × time × coefficient


@dataclass(frozen=True)
class Case:
    path: str
    forgetting: float
    particles: int = 2000
    noise: str = "gaussian_mixture"
    scale: float = 1.0

    @property
    def truth(self) -> np.ndarray:
        return _PATHS[self.path]

    def run(self, seed: int) -> dict[str, np.ndarray]:
        order, law = self.truth.shape[1], {"noise": self.noise, "scale": self.scale}
        y = simulate(len(self.truth), self.truth, seed=seed, **law)["y"]
        published = djuric2002(order, forgetting=self.forgetting, particles=self.particles, **law)
        return {
            PUBLISHED: published.filter(y, seed).mean.to_numpy()[:, :order],
            DEFAULT: TVAR(order).filter(y, seed).mean.to_numpy()[:, :order],
            RLS: rls(y, order, forgetting=self.forgetting).to_numpy(),
        }

    def curves(self, found: Estimates) -> dict[str, np.ndarray]:
        """The mean squared error, by time and coefficient."""
        return {method: ((rows - self.truth) ** 2).mean(axis=0) for method, rows in found.items()}

    def errors(self, found: Estimates) -> dict[str, np.ndarray]:
        return {
            method: curve[_SKIPPED:].mean(axis=0) for method, curve in self.curves(found).items()
        }


def _against_rls(name: str, text: str, errors: list[dict], better: list[bool]) -> Claim:
    """Whether the published filter beats RLS just where the paper says that it does."""
    ratios = {m: np.concatenate([e[m] / e[RLS] for e in errors]) for m in (PUBLISHED, DEFAULT)}
    measured = ("MSE / RLS's: " + ", ".join(f"{r:.2g}" for r in row) for row in ratios.values())
    return Claim(f"Djurić {name}", text, *measured, (ratios[PUBLISHED] < 1).tolist() == better)


def _tracking(title: str, case: Case, found: Estimates) -> object:
    order = case.truth.shape[1]
    figure, axes = panels(f"Djurić et al., {title}, λ = {case.forgetting}", order, 2, sharex=True)
    for k, (left, right) in enumerate(axes):
        draw(
            left, {method: rows[0, :, k] for method, rows in found.items()}, truth=case.truth[:, k]
        )
        limit_to(left, *(rows[0, _SKIPPED:, k] for rows in found.values()), case.truth[:, k])
        draw(right, {method: curve[:, k] for method, curve in case.curves(found).items()})
        left.set_ylabel(f"φ{k + 1}")
        right.set_yscale("log")
    axes[0, 0].set_title("one realization", fontsize=9)
    axes[0, 1].set_title(f"MSE over {len(found[RLS])} realizations", fontsize=9)
    for axis in axes[-1]:
        axis.set_xlabel("t")
    return figure


def _sweep(title: str, label: str, x: list[float], errors: list[dict]) -> object:
    order = len(errors[0][RLS])
    figure, axes = panels(f"Djurić et al., {title}", *((2, 2) if order > 1 else (1, 1)))
    for k, axis in enumerate(axes.flat):
        draw(axis, {method: [e[method][k] for e in errors] for method in errors[0]}, x, marker="o")
        axis.set(xlabel=label, ylabel=f"MSE of φ{k + 1}", yscale="log")
    return figure


def _errors(found: dict[Case, Estimates]) -> list[dict]:
    return [case.errors(estimates) for case, estimates in found.items()]


def _constant(found: dict[Case, Estimates]) -> tuple[dict, list[Claim]]:
    counts, last = [case.particles for case in found], list(found)[-1]
    figures = {
        "djuric_constant": _tracking("a constant φ", last, found[last]),
        "djuric_particles": _sweep("a constant φ", "particles", counts, _errors(found)),
    }
    text = f"Of {', '.join(map(str, counts))} particles, all but the first two beat RLS"
    return figures, [_against_rls("1", text, _errors(found), [count > 100 for count in counts])]


def _laplace(found: dict[Case, Estimates]) -> tuple[dict, list[Claim]]:
    figure = _sweep("Laplace noise", "rate", [1 / case.scale for case in found], _errors(found))
    claim = _against_rls(
        "2", "It beats RLS at Laplace rates 10, 2 and 1", _errors(found), [True] * 3
    )
    return {"djuric_laplace": figure}, [claim]


def _small_jump(found: dict[Case, Estimates]) -> tuple[dict, list[Claim]]:
    claim = _against_rls("3", "It beats RLS as φ goes 0.99 → 0.95", _errors(found), [True])
    return {"djuric_small_jump": _tracking("0.99 → 0.95", *found.popitem())}, [claim]


def _reversal(found: dict[Case, Estimates]) -> tuple[dict, list[Claim]]:
    figure, axes = panels("Djurić et al., 0.99 → −0.99", 1, len(found), sharey=True)
    recovery, settled = {PUBLISHED: [], DEFAULT: []}, {PUBLISHED: [], DEFAULT: []}
    for axis, (case, estimates) in zip(axes.flat, found.items(), strict=True):
        curves = case.curves(estimates)
        draw(axis, curves)
        axis.set(title=f"λ = {case.forgetting}", xlabel="t", yscale="log")
        for method, counts in recovery.items():
            astray = np.flatnonzero(curves[method][_JUMP:] > 0.05)
            counts.append(astray.max(initial=-1) + 1)
            settled[method].append(curves[method][_SKIPPED:_JUMP].mean())
    axes[0, 0].set_ylabel("MSE")
    _, slow, fast = recovery[PUBLISHED]
    times = ", ".join(str(count) if count < _JUMP else "never" for count in recovery[PUBLISHED])
    text = "After 0.99 → −0.99 it needs over 700 values at λ = 0.95, and far fewer at 0.9"
    price = "λ = 0.9 costs a larger MSE while φ is constant"
    before = ", ".join(f"{value:.2g}" for value in settled[PUBLISHED])
    return {"djuric_reversal": figure}, [
        Claim(
            "Djurić 4",
            text,
            f"{times} (λ = 0.99, 0.95, 0.9)",
            str(recovery[DEFAULT][0]),
            slow > 700 > 2 * fast,
        ),
        Claim(
            "Djurić 4",
            price,
            before,
            f"{settled[DEFAULT][0]:.2g}",
            settled[PUBLISHED][2] > settled[PUBLISHED][1],
        ),
    ]


def _switching(found: dict[Case, Estimates]) -> tuple[dict, list[Claim]]:
    first, *swept = found
    errors, factors = _errors(found)[1:], [case.forgetting for case in swept]
    figures = {
        "djuric_ar4": _tracking("a switching AR(4)", first, found[first]),
        "djuric_ar4_forgetting": _sweep(
            f"the AR(4) with {swept[0].particles} particles", "λ", factors, errors
        ),
    }
    overall = {method: np.mean([e[method] for e in errors], axis=0) for method in errors[0]}
    text = "On the AR(4), over all λ, it loses to RLS on φ1 and wins on φ2 to φ4"
    return figures, [_against_rls("5", text, [overall], [False, True, True, True])]


def _by_case(report: object, cases: list[Case], runs: list[dict]) -> tuple[dict, list[Claim]]:
    stacked = {method: np.array([run[method] for run in runs]) for method in runs[0]}
    parts = {method: np.split(rows, len(cases)) for method, rows in stacked.items()}
    return report({case: {m: parts[m][k] for m in parts} for k, case in enumerate(cases)})


def experiments(quick: bool) -> list[Experiment]:
    constant, many = Case("constant", 0.9999), 500 if quick else 8000
    groups = {
        _constant: [
            replace(constant, particles=count) for count in (50, 100, 200, 500, 1000, 2000)
        ],
        _laplace: [replace(constant, noise="laplace", scale=1 / rate) for rate in (10, 2, 1)],
        _small_jump: [Case("small jump", 0.95)],
        _reversal: [Case("reversal", factor) for factor in (0.99, 0.95, 0.9)],
        _switching: [
            Case("AR(4)", 0.9),
            *(Case("AR(4)", f, many) for f in (0.8, 0.85, 0.9, 0.95, 0.99)),
        ],
    }
    return [
        Experiment(
            [partial(case.run, seed) for case in cases for seed in realizations(20, quick)],
            partial(_by_case, report, cases),
        )
        for report, cases in groups.items()
    ]
