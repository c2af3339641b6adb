"""From a path or a pipe to a table: unpack the bytes, tell their format, and decode text."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from tvar_filter._base.errors import TVARError

from . import workbook
from .options import Options, ReadError, Wanted, listing
from .recordings import SEISMIC_TEXT, SOUND_SIGNS, Sound, read_seismic, read_sound
from .table import Table, check_memory, check_size, table_of_arrays
from .text import read_bulk, read_text

Source = str | os.PathLike[str] | IO[bytes] | IO[str]

_PACKERS = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\x00": lzma}
_SIGNS = {"NPY": b"\x93NUM", "netCDF": b"CDF[\1\2]", "MATLAB": b"MATLAB 5", "Parquet": b"PAR1\x15"}
_NOT_WESTERN = ["cp1251", "gb18030", "cp932", "cp949", "big5", "cp1253", "cp1255", "cp1256"]
_HDF5 = b"\x89HDF\r\n\x1a\n"
_PIECE, _LONGEST_RUN, _LEAST_FOR_A_LINE = 2**18, 2**26, 64  # bytes
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password; save it as .xlsx or CSV",
    rb"%PDF": "a PDF document; export its table as CSV",
    rb"CDF\x05": "netCDF in its CDF-5 form; convert it with nccopy -k nc4",
    rb"SQLite format": "an SQLite database; export the table as CSV",
    rb"\x28\xb5\x2f\xfd": "packed with Zstandard; unpack it first",
    rb"version https://git-lfs": "a Git LFS pointer, not the data; fetch it with git lfs pull",
    # Some catalogues come as plain rows inside <pre>.
    rb"(?is)\s*<(!doctype|html|\?xml|table)(?!.*<pre>)": "a web page or XML; expected CSV",
}


def source_name(source: Source) -> str:
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return "standard input" if name == "-" else str(name or "the stream")


def open_table(source: Source, options: Options, columns: Wanted) -> Table:
    """Read a source's layout. `columns` helps to choose among sheets and datasets."""
    kind = _format(data := _read(source))
    if options.sheet is not None and kind in ("text", "Parquet"):
        raise ReadError("--sheet is for workbooks and files of arrays, and this is neither")
    with _damage_reported("sound"):
        found = read_sound(data)
    if found:
        table = table_of_arrays([""] * found.samples.shape[1], list(found.samples.T), "sample")
        table.column_noun, table.rate, table.notes = "channel", float(found.rate), found.notes
        return table
    if kind == "text":
        text = _as_utf8(data, None if isinstance(source, io.TextIOBase) else options.encoding)
        if foreign := [what for sign, what in _FOREIGN.items() if re.match(sign, text or data)]:
            raise ReadError(f"the file is {foreign[0]}")
        if text is None or SEISMIC_TEXT.match(text):
            kind = "seismic"
        elif re.match(rb'\s*((\[\s*)?\{\s*"|\[\s*\[[^]]*,)', text):
            kind, data = "JSON", text
        else:
            return read_bulk(text, options, columns) or read_text(text.decode(), options, columns)
    with _damage_reported(kind):
        if kind == "seismic":
            return read_seismic(data, columns)
        if kind == "xlsx":
            return workbook.read_workbook(data, options, columns)
        from . import typed  # with libraries that text does not need

        if kind in ("Parquet", "JSON"):
            return typed.read_json(data) if kind == "JSON" else typed.read_parquet(data)
        return typed.read_arrays(kind, data, options.sheet, columns)


def open_sound(source: Source) -> Sound | None:
    """All of a sound's channels in its own coding, or None if the source is no sound."""
    data = _read(source)
    with _damage_reported("sound"):
        return read_sound(data)


