"""Several channels beside their peers: prediction, links, gaps, a portfolio's risk, and cost.

The first two peers are robust recursive least squares and a Kalman filter, at the best of 48
settings in hindsight. The portfolio needs arch, and a CSV file of daily prices.
"""

import argparse
import math
import resource
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pandas as pd
from scipy import optimize, signal, stats
from scipy.io import wavfile

from tvar_filter import VectorTVAR

SHOCKS = ("gaussian", "independent", "common", "mixed", "artefacts")
SCORED = slice(500, None)
SETTINGS = [
    {"forget": forget, "walk": walk, "df": df, "rate": rate}
    for forget, walk in [
        (0.97, 0.0),
        (0.99, 0.0),
        (0.997, 0.0),
        (0.999, 0.0),
        (1.0, 1e-8),
        (1.0, 1e-6),
        (1.0, 1e-5),
        (1.0, 1e-4),
    ]
    for df in (3.0, 12.0)
    for rate in (0.005, 0.03, 0.1)
]


class Fit(NamedTuple):
    predicted: np.ndarray  # [row, channel]
    score: np.ndarray  # the log density of each row
    coefficients: np.ndarray  # [row, lag, to, from], of every tenth row


@numba.njit
def student(e, shape, df):
    """A multivariate Student t's log density, and the weight that it gives the row."""
    d, square = len(e), e @ np.linalg.solve(shape, e)
    constant = math.lgamma((df + d) / 2) - math.lgamma(df / 2) - d / 2 * math.log(df * math.pi)
    return constant - np.linalg.slogdet(shape)[1] / 2 - (df + d) / 2 * math.log1p(square / df), (
        df + d
    ) / (df + square)


