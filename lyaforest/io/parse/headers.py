"""What FITS headers say about a spectrum."""

import re

import numpy as np

from ...core.arrays import Array
from ...core.pixels.sightline import Sightline
from ..find.sky import position
from .columns import Column
from .conversions import spectral_unit
from .fits import HDU
from .text import number

_REDSHIFT = ("Z_QSO", "ZQSO", "ZEM", "Z_EM", "REDSHIFT", "Z")


def in_air(*hdus: HDU) -> bool:
    return any(
        hdu.get("VACUUM") is False
        or str(hdu.get("AIRORVAC")).lower().startswith("air")
        or str(hdu.get("CTYPE1")).startswith("AWAV")
        or "obs.atmos" in str(hdu.get("TUCD1"))
        for hdu in hdus
    )


def with_redshift(line: Sightline, *hdus: HDU) -> Sightline:
    """A redshift of zero is a placeholder."""
    found = (hdu.get(key) for key in _REDSHIFT for hdu in hdus)
    values = (number(str(value)) for value in found if not isinstance(value, bool))
    line.z_qso = next((z for z in values if z is not None and z > 0), None)
    return line


def has_axis(hdu: HDU) -> bool:
    """Whether the header gives the wavelengths as a linear or logarithmic ramp."""
    numbers = hdu.get("CRVAL1"), hdu.get("CD1_1", hdu.get("CDELT1"))
    kind = str(hdu.get("CTYPE1", "")).upper()
    plain = re.fullmatch(r"(LINEAR|LOGLIN|LAMBDA|LOG\w*|A?WAVE?\w*(-LOG)?)?", kind)
    return bool(plain) and all(type(n) in (int, float) for n in numbers) and hdu.get("DC-FLAG") != 2


def axis(hdu: HDU) -> Column:
    """IRAF's ``DC-FLAG = 1`` is a ramp in log10 wavelength; the standard's ``-LOG``, in ln."""
    start, kind = hdu.get("CRVAL1"), str(hdu.get("CTYPE1", "")).upper()
    step = hdu.get("CD1_1") or hdu.get("CDELT1", 1) * hdu.get("PC1_1", 1)
    offset: Array = step * (np.arange(hdu.shape[-1]) + 1 - hdu.get("CRPIX1", 1))
    iraf_unit = re.search(r"units=(\w+)", str(hdu.get("WAT1_001")))
    unit = hdu.get("CUNIT1") or (iraf_unit[1] if iraf_unit else "")
    if kind.endswith("-LOG") and hdu.get("DC-FLAG") != 1:
        return Column("wavelength", start * np.exp(offset / start), unit or "m" * (start < 1e-3))
    angstrom = not unit or str(spectral_unit(unit) or "Angstrom") == "Angstrom"
    undeclared = angstrom and 2.5 < start < 5 and abs(step) < 1e-3  # no spectrum starts at 3 A
    if hdu.get("DC-FLAG") == 1 or kind.startswith("LOG") or undeclared:
        return Column("wavelength", 10 ** np.minimum(start + offset, 99), "" if angstrom else unit)
    return Column("wavelength", start + offset, unit or "m" * (start < 1e-3))


def images(hdus: list[HDU]) -> list[Column]:
    """Every HDU as a column, so that the user can name it or give its number."""
    return [
        Column(hdu.name, hdu.image() if hdu.is_image else None, str(hdu.get("BUNIT") or ""))
        for hdu in hdus
    ]


def table_columns(hdu: HDU) -> list[Column]:
    found = ((name, hdu[name]) for name in hdu.columns)
    return [Column(n, a if a.dtype.kind in "biufO" else None, hdu.unit(n)) for n, a in found]


def with_target(line: Sightline, *hdus: HDU) -> None:
    """The name and place of the one object in a file, unless its format has given them."""
    if line.identifier is None:
        names = (
            str(hdu.get(key) or "") for key in ("OBJECT", "TARGET", "TARGNAME") for hdu in hdus
        )
        line.target = line.target or next(
            (re.sub(r"[\s_]", "", own).lower() for own in names if own.strip()), ""
        )
        places = (position(hdu.get("RA"), hdu.get("DEC")) for hdu in hdus)
        line.position = line.position or next(filter(None, places), None)
