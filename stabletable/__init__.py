"""α-stable laws at about the cost of a Gaussian, from a table that is integrated once.

    table = stabletable.load()
    table.logpdf(x, alpha=1.5, beta=0.3)

Parameters are Nolan's S0 unless a call says otherwise.
"""

import typing as _typing
from importlib import import_module as _import_module

if _typing.TYPE_CHECKING:
    from . import direct as direct
    from . import kernels as kernels
    from ._arguments import dispersion_to_scale as dispersion_to_scale
    from ._arguments import s0_to_s1 as s0_to_s1
    from ._arguments import s1_to_s0 as s1_to_s0
    from ._arguments import scale_to_dispersion as scale_to_dispersion
    from ._distribution.fitted import Fit as Fit
    from ._distribution.loading import load as load
    from ._distribution.sampling import rvs as rvs
    from ._distribution.scipy import levy_stable as levy_stable
    from ._distribution.table import Table as Table
    from ._distribution.values import Gradient as Gradient
    from ._errors import TableError as TableError

# Imported on first use, so that `build-tables --help` loads no numba, and only
# `levy_stable` loads scipy.stats.
_HOMES = {
    "Fit": "_distribution.fitted",
    "Gradient": "_distribution.values",
    "Table": "_distribution.table",
    "TableError": "_errors",
    "dispersion_to_scale": "_arguments",
    "levy_stable": "_distribution.scipy",
    "load": "_distribution.loading",
    "rvs": "_distribution.sampling",
    "s0_to_s1": "_arguments",
    "s1_to_s0": "_arguments",
    "scale_to_dispersion": "_arguments",
}
__all__ = sorted([*_HOMES, "direct", "kernels"])


def _import(name: str) -> object:
    if name in _HOMES:
        globals()[name] = getattr(_import_module(f".{_HOMES[name]}", __name__), name)
        return globals()[name]
    if name in __all__:
        return _import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not _typing.TYPE_CHECKING:  # or a type checker would accept any name
    __getattr__ = _import


def __dir__() -> list[str]:
    return __all__
