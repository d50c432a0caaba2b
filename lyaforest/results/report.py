"""What became of each spectrum."""

import logging
from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from ..errors import Reason

if TYPE_CHECKING:
    from astropy.table import Table

log = logging.getLogger("lyaforest")


class Outcome(NamedTuple):
    """The fate of one spectrum: ``reason`` is ``"used"`` or the label of its rejection."""

    name: str
    reason: str
    detail: str = ""
    z_qso: float = float("nan")
    segments: int = 0
    pixels: int = 0


class Report:
    """Collects one row for each spectrum. Pass it to `Estimator.estimate` as ``report``.

    It is filled even if the run then fails for lack of usable data.
    """

    def __init__(self) -> None:
        self._outcomes: list[Outcome] = []

    def __len__(self) -> int:
        return len(self._outcomes)

    def _extend(self, outcomes: list[Outcome]) -> None:
        self._outcomes += outcomes

    def table(self) -> "Table":
        """The columns are name, used, reason, detail, z_qso, n_segments and n_pixels."""
        from astropy.table import Table

        rows = [(o.name, o.reason == Reason.USED, *o[1:]) for o in self._outcomes]
        names = ["name", "used", "reason", "detail", "z_qso", "n_segments", "n_pixels"]
        return Table(rows=rows or None, names=names, dtype=[str, bool, str, str, float, int, int])


@dataclass
class Tally:
    """Counts by reason, with one example of each. Unlike a `Report` it does not grow."""

    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)

    def add(self, outcomes: list[Outcome]) -> None:
        self.counts.update(outcome.reason for outcome in outcomes)
        for outcome in outcomes:
            if outcome.reason != Reason.USED:
                message = f"{outcome.name}: {outcome.detail}"
                self.examples.setdefault(outcome.reason, message)
                log.info("left out %s", message)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.counts + other.counts, other.examples | self.examples)

    @property
    def rejected(self) -> dict[str, int]:
        return {
            reason: count for reason, count in sorted(self.counts.items()) if reason != Reason.USED
        }

    def explain(self) -> str:
        return "; ".join(
            f"{count} {reason} ({'such as ' * (count > 1)}{self.examples.get(reason, '')})"
            for reason, count in self.rejected.items()
        )
