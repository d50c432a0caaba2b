"""What the budget needs of each segment and spectrum."""

import math
from bisect import bisect
from typing import Any

import numpy as np

from ...core.arrays import ratio
from ...core.pixels.segments import Stream
from ...core.pixels.sightline import Sightline
from ...core.transform.bandpowers import BandPowers
from ...core.transform.diagonal import Diagonal
from ...settings.settings import Settings

#: The default errors of a resolution. DESI takes the first for its matrices; the second is 5 km/s
#: in SDSS's sigma; the third is what echelle studies allow for seeing.
_MATRIX, _SDSS, _OTHER = 0.015, 0.06, 0.1
_SDSS_PIXEL = 69.03


def with_budget(settings: Settings, guide: Diagonal, found: BandPowers) -> None:
    """Add the raw changes at one sigma in the resolution, and if every masked pixel had a twin."""
    batch, kind = guide.data.batch, guide.data.damping.kind
    error: Any = settings.systematics.resolution
    if error is None:
        sdss = np.abs(batch.velocity_step[:, None] / _SDSS_PIXEL - 1) < 1e-3
        error = _MATRIX if kind == "matrix" else np.where(sdss, _SDSS, _OTHER)
    phase = np.minimum(guide.how.bands.centers * guide.step[:, None], np.pi)
    passed = ratio(
        found.unit,
        found.ideal * guide.data.fit.brightness[:, None] * np.sinc(phase / (2 * np.pi)) ** 2,
        1,
    )
    found.budgeted = found.signal
    found.blurred = -2 * error * np.log(np.clip(passed, 1e-30, 1)) * found.signal
    # A pixel that holds no fluctuation takes away power in proportion, and scatters some to all k.
    white = guide.padded_power.mean(axis=1, keepdims=True) * found.ideal
    masked = 1 - batch.good.sum(axis=1) / batch.length
    found.unflagged = masked[:, None] * (white - 2 * found.signal - found.noise)


def covered_in(settings: Settings, line: Sightline) -> tuple[tuple[int, bool, float, float], ...]:
    """The absorbers masked in its forest window. Rounded sizes keep their tally small."""
    low, high = np.multiply(settings.windows[Stream.FOREST], 1 + (line.z_qso or 0))
    return tuple(
        (
            bisect(settings.cutter.edges, at) - 1,
            damped,
            round(size, 1) if damped else 2 ** (round(8 * math.log2(size)) / 8),
            weight,
        )
        for damped, at, size, weight in line.covered
        if low < at < high
    )
