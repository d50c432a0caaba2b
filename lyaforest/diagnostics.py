"""Checks on the continuum and on the noise."""

from typing import Any

import numpy as np
from astropy.table import QTable

from . import _checks
from .core.arrays import ratio
from .errors import SettingsError
from .estimator.estimator import Estimator
from .stages.red_side import BlueSide

__all__ = ["continuum_limit", "red_against_blue"]

_BAND = ["z_min", "z_max", "k", "k_min", "k_max"]


def red_against_blue(spectra: Any, estimator: Estimator | None = None) -> QTable:
    """The continuum's power on both sides of Lyman alpha, measured alike.

    The red side can stand in for the blue only if they agree. The blue side is each spectrum's
    ``meta["continuum"]``; without one it is the clipped flux, which suits low redshifts only.

    Parameters
    ----------
    spectra : spectra
        They are gone through twice, so not a generator.
    estimator : `~lyaforest.Estimator`, optional
        Its bins, trend and weights are used, and its ``continua`` for the red side.

    Returns
    -------
    `~astropy.table.QTable`
        The bands, with ``blue``, ``blue_err``, ``red`` and ``red_err``.
    """
    if hasattr(spectra, "__next__") and iter(spectra) is spectra:
        raise SettingsError("the spectra are gone through twice; pass a list, or read(...)")
    estimator = estimator or Estimator()
    red = estimator._changed(continua=estimator._settings.continua or "red-side").estimate(spectra)
    blue = estimator._changed(continua=BlueSide()).estimate(spectra)
    bands = [list(zip(t["z_min"], t["k"].value, strict=True)) for t in (red, blue)]
    red, blue = red[[b in bands[1] for b in bands[0]]], blue[[b in bands[0] for b in bands[1]]]
    table = QTable(red["z", *_BAND], meta={})
    for name, side in (("blue", blue), ("red", red)):
        table[name], table[f"{name}_err"] = side["continuum_power"], side["continuum_err"]
    return table


def continuum_limit(table: QTable, share: float = 0.05) -> QTable:
    """For each redshift bin, the ``k_limit`` below which the continuum matters.

    It is the upper edge of the last band, counting from the lowest, in which the continuum's
    power exceeds ``share`` of the forest's; zero if the first band is already below that.
    """
    _checks.number(share, "share")
    if "continuum_power" not in table.colnames:
        raise SettingsError("this result has no continuum power; measure it with continua=...")
    rows = []
    for low in np.unique(table["z_min"]):
        own = table[table["z_min"] == low]
        matters = ratio(own["continuum_power"].value, np.abs(own["power"].value), np.inf) > share
        count = int(np.append(matters, False).argmin())
        rows.append((own["z"][0], low, own["z_max"][0], own["k_max"][count - 1] * (count > 0)))
    return QTable(rows=rows, names=["z", "z_min", "z_max", "k_limit"])
