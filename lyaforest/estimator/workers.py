"""The executor that a run uses."""

import os
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

from .. import _checks
from ..errors import SettingsError


class Running(NamedTuple):
    jobs: int | None = None
    executor: Executor | None = None
    progress: bool = False


def _one_thread() -> None:
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)


@contextmanager
def workers(running: Running) -> Iterator[tuple[Executor | None, int]]:
    """The executor, None for this process, and the number of tasks that it runs at once."""
    jobs, executor, _ = running
    count = None if jobs is None else _checks.whole(jobs, "jobs", 1)
    if executor is not None:
        if not callable(getattr(executor, "submit", None)):
            raise SettingsError(f"executor must have a submit method; got {executor!r}")
        yield executor, count or getattr(executor, "_max_workers", None) or os.cpu_count() or 1
    elif count is None or count == 1:
        yield None, 1
    else:
        with ProcessPoolExecutor(count, initializer=_one_thread) as pool:
            yield pool, count
