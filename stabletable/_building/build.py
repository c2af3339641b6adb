"""Building a table, measuring it and verifying it."""

import math
import os
from pathlib import Path

import numpy as np
from tqdm import tqdm

from .._errors import TableError
from .._integral.integral import integrals
from .._lookup.entries import look_up, route
from .._lookup.layout import DENSITY, TAIL
from .._native.files import replacing
from .._native.limits import usable_memory
from .._storage.contents import Contents, pack
from .._storage.format import read, write
from .._storage.grid import CHARTS, Design
from .regions import REGIONS, draw, error, seams
from .tabulate import density_shortcut, quantile_starts, tabulate_chart, tail_shortcut

_POINTS_A_REGION = 20_000
_CHECKS_A_REGION = 12
_BYTES_A_NODE = 240  # at the peak of a chart's tabulation
_LARGEST_GRID = 2**31  # the kernels index with 32 bits


def _node_counts(design: Design) -> list[int]:
    grids = design.grids()
    return [math.prod(a.cells + 5 for a in grids[name]) for name in grids if "density" in name]


def check_size(design: Design) -> None:
    needed = _BYTES_A_NODE * max(_node_counts(design))
    room = min(0.8 * usable_memory(), _BYTES_A_NODE * _LARGEST_GRID)
    if needed > room:
        raise TableError(
            f"this grid is too large: it needs about {needed // 10**9:,} GB of memory, and "
            f"{room / 1e9:.0f} GB can be used; lower --resolution or narrow the ranges"
        )


def _found(data: np.ndarray, z: np.ndarray, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    lookups = (DENSITY, 1), (TAIL, 1), (TAIL, -1)
    return np.array(
        [look_up(data, kind, route(), side * z, alpha, side * beta) for kind, side in lookups]
    )


def _measure(contents: Contents, bar: tqdm) -> None:
    """Fill in the errors and the check values, from random points within the table's ranges."""
    design, data, rng = contents.design, pack(contents), np.random.default_rng(0)
    checks = []
    for region in (*REGIONS, "anywhere"):
        points = draw(region, _POINTS_A_REGION, rng)
        if region == "anywhere":
            points[1] = rng.uniform(design.alpha_low, design.alpha_high, _POINTS_A_REGION)
            points[2] *= design.beta_limit
        covered = (points[1] >= design.alpha_low) & (points[1] <= design.alpha_high)
        points = points[:, covered & (np.abs(points[2]) <= design.beta_limit)]
        if points.shape[1] >= 100:
            wanted = integrals(points[0], points[1], points[2])[:3]
            errors = error(_found(data, *points), wanted)
            contents.errors[region] = np.quantile(errors, [0.99, 1.0], axis=1, method="higher").T
            checks.append(np.concatenate([points, wanted]).T[:_CHECKS_A_REGION])
        bar.update(_POINTS_A_REGION)
    z, alpha, beta = points = seams(design)
    checks.append(np.concatenate([points, integrals(z, alpha, beta)[:3]]).T)
    contents.checks = np.concatenate(checks)


def _compute(design: Design, label: str) -> Contents:
    total = sum(_node_counts(design)) + (len(REGIONS) + 1) * _POINTS_A_REGION
    contents, needed = Contents(design, {}), design.grids()
    precision = np.float32 if design.single else np.float64
    with tqdm(total=total, desc=label, unit=" integrals", unit_scale=True, disable=None) as bar:
        for chart, name in enumerate(CHARTS):
            if f"{name}/density/edge" in needed:
                contents.grids |= tabulate_chart(design, chart, bar.update)
        for grid in contents.grids.values():
            grid.coefficients = grid.coefficients.astype(precision)
        if "shortcut" in needed:
            contents.grids |= density_shortcut(contents) | tail_shortcut(design)
        if "quantile_starts" in needed:
            contents.grids |= quantile_starts(contents)
        _measure(contents, bar)
    if not all(np.isfinite(errors).all() for errors in contents.errors.values()):
        raise TableError("this grid is too coarse to give a density everywhere; raise --resolution")
    return contents


def build(design: Design, path: Path) -> Contents:
    """Compute a table and put it at `path`, in one step."""
    check_size(design)
    path.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(path.parent, os.W_OK):
        raise TableError(f"cannot write in {path.parent}; choose another place with --out")
    contents = _compute(design, path.stem)
    with replacing(path) as temporary:
        write(contents, temporary)
    return contents


def verify(path: Path) -> Contents:
    """A file's contents, if it is whole and its lookups meet its own check values."""
    contents, _ = read(path)
    allowed = 2 * max(errors.max() for errors in contents.errors.values()) + 1e-12
    checks = np.ascontiguousarray(contents.checks.T)
    worst = error(_found(pack(contents), *checks[:3]), checks[3:]).max()
    if not worst <= allowed:
        raise TableError(
            f"{path} is corrupted (it misses its check values by {worst:.1e}); "
            "rebuild it with build-tables"
        )
    return contents
