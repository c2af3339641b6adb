"""Incidents on the Numenta Anomaly Benchmark and on simulated series, and their cost in time.

The benchmark's rules (Lavin and Ahmad 2015): the first 15% of a series, at most 750 rows, is not
scored. The first alarm in a labelled window earns up to 1, a window without one costs 1, and any
other alarm costs up to 0.11. No alarms score 0, and a perfect detector 100.
"""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from timing import seconds

from tvar_filter import TVAR, simulate
from tvar_filter._alarms.rate import RATE

FALSE_ALARM = 0.11
DAY = 288  # five-minute rows
Corpus = dict[str, tuple[pd.Series, list[list[int]]]]


class Score(NamedTuple):
    score: float
    found: int
    windows: int
    false_alarms: int


def load(folder: Path) -> Corpus:
    """Each series, with its windows as first and last rows."""
    corpus = {}
    for name, spans in json.loads((folder / "windows.json").read_text()).items():
        y = pd.read_csv(folder / name, index_col=0, parse_dates=True)["value"].astype(float)
        rows = [[int(np.argmax(y.index == pd.Timestamp(time))) for time in span] for span in spans]
        corpus[name] = y, rows
    return corpus


def score(alarms: dict[str, np.ndarray], corpus: Corpus) -> Score:
    total, found, count, false = 0.0, 0, 0, 0
    for name, (y, windows) in corpus.items():
        worth, owner = np.full(len(y), -FALSE_ALARM), np.full(len(y), -1)
        for k, (first, last) in enumerate(windows):
            width = last - first + 1
            worth[first : last + 1] = np.tanh(2.5 * np.arange(width, 0, -1) / width) / np.tanh(2.5)
            owner[first : last + 1] = k
            past = np.arange(1, len(y) - last) / (width - 1)
            worth[last + 1 :] = -FALSE_ALARM * np.where(past > 3, 1, np.tanh(2.5 * past))
        owner[: min(int(0.15 * len(y)), 750)] = -2
        raised = np.isin(np.arange(len(y)), alarms[name])
        total += worth[raised & (owner == -1)].sum()
        false += int((raised & (owner == -1)).sum())
        count += len(windows)
        for k in np.unique(owner[owner >= 0]):
            hits = worth[raised & (owner == k)]
            total += hits.max() if hits.size else -1
            found += bool(hits.size)
    return Score(100 * (total + count) / (2 * count), found, count, false)


def _alarms(y: pd.Series, rate: float) -> np.ndarray:
    if y.nunique() == 1:  # the filter refuses a constant series
        return np.zeros(0)
    return TVAR(1).filter(y).incidents(rate)["position"].to_numpy()


def measure(corpus: Corpus, rate: float = RATE) -> Score:
    return score({name: _alarms(y, rate) for name, (y, _) in corpus.items()}, corpus)


def noise(length: int, seed: int, phi: float = 0.0, alpha: float = 2.0) -> np.ndarray:
    """Its innovations have a deviation of 1 where they are Gaussian."""
    return simulate(length, phi, alpha=alpha, scale=0.5**0.5, seed=seed).y.to_numpy(copy=True)


def _wave(length: int, period: int) -> np.ndarray:
    return 5 * np.sin(2 * np.pi * np.arange(length) / period)


def _by_day(length: int) -> np.ndarray:
    return 20.0 * (np.arange(length) % DAY >= DAY / 2)


def _scheduled(length: int) -> np.ndarray:
    return 30.0 * (np.arange(length) % DAY == 100)


UNEVENTFUL: dict[str, Callable[[int, int], np.ndarray]] = {
    "Gaussian": noise,
    "Gaussian, φ = 0.9": lambda n, seed: noise(n, seed, 0.9),
    "Random walk": lambda n, seed: noise(n, seed).cumsum(),
    "Stable, α = 1.7": lambda n, seed: noise(n, seed, 0.5, 1.7),
    "Stable, α = 1.2": lambda n, seed: noise(n, seed, 0.5, 1.2),
    "Counts": lambda n, seed: np.random.default_rng(seed).poisson(3, n).astype(float),
    "Daily wave": lambda n, seed: _wave(n, DAY) + noise(n, seed),
    "Short wave, α = 1.6": lambda n, seed: _wave(n, 24) + noise(n, seed, 0, 1.6),
    "High by day": lambda n, seed: _by_day(n) + noise(n, seed, 0.5),
    "Scheduled spikes": lambda n, seed: _scheduled(n) + noise(n, seed),
}

