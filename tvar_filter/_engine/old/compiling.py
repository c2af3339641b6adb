"""stabletable's compile policy, less the passes that the engine's plain code has no use for.

That saves a fifth of the first run. Without them a helper can hold no closure and no array
expression, and a variable keeps one type throughout.
"""

import functools
from typing import Any

from stabletable._native import jit as policy
from stabletable._native.deferral import HELPER_OPTIONS

_NEEDLESS = {
    "inline_closure_likes",
    "inline_overloads",
    "nopython_rewrites",
    "reconstruct_ssa",
    "strip_phis",
}


def _lean(compiler: Any) -> type:
    class Lean(compiler):
        def define_pipelines(self) -> list[Any]:
            (pipeline,) = super().define_pipelines()
            pipeline.passes = [
                entry for entry in pipeline.passes if entry[0].name() not in _NEEDLESS
            ]
            pipeline.finalize()
            return [pipeline]

    return Lean


# There is a pipeline to trim only for the versions of numba that it was tested with.
_OPTIONS = {name: _lean(compiler) for name, compiler in HELPER_OPTIONS.items()}
jit = policy.jit
helper: Any = functools.partial(policy.helper, **_OPTIONS)
inline: Any = functools.partial(helper, forceinline=True)
