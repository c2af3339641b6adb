"""Optimizing a helper once, inside its entry point, instead of again in every caller.

numba optimizes each function, with all its callees, and turns it into machine code. A helper's
machine code never runs, since callers link its LLVM code, so most of a first run would go to
waste. Skipping it needs numba's internals, so other versions than the tested ones do not.
"""

from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, compiler

_TESTED = (0, 61) <= numba.version_info.short <= (0, 68)


class _LinkOnly(codegen.JITCodeLibrary):
    _final_module: Any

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


class _Compiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


HELPER_OPTIONS: dict[str, Any] = {"pipeline_class": _Compiler} if _TESTED else {}