@numba.njit
def _recurse(y, x, shape, forget, walk, df, rate):
    unit = np.eye(x.shape[1]) / np.diag(shape).mean()
    mean, cov = np.zeros((x.shape[1], y.shape[1])), unit.copy()
    means, predicted, score = (
        np.zeros(((len(y) + 9) // 10, *mean.shape)),
        np.zeros(y.shape),
        np.zeros(len(y)),
    )
    for t in range(len(y)):
        cov = cov / forget + walk * unit
        gain = cov @ x[t]
        doubt, predicted[t] = x[t] @ gain, x[t] @ mean
        e = y[t] - predicted[t]
        score[t], weight = student(e, shape * (1 + doubt), df)
        mean = mean + np.outer(gain, e) / (1 / weight + doubt)
        cov = cov - np.outer(gain, gain) / (1 / weight + doubt)
        shape = (1 - rate) * shape + rate * weight * np.outer(e, e) / (1 + doubt)
        if t % 10 == 0:
            means[t // 10] = mean
    return predicted, score, means


def peer(y, order, **setting):
    """All channels share one covariance of the coefficients. The noise is followed at `rate`."""
    centre = np.median(y[:100], axis=0)
    y = np.ascontiguousarray(y - centre)
    shape = np.diag(np.mean(np.diff(y[:100], axis=0) ** 2, axis=0))
    lags = [np.pad(y, ((k, 0), (0, 0)))[:-k] for k in range(1, order + 1)]
    x = np.column_stack([*lags, np.full(len(y), np.sqrt(np.diag(shape).mean()))])
    predicted, score, means = _recurse(y, x, shape, **setting)
    return Fit(
        predicted + centre,
        score,
        means[:, :-1].reshape(len(means), order, y.shape[1], y.shape[1]).swapaxes(2, 3),
    )


def peers(y, order):
    for setting in SETTINGS:
        try:
            yield peer(y, order, **setting)
        except np.linalg.LinAlgError:
            continue


def errors(fit, y):
    """The negative log score for each channel, and the mean absolute error."""
    return -fit.score[SCORED].mean() / y.shape[1], abs(y - fit.predicted)[SCORED].mean()


def load(folder):
    """Each record, with the order that every method gets."""
    eeg, ecg = (np.load(folder / f"{name}.npy").astype(float) for name in ("eeg", "ecg"))
    stereo = wavfile.read(folder / "folk_stereo.wav")[1][:8000].astype(float)
    return {
        "brain, 4": (eeg[:, ::4], 5),
        "brain, 16": (eeg[:2500], 4),
        "heart, 8": (ecg, 4),
        "stereo": (stereo, 16),
    }


def product(y, order):
    result = VectorTVAR(order).filter(y)
    return Fit(
        result.predicted.to_numpy(),
        result.log_score.to_numpy(),
        result.coefficients(np.arange(0, len(y), 10)),
    )


def prediction(corpus):
    for name, (y, order) in corpus.items():
        best = np.nanmin([errors(fit, y) for fit in peers(y, order)], axis=0)
        ours = errors(product(y, order), y)
        print(f"{name:14} log score {best[0] - ours[0]:+.3f}  error {ours[1] / best[1]:.2f}")


def simulate(shocks, seed, length=3000):
    """Four channels at order 2. One link waxes and wanes, one reverses halfway, one is steady."""
    rng, u, a = np.random.default_rng(seed), np.arange(length) / length, np.zeros((length, 2, 4, 4))
    for i, (radius, frequency) in enumerate(
        [(0.9, 0.08 + 0.04 * u), (0.7, 0.2), (0.6, 0.3), (0.5, 0.12)]
    ):
        a[:, 0, i, i], a[:, 1, i, i] = 2 * radius * np.cos(2 * np.pi * frequency), -(radius**2)
    a[:, 0, 1, 0], a[:, 1, 0, 3] = 0.5 * np.sin(4 * np.pi * u).clip(0), 0.3
    a[:, 0, 2, 1], a[:, 1, 1, 2] = 0.5 * (u >= 0.5), 0.4 * (u < 0.5)
    values, axes = np.linalg.eigh(0.5 + 0.5 * np.eye(4))
    if shocks in ("independent", "mixed"):
        y = stats.levy_stable.rvs(1.5, 0, scale=0.5**0.5, size=(length, 4), random_state=rng)
    else:
        y = rng.standard_normal((length, 4))
    if shocks != "independent":
        y = y @ (axes * np.sqrt(values)) @ axes.T
    if shocks == "common":
        y *= np.sqrt(
            stats.levy_stable.rvs(
                0.75,
                1,
                scale=math.cos(0.375 * math.pi) ** (4 / 3),
                size=(length, 1),
                random_state=rng,
            )
        )
    for t in range(2, length):
        y[t] += a[t, 0] @ y[t - 1] + a[t, 1] @ y[t - 2]
    if shocks == "artefacts":  # added to the readings, not to the process
        size = (
            (rng.random(length) < 0.01) * rng.choice([-1, 1], length) * rng.uniform(15, 50, length)
        )
        y += size[:, None] * rng.uniform(0.5, 1.5, (length, 4))
    return y, a


def links(seeds=(1, 2, 3)):
    """The lead in log score, and the coefficients' RMSE over the best peer's."""
    for shocks in SHOCKS:
        rows = []
        for y, a in (simulate(shocks, seed) for seed in seeds):
            fits = [product(y, 2), *peers(y, 2)]
            found = [
                (errors(f, y)[0], np.sqrt(np.mean((f.coefficients - a[::10])[50:] ** 2)))
                for f in fits
            ]
            rows.append([found[0], np.nanmin(found[1:], axis=0)])
        ours, best = np.mean(rows, axis=0)
        print(f"{shocks:14} log score {best[0] - ours[0]:+.3f}  RMSE {ours[1] / best[1]:.2f}")


def gaps(corpus):
    """Gaps of 32 rows in one channel: the lead in dB, and the 90% bands' coverage.

    The peer regresses it on the others, two rows either way, and draws a line through the rest.
    """
    for name, (x, order) in corpus.items():
        rows, truth, y = np.arange(len(x)), x[:, 1], x.copy()
        gap = (rows % 400 >= 300) & (rows % 400 < 332) & (rows < len(x) - 50)
        y[gap, 1] = np.nan
        others = np.column_stack(
            [np.ones(len(x)), *(np.roll(np.delete(x, 1, axis=1), k, axis=0) for k in range(-2, 3))]
        )
        fitted = others @ np.linalg.lstsq(others[~gap], truth[~gap], rcond=None)[0]
        theirs, filled = (
            fitted + np.interp(rows, rows[~gap], (truth - fitted)[~gap]),
            VectorTVAR(order).fill(y),
        )
        ours, low, high = (
            part.to_numpy()[:, 1] for part in (filled.signal, filled.lower, filled.upper)
        )
        lead = 10 * np.log10(np.sum((theirs - truth)[gap] ** 2) / np.sum((ours - truth)[gap] ** 2))
        covered = np.mean(((low <= truth) & (truth <= high))[gap])
        print(f"{name:14} {lead:+.1f} dB, covered {covered:.0%}")


@numba.njit
def _correlate(z, target, news, fading, df):
    q, shapes, score = target.copy(), np.empty((len(z), *target.shape)), np.empty(len(z))
    for t in range(len(z)):
        shapes[t] = q / np.sqrt(np.outer(np.diag(q), np.diag(q))) * (df - 2) / df
        score[t] = student(z[t], shapes[t], df)[0]
        q = fading * target + news * np.outer(z[t], z[t]) + (1 - news - fading) * q
    return shapes, score


def dcc(y, half, weights, level):
    """GJR-GARCH margins, dynamic correlations and Student t noise, fitted on the first half."""
    from arch import arch_model

    with warnings.catch_warnings(action="ignore"):
        models = [arch_model(column, o=1, dist="t") for column in y.T]
        fits = [model.fix(model.fit(last_obs=half, disp="off").params) for model in models]
    mean, spread = (
        np.array([f.params["mu"] for f in fits]),
        np.column_stack([f.conditional_volatility for f in fits]),
    )
    z = np.ascontiguousarray((y - mean) / spread)
    target, bounds = np.cov(z[:half].T), [(-9, -2), (-9, -1), (1, 3.7)]
    best = optimize.minimize(
        lambda x: -_correlate(z[:half], target, *np.exp(x))[1].mean(),
        [-5, -4.2, 1.8],
        method="Nelder-Mead",
        bounds=bounds,
    )
    shapes, score = _correlate(z, target, *np.exp(best.x))
    width = np.sqrt(np.einsum("ti,tij,tj->t", weights * spread, shapes, weights * spread))
    return score - np.log(spread).sum(axis=1), mean @ weights + width * stats.t.ppf(
        level, np.exp(best.x[2])
    )


def portfolio(prices, level=0.01):
    """Equal weights in each ten stocks, judged on the second half of the days from 2003 on."""
    returns = 100 * pd.read_csv(prices, index_col=0, parse_dates=True).pct_change()["2003":]
    half, weights = len(returns) // 2, np.full(10, 0.1)
    for first in range(0, returns.shape[1] - 9, 10):
        y = returns.iloc[:, first : first + 10]
        result, (score, quantile) = VectorTVAR(0).filter(y), dcc(y.to_numpy(), half, weights, level)
        quantiles = result.combine(weights).predictive_quantile(level), quantile
        ours, theirs = ((y @ weights - q).iloc[half:] for q in quantiles)
        ratio = np.mean((level - (ours < 0)) * ours) / np.mean((level - (theirs < 0)) * theirs)
        lead = (result.log_score - score).iloc[half:].mean() / 10
        breaches = f"breached {np.mean(ours < 0):.2%}, the peer {np.mean(theirs < 0):.2%}"
        print(f"{y.columns[0]} to {y.columns[-1]}: {lead:+.3f}; pinball {ratio:.2f}; {breaches}")


def seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def cost(y):
    """Our time at order 4, over that of one peer at one setting."""
    calls = lambda: VectorTVAR(4).filter(y).predicted, lambda: peer(y, 4, **SETTINGS[-1])
    ours, theirs = np.min([[seconds(call) for call in calls] for _ in range(4)], axis=0)
    print(f"{ours / len(y) * 1e6:.0f} µs a row, {ours / theirs:.1f} times one peer")


def growth():
    """One minute and ten of 32 channels at 256 Hz and order 5."""
    rng = np.random.default_rng(0)
    y = signal.lfilter([1], [1, -1.2, 0.6], rng.standard_t(5, (600 * 256, 32)), axis=0)
    y = y @ (np.eye(32) + rng.standard_normal((32, 32)) / 8)
    VectorTVAR(5).filter(y[:50])
    short = seconds(lambda: VectorTVAR(5).filter(y[: len(y) // 10]).predicted)
    long = seconds(lambda: VectorTVAR(5).filter(y).predicted)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # Linux counts in KiB
    print(f"{long:.0f} s, {long / short:.1f} times a tenth of the rows; {peak:.2f} GiB at most")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "part", choices=["prediction", "links", "gaps", "portfolio", "cost", "growth"]
    )
    parser.add_argument("source", nargs="?", type=Path, help="the records' folder, or the prices")
    options = parser.parse_args()
    parts = {
        "prediction": lambda: prediction(load(options.source)),
        "links": links,
        "gaps": lambda: gaps(load(options.source)),
        "portfolio": lambda: portfolio(options.source),
        "cost": lambda: cost(np.load(options.source / "eeg.npy").astype(float)),
        "growth": growth,
    }
    parts[options.part]()
