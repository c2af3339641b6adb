"""How much memory this process may use."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

_ASSUMED_MEMORY = 16 * 2**30  # where the system does not say
_PROCESS, _GROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")


def usable_memory() -> int:
    """In bytes: the machine's memory, its container's, or what `ulimit` leaves, if that is less."""
    return min(_machine(), *_containers(), *_left_by_limits(), sys.maxsize)


def _machine() -> int:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_MEMORY


def _text(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text().strip()
    return ""


def _containers() -> Iterator[int]:
    """The limits of Linux's control groups, of either version: this process's and those above."""
    own = [Path(line.split(":", 2)[-1]) for line in _text(_PROCESS / "cgroup").splitlines()]
    for group in {above for path in [*own, Path("/")] for above in (path, *path.parents)}:
        for name in (f".{group}/memory.max", f"memory{group}/memory.limit_in_bytes"):
            if (limit := _text(_GROUPS / name)).isdigit():
                yield int(limit)


def _left_by_limits() -> Iterator[int]:
    """Libraries and threads take much of the address space, so what is in use is taken off."""
    if sys.platform == "win32":
        return
    import resource

    pages = [int(count) for count in _text(_PROCESS / "statm").split()] or [0] * 6
    for kind, used in ((resource.RLIMIT_AS, pages[0]), (resource.RLIMIT_DATA, pages[5])):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            yield max(limit - used * resource.getpagesize(), 0)
