"""Run the two passes over the chunks of a source, here or on an executor."""

import pickle
import tempfile
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.inference.sums import Sums
from ..core.pixels.segments import Cell
from ..errors import OutputError, ReadError, Reason
from ..flow.identity import Selected
from ..flow.pilot.census import Survey
from ..flow.pilot.plan import Plan
from ..flow.select import Selector
from ..io.source import Chunk, Source
from ..results.report import Outcome
from ..settings.settings import Settings
from .checkpoint import Progress
from .workers import Workers

#: Between the passes this many forest pixels are kept in memory, and this many more in temporary
#: files, at about 40 bytes each. The rest is read again, if it can be.
_KEPT_PIXELS, _SPOOLED_PIXELS = 1_000_000, 50_000_000
#: What the second pass does with some spectra.
Work = Callable[[Settings, Plan, list[Selected]], tuple[Sums, list[Outcome]]]
#: A chunk as the second pass finds it: to be read again, in memory, or in a temporary file.
Held = Chunk | list[Selected] | Path


class Surveyed(NamedTuple):
    survey: Survey
    size: int
    pixels: int
    held: Held | None


def survey_chunk(
    settings: Settings, number: int, chunk: Chunk, limits: dict[Cell, float], keep: bool | Path
) -> Surveyed:
    selected = list(map(Selector(settings), chunk()))
    pixels = sum(len(segment) for item in selected for segment in item.segments)
    held = _spool(selected, keep) if isinstance(keep, Path) else selected if keep else None
    return Surveyed(Survey.of(number, selected, limits), len(selected), pixels, held)


def measure_chunk(
    work: Work, settings: Settings, plan: Plan, held: Held, size: int, duplicates: list[int]
) -> tuple[Sums, list[Outcome]]:
    held = _unspool(held) if isinstance(held, Path) else held
    selected = held if isinstance(held, list) else list(map(Selector(settings), held()))
    if len(selected) != size:
        raise ReadError("the input changed between the two passes; run again on files at rest")
    for row in duplicates:
        name, _, _, z_qso, *_ = selected[row].outcome
        detail = "another spectrum has the same identifier or flux over the same wavelengths"
        selected[row] = Selected(Outcome(name, Reason.DUPLICATE, detail, z_qso))
    return work(settings, plan, selected)


def _spool(selected: list[Selected], path: Path) -> Path:
    try:
        with path.open("wb") as stream:
            pickle.dump(selected, stream, pickle.HIGHEST_PROTOCOL)
    except OSError as error:
        message = f"cannot write {path}: {error.strerror}; set TMPDIR to a disk with more room"
        raise OutputError(message) from error
    return path


def _unspool(path: Path) -> list[Selected]:
    with path.open("rb") as stream:
        selected = pickle.load(stream)
    path.unlink()
    return selected


class Passes:
    """Holds what the second pass needs to see each chunk again."""

    def __init__(self, settings: Settings, workers: Workers) -> None:
        self.workers = workers
        self.settings = workers.portable(replace(settings, fiducial=None))
        self.sizes: list[int] = []
        self._held: list[Held] = []
        self._pixels = 0
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def close(self) -> None:
        if self._folder is not None:
            self._folder.cleanup()

    def survey(self, source: Source, division: int, hold: bool = True) -> Survey:
        """The first pass, over chunks that suit ``division`` workers."""
        survey, waiting = Survey(), deque[Chunk]()

        def tasks() -> Iterator[tuple[Any, ...]]:
            for number, chunk in enumerate(source.chunks(division)):
                waiting.append(chunk)
                keep = hold and self._keeping(source, number)
                yield self.settings, number, chunk, survey.limits(), keep

        with self.workers.bar("reading", None) as bar:
            for found in self.workers.map(survey_chunk, tasks()):
                survey.merge(found.survey)
                held, chunk = found.held, waiting.popleft()
                if isinstance(held, list) and not self._fits_in_memory(source):
                    held = _spool(held, self._path(len(self.sizes)))
                self._held += [chunk if held is None else held] * hold
                self.sizes.append(found.size)
                self._pixels += found.pixels
                bar.update(found.size)
        return survey

    def resume(self, source: Source, progress: Progress, keys: Array) -> bool:
        """Stand in for an earlier first pass; false if that saw other input."""
        if progress.fingerprint:
            self._held, self.sizes = list(source.chunks(progress.division)), progress.sizes
            return source.fingerprint() == progress.fingerprint
        survey = self.survey(source, progress.division)
        return self.sizes == progress.sizes and np.array_equal(survey.keys(), keys)

    def measure(
        self, work: Work, plan: Plan, progress: Progress
    ) -> Iterator[tuple[Sums, list[Outcome]]]:
        """The second pass, over the chunks that are not yet done."""
        start = progress.done
        tasks = (
            (work, self.settings, plan, self._recall(n), self.sizes[n], progress.duplicates[n])
            for n in range(start, len(self.sizes))
        )
        with self.workers.bar("measuring", sum(self.sizes[start:])) as bar:
            for sums, outcomes in self.workers.map(measure_chunk, tasks):
                bar.update(len(outcomes))
                yield sums, outcomes

    def _fits_in_memory(self, source: Source) -> bool:
        return source.in_memory or self._pixels < _KEPT_PIXELS

    def _keeping(self, source: Source, number: int) -> bool | Path:
        """Whether a task returns its segments, or the file in which it leaves them."""
        if not self.workers.local or source.repeatable and self._pixels > _SPOOLED_PIXELS:
            return not source.repeatable
        here = self.workers.executor is None
        return True if here and self._fits_in_memory(source) else self._path(number)

    def _path(self, number: int) -> Path:
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="lyaforest-")
        return Path(self._folder.name, str(number))

    def _recall(self, number: int) -> Held:
        held, self._held[number] = self._held[number], []
        return _unspool(held) if isinstance(held, Path) and not self.workers.local else held
