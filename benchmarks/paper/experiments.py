"""Each experiment gives relative errors, against the same mocks divided by their true continuum."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from lyaforest import Corrections, Estimator
from lyaforest.masks import MetalLines, NarrowLines
from lyaforest.simulate import Continua, Instrument, Lognormal, Metals, Survey
from lyaforest.stages import Continuum, Piecewise

from ..report import Run
from .envelope import with_envelope

EDGES = np.array([0.04, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4]) / u.AA
HIGH = Instrument.preset("hires", snr=80, sky_lines=False)
ORDERS = HIGH.changed(calibrated=False)
LOW = Instrument.preset("low-resolution", snr=10, sky_lines=False)


class Curve(NamedTuple):
    experiment: str
    estimator: str
    paper: str
    error: np.ndarray


class Mocks:
    def __init__(self, run: Run, instrument: Instrument, z: float = 2.85, **options: Any) -> None:
        n, z_qso = run.size(400 if instrument is LOW else 40), (1 + z) * 1215.67 / 1113 - 1
        self.survey = Survey(instrument, n, z_qso=z_qso, forest=Lognormal(z), seed=1, **options)
        self.spectra, self.mean = list(self.survey), self.survey.forest.mean_transmission(z)
        self.bins = [z - 0.6, z + 0.6], EDGES[:-1] if instrument is LOW else EDGES
        true = Continuum(mean_transmission=self.mean)
        self.reference = self.measure(trend=true)["power"]

    def measure(self, **settings: Any) -> Any:
        paper = {"weighting": "uniform", "corrections": False}
        return Estimator(*self.bins, **paper | settings).estimate(self.spectra)

    def error(self, scale: float = 1.0, **settings: Any) -> np.ndarray:
        return (self.measure(**settings)["power"] / self.reference).value / scale - 1


def trends(run: Run) -> Iterator[Curve]:
    name, mocks = "Test 1: calibrated", Mocks(run, HIGH)
    per_order = Piecewise("polynomial:degree=3")
    yield Curve(name, "flat", "high at low k", mocks.error(trend="constant"))
    yield Curve(name, "cubic", "best", mocks.error())
    yield Curve(name, "cubic per order", "low at low k", mocks.error(trend=per_order))
    name, mocks = "Test 2: uncalibrated", Mocks(run, ORDERS)
    yield Curve(name, "flat per order", "about 1%", mocks.error(trend="piecewise"))
    yield Curve(name, "cubic per order", "low at low k, then high", mocks.error(trend=per_order))


def fitted_continua(run: Run) -> Iterator[Curve]:
    for name, instrument, z, paper in [
        ("Test 3: z = 2.85", ORDERS, 2.85, ("+5%", "about 1%")),
        ("Test 4: z = 4", ORDERS, 4.0, ("+20%", "small")),
        ("Test 5: low resolution", LOW, 2.85, ("low", "small")),
    ]:
        mocks = Mocks(run, instrument, z)
        mocks.spectra = [with_envelope(spectrum) for spectrum in mocks.spectra]
        mean = float(Estimator(mocks.bins[0]).mean_transmission(mocks.spectra)["transmission"][0])
        unnormalised = mocks.error(mocks.mean**2, trend=Continuum(mean_transmission=1))
        yield Curve(name, "P_un", paper[0], unnormalised)
        yield Curve(name, "P_1", paper[1], mocks.error(trend=Continuum(mean_transmission=mean)))
        if instrument is LOW:
            yield Curve(name, "P_2", "small", mocks.error())
            yield Curve(name, "P_2, noise left in", "about +10%", mocks.error(noise="none"))


def continuum_correction(run: Run) -> Iterator[Curve]:
    for name, instrument in (("Ripples, high resolution", HIGH), ("Ripples, low resolution", LOW)):
        mocks = Mocks(run, instrument, continua=Continua(ripple=0.1), rest_range="1040, 1510 AA")
        p_3 = mocks.error(continua="red-side", corrections=Corrections.only("epsilon_g"))
        yield Curve(name, "P_2", "high at low k", mocks.error())
        yield Curve(name, "P_3", "mostly removed", p_3)
        yield Curve(name, "P_4", "mostly removed", mocks.error(continua="red-side"))


def metals(run: Run) -> Iterator[Curve]:
    for name, instrument in (("Metals, high resolution", HIGH), ("Metals, low resolution", LOW)):
        mocks = Mocks(run, instrument, metals=Metals(spacing="2500 km/s"))
        mocks.reference = Mocks(run, instrument, metals=Metals(depth=0)).measure()["power"]
        yield Curve(name, "left in", "small" if instrument is LOW else "high", mocks.error())
        if instrument is HIGH:
            lines = mocks.survey.absorbers()[1]
            for tau in (1, 0.4):
                listed = MetalLines(catalog=lines[lines["depth"] > tau], half_width="15 km/s")
                yield Curve(name, f"τ > {tau} masked", "mostly removed", mocks.error(masks=listed))
            yield Curve(name, "found and masked", "(not run)", mocks.error(masks=NarrowLines()))


def weights(run: Run) -> Iterator[Curve]:
    """Here the error is the rms over samples of six good spectra and six of a twentieth the S/N."""
    instruments = [LOW.changed(snr=snr) for snr in (20, 1)]
    options: dict[str, Any] = {"z_qso": 3.2, "forest": Lognormal(2.85)}
    samples = [
        [s for i, one in enumerate(instruments) for s in Survey(one, 6, seed=2 * n + i, **options)]
        for n in range(run.size(60))
    ]
    for name, paper in (("uniform", "larger"), ("minimum-variance", "smaller")):
        estimator = Estimator([2.3, 3.4], EDGES[:-1], weighting=name)
        tables = [estimator.estimate(sample) for sample in samples]
        errors = [(t["power"] / Survey(LOW, **options).truth(t)).value - 1 for t in tables]
        yield Curve("Weights, rms error", name, paper, np.sqrt(np.mean(np.square(errors), axis=0)))


EXPERIMENTS = (trends, fitted_continua, continuum_correction, metals, weights)
