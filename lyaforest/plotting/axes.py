"""What the plots share."""

from typing import Any, TypeVar

import numpy as np
from astropy.table import QTable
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
