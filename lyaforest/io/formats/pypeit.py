"""PypeIt's coadded ``OneSpec`` files, and ``spec1d`` files with one table for each extraction."""

from collections.abc import Iterator

from ...core.pixels.sightline import Sightline
from ..parse.columns import Column, to_sightline
from ..parse.file import File, Layout
from ..parse.fits import HDU
from ..parse.headers import with_redshift


def _names(hdu: HDU) -> dict[str, str] | None:
    """PypeIt's masks are true where a pixel is good. Its wavelengths are in vacuum."""
    if hdu.get("DMODCLS") == "OneSpec" or "WAVE_GRID_MID" in hdu.columns:
        # WAVE is the weighted mean wavelength in each pixel, which is not uniform.
        wave = "WAVE_GRID_MID" if "WAVE_GRID_MID" in hdu.columns else "WAVE"
        return {"wavelength": wave, "flux": "FLUX", "ivar": "IVAR", "good": "MASK"}
    for flux in ("OPT_FLAM", "OPT_COUNTS", "BOX_FLAM", "BOX_COUNTS"):
        if {flux, f"{flux}_IVAR", f"{flux[:3]}_WAVE"} <= set(hdu.columns):
            wave, mask = (f"{flux[:3]}_{name}" for name in ("WAVE", "MASK"))
            return {"wavelength": wave, "flux": flux, "ivar": f"{flux}_IVAR", "good": mask}
    return None


def matches(file: File) -> bool:
    return len(file.hdus) > 1 and _names(file.hdus[1]) is not None


def read(file: File, layout: Layout) -> Iterator[Sightline]:
    for hdu in file.hdus[1:]:
        if names := _names(hdu):
            roles = {role: Column(n, hdu[n]) for role, n in names.items() if n in hdu.columns}
            yield with_redshift(to_sightline(roles, Layout()), file.hdus[0])
