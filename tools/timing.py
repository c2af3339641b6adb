"""What the speed benchmarks share: a clock, a fresh process, and the unit."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable

import numpy as np
from scipy import stats

POINTS = 1_000_000
Row = tuple[str, float]  # what, and the figure


def seconds(
    *works: Callable[[], object], repeats: int = 9, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """The best time of each, taken in turns so that a busy spell hits them alike."""
    best = [np.inf] * len(works)
    for _ in range(repeats + 1):
        for k, work in enumerate(works):
            start = clock()
            work()
            best[k] = min(best[k], clock() - start)
    return best


def print_rows(title: str, rows: Iterable[Row]) -> None:
    print(f"\n| {title} | Measured |\n|---|---|")
    for what, figure in rows:
        print(f"| {what} | {float(f'{figure:.3g}'):,g} |", flush=True)


def run_python(*arguments: object, **environment: str) -> None:
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)


def gaussian() -> Callable[[], object]:
    """A million units of work."""
    x = np.random.default_rng(0).standard_cauchy(POINTS)
    return lambda: stats.norm.logpdf(x)


def warm_the_allocator() -> None:
    """Once a larger block has been freed, glibc keeps SciPy's temporaries, and the unit falls."""
    np.ones(4 * POINTS)
