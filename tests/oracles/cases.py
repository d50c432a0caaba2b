"""Every built-in stage, and some from outside, with its definition written out independently."""

import astropy.units as u
import numpy as np
from scipy.interpolate import BSpline

from lyaforest import stages
from tests.helpers import Z_QSO, grid


def continuum(wavelength):
    return 2 + 0.3 * np.sin(wavelength / 40)


def _powers(wavelength, degree):
    return np.vander(np.linspace(-1, 1, len(wavelength)), degree + 1).T


def _splines(wavelength):
    knots, x = [-1] * 3 + [0] + [1] * 3, np.linspace(-1, 1, len(wavelength))
    return np.array([BSpline(knots, row, 2)(x) for row in np.eye(4)])


def _halves(wavelength):
    red = wavelength >= 4400
    return np.concatenate([_powers(wavelength, 1) * red, _powers(wavelength, 1) * ~red])


class Sinusoids:
    def basis(self, pixels):
        return np.array([np.cos(n * (pixels.x + 1)) for n in range(3)])


class Previous:
    def fill(self, values, good):
        return values[np.maximum.accumulate(np.arange(len(good)) * good)]


class Gentle:
    def weights(self, noise, signal, k):
        return (signal + noise * (1 + 20 * k)) ** -0.5


def _interpolate(values, good):
    """Gaps of up to three pixels (250 km/s) are bridged."""
    known = np.flatnonzero(good)
    line = np.interp(np.arange(len(good)), known, values[known])
    for left, right in zip(known, known[1:], strict=False):
        line[left + 1 : right] *= right - left <= 4
    return line


def _two_shapes(noise, signal, k, mean, signals):
    alike = signals[(signals < mean) == (signal < mean)]
    level = np.exp(np.log(np.maximum(alike, mean / 10)).mean())
    return np.sqrt(signal) / (signal + mean) * (level + mean) / (level + noise)


_TEMPLATE = grid(500) / (1 + Z_QSO) * u.AA, continuum(grid(500))
TRENDS = {
    "constant": ("constant", lambda w: _powers(w, 0)),
    "polynomial": ("polynomial:degree=3", lambda w: _powers(w, 3)),
    "spline": ("spline:spacing=13000km/s,degree=2", _splines),
    "piecewise": (stages.Piecewise("polynomial:degree=1", edges=4400 * u.AA), _halves),
    "continuum": ("continuum:degree=1", lambda w: _powers(w, 1) * continuum(w)),
    "template": (stages.Template(_TEMPLATE, 2), lambda w: _powers(w, 2) * continuum(w)),
    "none": ("none", lambda w: np.zeros((0, len(w)))),
    "outside": (Sinusoids(), lambda w: np.cos(np.outer(range(3), np.linspace(0, 2, len(w))))),
}
GAPS = {
    "linear": ("linear", _interpolate),
    "masked": ("masked", lambda values, good: values * good),
    "outside": (Previous(), lambda values, good: Previous().fill(values * good, good)),
}
WEIGHTINGS = {
    "uniform": ("uniform", lambda noise, signal, *_: 1 + 0 * noise),
    "minimum-variance": ("minimum-variance", _two_shapes),
    "per-band": ("minimum-variance:per_band=true", lambda n, s, *_: np.sqrt(s) / (s + n)),
    "outside": (Gentle(), lambda noise, signal, k, *_: Gentle().weights(noise, signal, k)),
}
