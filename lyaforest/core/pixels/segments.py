"""Cut a uniformly gridded spectrum into the stretches that are transformed one by one."""

from bisect import bisect
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..arrays import C_KMS, LYA, Array
from .grid import Grid
from .sightline import Sightline

#: The fewest that leave some modes after a trend, and the fewest in one of picca's chunks.
MIN_GOOD_PIXELS, _CHUNK_PIXELS = 16, 75


class Stream(StrEnum):
    """A rest-frame window, whose segments are summed apart from those of any other."""

    FOREST = "forest"
    SIDE_BAND = "side band"
    #: Serves the noise calibration alone.
    RED_SIDE = "red side"


class Cell(NamedTuple):
    """What a segment's sums are added to: a stream of spectra and a redshift bin."""

    stream: Stream
    z_bin: int


@dataclass(slots=True)
class Segment:
    """A stretch of one spectrum.

    ``spectrum`` numbers the input it came from, which is the unit of resampling. ``draw`` is a
    number in [0, 1) fixed by the spectrum's identity; subsamples are chosen by it, so that they
    do not depend on the order of the input. ``lit`` says that its window's flux is detected.
    """

    line: Sightline
    grid: Grid
    cell: Cell
    draw: float = 0.0
    spectrum: int = 0
    lit: bool = False
    #: Its value for each split of the sample.
    labels: tuple[Any, ...] = ()

    def __len__(self) -> int:
        return len(self.line.flux)

    @property
    def velocity_step(self) -> float:
        (log, step), wavelength = self.grid, self.line.wavelength
        return C_KMS * (step if log else step / wavelength.item(len(wavelength) // 2))


@dataclass(frozen=True)
class Cutter:
    """Where to cut: at redshift-bin edges (or into ``chunks``) and at gaps above ``max_gap``."""

    z_edges: Array
    max_gap: float
    min_length: float
    max_pixels: int | None = None
    chunks: int | None = None
    #: Whether ``max_gap`` is in km/s rather than pixels.
    gap_in_kms: bool = False

    @cached_property
    def edges(self) -> list[float]:
        """Of the redshift bins, in Angstrom."""
        return (LYA * (1 + self.z_edges)).tolist()

    def cut(
        self, line: Sightline, grid: Grid, short: list[tuple[int, float]] | None = None
    ) -> Iterator[tuple[int, Sightline]]:
        """Yield the redshift bin and pixels of every stretch that is long enough.

        The bin and usable km/s of the others are added to ``short``.
        """
        good = line.good.nonzero()[0]
        wavelength = line.wavelength[good]
        pixel = grid.velocity_step(wavelength.item(len(good) // 2)) if self.gap_in_kms else 1
        for start, stop in pairwise(
            self._bounds(good, wavelength, max(self.max_gap / pixel, self.gap_in_kms))
        ):
            middle = (wavelength.item(start) + wavelength.item(stop - 1)) / 2
            z_bin, first = bisect(self.edges, middle) - 1, good.item(start)
            size, step = good.item(stop - 1) - first + 1, grid.velocity_step(middle)
            if not 0 <= z_bin < len(self.edges) - 1:
                continue
            if stop - start >= MIN_GOOD_PIXELS and size * step >= self.min_length:
                parts = -(-size // self.max_pixels) if self.max_pixels else 1
                for part in range(parts):
                    low, high = first + size * part // parts, first + size * (part + 1) // parts
                    yield (
                        z_bin,
                        line if high - low == len(line.good) else line.take(slice(low, high)),
                    )
            elif short is not None:
                short.append((z_bin, (stop - start) * step))

    def _bounds(self, good: Array, wavelength: Array, widest: float) -> list[int]:
        count, edges = len(good), self.edges
        if self.chunks is None:
            inside = edges[bisect(edges, wavelength.item(0)) : bisect(edges, wavelength.item(-1))]
            cuts = wavelength.searchsorted(inside).tolist() if inside else []
        else:
            parts = max(1, min(self.chunks, count // _CHUNK_PIXELS))
            cuts = [i * (count // parts) for i in range(parts)]
        if good.item(-1) - good.item(0) + 1 - count > widest:
            cuts += ((good[1:] - good[:-1] > widest + 1).nonzero()[0] + 1).tolist()
        return sorted({0, count, *cuts})


def group(cells: list[Cell]) -> dict[Cell, Array]:
    """The positions at which each cell occurs."""
    rows: dict[Cell, list[int]] = {}
    for row, cell in enumerate(cells):
        rows.setdefault(cell, []).append(row)
    return {cell: np.array(found) for cell, found in rows.items()}
