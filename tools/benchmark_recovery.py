"""Clicks removed from real recordings and gaps filled, beside the classic methods; and the cost.

A figure is in dB: the gain in signal-to-noise ratio, or for gaps that ratio within them. Each peer
gets its best setting for each case. The electrocardiogram comes with PyWavelets.
"""

import argparse
import itertools
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import declickers
import numpy as np
from draw_examples import blocks
from scipy import ndimage, signal, stats
from scipy.io import wavfile
from timing import run_python

import tvar_filter
from tvar_filter import TVAR, read_series

LENGTH = 20_000
KINDS = ("clicks", "bursts", "stable")


class Recording(NamedTuple):
    x: np.ndarray
    rate: int
    order: int  # that every method gets


def sound(folder: Path, name: str) -> Recording:
    series = read_series(folder / f"{name}.wav")
    return Recording(series.to_numpy(), int(series.attrs["rate"]), 16)


def load(folder: Path, start: int) -> dict[str, Recording]:
    import pywt

    sounds = {name: sound(folder, name) for name in ("speech", "strings")}
    corpus = {name: one._replace(x=one.x[start : start + LENGTH]) for name, one in sounds.items()}
    return corpus | {"heart": Recording(pywt.data.ecg() - np.median(pywt.data.ecg()), 360, 4)}


def snr(x: np.ndarray, estimate: np.ndarray) -> float:
    """At most 80 dB."""
    return 10 * np.log10(np.sum(x**2) / max(np.sum((x - estimate) ** 2), 1e-8 * np.sum(x**2)))


def damage(x: np.ndarray, kind: str, rng: np.random.Generator) -> np.ndarray:
    if kind == "stable":
        return stats.levy_stable.rvs(1.3, 0, scale=0.02 * x.std(), size=len(x), random_state=rng)
    if kind == "scratches":  # they fade, and have been through a low-pass filter
        noise, low_pass = np.zeros(len(x)), signal.butter(4, 0.55, output="sos")
        for start in range(1000, len(x) - 500, 2000):
            burst = rng.standard_normal(30) * np.exp(-np.arange(30) / 10)
            click = signal.sosfilt(low_pass, np.r_[burst, np.zeros(40)])
            noise[start + rng.integers(400) :][:70] += 4 * x.std() * click / abs(click).max()
        return noise
    noise, (share, width) = np.zeros(len(x)), {"clicks": (0.005, 1), "bursts": (0.002, 5)}[kind]
    count = max(8, int(share * len(x)))
    for start in rng.choice(np.arange(100, len(x) - 100), count, replace=False):
        noise[start : start + width] += 3 * x.std() * rng.standard_normal(width)
    return noise


def show(case: str, figures: dict[str, float]) -> float:
    """Print a case, and return our lead over the best peer."""
    print(f"{case:16}", *(f"{name} {figure:5.1f}" for name, figure in figures.items()), sep="  ")
    ours, *theirs = figures.values()
    return ours - max(theirs)


def gains(recording: Recording, y: np.ndarray) -> dict[str, float]:
    x, rate, order = recording
    found = {"ours": [TVAR(order).clean(y).signal.to_numpy()]} | declickers.cleaned(y, rate, order)
    return {name: max(snr(x, z) for z in tried) - snr(x, y) for name, tried in found.items()}


def cleaning(corpus: dict[str, Recording], seed: int) -> None:
    leads: list[float] = []
    for name, recording in corpus.items():
        for kind in KINDS:
            y = recording.x + damage(recording.x, kind, np.random.default_rng(seed + len(leads)))
            leads.append(show(f"{name} {kind}", gains(recording, y)))
    kept = min(snr(x, TVAR(order).clean(x).signal.to_numpy()) for x, _, order in corpus.values())
    print(f"clean: mean lead {np.mean(leads):+.1f} dB, least {min(leads):+.1f}; ", end="")
    print(f"undamaged input kept to {kept:.0f} dB")


def filling(corpus: dict[str, Recording]) -> None:
    leads, covered = [], []
    for name, (x, _, order) in corpus.items():
        for width in (1, 8, 32) if order > 4 else (1, 5):
            rows = np.arange(len(x))
            gap = (rows % (16 * order) < width) & (rows > 100) & (rows < len(x) - 100)
            y = np.where(gap, np.nan, x)
            ours = TVAR(order).fill(y)
            found = {"ours": ours.signal.to_numpy()} | declickers.filled(y, order)
            covered.append(np.mean(((ours.lower <= x) & (x <= ours.upper))[gap]))
            figures = {method: snr(x[gap], z[gap]) for method, z in found.items()}
            leads.append(show(f"{name} {width:2} {covered[-1]:.0%}", figures))
    print(f"fill: mean lead {np.mean(leads):+.1f} dB, least {min(leads):+.1f}; ", end="")
    print(f"coverage {np.mean(covered):.0%}")


def shrimp(folder: Path) -> None:
    """Real snaps, which ring on, at a third of the speech's deviation."""
    speech = sound(folder, "speech")
    speech = speech._replace(x=speech.x[:40_000])
    for name in ("shrimp_fk02", "shrimp_ci01"):
        snaps = sound(folder, name).x[40_000:80_000]
        y = speech.x + (snaps - np.median(snaps)) * speech.x.std() / (3 * snaps.std())
        show(name, gains(speech, y))


def huber_rls(regressors: np.ndarray, y: np.ndarray, forgetting: float) -> np.ndarray:
    """Recursive least squares with Huber's weights, whose scale follows the median error."""
    count, size = regressors.shape
    found, covariance, scale = np.zeros((count + 1, size)), 10 * np.eye(size), 1.0
    for t, row in enumerate(regressors):
        error = y[t] - row @ found[t]
        weight = min(1.0, 1.345 * scale / abs(error))
        scale *= np.exp(0.02 * np.sign(declickers.MAD * abs(error) - scale))
        cross = covariance @ row
        total = forgetting / weight + row @ cross
        found[t + 1] = found[t] + cross * error / total
        covariance = (covariance - np.outer(cross, cross) / total) / forgetting
    return found[1:]


