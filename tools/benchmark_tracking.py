"""One-step prediction of real signals, beside robust recursive least squares, as Markdown.

    python tools/benchmark_tracking.py FOLDER

FOLDER holds the sounds named in `SOUNDS` as WAV files, and `eeg.npy` and `ecg.npy` with a column
for each channel. The peer forgets, or walks as a Kalman filter does, and weighs each row by a
Student t. It gets the best of its 48 settings for each signal and each measure, in hindsight.
"""

import argparse
import itertools
import math
import warnings
from pathlib import Path

import numba
import numpy as np
from scipy.io import wavfile

from tvar_filter import TVAR

SOUNDS = {
    "Speech": "speech",
    "Strings": "strings",
    "Folk song": "folk_stereo",
    "Whale song": "whale",
    "Snapping shrimp": "shrimp_fk02",
    "A blast under water": "sealbomb_ci05",
}
SCORED = slice(500, None)
MEMORIES = [(forget, 0.0) for forget in (0.97, 0.99, 0.997, 0.999)]
MEMORIES += [(1.0, walk) for walk in (1e-8, 1e-6, 1e-5, 1e-4)]
SETTINGS = list(itertools.product(MEMORIES, (3.0, 12.0), (0.005, 0.03, 0.1)))


def signals(folder: Path) -> dict[str, tuple[np.ndarray, int]]:
    """Each with the order that both methods get."""
    found = {}
    for name, stem in SOUNDS.items():
        with warnings.catch_warnings(action="ignore"):  # about chunks that are not sound
            sound = wavfile.read(folder / f"{stem}.wav")[1]
        found[name] = sound.reshape(len(sound), -1)[-20_000:-5000, 0], 16
    brain, heart = np.load(folder / "eeg.npy"), np.load(folder / "ecg.npy")
    found |= {"EEG": (brain[:, 6], 8), "ECG, lead II": (heart[:, 1], 6)}
    return found | {"ECG, lead V2": (heart[:, 3], 6)}


@numba.njit(error_model="numpy")
def recurse(y, x, square, forget, walk, df, rate):
    """The residuals and log scores. `square` is the squared scale, which is followed at `rate`."""
    unit = np.eye(x.shape[1]) / square
    mean, cov = np.zeros(x.shape[1]), unit.copy()
    residuals, scores = np.zeros(len(y)), np.zeros(len(y))
    constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(df * math.pi) / 2
    for t in range(len(y)):
        cov = cov / forget + walk * unit
        gain = cov @ x[t]
        doubt, residuals[t] = x[t] @ gain, y[t] - x[t] @ mean
        size = residuals[t] ** 2 / (square * (1 + doubt))
        scores[t] = constant - np.log(square * (1 + doubt)) / 2 - (df + 1) / 2 * np.log1p(size / df)
        weight = (df + 1) / (df + size)
        mean += gain * residuals[t] / (1 / weight + doubt)
        cov -= np.outer(gain, gain) / (1 / weight + doubt)
        square *= 1 + rate * (weight * size - 1)
    return residuals, scores


def losses(residuals: np.ndarray, scores: np.ndarray) -> tuple[float, float]:
    return -scores[SCORED].mean(), abs(residuals[SCORED]).mean()


def best_peer(y: np.ndarray, order: int) -> np.ndarray:
    y, square = y - np.median(y[:100]), np.mean(np.diff(y[:100]) ** 2)
    lags = [np.pad(y, (k, 0))[:-k] for k in range(1, order + 1)]
    x = np.column_stack([*lags, np.full(len(y), np.sqrt(square))])
    tried = [losses(*recurse(y, x, square, *memory, df, rate)) for memory, df, rate in SETTINGS]
    return np.nanmin(tried, axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    print("| Signal | Order | Log score, less the peer's | Mean absolute error, over the peer's |")
    print("|---|---|---|---|")
    for name, (samples, order) in signals(parser.parse_args().folder).items():
        y = samples.astype(float)
        result, theirs = TVAR(order).filter(y), best_peer(y, order)
        ours = losses(result.residual.to_numpy(), result.log_score.to_numpy())
        print(f"| {name} | {order} | {theirs[0] - ours[0]:+.3f} | {ours[1] / theirs[1]:.2f} |")


if __name__ == "__main__":
    main()
