"""The inputs that are timed."""

import gzip
import io
import shutil
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import StdDevUncertainty

from lyaforest import Resolution
from lyaforest.io.spectra import spectrum_class
from lyaforest.simulate import Lognormal, Survey

Z_QSO = 3.37


def forests(count: int) -> Any:
    """One multi-row spectrum of SDSS-like forests, 506 pixels each."""
    survey = Survey("sdss", count, z_qso=Z_QSO, forest=Lognormal(3), rest_range=(1050, 1180) * u.AA)
    lines = list(survey._source().lines())
    flux, variance, good = (
        np.array([getattr(line, name) for line in lines]) for name in ("flux", "variance", "good")
    )
    return spectrum_class()(
        flux=flux * u.one,
        spectral_axis=lines[0].wavelength * u.AA,
        uncertainty=StdDevUncertainty(np.sqrt(variance)),
        mask=~good,
        meta={"z_qso": Z_QSO, "resolution": Resolution.from_fwhm(146 * u.km / u.s)},
    )


def delta_copies(source: Path, folder: Path, count: int) -> list[Path]:
    """Copies of a picca delta file, each with its own identifiers."""
    folder.mkdir()
    with fits.open(source) as hdus:
        for copy in range(count):
            for number, hdu in enumerate(hdus[1:], 1):
                hdu.header["THING_ID"] = 1000 * copy + number
            hdus.writeto(content := io.BytesIO())
            (folder / f"delta-{copy}.fits.gz").write_bytes(gzip.compress(content.getvalue(), 6))
    return sorted(folder.iterdir())


def spec_copies(sources: list[Path], folder: Path, count: int) -> list[Path]:
    """Copies of SDSS ``spec`` files, each with its own identifiers."""
    folder.mkdir()
    for number, source in enumerate(sources):
        with fits.open(source) as hdus:
            summary = hdus[2]
            at = summary.fileinfo()["datLoc"] + summary.data.dtype.fields["THING_ID"][1]
        for copy in range(count):
            with Path(shutil.copyfile(source, folder / f"{copy}-{source.name}")).open(
                "r+b"
            ) as file:
                file.seek(at)
                file.write((1 + 1000 * copy + number).to_bytes(4, "big"))
    return sorted(folder.iterdir())
