"""Issue the warnings about a result: what is missing from it, and what looks wrong."""

import warnings

from astropy.table import QTable

from lyaforest.results.meta import vanished

from ...results import provenance
from ...results.meta import omissions
from ...settings.settings import Settings
from ...warnings import LeftOutWarning, LyaForestWarning
from ..add import Totals


def announce(table: QTable, totals: Totals, settings: Settings, stacklevel: int) -> QTable:
    warn_of_spectra(totals, stacklevel + 1)
    if (settings.z_edges is not None or settings.k_edges is not None) and omissions(table):
        warnings.warn(f"bands left out: {'; '.join(omissions(table))}", LeftOutWarning, stacklevel)
    if bins := vanished(table):
        warnings.warn(f"redshift bins left out: {'; '.join(bins)}", LeftOutWarning, stacklevel)
    for doubt in provenance(table)["warnings"]:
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