def channel(_: Path) -> None:
    """The manual's fading channel: the taps' power over their error, after the first 300 values."""
    page: dict[str, Any] = {"np": np, "tvar_filter": tvar_filter, "TVAR": TVAR}
    exec(blocks("recovery.md", "python")[-1], page)
    found = {"ours": page["found"]}
    for forgetting in (0.9, 0.95, 0.97, 0.99, 0.999):
        found[f"RLS {forgetting}"] = huber_rls(page["delayed"], page["received"], forgetting)
    show("channel", {name: snr(page["taps"][300:], z[300:]) for name, z in found.items()})


def scratches(folder: Path) -> None:
    """On music at 44.1 kHz, where a scratch of 30 samples lasts 0.7 ms."""
    for seed, (name, recording) in enumerate(music(folder).items()):
        y = recording.x + damage(recording.x, "scratches", np.random.default_rng(seed))
        show(f"{name} scratches", gains(recording, y))


def music(folder: Path) -> dict[str, Recording]:
    strings = signal.resample_poly(sound(folder, "strings").x[20_000:30_000], 2, 1)
    folk = 32767 * wavfile.read(folder / "folk_stereo.wav")[1][:, 0].astype(float)
    return {
        name: Recording(x.round(), 44_100, 16) for name, x in (("strings", strings), ("folk", folk))
    }


def beats(folder: Path) -> None:
    """The share of the beats that keep 80% of their height, and how far added spikes fall."""
    rng, leads = np.random.default_rng(0), np.load(folder / "ecg.npy").astype(float).T
    for rate, kind in itertools.product((100, 150, 250), ("undamaged", "hiss", "spikes")):
        kept, falls = [], []
        for x in signal.resample_poly(leads, rate, 250, axis=1, padtype="line"):
            height = x - ndimage.median_filter(x, rate // 2 | 1)
            top = np.quantile(np.abs(height), 0.995)
            peaks = signal.find_peaks(np.abs(height), 0.6 * top, distance=rate // 3)[0]
            spikes = (
                rng.choice([-1, 1], len(x))
                * rng.uniform(0.5, 2, len(x))
                * (rng.random(len(x)) < 0.005)
            )
            y = (
                x
                + top
                * {"undamaged": 0, "hiss": rng.normal(0, 0.03, len(x)), "spikes": spikes}[kind]
            )
            z = TVAR(8).clean(y).signal.to_numpy()
            kept += list((z - x + height)[peaks] / height[peaks] > 0.8)
            falls.append(snr(x, z) - snr(x, y))
        print(f"{rate} Hz {kind:9} kept {np.mean(kept):.1%}, least gain {min(falls):.1f} dB")


def _processor_time() -> float:
    """With that of ffmpeg."""
    import resource

    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def speed(folder: Path) -> None:
    """Processor time, best of three, on 200,000 samples of music. Set NUMBA_NUM_THREADS=1."""
    x, rate, order = music(folder)["folk"]

    def seconds(method: Callable[..., object], *arguments: object) -> float:
        start = _processor_time()
        method(*arguments)
        return _processor_time() - start

    for kind in ("undamaged", *KINDS, "scratches"):
        seeds = map(np.random.default_rng, range(10))
        y = np.concatenate(
            [x if kind == "undamaged" else x + damage(x, kind, rng) for rng in seeds]
        )
        calls = [(declickers.adeclick, part, rate, "=m=s") for part in (y, y[:100])]
        times = [[seconds(TVAR(order).clean, y), *(seconds(*c) for c in calls)] for _ in range(3)]
        ours, whole, start = np.min(times, axis=0)
        each, ratio = 1e6 * ours / len(y), ours / (whole - start)
        print(f"{kind:10} {each:.1f} µs a sample, {ratio:.1f} times adeclick's time")


def memory(folder: Path) -> None:
    """Ten minutes at 48 kHz with clicks in the first ten seconds, by the command, on Linux."""
    import resource

    y = np.resize(sound(folder, "speech").x.astype(np.int16), 600 * 48_000)
    x = y[: 10 * 48_000]
    x[:] = (x + damage(x, "clicks", np.random.default_rng(0))).clip(-32768, 32767)
    with tempfile.TemporaryDirectory() as scratch:
        source, out, picture = (Path(scratch, name) for name in ("in.wav", "out.wav", "out.png"))
        wavfile.write(source, 48_000, y)
        run_python("-m", "tvar_filter", "clean", source, "--out", out, "--plot", picture)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds, gigabytes = used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e9
    print(f"ten minutes of sound: {seconds:.0f} s of processor time, {gigabytes:.2f} GB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    others = {part.__name__: part for part in (shrimp, scratches, beats, channel, speed, memory)}
    parts = ("clean", "fill", *others)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default the first six")
    data = Path(os.environ.get("TVAR_SHARED", "."), "data")
    parser.add_argument("--folder", type=Path, default=data, help="holds the WAV files")
    parser.add_argument("--start", type=int, default=0, help="the excerpts' first sample")
    parser.add_argument("--seed", type=int, default=0, help="of the damage")
    options = parser.parse_args()
    for part in options.parts or parts[:6]:
        if part == "clean":
            cleaning(load(options.folder, options.start), options.seed)
        elif part == "fill":
            filling(load(options.folder, options.start))
        elif part in parts:
            others[part](options.folder)
        else:
            parser.error(f"there is no part {part}")
