"""What keeps a `--state` true: one command at a time, and a record of the input it has seen."""

import contextlib
import dataclasses
import errno
import itertools
import os
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from .arguments import UsageError
from .console import say
from .stream_input import Row

_HEAD = 32  # rows at the start of an input, by which another input is told from it at once


@contextlib.contextmanager
def exclusive(state: str) -> Iterator[None]:
    """Lock a file beside the state, which itself is replaced at each save. A kill unlocks it."""
    target = Path(os.path.realpath(state))
    path = target.with_name(f".{target.name[:200]}.lock")
    while True:
        with path.open("ab") as file:
            if not _lock(file):
                raise UsageError(f"{state} is in use by another command; give each its own --state")
            if not (path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat())):
                continue  # its last holder removed it meanwhile
            try:
                yield
            finally:
                if sys.platform == "win32":  # which removes no open file
                    file.close()
                with contextlib.suppress(OSError):
                    path.unlink()
            return


def _lock(file: IO[bytes]) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # some network file systems have no locks
        return error.errno not in (errno.EACCES, errno.EAGAIN, errno.EDEADLK)
    return True


@dataclasses.dataclass
class _Input:
    """Enough of some rows to know them again."""

    count: int = 0
    checksum: int | None = 0  # None where some rows came by other ways than this command
    head: list[int] = dataclasses.field(default_factory=list)  # the checksum after each

    def add(self, row: Row) -> None:
        self.count += 1
        if self.checksum is not None:
            text = repr((row.time, row.value, *row.exog.values()))
            self.checksum = zlib.crc32(text.encode(), self.checksum)
            if self.count <= _HEAD:
                self.head.append(self.checksum)

    def may_begin_with(self, start: "_Input") -> bool:
        if self.checksum is None:
            return True
        if start.count == self.count:
            return start.checksum == self.checksum
        return start.count > len(self.head) or start.checksum == self.head[start.count - 1]


class Seen:
    """The rows that a state has taken: all of them, and those since it last ran without --replay.

    A replayed input may be either, for the second is what a rotated log holds.
    """

    def __init__(self, stored: dict[str, Any] | None, count: int) -> None:
        self.whole = _Input(**stored["whole"]) if stored else _Input(count, None if count else 0)
        self.latest = _Input(**stored["latest"]) if stored else _Input(count, self.whole.checksum)
        self._continues = False

    def to_dict(self) -> dict[str, Any]:
        return {"whole": dataclasses.asdict(self.whole), "latest": dataclasses.asdict(self.latest)}

    def add(self, row: Row) -> None:
        if not self._continues:
            self.latest, self._continues = _Input(), True
        self.whole.add(row)
        self.latest.add(row)

    def unseen(self, rows: Iterator[Row | None]) -> Iterator[Row | None]:
        """The rows that follow those seen, once they prove to be the same. None marks a pause."""
        self._continues = True
        expected, held = self._recognize(rows)
        if expected.checksum is None:
            say(f"the state has no record of its input; skipping {expected.count} values unchecked")
        rows, found = itertools.chain(held, rows), _Input()
        for row in itertools.islice(filter(None, rows), expected.count):
            found.add(row)
            if not expected.may_begin_with(found):
                break
        if found.count < expected.count or not expected.may_begin_with(found):
            raise ValueError(
                f"with --replay the input must hold the {expected.count} values already seen, and "
                "this is another; if the log was rotated, give the new one once without --replay"
            )
        if expected is self.whole:
            self.whole, self.latest = found, dataclasses.replace(found, head=[*found.head])
        return rows

    def _recognize(self, rows: Iterator[Row | None]) -> tuple[_Input, list[Row]]:
        """Which of the two the input starts as, and the rows that were read to tell."""
        # An input that cannot be checked is the last resort.
        first, other = self.whole, self.latest
        if first.checksum is None and other.checksum is not None:
            first, other = other, first
        start, held = _Input(), []
        for row in itertools.islice(filter(None, rows), min(first.count, _HEAD)):
            start.add(row)
            held.append(row)
            if not first.may_begin_with(start):
                break
        agrees = len(held) == min(first.count, _HEAD) and first.may_begin_with(start)
        return first if agrees else other, held
