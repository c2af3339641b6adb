"""Track an autoregression whose coefficients and heavy-tailed noise change over time.

>>> from tvar_filter import TVAR
>>> result = TVAR(order=1).filter(y)  # doctest: +SKIP
"""

import importlib
from typing import TYPE_CHECKING, Any

from tvar_filter._collector import collector_paused as _collector_paused

if TYPE_CHECKING:
    from tvar_filter._backtest import Backtest as Backtest
    from tvar_filter._backtest import backtest as backtest
    from tvar_filter._errors import CheckpointError as CheckpointError
    from tvar_filter._errors import DataError as DataError
    from tvar_filter._errors import SettingError as SettingError
    from tvar_filter._errors import TVARError as TVARError
    from tvar_filter._many import Results as Results
    from tvar_filter._many import filter_many as filter_many
    from tvar_filter._model import TVAR as TVAR
    from tvar_filter._model_selection import ModelSelection as ModelSelection
    from tvar_filter._model_selection import select_model as select_model
    from tvar_filter._plotting.diagnostics import plot_diagnostics as plot_diagnostics
    from tvar_filter._plotting.forecast import plot_forecast as plot_forecast
    from tvar_filter._plotting.spectrum import plot_resonances as plot_resonances
    from tvar_filter._plotting.spectrum import plot_spectrum as plot_spectrum
    from tvar_filter._reading.options import ReadError as ReadError
    from tvar_filter._reading.public import read_series as read_series
    from tvar_filter._recovery.recovered import Recovered as Recovered
    from tvar_filter._results.result import Result as Result
    from tvar_filter._resuming import load_result as load_result
    from tvar_filter._resuming import load_stream as load_stream
    from tvar_filter._running.step import Step as Step
    from tvar_filter._running.stream import Stream as Stream
    from tvar_filter._selection import OrderSelection as OrderSelection
    from tvar_filter._selection import select_order as select_order
    from tvar_filter._simulation import simulate as simulate
    from tvar_filter._spec.noise import NoiseLaw as NoiseLaw
    from tvar_filter._spec.parameters import Constant as Constant
    from tvar_filter._spec.parameters import Drifting as Drifting

# Each public name and its module, which is imported on first use: `--help` needs none of them.
_EXPORTS = {
    "Backtest": "_backtest",
    "CheckpointError": "_errors",
    "Constant": "_spec.parameters",
    "DataError": "_errors",
    "Drifting": "_spec.parameters",
    "ModelSelection": "_model_selection",
    "NoiseLaw": "_spec.noise",
    "OrderSelection": "_selection",
    "ReadError": "_reading.options",
    "Recovered": "_recovery.recovered",
    "Result": "_results.result",
    "Results": "_many",
    "SettingError": "_errors",
    "Step": "_running.step",
    "Stream": "_running.stream",
    "TVAR": "_model",
    "TVARError": "_errors",
    "backtest": "_backtest",
    "filter_many": "_many",
    "load_result": "_resuming",
    "load_stream": "_resuming",
    "plot_diagnostics": "_plotting.diagnostics",
    "plot_forecast": "_plotting.forecast",
    "plot_resonances": "_plotting.spectrum",
    "plot_spectrum": "_plotting.spectrum",
    "read_series": "_reading.public",
    "select_model": "_model_selection",
    "select_order": "_selection",
    "simulate": "_simulation",
}
_MODULES = ("baselines", "published")
__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with _collector_paused():
        value = getattr(importlib.import_module(f"{__name__}.{_EXPORTS[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *_EXPORTS, *_MODULES})
