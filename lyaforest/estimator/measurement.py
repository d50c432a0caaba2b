"""The second pass: from segments to sums."""

from typing import Any

import astropy.units as u
import numpy as np

from .. import _checks
from ..core.arrays import C_KMS, Array, ratio
from ..core.bandpowers import BandPowers
from ..core.diagonal import Diagonal, Transform
from ..core.ensemble import EnsembleAccumulator
from ..core.noise import Noise
from ..core.pixels import Pixels
from ..core.prepared import Prepared
from ..core.sums import Accumulator, Sums
from ..core.trend import remove_trend
from ..core.weights import Weights
from ..stages import batched
from ..stages.chosen import Chosen, choose
from .plan import Plan
from .preparation import batches
from .report import Outcome
from .selection import Selected
from .settings import Settings
from .usage import Usage


def diagonal_weighting(settings: Settings) -> Chosen:
    """The weighting, or the paper's where a full matrix cannot serve."""
    return choose("weighting", "minimum-variance") if settings.full_matrix else settings.weighting


def engine(settings: Settings, plan: Plan, data: Prepared, diagonal: bool = False) -> Any:
    """The object that weights and transforms one batch."""

    def weigh(data: Prepared, noise: Array, signal: Array) -> Weights:
        weighting = diagonal_weighting(settings)
        return batched.weights(weighting, data.batch, noise, signal, plan.bands.centers)

    on, weighting = settings.corrections, settings.weighting
    exact = on.window or settings.full_matrix
    how = Transform(plan.bands, weigh, settings.velocity, exact, on.normalization, on.taper)
    guide = Diagonal(data, how, plan.model(data.batch.segments))
    if diagonal or not settings.full_matrix:
        return guide
    from ..core.dense import Dense  # SciPy is slow to load

    return Dense(guide, weighting.matrix, inverse=weighting.builtin)


def measure(settings: Settings, plan: Plan, selected: list[Selected]) -> tuple[Sums, list[Outcome]]:
    """The sums of some spectra, and what became of each."""
    usage, provider = Usage(settings, selected), settings.continua
    forest, continua = Accumulator(), EnsembleAccumulator(_is_shared(provider))
    for data in batches(usage.segments, settings, plan.is_sampled):
        members = data.batch.segments
        transform, sampled = engine(settings, plan, data), plan.is_sampled(members[0])
        powers = transform.measure(with_window=sampled)
        if provider is not None:
            powers.extras.update(transform.trend_loss())
            if sampled or not continua.shared:
                _add_continua(continua, provider, settings, transform, powers)
        forest.add(members, powers, data.fit.valid)
        usage.add(data)
    sums = forest.finish()
    sums.merge(continua.finish())
    return sums, usage.outcomes()


def _is_shared(provider: Chosen | None) -> bool:
    return provider is not None and not hasattr(provider.stage, "own_continua")


def _add_continua(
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
    if not _is_shared(provider):
        flux, variance = batch.extra("sample_flux"), batch.extra("sample_variance")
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
        limit[:] = _checks.positive(provider.stage.k_max, u.s / u.km, "k_max")
    return limit if settings.velocity else limit * C_KMS / data.batch.wavelength[:, :1]
