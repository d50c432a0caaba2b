"""SDSS, BOSS and eBOSS ``spec`` files: the coadd, its redshift, and any single exposures."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.arrays import C_KMS, Array, ratio
from ...core.pixels.sightline import Blur, Extras, Sightline
from ..parse.conversions import floats, to_variance
from ..parse.file import File, Layout
from ..parse.fits import HDU

#: ``wdisp`` is a Gaussian sigma in pixels of 1e-4 in log10 wavelength, which is this in km/s.
_PIXEL = C_KMS * np.log(10) * 1e-4
#: The COMBINEREJ bit: the pipeline left this pixel of an exposure out of the coadd.
_REJECTED = 1 << 25


def matches(file: File) -> bool:
    return len(file.hdus) > 1 and _is_spectrum(file.hdus[1])


def _is_spectrum(hdu: HDU) -> bool:
    return {"FLUX", "LOGLAM", "IVAR", "WDISP"} <= set(hdu.columns)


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
    if all(str(part).strip().isdigit() for part in (plate, mjd, fiber)):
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
    if layout.exposures:
        _add_exposures(line, [hdu for hdu in file.hdus[2:] if _is_spectrum(hdu)])
    yield line


def _add_exposures(line: Sightline, cameras: list[HDU]) -> None:
    """Each exposure has a table for each camera, named as in ``B1-00114522``, on its own grid."""
    sums: dict[str, Array] = {}
    for hdu in cameras:
        flux, weight = _interpolated(hdu, np.log10(line.wavelength))
        number = hdu.name.partition("-")[2] or str(hdu.index)
        sums[number] = sums.get(number, 0) + np.array([flux * weight, weight])
    if sums:
        flux, weight = np.stack(list(sums.values()), axis=1)
        line.extras = Extras(
            exposures=ratio(flux, weight), exposure_variances=ratio(1.0, weight, np.inf)
        )


def _interpolated(hdu: HDU, loglam: Array) -> tuple[Array, Array]:
    """A quintic spline adds no blurring to speak of below half the Nyquist wavenumber."""
    from scipy.interpolate import make_interp_spline

    order = np.argsort(hdu["LOGLAM"])
    own, flux, ivar = (floats(hdu[name])[order] for name in ("LOGLAM", "FLUX", "IVAR"))
    good = (ivar > 0) & np.isfinite(flux)
    if "MASK" in hdu.columns:
        good &= hdu["MASK"][order] & _REJECTED == 0
    if good.sum() < 8:
        return 0 * loglam, 0 * loglam
    spline = make_interp_spline(own, np.interp(own, own[good], flux[good]), 5)
    covered = np.interp(loglam, own, good, 0, 0) > 0.999
    return spline(np.clip(loglam, own[0], own[-1])), np.interp(loglam, own, ivar * good) * covered
