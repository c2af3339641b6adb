"""Change points on the Turing Change Point Dataset, and their probabilities on simulated series.

The scores are those of van den Burg and Williams (2020). A point is a segment's first row.
"""

import argparse
import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from tvar_filter import TVAR, DataError, simulate

MARGIN = 5  # rows, within which a point matches a marked one
REACH = 25  # rows, within which a point's probability says that a change lies
Marks = list[list[int]]  # for each of the data set's annotators
KINDS = ("none", "phi1", "scale", "level", "slope", "alpha", "level of a walk")


def load(folder: Path) -> dict[str, tuple[np.ndarray, Marks]]:
    corpus = {}
    for name, marks in json.loads((folder / "annotations.json").read_text()).items():
        raw = json.loads((folder / f"{name}.json").read_text())["series"][0]["raw"]
        corpus[name] = np.array(raw, float), list(marks.values())
    return corpus


def _segments(points: Iterable[int], length: int) -> tuple[np.ndarray, np.ndarray]:
    edges = np.array(sorted({0, length, *(int(p) for p in points if 0 < p < length)}))
    return edges[:-1], edges[1:]


def covering(found: Sequence[int], marks: Marks, length: int) -> float:
    """Each marked segment's best Jaccard overlap, weighted by its length."""
    start, end = _segments(found, length)
    covers = []
    for points in marks:
        first, last = (edge[:, None] for edge in _segments(points, length))
        shared = np.clip(np.minimum(last, end) - np.maximum(first, start), 0, None)
        jaccard = shared / (last - first + end - start - shared)
        covers.append((jaccard * (last - first)).max(axis=1).sum() / length)
    return float(np.mean(covers))


def _matched(truth: set[int], found: set[int]) -> int:
    """The true points with a found one nearby, none used twice."""
    free = sorted(found)
    for point in sorted(truth):
        nearest = min(free, key=lambda p: abs(p - point), default=None)
        if nearest is not None and abs(nearest - point) <= MARGIN:
            free.remove(nearest)
    return len(found) - len(free)


def f1(found: Sequence[int], marks: Marks) -> float:
    listed, truths = {0, *map(int, found)}, [{0, *points} for points in marks]
    precision = _matched(set().union(*truths), listed) / len(listed)
    recall = np.mean([_matched(truth, listed) / len(truth) for truth in truths])
    return float(2 * precision * recall / (precision + recall))


def measure(corpus: dict[str, tuple[np.ndarray, Marks]]) -> pd.DataFrame:
    """A row for each series. A refused one counts as one without a change."""
    scores = {}
    for name, (y, marks) in corpus.items():
        try:
            found = list(TVAR(1).smooth(y).change_points()["position"])
        except DataError:
            found = []
        scores[name] = {"covering": covering(found, marks, len(y)), "F1": f1(found, marks)}
    return pd.DataFrame(scores).T


def one_change(seed: int) -> tuple[np.ndarray, str, int]:
    """A series of 100 to 600 values, the kind of its change, and its row. Many are faint."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    length = int(rng.choice([100, 300, 600]))
    row = int(rng.uniform(0.2, 0.8) * length)
    after = np.arange(length) >= row
    signed = rng.choice([-1, 1]) * after
    phi, alpha = rng.uniform(-0.3, 0.9), rng.choice([2, 2, 1.7, 1.3])
    scale, location, level = 1.0, 0.0, 0.0
    if kind == "phi1":
        phi = phi - rng.uniform(0.2, 0.65) * after
    elif kind == "scale":
        scale = np.exp(rng.uniform(0.3, 1.3) * signed)
    elif kind == "level":
        level = rng.uniform(0.7, 4) / np.sqrt(1 - phi) * signed
    elif kind == "slope":
        phi, location = 1.0, rng.uniform(0.5, 3) * signed
    elif kind == "alpha":
        alpha = np.where(after, rng.uniform(0.8, 1.3), 1.9)
    elif kind == "level of a walk":
        phi, alpha, level = rng.choice([0.97, 1]), 2.0, rng.uniform(8, 28) * signed
    y = simulate(length, phi, alpha=alpha, scale=scale, location=location, seed=seed).y
    return y.to_numpy() + level, kind, row


def simulated(seeds: Iterable[int]) -> pd.DataFrame:
    """Every point of probability 0.2 or more, and whether it is real, named and bracketed."""
    tables = []
    for seed in seeds:
        y, kind, row = one_change(seed)
        found = TVAR(1).smooth(y).change_points(0.2)
        apart = (found["position"] - row).abs()
        real = (apart == apart.min()) & (apart <= REACH) & (kind != "none")
        held = (found["earliest"] <= row) & (row <= found["latest"])
        named = found["what"] == kind.split()[0]
        tables.append(found.assign(seed=seed, kind=kind, real=real, held=held, named=named))
    return pd.concat([table for table in tables if len(table)], ignore_index=True)


def _print_simulated(each: int) -> None:
    points = simulated(range(each * len(KINDS)))
    bands = points.groupby(pd.cut(points["probability"], [0.2, 0.5, 0.8, 0.95, 1]), observed=True)
    print(bands.agg(points=("real", "size"), listed=("probability", "mean"), real=("real", "mean")))
    print(f"earliest to latest holds {points['held'][points['real']].mean():.0%} of the real ones")
    listed = points[points["probability"] >= 0.5]
    counts = listed.assign(false=~listed["real"], named=listed["named"] & listed["real"])
    print(f"Listed by default, in {each} series of each kind:")
    print(counts.groupby("kind")[["real", "named", "false"]].sum())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="the series, with annotations.json")
    if folder := parser.parse_args().folder:
        scores = measure(load(folder))
        print(scores.round(2), scores.mean().round(3).to_string(), sep="\n")
    else:
        _print_simulated(100)
