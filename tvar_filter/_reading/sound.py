"""Sound, with a column for each channel. Integer samples stay the file's own counts."""

import io
import re
import struct
from typing import NamedTuple

import numpy as np

from tvar_filter._base.extras import require

from .options import ReadError

_SIGNS = re.compile(rb"(?s)(RIF[FX]|RF64|riff\.|fLaC|OggS|ID3[\3\4]|\.snd).{0,60}\0|.{8}AIF[FC]")
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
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


def read_sound(data: bytes) -> Sound | None:
    if not _SIGNS.match(data):
        return None
    try:
        sound = (data[8:12] == b"WAVE" and _plain_wav(data)) or _through_soundfile(data)
    except (ValueError, TypeError, struct.error, ZeroDivisionError, RuntimeError) as error:
        cause = getattr(error, "error_string", error)
        raise ReadError(f"the sound file is damaged, cut short or unusual ({cause})") from None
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
    coding, channels, rate, speed, frame = struct.unpack_from(order + "HHIIH", data, at)
    width, bits, format, notes = frame // channels, 0, "WAV", []
    if coding == _EXTENSIBLE:
        format, (bits, _, coding) = "WAVEX", struct.unpack_from(order + "HII", data, at + 18)
    if coding not in (_PCM, _FLOAT) or (coding == _PCM and speed != rate * frame):
        return None
    if data.startswith(b"RF64"):
        format, (size,) = "RF64", struct.unpack_from("<Q", data, chunk(b"ds64")[0] + 8)
    if not 0 < size <= len(data) - start:  # the recorder lost power, or wrote to a pipe
        size = len(data) - start
        notes.append("the header gives a wrong length, so the recording may be cut short")
    stored = Stored(memoryview(data), start, width, order)
    # Three bytes are read as the top of four. Unused bits are the lowest, and are shifted out.
    word, bits = 1 << (width - 1).bit_length(), min(bits or 8 * width, 8 * width)
    data, start = (data, start + width - word) if order == "<" else (data + bytes(word), start)
    kind = f"{order}{'f' if coding == _FLOAT else 'u' if width == 1 else 'i'}{word}"
    samples = np.ndarray((size // frame, channels), kind, data, start, (frame, width))
    if coding == _FLOAT:
        return Sound(samples, rate, format, "FLOAT" if width < 8 else "DOUBLE", None, notes, stored)
    if width == 1:
        return Sound(samples.astype(np.int16) - 128, rate, format, "PCM_U8", 8, notes, stored)
    samples = samples >> 8 * word - bits if bits < 8 * word else samples
    return Sound(samples, rate, format, f"PCM_{8 * width}", bits, notes, stored)


def _through_soundfile(data: bytes) -> Sound:
    soundfile = require("soundfile", "Reading sound other than plain WAV")
    with soundfile.SoundFile(io.BytesIO(data)) as file:
        bits = _BITS.get(file.subtype)
        samples = file.read(file.frames, "int32" if bits else "float64", always_2d=True)
        samples = np.right_shift(samples, 32 - bits, out=samples) if bits else samples
        return Sound(samples, file.samplerate, file.format, file.subtype, bits, [])
