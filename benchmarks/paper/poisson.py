"""A Monte Carlo with true Poisson counts, against the formulae for shot noise and covariance."""

from typing import NamedTuple

import astropy.units as u
import numpy as np

from lyaforest.noise import Counts, Moments, band_covariance

SIZE, PIXEL = 256, 50 * u.km / u.s
EDGES = np.array([10.5, 30.5, 60.5, 110.5]) * 2 * np.pi / (SIZE * PIXEL)
#: Three detector rows: the source's share of each, and their weights.
PROFILE, WEIGHTS = np.array([0.2, 0.6, 0.2]), np.array([0.4, 1.4, 0.4])
MEAN, SKY, READ = 0.6, 0.05, 0.1  # so few counts that every term matters


class Found(NamedTuple):
    measured_noise: float
    shot_noise: float
    measured: np.ndarray
    full: np.ndarray
    gaussian: np.ndarray


def _bands(delta: np.ndarray) -> np.ndarray:
    power = np.abs(np.fft.rfft(delta)) ** 2 * PIXEL.value / SIZE
    return np.column_stack([power[:, a:b].mean(axis=1) for a, b in ((11, 31), (31, 61), (61, 111))])


def _skewers(rng: np.random.Generator, count: int) -> np.ndarray:
    white = np.fft.rfft(rng.normal(size=(count, SIZE)))
    flux = np.exp(1.1 * np.fft.irfft(white / (1 + (np.arange(SIZE // 2 + 1) / 40) ** 2) ** 0.5))
    return flux / flux.mean(axis=1, keepdims=True)


def monte_carlo(count: int, seed: int) -> Found:
    """The moments are measured on other skewers than those that are observed."""
    rng = np.random.default_rng(seed)
    moments, flux = Moments.from_skewers(_skewers(rng, count), PIXEL, EDGES), _skewers(rng, count)
    raw = rng.poisson(MEAN * flux[..., None] * PROFILE + SKY) + READ * rng.normal(
        size=(count, SIZE, 3)
    )
    observed = (raw - SKY) @ WEIGHTS / MEAN
    q, q3, q4 = (WEIGHTS**n @ PROFILE for n in (2, 3, 4))
    counts = Counts(MEAN, np.sum(WEIGHTS**2) * (SKY + READ**2), q, q3, q4, np.sum(WEIGHTS**4) * SKY)
    gaussian = Counts(MEAN, counts.background_variance + q * MEAN, 0, 0, 0)
    full, gaussian = (
        band_covariance(*given, k_bins=EDGES, pixel=PIXEL, n_pixels=SIZE).value
        for given in ((moments, counts), (Moments(moments.power), gaussian))
    )
    measured = _bands(observed - 1)
    noise = float(np.mean(measured - _bands(flux - 1)))
    return Found(noise, counts.shot_noise(PIXEL).value, np.cov(measured.T), full, gaussian)
