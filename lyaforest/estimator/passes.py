"""Run the two passes over the chunks of a source, here or on an executor."""

import pickle
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import IO, Any

from ..core.segments import Cell
from ..core.sums import Sums
from ..errors import ReadError
from ..io.source import Chunk, Source
from .plan import Plan
from .report import Outcome
from .selection import Selected, Selector
from .settings import Settings
from .survey import Survey

#: Forest pixels that are kept in memory between the passes. The rest is read again, or spooled.
_KEPT_PIXELS = 1_500_000
#: What the second pass does with some spectra.
Work = Callable[[Settings, Plan, list[Selected]], tuple[Sums, list[Outcome]]]


def survey_chunk(
    settings: Settings, number: int, chunk: Chunk, limits: dict[Cell, float], keep: bool
) -> tuple[Survey, int, list[Selected] | None]:
    selected = list(map(Selector(settings), chunk()))
    return Survey.of(number, selected, limits), len(selected), selected if keep else None


def measure_chunk(
    work: Work,
    settings: Settings,
    plan: Plan,
    chunk: Chunk | list[Selected],
    size: int,
    duplicates: set[int],
) -> tuple[Sums, list[Outcome]]:
    selected = chunk if isinstance(chunk, list) else list(map(Selector(settings), chunk()))
    if len(selected) != size:
        raise ReadError(f"{chunk} changed between the two passes; run again on files at rest")
    for row in duplicates:
        name, _, _, z_qso, *_ = selected[row].outcome
        detail = "another spectrum has the same identifier or flux over the same wavelengths"
        selected[row] = Selected(Outcome(name, "duplicate", detail, z_qso))
    return work(settings, plan, selected)


class Passes:
    """Holds what the second pass needs to see each chunk again."""

    def __init__(
        self, settings: Settings, executor: Executor | None, workers: int, progress: bool
    ) -> None:
        self.settings, self.executor, self.workers = settings, executor, workers
        self.progress = progress
        self.sizes: list[int] = []
        self._again: list[Chunk | list[Selected] | int] = []
        self._room = _KEPT_PIXELS
        self._spool: IO[bytes] | None = None

    def close(self) -> None:
        if self._spool is not None:
            self._spool.close()

    def survey(self, source: Source) -> Survey:
        survey, waiting = Survey(), deque[Chunk]()

        def tasks() -> Iterator[tuple[Any, ...]]:
            for number, chunk in enumerate(source.chunks(self.workers)):
                waiting.append(chunk)
                keep = not source.repeatable or self.executor is None and self._room > 0
                yield self.settings, number, chunk, survey.limits(), keep

        with self._bar("reading", None) as bar:
            for found, size, selected in self._map(survey_chunk, tasks()):
                survey.merge(found)
                self.sizes.append(size)
                self._remember(waiting.popleft(), selected, source)
                bar.update(size)
        return survey

    def adopt(self, source: Source, sizes: list[int]) -> None:
        """Take the place of a first pass that was run earlier."""
        self._again, self.sizes = list(source.chunks(self.workers)), sizes

    def measure(
        self, work: Work, plan: Plan, duplicates: dict[int, set[int]], start: int = 0
    ) -> Iterator[tuple[Sums, list[Outcome]]]:
        tasks = (
            (work, self.settings, plan, self._recall(n), self.sizes[n], duplicates.get(n, set()))
            for n in range(start, len(self.sizes))
        )
        with self._bar("measuring", sum(self.sizes[start:])) as bar:
            for sums, outcomes in self._map(measure_chunk, tasks):
                bar.update(len(outcomes))
                yield sums, outcomes

    def _remember(self, chunk: Chunk, selected: list[Selected] | None, source: Source) -> None:
        if selected is None:
            self._again.append(chunk)
        elif self._room > 0 or source.in_memory:
            self._room -= sum(len(segment) for item in selected for segment in item.segments)
            self._again.append(selected)
        else:
            self._spool = self._spool or tempfile.TemporaryFile()  # noqa: SIM115 - see close()
            self._again.append(self._spool.tell())
            pickle.dump(selected, self._spool, pickle.HIGHEST_PROTOCOL)

    def _recall(self, number: int) -> Chunk | list[Selected]:
        held, self._again[number] = self._again[number], []
        if not isinstance(held, int):
            return held
        assert self._spool is not None
        self._spool.seek(held)
        return pickle.load(self._spool)

    def _map(self, function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
        """Results in order, with only a few tasks under way, so that memory stays bounded."""
        if self.executor is None:
            yield from (function(*task) for task in tasks)
            return
        pending: deque[Future[Any]] = deque()
        try:
            for task in tasks:
                pending.append(self.executor.submit(function, *task))
                if len(pending) > 2 * self.workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()

    def _bar(self, label: str, total: int | None) -> Any:
        from tqdm import tqdm

        hidden = not self.progress
        return tqdm(desc=label, total=total, unit=" spectra", delay=2, leave=False, disable=hidden)
