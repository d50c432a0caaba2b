"""The power spectrum."""

from collections.abc import Callable
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from matplotlib import colormaps
from matplotlib.ticker import LogLocator, NullFormatter

from .saving import given_or_new


def redshift_bins(table: QTable) -> list[tuple[QTable, Any]]:
    """The rows of each redshift bin, and its colour."""
    lows = np.unique(table["z_min"])
    colors = colormaps["turbo"](np.linspace(0.05, 0.95, len(lows)))
    return [(table[table["z_min"] == low], color) for low, color in zip(lows, colors, strict=True)]


def label_k(ax: Any, table: QTable) -> None:
    ax.set(xscale="log", xlabel=f"$k$ [{table['k'].unit:latex_inline}]")
    plain_ticks(ax.xaxis)


def plain_ticks(axis: Any) -> None:
    """Label a logarithmic axis at 1, 2 and 5."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def plot_power(
    table: QTable, *, model: Callable[[u.Quantity, float], u.Quantity] | None = None, ax: Any = None
) -> Any:
    """Draw ``k P / pi`` with its errors, one colour for each redshift bin.

    Parameters
    ----------
    table : `~astropy.table.QTable`
        A result.
    model : callable, optional
        ``P(k, z)``, with quantities in and out, drawn as a line for each bin.
    """
    ax = given_or_new(ax)
    for rows, color in redshift_bins(table):
        z, k = float(rows["z"][0]), rows["k"]
        power, error = ((k * rows[name]).value / np.pi for name in ("power", "power_err"))
        ax.errorbar(k.value, power, error, fmt="o", ms=4, color=color, label=f"$z$ = {z:.2f}")
        if model is not None:
            fine: Any = np.geomspace(k[0] / 1.2, rows["k_max"][-1], 100)
            ax.plot(fine.value, (fine * model(fine, z)).to_value(u.one) / np.pi, color=color, lw=1)
    if model is not None:
        ax.plot([], [], color="0.4", lw=1, label="model")
    ax.set(yscale="log", ylabel=r"$k\,P(k)\,/\,\pi$")
    plain_ticks(ax.yaxis)
    label_k(ax, table)
    ax.legend(fontsize="small", ncols=2)
    return ax
