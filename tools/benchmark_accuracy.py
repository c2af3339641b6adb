"""Measure the default filter's accuracy, and print it as Markdown.

    python tools/benchmark_accuracy.py [--series 24] [--data FOLDER]

FOLDER holds FRED's daily price files (`fred_*.csv`). With it, and the `arch` package, the log
score on returns is compared with an AR-GARCH-t's.
"""

import argparse
import concurrent.futures
import itertools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scenarios import PAPER, SCENARIOS
from scipy import stats
from tqdm import tqdm

from tvar_filter import TVAR, Drifting, Result, read_series, simulate
from tvar_filter.baselines import rls

SETTLED = 100  # rows before this one are not scored
PARAMETERS = ["phi", "alpha", "beta", "scale", "location"]
TRACKED = ["phi", "alpha", "scale"]
FORGETTING = (0.8, 0.9, 0.93, 0.95, 0.97, 0.98, 0.99, 0.993, 0.995, 0.997, 0.999)
RATES = (0.01, 0.001)
Figure = tuple[str, str]  # what, and its value


def by_parameter(values: pd.Series) -> dict[str, float]:
    """The AR coefficients count as one parameter."""
    return {"phi": values.filter(like="phi").mean(), **values[PARAMETERS[1:]]}


def judge(result: Result, truth: pd.DataFrame) -> dict[tuple[str, str], float]:
    truth = truth[result.mean.columns]
    errors = result.mean - truth
    errors["scale"] = np.log(result.mean["scale"] / truth["scale"])
    inside = (result.lower <= truth) & (truth <= result.upper)
    scored = len(truth) - SETTLED
    figures = {
        "mse": by_parameter((errors[SETTLED:] ** 2).mean()),
        "coverage": by_parameter(inside[SETTLED:].mean()),
        "alarms": {
            str(r): np.sum(result.anomalies(r)["position"] >= SETTLED) / scored for r in RATES
        },
        "score": {"mean": result.log_score[SETTLED:].mean()},
    }
    return {(kind, name): value for kind, row in figures.items() for name, value in row.items()}


def run_series(task: tuple[str, int]) -> dict[str, Any]:
    name, number = task
    scenario, seed = SCENARIOS[name], 10_000 * (1 + list(SCENARIOS).index(name)) + number
    truth, model = scenario.simulate(seed), TVAR(scenario.order)
    filtered = model.filter(truth.y)
    results = {"filter": filtered, "smooth": model.smooth(truth.y)}
    if name in PAPER:
        paper = scenario.published(particles=1000, alpha_prior=(0.5, 2))
        results["paper"] = paper.filter(truth.y, seed)
    phi = truth.filter(like="phi").to_numpy()
    squares = [
        np.mean((rls(truth.y, scenario.order, forgetting=f).to_numpy() - phi)[SETTLED:] ** 2)
        for f in (FORGETTING if scenario.order > 1 else ())
    ]
    return {
        "figures": {(name, how, number): judge(result, truth) for how, result in results.items()},
        "name": name,
        "pit": filtered.pit[SETTLED:].to_numpy(),
        "jumps": filtered.change_points()["position"].to_numpy(),
        "rls": squares,
    }


def recovery(seed: int) -> int:
    """Values until φ is within 0.2 of -0.99, after a jump from 0.99."""
    noise = ({"alpha": 1.5}, {"alpha": 1.1}, {"alpha": 2}, {"noise": "gaussian_mixture"})[seed % 4]
    y = simulate(1100, lambda t: np.where(t < 1000, 0.99, -0.99), seed=seed, **noise).y
    back = abs(TVAR(1).filter(y).mean["phi1"][1000:] + 0.99) < 0.2
    return 1 + int(np.argmax(np.r_[back, True]))


def band_hits(task: tuple[str, int]) -> list[np.ndarray]:
    """Whether the 90% bands at 1 and 10 steps hold the value, from every 20th row."""
    name, seed = task
    y, hits = SCENARIOS[name].simulate(seed).y.to_numpy(), []
    stream = TVAR(SCENARIOS[name].order).stream()
    for start in range(200, len(y) - 10, 20):
        stream.update_many(y[stream.count : start])
        low, high = stream.forecast(10, (0.05, 0.95), paths=500, seed=start).to_numpy()[[0, 9]].T
        hits.append((low <= y[[start, start + 9]]) & (y[[start, start + 9]] <= high))
    return hits


