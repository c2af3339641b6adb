"""The classic ways to remove clicks and fill gaps, which recovery is measured against."""

import shutil
import subprocess
from collections.abc import Callable

import numpy as np
from scipy import ndimage, signal, sparse
from scipy.sparse.linalg import spsolve

Finder = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
MAD = 1.4826  # a Gaussian's deviation over its median distance


def burg(x: np.ndarray, order: int) -> np.ndarray:
    forward, backward, a = x[1:], x[:-1], np.ones(1)
    for _ in range(order):
        k = -2 * (forward @ backward) / (forward @ forward + backward @ backward + 1e-300)
        a = np.r_[a, 0] + k * np.r_[0, a[::-1]]
        forward, backward = (forward + k * backward)[1:], (backward + k * forward)[:-1]
    return a


def interpolate(y: np.ndarray, bad: np.ndarray, a: np.ndarray) -> np.ndarray:
    """The values at `bad` that make the autoregression's errors least."""
    x = np.where(bad, 0.0, y)
    if bad.any():
        whiten = sparse.diags(a[::-1], range(len(a)), (len(y) - len(a) + 1, len(y)), "csc")
        part = whiten[:, bad]
        normal = (part.T @ part + 1e-12 * sparse.eye(bad.sum())).tocsc()
        x[bad] = spsolve(normal, -part.T @ (whiten @ x))
    return x


def hampel(y: np.ndarray, width: int, k: float) -> np.ndarray:
    middle = ndimage.median_filter(y, width)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(y, width // 2, "reflect"), width)
    limit = k * MAD * np.median(abs(around - middle[:, None]), axis=1)
    return np.where(abs(y - middle) > limit, middle, y)


def in_windows(y: np.ndarray, x: np.ndarray, order: int, find: Finder) -> np.ndarray:
    """Fit an autoregression to each window of the estimate `x`; interpolate what `find` marks."""
    for _ in range(3):
        out = x.copy()
        for start in range(0, len(y), 256):
            part = slice(max(0, min(start - 128, len(y) - 512)), start + 384)
            a = burg(x[part], order)
            repaired = interpolate(y[part], find(y[part], x[part], a), a)
            out[start : start + 256] = repaired[start - part.start :][:256]
        x = out
    return x


def by_matched_filter(y: np.ndarray, x: np.ndarray, a: np.ndarray) -> np.ndarray:
    def both_ways(v: np.ndarray) -> np.ndarray:
        return abs(signal.lfilter(a, 1, signal.lfilter(a, 1, v)[::-1])[::-1])

    limit, bad = 5 * MAD * np.median(both_ways(x)), np.zeros(len(y), bool)
    for _ in range(8):
        size = both_ways(interpolate(y, bad, a))
        size[: len(a)] = size[-len(a) :] = 0
        bad |= (size > limit) & (size == ndimage.maximum_filter1d(size, len(a)))
    return bad


def by_both_errors(y: np.ndarray, x: np.ndarray, a: np.ndarray) -> np.ndarray:
    limit = 8 * MAD * np.median(abs(signal.lfilter(a, 1, x)))
    forward, backward = signal.lfilter(a, 1, y), signal.lfilter(a, 1, y[::-1])[::-1]
    wild = (abs(forward) > limit) & (abs(backward) > limit)
    wild[: len(a)] = wild[-len(a) :] = False
    return ndimage.binary_closing(wild, np.ones(3))


def adeclick(y: np.ndarray, rate: int, options: str) -> np.ndarray:
    raw, top = f"-f f64le -ar {max(rate, 8000)} -ac 1", 1.01 * abs(y).max()
    command = f"ffmpeg -v error {raw} -i - -af adeclick{options} {raw} -".split()
    done = subprocess.run(command, input=(y / top).tobytes(), capture_output=True, check=True)
    return top * np.frombuffer(done.stdout)[: len(y)]


def cleaned(y: np.ndarray, rate: int, order: int) -> dict[str, list[np.ndarray]]:
    """Each peer's estimates, one for each of its settings. ffmpeg is used if it is there."""
    finders = (7, by_matched_filter), (15, by_both_errors)
    found = {
        "median": [ndimage.median_filter(y, width) for width in (3, 5, 11)],
        "Hampel": [hampel(y, width, k) for width in (5, 7, 15) for k in (2, 3, 5)],
        "AR": [in_windows(y, hampel(y, width, 4), order, find) for width, find in finders],
    }
    if shutil.which("ffmpeg"):
        found["adeclick"] = [adeclick(y, rate, options) for options in ("", "=m=s", "=m=s:t=5")]
    return found


def filled(y: np.ndarray, order: int) -> dict[str, np.ndarray]:
    rows, gap = np.arange(len(y)), np.isnan(y)
    line = np.interp(rows, rows[~gap], y[~gap])
    return {"line": line, "AR": in_windows(y, line, order, lambda v, *_: np.isnan(v))}
