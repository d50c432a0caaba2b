"""Cut a uniformly gridded spectrum into the stretches that are transformed one by one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .arrays import LYA, Array
from .grid import Grid
from .sightline import Sightline

MIN_GOOD_PIXELS = 16
_CHUNK_PIXELS = 75


class Cell(NamedTuple):
    """What a segment's sums are added to: a stream of spectra and a redshift bin."""

    stream: str
    z_bin: int


@dataclass(slots=True)
class Segment:
    """A stretch of one spectrum.

    ``spectrum`` numbers the input it came from, which is the unit of resampling. ``draw`` is a
    number in [0, 1) fixed by the spectrum's identity; subsamples are chosen by it, so that they
    do not depend on the order of the input.
    """

    line: Sightline
    grid: Grid
    cell: Cell
    draw: float = 0.0
    spectrum: int = 0

    def __len__(self) -> int:
        return len(self.line.flux)

    @property
    def velocity_step(self) -> float:
        return self.grid.velocity_step(self.line.wavelength[len(self) // 2])


@dataclass(frozen=True)
class Cutter:
    """Where to cut: at redshift-bin edges (or into ``chunks``) and at gaps above ``max_gap``."""

    z_edges: Array
    max_gap: int = 32
    min_length: float = 1500.0
    max_pixels: int | None = None
    chunks: int | None = None

    def cut(self, line: Sightline, grid: Grid) -> Iterator[tuple[int, Sightline]]:
        """Yield the redshift bin and pixels of every stretch that is long enough."""
        good = np.flatnonzero(line.good)
        wavelength = line.wavelength[good]
        edges = LYA * (1 + self.z_edges)
        bounds = self._bounds(good, wavelength, edges)
        for start, stop in zip(bounds, bounds[1:], strict=False):
            first, last = wavelength[start], wavelength[stop - 1]
            middle = (first + last) / 2
            z_bin = int(edges.searchsorted(middle, "right")) - 1
            size = int(good[stop - 1] - good[start]) + 1
            if (
                0 <= z_bin < len(edges) - 1
                and stop - start >= MIN_GOOD_PIXELS
                and size * grid.velocity_step(middle) >= self.min_length
            ):
                parts = -(-size // self.max_pixels) if self.max_pixels else 1
                for part in range(parts):
                    low, high = (good[start] + size * i // parts for i in (part, part + 1))
                    yield z_bin, line.take(slice(low, high))

    def _bounds(self, good: Array, wavelength: Array, edges: Array) -> list[int]:
        count = len(good)
        if self.chunks is None:
            cuts = wavelength.searchsorted(edges).tolist()
        else:
            parts = max(1, min(self.chunks, count // _CHUNK_PIXELS))
            cuts = [i * (count // parts) for i in range(parts)]
        if good[-1] - good[0] + 1 - count > self.max_gap:
            cuts += (np.flatnonzero(np.diff(good) > self.max_gap + 1) + 1).tolist()
        return sorted({0, count, *cuts})
