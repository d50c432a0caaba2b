"""Add: from measured segments to sums, and to what became of each spectrum."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.inference.sums import Measured, Sums
from ..core.pixels.segments import Cell, Segment, Stream
from ..errors import NoDataError, Reason
from ..results.report import Outcome, Tally
from .identity import Forest
from .pilot.plan import Plan

_REFUSALS = {
    Reason.FEW_PIXELS: "its continuum is nowhere positive in the forest",
    Reason.NOT_A_FLUCTUATION: "no trend is fitted, so the values must scatter about zero, but they "
    "look like a flux; choose a trend, or pass flux / mean - 1",
    Reason.TREND_NOT_POSITIVE: "its fitted trend is negative, within two standard errors of zero, "
    "or has too few pixels for its functions, so it cannot be divided by; mask saturated "
    "stretches, use a smoother trend (or none, for a fluctuation), or check that the errors are "
    "what they seem",
}


class Added(NamedTuple):
    sums: Sums[Any]
    outcomes: list[Outcome]


@dataclass
class Totals:
    """All that a run has added up. ``keys`` name the spectra that it has seen."""

    plan: Plan
    keys: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    tally: Tally = field(default_factory=Tally)
    sums: Sums[Any] = field(default_factory=Sums)
    formats: dict[str, dict[str, str]] = field(default_factory=dict)

    def forest(self) -> dict[Cell, Any]:
        if cells := self.sums.stream(Stream.FOREST):
            return cells
        empty = "side bands only" if self.tally.counts else "no spectra were given"
        raise NoDataError(f"no usable forest: {self.tally.explain() or empty}")


def numbered(forests: list[Forest]) -> list[Segment]:
    """All segments, each marked with the number of its spectrum."""
    for number, forest in enumerate(forests):
        for segment in forest.segments:
            segment.spectrum = number
    return [segment for forest in forests for segment in forest.segments]


def add(forests: list[Forest], measured: list[Measured[Any]]) -> Added:
    used: list[list[int]] = [[] for _ in forests]
    refusals = {}
    for batch in measured:
        for segment, pixels in zip(batch.segments, batch.pixels.tolist(), strict=True):
            used[segment.spectrum] += [pixels] * (pixels > 0)
            refusals[segment.spectrum] = batch.refusal
    outcomes = [_outcome(forest, used[n], refusals.get(n)) for n, forest in enumerate(forests)]
    return Added(Sums.of(measured), outcomes)


def _outcome(forest: Forest, pixels: list[int], refusal: Reason | None) -> Outcome:
    outcome, count = (
        forest.outcome._replace(segments=len(pixels), pixels=sum(pixels)),
        len(forest.segments),
    )
    if refusal is None or len(pixels) == count:
        return outcome
    if not pixels:
        return outcome._replace(reason=refusal, detail=_REFUSALS[refusal])
    return outcome._replace(
        detail=f"{count - len(pixels)} of its {count} segments left out: {refusal}"
    )
