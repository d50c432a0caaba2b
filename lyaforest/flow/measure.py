"""The second pass: from segments to sums."""

from typing import Any

from ..core.arrays import Array
from ..core.inference.ensemble import EnsembleAccumulator
from ..core.inference.sums import Accumulator, Sums
from ..core.pixels.prepared import Prepared
from ..core.transform.diagonal import Diagonal, Transform
from ..core.transform.weights import Weights
from ..plugins.chosen import Chosen, choose
from ..results.report import Outcome
from ..settings.settings import Settings
from ..stages.weightings import batched
from .add import Usage
from .detrend import batches
from .identity import Selected
from .pilot.plan import Plan
from .statistics.continua import add_continua, is_shared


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
    from ..core.transform.dense import Dense  # SciPy is slow to load

    return Dense(guide, weighting.matrix, inverse=weighting.builtin)


def measure(settings: Settings, plan: Plan, selected: list[Selected]) -> tuple[Sums, list[Outcome]]:
    """The sums of some spectra, and what became of each."""
    usage, provider = Usage(settings, selected), settings.continua
    forest, continua = Accumulator(), EnsembleAccumulator(is_shared(provider))
    for data in batches(usage.segments, settings, plan.is_sampled):
        members = data.batch.segments
        transform, sampled = engine(settings, plan, data), plan.is_sampled(members[0])
        powers = transform.measure(with_window=sampled)
        if provider is not None:
            powers.extras.update(transform.trend_loss())
            if sampled or not continua.shared:
                add_continua(continua, provider, settings, transform, powers)
        forest.add(members, powers, data.fit.valid)
        usage.add(data)
    sums = forest.finish()
    sums.merge(continua.finish())
    return sums, usage.outcomes()
