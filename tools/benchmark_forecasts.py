"""Forecasts of seasonal series beside three peers, as Markdown.

    python tools/benchmark_forecasts.py FOLDER [--prices FILE]

FOLDER holds `smard_load_2024_10.csv` and the Numenta Anomaly Benchmark's data as `nab/`. FILE is
`Netherlands_day-ahead-2015-2024.csv` from the `ev2gym` package. Each series is forecast from 24
origins, a week ahead if it is hourly and otherwise a day. Our model is chosen before the first
origin, and the peers are fitted anew at each. It needs statsmodels.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, stats
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.holtwinters import SimpleExpSmoothing
from statsmodels.tsa.seasonal import MSTL

from tvar_filter import TVAR, read_series, select_model

LEVELS = np.arange(1, 20) / 20
NORMAL = stats.norm.ppf(LEVELS)
ORIGINS, APART = 24, 49
EXPLODED = 10  # times the series' largest value

Corpus = dict[str, tuple[pd.Series, int]]  # each series, with its rows a day
Forecasts = Iterator[np.ndarray]  # from each origin, as (steps, levels)


def resampled(file: Path, step: str = "h") -> pd.Series:
    return read_series(file).resample(step).sum()[1:-1]


def grid(folder: Path, column: int) -> tuple[pd.Series, int]:
    y = read_series(folder / "smard_load_2024_10.csv", column)
    # Its clock goes back once, so the times are laid out anew.
    return y.set_axis(pd.date_range("2024-10-01", periods=len(y), freq="15min")), 96


def traffic_and_load(folder: Path) -> Corpus:
    taxi = resampled(folder / "nab/realKnownCause/nyc_taxi.csv")
    return {
        "taxi, summer": (taxi[:3000], 24),
        "taxi, holidays": (taxi[-3000:], 24),
        "grid load": grid(folder, 3),
        "pumped storage": grid(folder, 5),
        "residual load": grid(folder, 6),
    }


def tweets_and_temperature(folder: Path) -> Corpus:
    office = read_series(folder / "nab/realKnownCause/ambient_temperature_system_failure.csv")
    tweets = sorted(folder.glob("nab/realTweets/*.csv"))
    corpus = {file.stem: (resampled(file, "15min"), 96) for file in tweets}
    return corpus | {"temperature": (office.resample("h").mean().interpolate()[2600:5600], 24)}


def power_prices(file: Path) -> Corpus:
    """The last 14 weeks of each year up to 2022, after which the file's dates change their form."""
    table = pd.read_csv(file)
    times = pd.to_datetime(table["Datetime (Local)"], format="ISO8601", errors="coerce")
    y = table["Price (EUR/MWhe)"].groupby(times).mean().asfreq("h").interpolate()
    return {str(year): (y[: str(year)][-14 * 168 :], 24) for year in range(2015, 2023)}


def last_week(y: pd.Series, day: int, origins: np.ndarray, steps: int) -> Forecasts:
    values, week = y.to_numpy(), 7 * day
    for t in origins:
        errors = values[week:t] - values[: t - week]
        yield values[t - week : t - week + steps, None] + np.quantile(
            np.r_[errors, -errors], LEVELS
        )


def seasonal_autoreg(y: pd.Series, day: int, origins: np.ndarray, steps: int) -> Forecasts:
    lags = np.array([1, 2, 3] + [k * day + j for k in (1, 7) for j in (-1, 0, 1)])
    for t in origins:
        fit, phi = AutoReg(y.to_numpy()[:t], list(lags)).fit(), np.zeros(lags.max())
        phi[lags - 1] = fit.params[1:]
        response = signal.lfilter([1], np.r_[1, -phi], np.eye(1, steps)[0])
        spread = np.sqrt(fit.sigma2 * np.cumsum(response**2))
        yield fit.forecast(steps)[:, None] + spread[:, None] * NORMAL


