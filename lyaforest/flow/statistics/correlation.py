"""The correlation function: its sums, and their table."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ...arguments import checks
from ...core.arrays import Array, ratio
from ...core.inference.ratios import RatioSums, ratio_covariance
from ...core.inference.sums import Sums
from ...core.transform.pairs import Pairs
from ...errors import NoDataError
from ...results.report import Outcome
from ...running.archive import Totals
from ...settings.settings import MAX_K_BANDS, Settings
from ...stages.weightings import batched
from ..add import Usage
from ..detrend import batches
from ..identity import Selected
from ..measure import diagonal_weighting
from ..pilot.plan import Plan
from ..tabulate import describe, forest_cells

_LONGEST = 3000.0  # km/s


def lag_edges(lags: Any, plan: Plan) -> Array:
    """Edges in km/s. By default zero lag stands alone, and bins widen from one pixel."""
    if lags is not None:
        return checks.edges(checks.in_unit(lags, u.km / u.s, "lags"), "lags", MAX_K_BANDS)
    step = float(np.median([cell.step for cell in plan.cells.values()] or 1.0))
    return step * np.append(
        0, np.unique(np.rint(np.geomspace(1, max(_LONGEST / step, 2), 40))) - 0.5
    )


def measure_pairs(
    lags: Any, settings: Settings, plan: Plan, selected: list[Selected]
) -> tuple[Sums, list[Outcome]]:
    usage, totals, edges = Usage(settings, selected), RatioSums(), lag_edges(lags, plan)
    for data in batches(usage.segments, settings, plan.is_sampled):
        segments = data.batch.segments
        pairs = Pairs(data, edges, plan.model(segments), settings.velocity)
        weighting, k = diagonal_weighting(settings), plan.bands.centers[:1]
        found = batched.weights(weighting, data.batch, pairs.noise, pairs.signal, k)
        weights = found.profiles[np.arange(len(segments)), found.choice[:, 0]] * found.scale**0.5
        totals.add(segments, data.fit.valid, pairs.sums(weights, plan.is_sampled(segments[0])))
        usage.add(data)
    return totals.finish(), usage.outcomes()


def tabulate_pairs(settings: Settings, totals: Totals, lags: Any) -> QTable:
    sums, edges, cells = totals.sums, lag_edges(lags, totals.plan), forest_cells(totals)
    z_edges, blocks, gaussian = settings.cutter.z_edges, [], []
    for cell in cells:
        weight, ones = sums.get("unit", cell), np.ones(len(edges) - 1)
        blocks.append(
            {
                "z": ratio(sums.get("z", cell).sum(), weight.sum()) * ones,
                "z_min": z_edges[cell.z_bin] * ones,
                "z_max": z_edges[cell.z_bin + 1] * ones,
                "lag": ratio(sums.get("lag", cell), weight) * u.km / u.s,
                "lag_min": edges[:-1] * u.km / u.s,
                "lag_max": edges[1:] * u.km / u.s,
                "xi": ratio(sums.get("value", cell), weight),
                "xi_err": 0 * ones,
                "noise": ratio(sums.get("noise", cell), weight),
                "n_pairs": np.rint(sums.get("pairs", cell)).astype(np.int64),
            }
        )
        sample = sums.get("sample_squares", cell)
        scale = ratio(
            np.sqrt(ratio(sums.get("squares", cell), 0 if sample is None else sample)), weight
        )
        gaussian.append(
            np.outer(scale, scale) * (0 if sample is None else sums.get("gaussian", cell))
        )
    table = QTable({name: np.concatenate([b[name] for b in blocks]) for name in blocks[0]})
    kept = np.array(table["n_pairs"] > 0)
    if not kept.any():
        raise NoDataError("no pair of pixels falls in any bin of lag; choose other lags")
    matrix, methods = ratio_covariance(sums, cells, gaussian, settings.covariance)
    table["xi_err"] = np.sqrt(np.diag(matrix))
    table = table[kept]
    table["index"] = np.arange(len(table))
    table["covariance"] = matrix[np.ix_(kept, kept)]
    table.meta = describe(settings, totals, covariance=methods)
    return table
