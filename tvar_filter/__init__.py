"""Track an autoregression whose coefficients and heavy-tailed noise change over time.

>>> from tvar_filter import TVAR
>>> result = TVAR(order=1).filter(y)  # doctest: +SKIP
"""

import importlib
from typing import TYPE_CHECKING, Any

from tvar_filter._base.collector import collector_paused as _collector_paused

if TYPE_CHECKING:
    from tvar_filter._base.errors import CheckpointError as CheckpointError
    from tvar_filter._base.errors import DataError as DataError
    from tvar_filter._base.errors import ReadError as ReadError
    from tvar_filter._base.errors import SettingError as SettingError
    from tvar_filter._base.errors import TVARError as TVARError
    from tvar_filter._models.simulation import simulate as simulate
    from tvar_filter._models.tvar import TVAR as TVAR
    from tvar_filter._models.vector import VectorTVAR as VectorTVAR
    from tvar_filter._plotting.diagnostics import plot_diagnostics as plot_diagnostics
    from tvar_filter._plotting.forecast import plot_forecast as plot_forecast
    from tvar_filter._plotting.spectrum import plot_resonances as plot_resonances
    from tvar_filter._plotting.spectrum import plot_spectrum as plot_spectrum
    from tvar_filter._reading.series import read_series as read_series
    from tvar_filter._recovery.pieces import Recovered as Recovered
    from tvar_filter._results.result import Result as Result
    from tvar_filter._running.step import Step as Step
    from tvar_filter._running.stream import Stream as Stream
    from tvar_filter._spec.noise import NoiseLaw as NoiseLaw
    from tvar_filter._spec.parameters import Constant as Constant
    from tvar_filter._spec.parameters import Drifting as Drifting
    from tvar_filter._workflows.backtest import Backtest as Backtest
    from tvar_filter._workflows.backtest import backtest as backtest
    from tvar_filter._workflows.many import Results as Results
    from tvar_filter._workflows.many import filter_many as filter_many
    from tvar_filter._workflows.order import OrderSelection as OrderSelection
    from tvar_filter._workflows.order import select_order as select_order
    from tvar_filter._workflows.resuming import load_result as load_result
    from tvar_filter._workflows.resuming import load_stream as load_stream
    from tvar_filter._workflows.selection import ModelSelection as ModelSelection
    from tvar_filter._workflows.selection import select_model as select_model

# Each public name and its module, which is imported on first use: `--help` needs none of them.
_EXPORTS = {
    "Backtest": "_workflows.backtest",
    "CheckpointError": "_base.errors",
    "Constant": "_spec.parameters",
    "DataError": "_base.errors",
    "Drifting": "_spec.parameters",
    "ModelSelection": "_workflows.selection",
    "NoiseLaw": "_spec.noise",
    "OrderSelection": "_workflows.order",
    "ReadError": "_base.errors",
    "Recovered": "_recovery.pieces",
    "Result": "_results.result",
    "Results": "_workflows.many",
    "SettingError": "_base.errors",
    "Step": "_running.step",
    "Stream": "_running.stream",
    "TVAR": "_models.tvar",
    "TVARError": "_base.errors",
    "VectorTVAR": "_models.vector",
    "backtest": "_workflows.backtest",
    "filter_many": "_workflows.many",
    "load_result": "_workflows.resuming",
    "load_stream": "_workflows.resuming",
    "plot_diagnostics": "_plotting.diagnostics",
    "plot_forecast": "_plotting.forecast",
    "plot_resonances": "_plotting.spectrum",
    "plot_spectrum": "_plotting.spectrum",
    "read_series": "_reading.series",
    "select_model": "_workflows.selection",
    "select_order": "_workflows.order",
    "simulate": "_models.simulation",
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
