"""Tables of power from elsewhere."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import astropy.units as u
import numpy as np

from ..core.arrays import Array, kms_per_angstrom
from ..core.inference.fiducial import rough_forest_power
from ..errors import ReadError, naming
from .parse.file import File
from .parse.text import TextTable


def text_columns(path: str | PathLike[str], what: str, least: int = 2) -> Array:
    """The numeric columns of a text file."""
    with naming(f"{what} {path}", ReadError):
        columns = TextTable(File(Path(path).expanduser()).text or "", least).numbers()
    return np.array([column for column in columns if column is not None])


def power_columns(path: str | PathLike[str], what: str) -> Array:
    """z, k in s/km, P in km/s and its error: the first columns of a text file."""
    columns = text_columns(path, what)
    if len(columns) < 3 or not np.all((columns[1:3] > 0) & (columns[1:3] < np.inf)):
        raise ReadError(f"{what} {path} must start with the columns z, k and P, all positive")
    return np.vstack([columns, 0 * columns[0]])[:4]


@dataclass(frozen=True, eq=False)
class TabulatedPower:
    """``P(k, z)`` from a file. Beyond the table it follows the shape of a typical forest."""

    path: str
    columns: Array

    def __fspath__(self) -> str:
        return self.path

    def __call__(self, k: u.Quantity, z: float) -> u.Quantity:
        own_z, own_k, power, _ = self.columns
        speed = 1.0 if k.unit.is_equivalent(u.s / u.km) else kms_per_angstrom(z)
        at, redshifts = np.maximum(k.value / speed, 1e-9), np.unique(own_z)
        excess = np.log(power / rough_forest_power(own_k, own_z))
        total = np.zeros(at.shape)
        for hat, redshift in zip(np.eye(len(redshifts)), redshifts, strict=True):
            rows = np.flatnonzero(own_z == redshift)[np.argsort(own_k[own_z == redshift])]
            curve = np.interp(np.log(at), np.log(own_k[rows]), excess[rows])
            total += np.interp(z, redshifts, hat) * curve
        return rough_forest_power(at, z) * np.exp(total) / speed / k.unit
