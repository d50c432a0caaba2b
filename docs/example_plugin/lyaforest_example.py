"""A lyaforest plugin with one stage of each kind."""

from dataclasses import dataclass

import numpy as np

from lyaforest import hookimpl
from lyaforest.stages import Pixels


@dataclass
class Cosines:
    """The longest cosines that fit the segment."""

    terms: int = 3

    def basis(self, pixels: Pixels) -> np.ndarray:
        return np.cos(np.outer(np.arange(self.terms), (pixels.x + 1) * np.pi / 2))


class Neighbours:
    """Half of each neighbour."""

    def fill(self, values: np.ndarray, good: np.ndarray) -> np.ndarray:
        return np.where(good, values, np.convolve(values, [0.5, 0, 0.5], "same"))


@dataclass
class FixedSignal:
    """Inverse variance with one signal power, in km/s, for every band."""

    signal: float = 20.0

    def weights(self, noise: np.ndarray, signal: float, k: float) -> np.ndarray:
        return 1 / (self.signal + noise)


class Bumps:
    """Flat continua with an emission line of varying height at 1123 Angstrom."""

    def continua(self, pixels: Pixels) -> np.ndarray:
        line = np.exp(-0.5 * ((pixels.rest_wavelength - 1123) / 6) ** 2)
        return 1 + np.outer(np.linspace(0, 0.2, 10), line)


@hookimpl
def lyaforest_trends() -> dict:
    return {"cosines": Cosines}


@hookimpl
def lyaforest_gap_fillers() -> dict:
    return {"neighbours": Neighbours}


@hookimpl
def lyaforest_weightings() -> dict:
    return {"fixed-signal": FixedSignal}


@hookimpl
def lyaforest_continuum_providers() -> dict:
    return {"bumps": Bumps}
