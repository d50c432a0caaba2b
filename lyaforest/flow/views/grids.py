"""Put the pixels of one window on uniform grids."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.gridding.laid import Axis, lay
from ...core.pixels.grid import Grid, ascending_runs, even_grid, regularize
from ...core.pixels.segments import MIN_GOOD_PIXELS
from ...core.pixels.sightline import Resampling, Sightline
from ...errors import Reason, SpectrumError
from ...settings.settings import Settings

#: Arms are taken as they are if this share of the pixels is on a uniform grid; 0.1 took the second.
_PLACED, _PLACED_FORMERLY = 0.97, 0.5


def on_grids(settings: Settings, line: Sightline, used: Array) -> list[tuple[Sightline, Grid]]:
    """Some good pixels on uniform grids: as they are if they lie on one, and else laid onto one."""
    assert line.blur is not None
    if line.blur.kind == "table":
        assert line.extras.part is not None
        parts = np.split(used, np.flatnonzero(np.diff(line.extras.part[used])) + 1)
        grid = even_grid(line.wavelength[:1000])
        assert grid is not None
        line = replace(line, extras=replace(line.extras, part=None))
        return [(line.take(slice(own[0], own[-1] + 1)), grid) for own in parts]
    resampling = settings.resampling or line.resampling
    pieces = regularize(line, used, _PLACED if settings.corrections.views else _PLACED_FORMERLY)
    if pieces and resampling is None:
        return pieces
    return [_laid(own, np.flatnonzero(own.good), resampling) for own, _ in pieces] or _native(
        line, used, resampling
    )


def _native(
    line: Sightline, used: Array, resampling: Resampling | None
) -> list[tuple[Sightline, Grid]]:
    line = line.take(slice(max(used[0] - 2, 0), used[-1] + 3))
    used, wanted = used - max(used[0] - 2, 0), np.zeros(len(line.flux), bool)
    wanted[used] = True
    if not (np.diff(line.wavelength) > 0).all():  # it descends, or holds a few stray wavelengths
        if max(map(len, ascending_runs(line))) < MIN_GOOD_PIXELS:
            raise SpectrumError(
                "its wavelengths neither ascend nor descend; sort them", Reason.IRREGULAR_GRID
            )
        order = np.unique(line.wavelength, return_index=True)[1]
        order = order[np.isfinite(line.wavelength[order]) & (line.wavelength[order] > 0)]
        line, wanted = line.take(order), wanted[order]
    laid = _laid(line, np.flatnonzero(wanted), resampling)
    return [laid] if laid[0].good.any() else []


def _laid(line: Sightline, used: Array, resampling: Resampling | None) -> tuple[Sightline, Grid]:
    axis = Axis.suiting([line.wavelength[used]])
    return lay(line, used, axis, resampling).sightline(line, axis), axis.grid


def compact(line: Sightline) -> Sightline:
    """A segment, with no more of its response than is needed."""
    tabulated = line.blur is not None and line.blur.kind == "table"
    return replace(line, blur=line.blur.in_blocks(line.good)) if tabulated and line.blur else line
