"""The mean transmission: its sums, and their table."""

from typing import Any

import numpy as np
from astropy.table import QTable

from ...core.arrays import LYA, Array
from ...core.inference.ratios import RatioSums, ratio_covariance
from ...core.inference.sums import Sums
from ...core.pixels.segments import Segment
from ...errors import MissingInformationError
from ...results.report import Outcome
from ...running.archive import Totals
from ...settings.settings import Settings
from ..add import Usage
from ..identity import Selected
from ..pilot.plan import Plan
from ..tabulate import describe, forest_cells

#: With few quasars the error comes from blocks this long, in km/s, taken as independent.
_BLOCK = 2000.0


def measure_transmission(
    settings: Settings, plan: Plan, selected: list[Selected]
) -> tuple[Sums, list[Outcome]]:
    usage, totals = Usage(settings, selected), RatioSums()
    for segment in usage.segments:
        arrays = _sums(segment)
        totals.add([segment], arrays["unit"] > 0, {n: a[None] for n, a in arrays.items()})
        usage.count(segment, int(arrays["pixels"][0]))
    return totals.finish(), usage.outcomes()


def _sums(segment: Segment) -> dict[str, Array]:
    """Every km/s counts the same: weights that follow the noise would follow the absorption."""
    line = segment.line
    if line.extras.continuum is None or line.is_delta:
        raise MissingInformationError(
            f"{line.name}: the mean transmission needs flux and a continuum; put it in "
            "meta['continuum'], or name its column with columns={'continuum': ...}"
        )
    continuum, step = line.extras.continuum, segment.velocity_step
    used = np.flatnonzero(line.good & np.isfinite(continuum) & (continuum > 0))
    block = used * max(1, round(len(segment) * step / _BLOCK)) // len(segment)
    value = step * np.bincount(block, line.flux[used] / continuum[used])
    unit = step * np.bincount(block)
    sums: dict[str, Any] = {
        **{"value": value.sum(), "unit": unit.sum(), "pixels": len(used)},
        "z": step * np.sum(line.wavelength[used] / LYA - 1),
        "blocks": [value @ value, value @ unit, unit @ unit, np.count_nonzero(unit)],
    }
    return {name: np.atleast_1d(values) for name, values in sums.items()}


def tabulate_transmission(settings: Settings, totals: Totals) -> QTable:
    sums, cells, rows, from_blocks = totals.sums, forest_cells(totals), [], []
    for cell in cells:
        value, unit, z, pixels = (sums.get(n, cell)[0] for n in ("value", "unit", "z", "pixels"))
        mean, (values, both, units, count) = value / unit, sums.get("blocks", cell)
        scatter = max(values - 2 * mean * both + mean**2 * units, 0) / unit**2
        from_blocks.append(np.full((1, 1), scatter * count / (count - 1) if count > 1 else np.inf))
        rows.append(
            (z / unit, *settings.cutter.z_edges[cell.z_bin : cell.z_bin + 2], mean, int(pixels))
        )
    table = QTable(rows=rows, names=["z", "z_min", "z_max", "transmission", "n_pixels"])
    matrix, methods = ratio_covariance(sums, cells, from_blocks, settings.covariance)
    table.add_column(np.sqrt(np.diag(matrix)), 4, "transmission_err")
    table["index"] = np.arange(len(table))
    table["covariance"] = matrix
    methods = [method.replace("gaussian", "blocks") for method in methods]
    table.meta = describe(settings, totals, covariance=methods)
    return table
