"""Sound, through libsndfile. Integer samples stay the file's own counts."""

import io
import re
from typing import NamedTuple

import numpy as np

from .options import ReadError
from .table import check_memory

# Asked about any bytes, libsndfile would take some text for MP3.
SIGNS = re.compile(
    rb"(?s)(RIF[FX]|RF64|riff\.|fLaC|OggS|ID3[\2-\4]|\.snd|dns\.|caff).{0,60}\0|.{8}AIF[FC]|NIST_1A"
    rb"|\xff[\xe2-\xe5\xf2-\xf5\xfa-\xfd]"
)
_FRAMES_AT_ONCE = 2**20


class Sound(NamedTuple):
    samples: np.ndarray  # (frames, channels)
    rate: int
    format: str  # this and the subtype are soundfile's names, such as WAV and PCM_16
    subtype: str
    bits: int | None  # counts lie within ±2 ** (bits - 1); None for floats
    notes: list[str]
    data: bytes  # the whole file


def read_sound(data: bytes) -> Sound | None:
    if not SIGNS.match(data):
        return None
    import soundfile

    class Onward(soundfile.SoundFile):
        def seekable(self) -> bool:
            return False  # or each read ends in a seek, which fails where the length is unknown

    with Onward(io.BytesIO(_without_false_length(data))) as file:
        coded = re.search(r"(?:PCM|ALAC)_\D?(\d+)|[UA]LAW", file.subtype)
        valid = re.search(r"Valid Bits *: ([1-9]\d*)", file.extra_info)
        bits = coded and min(int(coded[1] or 16), int(valid[1]) if valid and coded[1] else 32)
        kind = "float64" if file.subtype == "DOUBLE" else "float32"
        kind = kind if not bits else "int16" if bits <= 16 else "int32"
        blocks: list[np.ndarray] = []
        while len(block := file.read(_FRAMES_AT_ONCE // file.channels, kind, always_2d=True)):
            blocks.append(block >> 8 * block.itemsize - bits if bits else block)
            check_memory(len(blocks) * _FRAMES_AT_ONCE, 2 * block.itemsize, noun="samples")
        if not blocks:
            raise ReadError("the sound file holds no samples")
        cut = bool(re.search(r"data : \d+ \(should be", file.extra_info))
        notes = ["the header gives a wrong length, so the recording may be cut short"] * cut
        coding = file.samplerate, file.format, file.subtype, bits
        return Sound(np.concatenate(blocks), *coding, notes, data)


def _without_false_length(data: bytes) -> bytes:
    """libsndfile stops at the length that it expects, so make that too long where it is unsure."""
    if empty := re.match(rb"(?s)RIF[FX].{32,4096}?data(?=\0{4})", data):  # the recorder lost power
        return empty[0] + b"\xff" * 4 + data[empty.end() + 4 :]
    if re.match(rb"ID3|\xff", data) and not re.search(rb"(Xing|Info)\0\0\0", data):
        # An MP3's length is then guessed from its size, which an empty tag inflates.
        size = min(20 * len(data), 2**28 - 1)
        return b"ID3\3\0\0" + bytes(size >> k & 127 for k in (21, 14, 7, 0)) + bytes(size) + data
    return data
