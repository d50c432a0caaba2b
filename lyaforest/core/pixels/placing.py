"""Put many windows on their grids in one compiled pass. `regularize` is its twin."""

from typing import NamedTuple

import numpy as np

from .. import compiled
from .grid import Grid
from .sightline import NO_EXTRAS, Sightline, as_rows


class Placed(NamedTuple):
    """The good pixels of a window on uniform grids, and whether they show a quasar's light."""

    pieces: list[tuple[Sightline, Grid]]
    lit: bool


def place(lines: list[Sightline], limits: list[tuple[float, float]]) -> list[Placed | None]:
    """None for a window that does not lie exactly on one grid, or has too few pixels."""
    if not (compiled.loops and lines):
        return [None] * len(lines)
    room = 2 * sum(len(line.flux) for line in lines)  # no grid is emptier than half
    more = [
        line.extras is not NO_EXTRAS or bool(line.blur and line.blur.values.ndim) for line in lines
    ]
    arrays = [np.empty(room, kind) for kind in (float, float, float, bool)]
    source, found = np.empty(room * any(more), np.int64), np.zeros((len(lines), 4))
    compiled.loops.place(
        **as_rows(lines),
        limits=np.array(limits),
        **dict(zip(("to_wavelength", "to_flux", "to_variance", "to_good"), arrays, strict=True)),
        source=source,
        found=found,
    )
    for own in arrays:
        own.resize(int(found[:, 0].sum()), refcheck=False)
    (wavelength, flux, variance, good), placed, stop = arrays, list[Placed | None](), 0
    for line, others, (size, log, step, lit) in zip(lines, more, found.tolist(), strict=True):
        part = slice(stop, stop := stop + int(size))
        if size:
            piece = line.with_pixels(
                wavelength[part],
                flux[part],
                variance[part],
                good[part],
                source[part] if others else None,
            )
        placed.append(Placed([(piece, Grid(log > 0, step))], lit > 0) if size else None)
    return placed
