"""Sound, with a column for each channel. Integer samples stay the file's own counts."""

import io
import struct
from typing import NamedTuple

import numpy as np

from tvar_filter._extras import require

from .options import ReadError

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_PLAIN = {(_PCM, 1): "PCM_U8", (_PCM, 2): "PCM_16", (_PCM, 3): "PCM_24", (_PCM, 4): "PCM_32"}
_PLAIN |= {(_PCM, 8): "PCM_64", (_FLOAT, 4): "FLOAT", (_FLOAT, 8): "DOUBLE"}
_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32, "ULAW": 16, "ALAW": 16}


class Stored(NamedTuple):
    """Where a plain WAV file keeps its samples."""

    data: memoryview  # the whole file
    start: int
    width: int  # a sample's bytes
    order: str  # and theirs: < or >


class Sound(NamedTuple):
    samples: np.ndarray  # (frames, channels)
    rate: int
    format: str  # this and the subtype are soundfile's names, such as WAV and PCM_16
    subtype: str
    bits: int | None  # counts lie within ±2 ** (bits - 1); None for floats
    notes: list[str]
    stored: Stored | None = None


def read_sound(data: bytes) -> Sound:
    try:
        sound = _plain_wav(data) if data[8:12] == b"WAVE" else None
    except (ValueError, struct.error, ZeroDivisionError) as error:
        raise ReadError(f"the WAV file is damaged or cut short ({error})") from None
    sound = sound or _through_soundfile(data)
    if not len(sound.samples) or sound.rate <= 0:
        raise ReadError("the sound file holds no samples")
    return sound


def _plain_wav(data: bytes) -> Sound | None:
    """Uncompressed WAV needs no extra, and its samples are a view of the file's bytes."""
    order = ">" if data.startswith(b"RIFX") else "<"

    def chunk(name: bytes) -> tuple[int, int]:
        at = 12
        while (head := struct.unpack_from(order + "4sI", data, at))[0] != name:
            at += 8 + head[1] + head[1] % 2
        return at + 8, head[1]

    (at, _), (start, size) = chunk(b"fmt "), chunk(b"data")
    coding, channels, rate, _, frame = struct.unpack_from(order + "HHIIH", data, at)
    width, bits, format = frame // channels, 0, "WAV"
    if coding == _EXTENSIBLE:
        format, (bits, _, coding) = "WAVEX", struct.unpack_from(order + "HII", data, at + 18)
    if (subtype := _PLAIN.get((coding, width))) is None:
        return None
    if data.startswith(b"RF64"):
        format, (size,) = "RF64", struct.unpack_from("<Q", data, chunk(b"ds64")[0] + 8)
    notes = []
    if not 0 < size <= len(data) - start:  # the recorder lost power, or wrote to a pipe
        size = len(data) - start
        notes.append("the header gives a wrong length, so the recording may be cut short")
    stored = Stored(memoryview(data), start, width, order)
    # Three bytes are read as the top of four. Unused bits are the lowest, and are shifted out.
    word, bits = width + (width == 3), min(bits or 8 * width, 8 * width)
    kind = "f" if coding == _FLOAT else "u" if width == 1 else "i"
    start -= (word - width) * (order == "<")
    data += b"\0" * (word - width) * (order == ">")
    shape = size // frame, channels
    samples = np.ndarray(shape, f"{order}{kind}{word}", data, start, (frame, width))
    if width == 1:
        notes.append("8-bit samples are counted from their middle, 128")
        samples = samples.astype(np.int16) - 128
    elif coding == _PCM and bits < 8 * word:
        samples = samples >> 8 * word - bits
    return Sound(samples, rate, format, subtype, bits if coding == _PCM else None, notes, stored)


def _through_soundfile(data: bytes) -> Sound:
    soundfile = require("soundfile", "Reading sound other than plain WAV")
    try:
        with soundfile.SoundFile(io.BytesIO(data)) as file:
            bits = _BITS.get(file.subtype)
            samples = file.read(file.frames, "int32" if bits else "float64", always_2d=True)
            if bits:
                samples >>= 32 - bits
            return Sound(samples, file.samplerate, file.format, file.subtype, bits, [])
    except RuntimeError as error:
        cause = getattr(error, "error_string", error)
        raise ReadError(f"the sound file is damaged or of an unknown kind ({cause})") from None
