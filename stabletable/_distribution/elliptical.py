"""The elliptical stable density in the user's units: whiten each point, and look up its radius."""

import contextlib

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Values, common_shape, flat, labels, real, require, require_same_labels
from .._lookup.elliptical import MOST_CHANNELS, look_up_radii
from .._native.threads import in_pieces
from .values import Source, check_ranges

_PIECE = 1 << 16  # numbers, which stay in the cache
_POWER_LAW = 1e120  # of the radius: beyond it the tail is its first term, for any α


def _root(shape: np.ndarray) -> np.ndarray:
    """The Cholesky factor. Each test is relative to the channels' own units."""
    if shape.ndim != 2 or not 1 <= len(shape) == shape.shape[1] <= MOST_CHANNELS:
        raise ValueError(
            f"shape must be a square matrix of 1 to {MOST_CHANNELS} channels; got {shape.shape}"
        )
    require("each value of shape", shape, np.isfinite(shape), "finite")
    units = np.sqrt(np.abs(np.diag(shape)))
    if (np.abs(shape - shape.T) > 1e-6 * np.outer(units, units)).any():
        raise ValueError("shape must be symmetric; for a factor L, pass L @ L.T")
    with contextlib.suppress(np.linalg.LinAlgError):
        root = np.linalg.cholesky(0.5 * shape + 0.5 * shape.T)
        if (np.diag(root) > 1e-7 * units).all():  # or all that is left of a channel is rounding
            return root
    raise ValueError("shape must be positive definite; drop any channel that the others determine")


def elliptical_logpdf(
    table: Source, x: ArrayLike, alpha: ArrayLike, shape: ArrayLike, loc: ArrayLike
) -> Values:
    root = _root(np.atleast_2d(real("shape", shape)))
    channels, whiten = len(root), np.linalg.inv(root / np.diag(root)[:, None]).T
    whiten /= np.diag(root)[:, None]
    points, centre, index = real("x", x), real("loc", loc), real("alpha", alpha)
    of_x, of_loc = labels(x), labels(loc)
    if channels == 1 and points.ndim < 2:  # a plain series
        points, centre = points[..., None], centre[..., None]
        of_x, of_loc = [*of_x, None], [*of_loc, None]
    if points.shape[-1:] != (channels,):
        raise ValueError(
            f"x must have a column for each of {channels} channels; got {points.shape}"
        )
    rows, columns = labels(shape)[:1], labels(shape)[-1:]
    require_same_labels(x=of_x, loc=of_loc, alpha=[*labels(alpha), None], shape=columns)
    require_same_labels(**{"the rows of shape": rows, "its columns": columns})
    require("loc", centre, np.isfinite(centre), "finite")
    check_ranges(table, index, np.zeros(1))
    whole = common_shape(x=points, loc=centre, alpha=index[..., None])
    if whole[-1] != channels:
        raise ValueError(
            f"loc must have a value for each of {channels} channels; got {centre.shape}"
        )
    points, centre = (np.broadcast_to(a, whole).reshape(-1, channels) for a in (points, centre))
    index, out = flat(index, index.shape if index.size == 1 else whole[:-1]), np.empty(len(points))
    is_placed, log_volume = np.any(loc), np.log(np.diag(root)).sum()

    @np.errstate(all="ignore")
    def work(part: slice) -> None:
        apart = points[part] - centre[part] if is_placed else points[part]
        white, law = whiten.T @ apart.T, index if index.size == 1 else index[part]
        squares = np.einsum("ij,ij->j", white, white)
        look_up_radii(table._doubles, squares, law, channels, out[part])
        out[part] -= log_volume
        if (far := ~(squares < np.inf)).any():
            halved = points[part][far] / 2 - centre[part][far] / 2
            laws = np.broadcast_to(law, far.shape)[far]
            out[part][far] = _overflowing(table, halved, whiten, laws) - log_volume

    in_pieces(work, len(out), _PIECE // channels)
    return out.reshape(whole[:-1])[()]


def _overflowing(
    table: Source, halved: np.ndarray, whiten: np.ndarray, alpha: np.ndarray
) -> np.ndarray:
    """Where r² passes the largest double: from a nearer point on the same ray, by the power law."""
    sizes, channels = np.abs(halved).max(axis=1), len(whiten)
    ratios = 2 * np.hypot.reduce(halved / sizes[:, None] @ whiten, axis=1, initial=0)
    log_radii, out = np.log(sizes) + np.log(ratios), np.empty(len(halved))
    nearer = np.full(len(out), _POWER_LAW**2)
    look_up_radii(table._doubles, nearer, flat(alpha, alpha.shape), channels, out)
    out -= (channels + alpha) * (log_radii - np.log(_POWER_LAW))
    return np.where((sizes == np.inf) | (alpha == 2) & (sizes > 0), -np.inf, out)
