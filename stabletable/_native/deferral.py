"""Optimizing a helper once, inside its entry point, instead of again in every caller.

numba optimizes each function, with all its callees, and turns it into machine code. A helper's
machine code never runs, since callers link its LLVM code, so most of a first run would go to
waste. Skipping it needs numba's internals. With a version that was not tested, or after any
failure in them, a helper is compiled in the plain way, which only takes longer.
"""

from collections.abc import Callable
from typing import Any

import numba

_TESTED = (0, 61) <= numba.version_info.short <= (0, 68)


def _deferring_compiler(attributes: tuple[str, ...]) -> type:
    from llvmlite import binding, ir
    from numba.core import codegen, compiler, errors, typed_passes, untyped_passes

    # They serve closures and array expressions, which helpers do without.
    idle = untyped_passes.InlineClosureLikes, typed_passes.NopythonRewrites
    finished: dict[tuple[object, ...], Any] = {}

    class LinkOnly(codegen.JITCodeLibrary):
        _final_module: Any

        def add_ir_module(self, module: ir.Module) -> None:
            for function in module.functions:
                for attribute in () if function.is_declaration else attributes:
                    function.attributes.add(attribute)
            super().add_ir_module(module)

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalize_dynamic_globals()
            self._finalized = True
            self._get_module_for_linking()  # keeps the real code for callers
            # All that numba still needs in memory is the slot for the function's environment.
            names = [variable.name for variable in self._final_module.global_variables]
            slots = (f'@"{name}" = common global i64 0' for name in names if "NumbaEnv" in name)
            self._final_module = binding.parse_assembly("\n".join(slots))
            self._final_module.data_layout = self._shared_module.data_layout
            self._final_module.triple = self._shared_module.triple
            super()._finalize_final_module()

    class Deferring(compiler.Compiler):
        def __init__(self, *arguments: object, **options: object) -> None:
            super().__init__(*arguments, **options)
            self._plain = lambda: compiler.Compiler(*arguments, **options)

        def define_pipelines(self) -> list[object]:
            (pipeline,) = super().define_pipelines()
            pipeline.passes[:] = [step for step in pipeline.passes if step[0] not in idle]
            return [pipeline]

        def compile_extra(self, function: Callable[..., object]) -> object:
            try:
                # numba asks again for each kind of caller, though the options come out the same.
                state = self.state
                key = function, state.args, state.flags.copy()
                if key not in finished:
                    state.library = LinkOnly(state.targetctx.codegen(), function.__qualname__)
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
