"""Bytes to text."""

import codecs
import re

from .options import ReadError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_WESTERN = ["cp1251", "gb18030", "cp932", "cp949", "big5", "cp1253", "cp1255", "cp1256"]


def decode(data: bytes, encoding: str | None) -> str:
    encoding = encoding or _wide_encoding(data)
    if encoding:
        try:
            return data.decode(encoding)
        except LookupError:
            raise ReadError(f"--encoding {encoding!r} is not a known encoding") from None
        except UnicodeError as error:
            raise ReadError(f"the file is not valid {encoding} ({error})") from None
    data = data.rstrip(b"\0\x1a")  # what loggers and DOS leave at the end
    if len(re.findall(rb"[\0-\x08\x0e-\x1a]", data[:4096])) > len(data[:4096]) // 50:
        raise ReadError(
            "the file is neither text nor xlsx, Parquet, NPY, NPZ, HDF5 or sound; "
            "export it as one of these"
        )
    try:
        return data.decode()
    except UnicodeError:
        return data.decode(_legacy_encoding(data), errors="replace")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Digits in UTF-16 have a zero in every other byte.
    even, odd = data[:4096:2], data[1:4096:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        printable = len(re.findall(rb"[\t\n\r -~]", letters))
        if min(zeros.count(0), printable) > 0.8 * len(zeros):
            return encoding
    return None


def _legacy_encoding(data: bytes) -> str:
    """Guess a code page. A wrong guess garbles names, never digits."""
    head = data[:65536]
    if head.startswith(codecs.BOM_UTF8) or re.search(rb"\xc3[\xa0-\xbc]", head):
        return "utf-8"  # with a stray byte
    # Western text has accents here and there, too few for a detector to tell it from its kin.
    if not re.search(rb"[\x80-\xff]{4}", head):
        return "mac-roman" if re.search(rb"[a-z][\x8a\x8e\x9a\x9f][a-z]", head) else "cp1252"
    import charset_normalizer

    words = b"\n".join(line for line in head.splitlines() if not line.isascii())
    best = charset_normalizer.from_bytes(words, cp_isolation=_NOT_WESTERN).best()
    return best.encoding if best else "cp1252"
