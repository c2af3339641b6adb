"""What every calculation needs of a table: its numbers and its ranges."""

from pathlib import Path

import numpy as np

from .._arguments import require
from .._storage.grid import Design


class Source:
    data: np.ndarray
    """What `stabletable.kernels` takes. It is opaque."""
    path: Path
    checksum: str
    alpha_range: tuple[float, float]
    beta_range: tuple[float, float]

    def __init__(self, data: np.ndarray, path: Path, checksum: str, design: Design) -> None:
        self.data, self.path, self.checksum = data, path, checksum
        self.alpha_range = design.alpha_low, design.alpha_high
        self.beta_range = -design.beta_limit, design.beta_limit
        self._doubles = data.view(np.float64)  # numba takes longer to recognize `data`'s type


def check_ranges(table: Source, alpha: np.ndarray, beta: np.ndarray) -> None:
    for name, values, (low, high) in (
        ("alpha", alpha, table.alpha_range),
        ("beta", beta, table.beta_range),
    ):
        rule = f"in [{low:g}, {high:g}], the range of the table {table.path.name}"
        require(name, values, (values >= low) & (values <= high), rule)
