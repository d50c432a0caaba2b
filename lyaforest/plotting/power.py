"""The power spectrum, and what was taken out of it."""

from os import PathLike
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from matplotlib import colormaps
from matplotlib.axes import Axes

from ..arguments.types import FileName, PowerModel
from ..core.arrays import Array, kms_per_angstrom
from ..io.published import power_columns
from ..results.exporting import in_velocity
from ..results.table import require_power
from .axes import given_or_new, label_k, one_bin, plain_ticks

_PARTS = {
    "noise_power": "noise, deconvolved",
    "continuum_power": "continuum",
    "side_band_power": "side band",
    "power_err": "error",
}


def plot_power(
    table: QTable,
    *,
    published: FileName | QTable | None = None,
    model: PowerModel | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw ``k P / pi`` with its errors, one colour for each redshift bin.

    Parameters
    ----------
    table : `~astropy.table.QTable`
        A result. A band whose power is not positive is marked by a triangle on the lower edge.
    published : path or `~astropy.table.QTable`, optional
        A text file that starts with the columns z, k in s/km, P in km/s and its error, or another
        result. Its nearest redshift within each bin is drawn as a shaded band.
    model : callable, optional
        ``P(k, z)``, with quantities in and out, drawn as a line for each bin.
    """
    require_power(table)
    ax, lows, other = given_or_new(ax), np.unique(table["z_min"]), _published(published)
    for low, color in zip(
        lows, colormaps["turbo"](np.linspace(0.05, 0.95, len(lows))), strict=True
    ):
        rows = table[table["z_min"] == low]
        z, k = float(rows["z"][0]), rows["k"]
        power, error = ((k * rows[name]).value / np.pi for name in ("power", "power_err"))
        shown, style = power > 0, {"color": color, "ms": 4}
        ax.errorbar(
            k.value[shown], power[shown], error[shown], fmt="o", label=f"$z$ = {z:.2f}", **style
        )
        ax.plot(
            k.value[~shown],
            0.01 + 0 * power[~shown],
            "v",
            transform=ax.get_xaxis_transform(),
            **style,
        )
        if model is not None:
            fine: Any = np.geomspace(k[0] / 1.2, rows["k_max"][-1], 100)
            ax.plot(fine.value, (fine * model(fine, z)).to_value(u.one) / np.pi, color=color, lw=1)
        if other is not None:
            _shade(ax, rows, other, color)
    if model is not None:
        ax.plot([], [], color="0.4", lw=1, label="model")
    if other is not None:
        ax.fill_between([], [], color="0.4", alpha=0.3, lw=0, label="published")
    ax.set(yscale="log", ylabel=r"$k\,P(k)\,/\,\pi$")
    positive = (table["k"] * table["power"]).value[table["power"] > 0] / np.pi
    if len(positive):
        ax.set_ylim(bottom=max(ax.get_ylim()[0], positive.min() / 3))
    plain_ticks(ax.yaxis)
    label_k(ax, table)
    ax.legend(fontsize="small", ncols=2)
    return ax


def _published(given: Any) -> Array | None:
    if given is None or isinstance(given, str | PathLike):
        return None if given is None else power_columns(given, "the published table")
    return np.array([in_velocity(given)[0][name] for name in ("Z", "K", "PLYA", "E_STAT")])


def _shade(ax: Any, rows: QTable, other: Array, color: Any) -> None:
    nearest = other[0, np.abs(other[0] - rows["z"][0]).argmin()]
    if rows["z_min"][0] <= nearest <= rows["z_max"][0]:
        _, k, power, error = other[:, other[0] == nearest]
        speed = 1 if rows["k"].unit.is_equivalent(u.s / u.km) else kms_per_angstrom(nearest)
        limits = (k * (power + sign * error) / np.pi for sign in (-1, 1))
        ax.fill_between(k * speed, *limits, color=color, alpha=0.35, lw=0.6)


def plot_budget(table: QTable, *, z: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw the signal beside what was subtracted from it, its error, and its blurred form.

    The redshift bin is the one nearest ``z``; by default the one with the most segments.
    """
    rows = one_bin(table, z)
    ax, k, power = given_or_new(ax), rows["k"].value, rows["power"].value
    ax.plot(k, power, "o-", color="black", ms=4, label="signal")
    ax.plot(k, power * rows["damping"], "--", color="black", label="signal after resolution")
    for name in (name for name in _PARTS if name in rows.colnames):
        ax.plot(k, rows[name].value, ".:" if name == "power_err" else ".-", label=_PARTS[name])
    ax.set_yscale("log", nonpositive="mask")
    ax.set(ylabel=f"$P(k)$ [{rows['power'].unit:latex_inline}]", title=f"$z$ = {rows['z'][0]:.2f}")
    plain_ticks(ax.yaxis)
    label_k(ax, table)
    ax.legend(fontsize="small")
    return ax
