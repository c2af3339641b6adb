"""One-day risk on daily returns beside AR(1)-GJR-GARCH with skewed t noise, as Markdown.

    python tools/benchmark_risk.py FOLDER [--stocks FILE]

FOLDER holds `fred_chf_usd.csv`, `bundesbank_eur_usd.csv` and `fred_wti.csv`; the two indices come
with the `arch` package. FILE is a CSV of dates and a column of prices for each stock. The peer is
fitted, and our model chosen, on the first half of each series, and both are scored on the second.
"""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from arch import arch_model
from arch.data import nasdaq, sp500

from tvar_filter import read_series, select_model

LEVELS = np.array([0.05, 0.01, 0.001])
SHORTFALL_LEVEL = 0.025


class Predictions(NamedTuple):
    """Of the second half."""

    log_score: np.ndarray
    quantiles: np.ndarray  # a row for each of `LEVELS`
    edge: np.ndarray  # the quantile at `SHORTFALL_LEVEL`
    shortfall: np.ndarray


def returns(prices: pd.Series) -> pd.Series:
    return 100 * np.log(prices["2000":].dropna()).diff().dropna()


def markets(folder: Path) -> dict[str, pd.Series]:
    return {
        "S&P 500": sp500.load()["Adj Close"],
        "NASDAQ": nasdaq.load()["Adj Close"],
        "Swiss franc": read_series(folder / "fred_chf_usd.csv"),
        "Euro": read_series(folder / "bundesbank_eur_usd.csv"),
        "Oil": read_series(folder / "fred_wti.csv")[:"2019"],  # in 2020 its price was negative
    }


def garch(y: pd.Series, half: int) -> Predictions:
    model = arch_model(y, mean="AR", lags=1, o=1, dist="skewt")
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(last_obs=half, disp="off")
    ahead, law, shapes = (
        fit.forecast(start=half - 1),
        model.distribution,
        fit.params.to_numpy()[-2:],
    )
    mean, variance = ahead.mean.to_numpy()[:-1, 0], ahead.variance.to_numpy()[:-1, 0]
    score = law.loglikelihood(shapes, y.to_numpy()[half:] - mean, variance, individual=True)
    standard = law.ppf(np.r_[LEVELS, SHORTFALL_LEVEL], shapes)
    below = law.partial_moment(1, standard[-1], shapes) / SHORTFALL_LEVEL
    *quantiles, edge, shortfall = mean + np.outer([*standard, below], np.sqrt(variance))
    return Predictions(score, np.array(quantiles), edge, shortfall)


def ours(y: pd.Series, half: int) -> Predictions:
    result = select_model(y[:half]).model.filter(y)
    series = [result.predictive_quantile(p) for p in (*LEVELS, SHORTFALL_LEVEL)]
    series += [result.expected_shortfall(SHORTFALL_LEVEL), result.log_score]
    *quantiles, edge, shortfall, score = np.array(series)[:, half:]
    return Predictions(score, np.array(quantiles), edge, shortfall)


def judge(y: np.ndarray, predicted: Predictions) -> np.ndarray:
    """The mean log score, the logs of the pinball losses, and of the loss over its shortfall."""
    errors, breached = y - predicted.quantiles, y < predicted.edge
    pinball = np.mean((LEVELS[:, None] - (errors < 0)) * errors, axis=1)
    suffered = np.mean(y[breached] / predicted.shortfall[breached])
    return np.r_[predicted.log_score.mean(), np.log(pinball), np.log(suffered)]


def compare(prices: pd.Series) -> np.ndarray:
    y = returns(prices)
    half = len(y) // 2
    own, peer = (judge(y.to_numpy()[half:], method(y, half)) for method in (ours, garch))
    return np.r_[own[0], peer[0], (own - peer)[1:-1], own[-1], peer[-1]]


def show(name: str, row: np.ndarray) -> None:
    cells = [f"{score:.3f}".replace("-", "−") for score in row[:2]]
    cells += [f"{ratio:.3f}" for ratio in np.exp(row[2:-2])]
    print("|", " | ".join([name, *cells, *(f"{x:.2f}" for x in np.exp(row[-2:]))]), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--stocks", type=Path, metavar="FILE")
    options = parser.parse_args()
    pinball = " | ".join(f"Pinball at {100 * p:g}%" for p in LEVELS)
    print(f"| Returns | Log score | GARCH's | {pinball} | Loss over shortfall | GARCH's |")
    print("|---" * (5 + len(LEVELS)) + "|")
    rows = {name: compare(prices) for name, prices in markets(options.folder).items()}
    for name, row in (rows | {"Mean of the five": np.mean([*rows.values()], axis=0)}).items():
        show(name, row)
    if options.stocks:
        stocks = pd.read_csv(options.stocks, index_col=0, parse_dates=True)
        mean = np.mean([compare(prices) for _, prices in stocks.items()], axis=0)
        show(f"Mean of {stocks.shape[1]} stocks", mean)


if __name__ == "__main__":
    main()
