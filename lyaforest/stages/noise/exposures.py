"""Noise models that measure the noise from single exposures.

Each makes a coadd with one weight for each exposure, and samples of its noise. Their summed power
is an unbiased estimate of the coadd's noise power, whatever the variances claim.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.pixels.views import Observation
from ...errors import Reason, SpectrumError
from . import PixelNoise
from .arrays import needed, quoted

#: An exposure is left out unless it has this share of the spectrum's good pixels.
_COVERAGE = 0.5
#: The cross-power needs every weight below a half. Beyond this, equal weights are the safer ones.
_HEAVIEST = 0.4


@dataclass(frozen=True)
class Difference:
    """The power of exposure differences: ``meta["difference"]``, or odd less even exposures."""

    needs_exposures = True

    def noise(self, spectrum: Observation) -> PixelNoise:
        if "difference" in spectrum.extras:
            return PixelNoise(quoted(spectrum), samples=spectrum.extras["difference"][None])
        exposures, variances, weight = _exposures(spectrum, "difference")
        order = np.argsort(weight, kind="stable")
        halves = [weight * np.isin(np.arange(len(weight)), order[i::2]) for i in (0, 1)]
        even, odd = (half / half.sum() for half in halves)
        weight, samples = (even + odd) / 2, ((even - odd) / 2 @ exposures)[None]
        return PixelNoise(weight**2 @ variances, samples=samples, flux=weight @ exposures)


@dataclass(frozen=True)
class Cross:
    """Only products of different exposures count, so the noise needs no model."""

    needs_exposures = True

    def noise(self, spectrum: Observation) -> PixelNoise:
        exposures, variances, weight = _exposures(spectrum, "cross")
        count, weight = len(weight), weight / weight.sum()
        if weight.max() > _HEAVIEST:
            weight, share = np.full(count, 1 / count), np.full(count, 1 / (count * (count - 1)))
        else:
            share = weight**2 / (1 - 2 * weight)
            share /= 1 + share.sum()
        flux = weight @ exposures
        samples = (exposures - flux) * np.sqrt(share)[:, None]
        return PixelNoise(weight**2 @ variances, samples=samples, flux=flux)


def _exposures(spectrum: Observation, form: str) -> tuple[Array, Array, Array]:
    """Flux and variance of the good exposures, NaN where any is unusable, and their weights."""
    variance = quoted(spectrum)
    exposures, variances = needed(spectrum, form, "exposures", "exposure_variances")
    good = spectrum.good & np.isfinite(spectrum.flux) & (variance > 0) & (variance < np.inf)
    usable = np.isfinite(exposures) & (variances > 0) & (variances < np.inf) & good
    kept = usable.sum(axis=1) > _COVERAGE * good.sum()
    if kept.sum() < 2:
        message = f"noise={form!r} needs two good exposures and it has {kept.sum()}"
        raise SpectrumError(message, Reason.FEW_EXPOSURES)
    good = usable[kept].all(axis=0)
    exposures, variances = (np.where(good, a[kept], np.nan) for a in (exposures, variances))
    typical = np.median(variances[:, good], axis=1) if good.any() else np.ones(len(variances))
    return exposures, variances, 1 / typical
