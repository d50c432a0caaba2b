"""Time and memory on one core, as ratios within one run. "million" runs only if it is named."""

import os

from threadpoolctl import threadpool_limits

from ..report import Run, main
from .timing import MEASURES, survey_run


def speed(run: Run) -> None:
    rows = []
    for measure in MEASURES:
        for row in measure(run):
            print(*row, sep=" | ", flush=True)
            rows.append(row)
    run.table("speed", ["Measure", "Found", "Ratio", "Target"], rows)


def million(run: Run) -> None:
    seconds, peak = survey_run(run.size(1_000_000), run.jobs)
    row = [f"{run.size(1_000_000):,}", run.jobs, f"{seconds / 60:.1f} min", f"{peak:.0f} MB"]
    run.table("million", ["Mock forests", "Processes", "Time", "Largest process"], [row])


if __name__ == "__main__":
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    threadpool_limits(1)
    main(__doc__, {"speed": speed, "million": million}, "million")
