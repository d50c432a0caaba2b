"""What the plots share."""

from typing import Any, TypeVar

import numpy as np
from astropy.table import QTable
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import LogLocator, NullFormatter

from ..arguments import checks
from ..results.table import require_power

_Axes = TypeVar("_Axes")


def given_or_new(ax: _Axes | None, rows: int = 1, size: tuple[float, float] = (7.0, 5.0)) -> _Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(rows, sharex=True, figsize=size, layout="constrained")[1]


def one_bin(table: QTable, z: float | None) -> QTable:
    """The rows of the redshift bin nearest ``z``, or of the one with the most segments."""
    require_power(table)
    score = -table["n_segments"] if z is None else np.abs(table["z"] - checks.number(z, "z"))
    return table[table["z_min"] == table["z_min"][np.argmin(score)]]


def label_k(ax: Any, table: QTable) -> None:
    ax.set(xscale="log", xlabel=f"$k$ [{table['k'].unit:latex_inline}]")
    plain_ticks(ax.xaxis)


def plain_ticks(axis: Any) -> None:
    """Label a logarithmic axis at 1, 2 and 5, or at the decades if it spans many."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


#: Up to this many redshift bins are named in a legend; more get a colour bar.
_LISTED = 5


def by_redshift(table: QTable, ax: Axes) -> list[tuple[QTable, Any]]:
    """The rows of each bin, with a colour that rises in lightness with redshift."""
    bins = [table[table["z_min"] == low] for low in np.unique(table["z_min"])]
    colors = colormaps["viridis"](np.linspace(0, 0.88, len(bins)) if len(bins) > 1 else [0.25])
    if len(bins) > _LISTED:
        scale = ScalarMappable(Normalize(-0.5, len(bins) - 0.5), ListedColormap(colors))
        bar = ax.figure.colorbar(
            scale, cax=ax.inset_axes((1.02, 0, 0.035, 1)), label="redshift $z$"
        )
        bar.set_ticks(range(len(bins)), labels=[f"{rows['z'][0]:.2f}" for rows in bins])
    for rows in bins:
        rows.meta = {"label": None if len(bins) > _LISTED else f"$z$ = {rows['z'][0]:.2f}"}
    return list(zip(bins, colors, strict=True))


def z_label(rows: QTable) -> str | None:
    """The legend's entry for a bin of `by_redshift`; None if a colour bar names it."""
    return rows.meta["label"]


def legend(ax: Axes) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            fontsize="small", frameon=False, ncols=1 + (len(ax.get_legend_handles_labels()[0]) > 5)
        )
