"""From a measured batch to the sums that calibrate its noise, and from those to calibrations."""

from collections.abc import Callable

import numpy as np

from ...core.arrays import C_KMS, LYA, Array, dot, ratio
from ...core.inference.calibration import Calibration, Fitted, calibrate
from ...core.inference.fiducial import rough_forest_power
from ...core.inference.regression import Block, NoiseSums, Rows, Spectrograph
from ...core.pixels.prepared import Prepared
from ...core.transform.bandpowers import BandPowers
from ...core.transform.diagonal import Diagonal
from ...settings.settings import Settings
from ..pilot.plan import Plan

#: Bands below this, in s/km, hold the continuum's power, which does depend on the quasar.
_LOWEST = 0.001

#: No forest has this many times the typical power, metal lines included.
_STRONGEST = 30
#: Bands are merged until their edges differ by this factor, or they span a slice of the range up
#: to the Nyquist wavenumber. So many slices trace the steep fall of resampled noise.
_WIDEST, SLICES = 1.6, 12


def regression_rows(plan: Plan, guide: Diagonal, found: BandPowers) -> Rows | None:
    """None if the noise does not come from a variance, or the plan predates the calibration."""
    data, segments = guide.data, guide.data.batch.segments
    reference = [plan.cells[segment.cell].wavelength for segment in segments]
    if data.noise.samples is not None or not found.noise.any() or None in reference:
        return None
    assert found.modes is not None
    place = np.log(data.damping.wavelength / np.array(reference)[:, None])
    weight = guide.emphasis * data.level
    level = np.maximum(weight.sum(axis=1), 1e-300)
    terms = [level**0, dot(weight, place) / level, dot(weight, place**2) / level, np.log(level)]
    model = plan.model(segments)(np.broadcast_to(plan.bands.centers, found.unit.shape))
    own = found.unit * model
    return Rows(
        *(found.power, found.signal, own, found.unit, np.maximum(found.noise, 0), found.modes),
        *(np.transpose(terms), guide.step, data.batch.length * data.batch.velocity_step),
        swing=4 * model[:, 0] / (data.batch.length * guide.step),
    )


def regress(
    settings: Settings, plan: Plan, data: Prepared, rows: Rows, difference: bool = False
) -> dict[Block, NoiseSums]:
    blocks: dict[Block, list[int]] = {}
    for row in np.flatnonzero(data.fit.valid & (rows.modes.sum(axis=1) > 0)).tolist():
        segment = data.batch.segments[row]
        blocks.setdefault(Block(Spectrograph.of(segment), segment.cell, difference), []).append(row)
    return {
        block: NoiseSums.of(
            block,
            rows.take(np.array(own)),
            _groups(settings, plan, block),
            plan.eta.get(block.spectrograph, 1.0),
        )
        for block, own in blocks.items()
    }


def difference_rows(
    data: Prepared, rows: Rows, power_of: Callable[[Array, None], tuple[Array, Array]]
) -> Rows | None:
    """The same for differences of exposures, scaled up for the pixels at which there are none."""
    if (sample := data.batch.extra(lambda own: own.difference)) is None:
        return None
    known = data.batch.good & np.isfinite(sample) & (sample != 0)
    sample = np.where(known, sample, 0) / data.fit.divisor
    sample -= (dot(data.fit.probes, sample[:, None])[:, None] @ data.fit.shapes)[:, 0]
    share, none = ratio(known.sum(axis=1), data.batch.good.sum(axis=1))[:, None], 0 * rows.signal
    power = ratio(power_of(sample, None)[0], share)
    return rows._replace(power=power, signal=none, own=none, modes=rows.modes * share)


def calibrations(
    settings: Settings, plan: Plan, regression: dict[Block, NoiseSums]
) -> dict[Spectrograph, Calibration]:
    blocks: dict[Spectrograph, list[Fitted]] = {}
    for block, sums in sorted(regression.items()):
        groups, wavelength = _groups(settings, plan, block), plan.cells[block.cell].wavelength
        blocks.setdefault(block.spectrograph, []).append(
            Fitted(block, sums, groups, wavelength or 0)
        )
    return {key: calibrate(own, plan.bands.edges) for key, own in blocks.items()}


def scatter_bounds(
    settings: Settings, plan: Plan, regression: dict[Block, NoiseSums], key: Spectrograph
) -> list[float]:
    """The least and the most noise, over the arrays', that the raw power allows, with no fit."""
    least, most = [], []
    for block, sums in regression.items():
        if block.spectrograph == key and not block.difference and sums.means[4].any():
            wavelength, groups = (
                plan.cells[block.cell].wavelength or 0,
                _groups(settings, plan, block),
            )
            scale, z = 1 if settings.velocity else C_KMS / wavelength, wavelength / LYA - 1
            k = ratio(groups @ plan.bands.centers, groups.sum(axis=1)) / scale
            power, _, _, unit, noise, _ = sums.means
            forest = _STRONGEST * unit * rough_forest_power(k, z) / scale
            least.append(ratio(power - forest, noise).max())
            most.append(ratio(power, noise).max())
    return [float(f"{np.median(own or 1):.3g}") for own in (np.maximum(least, 0).tolist(), most)]


def _groups(settings: Settings, plan: Plan, block: Block) -> Array:
    """A row for each group of bands, which marks them. It depends on the plan and block alone."""
    per_angstrom = C_KMS / (plan.cells[block.cell].wavelength or 0)
    _, log, step = block.spectrograph
    edges = (plan.bands.edges / (1 if settings.velocity else per_angstrom)).tolist()
    width = np.pi / (step if log else step * per_angstrom) / SLICES
    labels, label, start = [], -1, 0.0
    for low in edges[:-1]:
        full = low >= _WIDEST * start or low - start > width / 2 and low < width * SLICES
        if full and low > _LOWEST * (1 - 1e-6) and start < width * SLICES:
            label, start = label + 1, low
        labels.append(label)
    return 1.0 * (np.arange(max(label, 0) + 1)[:, None] == labels)
