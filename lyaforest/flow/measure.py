"""Measure: weight and transform each batch, giving raw band powers for each segment."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from ..core.arrays import Array
from ..core.inference.sums import Measured
from ..core.pixels.prepared import Prepared
from ..core.pixels.segments import Segment, Stream
from ..core.transform.bandpowers import BandPowers
from ..core.transform.diagonal import Diagonal, Transform
from ..core.transform.weights import Weights
from ..plugins.chosen import Chosen, choose
from ..settings.settings import Settings
from ..stages.weightings.probing import weights_of
from .detrend import batches
from .noise.red_side import plainly
from .noise.regress import difference_rows, regress, regression_rows
from .pilot.plan import Plan
from .statistics.continua import measure_continua
from .systematics.terms import with_budget

if TYPE_CHECKING:
    from ..core.transform.dense import Dense


def diagonal_weighting(settings: Settings) -> Chosen:
    """The weighting, or the paper's where a full matrix cannot serve."""
    return choose("weighting", "minimum-variance") if settings.full_matrix else settings.weighting


def weighted(settings: Settings, plan: Plan, data: Prepared) -> Diagonal:
    """One batch under diagonal weights."""

    def weigh(data: Prepared, noise: Array, signal: Array) -> Weights:
        weighting = diagonal_weighting(settings)
        return weights_of(weighting, data.batch, noise, signal, plan.bands.centers)

    on = settings.corrections
    exact = on.window or settings.full_matrix
    how = Transform(plan.bands, weigh, settings.velocity, exact, on.normalization, on.taper)
    return Diagonal(data, how, plan.model(data.batch.segments))


def engine(settings: Settings, guide: Diagonal, sampled: bool = True) -> "Diagonal | Dense":
    """The same batch under the weighting that was asked for."""
    if not settings.full_matrix:
        return guide
    from ..core.transform.dense import Dense  # SciPy is slow to load

    quick = settings.corrections.sampled_fisher and not sampled
    return Dense(guide, settings.weighting.matrix, settings.weighting.builtin, quick)


def measure(
    settings: Settings, plan: Plan, segments: list[Segment]
) -> Iterator[Measured[BandPowers]]:
    red = [segment for segment in segments if segment.cell.stream == Stream.RED_SIDE]
    rest = [segment for segment in segments if segment.cell.stream != Stream.RED_SIDE]
    for data in batches(rest, settings, plan.is_sampled):
        yield _measured(settings, plan, data)
    plain = plainly(settings) if red else settings
    for data in batches(red, plain):
        found = _measured(plain, plan, data)
        yield replace(found, segments=[], pixels=found.pixels[:0])


def _measured(settings: Settings, plan: Plan, data: Prepared) -> Measured[BandPowers]:
    guide, sampled = weighted(settings, plan, data), plan.is_sampled(data.batch.segments[0])
    transform = engine(settings, guide, sampled)
    powers = transform.measure(with_window=sampled).dimmed(data.fit.brightness)
    with_budget(settings, guide, powers)
    found = replace(Measured.of(data, powers), noise=powers.noise)
    if (rows := regression_rows(plan, guide, powers)) is not None:
        found.regression = regress(settings, plan, data, rows)
        if (differences := difference_rows(data, rows, transform.power_of)) is not None:
            found.regression |= regress(settings, plan, data, differences, difference=True)
    if settings.continua is not None:
        powers.white_after, powers.white_before = guide.trend_loss()
        if sampled or not settings.shares_continua:
            found.continua = list(measure_continua(settings, guide, transform.power_of, powers))
    return found