ONSET, LENGTH = 10 * DAY + DAY // 2, 13 * DAY
_DURING = (np.arange(LENGTH) >= ONSET) & (np.arange(LENGTH) < ONSET + DAY // 2)
_SPIKE = np.arange(LENGTH) == ONSET


def _either(usual: np.ndarray, during: np.ndarray | float) -> np.ndarray:
    return np.where(_DURING, during, usual)


EVENTFUL: dict[str, Callable[[int], np.ndarray]] = {
    "A spike of 8 deviations": lambda seed: noise(LENGTH, seed) + 8 * _SPIKE,
    "The level up by 2 deviations": lambda seed: noise(LENGTH, seed) + 2 * _DURING,
    "An outage under heavy tails": lambda seed: noise(LENGTH, seed, 0, 1.2) - 10 * _DURING,
    "A shift of 3 after a wild value": lambda seed: (
        noise(LENGTH, seed) + 1e9 * np.roll(_SPIKE, -DAY) - 3 * _DURING
    ),
    "The spread doubled": lambda seed: noise(LENGTH, seed) * (1 + _DURING),
    "The spread down to a third": lambda seed: noise(LENGTH, seed) / (1 + 2 * _DURING),
    "A stuck sensor": lambda seed: _either(noise(LENGTH, seed), 0.25),
    "φ from 0.8 to -0.8": lambda seed: _either(noise(LENGTH, seed, 0.8), noise(LENGTH, seed, -0.8)),
    "A cycle of 24 turns to 36": lambda seed: (
        _either(_wave(LENGTH, 24), _wave(LENGTH, 36)) + noise(LENGTH, seed)
    ),
    "A day's rise fails": lambda seed: _by_day(LENGTH) * ~_DURING + noise(LENGTH, seed),
    "A scheduled spike fails": lambda seed: (
        np.roll(_scheduled(LENGTH), ONSET - 100) * ~_SPIKE + noise(LENGTH, seed)
    ),
}


def false_alarm_ratio(kind: str, rate: float, length: int, seeds: int) -> float:
    """The false alarms that came, over those asked for."""
    results = (TVAR(1).filter(UNEVENTFUL[kind](length, seed)) for seed in range(seeds))
    return sum(len(result.incidents(rate)) for result in results) / (rate * length * seeds)


def caught(kind: str, seed: int) -> pd.Series | None:
    """The first incident that was raised during the event."""
    found = TVAR(1).filter(EVENTFUL[kind](seed)).incidents()
    found = found[_DURING[found["position"]]]
    return found.iloc[0] if len(found) else None


def _print_simulated() -> None:
    cases = [(RATE, 2000, 30), (RATE, 5000, 20), (RATE, 20_000, 4)]
    cases += [(0.01, 5000, 4), (0.0001, 100_000, 4)]
    print("False alarms over those asked for, at (rate, length):", *(case[:2] for case in cases))
    for kind in UNEVENTFUL:
        print(f"  {kind:22}", *(f"{false_alarm_ratio(kind, *case):.2f}" for case in cases))
    print("Events caught of 20, the median delay in rows, and the first one's reason:")
    for kind in EVENTFUL:
        found = [row for seed in range(20) if (row := caught(kind, seed)) is not None]
        delay = np.median([row["position"] - ONSET for row in found])
        print(f"  {kind:32}{len(found):3}{delay:5.0f}  {found[0]['reason']}")


def _print_later_starts(corpus: Corpus) -> None:
    """How much of the score is luck: the same series, less their first few rows."""
    scores = []
    for cut in range(10, 100, 10):
        alarms = {name: cut + _alarms(y[cut:], RATE) for name, (y, _) in corpus.items()}
        scores.append(score(alarms, corpus).score)
    print(
        f"10 to 90 rows later: {np.mean(scores):.1f}, from {min(scores):.1f} to {max(scores):.1f}"
    )


def _print_cost() -> None:
    y = noise(50_000, 0, 0.5, 1.5)
    result = TVAR(1).filter(y)
    filtering, watching = seconds(lambda: TVAR(1).filter(y), result.incidents)
    print(f"incidents() takes {watching / filtering:.2f} of the filter's time at order 1")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="the benchmark, with windows.json")
    if folder := parser.parse_args().folder:
        corpus = load(folder)
        for rate in (0.002, RATE, 0.0005, 0.0002):
            line = "rate {:g}: score {:.1f}; {} of {} windows; {} false alarms"
            print(line.format(rate, *measure(corpus, rate)))
        _print_later_starts(corpus)
        _print_cost()
    else:
        _print_simulated()
