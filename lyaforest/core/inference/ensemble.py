"""The continuum's share of the raw power, ``P_C``, and its sampling error.

Sample continua go through the same trend, gaps and weights as the forest segment they are laid on.
Their summed raw power is scaled up to all segments by the expected forest signal.
"""

import numpy as np

from ..arrays import Array, ratio
from ..pixels.segments import Cell, Segment
from .solve import Solution
from .sums import Sums

#: Below this many independent continua the error is the Gaussian one.
_FEW = 5


def _cell(cell: Cell) -> Cell:
    return Cell(cell.stream + " continuum", cell.z_bin)


class EnsembleAccumulator:
    """Collects raw continuum powers. The unit of resampling is the member, or else the quasar."""

    def __init__(self, shared: bool) -> None:
        self.shared = shared
        self._sums = Sums()
        self._rows: list[tuple[Cell, int, Array]] = []

    def add(
        self, segment: Segment, member: int, power: Array, signal: Array, variance: Array
    ) -> None:
        cell, vector = _cell(segment.cell), np.concatenate([power, signal])
        self._sums.add("total", cell, vector)
        self._sums.add("variance", cell, variance)
        if self.shared:
            self._sums.add("member", cell, vector, member)
        else:
            self._rows.append((cell, segment.spectrum, vector))

    def finish(self) -> Sums:
        return self._sums.with_moments(self._rows)


def continuum_power(sums: Sums, cell: Cell) -> Array | None:
    """The raw ``P_C`` of all the segments of a cell; None if no continuum covers any."""
    total = sums.get("total", _cell(cell))
    if total is None:
        return None
    power, signal = np.split(total, 2)
    return ratio(power, signal) * sums.get("signal", cell)


def continuum_covariance(sums: Sums, solutions: list[Solution], kept: list[Array]) -> Array:
    """The covariance that the finite ensemble adds to the ``kept`` bands."""
    members = [
        (Cell(stream, z_bin), member, values)
        for (name, stream, z_bin, member), values in sums.arrays.items()
        if name == "member"
    ]
    source = Sums().with_moments(members) if members else sums
    ends = np.cumsum([0, *(np.count_nonzero(rows) for rows in kept)])
    matrix = np.zeros((ends[-1], ends[-1]))
    maps = {}
    for i, solution in enumerate(solutions):
        cell, block = _cell(solution.cell), slice(ends[i], ends[i + 1])
        if (total := sums.get("total", cell)) is None:
            continue
        power, signal = np.split(total, 2)
        operator = solution.operator[kept[i]] * ratio(sums.get("signal", solution.cell), signal)
        squares = np.diag(source.get("moments", cell, cell.z_bin))[len(signal) :]
        count = float(ratio(signal**2, squares).max())
        if count < _FEW:
            matrix[block, block] = (operator * sums.get("variance", cell)) @ operator.T
            continue
        about_mean = np.hstack([np.eye(len(signal)), -np.diag(ratio(power, signal))])
        maps[cell] = block, operator @ about_mean * np.sqrt(count / (count - 1))
    for a, (rows, left) in maps.items():
        for b, (columns, right) in maps.items():
            if (moments := source.get("moments", a, b.z_bin)) is not None:
                matrix[rows, columns] = left @ moments @ right.T
                matrix[columns, rows] = matrix[rows, columns].T
    return matrix
