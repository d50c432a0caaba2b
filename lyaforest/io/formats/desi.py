"""DESI ``coadd`` and ``spectra`` files. Arms are joined, and so are the exposures of a target."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, boxcar, ratio
from ...core.pixels.sightline import Blur, Extras, Sightline
from ...errors import ReadError, Reason
from ..find.identifiers import survey_aliases
from ..find.sky import position
from ..parse.conversions import floats, to_variance
from ..parse.file import File, Layout
from ..parse.missing import apply_mask
from ..source import Failure

#: Arms and exposures are weighted by their inverse variance averaged over twice this many pixels,
#: so that the weights do not follow the absorption.
_SMOOTHING = 50
#: The bits of FIBERSTATUS that desispec takes as fatal: a broken fibre, a missing or bad position,
#: and a bad fibre, trace, flat, arc or extraction. Bits 22 to 24 each spoil one arm.
_FATAL, _AMPLIFIERS = 1 << 2 | 3 << 8 | 63 << 16, {"B": 1 << 22, "R": 1 << 23, "Z": 1 << 24}
#: A cosmic ray lies this many errors, plus this share of their flux, above the other exposures.
_COSMIC, _TOLERANCE = 5.0, 0.2


def matches(file: File) -> bool:
    return "FIBERMAP" in file.named and bool(_arms(file))


def _arms(file: File) -> list[str]:
    return [name.removesuffix("WAVELENGTH") for name in file.named if name.endswith("_WAVELENGTH")]


def read(file: File, layout: Layout) -> Iterator[Sightline | Failure]:
    fibers, (wavelength, places) = file["FIBERMAP"], _common_grid(file)
    targets, rows = fibers["TARGETID"].tolist(), dict[int, list[int]]()
    status, ra, dec = (
        next(
            (fibers[name].tolist() for name in names if name in fibers.columns), [0] * len(targets)
        )
        for names in (("COADD_FIBERSTATUS", "FIBERSTATUS"), ("TARGET_RA",), ("TARGET_DEC",))
    )
    for row, target in enumerate(targets):
        rows.setdefault(target, []).append(row)
    for target, own in rows.items():
        line = Sightline(wavelength[:0], wavelength[:0], None, np.zeros(0, bool))
        line.aliases, line.position = (
            survey_aliases("targetid", target),
            position(ra[own[0]], dec[own[0]]),
        )
        if span := layout.span(line.names):
            if not (sound := {row: status[row] for row in own if not status[row] & _FATAL}):
                detail = (
                    f"its FIBERSTATUS is {status[own[0]]}, which the pipeline takes as unusable"
                )
                yield Failure(str(target), Reason.BAD_FIBER, detail)
                continue
            found = _target(file, layout, wavelength, places, sound, span)
            found.notes += ("exposures of a bad fibre left out",) * (len(sound) < len(own))
            found.aliases, found.position, line = line.aliases, line.position, found
        line.identifier, line.unit = str(target), "1e-17 erg / (Angstrom s cm2)"
        yield line


def _target(
    file: File,
    layout: Layout,
    wavelength: Array,
    places: dict[str, slice],
    status: dict[int, int],
    span: tuple[float, float],
) -> Sightline:
    """Only the pixels in ``span`` are read, and those that their weights depend on."""
    start, stop = wavelength.searchsorted(span).tolist()
    start, stop = (
        (0, len(wavelength))
        if start == stop
        else (max(start - 2 * _SMOOTHING - 8, 0), stop + 2 * _SMOOTHING + 8)
    )
    exposures = []
    for row, bits in status.items():
        parts = []
        for arm, place in places.items():
            low, high = max(place.start, start), min(place.stop, stop)
            if low < high and not any(bits & _AMPLIFIERS.get(letter, 0) for letter in arm):
                part = _arm(file, layout, arm, row, slice(low - place.start, high - place.start))
                parts.append((slice(low - start, high - start), part))
        exposures.append(_combine(parts, wavelength[start:stop]))
    return exposures[0] if len(exposures) == 1 else _coadd(exposures)


def _coadd(exposures: list[Sightline]) -> Sightline:
    flux, variance = np.array([(own.flux, own.variance) for own in exposures]).swapaxes(0, 1)
    hits = _cosmic_rays(flux, ratio(1.0, variance))
    variance[hits] = np.inf
    parts = [
        (slice(None), replace(own, good=own.good & ~hit))
        for own, hit in zip(exposures, hits, strict=True)
    ]
    line = _combine(parts, exposures[0].wavelength)
    line.notes += ("cosmic rays rejected between exposures",) * bool(hits.any())
    return replace(line, extras=Extras(exposures=flux, exposure_variances=variance))


def _cosmic_rays(flux: Array, weight: Array) -> Array:
    """Each exposure is compared with the others, at their local flux scale."""
    hits = np.zeros(flux.shape, bool)
    for _ in range(min(len(flux) - 1, 2)):
        own = weight * ~hits
        rest = np.maximum(own.sum(axis=0) - own, 0)
        others, both = ratio((own * flux).sum(axis=0) - own * flux, rest), (own > 0) & (rest > 0)
        scale = np.clip(
            ratio(boxcar(flux * both, 4 * _SMOOTHING), boxcar(others * both, 4 * _SMOOTHING), 1),
            0.3,
            3,
        )
        excess = flux - scale * (others + _TOLERANCE * np.abs(others))
        errors = ratio(excess * both, np.sqrt(ratio(1.0, own) + ratio(scale**2, rest)))
        hits |= (errors > _COSMIC) & (errors == errors.max(axis=0))
    return hits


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


def _arm(file: File, layout: Layout, arm: str, row: int, pixels: slice) -> Sightline:
    flux, ivar = (floats(file[f"{arm}{name}"].image((row, pixels))) for name in ("FLUX", "IVAR"))
    good = np.isfinite(flux) & (ivar > 0) & (ivar < np.inf)
    line = Sightline(flux, flux, to_variance(ivar, "ivar"), good)
    if f"{arm}MASK" in file.named:
        apply_mask(line, file[f"{arm}MASK"].image((row, pixels)), layout.ignored_bits)
    if f"{arm}RESOLUTION" in file.named:
        diagonals = file[f"{arm}RESOLUTION"].image((row, slice(None), pixels))
        line.blur = Blur.from_diagonals(floats(diagonals))
        line.good &= line.blur.usable()
    return line


def _combine(parts: list[tuple[slice, Sightline]], wavelength: Array) -> Sightline:
    if len(parts) == 1 and len((only := parts[0][1]).flux) == len(wavelength):
        variance = np.where(only.good, only.variance, np.inf)  # type: ignore[arg-type]
        flux = np.where(only.good, only.flux, 0)
        return replace(only, wavelength=wavelength, flux=flux, variance=variance)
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
    line.notes = (*dict.fromkeys(note for _, part in parts for note in part.notes),)
    return line
