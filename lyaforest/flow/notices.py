"""Warnings about a result: what is missing from it, and what looks wrong."""

import warnings

import numpy as np
from astropy.table import QTable

from ..results import provenance
from ..results.meta import omissions
from ..settings.settings import Settings
from ..warnings import LeftOutWarning, LyaForestWarning
from .add import Totals

#: ``k P / pi`` is the variance per e-fold in k. No forest below z = 5.5 comes near this.
_IMPLAUSIBLE = 10.0
#: Chance reaches this many standard errors too rarely to be the cause.
_SIGNIFICANT = 3


def announce(table: QTable, totals: Totals, settings: Settings, stacklevel: int) -> QTable:
    warn_of_spectra(totals, stacklevel + 1)
    if (settings.z_edges is not None or settings.k_edges is not None) and omissions(table):
        warnings.warn(f"bands left out: {'; '.join(omissions(table))}", LeftOutWarning, stacklevel)
    doubts = []
    if settings.covariance == "resampling" and set(provenance(table)["covariance"]) != {
        "resampling"
    }:
        doubts.append("a bin with a single quasar cannot be resampled, so its errors are analytic")
    if "power" in table.colnames:
        size = np.abs(table["k"] * table["power"]).value / np.pi
        if np.any(
            (size > _IMPLAUSIBLE) & (np.abs(table["power"]) > _SIGNIFICANT * table["power_err"])
        ):
            doubts.append(
                f"k P / pi reaches {size.max():.3g}, far above any forest's; check the resolution "
                "and its unit, the errors, and the flux for unmasked artefacts"
            )
    for doubt in doubts:
        warnings.warn(doubt, LyaForestWarning, stacklevel)
    return table


def warn_of_spectra(totals: Totals, stacklevel: int) -> None:
    if totals.tally.rejected:
        warnings.warn(f"spectra left out: {totals.tally.explain()}", LeftOutWarning, stacklevel)


def warn_of_idle_masks(settings: Settings, listed: set[int]) -> None:
    for number in settings.mask_tables.keys() - listed:
        name = settings.masks[number].name
        message = f"the catalogue of the mask {name!r} lists none of these spectra; check its names"
        warnings.warn(message, LyaForestWarning, stacklevel=6)
