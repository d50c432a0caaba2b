"""Sums over segments. They add up, so batches, processes and clusters share one path."""

import itertools
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from ...errors import Reason
from ..arrays import Array
from ..pixels.prepared import Prepared
from ..pixels.segments import Cell, Segment, Stream, group
from .regression import Block, NoiseSums


class Record(Protocol):
    """A dataclass of arrays: one row for each segment, or the sum of such rows."""

    def resampled(self) -> Array:
        """The top and the bottom of the ratio that is estimated, side by side."""


R = TypeVar("R", bound=Record)
#: An array for each cell and number, be it a second redshift bin or a member of an ensemble.
Numbered = dict[tuple[Cell, int], Array]


@dataclass
class Measured(Generic[R]):
    """The ``rows`` of some segments. One that gave no ``pixels`` is left out, for ``refusal``.

    ``continua`` were measured on the same segments. One that all quasars share has its number
    in its ensemble as ``member``, and is the unit of resampling in place of the quasar.
    """

    segments: list[Segment]
    rows: R
    pixels: Array
    refusal: Reason = Reason.FEW_PIXELS
    continua: list["Measured[Any]"] = field(default_factory=list)
    member: int | None = None
    #: What the calibration needs: its own sums, and the noise, to be resampled beside the rows.
    regression: dict[Block, NoiseSums] = field(default_factory=dict)
    noise: Array | None = None

    @classmethod
    def of(cls, data: Prepared, rows: R) -> "Measured[R]":
        refusal = Reason.TREND_NOT_POSITIVE if data.fit.basis.size else Reason.NOT_A_FLUCTUATION
        return cls(data.batch.segments, rows, data.batch.good.sum(axis=1) * data.fit.valid, refusal)


@dataclass
class Sums(Generic[R]):
    """A record for each cell. Their size does not depend on the number of spectra.

    ``moments`` holds, for each pair of redshift bins, the outer products of every quasar's
    ``resampled()``: all that resampling needs. Shared continua keep a sum for each of their
    ``members`` instead, since a member recurs from chunk to chunk.
    """

    cells: dict[Cell, R] = field(default_factory=dict)
    moments: Numbered = field(default_factory=dict)
    members: Numbered = field(default_factory=dict)
    continua: "Sums[Any] | None" = None
    regression: dict[Block, NoiseSums] = field(default_factory=dict)

    @classmethod
    def of(cls, batches: list[Measured[R]]) -> "Sums[R]":
        """All the segments of a quasar must be in one call."""
        sums, own = cls(), []
        for batch in batches:
            used, vectors = np.flatnonzero(batch.pixels).tolist(), batch.rows.resampled()
            vectors = vectors if batch.noise is None else np.hstack([vectors, batch.noise])
            for block, found in batch.regression.items():
                sums.regression[block] = added(sums.regression.get(block), found)
            for cell, places in group([batch.segments[row].cell for row in used]).items():
                rows = np.take(used, places)
                sums.cells[cell] = added(sums.cells.get(cell), _total(batch.rows, rows))
                if batch.member is None:
                    own += [(cell, batch.segments[row].spectrum, vectors[row]) for row in rows]
                else:
                    key = cell, batch.member
                    sums.members[key] = added(sums.members.get(key), vectors[rows].sum(axis=0))
        sums.moments = outer_products(own)
        if continua := [sample for batch in batches for sample in batch.continua]:
            sums.continua = Sums.of(continua)
        return sums

    def stream(self, stream: Stream) -> dict[Cell, R]:
        return {cell: self.cells[cell] for cell in sorted(self.cells) if cell.stream == stream}


def added(a: Any, b: Any) -> Any:
    """The sum of two arrays, or of dicts or dataclasses of them. Neither is changed."""
    if a is None or b is None:
        return b if a is None else a
    if isinstance(a, dict):
        return {key: added(a.get(key), b.get(key)) for key in a | b}
    return type(a)(**added(vars(a), vars(b))) if hasattr(a, "__dict__") else a + b


def _total(record: R, rows: Array) -> R:
    held = {name: a for name, a in vars(record).items() if a is not None}
    return type(record)(**{name: a[rows].sum(axis=0, dtype=float) for name, a in held.items()})


def outer_products(rows: list[tuple[Cell, int, Array]]) -> Numbered:
    """Of rows of cell, unit and vector, summed first over each unit's rows in a cell."""
    totals, moments = {}, {}
    for cell, places in group([row[0] for row in rows]).items():
        owners, index = np.unique([rows[place][1] for place in places], return_inverse=True)
        totals[cell] = owners, np.zeros((len(owners), len(rows[places[0]][2])))
        np.add.at(totals[cell][1], index, np.array([rows[place][2] for place in places]))
    for (a, (owners, total)), (b, (others, theirs)) in itertools.product(totals.items(), repeat=2):
        if a.stream == b.stream and a.z_bin <= b.z_bin:
            _, i, j = np.intersect1d(owners, others, True, return_indices=True)
            if len(i):
                moments[a, b.z_bin] = total[i].T @ theirs[j]
    return moments
