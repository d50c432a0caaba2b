"""Save a run as it goes, and pick it up again."""

import time
import warnings
from dataclasses import asdict, dataclass, field
from os import PathLike
from typing import Any

from ..errors import SettingsError
from ..io.output import check_writable
from ..results.report import Outcome, Report
from ..settings.settings import Settings
from ..warnings import LyaForestWarning
from .archive import Totals, load, require_same, save

_KIND, _REMEDY = "checkpoint", "delete it or name another to start afresh"
#: Saving takes at most this share of a run.
_SHARE = 0.05


@dataclass
class Progress:
    """How the input was divided into chunks, and how many of them have been measured."""

    division: int
    fingerprint: str = ""
    sizes: list[int] = field(default_factory=list)
    duplicates: list[list[int]] = field(default_factory=list)
    done: int = 0


class Checkpoint:
    """Without a path it does nothing. ``found`` is the state of an earlier run."""

    def __init__(
        self, path: str | PathLike[str] | None, settings: Settings, report: Report | None
    ) -> None:
        if report is not None and not isinstance(report, Report):
            raise SettingsError(
                f"report takes a lyaforest.Report(), which is filled; got {report!r}"
            )
        self._path = None if path is None else check_writable(path, overwrite=True)
        self._settings, self._report, self._due = settings, report, 0.0
        self.found: tuple[Totals, Progress] | None = None
        if self._path is not None and self._path.exists():
            totals, notes = load(self._path, _KIND)
            require_same(settings.describe(), notes["settings"], f"the checkpoint {path}", _REMEDY)
            self.found = totals, Progress(**notes["progress"])
            self._restore_report(totals, notes["outcomes"])

    def _restore_report(self, totals: Totals, outcomes: list[list[Any]]) -> None:
        totals.tally.report = self._report
        if self._report is not None:
            self._report._extend([Outcome(*row) for row in outcomes])
        if type(self._report) is Report and len(outcomes) < totals.tally.counts.total():
            message = "the checkpoint was made without a report, so the report lacks its spectra"
            warnings.warn(message, LyaForestWarning, stacklevel=2)

    def other_input(self) -> SettingsError:
        return SettingsError(f"the checkpoint {self._path} is of other input; {_REMEDY}")

    def save(self, totals: Totals, progress: Progress) -> None:
        start = time.monotonic()
        if self._path is not None and (start >= self._due or progress.done == len(progress.sizes)):
            notes = {"settings": self._settings.describe(), "progress": asdict(progress)}
            outcomes = [] if self._report is None else self._report._outcomes
            save(self._path, _KIND, totals, {**notes, "outcomes": outcomes}, overwrite=True)
            self._due = start + (time.monotonic() - start) / _SHARE
