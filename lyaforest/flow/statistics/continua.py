"""Measure the power of sample continua beside that of the forest."""

from typing import Any

import astropy.units as u
import numpy as np

from ...arguments import checks
from ...core.arrays import C_KMS, Array, ratio
from ...core.inference.ensemble import EnsembleAccumulator
from ...core.pixels.noise import Noise
from ...core.pixels.prepared import Prepared
from ...core.pixels.trend import remove_trend
from ...core.pixels.views import Pixels
from ...core.transform.bandpowers import BandPowers
from ...plugins.chosen import Chosen
from ...settings.settings import Settings


def is_shared(provider: Chosen | None) -> bool:
    return provider is not None and not hasattr(provider.stage, "own_continua")


def add_continua(
    sums: EnsembleAccumulator,
    provider: Chosen,
    settings: Settings,
    transform: Any,
    powers: BandPowers,
) -> None:
    """Send sample continua through the same trend, gaps and weights as the forest."""
    data = transform.data
    batch, good = data.batch, data.batch.good
    flux, variance = _samples(provider, data)
    basis = data.fit.basis if data.fit.basis.shape[1] else 1.0 * good[:, None]
    below = transform.how.bands.centers <= _highest_k(provider, settings, data)
    for member in range(flux.shape[1]):
        fit = remove_trend(flux[:, member] * good, variance[:, member] * good, good, basis)
        valid = fit.valid & data.fit.valid
        relative = variance[:, member] * good * valid[:, None] / fit.divisor**2
        noise = Noise(relative[:, None]) if relative.any() else None
        power, shot = transform.power_of(fit.delta * valid[:, None], noise)
        scatter = ratio(power**2, powers.modes) * below
        for row in np.flatnonzero(valid):
            excess = ((power - shot) * below)[row]
            sums.add(batch.segments[row], member, excess, powers.signal[row], scatter[row])


def _samples(provider: Chosen, data: Prepared) -> tuple[Array, Array]:
    batch = data.batch
    if not is_shared(provider):
        flux, variance = (
            batch.extra(lambda own: own.sample_flux),
            batch.extra(lambda own: own.sample_variance),
        )
        empty = np.zeros((len(batch), 0, batch.size))
        return (empty, empty) if flux is None or variance is None else (flux, variance)
    fluxes, variances = zip(
        *(provider.continua(Pixels(s.line)) for s in batch.segments), strict=True
    )
    if len({len(flux) for flux in fluxes}) > 1:
        raise provider.error(
            "must return the same members for every segment; use a row of zeros for one that "
            "does not cover it"
        )
    return batch.stack(fluxes), batch.stack(variances)


def _highest_k(provider: Chosen, settings: Settings, data: Prepared) -> Array:
    """The wavenumber up to which each segment's continuum power is subtracted."""
    limit = np.full((len(data.batch), 1), np.inf)
    if hasattr(provider.stage, "k_max"):
        limit[:] = checks.positive(provider.stage.k_max, u.s / u.km, "k_max")
    return limit if settings.velocity else limit * C_KMS / data.batch.wavelength[:, :1]
