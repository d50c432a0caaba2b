"""Plots on matplotlib axes. Each function takes ``ax``, or makes a figure, and returns the axes."""

from .matrices import plot_correlation, plot_window
from .noise import plot_noise
from .power import plot_budget, plot_power
from .spectrum import plot_spectrum

__all__ = [
    "plot_budget",
    "plot_correlation",
    "plot_noise",
    "plot_power",
    "plot_spectrum",
    "plot_window",
]
