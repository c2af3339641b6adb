"""Sound through libsndfile, and seismograms through ObsPy. Samples stay the file's own counts."""

import io
import re
import tempfile
import warnings
from collections import defaultdict
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tvar_filter._base.extras import MissingExtra, require

from .options import ReadError, Wanted
from .table import Table, check_memory, check_size, table_of_arrays

# Asked about any bytes, libsndfile would take some text for MP3.
SOUND_SIGNS = re.compile(
    rb"(?s)(RIF[FX]|RF64|riff\.|fLaC|OggS|ID3[\2-\4]|\.snd|dns\.|caff).{0,60}\0|.{8}AIF[FC]|NIST_1A"
    rb"|\xff[\xe2-\xe5\xf2-\xf5\xfa-\xfd]"
)
_FRAMES_AT_ONCE = 2**20

SEISMIC_TEXT = re.compile(  # GSE, Seismic Handler, SLIST and SAC as text would pass for tables
    rb"(?s)(.{0,999}\n)?WID[12] |DELTA: .{0,999}\nLENGTH: |TIMESERIES [^\n]*SLIST"
    rb"|[-+.\deE\s]{900,1100}\n( +-?\d+){5}\s[^A-Za-z]{0,500}-12345"
)
_LEFT_OUT = {"PICKLE", "Q", "CSS", "NNSA_KB_CORE"}  # one runs code; the rest need further files


class Sound(NamedTuple):
    samples: np.ndarray  # (frames, channels)
    rate: int
    format: str  # this and the subtype are soundfile's names, such as WAV and PCM_16
    subtype: str
    bits: int | None  # counts lie within ±2 ** (bits - 1); None for floats
    notes: list[str]
    data: bytes  # the whole file


def read_sound(data: bytes) -> Sound | None:
    if not SOUND_SIGNS.match(data):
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


def read_seismic(data: bytes, columns: Wanted) -> Table:
    """A column for each channel, with gaps as missing values, and then the times."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", UserWarning)
        try:
            obspy = require("obspy", "Reading seismic formats")
        except MissingExtra as error:
            raise ReadError(f"the file is neither text nor a format known here. {error}") from None
        (path := Path(folder, "record")).write_bytes(data)
        kinds = [k for k in obspy.core.util.base.ENTRY_POINTS["waveform"] if k not in _LEFT_OUT]
        tests = ((k, entry_points(group=f"obspy.plugin.waveform.{k}")["isFormat"]) for k in kinds)
        if (kind := next((k for k, test in tests if test.load()(str(path))), None)) is None:
            raise ReadError("the file is neither text nor a format known here; export it as CSV")
        said.clear()
        traces = obspy.read(str(path), kind, check_compression=False)
    # A log is text without a rate. In some formats the traces lie side by side under one name.
    traces = sorted((t for t in traces if t.data.dtype.kind in "iuf"), key=lambda t: t.id)
    channels = defaultdict[object, list[Any]](list)
    for k, t in enumerate(traces):
        channels[k if kind in ("SEGY", "SU", "SEG2") else (t.id, t.stats.delta)].append(t)
    pieces = list(channels.values())
    names, codes = [p[0].id.strip(".") for p in pieces], [p[0].stats.channel for p in pieces]
    menu = Table(names, [], dict.fromkeys, [], column_noun="channel", aliases=[codes])
    spans = [_span(own) for own in pieces]
    if len(chosen := {spans[menu.find(column)] for column in columns} or set(spans)) != 1:
        raise ReadError(f"the channels' times differ; give --channel: {menu.menu(menu.columns)}")
    start, rate, count = next(iter(chosen))
    check_size(8 * count * len(pieces))
    widest = np.result_type("f4", *{t.data.dtype for t in traces})
    arrays = np.full((len(pieces), count), np.nan, widest)
    for array, own, span in zip(arrays, pieces, spans, strict=True):
        if span in chosen:  # gaps, and overlaps that disagree, are masked
            for trace in own:
                trace.data = trace.data.astype(array.dtype)
            merged = obspy.Stream(own).merge()[0].data[:count]
            array[: len(merged)] = np.ma.filled(merged, np.nan)
    times = pd.to_datetime(start + np.round(np.arange(count) * (1e9 / rate)).astype(int), utc=True)
    table = table_of_arrays([*names, "time"], [*arrays, times], "sample")
    table.column_noun, table.aliases, table.rate = "channel", [[*codes, ""]], rate
    table.notes = [f"{kind}, in the file's own counts", *(f"ObsPy: {w.message}" for w in said[:1])]
    return table


def _span(traces: list[Any]) -> tuple[int, float, int]:
    """The first time in nanoseconds, the rate, and the count of samples with the gaps'."""
    start, end = min(t.stats.starttime for t in traces), max(t.stats.endtime for t in traces)
    rate = traces[0].stats.sampling_rate
    return start.ns, rate, round((end - start) * rate) + 1
