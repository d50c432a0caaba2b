"""Measure ``COUNT`` mock SDSS spectra with ``JOBS`` processes; print seconds and peak MB."""

import json
import resource
import sys
import time

from lyaforest import Estimator
from lyaforest.simulate import Survey

if __name__ == "__main__":
    count, jobs = map(int, sys.argv[1:])
    start = time.perf_counter()
    Estimator([2.4, 3.6]).estimate(Survey("sdss", count, z_qso=(3.27, 3.47)), jobs=jobs)
    seconds = time.perf_counter() - start
    # ru_maxrss survives exec, so for this process it could be the parent's.
    with open("/proc/self/status") as status:  # noqa: PTH123
        own = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    print(
        json.dumps(
            [seconds, max(own, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss) / 1024]
        )
    )
