"""Stretches without forest, in which the noise shows at every k."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...core.arrays import LYA
from ...core.pixels.segments import MIN_GOOD_PIXELS, Cell, Cutter, Segment, Stream
from ...core.pixels.sightline import Sightline
from ...errors import SpectrumError
from ...plugins.chosen import choose
from ...settings.settings import Settings
from ..select import RED_WINDOW
from ..views.grids import compact, on_grids

#: They are not cut, and go to the bin of their middle: 0.1 wide in ln(wavelength).
RED_EDGES = np.geomspace(2700, 12000, 16) / LYA - 1
#: Finer pixels than this, in km/s, resolve the metal lines, and show the noise at high k anyway.
_FINEST = 25.0


def red_side(settings: Settings, line: Sightline, forest: list[Segment]) -> list[Segment]:
    """Whatever it has of them. Nothing is lost from the result if that is nothing."""
    windows, observed = settings.windows, settings.cuts._observed or (0, np.inf)
    taken = Stream.SIDE_BAND in windows or windows[Stream.FOREST][1] > RED_WINDOW[0]
    if taken or not settings.calibrates or line.is_delta or forest[0].velocity_step < _FINEST:
        return []
    low, high = (
        min(max(own * (1 + (line.z_qso or 0)), observed[0]), observed[1]) for own in RED_WINDOW
    )
    if max(line.wavelength.item(0), line.wavelength.item(-1)) < low:
        return []
    used = np.flatnonzero(line.good & (line.wavelength > low) & (line.wavelength < high))
    try:
        pieces = on_grids(settings, line, used) if len(used) >= MIN_GOOD_PIXELS else []
    except SpectrumError:
        return []
    cutter = _cutter(settings)
    return [
        Segment(compact(part), grid, Cell(Stream.RED_SIDE, z_bin), draw=1.0, lit=forest[0].lit)
        for piece, grid in pieces
        for z_bin, part in cutter.cut(piece, grid)
    ]


@lru_cache(maxsize=1)
def _cutter(settings: Settings) -> Cutter:
    return replace(settings.cutter, z_edges=RED_EDGES, max_pixels=None, chunks=1)


def plainly(settings: Settings) -> Settings:
    """The settings that they are measured with, whatever the forest's stages."""
    stages = {"gaps": choose("gaps", "linear"), "weighting": choose("weighting", "uniform")}
    corrections = replace(settings.corrections, window=True, normalization=False)
    return replace(settings, trend=None, continua=None, corrections=corrections, **stages)  # type: ignore[arg-type]
