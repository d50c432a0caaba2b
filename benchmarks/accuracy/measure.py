"""Measure the bias of one large survey, or the scatter of many small ones."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from astropy.table import QTable

from lyaforest.masks import Damped
from lyaforest.warnings import LeftOutWarning

from .cases import Case


class Scatter(NamedTuple):
    """Scatter over rms quoted error in each band, and the mean chi-squared per band."""

    ratio: np.ndarray
    chi2: float
    method: str


def bias(case: Case, n: int, seed: int, jobs: int = 1, **settings: Any) -> QTable:
    """The result, with the relative ``bias`` and its ``noise`` added."""
    survey = case.survey(n, seed)
    if "damped" in case.mock:
        settings["masks"] = Damped(survey.absorbers()[0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LeftOutWarning)
        table = case.estimator(**settings).estimate(survey, jobs=jobs)
    truth = survey.truth(table)
    table["bias"] = (table["power"] / truth).value - 1
    table["noise"] = (table["power_err"] / truth).value
    table["truth"] = truth
    return table


def scatter(case: Case, n: int, seeds: range, run: Any = map, **settings: Any) -> Scatter:
    """``run`` is a map function, such as an executor's."""
    tables = list(run(_small, [(case, n, seed, settings) for seed in seeds]))
    residuals = [(table["power"] - table["truth"]).value for table in tables]
    chi2 = [
        residual @ np.linalg.solve(table["covariance"].value, residual) / len(table)
        for residual, table in zip(residuals, tables, strict=True)
    ]
    quoted = np.sqrt(np.mean([table["noise"] ** 2 for table in tables], axis=0))
    spread = np.std([table["bias"] for table in tables], axis=0, ddof=1)
    method = "resampling" if "resampling" in tables[0].meta["COVARIAN"] else "gaussian"
    return Scatter(spread / quoted, float(np.mean(chi2)), method)


def _small(task: tuple[Case, int, int, dict[str, Any]]) -> QTable:
    case, n, seed, settings = task
    return bias(case, n, seed, **settings)