def kalman_gap() -> float:
    """The largest difference from a Kalman filter, in φ's mean and in the log-likelihood."""
    y = simulate(2000, lambda t: 0.8 * np.sin(t / 300), alpha=2, seed=1).y.to_numpy()
    known = {"alpha": 2, "beta": 0, "scale": 1, "location": 0}
    result = TVAR(1, phi=Drifting(0.01, prior=(0, 1)), **known).filter(y)
    mean, variance, means, scores = 0.0, 1 + 0.01**2, [0.0], [np.nan]
    for before, value in itertools.pairwise(y):
        variance += 0.01**2
        total = 2 + variance * before**2
        scores.append(stats.norm.logpdf(value, mean * before, np.sqrt(total)))
        mean += variance * before * (value - mean * before) / total
        variance *= 2 / total
        means.append(mean)
    return max(abs(result.mean["phi1"] - means).max(), abs(result.loglik - sum(scores[50:])))


def order_32_error() -> float:
    phi = np.zeros(32)
    phi[[0, 7, 15, 31]] = 0.4, 0.2, -0.25, 0.2
    mean = TVAR(32).filter(simulate(3000, phi, seed=1).y).mean.to_numpy()
    return float(np.sqrt(np.mean((mean[1000:, :32] - phi) ** 2)))


def against_garch(path: Path) -> tuple[str, float, float]:
    """Both mean log scores over the second half. The GARCH is fitted to the first."""
    from arch import arch_model

    prices = read_series(path).dropna().to_numpy()
    y = np.diff(prices) if prices.min() <= 0 else 100 * np.diff(np.log(prices))
    half = len(y) // 2
    model = arch_model(y, mean="AR", lags=1, dist="t", rescale=False)
    fitted = model.fix(model.fit(last_obs=half, disp="off").params)
    df = fitted.params["nu"]
    scale = fitted.conditional_volatility * np.sqrt((df - 2) / df)
    theirs = stats.t.logpdf(fitted.resid, df, scale=scale)[half:].mean()
    return path.name, TVAR(1).filter(y).log_score[half:].mean(), theirs


def everywhere(function: Callable[[Any], Any], tasks: Iterable[Any]) -> list[Any]:
    tasks = list(tasks)
    with concurrent.futures.ProcessPoolExecutor() as pool:
        results = pool.map(function, tasks)
        return list(tqdm(results, function.__name__, len(tasks), leave=False, disable=None))


