"""`tvar-filter simulate`."""

import re
from argparse import Namespace
from contextlib import ExitStack

import numpy as np

from tvar_filter._base.checks import refuse_if_too_large
from tvar_filter._models.simulation import simulate

from .arguments import UsageError
from .destinations import TABLES, Destinations, format_of
from .tables import TableWriter


def run(options: Namespace) -> int:
    path, length = options.out or "-", options.length
    kind = format_of(path, TABLES)
    Destinations().claim(path)
    size = 16.0 * length * (10 + len(options.phi))
    refuse_if_too_large(size, f"{length:,} values", "simulate fewer")
    lags = [_path("phi", text, length) for entry in options.phi for text in entry.split(",")]
    paths = {
        name: _path(name, text, length)
        for name in ("alpha", "beta", "df", "skew", "scale", "location")
        if (text := getattr(options, name)) is not None
    }
    phi = np.array(lags).reshape(-1, length).T
    table = simulate(length, phi, noise=options.noise, seed=options.seed, **paths)
    table.insert(0, "row", np.arange(1, length + 1))
    with ExitStack() as stack:
        TableWriter(stack, path, kind, "simulate").write(table)
    return 0


def _path(name: str, text: str, length: int) -> np.ndarray:
    try:
        points = np.array([float(part) for part in re.split("/" if "/" in text else ":", text)])
    except ValueError:
        raise UsageError(
            f"--{name} takes a number, A:B for a straight line or A/B for regimes, not {text!r}"
        ) from None
    if "/" in text:
        return points[np.arange(length) * len(points) // length]
    return np.interp(np.linspace(0, len(points) - 1, length), np.arange(len(points)), points)
