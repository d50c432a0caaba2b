"""The mock samples, and the tolerance to which the tests hold each."""

from dataclasses import dataclass, field, replace
from typing import Any

import astropy.units as u
import numpy as np

from lyaforest import Estimator, Segments
from lyaforest.simulate import DampedSystems, Instrument, Lognormal, Metals, Survey
from lyaforest.stages import Piecewise

SDSS_K = (1, 2, 3, 5, 8, 11, 14, 17, 20)
ECHELLE_K = (2, 3, 5, 10, 20, 40, 70, 100, 150)


@dataclass(frozen=True)
class Case:
    """``k`` holds band edges in 0.001 s/km. One wide bin holds whole forests unless ``z_bins``."""

    title: str
    instrument: Instrument
    n: int
    k: tuple[float, ...]
    tolerance: float = 0.01
    z: float = 3.0
    evolving: bool = False
    z_bins: tuple[float, ...] | None = None
    mock: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    z_spread: float = 0.1
    seed: int | None = None

    def survey(self, n: int, seed: int) -> Survey:
        centre = (1 + self.z) * 1215.67 / 1113 - 1
        forest = Lognormal(None if self.evolving else self.z)
        z_qso = (centre - self.z_spread, centre + self.z_spread)
        return Survey(self.instrument, n, **{"z_qso": z_qso, **self.mock}, seed=seed, forest=forest)

    def estimator(self, **settings: Any) -> Estimator:
        z_bins = self.z_bins or (self.z - 0.6, self.z + 0.6)
        return Estimator(z_bins, np.array(self.k) / 1000 * u.s / u.km, **self.settings | settings)


SDSS, DESI, HIRES = map(Instrument.preset, ("sdss", "desi", "hires"))
CASES = {
    "sdss-2.4": Case("SDSS, z = 2.4", SDSS, 40_000, SDSS_K, z=2.4),
    "sdss-3": Case("SDSS, z = 3", SDSS, 40_000, SDSS_K),
    "sdss-4": Case("SDSS, z = 4", SDSS, 40_000, SDSS_K, z=4.0),
    "evolving": Case("SDSS, evolving, whole forests", SDSS, 40_000, SDSS_K, evolving=True),
    "evolving-bins": Case(
        "SDSS, evolving, bins of 0.2", SDSS, 60_000, SDSS_K, evolving=True, z_bins=(2.8, 3.0, 3.2)
    ),
    "low-bins": Case(
        "SDSS, evolving, low z, bins of 0.2",
        SDSS,
        40_000,
        SDSS_K,
        z=2.4,
        evolving=True,
        z_bins=(2.3, 2.5),
    ),
    "desi": Case("DESI, linear grid", DESI, 25_000, (1, 2, 3, 5, 8, 12, 16, 20, 25, 30)),
    "faint": Case(
        "SDSS, S/N 1.2-3", SDSS.changed(snr=(1.2, 3)), 30_000, (1, 2, 3, 5, 8, 11, 15), 0.02
    ),
    "echelle": Case("Echelle", HIRES, 9_000, ECHELLE_K),
    "orders": Case(
        "Echelle, uncalibrated orders",
        HIRES.changed(calibrated=False),
        2_000,
        ECHELLE_K[2:],
        0.02,
        settings={"trend": Piecewise("constant")},
    ),
}
_ORDERS = HIRES.changed(pixel_drift=0.4, overlap=0.2, visits=4)
NATIVE = {
    "drift": Case(
        "SDSS, pixels drift by 15%",
        SDSS.changed(pixel_drift=0.15),
        12_000,
        (1, 3, 6, 10, 15, 20),
        z=2.8,
    ),
    "orders": Case("Echelle, 4 exposures", _ORDERS, 200, (3, 10, 20, 40, 70, 100), z=2.8),
    "blazed": Case(
        "The same, with the blaze",
        _ORDERS.changed(calibrated=False),
        200,
        (3, 10, 20, 40, 70, 100),
        z=2.8,
        seed=2,
    ),
}

NOISY, KERNEL = SDSS.changed(snr=(1.5, 6)), (0.097, 1, 0.097)
WIDE_K = (1, 3, 6, 10, 15, 20)


def _noisy(title: str, tolerance: float = 0.015, **faults: Any) -> Case:
    return Case(title, NOISY.changed(**faults), 20_000, WIDE_K, tolerance, z=2.4)


NOISE = {
    "right": _noisy("Error arrays right", 0.01),
    "low": _noisy("Arrays 0.9 of the truth", error_scale=0.9),
    "high": _noisy("Arrays 1.1 of the truth", error_scale=1.1),
    "correlated": _noisy("Correlated noise", noise_kernel=KERNEL),
    "drifting": _noisy("Arrays that drift by 10%", error_drift=0.2),
    "sky": Case("DESI, S/N 0.3-4", Instrument.preset("faint"), 50_000, WIDE_K, z=2.4),
}
NOISE_SURVEYS = [(NOISE[name], 200) for name in ("right", "low", "correlated", "sky")]
SMALL_SURVEYS = [
    (CASES["sdss-3"], 3),
    (CASES["sdss-3"], 50),
    (CASES["evolving-bins"], 50),
    (CASES["desi"], 30),
    (CASES["faint"], 50),
    (CASES["echelle"], 12),
]


def doubled(k: u.Quantity, z: float) -> u.Quantity:
    """A fiducial that is wrong by a factor of two."""
    return 2 * Lognormal(3).power(k, z) + 1e-6 * u.km / u.s


def _optimal(name: str, title: str, **settings: Any) -> Case:
    return replace(
        CASES[name], title=title, n=16_000, settings={"weighting": "optimal", **settings}
    )


THIRDS = Segments(chunks=3)
OPTIMAL = {
    "sdss": _optimal("sdss-3", "Optimal, SDSS"),
    "sdss-wrong": _optimal("sdss-3", "Optimal, SDSS, fiducial doubled", fiducial=doubled),
    "desi": _optimal("desi", "Optimal, DESI", segments=THIRDS),
    "desi-wrong": _optimal(
        "desi", "Optimal, DESI, fiducial doubled", segments=THIRDS, fiducial=doubled
    ),
}
OPTIMAL_SURVEYS = [(OPTIMAL[name], 20) for name in ("sdss", "sdss-wrong", "desi-wrong")]
_METALS = {
    "metals": Metals("2500 km/s", 1, "15 km/s"),
    "rest_range": "1040, 1390 AA",
    "z_qso": (2.4, 3.5),
}
CONTAMINANTS = {
    "damped": Case(
        "DLAs, masked and corrected", SDSS, 20_000, SDSS_K, 0.015, mock={"damped": DampedSystems(1)}
    ),
    "all": Case(
        "DLAs, and metals with a side band",
        *(SDSS, 40_000, SDSS_K, 0.015),
        z_bins=(2.6, 3.0),
        mock={"damped": DampedSystems(), **_METALS},
        settings={"side_band": True},
    ),
    "cross": Case(
        "Errors 10% too large, cross-exposure",
        *(SDSS.changed(exposures=4, error_scale=1.1), 20_000, SDSS_K),
        settings={"noise": "cross"},
    ),
}
