"""Track an autoregression whose coefficients and heavy-tailed noise change over time.

>>> from tvar_filter import TVAR
>>> result = TVAR(order=1).filter(y)  # doctest: +SKIP
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tvar_filter._errors import CheckpointError as CheckpointError
    from tvar_filter._errors import DataError as DataError
    from tvar_filter._errors import SettingError as SettingError
    from tvar_filter._errors import TVARError as TVARError
    from tvar_filter._model import TVAR as TVAR
    from tvar_filter._noise import NoiseLaw as NoiseLaw
    from tvar_filter._parameters import Constant as Constant
    from tvar_filter._parameters import Drifting as Drifting
    from tvar_filter._result import Result as Result
    from tvar_filter._selection import OrderSelection as OrderSelection
    from tvar_filter._selection import select_order as select_order
    from tvar_filter._simulation import simulate as simulate
    from tvar_filter._stream import Step as Step
    from tvar_filter._stream import Stream as Stream
    from tvar_filter._stream import load_stream as load_stream

# Each public name and its module, which is imported on first use: `--help` needs none of them.
_EXPORTS = {
    "CheckpointError": "_errors",
    "Constant": "_parameters",
    "DataError": "_errors",
    "Drifting": "_parameters",
    "NoiseLaw": "_noise",
    "OrderSelection": "_selection",
    "Result": "_result",
    "SettingError": "_errors",
    "Step": "_stream",
    "Stream": "_stream",
    "TVAR": "_model",
    "TVARError": "_errors",
    "load_stream": "_stream",
    "select_order": "_selection",
    "simulate": "_simulation",
}
__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name == "published":
        return importlib.import_module(f"{__name__}.published")
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(importlib.import_module(f"{__name__}.{_EXPORTS[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *_EXPORTS, "published"})
