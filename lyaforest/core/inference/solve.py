"""From the sums of one redshift bin to band powers."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ratio
from ..pixels.segments import Cell
from ..transform.bands import Bands
from ..transform.normalization import drop, smooth_share
from .fiducial import Fiducial, fit_shape
from .sums import Sums

#: Width of the prior that keeps the inversion stable, in units of signal plus noise.
_PRIOR = 10.0
_FAINTEST = 1e-4


@dataclass
class Solution:
    """The reported bands of one cell: ``power = operator @ (raw - noise) / normalization``.

    ``window`` maps the true mean power of every solved band to ``power``. ``problems`` gives the
    reason why a band cannot be constrained, or an empty string. ``gaussian`` is a covariance.
    """

    cell: Cell
    z: float
    operator: Array
    power: Array
    noise: Array
    normalization: Array
    model: Array
    window: Array
    gaussian: Array
    segments: Array
    problems: list[str]

    def rescale(self, factor: Array) -> None:
        """Multiply each band by a factor."""
        self.power, self.noise = self.power * factor, self.noise * factor
        self.operator, self.window = self.operator * factor[:, None], self.window * factor[:, None]
        self.gaussian = self.gaussian * np.outer(factor, factor)


def solve(
    sums: Sums, cell: Cell, bands: Bands, fiducial: Fiducial, exact: bool, nyquist: float
) -> Solution:
    """Invert the window if ``exact``; otherwise only normalise, as the paper does."""
    raw, noise, bias, signal, unit = (
        sums.get(name, cell) for name in ("power", "noise", "bias", "signal", "unit")
    )
    response, covariance = _scaled_sample(sums, cell)
    samples = bands.samples()
    means = (bands.hats(samples) * fiducial(samples)).mean(axis=2).T
    member = bands.membership()
    merge = member * np.diff(bands.edges) / np.diff(bands.reported)[:, None]
    model = merge @ means.sum(axis=1)
    z_band = ratio(member @ sums.get("signal_z", cell), member @ signal)
    if exact:
        total = np.maximum(signal + np.maximum(noise, 0), raw)
        operator = merge @ means @ _invert(response, np.diag(covariance), ratio(total, signal))
    else:
        parts = member * sums.get("unscaled", cell)  # weights act within a band, not across it
        operator = ratio(parts, parts.sum(axis=1)[:, None] * unit)
    window = np.linalg.solve(means.T, (operator @ response).T).T
    problems = _problems(sums, cell, bands, window, exact, nyquist)
    kept = np.array([not problem for problem in problems])
    weight = kept * ratio(model**2, np.einsum("ij,jk,ik->i", operator, covariance, operator))
    z = float(ratio(weight @ z_band, weight.sum()))
    if exact:
        slope, spread = _evolution(sums, cell)
        gain = ratio(model, operator @ signal) * np.exp(slope * kept * (z - z_band))
        z += spread * (slope - 1 / (1 + z)) / 2  # where a power law in 1 + z equals its mean
        operator = operator * gain[:, None]
        window = window * ratio(model, window @ means.sum(axis=1))[:, None]
    if bias.any():
        change = fit_shape(bands, response, raw - noise - signal, np.diag(covariance))
        trend_k = float(ratio(sums.get("trend_k", cell).sum(), signal.sum()))
        bias = bias * drop(fiducial.times(bands, change), trend_k)
    share, smooth = smooth_share(bands.centers, bias, raw - noise, signal, np.diag(covariance))
    left = 1 - np.clip(ratio(operator @ (share * smooth), operator @ smooth), -0.5, 0.5)
    return Solution(
        cell,
        z,
        operator,
        power=operator @ (raw - noise) * left,
        noise=operator @ noise,
        normalization=1 / left,
        model=model,
        window=window,
        gaussian=operator @ covariance @ operator.T,
        segments=(member * sums.get("segments", cell)).max(axis=1),
        problems=problems,
    )


def _scaled_sample(sums: Sums, cell: Cell) -> tuple[Array, Array]:
    """Window and covariance of all segments: the sample's, scaled to the totals of each band."""
    signal, variance = sums.get("signal", cell), sums.get("variance", cell)
    if sums.get("window", cell) is None:
        return np.diag(signal), np.diag(variance)
    scale = ratio(signal, sums.get("sample_signal", cell))
    response = sums.get("window", cell) * scale[:, None] + np.diag(signal * (scale == 0))
    covariance = sums.get("covariance", cell)
    scale = np.sqrt(ratio(variance, np.diag(covariance)))
    return response, covariance * np.outer(scale, scale) + np.diag(variance * (scale == 0))


def _invert(response: Array, variance: Array, total: Array) -> Array:
    """The inverse of ``response``, damped in directions that the data do not constrain."""
    rows, columns = ratio(1.0, np.sqrt(variance)), _PRIOR * np.clip(total, 1, 1e6)
    left, values, right = np.linalg.svd(response * rows[:, None] * columns)
    return (right.T * (values / (1 + values**2)) * columns[:, None]) @ (left.T * rows)


def _evolution(sums: Sums, cell: Cell) -> tuple[float, float]:
    """d ln P / dz within the bin, from the data, and the variance of z."""
    weight, z, zz, power, power_z = sums.get("evolution", cell)
    spread = zz * weight - z * z
    if power <= 0 or spread <= 1e-8 * weight**2:
        return 0.0, 0.0
    slope = (power_z * weight - power * z) * weight / (spread * power)
    return float(np.clip(slope, -3, 3)), float(spread / weight**2)


def _problems(
    sums: Sums, cell: Cell, bands: Bands, window: Array, exact: bool, nyquist: float
) -> list[str]:
    member = bands.membership()
    ideal = member @ sums.get("ideal", cell)
    tests = {
        "above the Nyquist wavenumber": bands.reported[1:] > nyquist * 1.005,
        "holds no Fourier mode of these segments": ideal <= 0,
        "erased by the resolution": member @ sums.get("unit", cell) < _FAINTEST * ideal,
        "not resolved: too low or narrow for segments this short, or too blurred": exact
        & ((window * member).sum(axis=1) < 0.6),
    }
    return [
        next((reason for reason, failed in tests.items() if failed[band]), "")
        for band in range(len(member))
    ]
