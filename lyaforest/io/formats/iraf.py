"""Images whose header gives the wavelengths, with the error in another file, HDU or band."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...core.pixels.sightline import Sightline
from ...errors import ReadError, Reason, naming
from ..parse.columns import UNCERTAINTIES, Column, assign, recognise, to_sightline
from ..parse.conversions import likely_kind
from ..parse.file import File, Layout
from ..parse.fits import HDU
from ..parse.headers import axis, has_axis, images, in_air, with_redshift

#: How the names of a flux file and its error file end, before the suffixes.
_ENDINGS = {"_f": "_e", "F": "E", "_flux": "_error"}


def _first(file: File) -> HDU | None:
    return next((hdu for hdu in file.hdus if hdu.is_image), None)


def matches(file: File) -> bool:
    hdu = _first(file)
    if hdu is None or not has_axis(hdu):
        return False
    return (
        np.prod(hdu.shape) == hdu.shape[-1]
        or hdu.get("BANDID1") is not None
        and hdu.shape[1:-1] in ((), (1,))
    )


def read(file: File, layout: Layout) -> Iterator[Sightline]:
    hdu = _first(file)
    if hdu is None or not has_axis(hdu):
        raise ReadError("it has no image with CRVAL1 and CDELT1; is this the right format?")
    if partner := _beside(file.path, {error: flux for flux, error in _ENDINGS.items()}):
        raise ReadError(
            f"it holds the errors of {partner.name}, and is read with it", Reason.ERROR_FILE
        )
    columns = [*images(file.hdus), axis(hdu)]
    bands = hdu.image().reshape(-1, hdu.shape[-1])
    columns[hdu.index] = columns[hdu.index]._replace(values=bands[0])
    found = {
        "wavelength": len(file.hdus),
        **recognise([h.name for h in file.hdus]),
        "flux": hdu.index,
    }
    roles = assign(columns, layout, found)
    if layout.error_file or not roles.keys() & set(UNCERTAINTIES):
        roles = {role: column for role, column in roles.items() if role not in UNCERTAINTIES}
        roles |= _error(file, layout, hdu, bands)
    yield with_redshift(to_sightline(roles, layout, in_air(hdu)), hdu, file.hdus[0])


def error_file_of(path: Path) -> Path | None:
    return _beside(path, _ENDINGS)


def _beside(path: Path, endings: dict[str, str]) -> Path | None:
    for own, other in endings.items():
        name, count = re.subn(rf"{re.escape(own)}(?=\.(?i:fits?|fts)(\.\w+)?$)", other, path.name)
        for candidate in (name, f"{name}.gz", name.removesuffix(".gz")) * count:
            if path.with_name(candidate).is_file():
                return path.with_name(candidate)
    return None


def _error(file: File, layout: Layout, hdu: HDU, bands: np.ndarray) -> dict[str, Column]:
    if path := layout.error_file or error_file_of(file.path):
        with naming(f"its error file {path}", ReadError):
            other = _first(File(path))
        if (
            other is None
            or other.shape[-1] != hdu.shape[-1]
            or (
                has_axis(other) and not np.allclose(axis(other).values, axis(hdu).values, rtol=1e-6)
            )
        ):
            raise ReadError(f"its error file {path} holds other pixels; name it with --error-file")
        return {"error": Column("error", other.image())}
    for number, band in enumerate(bands, 1):
        if "sigma" in str(hdu.get(f"BANDID{number}")).lower():
            return {"error": Column("error", band)}
    others = [other for other in file.hdus if other is not hdu and other.shape == hdu.shape]
    if len(others) == 1 and likely_kind(bands[0], others[0].image()) == "error":
        return {"error": Column("error", others[0].image())}
    if others:
        raise ReadError(
            f"its HDUs {', '.join(str(other.index) for other in others)} have no names that say "
            "what they hold; name them, as in --columns flux=0,ivar=1 (or error=, variance=, "
            "loglam=, mask=)",
            Reason.AMBIGUOUS,
        )
    return {}
