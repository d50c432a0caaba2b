"""Time and memory on one core, as ratios within one run. "million" runs only if it is named."""

import os
from collections.abc import Callable, Sequence
from functools import partial

from threadpoolctl import threadpool_limits

from ..report import Run, main
from .parsers import parsers
from .release import against_release
from .steps import by_step
from .timing import MEASURES, Rows, survey_run


def table(name: str, measures: Sequence[Callable[[Run], Rows]], run: Run) -> None:
    rows = []
    for measure in measures:
        for row in measure(run):
            print(*row, sep=" | ", flush=True)
            rows.append(row)
    run.table(name, ["Measure", "Found", "Ratio"], rows)


def million(run: Run) -> None:
    rows = []
    for count in run.size(100_000), run.size(1_000_000):
        seconds, peak = survey_run(count, run.jobs)
        rows.append([f"{count:,}", run.jobs, f"{seconds / 60:.1f} min", f"{peak:.0f} MB"])
    run.table("million", ["Mock forests", "Processes", "Time", "Largest process"], rows)


if __name__ == "__main__":
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    threadpool_limits(1)
    parts = {name: partial(table, name, measures) for name, measures in MEASURES.items()}
    main(
        __doc__,
        {
            **parts,
            "release": against_release,
            "steps": by_step,
            "parsers": parsers,
            "million": million,
        },
        "million",
    )
