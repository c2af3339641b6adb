"""A table's contents as plain arrays, and their packing for the compiled code."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._lookup import layout
from .._native.jit import source_hash
from .grid import (
    ELLIPTICAL_AXES,
    GRID_NAMES,
    SHORTCUT_NAME,
    STARTS_NAME,
    TAIL_SHORTCUT_NAME,
    TAIL_SPANS_NAME,
    Axis,
    Design,
)

VERSION = 2
ELLIPTICAL_FILE = Path(__file__).with_name("elliptical.npy")
# numba keys a caller's cache on its arguments' types, and a field's name is part of the type.
DATA_TYPE = np.dtype([(f"stabletable_{source_hash()}", np.float64)])


# The tiled cubics, and the lines that one (α, β) leaves of each.
_LINES = {SHORTCUT_NAME: 1, TAIL_SHORTCUT_NAME: 2, STARTS_NAME: 0}


def degree(name: str) -> int:
    return 3 if name in _LINES else 0 if name == TAIL_SPANS_NAME else 5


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


def _in_memory(name: str, grid: Grid) -> tuple[np.ndarray, list[int]]:
    """A grid's coefficients in the order of their storage, and each axis's stride in it."""
    values = grid.coefficients
    if name not in _LINES:
        return values, [math.prod(values.shape[k + 1 :]) for k in range(values.ndim)]
    # Four float32 as one element, which copies several times faster.
    runs = sliding_window_view(np.ascontiguousarray(values, np.float32), 4, axis=2)
    tiles = runs.view("V16")[..., 0].transpose(0, 2, 1)
    return tiles, [4 * tiles[0].size, 4, 4 * tiles.shape[2]]


def pack(contents: Contents) -> np.ndarray:
    """One array that holds the whole table, as `_lookup.layout` describes it."""
    design = contents.design
    # A table without shortcuts gets some that decline every point.
    declining = Grid((Axis(0.0, 1.0, 1),) * 3, np.full((4, 4, 4), np.nan))
    header = np.zeros(layout.HEADER)
    header[:3] = design.alpha_low, design.alpha_high, design.beta_limit
    descriptions = header[layout.RANGE_FIELDS :].reshape(layout.GRIDS, layout.GRID_FIELDS)
    pieces, size = [(0, header)], layout.HEADER
    grids = dict.fromkeys([*_LINES, TAIL_SPANS_NAME], declining) | contents.grids
    grids["elliptical"] = Grid(ELLIPTICAL_AXES, np.load(ELLIPTICAL_FILE))
    for name, grid in grids.items():
        if 4 * _LINES.get(name, 0) * grid.axes[-1].cells > layout.LONGEST_LINE:
            grid = declining  # its line would not fit on the stack
        values, strides = _in_memory(name, grid)
        fields: list[float] = [size]
        for axis, stride in zip(grid.axes, strides, strict=True):
            width = axis.high - axis.low
            gain = axis.cells * (1 + axis.warp) / width
            fields += [axis.low, gain, axis.warp / width, axis.cells, stride]
        descriptions[(*GRID_NAMES, "elliptical").index(name), : len(fields)] = fields
        pieces.append((size, values))
        size += values.size * (2 if name in _LINES else 1) + layout.PADDING
        size += -size % 8  # each grid starts on a cache line
    room = np.zeros(size + 8)
    data = room[-room.ctypes.data % 64 // 8 :][:size]  # on a cache line
    for start, values in pieces:
        kind = values.dtype if values.dtype.kind == "V" else np.dtype(np.float64)
        np.ndarray(values.shape, kind, data, 8 * start)[...] = values
    data.flags.writeable = False
    return data.view(DATA_TYPE)
