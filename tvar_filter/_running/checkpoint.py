"""A stream's checkpoint on disk. docs/stored.md specifies the format."""

import base64
import hashlib
import json
import os
from typing import Any

import numpy as np

from stabletable._native.files import replacing
from tvar_filter._base.errors import CheckpointError

VERSION = 3
_MAGIC = b"tvar-filter checkpoint "


def _encode(array: Any) -> dict[str, Any]:
    data = np.ascontiguousarray(array, dtype="<f8")
    return {"shape": data.shape, "float64": base64.b64encode(data.tobytes()).decode()}


def _decode(fields: dict[str, Any]) -> Any:
    if fields.keys() != {"shape", "float64"}:
        return fields
    numbers = np.frombuffer(base64.b64decode(fields["float64"]), "<f8")
    return numbers.reshape(fields["shape"]).astype(float)


def _digest(version: int, body: bytes) -> bytes:
    """From version 3 on it covers the version too."""
    return hashlib.sha256(b"%d" % version * (version > 2) + body).hexdigest().encode()


def write(path: str | os.PathLike[str], content: dict[str, Any]) -> None:
    """Replace the file in one step, so that a kill leaves the old one or the new."""
    body = json.dumps(content, default=_encode, allow_nan=False).encode() + b"\n"
    head = b"%s%d\n%s\n" % (_MAGIC, VERSION, _digest(VERSION, body))
    with replacing(path) as temporary:
        temporary.write_bytes(head + body)


def read(path: str | os.PathLike[str]) -> tuple[int, dict[str, Any]]:
    """The format's version, and the content."""
    damaged = CheckpointError(
        f"the checkpoint {path} is damaged or cut short; restore a copy, or start anew"
    )
    with open(path, "rb") as file:
        first = file.readline(len(_MAGIC) + 12)
        if not first.startswith(_MAGIC):
            if _MAGIC.startswith(first):
                raise damaged
            raise CheckpointError(f"{path} is not a stream's checkpoint, or its start is damaged")
        digest, body = file.readline(80).strip(), file.read()
    version = first.removeprefix(_MAGIC).strip()
    if version.isdigit() and int(version) > VERSION:
        raise CheckpointError(
            f"the checkpoint {path} has format {int(version)}, so it is from a later release or "
            "damaged; upgrade tvar-filter"
        )
    if version not in (b"1", b"2", b"3") or digest != _digest(int(version), body):
        raise damaged
    try:
        return int(version), json.loads(body, object_hook=_decode)
    except (ValueError, TypeError, RecursionError):
        raise damaged from None
