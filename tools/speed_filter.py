"""The filter's speed, as ratios within one run.

    python tools/speed.py filter

The unit is the time of one point of `scipy.stats.norm.logpdf` on a million points. The comparison
with the `particles` package needs `pip install --no-deps particles joblib`.
"""

import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from scenarios import SCENARIOS
from scipy import stats
from timing import POINTS, Row, gaussian, run_python, seconds, warm_the_allocator

from tvar_filter import TVAR, Drifting, simulate
from tvar_filter._spec.arguments import make_spec, published
from tvar_filter.published import gencaga2007

_FIRST_RUN = (
    "import numpy, tvar_filter; tvar_filter.TVAR().filter(numpy.sin(numpy.arange(3000) ** 2))"
)


def in_units(job: Callable[[], Any]) -> float:
    ours, unit = seconds(job, gaussian())
    return ours / unit * POINTS


def with_cauchy_noise() -> TVAR:
    """The paper's filter, with the closed-form density in place of the table."""
    steps = {"scale": Drifting(5e-4**0.5), "location": Drifting(5e-3**0.5)}
    spec = make_spec([1], noise="cauchy", **steps)
    return TVAR._of(published(spec, "cauchy", 0.9, 1000, "residual", 1.0))


def with_the_peer(y: np.ndarray, count: int) -> None:
    """The paper's five random walks in the `particles` package, with Cauchy noise."""
    import particles

    deviations = np.sqrt([0.0, 5e-4, 5e-3, 5e-4, 5e-3])
    rng = np.random.default_rng(0)

    class Model(particles.FeynmanKac):
        def M0(self, size: int) -> np.ndarray:
            return rng.normal([0, 1.5, 0, 0, 0], [1, 0.2, 0.3, 1, 1], (size, 5))

        def M(self, t: int, before: np.ndarray) -> np.ndarray:
            deviations[0] = np.sqrt(before[:, 0].var() / 9)
            moved = before + deviations * rng.standard_normal(before.shape)
            moved[:, 1:3] = moved[:, 1:3].clip([0.1, -1], [2, 1])
            return moved

        def logG(self, t: int, before: np.ndarray, x: np.ndarray) -> np.ndarray:
            centre = x[:, 4] + x[:, 0] * y[t - 1]
            return stats.cauchy.logpdf(y[t], centre, np.exp(x[:, 3]))

    moments = [particles.collectors.Moments()]
    particles.SMC(Model(len(y)), count, resampling="residual", ESSrmin=1, collect=moments).run()


def peer_rows(y: np.ndarray) -> list[Row]:
    paper, cauchy = gencaga2007(particles=1000), with_cauchy_noise()
    ours, closed_form = seconds(lambda: paper.filter(y), lambda: cauchy.filter(y))
    rows = [
        ("The paper's method over our filter with the Cauchy density", ours / closed_form),
    ]
    for count in (1000, 100):
        try:
            ours, theirs = seconds(
                lambda count=count: paper.filter(y, particles=count),
                lambda count=count: with_the_peer(y, count),
                repeats=3,
            )
        except ImportError:
            print("`particles` is not installed, so it is not compared.", file=sys.stderr)
            break
        what = f"The `particles` package over the same, {count} particles"
        rows.append((what, theirs / ours))
    return rows


def unit_rows(y: np.ndarray) -> list[Row]:
    paper = gencaga2007(particles=1000)
    step = in_units(lambda: paper.filter(y)) / len(y) / 1000
    rows = [("A particle-step of the paper's method: units", step)]
    long = np.tile(y, 5)
    for order in (1, 8, 16):
        for run in (TVAR(order).filter, TVAR(order).smooth):
            cost = in_units(lambda run=run: run(long).to_frame()) / len(long)
            rows.append((f"A value of `{run.__name__}`, order {order}: units", cost))
    return rows


def mode_rows(y: np.ndarray) -> list[Row]:
    def one_at_a_time() -> None:
        stream = TVAR(1).stream()
        for value in y.tolist():
            stream.update(value)

    result = TVAR(1).filter(y)
    singly, quantile, batch = seconds(
        one_at_a_time, lambda: result.predictive_quantile(0.01), lambda: TVAR(1).filter(y)
    )
    return [
        ("`stream.update`, with its alarm, over `filter`", singly / batch),
        ("`predictive_quantile` over `filter`", quantile / batch),
    ]


def extra_memory(values: np.ndarray) -> int:
    """The peak beyond what the result keeps, in bytes."""
    tracemalloc.start()
    result = TVAR(1).filter(values)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del result
    return peak - kept


def growth_rows(y: np.ndarray) -> list[Row]:
    long, model, paper = simulate(100_000, seed=1).y.to_numpy(), TVAR(1), gencaga2007()
    pairs = {
        "values, `filter`": (
            lambda: model.filter(long[:3000]),
            lambda: model.filter(long[:30_000]),
        ),
        "values, `smooth`": (
            lambda: model.smooth(long[:3000]),
            lambda: model.smooth(long[:30_000]),
        ),
        "particles, the paper's method": (
            lambda: paper.filter(y[:500], particles=1000),
            lambda: paper.filter(y[:500], particles=10_000),
        ),
    }
    rows = []
    for what, jobs in pairs.items():
        small, large = seconds(*jobs, repeats=3)
        rows.append((f"Time for ten times the {what}", large / small))
    growth = (extra_memory(long) - extra_memory(long[:10_000])) / 90_000
    return [*rows, ("Memory beyond the result, in bytes for each further value", growth)]


def extension_rows() -> list[Row]:
    y = simulate(100_001, seed=1).y.to_numpy()
    results = [TVAR(1).filter(y[:count]) for count in (10_000, 100_000)]

    def extend(k: int) -> None:
        results[k] = results[k].extend(y[-1:])

    short, long = seconds(partial(extend, 0), partial(extend, 1), repeats=50)
    return [("`extend` by one row, at 100,000 rows over 10,000", long / short)]


def core_rows() -> list[Row]:
    rng = np.random.default_rng(0)
    y = simulate(1_000_000, [1.6, -0.8], alpha=2, seed=1).y.to_numpy()
    y = y + 100 * rng.standard_normal(len(y)) * (rng.random(len(y)) < 0.002)

    def on(threads: int, job: Callable[[], Any]) -> None:
        numba.set_num_threads(threads)
        job()

    rows, model = [], TVAR(16)
    for job in partial(model.smooth, y[:200_000]), partial(model.clean, y):
        one, two = seconds(partial(on, 1, job), partial(on, 2, job), repeats=4)
        rows.append((f"Two cores over one, `{job.func.__name__}` at order 16", one / two))
    return rows


def start_rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as cache:
        run = partial(run_python, "-c", _FIRST_RUN, NUMBA_CACHE_DIR=cache)
        (first,), (later,) = seconds(run, repeats=0), seconds(run)
    return [
        ("The first run from Python, with compilation, in seconds", first),
        ("A later run on 3,000 values, in seconds", later),
    ]


def measure() -> list[Row]:
    warm_the_allocator()
    y = SCENARIOS["B2"].simulate(0).y.to_numpy()
    numba.set_num_threads(1)
    rows = unit_rows(y) + peer_rows(y) + mode_rows(y) + growth_rows(y) + extension_rows()
    return rows + core_rows() + start_rows()
