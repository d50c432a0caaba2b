"""What the optimal weighting gains where a fifth of the pixels is masked and noise varies."""

from collections.abc import Iterator
from typing import Any

import astropy.units as u
import numpy as np

from lyaforest import Estimator
from lyaforest.simulate import Instrument, Lognormal, Survey

from ..report import Run

K_BINS = [0.001, 0.003, 0.008, 0.014, 0.02, 0.026] * u.s / u.km
WEIGHTINGS = ("minimum-variance", "optimal")


def ragged(count: int, seed: int, masked: float = 0.2) -> Iterator[Any]:
    """Added noise makes the error swing by about eight, every 60 to 200 pixels."""
    instrument, rng = Instrument.preset("sdss", masked=masked, snr=20), np.random.default_rng(seed)
    for spectrum in Survey(instrument, count, z_qso=3.37, forest=Lognormal(3), seed=seed):
        phase = 2 * np.pi * (np.arange(len(spectrum.data)) / rng.uniform(60, 200) + rng.random())
        extra = 0.1 * np.exp(1.4 * np.sin(phase))
        spectrum.data[:] += extra * rng.normal(size=len(extra))
        spectrum.uncertainty.array = np.hypot(spectrum.uncertainty.array, extra)
        yield spectrum


def gain_table(run: Run) -> None:
    """Both weightings see the same spectra; the errors are the scatter between quasars."""
    rows = []
    for title, spectra in [
        ("20% masked, varying noise", list(ragged(run.size(2000), 1))),
        ("SDSS, z = 3", Survey("sdss", run.size(2000), z_qso=3.37, forest=Lognormal(3))),
    ]:
        diagonal, optimal = (
            Estimator([2.4, 3.6], K_BINS, weighting=name).estimate(spectra, jobs=run.jobs)
            for name in WEIGHTINGS
        )
        rows.append([title, *(f"{r:.2f}" for r in optimal["power_err"] / diagonal["power_err"])])
    bands = (f"{a:g}-{b:g}" for a, b in zip(K_BINS.value, K_BINS.value[1:], strict=False))
    run.table("gain", ["k, s/km", *bands], rows)
