"""The one compile policy, for both packages."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from .deferral import HELPER_OPTIONS

# Naming the flags keeps a caller's fastmath, which would drop our NaN checks, out of our code.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "nogil": True,
    "no_cfunc_wrapper": True,
}
_PACKAGE = Path(__file__).parent.parent


@functools.cache
def source_hash(folder: Path = _PACKAGE) -> str:
    """A digest of the Python sources in `folder` and in stabletable."""
    digest = hashlib.sha256(b"" if folder == _PACKAGE else source_hash().encode())
    for source in sorted(folder.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


def jit(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile an entry point on first use, and keep it on disk where a folder can be written.

    numba notices a change only in the function's own file. The cache is therefore named after
    all the sources in the function's folder, where its callees and constants must live.
    """
    if function is None:
        return functools.partial(jit, **options)
    name, folder = function.__qualname__, Path(function.__code__.co_filename).parent
    function.__qualname__ = f"{name}_{source_hash(folder)}"
    options = _OPTIONS | options
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written
        compiled = numba.njit(**options)(function)
    compiled.__qualname__ = name
    return compiled


def helper(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile a function that only compiled code calls, without the cost of a Python entry."""
    if function is None:
        return functools.partial(helper, **options)
    return numba.extending.register_jitable(**_OPTIONS | HELPER_OPTIONS | options)(function)


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is always inlined, so that the loop around it can vectorize."""
    return helper(function, forceinline=True)
