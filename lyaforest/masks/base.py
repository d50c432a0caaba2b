"""What every mask offers."""

from dataclasses import replace

from ..core.arrays import Array
from ..core.pixels.sightline import Sightline
from ..io.find.catalog import Catalog


class Mask:
    """Masks or corrects the pixels of a spectrum before it is cut into segments."""

    def _table(self) -> Catalog | None:
        """The catalogue in which spectra are looked up, if there is one."""
        return next((held for held in vars(self).values() if isinstance(held, Catalog)), None)

    def _apply(self, line: Sightline) -> Sightline:
        raise NotImplementedError


def without(line: Sightline, wavelength: Array, ranges: Array) -> Sightline:
    """``line`` with the pixels masked whose ``wavelength`` lies in any of ``ranges``, (n, 2)."""
    if not len(ranges):
        return line
    opened = ranges[:, 0].copy()
    opened.sort()
    closed = ranges[:, 1].copy()
    closed.sort()
    covering = opened.searchsorted(wavelength, "right") - closed.searchsorted(wavelength, "left")
    return replace(line, good=line.good & (covering <= 0))
