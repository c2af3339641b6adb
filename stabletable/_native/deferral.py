"""Optimizing a helper once, inside its entry point, instead of again in every caller.

numba optimizes each function, with all its callees, and turns it into machine code. A helper's
machine code never runs, since callers link its LLVM code, so most of a first run would go to
waste. Skipping it, and numba's repeated searches while typing, needs its internals. With a version
that was not tested, or after any failure in them, a helper is compiled in the plain way, which
only takes longer.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numba

_TESTED = (0, 61) <= numba.version_info.short <= (0, 68)


def _link_only_library(attributes: tuple[str, ...]) -> type:
    from llvmlite import binding, ir
    from numba.core import codegen

    class LinkOnly(codegen.JITCodeLibrary):
        """Keeps a helper's LLVM code as it was written, until an entry point asks for it."""

        _final_module: Any

        def add_ir_module(self, module: ir.Module) -> None:
            for function in module.functions:
                function.attributes.update(() if function.is_declaration else attributes)
            super().add_ir_module(module)

        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._final_module.data_layout

        def finalize(self) -> None:
            self._finalize_dynamic_globals()
            self._finalized = True
            self.own_code = super()._get_module_for_linking()
            # All that numba still needs in memory is the slot for the function's environment.
            names = [variable.name for variable in self.own_code.global_variables]
            slots = (f'@"{name}" = common global i64 0' for name in names if "NumbaEnv" in name)
            self._final_module = binding.parse_assembly("\n".join(slots))
            self._final_module.data_layout = self.own_code.data_layout
            self._final_module.triple = self.own_code.triple
            self._finalize_final_module()

        def _get_module_for_linking(self) -> Any:
            return _with_callees(self)

    return LinkOnly


def _with_callees(library: Any) -> Any:
    """One module with the code of a helper and of all that it calls."""
    code: dict[Any, Any] = {}

    def visit(each: Any) -> None:
        if each not in code:
            is_deferred = hasattr(each, "own_code")
            for callee in each._linking_libraries if is_deferred else ():
                visit(callee)
            code[each] = each.own_code if is_deferred else each._get_module_for_linking()

    visit(library)
    whole = code.popitem()[1].clone()
    for callee in reversed(code.values()):  # LLVM takes only what is called by then
        whole.link_in(callee, preserve=True)
    return whole


@contextlib.contextmanager
def _calls_remembered() -> Iterator[None]:
    """numba searches all the forms of `+` or `min` anew, several times for each use of them."""
    from numba.core.types.functions import BaseFunction

    search = BaseFunction.get_call_type
    known: dict[tuple[object, ...], object] = {}

    def recall(function: object, context: object, arguments: tuple, keywords: dict) -> object:
        key = function, context, *arguments, *dict(keywords).items()
        if key not in known:
            known[key] = search(function, context, arguments, keywords)
        return known[key]

    if search.__code__ is not recall.__code__:  # the outermost helper's memory serves its callees
        BaseFunction.get_call_type = recall
    try:
        yield
    finally:
        BaseFunction.get_call_type = search


@functools.cache
def _lean_lowering() -> type:
    from numba.core import compiler_machinery, lowering, typed_passes

    class Lean(lowering.Lower):
        def delvar(self, name: str) -> None:
            """Only what counts references needs code at the end of its life."""
            if self.context.data_model_manager[self.typeof(name)].contains_nrt_meminfo():
                super().delvar(name)

    class LeanLowering(typed_passes.NativeLowering):
        _name, lowering_class = "stabletable_lowering", Lean

    return compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)(LeanLowering)


def _deferring_compiler(attributes: tuple[str, ...]) -> type:
    from numba.core import compiler, errors, typed_passes, untyped_passes

    # They serve closures and array expressions, which helpers do without.
    idle = untyped_passes.InlineClosureLikes, typed_passes.NopythonRewrites
    replaced = {typed_passes.NativeLowering: _lean_lowering()}
    library = _link_only_library(attributes)
    finished: dict[tuple[object, ...], Any] = {}

    class Deferring(compiler.Compiler):
        def __init__(self, *arguments: object, **options: object) -> None:
            super().__init__(*arguments, **options)
            self._plain = lambda: compiler.Compiler(*arguments, **options)

        def define_pipelines(self) -> list[object]:
            (pipeline,) = super().define_pipelines()
            steps = ((step, what) for step, what in pipeline.passes if step not in idle)
            pipeline.passes[:] = [(replaced.get(step, step), what) for step, what in steps]
            return [pipeline]

        def compile_extra(self, function: Callable[..., object]) -> object:
            try:
                # numba asks again for each kind of caller, though the options come out the same.
                state = self.state
                key = function, state.args, state.flags.copy()
                if key not in finished:
                    state.library = library(state.targetctx.codegen(), function.__qualname__)
                    with _calls_remembered():
                        finished[key] = super().compile_extra(function)
                return finished[key]._replace(metadata=dict(finished[key].metadata))
            except errors.TypingError:  # the function's own fault, and routine while numba types
                raise
            except Exception:
                return self._plain().compile_extra(function)

    return Deferring


def _options(*attributes: str) -> dict[str, Any]:
    try:
        return {"pipeline_class": _deferring_compiler(attributes)} if _TESTED else {}
    except Exception:
        return {}


HELPER_OPTIONS = _options()
COMPACT_OPTIONS = _options("noinline", "optsize")
WIDE_OPTIONS = _options("noinline", '"prefer-vector-width"="512"')
