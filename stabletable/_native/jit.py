"""The one compile policy, for both packages."""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba.extending
from numba.core.typing.templates import AbstractTemplate, Signature, infer_global

from .deferral import COMPACT_OPTIONS, HELPER_OPTIONS, WIDE_OPTIONS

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


def _concern(source: Path) -> Path:
    """The folder, straight below its package's, that holds the file: `_engine` for an engine's."""
    folder = source.parent
    while all((above / "__init__.py").exists() for above in (folder.parent, folder.parent.parent)):
        folder = folder.parent
    return _PACKAGE if folder.parent == _PACKAGE else folder


def compiler_off() -> ValueError:
    return ValueError("NUMBA_DISABLE_JIT is set, but this code only runs compiled; unset it")


def _interpreted(function: Callable[..., object]) -> Callable[..., object]:
    """For NUMBA_DISABLE_JIT. Plain code runs; vector code has no Python form, and says so."""

    @functools.wraps(function)
    def attempt(*arguments: object, **options: object) -> object:
        try:
            return function(*arguments, **options)
        except Exception:
            raise compiler_off() from None

    return attempt


class _ForgivingCache:
    """numba's cache of one function, for which a damaged file or a full disk is only a miss."""

    def __init__(self, cache: Any) -> None:
        self.cache = cache

    def load_overload(self, *arguments: object) -> object:
        try:
            return self.cache.load_overload(*arguments)
        except Exception:
            with contextlib.suppress(Exception):
                self.cache.flush()  # a new index, or the new code could not be saved
            return None

    def save_overload(self, *arguments: object) -> None:
        with contextlib.suppress(Exception):
            self.cache.save_overload(*arguments)

    def __getattr__(self, name: str) -> object:
        return getattr(self.cache, name)


def jit(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile an entry point on first use, and keep it on disk where a folder can be written.

    numba notices a change only in the function's own file. The cache is therefore named after
    all the sources of the function's concern and of stabletable, where its callees and constants
    must live.
    """
    if function is None:
        return functools.partial(jit, **options)
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    name, folder = function.__qualname__, _concern(Path(function.__code__.co_filename))
    function.__qualname__ = f"{name}_{source_hash(folder)}"
    options = _OPTIONS | options
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written
        compiled = numba.njit(**options)(function)
    with contextlib.suppress(AttributeError):  # numba's own name for it
        compiled._cache = _ForgivingCache(compiled._cache)
    compiled.__qualname__ = name
    return compiled


def helper(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile a function that only compiled code calls, without the cost of a Python entry."""
    if function is None:
        return functools.partial(helper, **options)
    options = {"forceinline": False} | options  # or it would be inherited from an inlined caller
    return numba.extending.register_jitable(**_OPTIONS | HELPER_OPTIONS | options)(function)


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is always inlined, so that the loop around it can vectorize."""
    return helper(function, forceinline=True)


def compact(function: Callable[..., Any]) -> Any:
    """A helper that is neither inlined nor unrolled: in lanes, that mostly costs compile time."""
    return helper(function, **COMPACT_OPTIONS)


def wide(function: Callable[..., Any]) -> Any:
    """A helper whose loops take the widest vectors, which LLVM avoids on Intel's processors."""
    return helper(function, **WIDE_OPTIONS)


def primitive(typer: Signature | Callable[..., Signature | None]) -> Callable[[Any], Any]:
    """Let compiled code call `emit(builder, *values)`, which writes LLVM code in the call's place.

    `typer` is the call's signature, or gives it from the types of the arguments.
    """

    def declare(emit: Callable[..., Any]) -> Any:
        class Template(AbstractTemplate):
            key, prefer_literal = emit, True

            def generic(self, kinds: tuple, keywords: object) -> Signature | None:
                return typer if isinstance(typer, Signature) else typer(*kinds)

        @numba.extending.lower_builtin(emit, numba.types.VarArg(numba.types.Any))
        def generate(context: Any, builder: object, signature: Signature, values: tuple) -> object:
            values = tuple(
                context.get_constant(kind, kind.literal_value)
                if isinstance(kind, numba.types.IntegerLiteral)
                else value
                for kind, value in zip(signature.args, values, strict=True)
            )
            return emit(builder, *values) or context.get_dummy_value()

        infer_global(emit, numba.types.Function(Template))
        return emit

    return declare
