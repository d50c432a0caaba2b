"""SDSS, BOSS and eBOSS ``spec`` files: the coadd, its redshift, and any single exposures."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.arrays import C_KMS, Array
from ...core.sightline import Blur, Sightline
from ..conversions import floats, to_variance
from ..file import File, Layout

#: ``wdisp`` is a Gaussian sigma in pixels of 1e-4 in log10 wavelength, which is this in km/s.
_PIXEL = C_KMS * np.log(10) * 1e-4


def matches(file: File) -> bool:
    return len(file.hdus) > 1 and {"FLUX", "LOGLAM", "IVAR", "WDISP"} <= set(file.hdus[1].columns)


def sightline(loglam: Array, flux: Array, ivar: Array, wdisp: Array, mask: Any) -> Sightline:
    """Pixels with any bit of ``and_mask`` set are masked, as picca does."""
    sigma = floats(wdisp) * _PIXEL
    return Sightline(
        10 ** floats(loglam),
        floats(flux),
        to_variance(ivar, "ivar"),
        (mask == 0) & (ivar > 0),
        blur=Blur("velocity", np.where(sigma > 0, sigma, np.nan)),
        unit="1e-17 erg / (Angstrom s cm2)",
    )


def identify(line: Sightline, plate: Any, mjd: Any, fiber: Any, thing_id: Any = None) -> None:
    if None not in (plate, mjd, fiber):
        line.identifier = f"{int(plate)}-{int(mjd)}-{int(fiber)}"
        line.aliases = (line.identifier,)
    if thing_id is not None and thing_id > 0:
        line.identifier = str(thing_id)
        line.aliases += (line.identifier,)


def read(file: File, layout: Layout) -> Iterator[Sightline]:
    primary, coadd = file.hdus[:2]
    mask = coadd["AND_MASK"] if "AND_MASK" in coadd.columns else 0
    line = sightline(coadd["LOGLAM"], coadd["FLUX"], coadd["IVAR"], coadd["WDISP"], mask)
    summary = file.hdus[2] if len(file.hdus) > 2 else primary
    z_qso, plate, mjd, fiber, thing_id = (
        summary[name].ravel()[0].item() if name in summary.columns else primary.get(key)
        for name, key in zip(
            ("Z", "PLATE", "MJD", "FIBERID", "THING_ID"),
            ("Z_QSO", "PLATEID", "MJD", "FIBERID", "THING_ID"),
            strict=True,
        )
    )
    line.z_qso = z_qso
    identify(line, plate, mjd, fiber, thing_id)
    yield line
