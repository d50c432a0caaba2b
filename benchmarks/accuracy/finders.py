"""What the finder of damped absorbers finds, and what searching does to the power."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.report import Run
from lyaforest import Corrections, Report, check
from lyaforest.simulate import DampedSystems

from .cases import HIRES, SDSS, WIDE_K, Case

OFF = Corrections(find_dlas=False, find_bals=False, find_spikes=False)
#: Per unit redshift. That is one in 15% of the forests at z = 2.8.
RATE = 0.36
#: A find is right if it is this near in redshift, over 1 + z: 1,000 km/s.
NEAR = 1 / 300


def _case(z: float, instrument, n: int, **mock) -> Case:
    return Case("", instrument, n, WIDE_K, z=z, mock=mock)


def power_table(run: Run) -> None:
    """Each figure compares two runs on the same forests, so that their own scatter cancels."""
    rows, survey = [], SDSS.changed(snr=(2, 10))
    samples = [("SDSS", z, survey, 8000) for z in (2.2, 2.8, 4, 5)] + [
        ("Echelle", z, HIRES, 600) for z in (2.8, 4)
    ]
    for seed, (name, z, instrument, n) in enumerate(samples, 1):
        clean, dirty = _case(z, instrument, n), _case(z, instrument, n, damped=DampedSystems(RATE))
        right, *others = (
            case.estimator(corrections=on)
            .estimate(case.survey(run.size(n), seed), jobs=run.jobs)["power"]
            .value
            for case, on in ((clean, OFF), (clean, True), (dirty, OFF), (dirty, True))
        )
        rows.append(
            [f"{name}, z = {z}", *(f"{max(own / right - 1, key=abs):+.1%}" for own in others)]
        )
        print(*rows[-1], flush=True)
    run.table("finders", ["Sample", "None, searched", "DLAs, left in", "DLAs, searched"], rows)


def _matched(case: Case, n: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The column density of each absorber in the window, whether it was found, and the purity."""
    survey, report = case.survey(n, 1), Report()
    z_qso = dict(zip(*check(survey, report=report)["name", "z_qso"].columns.values(), strict=True))
    truth, found = survey.absorbers()[0], report.finds()
    near = np.abs(found["z_dla"][:, None] - truth["z"]) < NEAR * (1 + truth["z"])
    near &= found["id"][:, None] == truth["id"]
    rest = 1215.67 * (1 + truth["z"]) / [1 + z_qso[f"mock {name}"] for name in truth["id"]]
    inside = (rest > 1050) & (rest < 1180)
    return (
        truth["log_nhi"][inside],
        near.any(axis=0)[inside],
        near.any(axis=1)[found["log_nhi"] > 20.5].mean(),
    )


def completeness(run: Run) -> None:
    figure, rows, edges = Figure((7, 3.6), layout="constrained"), [], np.arange(20, 21.7, 0.2)
    ax, damped = figure.subplots(), DampedSystems(RATE, (20, 21.6))
    for z, snr in [
        (2.8, (0.5, 1)),
        (2.8, (1, 3)),
        (2.8, (3, 10)),
        (2.2, (3, 10)),
        (3.4, (3, 10)),
        (4, (3, 10)),
    ]:
        column, found, purity = _matched(
            _case(z, SDSS.changed(snr=snr), 0, damped=damped), run.size(4000)
        )
        label = f"z = {z}, S/N {snr[0]}-{snr[1]}"
        rows.append([label, f"{found[column > 20.5].mean():.0%}", f"{purity:.0%}"])
        share = np.histogram(column[found], edges)[0] / np.maximum(
            np.histogram(column, edges)[0], 1
        )
        ax.plot(edges[1:] - 0.1, share, "o-" if z == 2.8 else "s--", ms=4, label=label)
    ax.set(xlabel="log N(HI) [cm$^{-2}$]", ylabel="completeness", ylim=(0, 1.03))
    figure.legend(loc="outside right center", fontsize="small", frameon=False)
    run.table("completeness", ["Sample", "Completeness", "Purity"], rows)
    run.figure("completeness", figure)
