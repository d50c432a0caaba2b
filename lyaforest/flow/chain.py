"""The whole way from spectra to a table. Every statistic takes it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from astropy.table import QTable

from ..core.inference.sums import Measured
from ..core.pixels.segments import Cell, Segment
from ..core.pixels.sightline import Sightline
from ..errors import MissingInformationError, Reason, SettingsError, SpectrumError
from ..io.source import Chunk, Failure, in_groups
from ..results.meta import with_meta
from ..results.report import Outcome
from ..settings.settings import Settings
from .account.doubts import doubts
from .account.path import offered
from .add import Added, Totals, add, numbered
from .clean import Cleaned, clean
from .cut import cut
from .identity import Forest, outcome_of
from .measure import measure
from .pilot.fit import make_plan
from .pilot.plan import Plan
from .search import search
from .select import select
from .solve import solve
from .tabulate import Solved, tabulate

#: What is known of a spectrum before it is cut, and its pixels unless it has failed.
Begun = tuple[Forest, Cleaned | None]


@dataclass(frozen=True)
class Flow:
    """The steps, under some settings. Three of them depend on the statistic: by default, P(k)."""

    settings: Settings
    plan: Callable[[Settings, dict[Cell, list[Segment]]], Plan] = make_plan
    measure: Callable[[Settings, Plan, list[Segment]], Iterator[Measured[Any]]] = measure
    solve: Callable[[Settings, Totals], Solved] = solve

    def forests(self, read: Chunk) -> list[Forest]:
        """Read, select, clean, search and cut. One that fails keeps its place, with the reason."""
        return [self.end(*own) for own in self.searched(read())]

    def searched(self, lines: Iterable[Sightline | Failure]) -> Iterator[Begun]:
        for group in in_groups(lines):
            begun = [self.begin(line) for line in group]
            found = iter(search(self.settings, [own for _, own in begun if own]))
            yield from ((forest, own and next(found)) for forest, own in begun)

    def begin(self, line: Sightline | Failure) -> Begun:
        """Select and clean. The forest holds nothing yet."""
        if isinstance(line, Failure):
            return Forest(Outcome(*line)), None
        forest, tables = Forest(Outcome(line.name, Reason.USED)), self.settings.mask_tables.items()
        forest.listed = tuple(n for n, table in tables if len(table.rows(line.names)))
        with _noting(forest, line):
            selected = select(self.settings, line)
            forest.spans = offered(self.settings, selected)
            return forest, clean(self.settings, selected)
        return forest, None

    def end(self, begun: Forest, cleaned: Cleaned | None) -> Forest:
        if cleaned is None:
            return begun
        with _noting(begun, cleaned.line):
            forest = cut(self.settings, cleaned)
            forest.spans, forest.listed = begun.spans, begun.listed
            return forest
        return begun

    def sums(self, plan: Plan, forests: list[Forest]) -> Added:
        """Measure and add. The sums of any number of calls add up to the `Totals`."""
        measured = self.measure(self.settings, plan, numbered(forests))
        return add(forests, list(measured))

    def table(self, totals: Totals, origin: dict[str, Any] | None = None) -> QTable:
        """Solve and tabulate. ``origin`` says how the spectra can be read again."""
        solved = self.solve(self.settings, totals)
        table = tabulate(self.settings, totals, solved, origin)
        return with_meta(table, warnings=list(doubts(self.settings, table)))


class _noting:
    """Makes a spectrum's own fault the forest's outcome, and names it in any other error."""

    def __init__(self, forest: Forest, line: Sightline) -> None:
        self.forest, self.line = forest, line

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> bool:
        if isinstance(error, MissingInformationError | SettingsError):
            raise type(error)(f"{self.line.name}: {error}") from error
        if isinstance(error, SpectrumError):
            self.forest.outcome = outcome_of(self.line, error.reason, str(error))
        return isinstance(error, SpectrumError)
