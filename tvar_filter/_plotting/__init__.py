"""Figures of a result. matplotlib is imported when one is drawn."""

from .diagnostics import plot_diagnostics
from .forecast import plot_forecast
from .parameters import plot_result
from .spectrum import plot_spectrum

__all__ = ["plot_diagnostics", "plot_forecast", "plot_result", "plot_spectrum"]
