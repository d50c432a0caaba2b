"""DESI ``coadd`` and ``spectra`` files. Arms are joined, and so are the exposures of a target."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, boxcar, ratio
from ...core.pixels.sightline import Blur, Extras, Sightline
from ...errors import ReadError
from ..parse.conversions import floats, to_variance
from ..parse.file import File, Layout

#: Arms and exposures are weighted by their inverse variance averaged over twice this many pixels,
#: so that the weights do not follow the absorption.
_SMOOTHING = 50


def matches(file: File) -> bool:
    return "FIBERMAP" in file.named and bool(_arms(file))


def _arms(file: File) -> list[str]:
    return [name.removesuffix("WAVELENGTH") for name in file.named if name.endswith("_WAVELENGTH")]


def read(file: File, layout: Layout) -> Iterator[Sightline]:
    targets, (wavelength, places) = file["FIBERMAP"]["TARGETID"], _common_grid(file)
    for target in dict.fromkeys(targets.tolist()):
        line = Sightline(wavelength[:0], wavelength[:0], None, np.zeros(0, bool))
        if layout.lists((str(target),)):
            rows = np.flatnonzero(targets == target)
            arms = ([_arm(file, *arm, row) for arm in places.items()] for row in rows.tolist())
            line = _coadd([_combine(parts, wavelength) for parts in arms])
        line.identifier, line.aliases = str(target), (str(target),)
        line.unit = "1e-17 erg / (Angstrom s cm2)"
        yield line


def _coadd(exposures: list[Sightline]) -> Sightline:
    if len(exposures) == 1:
        return exposures[0]
    line = _combine([(slice(None), exposure) for exposure in exposures], exposures[0].wavelength)
    flux, variance = np.array([(own.flux, own.variance) for own in exposures]).swapaxes(0, 1)
    return replace(line, extras=Extras(exposures=flux, exposure_variances=variance))


def _common_grid(file: File) -> tuple[Array, dict[str, slice]]:
    grids = {arm: floats(file[f"{arm}WAVELENGTH"].image()) for arm in _arms(file)}
    blue = min(grids.values(), key=lambda grid: grid[0])
    step, places = (blue[-1] - blue[0]) / (len(blue) - 1), {}
    for arm, grid in grids.items():
        start = round((grid[0] - blue[0]) / step)
        places[arm] = slice(start, start + len(grid))
        if np.abs((grid - blue[0]) / step - start - np.arange(len(grid))).max() > 0.01:
            raise ReadError("its arms are not on one linear grid; use a current DESI reduction")
    return blue[0] + step * np.arange(max(place.stop for place in places.values())), places


def _arm(file: File, arm: str, place: slice, row: int) -> tuple[slice, Sightline]:
    flux, ivar = (floats(file[f"{arm}{name}"].image(row)) for name in ("FLUX", "IVAR"))
    good = np.isfinite(flux) & (ivar > 0) & (ivar < np.inf)
    if f"{arm}MASK" in file.named:
        good &= file[f"{arm}MASK"].image(row) == 0
    line = Sightline(flux, flux, to_variance(ivar, "ivar"), good)
    if f"{arm}RESOLUTION" in file.named:
        line.blur = Blur.from_diagonals(floats(file[f"{arm}RESOLUTION"].image(row)))
        line.good &= line.blur.usable()
    return place, line


def _combine(parts: list[tuple[slice, Sightline]], wavelength: Array) -> Sightline:
    width = max((len(part.blur.values) for _, part in parts if part.blur), default=0)
    total, flux, variance = np.zeros((3, len(wavelength)))
    matrix = np.zeros((width, len(wavelength)))
    for place, part in parts:
        assert part.variance is not None
        own = np.where(part.good, part.variance, 0)
        weight = part.good * ratio(
            boxcar(ratio(1.0, own), _SMOOTHING), boxcar(part.good, _SMOOTHING)
        )
        total[place] += weight
        flux[place] += weight * np.where(part.good, part.flux, 0)
        variance[place] += weight**2 * own
        if part.blur is not None:
            pad = (width - len(part.blur.values)) // 2
            matrix[pad : width - pad, place] += weight * np.where(part.good, part.blur.values, 0)
    line = Sightline(wavelength, ratio(flux, total), ratio(variance, total**2, np.inf), total > 0)
    line.blur = Blur("matrix", ratio(matrix, total)) if width else None
    return line
