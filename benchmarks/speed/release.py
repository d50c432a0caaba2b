"""This version against another, whose checkout ``LYAFOREST_RELEASE`` names.

Run as a script, it times one case with whichever lyaforest is on the path, and prints JSON.
"""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty

from lyaforest import Corrections, Estimator, Resolution, read
from lyaforest.io.spectra import spectrum_class

K_BINS = np.array([1, 2, 3, 5, 8, 11, 14, 17, 20]) / 1000 * u.s / u.km


def timed(given: Path, options: dict) -> dict:
    """``like`` selects the settings that every version has."""
    finders = {name: False for name in vars(Corrections()) if name.startswith("find_")}
    if options.pop("like", False):
        options |= {"noise": "errors", "corrections": Corrections(**finders)}
    if given.is_dir():
        spectra = read(given, catalog=given.with_name("quasars.fits"))
    else:
        spectra = _loaded(given)
    estimator, start = Estimator(k_bins=K_BINS, **options), time.process_time()
    table = estimator.estimate(spectra)
    return {
        "seconds": time.process_time() - start,
        **{n: table[n].value.tolist() for n in ("power", "power_err")},
    }


def _run(root: Path | str, given: Path, **options) -> dict:
    command = [sys.executable, "-P", __file__, str(given), json.dumps(options)]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(root)}))


def _quickest(given: Path, runs: list[tuple[Path | str, dict]]) -> list[dict]:
    """The best of three of each. They take turns, so that a slow spell falls on all."""
    rounds = [[_run(root, given, **options) for root, options in runs] for _ in range(3)]
    return [min(own, key=lambda run: run["seconds"]) for own in zip(*rounds, strict=True)]


def _stored(path: Path, spectrum) -> Path:
    arrays = (
        spectrum.flux,
        u.Quantity(spectrum.wavelength),
        spectrum.uncertainty.array,
        spectrum.mask,
    )
    path.write_bytes(
        pickle.dumps((*arrays, spectrum.meta["z_qso"], *spectrum.meta["resolution"]._blur))
    )
    return path


def _loaded(path: Path):
    flux, wavelength, error, mask, z_qso, kind, blur = pickle.loads(path.read_bytes())
    given = (
        Resolution.from_matrix(blur)
        if kind == "matrix"
        else Resolution.from_sigma(blur * u.km / u.s)
    )
    meta = {"z_qso": z_qso, "resolution": given}
    return spectrum_class()(
        flux=flux,
        spectral_axis=wavelength,
        uncertainty=StdDevUncertainty(error),
        mask=mask,
        meta=meta,
    )


def against_release(run) -> None:
    from . import inputs

    if not (release := os.environ.get("LYAFOREST_RELEASE")):
        return print("skipped: LYAFOREST_RELEASE is not set")
    here, rows, wide = Path(__file__).parents[2], [], {"z_bins": [2.2, 3.6]}
    optimal = wide | {"weighting": "optimal"}
    with tempfile.TemporaryDirectory() as name:
        folder, many, some = Path(name), run.size(20_000), run.size(1200)
        inputs.desi_coadds(folder / "desi", run.size(60))
        desi = inputs.forests(some // 3, "desi", 2.8)
        cases = [
            ("In memory", _stored(folder / "a", inputs.forests(many)), many, wide),
            ("DESI coadds", folder / "desi", 100 * run.size(60), {"masks": "sky"}),
            ("Optimal, SDSS", _stored(folder / "b", inputs.forests(some)), some, optimal),
            ("Optimal, DESI", _stored(folder / "c", desi), some // 3, optimal),
        ]
        for title, given, count, options in cases:
            like = options | {"like": True}
            runs = [(release, like), (here, like)] + [(here, options)] * (options is not optimal)
            old, new, *usual = _quickest(given, runs)
            moved = np.abs(np.subtract(new["power"], old["power"]) / old["power_err"]).max()
            gains = [f"{old['seconds'] / own['seconds']:.1f}" for own in (new, *usual)]
            rows.append(
                [
                    title,
                    f"{count:,}",
                    f"{new['seconds'] / count * 1e3:.2f}",
                    *[*gains, "–"][:2],
                    f"{moved:.1%}",
                ]
            )
            print(*rows[-1], flush=True)
    header = ["Input", "Forests", "ms each", "Gain", "Gain, all defaults", "Change / error"]
    return run.table("release", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(timed(Path(sys.argv[1]), json.loads(sys.argv[2]))))
