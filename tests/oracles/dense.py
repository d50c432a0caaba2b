"""The quadratic maximum-likelihood estimator as textbooks write it: a product for each band."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz


class Textbook(NamedTuple):
    power: np.ndarray
    noise: np.ndarray
    window: np.ndarray
    covariance: np.ndarray


def textbook(delta, noise, level, shapes, blur, bands, models, weigh=np.linalg.inv):
    """For good pixels. ``bands`` and ``models`` are spectra per unit pixel, from 0 to Nyquist."""

    def covariance(power):
        lags = toeplitz(np.fft.irfft(power)[: blur.shape[1]])
        if np.count_nonzero(blur) > len(blur):
            return blur @ lags @ blur.T
        return lags[np.ix_(*[blur.argmax(axis=1)] * 2)]

    total = covariance(np.sum(models, axis=0)) + np.diag(level)
    w = weigh(total)
    if len(shapes):
        w = w - w @ shapes.T @ np.linalg.inv(shapes @ w @ shapes.T) @ shapes @ w
    forms = [w.T @ covariance(band) @ w / 2 for band in bands]
    signals = [covariance(model) for model in models]
    spread = [form @ total for form in forms]
    return Textbook(
        np.array([delta @ form @ delta for form in forms]),
        np.array([np.vdot(form, noise) for form in forms]),
        np.array([[np.vdot(form, signal) for signal in signals] for form in forms]),
        np.array([[2 * np.vdot(a.T, b) for b in spread] for a in spread]),
    )
