"""The whole way from spectra to a table. Every statistic takes it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from astropy.table import QTable

from ..core.inference.sums import Measured
from ..core.pixels.segments import Cell, Segment
from ..core.pixels.sightline import Sightline
from ..io.source import Chunk, Failure
from ..results.meta import with_meta
from ..settings.settings import Settings
from .account.doubts import doubts
from .add import Added, Totals, add, numbered
from .cut import cut
from .identity import Forest
from .measure import measure
from .pilot.fit import make_plan
from .pilot.plan import Plan
from .search import search
from .solve import solve
from .systematics.sides import sides
from .tabulate import Solved, tabulate
from .views.begin import Begun, with_views


@dataclass(frozen=True)
class Flow:
    """The steps, under some settings. Three of them depend on the statistic: by default, P(k)."""

    settings: Settings
    plan: Callable[[Settings, dict[Cell, list[Segment]]], Plan] = make_plan
    measure: Callable[[Settings, Plan, list[Segment]], Iterator[Measured[Any]]] = measure
    solve: Callable[[Settings, Totals], Solved] = solve

    def forests(self, read: Chunk) -> list[Forest]:
        """From reading to cutting. A spectrum that fails keeps its place, with the reason."""
        return self.end(self.searched(list(read())))

    def searched(self, lines: list[Sightline | Failure]) -> list[Begun]:
        """Select, clean, combine and search."""
        begun = with_views(self.settings, lines)
        found = iter(search(self.settings, [own for _, own in begun if own]))
        return [(forest, own and next(found)) for forest, own in begun]

    def end(self, begun: list[Begun]) -> list[Forest]:
        """Cut those that are still whole."""
        cut(self.settings, [(forest, own) for forest, own in begun if own])
        return [forest for forest, _ in begun]

    def sums(self, plan: Plan, forests: list[Forest]) -> Added:
        """Measure and add. The sums of any number of calls add up to the `Totals`."""
        measured = list(self.measure(self.settings, plan, numbered(forests)))
        segments = [segment for batch in measured for segment in batch.segments]
        return add(forests, measured, sides(self.settings, plan, segments) if segments else {})

    def table(self, totals: Totals, origin: dict[str, Any] | None = None) -> QTable:
        """Solve and tabulate. ``origin`` says how the spectra can be read again."""
        solved = self.solve(self.settings, totals)
        table = tabulate(self.settings, totals, solved, origin)
        return with_meta(table, warnings=list(doubts(self.settings, table)))
