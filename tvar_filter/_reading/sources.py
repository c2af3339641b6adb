"""From a path or a pipe to a table: unpack the bytes and tell their format by their content."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

from . import arrays, sound, workbook
from .decoding import decode
from .options import Options, ReadError, listing
from .table import MAX_BYTES, Table, table_of_arrays
from .text import read_text

Source = str | os.PathLike[str] | IO[Any]

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\x00": lzma}
_SOUND = (b"RIFF", b"RIFX", b"RF64", b"riff.", b"fLaC", b"OggS", b"ID3\x03", b"ID3\x04", b".snd")
_HDF5 = b"\x89HDF\r\n\x1a\n"
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password; save it as .xlsx or CSV",
    b"%PDF": "a PDF document; export its table as CSV",
    b"MATLAB 5": "a MATLAB 5 file; save it with -v7.3, which is HDF5, or as CSV",
    b"SQLite format": "an SQLite database; export the table as CSV",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard; unpack it first",
    b"version https://git-lfs": "a Git LFS pointer, not the data; fetch it with git lfs pull",
}


def source_name(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    return str(getattr(source, "name", "the stream"))


def open_table(source: Source, options: Options, columns: Sequence[str | int]) -> Table:
    """Read a source's layout. `columns` helps to choose among sheets and datasets."""
    data = _read(source)
    if isinstance(data, str):
        return read_text(data, options, columns)
    data = _unpack(data)
    if data.startswith(b"PK\x03\x04"):
        members = _members(data)
        if "xl/workbook.xml" in members:
            return workbook.read_workbook(data, options, columns)
        return arrays.read_npz(data, options, columns)
    if _HDF5 in (data[:8], data[512:520]):
        return arrays.read_hdf5(data, options, columns)
    if options.sheet is not None:
        raise ReadError("--sheet is for workbooks, HDF5 and NPZ files, and this is none of them")
    if data.startswith(b"PAR1") and b"\0" in data[:4096]:
        return arrays.read_parquet(data)
    if data.startswith(b"\x93NUMPY"):
        return arrays.read_npy(data)
    if _is_sound(data):
        found = sound.read_sound(data)
        channels = list(found.samples.T)
        nouns = {"place_noun": "sample", "column_noun": "channel"}
        rate = float(found.rate)
        return table_of_arrays(
            [""] * len(channels), channels, rate=rate, notes=found.notes, **nouns
        )
    for signature, what in _FOREIGN.items():
        if data.startswith(signature):
            raise ReadError(f"the file is {what}")
    return read_text(decode(data, options.encoding), options, columns)


def open_sound(source: Source) -> sound.Sound | None:
    """All of a sound's channels in its own coding, or None if the source is no sound."""
    data = _read(source)
    if isinstance(data, str) or not _is_sound(data := _unpack(data)):
        return None
    return sound.read_sound(data)


def _is_sound(data: bytes) -> bool:
    return (data.startswith(_SOUND) and b"\0" in data[:64]) or data[8:12] in (b"AIFF", b"AIFC")


def _read(source: Source) -> bytes | str:
    if source == "-":
        return _read_within_limit(getattr(sys.stdin, "buffer", sys.stdin))
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "read"):
            raise TypeError(f"expected a path or an open file, not {type(source).__name__}")
        return _read_within_limit(source)
    path = Path(source).expanduser()
    with path.open("rb") as file:
        _check_size(path.stat().st_size)
        return _read_within_limit(file)


def _read_within_limit(file: IO[Any]) -> Any:
    pieces = [file.read(2**24)]
    size = len(pieces[0])
    while pieces[-1]:
        pieces.append(file.read(2**24))
        size += len(pieces[-1])
        _check_size(size)
    return pieces[-1].join(pieces)


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ReadError(
            f"the file holds more than {MAX_BYTES / 2**30:g} GiB, the limit; "
            "split it, or pipe its values to `tvar-filter stream`"
        )


def _unpack(data: bytes) -> bytes:
    """Undo compression, and take a lone file out of a zip archive."""
    try:
        for signature, codec in _COMPRESSED.items():
            if data.startswith(signature):
                data = _read_within_limit(codec.open(io.BytesIO(data)))
        if not data.startswith(b"PK\x03\x04"):
            return data
        names = _members(data)
        if "xl/workbook.xml" in names or all(name.endswith(".npy") for name in names):
            return data
        if "content.xml" in names or "xl/workbook.bin" in names:
            raise ReadError("the file is an .ods or .xlsb workbook; save it as .xlsx or CSV")
        if len(names) != 1:
            raise ReadError(f"the archive holds several files ({listing(names)}); unpack it")
        return zipfile.ZipFile(io.BytesIO(data)).read(names[0])
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as e:
        raise ReadError(f"the packed file is damaged or cut short ({e})") from None


def _members(data: bytes) -> list[str]:
    members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    _check_size(sum(member.file_size for member in members))
    return [m.filename for m in members if not m.is_dir() and "__MACOSX" not in m.filename]
