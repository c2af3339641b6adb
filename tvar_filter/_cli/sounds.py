"""A sound written as it was read: with its rate, its coding and every channel."""

from typing import BinaryIO

import numpy as np

from tvar_filter._base.extras import require
from tvar_filter._reading.sound import Sound, Stored

from .arguments import UsageError

# Each suffix's containers, under soundfile's names. The first is for a sound from another.
CONTAINERS = {".wav": ("WAV", "WAVEX", "RF64"), ".flac": ("FLAC",), ".ogg": ("OGG",)}
CONTAINERS |= {".aiff": ("AIFF",), ".aif": ("AIFF",), ".au": ("AU",), ".mp3": ("MP3",)}
CONTAINERS |= {".opus": ("OGG",), ".w64": ("W64",), ".caf": ("CAF",)}
_FRAMES_AT_ONCE = 2**16


def containers_of(path: str) -> tuple[str, ...]:
    """Empty if the name is not a sound's."""
    return next((c for suffix, c in CONTAINERS.items() if path.lower().endswith(suffix)), ())


def coding_for(path: str, sound: Sound) -> tuple[str, str]:
    """The container that the name asks for and the coding in it, if they can hold the sound."""
    containers = containers_of(path) or (sound.format,)
    if sound.format in containers:
        return sound.format, sound.subtype
    soundfile = require("soundfile", "Writing another kind of sound file")
    # A lossy coding is decoded to floats, which lose no more.
    lossy = sound.bits is None and sound.subtype not in ("FLOAT", "DOUBLE")
    subtype = "FLOAT" if lossy else sound.subtype
    if not soundfile.check_format(containers[0], subtype):
        raise UsageError(
            f"{path}: {containers[0]} cannot hold the input's coding, {subtype}; write .wav"
        )
    return containers[0], subtype


def as_samples(signal: np.ndarray, sound: Sound) -> tuple[np.ndarray, int]:
    """The nearest samples that the coding has, and how many had to be clipped."""
    if sound.bits is None:
        return signal, 0
    top = 2.0 ** (sound.bits - 1)
    rounded = np.rint(signal)
    clipped = np.clip(rounded, -top, np.floor(np.nextafter(top, 0)))
    return clipped, int(np.count_nonzero(clipped != rounded))


def write_sound(file: BinaryIO, samples: np.ndarray, sound: Sound, coding: tuple[str, str]) -> None:
    """Write `samples` in place of the sound's own."""
    blocks = (samples[k : k + _FRAMES_AT_ONCE] for k in range(0, len(samples), _FRAMES_AT_ONCE))
    if (stored := sound.stored) is not None and coding[0] == sound.format:
        # The other bytes stay, and with them the tags, the time stamps and the speakers' places.
        file.write(stored.data[: stored.start])
        for block in blocks:
            file.write(_encoded(block, sound.bits, stored))
        file.write(stored.data[stored.start + samples.size * stored.width :])
        return
    soundfile = require("soundfile", "Writing sound other than plain WAV")
    container, subtype = coding
    try:
        with soundfile.SoundFile(
            file, "w", sound.rate, samples.shape[1], subtype, format=container
        ) as writer:
            for block in blocks:
                if sound.bits:
                    writer.write(block.astype(np.int32) << 32 - sound.bits)
                else:  # some lossy coders wrap round beyond full scale
                    writer.write(block if subtype in ("FLOAT", "DOUBLE") else block.clip(-1, 1))
    except RuntimeError as error:
        raise ValueError(f"cannot write {container} sound coded as {subtype}: {error}") from None


def _encoded(block: np.ndarray, bits: int | None, stored: Stored) -> bytes:
    if bits is None:
        return block.astype(f"{stored.order}f{stored.width}").tobytes()
    counts = block.astype(np.int64, order="C") << 8 * stored.width - bits
    counts += 128 * (stored.width == 1)  # single bytes have no sign
    lowest_first = counts.astype("<i8").view(np.uint8).reshape(-1, 8)[:, : stored.width]
    return lowest_first[:, :: 1 if stored.order == "<" else -1].tobytes()