@contextmanager
def _damage_reported(kind: str) -> Iterator[None]:
    try:
        yield
    except (TVARError, ImportError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        cause = getattr(error, "error_string", error)
        raise ReadError(f"the {kind} file is damaged, cut short or unusual ({cause})") from None


def _format(data: bytes) -> str:
    if data.startswith(b"PK\x03\x04"):
        return "xlsx" if "xl/workbook.xml" in _members(data) else "NPZ"
    # A user block of any power of two from 512 bytes may come first, as in MATLAB 7.3.
    if any(data.startswith(_HDF5, at) for at in (0, *(2**k for k in range(9, 31)))):
        return "HDF5"
    return next((kind for kind, sign in _SIGNS.items() if re.match(sign, data)), "text")


def _read(source: Source) -> bytes:
    if isinstance(source, str | os.PathLike) and source != "-":
        with open(os.path.expanduser(source), "rb") as file:
            check_size(size := os.fstat(file.fileno()).st_size)
            data = file.read(size) + _read_to_end(file)  # a named pipe has no size
    else:
        data = _read_to_end(getattr(sys.stdin, "buffer", sys.stdin) if source == "-" else source)
    with _damage_reported("packed"):
        return _unpack(data)


def _read_to_end(file: object) -> bytes:
    if not hasattr(file, "read"):
        raise TypeError(f"expected a path or an open file, not {type(file).__name__}")
    whole = io.BytesIO()
    while piece := file.read(2**24):
        whole.write(piece.encode(errors="replace") if isinstance(piece, str) else piece)
        check_size(whole.tell())
    return whole.getvalue()


def _unpack(data: bytes) -> bytes:
    """Undo compression, and take a lone file out of a zip archive."""
    for signature, packer in _PACKERS.items():
        if data.startswith(signature):
            size = _unpacked_size(packer.open(io.BytesIO(data)))
            data = packer.open(io.BytesIO(data)).read(size)
    names = _members(data) if data.startswith(b"PK\x03\x04") else []
    if "xl/workbook.xml" in names or all(name.endswith(".npy") for name in names):
        return data
    if "content.xml" in names or "xl/workbook.bin" in names:
        raise ReadError("the file is an .ods or .xlsb workbook; save it as .xlsx or CSV")
    if len(names) != 1:
        raise ReadError(f"the archive holds several files ({listing(names)}); unpack it")
    archive = zipfile.ZipFile(io.BytesIO(data))
    return archive.open(names[0]).read(_unpacked_size(archive.open(names[0])))


def _unpacked_size(file: IO[bytes]) -> int:
    """Go through the file keeping nothing, so that what is past a limit is never held."""
    size = lines = unbroken = 0
    piece = file.read(_PIECE)
    typed = re.match(b"|".join([*_SIGNS.values(), _HDF5, rb"MATLAB|PK|\s*\["]), piece)
    text = not (typed or SOUND_SIGNS.match(piece))
    while piece:
        ends = max(piece.count(b"\n"), piece.count(b"\r")) if text else 0
        size, lines = size + len(piece), lines + ends
        unbroken = unbroken + len(piece) if text and not ends else 0
        check_size(size)
        check_memory(lines, _LEAST_FOR_A_LINE, size)
        if unbroken > _LONGEST_RUN:
            raise ReadError(f"it unpacks to over {_LONGEST_RUN >> 20} MiB without a line end")
        piece = file.read(_PIECE)
    return size


def _members(data: bytes) -> list[str]:
    members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    check_size(sum(member.file_size for member in members))
    return [m.filename for m in members if not m.is_dir() and "__MACOSX" not in m.filename]


def _as_utf8(data: bytes, encoding: str | None) -> bytes | None:
    """The text without byte-order marks, or None if the data are no text."""
    if encoding := encoding or _wide_encoding(data):
        try:
            return data.decode(encoding).replace("\ufeff", "").encode()
        except (LookupError, UnicodeError) as error:
            raise ReadError(f"the file cannot be read as {encoding} ({error})") from None
    data = data.rstrip(b"\0\x1a")  # what loggers and DOS leave at the end
    if len(re.findall(rb"[\0-\x08\x0e-\x1a]", data[:4096])) > len(data[:4096]) // 50:
        return None
    try:
        return data if data.isascii() else data.decode().replace("\ufeff", "").encode()
    except UnicodeError:
        return data.decode(_legacy_encoding(data[:65536]), "replace").replace("\ufeff", "").encode()


def _wide_encoding(data: bytes) -> str | None:
    if mark := re.match(rb"\xff\xfe(\0\0)?|(\0\0)?\xfe\xff", data):
        return f"utf-{8 * mark.end()}"
    # Digits in UTF-16 have a zero in every other byte.
    even, odd = data[:4096:2], data[1:4096:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if min(zeros.count(0), len(re.findall(rb"[\t\n\r -~]", letters))) > 0.8 * len(zeros):
            return encoding
    return None


def _legacy_encoding(head: bytes) -> str:
    """Guess a code page. A wrong guess garbles names, never digits."""
    if re.search(rb"^\xef\xbb\xbf|\xc3[\xa0-\xbc]", head):
        return "utf-8"  # with a stray byte
    # Western text has accents here and there, too few for a detector to tell it from its kin.
    if not re.search(rb"[\x80-\xff]{4}", head):
        return "mac-roman" if re.search(rb"[a-z][\x8a\x8e\x9a\x9f][a-z]", head) else "cp1252"
    import charset_normalizer

    words = b"\n".join(line for line in head.splitlines() if not line.isascii())
    best = charset_normalizer.from_bytes(words, cp_isolation=_NOT_WESTERN).best()
    return best.encoding if best else "cp1252"
