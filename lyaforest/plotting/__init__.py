"""Plots on matplotlib axes. Each function takes ``ax``, or makes a figure, and returns the axes."""

from .checks import plot_null, plot_systematics
from .matrices import plot_correlation, plot_window
from .noise import plot_noise
from .power import plot_budget, plot_power
from .spectrum import plot_spectrum
from .tables import plot_table

__all__ = [
    "plot_budget",
    "plot_correlation",
    "plot_noise",
    "plot_null",
    "plot_power",
    "plot_spectrum",
    "plot_systematics",
    "plot_table",
    "plot_window",
]
