"""lyaforest's own FITS parser against astropy and fitsio, on the columns that a run needs."""

import gzip
import tempfile
from functools import partial
from pathlib import Path

from astropy.io import fits

from lyaforest.io.parse.file import File

from ..report import Run
from .timing import best, data_folder

SPEC = {1: ("FLUX", "LOGLAM", "IVAR", "AND_MASK", "WDISP"), 2: ("Z",)}
DELTAS = dict.fromkeys(range(1, 55), ("LOGLAM", "DELTA", "IVAR"))


def ours(path: Path, wanted: dict) -> list:
    hdus = File(path).hdus
    return [(hdus[n].get("Z"), *(1 * hdus[n][c] for c in names)) for n, names in wanted.items()]


def with_astropy(path: Path, wanted: dict) -> list:
    with fits.open(path, memmap=False) as hdus:
        return [
            (hdus[n].header.get("Z"), *(hdus[n].data[c] for c in names))
            for n, names in wanted.items()
        ]


def with_fitsio(path: Path, wanted: dict) -> list:
    import fitsio

    with fitsio.FITS(path) as hdus:
        return [
            (hdus[n].read_header().get("Z"), hdus[n].read(columns=list(names)))
            for n, names in wanted.items()
        ]


def parsers(run: Run) -> None:
    if (data := data_folder("FITS parsers")) is None:
        return
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        deltas = Path(folder, "delta.fits")
        deltas.write_bytes(gzip.decompress((data / "picca/delta-sdss.fits.gz").read_bytes()))
        files = [
            ("A BOSS spec file", min(data.glob("boss/spec-*")), SPEC),
            ("54 picca deltas", deltas, DELTAS),
        ]
        for title, *given in files:
            own, *others = (best(partial(f, *given), 20) for f in (ours, with_astropy, with_fitsio))
            rows.append(
                [title, f"{own * 1e3:.1f} ms", *(f"{t / own:.0f} times that" for t in others)]
            )
    run.table("parsers", ["File", "lyaforest", "astropy", "fitsio"], rows)
