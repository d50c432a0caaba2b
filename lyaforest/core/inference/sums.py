"""Sums over segments. They add up, so batches, processes and clusters share one path."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..pixels.segments import Cell, Segment
from ..transform.bandpowers import BandPowers

#: A name, a cell's stream and redshift bin, and a second bin or an ensemble member, else -1.
Key = tuple[str, str, int, int]


class Sums:
    """Named arrays for each cell. Their size does not depend on the number of spectra.

    ``"moments"`` holds, for each pair of redshift bins, the outer products of every quasar's
    ``[residual, signal]``: all that resampling by quasar needs.
    """

    def __init__(self, arrays: dict[Key, Array] | None = None) -> None:
        self.arrays = arrays or {}

    def add(self, name: str, cell: Cell, values: Any, other: int = -1) -> None:
        key = (name, cell.stream, cell.z_bin, other)
        self.arrays[key] = self.arrays.get(key, 0.0) + np.asarray(values, dtype=float)

    def get(self, name: str, cell: Cell, other: int = -1) -> Any:
        return self.arrays.get((name, cell.stream, cell.z_bin, other))

    def merge(self, other: "Sums") -> None:
        for (name, stream, z_bin, index), values in other.arrays.items():
            self.add(name, Cell(stream, z_bin), values, index)

    def cells(self, stream: str) -> list[Cell]:
        return sorted(Cell(s, z) for name, s, z, _ in self.arrays if (name, s) == ("unit", stream))

    def add_moments(self, cells: list[Cell], units: Array, vectors: Array) -> None:
        """Add the outer products of vectors, summed first over each unit's rows in a cell."""
        totals = {}
        for cell, rows in group(cells).items():
            owners, index = np.unique(units[rows], return_inverse=True)
            total = np.zeros((len(owners), vectors.shape[1]))
            np.add.at(total, index, vectors[rows])
            totals[cell] = owners, total
        for cell, (owners, total) in totals.items():
            for other, (other_owners, other_total) in totals.items():
                if other.stream == cell.stream and other.z_bin >= cell.z_bin:
                    _, i, j = np.intersect1d(owners, other_owners, True, return_indices=True)
                    if len(i):
                        self.add("moments", cell, total[i].T @ other_total[j], other.z_bin)

    def with_moments(self, rows: list[tuple[Cell, int, Array]]) -> "Sums":
        """`add_moments` for rows of cell, unit and vector."""
        if rows:
            cells, units, vectors = zip(*rows, strict=True)
            self.add_moments(list(cells), np.array(units), np.array(vectors))
        return self


def group(cells: list[Cell]) -> dict[Cell, Array]:
    """The positions at which each cell occurs."""
    rows: dict[Cell, list[int]] = {}
    for row, cell in enumerate(cells):
        rows.setdefault(cell, []).append(row)
    return {cell: np.array(found) for cell, found in rows.items()}


class Accumulator:
    """Turns measured batches into `Sums`. All segments of a quasar must pass through one."""

    def __init__(self) -> None:
        self._sums = Sums()
        self._segments: list[Segment] = []
        self._vectors: list[Array] = []

    def add(self, segments: list[Segment], powers: BandPowers, valid: Array) -> None:
        columns = {
            "power": powers.power,
            "noise": powers.noise,
            "signal": powers.signal,
            "bias": powers.bias,
            "unit": powers.unit,
            "ideal": powers.ideal,
            "variance": powers.variance,
            "signal_z": powers.signal * powers.z,
            "segments": powers.ideal > 0,
            "evolution": powers.evolution,
            **powers.extras,
        }
        for cell, rows in group([segment.cell for segment in segments]).items():
            if valid[rows].any():
                for name, values in columns.items():
                    self._sums.add(name, cell, values[rows[valid[rows]]].sum(axis=0))
        self._add_windows(segments, powers, valid)
        residual = powers.power - powers.noise - powers.bias - powers.signal
        self._vectors.append(np.hstack([residual, powers.signal])[valid])
        self._segments += [segment for segment, ok in zip(segments, valid, strict=True) if ok]

    def _add_windows(self, segments: list[Segment], powers: BandPowers, valid: Array) -> None:
        if powers.window is None or powers.covariance is None:
            return
        for row, (window, shape) in enumerate(zip(powers.window, powers.covariance, strict=True)):
            if valid[row]:
                cell, spread = segments[row].cell, np.diag(shape)
                scale = np.sqrt(powers.variance[row] / np.where(spread > 0, spread, np.inf))
                self._sums.add("window", cell, window)
                self._sums.add("covariance", cell, shape * np.outer(scale, scale))
                self._sums.add("sample_signal", cell, powers.signal[row])

    def finish(self) -> Sums:
        if not self._segments:
            return self._sums
        cells = [segment.cell for segment in self._segments]
        units = np.array([segment.spectrum for segment in self._segments])
        self._sums.add_moments(cells, units, np.concatenate(self._vectors))
        return self._sums