def markdown(title: str, rows: Iterable[Iterable[Any]], header: Iterable[str]) -> None:
    header = list(header)
    lines = [header, ["---"] * len(header), *rows]
    print(f"\n## {title}\n\n" + "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines))


def geometric_mean(ratios: pd.DataFrame) -> pd.Series:
    return np.exp(np.log(ratios).mean())


def tracking(means: pd.DataFrame) -> Iterator[Figure]:
    rmse = means["mse"][TRACKED] ** 0.5
    paper, filtered, smoothed = (rmse.xs(how, level=1) for how in ("paper", "filter", "smooth"))
    for what, ratios in (
        ("over the paper's method's", filtered.loc[list(PAPER)] / paper),
        ("smoothed over filtered", smoothed / filtered),
    ):
        yield f"RMSE {what}", ", ".join(f"{r:.2f} ({p})" for p, r in geometric_mean(ratios).items())
    scores = means["score", "mean"].unstack().loc[list(PAPER)]
    lead = (scores["filter"] - scores["paper"]).min()
    yield "Smallest lead over the paper's method in mean log score", f"{lead:.3f}"
    for how in ("filter", "smooth"):
        shares = means["coverage"].xs(how, level=1).stack()
        least = f"at least {shares.min():.1%} ({', '.join(shares.idxmin())})"
        yield f"Coverage of `{how}`'s 90% intervals", f"{shares.mean():.1%}; {least}"


def events(runs: list[dict[str, Any]], means: pd.DataFrame) -> Iterator[Figure]:
    def of(name: str, field: str) -> list[Any]:
        return [run[field] for run in runs if run["name"] == name]

    distance, worst = max(
        (stats.kstest(np.concatenate(of(name, "pit")), "uniform").statistic, name)
        for name in SCENARIOS
    )
    yield "PIT's distance from uniform (Kolmogorov), worst scenario", f"{distance:.3f} ({worst})"
    for rate in RATES:
        ratios = means["alarms", str(rate)].xs("filter", level=1) / rate
        span = f"{ratios.min():.2f} ({ratios.idxmin()}) to {ratios.max():.2f} ({ratios.idxmax()})"
        yield f"Anomalies, over a set rate of {rate}", f"{ratios.mean():.2f}; from {span}"
    near = [abs(jumps - 1500) <= 50 for jumps in of("A1", "jumps")]
    found = np.mean([hits.any() and len(hits) <= 2 for hits in near])
    yield "A1's jump found within 50 values, with at most one other", f"{found:.0%}"
    for name in (name for name, scenario in SCENARIOS.items() if scenario.order > 1):
        best = np.sqrt(np.mean(of(name, "rls"), axis=0).min())
        ours = np.sqrt(means["mse", "phi"][name, "filter"])
        yield f"RMSE of phi, {name}", f"{ours:.3f}; RLS has {best:.3f}"


def others(series: int, data: Path | None) -> Iterator[Figure]:
    waits = np.array(everywhere(recovery, range(4 * series)))
    measured = f"median {np.median(waits):.0f}; within 10 in {np.mean(waits <= 10):.0%}"
    yield "Values until phi is back after 0.99 to -0.99", measured
    tasks = [
        (name, 13 * k + j) for j, name in enumerate(SCENARIOS) for k in range(1 + series // 12)
    ]
    first, tenth = np.concatenate(everywhere(band_hits, tasks)).mean(axis=0)
    yield "Coverage of the 90% forecast band at steps 1 and 10", f"{first:.1%}, {tenth:.1%}"
    yield "Largest difference from a Kalman filter", f"{kalman_gap():.0e}"
    yield "RMSE of phi at order 32", f"{order_32_error():.3f}"
    files = sorted(data.glob("fred_*.csv")) if data else []
    for name, ours, theirs in everywhere(against_garch, files):
        yield f"Mean log score, returns of `{name}`", f"{ours:.3f}; AR-GARCH-t has {theirs:.3f}"


def print_scenarios(means: pd.DataFrame) -> None:
    def cells(name: str, values: pd.Series, form: str, hows: tuple[str, ...]) -> str:
        return " / ".join(format(values[name, how], form) for how in hows if (name, how) in values)

    every, ours = ("paper", "filter", "smooth"), ("filter", "smooth")
    rows = [
        [name]
        + [cells(name, means["mse", p] ** 0.5, ".3f", every) for p in TRACKED]
        + [cells(name, means["score", "mean"], ".3f", every[:2])]
        for name in SCENARIOS
    ]
    header = ["Scenario", "phi", "alpha", "log scale", "Log score"]
    markdown("RMSE: the paper's method, where it has settings / filter / smooth", rows, header)
    rows = [
        [name] + [cells(name, 100 * means["coverage", p], ".0f", ours) for p in PARAMETERS]
        for name in SCENARIOS
    ]
    markdown(
        "Coverage of 90% intervals, in percent: filter / smooth", rows, ["Scenario", *PARAMETERS]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--series", type=int, default=24, help="for each scenario")
    parser.add_argument("--data", type=Path, help="the folder with FRED's files")
    arguments = parser.parse_args()
    run_series(("A1", 0))  # compiles once, for all the workers
    runs = everywhere(
        run_series, [(name, k) for name in SCENARIOS for k in range(arguments.series)]
    )
    figures = pd.DataFrame({key: row for run in runs for key, row in run["figures"].items()}).T
    means = figures.groupby(level=[0, 1]).mean()
    rows = [*tracking(means), *events(runs, means), *others(arguments.series, arguments.data)]
    markdown("Summary", rows, ["What", "Measured"])
    print_scenarios(means)


if __name__ == "__main__":
    main()
