"""The types of public arguments."""

from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Union

import astropy.units as u
from astropy.table import Table
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from specutils import Spectrum

FileName = str | PathLike[str]
#: A registered name, ``"name:option=value"``, or a mapping with ``name`` and the options.
Named = str | Mapping[str, object]
SpectraLike = Union["Spectrum", Iterable["Spectrum"]]
#: A file, an astropy table, or a mapping of columns.
CatalogLike = FileName | Table | Mapping[str, ArrayLike]
PowerModel = Callable[[u.Quantity, float], u.Quantity]
