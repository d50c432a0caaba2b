"""Plots on matplotlib axes. Each function takes ``ax``, or makes a figure, and returns the axes."""

from .power import plot_power

__all__ = ["plot_power"]
