"""A table's contents as plain arrays, and their packing for the compiled code."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._lookup import layout
from .._native.jit import source_hash
from .grid import ELLIPTICAL_AXES, GRID_NAMES, Axis, Design

VERSION = 2
ELLIPTICAL_FILE = Path(__file__).with_name("elliptical.npy")
# numba keys a caller's cache on its arguments' types, and a field's name is part of the type.
DATA_TYPE = np.dtype([(f"stabletable_{source_hash()}", np.float64)])


_CUBICS = "shortcut", "tail_shortcut", "quantile_starts"


def degree(name: str) -> int:
    return 3 if name in _CUBICS else 0 if name == "tail_spans" else 5


@dataclass
class Grid:
    axes: tuple[Axis, ...]
    coefficients: np.ndarray


@dataclass
class Contents:
    design: Design
    grids: dict[str, Grid]
    errors: dict[str, np.ndarray] = field(default_factory=dict)  # by region: 3 × (p99, worst)
    checks: np.ndarray = field(default_factory=lambda: np.empty((0, 6)))
    version: int = VERSION  # of the file's format


def describe(axes: tuple[Axis, ...], values: np.ndarray, offset: int) -> list[float]:
    """A grid's description, for coefficients that lie `offset` doubles after it."""
    fields: list[float] = [offset, values.itemsize == 8]
    for k, axis in enumerate(axes):
        width, stride = axis.high - axis.low, math.prod(values.shape[k + 1 :])
        gain = axis.cells * (1 + axis.warp) / width
        fields += [axis.low, axis.high, gain, axis.warp / width, axis.cells, stride]
    return fields


def pack(contents: Contents) -> np.ndarray:
    """One array that holds the whole table, as `_lookup.layout` describes it."""
    design = contents.design
    # A table without shortcuts gets some that decline every point.
    declining = Grid((Axis(0.0, 1.0, 1),) * 3, np.full((4, 4, 4), np.nan))
    header = np.zeros(layout.HEADER)
    header[: layout.RANGE_FIELDS] = design.alpha_low, design.alpha_high, design.beta_limit
    pieces: list[tuple[int, np.ndarray]] = [(0, header)]
    size = layout.HEADER
    grids = dict.fromkeys([*_CUBICS, "tail_spans"], declining) | contents.grids
    grids["elliptical"] = Grid(ELLIPTICAL_AXES, np.load(ELLIPTICAL_FILE))
    for name, grid in grids.items():
        if name in _CUBICS and grid.coefficients.shape[-1] > layout.MOST_CELLS:
            grid = declining  # its rows would not fit
        size += -size % 8  # each grid starts on a cache line
        at = layout.RANGE_FIELDS + layout.GRID_FIELDS * (*GRID_NAMES, "elliptical").index(name)
        # The large grids stay in singles if the file has them so. `_lookup.splines` expects this.
        is_single = name in _CUBICS or (name.endswith("rest") and grid.coefficients.itemsize == 4)
        values = np.asarray(grid.coefficients, np.float32 if is_single else np.float64)
        if name == "shortcut":  # in pairs
            values = np.stack([values[:-1], values[1:]], axis=-1)
        fields = describe(grid.axes, values, size - at)
        header[at : at + len(fields)] = fields
        pieces.append((size, values))
        size += values.nbytes // 8 + layout.PADDING
    room = np.zeros(size + 8)
    data = room[-room.ctypes.data % 64 // 8 :][:size]
    for start, values in pieces:
        np.ndarray(values.shape, values.dtype, data, 8 * start)[...] = values
    data.flags.writeable = False
    return data.view(DATA_TYPE)
