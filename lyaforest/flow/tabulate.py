"""From the sums to the result table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import QTable

from ..core.arrays import Array, ratio
from ..core.inference.covariance import covariance
from ..core.inference.ensemble import continuum_covariance, continuum_power
from ..core.inference.solve import Solution, solve
from ..core.inference.sums import Sums
from ..core.pixels.segments import Cell
from ..errors import NoDataError, Reason
from ..results import COLUMNS, make_meta
from ..running.archive import Totals
from ..settings.settings import FOREST, SIDE_BAND, Settings
from .pilot.plan import Plan


@dataclass
class _Stream:
    """The solutions of one stream, with the continuum's power already taken out."""

    solutions: dict[int, Solution]
    extra: dict[int, dict[str, Array]]


def forest_cells(totals: Totals) -> list[Cell]:
    if cells := totals.sums.cells(FOREST):
        return cells
    tally = totals.tally
    found = tally.explain() or ("side bands only" if tally.counts else "no spectra were given")
    raise NoDataError(f"no usable forest: {found}")


def describe(settings: Settings, totals: Totals, **entries: Any) -> dict[str, Any]:
    """The ``meta`` of a result."""
    return make_meta(
        settings=settings.describe(),
        plugins=settings.origins(),
        used=totals.tally.counts[Reason.USED],
        rejected=totals.tally.rejected,
        **{"omitted": [], **entries},
    )


def tabulate(settings: Settings, totals: Totals) -> QTable:
    forest_cells(totals)
    plan, sums = totals.plan, totals.sums
    streams = {name: _solve(settings, plan, sums, name) for name in settings.windows}
    forest = streams[FOREST]
    problems = {z_bin: _problems(settings, streams, z_bin) for z_bin in forest.solutions}
    omitted = _omitted(settings, plan, problems)
    kept = {z_bin: np.array([not text for text in texts]) for z_bin, texts in problems.items()}
    kept = {z_bin: rows for z_bin, rows in kept.items() if rows.any()}
    if not kept:
        reasons = "; ".join(sorted({entry["reason"] for entry in omitted}))
        remedy = "" if " covers " in reasons else "; check k_bins, z_bins and the resolution"
        raise NoDataError(f"no band can be measured: {reasons}{remedy}")
    blocks = [_columns(settings, plan, sums, forest, z_bin) for z_bin in kept]
    columns = {
        name: np.concatenate([b[name][rows] for b, rows in zip(blocks, kept.values(), strict=True)])
        for name in blocks[0]
    }
    matrix, methods, from_continua = _covariance(settings, plan, sums, forest, kept)
    if settings.continua is not None:
        columns["continuum_err"] = np.sqrt(np.diag(from_continua))
    if SIDE_BAND in streams:
        side = streams[SIDE_BAND]
        metals = np.concatenate([side.solutions[z_bin].power[rows] for z_bin, rows in kept.items()])
        side_matrix, _, _ = _covariance(settings, plan, sums, side, kept)
        columns.update(side_band_power=metals, side_band_err=np.sqrt(np.diag(side_matrix)))
        columns["power"], matrix = columns["power"] - metals, matrix + side_matrix
    columns.update(
        power_err=np.sqrt(np.diag(matrix)), covariance=matrix, index=np.arange(len(matrix))
    )
    edges = plan.bands.edges.tolist()
    meta = describe(settings, totals, omitted=omitted, covariance=methods, window_edges=edges)
    return _table(columns, settings.k_unit, meta)


def _solve(settings: Settings, plan: Plan, sums: Sums, name: str) -> _Stream:
    stream, exact = _Stream({}, {}), settings.corrections.window
    for cell in sums.cells(name):
        own = plan.cells[cell]
        solution = solve(sums, cell, plan.bands, own.fiducial, exact, own.nyquist)
        stream.solutions[cell.z_bin] = solution
        if settings.continua is not None:
            stream.extra[cell.z_bin] = _subtract_continuum(settings, plan, sums, solution)
    return stream


