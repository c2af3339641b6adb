"""Nolan's integral at many points, on all cores."""

import numpy as np

from .._arguments import flat
from .._native.threads import in_pieces
from .integral import integrate

PIECE = 2048


def integrals(
    points: np.ndarray, alpha: np.ndarray, beta: np.ndarray, s1: bool = False
) -> np.ndarray:
    """The four rows of `integral.integrate`, for flat arrays of one length."""
    out = np.empty((4, points.size))
    points, alpha, beta = (flat(array, array.shape) for array in (points, alpha, beta))

    def work(part: slice) -> None:
        rows = np.empty((4, part.stop - part.start))
        integrate(points[part], alpha[part], beta[part], s1, rows)
        out[:, part] = rows

    in_pieces(work, points.size, PIECE)
    return out
