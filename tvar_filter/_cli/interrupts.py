"""Ctrl-C and `kill` end a command within a second, and leave no half-written file."""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_SIGNALS = [signal.SIGINT, signal.SIGTERM]
if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as by nohup
    _SIGNALS.append(signal.SIGHUP)
_GRACE = 0.7  # seconds in which the main thread may end the command by itself

unfinished: set[Path] = set()  # temporary files, to remove if it does not
_held: list[list[int]] = []  # signals that wait for the end of a `held` block


class Interrupt(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        super().__init__()
        self.status = 128 + number


def _handle(number: int, _: Any) -> None:
    if not _held:
        raise Interrupt(number)
    _held[-1].append(number)


@contextmanager
def held() -> Iterator[None]:
    """Put off an interrupt until the end of a short block that must not be cut in two."""
    _held.append([])
    try:
        yield
    finally:
        waiting = _held.pop()
    if waiting:
        raise Interrupt(waiting[0])


@contextmanager
def prompt_interrupts() -> Iterator[None]:
    """Python handles a signal only between calls, and a call to the compiler can take seconds."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    listener, bell = socket.socketpair()
    bell.setblocking(False)
    ended = threading.Event()
    handlers = {number: signal.signal(number, _handle) for number in _SIGNALS}
    before = signal.set_wakeup_fd(bell.fileno())
    threading.Thread(target=_watch, args=(listener, ended), daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        signal.set_wakeup_fd(before)
        bell.close()
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _watch(listener: socket.socket, ended: threading.Event) -> None:
    with listener:
        while rung := listener.recv(1):
            if rung[0] in _SIGNALS and not ended.wait(_GRACE):
                with suppress(OSError):
                    for path in list(unfinished):
                        path.unlink(missing_ok=True)
                    os.write(2, b"tvar-filter: interrupted\n")
                os._exit(128 + rung[0])
