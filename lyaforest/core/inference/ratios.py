"""Estimates that are a plain ratio of two sums, ``value / unit``, and their covariance."""

import numpy as np

from ..arrays import Array, ratio
from ..pixels.segments import Cell, Segment
from .covariance import inflation, resampled
from .sums import Sums, group


class RatioSums:
    """Turns per-segment arrays into `Sums`. All segments of a quasar must pass through one."""

    def __init__(self) -> None:
        self._sums = Sums()
        self._rows: list[tuple[Cell, int, Array]] = []

    def add(self, segments: list[Segment], valid: Array, arrays: dict[str, Array]) -> None:
        vectors = np.hstack([arrays["value"], arrays["unit"]])
        for cell, rows in group([segment.cell for segment in segments]).items():
            if len(rows := rows[valid[rows]]):
                for name, values in arrays.items():
                    self._sums.add(name, cell, values[rows].sum(axis=0))
                self._rows += [(cell, segments[row].spectrum, vectors[row]) for row in rows]

    def finish(self) -> Sums:
        return self._sums.with_moments(self._rows)


def ratio_covariance(
    sums: Sums, cells: list[Cell], fallbacks: list[Array], method: str
) -> tuple[Array, list[str]]:
    """By resampling quasars, or from ``fallbacks`` in the bins that hold too few."""
    size = len(fallbacks[0])
    matrix, maps = np.zeros((len(cells), size, len(cells), size)), {}
    for i, cell in enumerate(cells):
        unit = sums.get("unit", cell)
        count = float(ratio(unit**2, np.diag(sums.get("moments", cell, cell.z_bin))[size:]).max())
        matrix[i, :, i] = fallbacks[i]
        if resampled(count, method):
            about_mean = np.hstack([np.eye(size), -np.diag(ratio(sums.get("value", cell), unit))])
            maps[i] = ratio(about_mean, unit[:, None]) * inflation(count)
    for i, left in maps.items():
        for j, right in maps.items():
            if (moments := sums.get("moments", cells[i], cells[j].z_bin)) is not None:
                matrix[i, :, j] = left @ moments @ right.T
                matrix[j, :, i] = matrix[i, :, j].T
    methods = ["resampling" if i in maps else "gaussian" for i in range(len(cells))]
    return matrix.reshape(len(cells) * size, -1), methods
