"""Each function yields rows: what was measured, the times, their ratio and the target."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from lyaforest import Estimator, Segments, read
from lyaforest.simulate import Instrument, Survey
from tests.oracles.dense import textbook
from tests.oracles.engine import first_batch

from ..report import Run
from . import inputs

Rows = Iterator[tuple[str, str, str, str]]
BINS = [2.4, 3.6], np.array([1, 2, 3, 5, 8, 11, 14, 17, 20]) / 1000 * u.s / u.km
LYAFOREST = (sys.executable, "-m", "lyaforest")


def best(call: Callable[[], Any], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def program(*command: Any, repeats: int = 1) -> float:
    return best(
        lambda: subprocess.run(list(map(str, command)), check=True, capture_output=True), repeats
    )


def data_folder(what: str) -> Path | None:
    if not os.environ.get("LYAFOREST_TEST_DATA"):
        print(f"{what} skipped: LYAFOREST_TEST_DATA is not set")
        return None
    return Path(os.environ["LYAFOREST_TEST_DATA"])


def against_picca(run: Run) -> Rows:
    if (data := data_folder("picca deltas")) is None:
        return
    with tempfile.TemporaryDirectory() as name:
        deltas, out = Path(name, "deltas"), Path(name)
        count = 54 * len(
            inputs.delta_copies(data / "picca/delta-sdss.fits.gz", deltas, run.size(200))
        )
        ours = program(
            *LYAFOREST, "estimate", deltas, "-o", out / "p.ecsv", "--overwrite", repeats=2
        )
        title = f"{count:,} picca deltas, whole process"
        if shutil.which("picca_Pk1D.py") is None:
            yield title, f"{ours:.1f} s; picca is not on the PATH", "-", "15 or more"
            return
        flags = "--SNR-min 0 --reso-max 1000 --noise-estimate pipeline --num-processors 1"
        first = program("picca_Pk1D.py", "--in-dir", deltas, "--out-dir", out, *flags.split()) / 2
        flags = "--covariance --ncpu 1"
        second = program(
            "picca_Pk1D_postprocess.py",
            "--in-dir",
            out,
            "--output-file",
            out / "mean.fits.gz",
            *flags.split(),
        )
    times = f"{ours:.1f} s; picca {first:.0f} + {second:.0f} s"
    yield title, times, f"{(first + second) / ours:.0f} times faster", "15 or more"


def in_memory(run: Run) -> Rows:
    count = run.size(20_000)
    spectra, rows = inputs.forests(count), np.random.default_rng(0).normal(size=(count, 512))
    for title, settings, target in [
        ("In memory, the paper's estimator", {"corrections": False, "weighting": "uniform"}, 20),
        ("In memory, all corrections", {}, 50),
    ]:
        estimator = Estimator(*BINS, **settings)
        ours = best(lambda estimator=estimator: estimator.estimate(spectra)) / count * 1e6
        bare = best(lambda: np.fft.rfft(rows)) / count * 1e6
        cached = best(lambda: np.fft.rfft(rows[:64]), 50) / 64 * 1e6
        yield (
            title,
            f"{ours:.0f} µs a forest; rfft {bare:.1f} µs ({cached:.1f} in cache)",
            f"{ours / bare:.0f}",
            f"{target} or less",
        )


def echelle(run: Run) -> Rows:
    spectrum = Survey(Instrument.preset("hires", pixel="2.33 km/s"), 1, z_qso=inputs.Z_QSO)[0]
    seconds = best(lambda: Estimator(BINS[0]).estimate(spectrum))
    yield "One echelle forest of 15,000 pixels", f"{seconds:.2f} s", "-", "0.3 s"


def boss_files(run: Run) -> Rows:
    def only_read(paths: list[Path]) -> None:
        for path in paths:
            with fits.open(path, memmap=False) as hdus:
                [hdus[1].data[name] for name in ("flux", "loglam", "ivar", "and_mask", "wdisp")]
                hdus[2].data["Z"]

    if (data := data_folder("BOSS files")) is None:
        return
    with tempfile.TemporaryDirectory() as name:
        paths = inputs.spec_copies(
            sorted(data.glob("boss/spec-*")), Path(name, "spec"), run.size(10)
        )
        ours, theirs = (
            best(lambda: Estimator().estimate(read(paths))),
            best(lambda: only_read(paths), 1),
        )
    times = f"{ours:.1f} s; reading with astropy {theirs:.1f} s"
    yield f"{len(paths)} BOSS spec files", times, f"{ours / theirs:.2f}", "1.5 or less"


def survey_run(count: int, jobs: int) -> tuple[float, float]:
    """Seconds, and the peak memory of the largest process in MB, in a fresh process."""
    command = [sys.executable, "-m", "benchmarks.speed.survey", str(count), str(jobs)]
    return tuple(json.loads(subprocess.check_output(command)))


def scaling(run: Run) -> Rows:
    few, many = run.size(10_000), run.size(100_000)
    (short, small), (long, large), (shared, _) = (
        survey_run(few, 1),
        survey_run(many, 1),
        survey_run(many, 2),
    )
    title = f"{many:,} against {few:,} mocks"
    yield f"{title}, time", f"{long:.0f} s; {short:.1f} s", f"{long / short:.1f}", "11 or less"
    yield (
        f"{title}, peak memory",
        f"{large:.0f} MB; {small:.0f} MB",
        f"{large / small:.2f}",
        "1.2 or less",
    )
    yield (
        "Two processes against one",
        f"{shared:.0f} s; {long:.0f} s",
        f"{long / shared:.2f} times faster",
        "1.7 or more",
    )


def start_up(run: Run) -> Rows:
    yield "``lyaforest --help``", f"{program(*LYAFOREST, '--help', repeats=5):.2f} s", "-", "0.3 s"


def optimal(run: Run) -> Rows:
    count, times = run.size(300), {}
    for name, chunks, z_qso in (("sdss", None, inputs.Z_QSO), ("desi", 3, 3.0)):
        estimator = Estimator(
            [2.2, 3.6], BINS[1], weighting="optimal", segments=Segments(chunks=chunks)
        )
        spectra = list(Survey(name, count, z_qso=z_qso))
        times[name] = best(lambda e=estimator, s=spectra: e.estimate(s), 2) / count * 1e3
    dense = best(_textbook_call()) * 1e3
    found = f"{times['sdss']:.1f} ms a forest"
    yield "Optimal weighting, whole SDSS forests", found, "-", "13 ms"
    yield (
        "The same against the dense oracle",
        f"oracle {dense:.0f} ms",
        f"{dense / times['sdss']:.0f} times faster",
        "15 or more",
    )
    yield (
        "Optimal weighting, DESI in three chunks",
        f"{times['desi']:.1f} ms a forest",
        "-",
        "50 ms",
    )


def _textbook_call() -> Callable[[], Any]:
    """The oracle on one SDSS forest, with the bands that the estimator solves for."""
    spectrum = Survey("sdss", 1, z_qso=inputs.Z_QSO)[0]
    engine, plan = first_batch(Estimator([2.2, 3.6], BINS[1], weighting="optimal"), spectrum)
    own, bands, models = engine._parts[0]
    data, good = engine.data, engine.data.batch.good[0]
    noise, shapes = np.diag(data.noise.variance[0, good]), data.fit.shapes[0][:, good]
    given = data.fit.delta[0, good], noise, data.level[0, good], shapes, own.blur.toarray()
    return lambda: textbook(*given, bands, models[:-1])


MEASURES = {
    "picca": (against_picca,),
    "speed": (start_up, in_memory, echelle, boss_files, optimal),
    "scaling": (scaling,),
}