def mstl_ets(y: pd.Series, day: int, origins: np.ndarray, steps: int) -> Forecasts:
    week, quick = 7 * day, {"seasonal_deg": 0, "trend_jump": day // 2, "low_pass_jump": day // 2}
    for t in origins:
        x = y.to_numpy()[max(0, t - 6 * week) : t]
        season = MSTL(x, periods=(day, week), stl_kwargs=quick).fit().seasonal.sum(axis=1)
        fit = SimpleExpSmoothing(x - season, initialization_method="heuristic").fit()
        spread = fit.resid.std() * np.sqrt(
            1 + np.arange(steps) * fit.params["smoothing_level"] ** 2
        )
        yield (fit.forecast(steps) + season[-week:][:steps])[:, None] + spread[:, None] * NORMAL


def ours(y: pd.Series, day: int, origins: np.ndarray, steps: int) -> Forecasts:
    stream, done = select_model(y[: origins[0]]).model.stream(), 0
    for t in origins:
        stream.update_many(y[done:t])
        done = t
        yield stream.forecast(steps, LEVELS).to_numpy()


PEERS = {"last week": last_week, "seasonal AR": seasonal_autoreg, "MSTL + ETS": mstl_ets}


def scores(method: Callable[..., Forecasts], y: pd.Series, day: int) -> list[float]:
    """The CRPS at step 1, over the first 24 and the last 24; the coverage; the explosions."""
    steps = 168 if day == 24 else 96
    origins = len(y) - steps - APART * np.arange(ORIGINS)[::-1]
    with warnings.catch_warnings(action="ignore"):
        quantiles = np.array(list(method(y, day, origins, steps)))
    error = y.to_numpy()[origins[:, None] + np.arange(steps), None] - quantiles
    crps = 2 * np.maximum(LEVELS * error, (LEVELS - 1) * error).mean(axis=-1)
    covered = np.mean((error[..., 0] > 0) & (error[..., -1] < 0))
    exploded = (abs(quantiles).max(axis=(1, 2)) > EXPLODED * y.abs().max()).sum()
    return [crps[:, 0].mean(), crps[:, :24].mean(), crps[:, -24:].mean(), covered, exploded]


def print_rows(name: str, corpus: Corpus) -> None:
    tables = {
        label: np.array([scores(method, *series) for series in corpus.values()])
        for label, method in ({"`select_model`": ours} | PEERS).items()
    }
    crps = {label: stats.gmean(table[:, :3]) for label, table in tables.items()}
    best = np.min([crps[label] for label in PEERS], axis=0)
    for k, (label, table) in enumerate(tables.items()):
        ratios = " | ".join(f"{ratio:.2f}" for ratio in crps[label] / best)
        bands = f"{table[:, 3].mean():.0%} | {table[:, 4].sum():.0f}"
        print(f"| {'' if k else f'{name} ({len(corpus)})'} | {label} | {ratios} | {bands} |")


def print_costs(y: pd.Series) -> None:
    """Times in plain runs, each the least of several taken in turns."""
    calls = {
        "plain": lambda: TVAR().filter(y),
        "`TVAR(order=2, season=[24, 168]).filter`": lambda: TVAR(2, season=[24, 168]).filter(y),
        "`select_model`": lambda: select_model(y),
    }
    seconds = dict.fromkeys(calls, np.inf)
    for _ in range(5):
        for name, call in calls.items():
            start = time.process_time()
            call()
            seconds[name] = min(seconds[name], time.process_time() - start)
    plain = seconds.pop("plain")
    for name, spent in seconds.items():
        print(f"- {name} takes {spent / plain:.1f} times as long as `TVAR().filter`.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--prices", type=Path, metavar="FILE")
    options = parser.parse_args()
    print("| Series | Method | Step 1 | Steps 1 to 24 | Last 24 steps | 90% band | Exploded |")
    print("|---|---|---|---|---|---|---|")
    given = traffic_and_load(options.folder)
    print_rows("Taxis and grid load", given)
    print_rows("Tweets and a temperature", tweets_and_temperature(options.folder))
    if options.prices:
        print_rows("Dutch power prices", power_prices(options.prices))
    print()
    print_costs(given["taxi, summer"][0])


if __name__ == "__main__":
    main()
