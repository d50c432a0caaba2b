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
    values, good = np.empty(3 * room), np.empty(room, bool)
    source, found = np.empty(room * any(more), np.int64), np.zeros((len(lines), 4))
    compiled.loops.place(
        **as_rows(lines),
        limits=np.array(limits),
        to_values=values,
        to_good=good,
        source=source,
        found=found,
    )
    total, placed, stop = int(found[:, 0].sum()), list[Placed | None](), 0
    values.resize(3 * total, refcheck=False)
    good.resize(total, refcheck=False)
    for line, others, (count, log, step, lit) in zip(lines, more, found.tolist(), strict=True):
        if not (size := int(count)):
            placed.append(None)
            continue
        at, part = 3 * stop, slice(stop, stop := stop + size)
        piece = line.with_pixels(
            values[at : at + size],
            values[at + size : at + 2 * size],
            values[at + 2 * size : 3 * stop],
            good[part],
            source[part] if others else None,
        )
        placed.append(Placed([(piece, Grid(log > 0, step))], lit > 0))
    return placed