def _subtract_continuum(
    settings: Settings, plan: Plan, sums: Sums, solution: Solution
) -> dict[str, Array]:
    raw, member = continuum_power(sums, solution.cell), plan.bands.membership()
    if raw is None and solution.cell.stream == FOREST:
        solution.problems = [
            text or "no continuum covers this bin; the ensemble or the red side must span it"
            for text in solution.problems
        ]
    power = 0 * solution.power if raw is None else solution.operator @ raw
    after, before = (
        member @ sums.get(f"white_{when}", solution.cell) for when in ("after", "before")
    )
    epsilon = ratio(after, before, 1.0) - 1
    solution.power = solution.power - power / solution.normalization
    if settings.corrections.window and raw is not None:
        # The continuum also multiplies the forest, whose power it raises by its own variance.
        variance = ratio(raw, sums.get("ideal", solution.cell)) @ np.diff(plan.bands.edges) / np.pi
        solution.rescale(np.full(len(power), 1 / (1 + np.clip(variance, 0, 0.2))))
    elif settings.corrections.epsilon_g and not settings.corrections.window:
        solution.rescale(ratio(1.0, 1 + epsilon))
    return {"continuum_power": power, "epsilon_g": epsilon}


def _problems(settings: Settings, streams: dict[str, _Stream], z_bin: int) -> list[str]:
    problems = streams[FOREST].solutions[z_bin].problems
    if SIDE_BAND not in streams:
        return problems
    side = streams[SIDE_BAND].solutions.get(z_bin)
    missing = "no side band covers these wavelengths; add quasars of lower redshift"
    others = [missing] * len(problems) if side is None else side.problems
    return [own or other for own, other in zip(problems, others, strict=True)]


def _omitted(
    settings: Settings, plan: Plan, problems: dict[int, list[str]]
) -> list[dict[str, Any]]:
    """The bands left out; neighbours that share a reason make one entry."""
    z_edges, k_edges = settings.cutter.z_edges.tolist(), plan.bands.reported.tolist()
    asked = problems if settings.z_edges is None else range(len(z_edges) - 1)
    entries: list[dict[str, Any]] = []
    for z_bin in asked:
        reasons = problems.get(z_bin, ["no data in this redshift bin"] * (len(k_edges) - 1))
        for band, reason in enumerate(reasons):
            if reason and band and reasons[band - 1] == reason:
                entries[-1]["k"][1] = k_edges[band + 1]
            elif reason:
                z, k = z_edges[z_bin : z_bin + 2], k_edges[band : band + 2]
                entries.append({"z": z, "k": k, "reason": reason})
    return entries


def _columns(
    settings: Settings, plan: Plan, sums: Sums, stream: _Stream, z_bin: int
) -> dict[str, Array]:
    solution, edges = stream.solutions[z_bin], plan.bands.reported
    ones, member, cell = np.ones(len(edges) - 1), plan.bands.membership(), Cell(FOREST, z_bin)
    return {
        "z": solution.z * ones,
        "z_min": settings.cutter.z_edges[z_bin] * ones,
        "z_max": settings.cutter.z_edges[z_bin + 1] * ones,
        "k": (edges[1:] + edges[:-1]) / 2,
        "k_min": edges[:-1],
        "k_max": edges[1:],
        "power": solution.power,
        "noise_power": solution.noise,
        "n_segments": np.rint(solution.segments).astype(int),
        "normalization": solution.normalization,
        "damping": ratio(member @ sums.get("unit", cell), member @ sums.get("ideal", cell)),
        "window": solution.window,
        **stream.extra.get(z_bin, {}),
    }


def _covariance(
    settings: Settings, plan: Plan, sums: Sums, stream: _Stream, kept: dict[int, Array]
) -> tuple[Array, list[str], Array]:
    """The total covariance, the method of each bin, and the continuum ensemble's part."""
    solutions, rows = [stream.solutions[z_bin] for z_bin in kept], list(kept.values())
    k = (plan.bands.reported[1:] + plan.bands.reported[:-1]) / 2
    matrix, methods = covariance(sums, solutions, rows, k, settings.covariance)
    from_continua = continuum_covariance(sums, solutions, rows)
    matrix = matrix + from_continua
    return (matrix + matrix.T) / 2, methods, from_continua


def _table(columns: dict[str, Array], k_unit: Any, meta: dict[str, Any]) -> QTable:
    table = QTable(meta=meta)
    for name, (power_of_k, description) in COLUMNS.items():
        if name in columns:
            table[name] = columns[name] * k_unit**power_of_k if power_of_k else columns[name]
            table[name].info.description = description
    return table
