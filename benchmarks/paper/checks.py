"""Single figures: each function yields rows of what was checked and what was found."""

from collections.abc import Iterator

import astropy.units as u
import numpy as np

from lyaforest import Estimator, Resolution
from lyaforest.masks import NarrowLines
from lyaforest.planning import Planner
from lyaforest.simulate import Continua, Instrument, Lognormal, Metals, Survey

from ..report import Run
from .poisson import monte_carlo

Rows = Iterator[tuple[str, str]]
SKM, Z_BINS = u.s / u.km, [2.4, 3.6]
K_BINS = [0.001, 0.003, 0.006, 0.011, 0.02] * SKM
AT_3 = {"z_qso": 3.37, "forest": Lognormal(3)}


def _span(values: np.ndarray, form: str = ".2f") -> str:
    return f"{np.min(values):{form}} to {np.max(values):{form}}"


def red_side(run: Run) -> Rows:
    def power(ripple: float, continua: str | None) -> np.ndarray:
        wide = {"continua": Continua(ripple=ripple), "rest_range": "1040, 1510 AA", **AT_3}
        estimator = Estimator(Z_BINS, [0.0005, 0.001, 0.002, 0.003] * SKM, continua=continua)
        return estimator.estimate(Survey("sdss", run.size(4000), **wide), jobs=run.jobs)[
            "power"
        ].value

    clean, spoilt, corrected = power(0, None), power(0.1, None), power(0.1, "red-side")
    left, added = corrected - clean, spoilt - clean
    shares = ", ".join(f"{share:.0%}" for share in 1 - left / added)
    total = 1 - left @ [1, 2, 2] / (added @ [1, 2, 2])
    what = "Power from 10% ripples that the red side removes, 0.0005-0.003 s/km (by band)"
    yield what, f"{total:.0%} ({shares})"


def finder(run: Run) -> Rows:
    for z in (2.4, 3.0):
        options = {"z_qso": (1 + z) * 1215.67 / 1113 - 1, "forest": Lognormal(z)}
        pure = Survey("hires", run.size(60), **options)
        false = np.mean([len(NarrowLines().find(spectrum)) for spectrum in pure])
        yield (
            f"False lines per 10,000 km/s of pure forest, z = {z:g}, S/N 10-40",
            f"{false / 4.04:.2f}",
        )
    salted = Survey("hires", run.size(60), metals=Metals(), **AT_3)
    lines, hits = salted.absorbers()[1], []
    for spectrum in salted:
        found, axis = NarrowLines().find(spectrum)["wavelength"].value, spectrum.spectral_axis.value
        strong = lines["wavelength"][(lines["id"] == spectrum.meta["id"]) & (lines["depth"] > 1)]
        hits += [np.any(np.abs(found - at) < 0.15) for at in strong if axis[0] < at < axis[-1]]
    yield "Metal lines of τ > 1 that are found, z = 3", f"{np.mean(hits):.0%}"


def shot_noise(run: Run) -> Rows:
    found = monte_carlo(run.size(100_000), seed=0)
    yield (
        "Poisson Monte Carlo over the exact shot noise",
        f"{found.measured_noise / found.shot_noise:.3f}",
    )
    yield "Its covariance over the full formula", _span(found.measured / found.full)
    yield (
        "Its variance over the Gaussian formula",
        _span(np.diag(found.measured) / np.diag(found.gaussian)),
    )
    instrument = Instrument.preset("sdss", rows=7, extraction="horne", partial_hits=0.03)
    errors, counts = (
        Estimator(Z_BINS, K_BINS, noise=form, weighting="uniform")
        .estimate(Survey(instrument, run.size(1000), **AT_3))["noise_power"]
        .value
        for form in ("errors", "counts")
    )
    yield "Noise from the error array over the exact noise", _span(errors / counts, ".4f")


def planner(run: Run) -> Rows:
    instrument = Instrument.preset("sdss", snr=5, sky=0, read_noise=0, masked=0, sky_lines=False)
    estimator, count = Estimator(Z_BINS, K_BINS), 20
    powers = [
        estimator.estimate(Survey(instrument, count, seed=seed, **AT_3))["power"].value
        for seed in range(run.size(300))
    ]
    plan = Planner(pixel=instrument.pixel, resolution=Resolution.from_fwhm(instrument.fwhm))
    forecast = plan.forecast(K_BINS, count, 5)["power_err"].value
    what = "Scatter of 300 SDSS-like surveys over the planner's forecast"
    yield what, _span(np.std(powers, axis=0, ddof=1) / forecast)


CHECKS = (red_side, finder, shot_noise, planner)
