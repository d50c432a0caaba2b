"""A lyaforest plugin with one stage of each kind."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lyaforest import hookimpl
from lyaforest.stages import InputFile, Observation, Pixels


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


@dataclass
class NoisyPixels:
    """Mask the pixels whose error is this many times the median."""

    factor: float = 3.0

    def mask(self, spectrum: Observation) -> np.ndarray:
        return spectrum.variance > self.factor**2 * np.median(spectrum.variance[spectrum.good])


@dataclass
class Floor:
    """The error array, and a floor that is a share of the median flux."""

    share: float = 0.002

    def noise(self, spectrum: Observation) -> np.ndarray:
        return spectrum.variance + (self.share * np.median(spectrum.flux[spectrum.good])) ** 2


class JsonLines:
    """One spectrum a line: {"wavelength": [...], "flux": [...], "error": [...], "z_qso": 3}."""

    def matches(self, file: InputFile) -> bool:
        return file.content[:13] == b'{"wavelength"'

    def read(self, file: InputFile) -> Iterator[dict]:
        return map(json.loads, file.text.splitlines())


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


@hookimpl
def lyaforest_masks() -> dict:
    return {"noisy-pixels": NoisyPixels}


@hookimpl
def lyaforest_noise_models() -> dict:
    return {"floor": Floor}


@hookimpl
def lyaforest_formats() -> dict:
    return {"json-lines": JsonLines}
