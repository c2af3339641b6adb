"""A sound written as it was read: with its rate, its coding, its tags and every channel."""

import io
from contextlib import suppress

import numpy as np
import soundfile

from tvar_filter._reading.recordings import Sound

from .arguments import UsageError

# Each suffix's containers, under soundfile's names. The first is for a sound from another.
CONTAINERS = {".wav": ("WAV", "WAVEX", "RF64"), ".flac": ("FLAC",), ".ogg": ("OGG",)}
CONTAINERS |= {".aiff": ("AIFF",), ".aif": ("AIFF",), ".au": ("AU",), ".mp3": ("MP3",)}
CONTAINERS |= {".opus": ("OGG",), ".w64": ("W64",), ".caf": ("CAF",)}
_PLAIN = ("PCM", "FLOAT", "DOUBLE", "ULAW", "ALAW")  # codings with fixed bytes for each sample
# A lossy coding loses more at each pass, and least at its highest rate.
_BEST: dict[str, dict[str, object]] = {"OGG": {"compression_level": 0}}
_BEST["MP3"] = {"compression_level": 0, "bitrate_mode": "CONSTANT"}
_FRAMES_AT_ONCE = 2**16


def coding_for(path: str, sound: Sound) -> tuple[str, str]:
    """The container that the name asks for and the coding in it, if they can hold the sound."""
    ending = path[path.rindex(".") :].lower()
    containers, opus = CONTAINERS[ending], ending == ".opus"
    container = sound.format if sound.format in containers else containers[0]
    # A coding that the container lacks gives way to one that loses nothing.
    wider = f"PCM_{max(16, -(-sound.bits // 8) * 8)}" if sound.bits else "FLOAT"
    own = container == sound.format or sound.subtype.startswith(_PLAIN)
    for subtype in [sound.subtype] * own + [wider] * (sound.subtype != "DOUBLE"):
        if soundfile.check_format(container, subtype) and (subtype == "OPUS" or not opus):
            return container, subtype
    raise UsageError(f"{path} cannot hold the input's coding, {sound.subtype}; write .wav")


def as_samples(signal: np.ndarray, sound: Sound) -> tuple[np.ndarray, int]:
    """The nearest samples that the coding has, and how many had to be clipped."""
    if sound.bits is None:
        return signal, 0
    top, rounded = 2.0 ** (sound.bits - 1), np.rint(signal)
    lowest = -top + sound.subtype.endswith("LAW")  # libsndfile would code -top as +top
    clipped = np.clip(rounded, lowest, np.floor(np.nextafter(top, 0)))
    return clipped, int(np.count_nonzero(clipped != rounded))


def recoded(samples: np.ndarray, sound: Sound, path: str) -> list[bytes]:
    """A file with `samples` for the sound's own. In its own container, the other bytes stay."""
    coding = coding_for(path, sound)
    old, same = sound.data, coding == (sound.format, sound.subtype)
    if same and np.array_equal(samples, sound.samples):
        return [old]
    if same and sound.format == "FLAC":
        info, *_, frames = _flac_parts(_coded(samples, sound, *coding))
        blocks = _flac_parts(old)[1:-1]
        kept = [block for block in blocks if block[0] != 3]  # a seek table would be out of date
        return [b"fLaC", info, *kept, b"\x81\0\0\0", frames]  # an empty block is the last
    if same and sound.format == "MP3":
        size = sum(byte << k for byte, k in zip(old[6:10], (21, 14, 7, 0), strict=True))
        head, tail = old[: 10 + size] * old.startswith(b"ID3"), old[-128:]
        return [head, _coded(samples, sound, *coding), tail * tail.startswith(b"TAG")]
    if same and sound.subtype.startswith(_PLAIN):
        with soundfile.SoundFile(source := io.BytesIO(old)):
            start = source.tell()  # it waits at the first sample
        big = old.startswith(_coded(sound.samples, sound, "RAW", sound.subtype, "BIG"), start)
        new = _coded(samples, sound, "RAW", sound.subtype, "BIG" if big else "LITTLE")
        return [old[:start], new, old[start + len(new) :]]
    return [_coded(samples, sound, *coding)]


def _coded(
    samples: np.ndarray, sound: Sound, form: str, subtype: str, order: str = "FILE"
) -> bytes:
    file, layout = io.BytesIO(), (sound.rate, samples.shape[1], subtype, order, form)
    try:
        with soundfile.SoundFile(file, "w", *layout, **_BEST.get(form, {})) as writer:
            tags = soundfile.SoundFile(io.BytesIO(sound.data)).copy_metadata()
            for tag in tags.items() if form != "MP3" else ():
                with suppress(RuntimeError):  # not every container has tags
                    setattr(writer, *tag)
            for block in np.array_split(samples, len(samples) // _FRAMES_AT_ONCE + 1):
                if sound.bits:
                    writer.write(block.astype(np.int32) << 32 - sound.bits)
                else:  # some lossy coders wrap round beyond full scale
                    writer.write(block if subtype in _PLAIN else block.clip(-1, 1))
    except RuntimeError as error:
        raise ValueError(f"cannot write {form} sound as {subtype} ({error}); write .wav") from None
    return file.getvalue()


def _flac_parts(data: bytes) -> list[bytes]:
    """The blocks of metadata, none marked as the last, and then the frames."""
    parts, at, last = [], data.index(b"fLaC") + 4, False
    while not last:
        end, last = at + 4 + int.from_bytes(data[at + 1 : at + 4]), data[at] > 127
        parts.append(bytes([data[at] & 127]) + data[at + 1 : (at := end)])
    return [*parts, data[at:]]
