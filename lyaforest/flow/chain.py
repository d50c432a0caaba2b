"""The whole way from spectra to a table. Every statistic takes it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import QTable

from lyaforest.flow.account.doubts import doubts
from lyaforest.flow.account.path import offered
from lyaforest.results.meta import with_meta

from ..core.inference.sums import Measured
from ..core.pixels.segments import Cell, Segment
from ..core.pixels.sightline import Sightline
from ..errors import MissingInformationError, SettingsError, SpectrumError
from ..io.source import Chunk, Failure
from ..results.report import Outcome
from ..settings.settings import Settings
from .add import Added, Totals, add, numbered
from .clean import clean
from .cut import cut
from .identity import Forest
from .measure import measure
from .pilot.fit import make_plan
from .pilot.plan import Plan
from .select import select
from .solve import solve
from .tabulate import Solved, tabulate


@dataclass(frozen=True)
class Flow:
    """The steps, under some settings. Three of them depend on the statistic: by default, P(k)."""

    settings: Settings
    plan: Callable[[Settings, dict[Cell, list[Segment]]], Plan] = make_plan
    measure: Callable[[Settings, Plan, list[Segment]], Iterator[Measured[Any]]] = measure
    solve: Callable[[Settings, Totals], Solved] = solve

    def forests(self, read: Chunk) -> list[Forest]:
        """Read, select, clean and cut. A spectrum that fails keeps its place, with the reason."""
        return [self.forest(line) for line in read()]

    def forest(self, line: Sightline | Failure) -> Forest:
        if isinstance(line, Failure):
            return Forest(Outcome(*line))
        spans = {}
        try:
            selected = select(self.settings, line)
            spans = offered(self.settings, selected)
            cleaned = clean(self.settings, selected)
            forest = cut(self.settings, cleaned)
        except SpectrumError as error:
            forest = Forest(Outcome(line.name, error.reason, str(error), line.z_qso or np.nan))
        except (MissingInformationError, SettingsError) as error:
            raise type(error)(f"{line.name}: {error}") from error
        forest.spans, tables = spans, self.settings.mask_tables.items()
        forest.listed = tuple(n for n, table in tables if len(table.rows(line.aliases)))
        return forest

    def sums(self, plan: Plan, forests: list[Forest]) -> Added:
        """Measure and add. The sums of any number of calls add up to the `Totals`."""
        measured = self.measure(self.settings, plan, numbered(forests))
        return add(forests, list(measured))

    def table(self, totals: Totals, origin: dict[str, Any] | None = None) -> QTable:
        """Solve and tabulate. ``origin`` says how the spectra can be read again."""
        solved = self.solve(self.settings, totals)
        table = tabulate(self.settings, totals, solved, origin)
        return with_meta(table, warnings=list(doubts(self.settings, table)))
