"""Writing a file so that it is either the old one or the new one, whole."""

import contextlib
import errno
import io
import os
import secrets
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    import h5py

_PAUSES = tuple(0.01 * 2**k for k in range(9))  # five seconds in all
_NO_ROOM = {errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC)}


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a new, empty file beside `path`, which takes its place if the block succeeds."""
    target = Path(os.path.realpath(path))  # a link keeps pointing at the result
    stem, suffix = f"{target.stem[:100]}.{secrets.token_hex(4)}", target.suffix[:20]
    temporary = target.with_name(f".{stem}.part{suffix}")
    try:
        # The old file may be private, and a kill leaves this one behind.
        temporary.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            with contextlib.suppress(FileNotFoundError):
                _share_alike(temporary, target.stat())
            _replace(temporary, target, target.with_name(stem + suffix))
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        if error.filename == str(temporary) or (error.errno in _NO_ROOM and not error.filename):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        raise


def _share_alike(path: Path, old: os.stat_result) -> None:
    """Open the file to those who could open the old one, and to no other group."""
    if path.stat().st_gid != old.st_gid:
        with contextlib.suppress(OSError):
            os.chown(path, -1, old.st_gid)
    path.chmod(old.st_mode if path.stat().st_gid == old.st_gid else old.st_mode & ~0o070)


def _replace(finished: Path, target: Path, refuge: Path) -> None:
    """Windows refuses while another program has the target open, which is mostly for a moment."""
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            return os.replace(finished, target)
        time.sleep(pause)
    os.rename(finished, refuge)
    message = f"cannot be replaced; is it open in another program? The new file is {refuge.name}"
    raise PermissionError(errno.EACCES, message, str(finished))


@contextlib.contextmanager
def writing_hdf5(file: IO[bytes], **options: object) -> Iterator["h5py.File"]:
    """A new HDF5 file, written into an empty one that is open to read and write.

    HDF5 does not survive a failed write, so it hears of none. The error is raised afterwards.
    """
    import h5py

    shield = _Shield(file)
    try:
        with h5py.File(shield, "w", **options) as store:
            yield store
    finally:
        if shield.error is not None:
            raise shield.error from None


class _Shield(io.RawIOBase):
    """A file that, from its first error on, only pretends to write."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file, self.position, self.size = file, 0, 0
        self.error: OSError | None = None

    @contextlib.contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def write(self, data: memoryview) -> int:  # type: ignore[override]
        count = memoryview(data).nbytes
        if self.error is None:
            with self._noting_errors():
                self.file.seek(self.position)
                self.file.write(data)
        self.position += count
        self.size = max(self.size, self.position)
        return count

    def readinto(self, room: memoryview) -> int:  # type: ignore[override]
        view, data = memoryview(room).cast("B"), b""
        with self._noting_errors():
            self.file.seek(self.position)
            data = self.file.read(len(view))
        view[:] = data.ljust(len(view), b"\0")
        self.position += len(view)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self.size = self.position if size is None else size
        with self._noting_errors():
            self.file.truncate(self.size)
        return self.size
