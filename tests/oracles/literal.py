"""The paper's estimator as double sums over pixels, and its expectation with dense matrices."""

import numpy as np

from tests.helpers import STEP


def damping(k, sigma=60.0):
    return np.exp(-((k * sigma) ** 2)) * np.sinc(k * STEP / (2 * np.pi)) ** 2


def fit_trend(flux, good, basis):
    """The fluctuation, the trend, and the matrix that takes true to measured fluctuations."""
    if not len(basis):
        return flux * good, np.ones(len(flux)), np.diag(1.0 * good)
    hat = basis.T @ np.linalg.pinv((basis * good).T)
    trend = hat @ (flux * good)
    matrix = (good / trend)[:, None] * (np.eye(len(flux)) - hat) * (trend * good)
    return (flux / trend - 1) * good, trend, matrix


def band_weights(weigh, variance, good, model, k, centres):
    """``centres`` are those of all bands up to Nyquist."""
    signal, signals = (model(at) * damping(at) for at in (k, np.minimum(centres, np.pi / STEP)))
    mean = variance[good].mean() * STEP
    return weigh(np.where(good, variance * STEP, mean), signal, k, mean, signals)


def paper_power(forests, edges, fill, weigh, model, centres):
    """``forests`` holds (flux, error, good, basis) on a grid of ``STEP`` km/s."""
    powers = []
    for low, high in zip(edges, edges[1:], strict=False):
        centre, top, bottom = (low + high) / 2, 0.0, 0.0
        for flux, error, good, basis in forests:
            size, (delta, trend, _) = len(flux), fit_trend(flux, good, basis)
            variance = (error / trend) ** 2 * good
            w = band_weights(weigh, variance, good, model, centre, centres)
            pairs = np.outer(w * fill(delta, good), w * fill(delta, good))
            apart = STEP * np.subtract.outer(np.arange(size), np.arange(size))
            for k in 2 * np.pi * np.arange(1, size // 2) / (size * STEP):
                if low <= k < high:
                    noise = np.sum(w**2 * fill(variance, good))
                    top += STEP / size * (np.sum(pairs * np.cos(k * apart)) - noise)
                    bottom += np.sum(w**2) / size * damping(k)
        powers.append(top / bottom)
    return np.array(powers)


def padded_modes(size, row):
    """Wavenumbers of a row padded to twice its size, their weights, and the Fourier matrix."""
    k = np.pi * np.arange(row + 1) / (row * STEP)
    weight = np.r_[0.5, np.ones(row - 1), 0.5] / (2 * row)
    return k, weight, np.exp(-1j * np.outer(k, STEP * np.arange(size)))


def quadratic_form(low, high, size, row):
    """The matrix whose quadratic form is the raw power of a band."""
    k, weight, fourier = padded_modes(size, row)
    return STEP * ((fourier.conj().T * (weight * (k >= low) * (k < high))) @ fourier).real


def signal_covariance(power, size, row):
    """The covariance of pixels for a power spectrum, blurring included."""
    k, weight, fourier = padded_modes(size, row)
    return ((fourier.conj().T * (2 * weight * power(k) * damping(k) / STEP)) @ fourier).real
