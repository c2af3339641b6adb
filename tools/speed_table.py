"""stabletable's speed, on one thread unless a row says otherwise."""

import sys
import tempfile
from functools import partial

import numba
import numpy as np
from scipy import stats
from timing import POINTS, Row, gaussian, run_python, seconds, warm_the_allocator

import stabletable
from stabletable._building.regions import REGIONS, draw


def _points(low: float = 1.05, high: float = 1.95, skew: float = 0.95) -> tuple[np.ndarray, ...]:
    """Laws from the given ranges, each with a draw from it."""
    rng = np.random.default_rng(0)
    alpha, beta = rng.uniform(low, high, POINTS), rng.uniform(-skew, skew, POINTS)
    pieces = zip(np.split(alpha, 100), np.split(beta, 100), strict=True)
    return np.concatenate([stabletable.rvs(*piece, seed=rng) for piece in pieces]), alpha, beta


def _lookups(table: stabletable.Table, note: str = "") -> list[Row]:
    core, wide = _points(), _points(0.5, 2, 1)
    works = {
        ("logpdf, each point its own (α, β), in the core", "1.0"): partial(table.logpdf, *core),
        ("the same, with α 0.5 to 2 and any β", "1.0"): partial(table.logpdf, *wide),
        ("logpdf, one (α, β)", "0.4"): partial(table.logpdf, core[0], 1.5, 0.3),
    }
    if not note:
        works["cdf, each point its own (α, β)", ""] = partial(table.cdf, *core)
        works["cdf, one (α, β)", ""] = partial(table.cdf, core[0], 1.5, 0.3)
    unit, *times = seconds(gaussian(), *works.values())
    rows = [
        (f"{what}{note}: units", time / unit, target)
        for (what, target), time in zip(works, times, strict=True)
    ]
    return [(f"The unit{note}: ns", unit * 1e9 / POINTS, ""), *rows]


def _regions(table: stabletable.Table) -> list[Row]:
    rng, rows = np.random.default_rng(1), []
    points = [draw(region, 200_000, rng) for region in REGIONS]
    for what, works in (
        ("own (α, β)", [partial(table.logpdf, *p) for p in points]),
        ("one (α, β)", [partial(table.logpdf, p[0], *p[1:, 0]) for p in points]),
    ):
        times = seconds(*works)
        rows.append((f"Slowest region over the core, {what}", max(times) / times[0], "10"))
    works = [partial(stabletable.direct.logpdf, *p[:, :2000]) for p in points]
    return [
        *rows,
        ("direct, in its slowest region: µs a point", max(seconds(*works, repeats=2)) * 500, "20"),
    ]


def _others(table: stabletable.Table) -> list[Row]:
    z, alpha, beta = _points()
    levels = np.linspace(0.001, 0.999, 50_000)
    samples = [
        stabletable.rvs(a, b, size=10_000, seed=0)
        for a, b in ((1.5, 0.3), (2, 0), (1.1, 1), (0.8, 0), (0.5, 0))
    ]
    unit, *fits, quantile = seconds(
        gaussian(),
        *(partial(table.fit, s) for s in samples),
        partial(table.ppf, levels, 1.5, 0.3),
        repeats=3,
    )
    rows = [
        ("ppf, one (α, β): units", quantile / len(levels) / (unit / POINTS), ""),
        ("fit of 10,000 values, slowest of α 0.8 to 2: million units", max(fits[:-1]) / unit, "10"),
        ("the same at α = 0.5", fits[-1] / unit, "10"),
    ]
    peers = {"scipy.stats.levy_stable": (200, stats.levy_stable.logpdf)}
    try:
        import levy
    except ImportError:
        print("Install levy-stable to compare with it.", file=sys.stderr)
    else:
        peers["levy-stable"] = (100_000, lambda x, a, b: levy.logpdf(x, alpha=a, beta=b))
    for name, (count, logpdf) in peers.items():
        one, own = seconds(
            partial(logpdf, z[:count], 1.5, 0.3),
            lambda logpdf=logpdf: [
                logpdf(*point) for point in zip(z[:200], alpha, beta, strict=False)
            ],
            repeats=2,
        )
        rows.append((f"{name}, one (α, β): units", one / count / (unit / POINTS), ""))
        rows.append((f"{name}, own (α, β), in a loop: units", own / 200 / (unit / POINTS), ""))
    return rows


def _two_cores(table: stabletable.Table) -> list[Row]:
    points = [np.tile(values, 10) for values in _points()]

    def look_up(threads: int) -> None:
        numba.set_num_threads(threads)
        table.logpdf(*points)

    def build(preset: str, threads: int) -> None:
        with tempfile.TemporaryDirectory() as folder:
            command = "-m", "stabletable", preset, "--out", f"{folder}/t.h5"
            run_python(*command, NUMBA_NUM_THREADS=str(threads))

    one, two = seconds(partial(look_up, 1), partial(look_up, 2))
    rows = [("Two cores over one, 10 million lookups", one / two, "1.8")]
    for preset, repeats, limit in (("default", 1, "180"), ("precise", 0, "900")):
        one, two = seconds(partial(build, preset, 1), partial(build, preset, 2), repeats=repeats)
        rows.append((f"Two cores over one, the {preset} build", one / two, "1.8"))
        rows.append((f"The {preset} build on two cores: s", two, limit))
    return rows


def measure() -> list[Row]:
    numba.set_num_threads(1)
    table = stabletable.load()
    rows = _lookups(table) + _others(table) + _regions(table)
    warm_the_allocator()
    rows += _lookups(table, ", warm allocator")
    return rows + _two_cores(table)
