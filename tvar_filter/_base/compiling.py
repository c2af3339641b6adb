"""Compiling, or loading from the disk cache, with a notice when the user has to wait."""

import functools
import sys
import threading
from contextlib import AbstractContextManager
from typing import Any

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher

from stabletable._native.jit import compiler_off
from tvar_filter._base.collector import collector_paused

_lock = threading.Lock()


class _Notice(event.Listener):
    given = False

    def on_start(self, _: event.Event) -> None:
        if not _Notice.given:
            _Notice.given = True
            message = "tvar-filter: compiling for this machine, which takes some seconds, once"
            print(message, file=sys.stderr, flush=True)

    def on_end(self, _: event.Event) -> None:
        pass


def announced() -> AbstractContextManager[object]:
    """Within this, a compilation gives the notice. numba starts one only if its cache has none."""
    return event.install_listener("numba:compile", _Notice())


def compiled(function: Dispatcher, *kinds: numba.types.Type) -> Any:
    """numba's result of compiling a function for these argument types."""
    if numba.config.DISABLE_JIT:
        raise compiler_off()
    if kinds not in function.overloads:
        with _lock, collector_paused(), announced():
            function.compile(kinds)
    return function.overloads[kinds]


@functools.cache
def native_address(function: Dispatcher, *kinds: numba.types.Type) -> int:
    """Where compiled code can call the function, with numba's own calling convention."""
    result = compiled(function, *kinds)
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))
