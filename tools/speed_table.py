"""stabletable's speed: CPU time on one thread, but for the rows on two cores.

python tools/speed_table.py [lookups] [others] [regions] [frameworks] [cores]
"""

import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import partial

import numba
import numpy as np
from scipy import stats
from timing import POINTS, Row, gaussian, print_rows, run_python, seconds, warm_the_allocator

import stabletable
from stabletable._building.regions import REGIONS, draw

_cpu_seconds = partial(seconds, clock=time.process_time)


def _points(low: float = 1.05, high: float = 1.95, skew: float = 0.95) -> tuple[np.ndarray, ...]:
    """Laws from the given ranges, each with a draw from it."""
    rng = np.random.default_rng(0)
    alpha, beta = rng.uniform(low, high, POINTS), rng.uniform(-skew, skew, POINTS)
    pieces = zip(np.split(alpha, 100), np.split(beta, 100), strict=True)
    return np.concatenate([stabletable.rvs(*piece, seed=rng) for piece in pieces]), alpha, beta


def _lookups(table: stabletable.Table) -> list[Row]:
    levels = np.random.default_rng(1).random(POINTS)
    laws = {
        "each point its own (α, β)": _points(),
        "the same, with α 0.5 to 2 and any β": _points(0.5, 2, 1),
        "one (α, β)": (stabletable.rvs(1.5, 0.3, size=POINTS, seed=0), 1.5, 0.3),
    }
    works = {
        f"`{name}`, {what}": partial(getattr(table, name), levels if name == "ppf" else z, *law)
        for name in ("logpdf", "logpdf_and_gradient", "cdf", "ppf")
        for what, (z, *law) in laws.items()
    }
    works["`rvs`, one (α, β)"] = partial(stabletable.rvs, 1.5, 0.3, size=POINTS, seed=0)
    unit, *times = _cpu_seconds(gaussian(), *works.values(), repeats=19)
    rows = [(f"{what}: units", spent / unit) for what, spent in zip(works, times, strict=True)]
    ours, theirs = _cpu_seconds(
        lambda: [table.logpdf(0.3, 1.5, 0.3) for _ in range(1000)],
        lambda: [stats.norm.logpdf(0.3) for _ in range(1000)],
    )
    scalar = "A scalar `logpdf` call over a scalar `norm.logpdf` call", ours / theirs
    memory = "The table in memory: MB", table.data.nbytes / 1e6
    return [("The unit: ns", unit * 1e9 / POINTS), *rows, scalar, memory]


def _through_jax(arguments: list[np.ndarray]) -> Callable[[], object]:
    import jax

    from stabletable.jax import logpdf

    jax.config.update("jax_enable_x64", True)
    both = jax.jit(jax.value_and_grad(lambda arrays: logpdf(*arrays).sum()))
    arrays = [jax.numpy.asarray(argument) for argument in arguments]
    return lambda: jax.block_until_ready(both(arrays))


def _through_torch(arguments: list[np.ndarray]) -> Callable[[], object]:
    import torch

    from stabletable.torch import logpdf

    torch.set_num_threads(1)
    tensors = [torch.tensor(argument, requires_grad=True) for argument in arguments]
    return lambda: torch.autograd.grad(logpdf(*tensors).sum(), tensors)


def _frameworks(table: stabletable.Table) -> list[Row]:
    """The value and the gradient in all five arguments, at 100,000 points."""
    z, alpha, beta = (values[:100_000] for values in _points())
    rows = []
    for name, through in (("JAX", _through_jax), ("PyTorch", _through_torch)):
        for what, law in (("each point its own", (alpha, beta)), ("one", (1.5, 0.3))):
            arguments = [np.array(values) for values in (z, *law, 0.1, 1.2)]
            try:
                work = through(arguments)
            except ImportError as error:
                print(f"{name} is left out: {error}", file=sys.stderr)
                break
            own, theirs = _cpu_seconds(
                partial(table.logpdf_and_gradient, *arguments), work, repeats=50
            )
            rows.append((f"{name} over `logpdf_and_gradient`, {what} (α, β)", theirs / own))
    return rows


def _regions(table: stabletable.Table) -> list[Row]:
    rng, rows = np.random.default_rng(1), []
    points = [draw(region, 200_000, rng) for region in REGIONS]
    for what, works in (
        ("own (α, β)", [partial(table.logpdf, *p) for p in points]),
        ("one (α, β)", [partial(table.logpdf, p[0], *p[1:, 0]) for p in points]),
    ):
        times = _cpu_seconds(*works)
        rows.append((f"Slowest region over the core, {what}", max(times) / times[0]))
    works = [partial(stabletable.direct.logpdf, *p[:, :2000]) for p in points]
    return [
        *rows,
        ("direct, in its slowest region: µs a point", max(_cpu_seconds(*works, repeats=2)) * 500),
    ]


def _others(table: stabletable.Table) -> list[Row]:
    z, alpha, beta = _points()
    samples = [
        stabletable.rvs(a, b, size=10_000, seed=0)
        for a, b in ((1.5, 0.3), (2, 0), (1.1, 1), (0.8, 0), (0.5, 0))
    ]
    unit, *fits = _cpu_seconds(
        gaussian(),
        *(partial(table.fit, s) for s in samples),
        repeats=3,
    )
    rows = [
        ("fit of 10,000 values, slowest of α 0.8 to 2: million units", max(fits[:-1]) / unit),
        ("the same at α = 0.5", fits[-1] / unit),
    ]
    peers = {"scipy.stats.levy_stable": (200, stats.levy_stable.logpdf)}
    try:
        import levy
    except ImportError:
        print("Install levy-stable to compare with it.", file=sys.stderr)
    else:
        peers["levy-stable"] = (100_000, lambda x, a, b: levy.logpdf(x, alpha=a, beta=b))
    for name, (count, logpdf) in peers.items():
        one, own = _cpu_seconds(
            partial(logpdf, z[:count], 1.5, 0.3),
            lambda logpdf=logpdf: [
                logpdf(*point) for point in zip(z[:200], alpha, beta, strict=False)
            ],
            repeats=2,
        )
        rows.append((f"{name}, one (α, β): units", one / count / (unit / POINTS)))
        rows.append((f"{name}, own (α, β), in a loop: units", own / 200 / (unit / POINTS)))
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
    rows = [("Two cores over one, 10 million lookups", one / two)]
    for preset, repeats in (("default", 1), ("precise", 0)):
        one, two = seconds(partial(build, preset, 1), partial(build, preset, 2), repeats=repeats)
        rows.append((f"Two cores over one, the {preset} build", one / two))
        rows.append((f"The {preset} build on two cores: s", two))
    return rows


PARTS = {
    "lookups": _lookups,
    "others": _others,
    "regions": _regions,
    "frameworks": _frameworks,
    "cores": _two_cores,
}


def measure(parts: Iterable[str] = PARTS) -> list[Row]:
    numba.set_num_threads(1)
    warm_the_allocator()
    table = stabletable.load()
    return [row for part in parts for row in PARTS[part](table)]


if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    print_rows("Stable laws", measure(sys.argv[1:] or PARTS))
