"""A small seeded run of the fuzzer, in a process of its own, which has caps on memory and time."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.io.formats.test_formats import eso, sdss_spec


@pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's resource limits")
def test_spoilt_files_end_in_a_result_or_our_own_error(tmp_path):
    root = Path(__file__).parents[2]
    (tmp_path / "a.csv").write_text(
        "id,wave,flux,z\n" + "".join(f"{n},{4000 + n},1.5,3\n" for n in range(40))
    )
    paths = [sdss_spec(tmp_path / "a.fits"), eso(tmp_path / "b.fits"), tmp_path / "a.csv"]
    paths += [
        root / "tests/released/format-1" / name
        for name in ("result.ecsv", "result.fits", "config.toml")
    ]
    run = subprocess.run(
        [sys.executable, "-m", "benchmarks.fuzz", "120", *paths],
        cwd=root,
        capture_output=True,
        text=True,
    )
    assert run.stdout == "0 failures in 120 trials\n", run.stderr
