"""Sound, with a column for each channel. Integer samples stay the file's own counts."""

import io
import struct
import warnings

import numpy as np

from tvar_filter._extras import require

from .options import ReadError
from .table import Table, table_of_arrays

_PLAIN_CODINGS = (1, 3, 0xFFFE)  # integer, float, and either of them in the extensible header
_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32, "ULAW": 16, "ALAW": 16}


def read_sound(data: bytes) -> Table:
    notes: list[str] = []
    rate, samples = _read_wav(data, notes) or _read_other(data)
    if not len(samples) or rate <= 0:
        raise ReadError("the sound file holds no samples")
    channels = list(samples.reshape(len(samples), -1).T)
    return table_of_arrays(
        [""] * len(channels),
        channels,
        place_noun="sample",
        column_noun="channel",
        rate=float(rate),
        notes=notes,
    )


def _read_wav(data: bytes, notes: list[str]) -> tuple[int, np.ndarray] | None:
    """Uncompressed WAV, which needs no extra."""
    from scipy.io import wavfile

    if data[8:12] != b"WAVE":
        return None
    order = ">" if data.startswith(b"RIFX") else "<"
    try:
        at = _find_chunk(data, b"fmt ", order)
        coding, channels, _, _, frame = struct.unpack_from(order + "HHIIH", data, at + 8)
        if coding not in _PLAIN_CODINGS:
            return None
        if not data.startswith(b"RF64"):
            data = _with_true_sizes(data, frame, order, notes)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wavfile.WavFileWarning)  # chunks that are not sound
            rate, samples = wavfile.read(io.BytesIO(data))
    except (ValueError, TypeError, struct.error, ZeroDivisionError) as error:
        raise ReadError(f"the WAV file is damaged or cut short ({error})") from None
    if samples.dtype == np.uint8:
        notes.append("8-bit samples are counted from their middle, 128")
        return rate, samples.astype(np.int16) - 128
    if samples.dtype.kind == "i":  # SciPy puts 24 bits at the top of 32
        samples = samples >> 8 * (samples.dtype.itemsize - frame // channels)
    return rate, samples


def _find_chunk(data: bytes, name: bytes, order: str) -> int:
    at = 12
    while data[at : at + 4] != name:
        (size,) = struct.unpack_from(order + "I", data, at + 4)
        at += 8 + size + size % 2
    return at


def _with_true_sizes(data: bytes, frame: int, order: str, notes: list[str]) -> bytes:
    """A recorder that lost power, or wrote to a pipe, leaves wrong sizes in the header."""
    start = _find_chunk(data, b"data", order) + 8
    (declared,) = struct.unpack_from(order + "I", data, start - 4)
    size = len(data) - start
    if 0 < declared <= size:
        size = declared
    elif size:
        notes.append("the header gives a wrong length, so the recording may be cut short")
    size -= size % frame
    total, part = struct.pack(order + "I", start + size - 8), struct.pack(order + "I", size)
    return b"".join([data[:4], total, data[8 : start - 4], part, data[start : start + size]])


def _read_other(data: bytes) -> tuple[int, np.ndarray]:
    soundfile = require("soundfile", "Reading sound other than plain WAV")
    try:
        with soundfile.SoundFile(io.BytesIO(data)) as file:
            bits = _BITS.get(file.subtype)
            if bits is None:
                return file.samplerate, file.read(file.frames)
            return file.samplerate, file.read(file.frames, dtype="int32") >> (32 - bits)
    except RuntimeError as error:
        cause = getattr(error, "error_string", error)
        raise ReadError(f"the sound file is damaged or of an unknown kind ({cause})") from None
