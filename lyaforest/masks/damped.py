"""Damped Lyman-alpha absorbers."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike

import numpy as np

from ..arguments import checks
from ..arguments.types import CatalogLike
from ..core.arrays import Array
from ..core.pixels.views import Observation
from ..core.pixels.voigt import optical_depth
from ..errors import SettingsError
from ..io.find.catalog import Catalog, open_catalog

_COLUMNS = (("zdla", "zabs", "z"), ("nhi", "lognhi", "nhidla", "lognhidla", "log10nhi"))


@dataclass(frozen=True)
class Damped:
    """Mask the cores of catalogued absorbers, and divide their wings by a Voigt profile.

    Parameters
    ----------
    catalog : path or table
        An identifier, ``Z_DLA`` or ``Z``, and ``NHI``, the column density per square centimetre
        or its log10. Cells may be arrays; redshifts that are not positive are empty slots.
    core : float
        Pixels that transmit less than this are masked.
    """

    catalog: CatalogLike
    core: float = 0.8

    def __post_init__(self) -> None:
        checks.number(self.core, "core", 0.01, 1)
        z, column = self._catalog.values
        if z.shape != column.shape or not np.all((column > 12) & (column < 1e24) | ~(z > 0)):
            name = self.catalog if isinstance(self.catalog, str | PathLike) else "the catalogue"
            message = f"every absorber in {name} needs one column density, such as 20.3 or 2e20"
            raise SettingsError(f"{message}; fill or remove the rows that lack one")

    @cached_property
    def _catalog(self) -> Catalog:
        return open_catalog(self.catalog, _COLUMNS, "the catalogue of damped absorbers")

    def mask(self, spectrum: Observation) -> Array | tuple[Array, Array]:
        rows = self._catalog.rows(spectrum.aliases)
        z, column = (values[rows].ravel() for values in self._catalog.values)
        if not np.any(z > 0):
            return np.zeros(len(spectrum.flux), bool)
        wavelength = np.where(spectrum.wavelength > 0, spectrum.wavelength, 1.0)
        systems = zip(z[z > 0], column[z > 0], strict=True)
        tau = sum(optical_depth(wavelength, at, n if n < 30 else np.log10(n)) for at, n in systems)
        return tau >= -np.log(self.core), np.asarray(tau)
